"""All settings: one section for each stage. A TOML file has one table for each section."""

from dataclasses import dataclass, field, replace

from longhippo.configs.brain import BrainSettings
from longhippo.configs.dbm import DbmSettings
from longhippo.configs.gdiseg import GdisegSettings
from longhippo.configs.group import GroupSettings
from longhippo.configs.harmonise import HarmoniseSettings
from longhippo.configs.mesh import MeshSettings
from longhippo.configs.neighbours import NeighboursSettings
from longhippo.configs.outline import OutlineSettings
from longhippo.configs.prepare import PrepareSettings
from longhippo.configs.slurm import SlurmSettings
from longhippo.configs.temporal import FilterSettings
from longhippo.configs.trial import TrialSettings


@dataclass(frozen=True)
class Settings:
    """Every setting of a run, frozen. With no arguments, these are the defaults."""

    prepare: PrepareSettings = field(default_factory=PrepareSettings)
    filter: FilterSettings = field(default_factory=FilterSettings)
    outline: OutlineSettings = field(default_factory=OutlineSettings)
    gdiseg: GdisegSettings = field(default_factory=GdisegSettings)
    mesh: MeshSettings = field(default_factory=MeshSettings)
    dbm: DbmSettings = field(default_factory=DbmSettings)
    group: GroupSettings = field(default_factory=GroupSettings)
    slurm: SlurmSettings = field(default_factory=SlurmSettings)
    harmonise: HarmoniseSettings = field(default_factory=HarmoniseSettings)
    neighbours: NeighboursSettings = field(default_factory=NeighboursSettings)
    brain: BrainSettings = field(default_factory=BrainSettings)
    trial: TrialSettings = field(default_factory=TrialSettings)

    def __post_init__(self) -> None:
        if self.trial.enabled and self.filter.enabled:
            raise ValueError("[trial] sees two visits at a time, and [filter] needs three; enable only one")

    def measures(self, structure_set: str) -> bool:
        """Tell whether a set of structures is measured: it is, unless a section of its name turns it off."""
        return not hasattr(self, structure_set) or getattr(self, structure_set).enabled

    @property
    def outlines_each_visit_alone(self) -> bool:
        """Whether each visit is segmented from its own scan, with no prior shared between visits."""
        return self.mesh.mode == "cross-sectional" or not self.outline.shared_prior


def settings_of_person(settings: Settings) -> Settings:
    """Reset the cluster's and the group's settings, which change no number of a person."""
    defaults = Settings()
    return replace(settings, slurm=defaults.slurm, group=defaults.group)
