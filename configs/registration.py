"""Settings of the deformable registration."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RegistrationSettings:
    """Sizes hold at the finest level. Each coarser level doubles them along with its voxels."""

    iterations: tuple[int, ...] = (40, 30, 15)
    """For each level, coarse to fine."""
    radius_voxels: int = 2
    """Half the width of the correlation window."""
    step: float = 0.25
    """The largest move of each image in one iteration, in voxels."""
    update_sigma_mm: float = 2.0
    field_sigma_mm: float = 0.5
    cubic: bool = False
    """Interpolate by splines. Linear interpolation makes small shifts of sharp images read too large."""
    averaged: int = 1
    """The result is the mean of this many last iterations. Steps of one size swing about the optimum."""

    def __post_init__(self) -> None:
        if not self.iterations or min(self.iterations) < 0:
            raise ValueError("iterations needs one count, 0 or more, for each level")
        if min(self.radius_voxels, self.averaged) < 1:
            raise ValueError("radius_voxels and averaged must be at least 1")
        if not 0 < self.step <= 0.5:
            raise ValueError("step must be above 0 and at most 0.5, or the warp could fold")
        if min(self.update_sigma_mm, self.field_sigma_mm) < 0:
            raise ValueError("update_sigma_mm and field_sigma_mm must not be negative")
