"""Settings of deformation-based morphometry: the configurations of Das 2012, Table 1."""

from dataclasses import dataclass
from typing import Literal

from longhippo.configs.registration import RegistrationSettings


@dataclass(frozen=True)
class DbmSettings:
    """The section `[dbm]`."""

    modality: Literal["t1", "t2"] = "t1"
    """With t2, every visit needs a T2w, such as an oblique coronal slab."""
    rigid: Literal["region", "brain"] = "region"
    """What the visits are aligned on before they are deformed."""
    dimensions: Literal[3, 2] = 3
    """2 registers slice by slice."""
    engine: Literal["auto", "joint", "longhippo", "ants"] = "auto"
    """joint fits deformation and appearance together, and gives intervals. The last two register.

    auto is joint, unless modality, dimensions, registration, shading_sigma_mm or blank_edges asks for a
    registration.
    """
    registration: RegistrationSettings = RegistrationSettings(
        iterations=(40,),
        radius_voxels=6,
        step=0.1,
        update_sigma_mm=3.3,
        field_sigma_mm=0.3,
        cubic=True,
        averaged=2,
    )
    shading_sigma_mm: float | None = 1.5
    """What is smoother than this is taken out of the scans first. The paper takes out nothing."""
    spacing_mm: float = 1.0
    """Of the halfway space for T1w scans. A T2w keeps its own voxels."""
    margin_mm: float = 6.0
    """How far around the regions the deformation reaches."""
    correct_scaling: bool = False
    """Undo changes of the scanner's scale, as the skull shows them. This corrects every method."""
    blank_edges: bool = True
    """Leave out of a registration what any scan has stripped away or out of view. The paper does not."""
    regions_on: Literal["mean", "first"] = "mean"
    """The anatomy on which the regions are drawn: the mean of the visits, or as in the paper the baseline."""

    @property
    def chosen_engine(self) -> str:
        """The engine that `auto` stands for."""
        if self.engine != "auto":
            return self.engine
        return "longhippo" if self._asks_for_registration() else "joint"

    def _asks_for_registration(self) -> bool:
        names = ("modality", "dimensions", "registration", "shading_sigma_mm", "blank_edges")
        return any(getattr(self, name) != getattr(DbmSettings, name) for name in names)

    def __post_init__(self) -> None:
        if self.engine == "joint" and self._asks_for_registration():
            raise ValueError(
                'engine = "joint" takes no modality, dimensions, registration, shading_sigma_mm or '
                'blank_edges; leave those out, or set engine = "longhippo"'
            )
        if not 0.3 <= self.spacing_mm <= 2:
            raise ValueError("spacing_mm must be from 0.3 to 2")
        if self.shading_sigma_mm is not None and not 0.5 <= self.shading_sigma_mm <= 20:
            raise ValueError('shading_sigma_mm must be from 0.5 to 20, or "none"')
        if not 3 <= self.margin_mm <= 12:
            raise ValueError("margin_mm must be from 3 to 12")
