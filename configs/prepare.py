"""Settings of the prepare stage."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PrepareSettings:
    """N4 sees the brain at `n4_spacing_mm`. Each entry of `n4_iterations` halves its spline's mesh."""

    n4_spacing_mm: float = 5.0
    n4_iterations: tuple[int, ...] = (12, 12, 10)

    def __post_init__(self) -> None:
        if not 1 <= self.n4_spacing_mm <= 10:
            raise ValueError("n4_spacing_mm must be from 1 to 10")
        if not 1 <= len(self.n4_iterations) <= 6 or min(self.n4_iterations) < 1:
            raise ValueError("n4_iterations must hold one to six positive numbers")
