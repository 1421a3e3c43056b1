"""Settings of the whole-hippocampus segmentation."""

from dataclasses import dataclass
from typing import Literal

from longhippo.configs.registration import RegistrationSettings

PriorName = Literal["weighted", "joint", "corrected"]


@dataclass(frozen=True)
class OutlineSettings:
    """The table [outline]: how the whole hippocampus is segmented."""

    prior: PriorName = "corrected"
    """Eq 1 or eq 2 of Zarpalas 2014, or eq 2 followed by the learned corrector."""
    atlases: int | Literal["all"] = 15
    """How many of the model's atlases are registered: those most like the target."""
    registration: RegistrationSettings = RegistrationSettings(
        iterations=(24, 10), step=0.4, field_sigma_mm=0.65
    )
    visit_registration: RegistrationSettings = RegistrationSettings(
        iterations=(10, 25), step=0.15, field_sigma_mm=0.4, averaged=2
    )
    """From each visit to the mean of all."""
    level_set_iterations: int = 30
    """0 takes the prior's half level as the segmentation."""
    calibrated_maps: bool = True
    """Scale W1 by the factor that training found best on held-out cases. The paper does not."""
    corrector_steps_per_case: int = 60
    """How long each of the corrector's networks is trained."""
    shared_prior: bool = True
    """Fuse the atlases once, on the mean of the visits. The paper segments each scan alone."""
    unet: bool = True
    """Average the corrected prior with the model's U-Net, if it has one."""
    dim_enhancement: bool = True
    """In a scan after a contrast agent, dim the bright plexus and vessels to grey matter first."""

    @property
    def uses_unet(self) -> bool:
        """Whether a U-Net joins the prior. The papers' priors stay as published."""
        return self.unet and self.prior == "corrected"

    @property
    def most_atlases(self) -> int | None:
        """The number of atlases to register; None is all."""
        return None if self.atlases == "all" else self.atlases

    def __post_init__(self) -> None:
        if self.atlases != "all" and self.atlases < 2:
            raise ValueError("atlases must be at least 2")
        if self.level_set_iterations < 0:
            raise ValueError("level_set_iterations must not be negative")
