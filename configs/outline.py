"""Settings of the whole-hippocampus segmentation."""

from dataclasses import dataclass, replace
from typing import Literal

from longhippo.configs.registration import RegistrationSettings

PriorName = Literal["weighted", "joint", "corrected"]

_ATLASES = 15
_ATLASES_BESIDE_UNET = 3


@dataclass(frozen=True)
class OutlineSettings:
    """The table [outline]: how the whole hippocampus is segmented."""

    prior: PriorName = "corrected"
    """Eq 1 or eq 2 of Zarpalas 2014, or eq 2 followed by the learned corrector."""
    atlases: int | Literal["all", "auto"] = "auto"
    """How many of the model's atlases are registered: those most like the target.

    "auto" is 15, or 3 beside a U-Net.
    """
    registration: RegistrationSettings = RegistrationSettings(
        iterations=(24, 10), step=0.4, field_sigma_mm=0.65
    )
    visit_registration: RegistrationSettings = RegistrationSettings(
        iterations=(5, 12), step=0.15, field_sigma_mm=0.4, averaged=2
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

    def for_model(self, has_unet: bool) -> "OutlineSettings":
        """Settle what depends on the model. A U-Net joins only the corrected prior, not the papers' own."""
        unet = self.unet and has_unet and self.prior == "corrected"
        fewer = unet and self.atlases == "auto"
        return replace(self, unet=unet, atlases=_ATLASES_BESIDE_UNET if fewer else self.atlases)

    @property
    def most_atlases(self) -> int | None:
        """The number of atlases to register; None is all."""
        if self.atlases == "auto":
            return _ATLASES
        return None if self.atlases == "all" else self.atlases

    def __post_init__(self) -> None:
        if isinstance(self.atlases, int) and self.atlases < 2:
            raise ValueError("atlases must be at least 2")
        if self.level_set_iterations < 0:
            raise ValueError("level_set_iterations must not be negative")
