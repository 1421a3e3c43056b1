"""A set of structures as data: all that tables, checks, reports and statistics need to know of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from longhippo.core.rules import Rule

WHOLE = "hippocampus"
ICV = "icv"
SIDE_NAMES = {"L": "left", "R": "right"}

# "L", "R", or None for a structure that has no side.
Hemi = str | None


@dataclass(frozen=True)
class Label:
    """One entry of a colour table. `color` is ``#rrggbb``."""

    index: int
    name: str
    color: str

    @property
    def rgb(self) -> tuple[int, ...]:
        """The colour as three bytes."""
        return tuple(bytes.fromhex(self.color.removeprefix("#")))


@dataclass(frozen=True, eq=False)
class Structure:
    """One structure of a set."""

    name: str
    description: str
    index: Mapping[Hemi, int]
    """Its value in the set's label map, for each side that it has."""
    color: str
    plausible_mm3: tuple[float, float]
    plausible_pct_per_year: tuple[float, float]
    """From fast neurodegeneration to a child's growth."""
    grows: bool = False
    """Whether atrophy enlarges it, so that a treatment would slow its growth."""

    @property
    def title(self) -> str:
        """Its name in running text."""
        return self.name.replace("_", " ")

    @property
    def has_sides(self) -> bool:
        """Whether there is a left and a right one."""
        return None not in self.index


@dataclass(frozen=True)
class ModelPart:
    """A part of the model folder, as a methods text names it, and credits the data of the bundled one."""

    name: str
    title: str
    credit: str


@dataclass(frozen=True, eq=False)
class StructureSet:
    """Structures that one stage measures, and that share their tables and their label map."""

    name: str
    """As in ``seg-NAME`` and ``desc-NAME``. A table [NAME] of the settings may turn the set off."""
    title: str
    description: str
    """What the set holds, for the person's page and the data dictionaries."""
    structures: tuple[Structure, ...]
    family: str
    """Tests of one family are corrected together for the false discovery rate."""
    stage: str | None = None
    """The interface that measures it. The hippocampus has a chain of stages instead."""
    in_boxes: bool = False
    """Whether that stage runs in each hippocampus's ROI, and not once on the whole head."""
    method: str = "dbm"
    """The method whose change is to be reported."""
    method_description: str = ""
    volume_text: str = ""
    """The methods text on how the volumes were measured."""
    change_text: str = ""
    """The methods text on how their change was measured."""
    caution: str = ""
    """What a reader of the person's page should know before trusting the numbers."""
    rules: Mapping[str, Rule] = field(default_factory=dict)
    """The checks of its stage's measures, each named with `check_prefix`."""
    model_parts: tuple[ModelPart, ...] = ()
    on_cards: bool = False
    """Whether its structures stand beside the hippocampus at the top of a person's page."""
    reference: str | None = None
    """A structure of it that has no side, relative to which the hippocampus's change is given too."""

    @property
    def table_prefix(self) -> str:
        """What the names of its tables start with. The hippocampus has a person's main tables."""
        return "" if self.name == WHOLE else f"desc-{self.name}_"

    @property
    def check_prefix(self) -> str:
        """What the names of its checks start with."""
        return "" if self.name == WHOLE else f"{self.name}_"

    @property
    def names(self) -> tuple[str, ...]:
        """Its structures' names."""
        return tuple(structure.name for structure in self.structures)

    @property
    def channels(self) -> list[tuple[Hemi, Structure]]:
        """Each structure on each of its sides: the unsided first, then the left, then the right."""
        hemis = (None, *SIDE_NAMES)
        return [(hemi, member) for hemi in hemis for member in self.structures if hemi in member.index]

    @property
    def labels(self) -> list[Label]:
        """The colour table of its label map."""
        return [
            Label(member.index[hemi], _label_name(hemi, member), member.color)
            for hemi, member in self.channels
        ]


def _label_name(hemi: Hemi, structure: Structure) -> str:
    return f"{SIDE_NAMES[hemi].capitalize()}-{structure.name}" if hemi else structure.name
