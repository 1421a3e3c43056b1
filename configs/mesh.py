"""Settings of the mesh model."""

from dataclasses import dataclass
from typing import Literal

from longhippo.configs.dbm import DbmSettings
from longhippo.configs.registration import RegistrationSettings


@dataclass(frozen=True)
class GuideSettings:
    """The [mesh.guide] table: the registration that guides the mesh. Its keys mean what they do in [dbm]."""

    registration: RegistrationSettings = DbmSettings.registration
    shading_sigma_mm: float | None = DbmSettings.shading_sigma_mm
    blank_edges: bool = DbmSettings.blank_edges
    spacing_mm: float = DbmSettings.spacing_mm
    margin_mm: float = DbmSettings.margin_mm

    def or_as_in(self, dbm: DbmSettings) -> "GuideSettings":
        """Follow [dbm] while this table is left as it is: settings before version 0.3 had only that one."""
        if self != GuideSettings():
            return self
        return GuideSettings(**{name: getattr(dbm, name) for name in vars(self)})

    def __post_init__(self) -> None:
        # The limits are those of [dbm].
        DbmSettings(**vars(self))


@dataclass(frozen=True)
class MeshSettings:
    """The [mesh] table: how the subfield atlas is fitted."""

    mode: Literal["longitudinal", "longitudinal-start", "cross-sectional"] = "longitudinal"
    """LONG, L-INIT or C-S of Iglesias 2016. C-S also segments the whole hippocampus at each visit alone."""
    k0: float = 1.0
    """Stiffness between the reference and the person's own atlas."""
    k1: float = 0.3
    """Stiffness between the person's own atlas and each visit."""
    reference: Literal["outline", "population"] = "outline"
    """What k0 holds to: the atlas fitted to the segmentation, or as in the paper the atlas itself.

    In the longitudinal mode "outline" also gives the visits' mean volume, which blur would otherwise lower.
    """
    guided: bool = True
    """Let k1 hold each visit to where registration carries the person's atlas. The paper does not."""
    fit_spacing_mm: float = 0.8
    """The voxels on which the meshes are fitted. Posteriors and volumes always use 0.333 mm.

    Finer ones add nothing for scans of 1 mm. Take 0.5 for scans with finer voxels, or with `use_t2`.
    """
    rounds: int = 2
    """Of Algorithm 1: Gaussians, each visit's mesh, then the person's own atlas."""
    iterations: int = 10
    """At most, for one mesh in one round."""
    use_t2: bool = False
    """Add the T2w as a second channel, if every visit has one with slices of at most 2.6 mm."""
    posteriors: bool = False
    """Write each subfield's probability map."""
    guide: GuideSettings = GuideSettings()

    def __post_init__(self) -> None:
        if not (1e-4 <= self.k0 <= 100 and 1e-4 <= self.k1 <= 100):
            raise ValueError("k0 and k1 must be from 0.0001 to 100")
        if not 0.25 <= self.fit_spacing_mm <= 1:
            raise ValueError("fit_spacing_mm must be from 0.25 to 1")
        if min(self.rounds, self.iterations) < 1:
            raise ValueError("rounds and iterations must be at least 1")
