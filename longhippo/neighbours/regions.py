"""What the neighbours are called, and how they appear in a label map."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Region:
    """One neighbour. `index` holds each side's value in the label map, and `color` is ``#rrggbb``."""

    name: str
    description: str
    index: dict[str, int]
    color: str


HORN = "temporal_horn"
METHOD = "dbm"

REGIONS = (
    Region(
        "amygdala",
        "All nuclei of the amygdala, with its cortical and transition areas.",
        {"L": 1, "R": 11},
        "#ff6b81",
    ),
    Region(
        HORN,
        "The CSF of the lateral ventricle's temporal horn, back to the atrium, without the choroid plexus.",
        {"L": 2, "R": 12},
        "#b794ff",
    ),
    Region(
        "anterior_parahippocampal_gyrus",
        "The cortex on the gyrus's crown up to the end of the hippocampal head, with the ambient gyrus. "
        "It holds the entorhinal cortex, but is drawn by landmarks and not by cytoarchitecture.",
        {"L": 3, "R": 13},
        "#ffe14d",
    ),
    Region(
        "posterior_parahippocampal_gyrus",
        "The cortex of the gyrus behind that, under the hippocampal body and tail.",
        {"L": 4, "R": 14},
        "#5ee08a",
    ),
)
NAMES = tuple(region.name for region in REGIONS)
