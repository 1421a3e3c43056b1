"""The neighbours as a set of structures: names, labels, checks and methods text."""

from longhippo.core.rules import Rule, at_least
from longhippo.core.structures import ModelPart, Structure, StructureSet

HORN = "temporal_horn"
# Below either, a structure gets no number.
LEAST_FIT = 0.5
LEAST_COVERAGE = 0.9

_GREY_PCT_PER_YEAR = (-12.0, 1.0)

_STRUCTURES = (
    Structure(
        "amygdala",
        "All nuclei of the amygdala, with its cortical and transition areas.",
        {"L": 1, "R": 11},
        "#ff6b81",
        (700, 2600),
        _GREY_PCT_PER_YEAR,
    ),
    Structure(
        HORN,
        "The CSF of the lateral ventricle's temporal horn, back to the atrium, without the choroid plexus.",
        {"L": 2, "R": 12},
        "#b794ff",
        (80, 9000),
        (-5.0, 35.0),
        grows=True,
    ),
    Structure(
        "anterior_parahippocampal_gyrus",
        "The cortex on the gyrus's crown up to the end of the hippocampal head, with the ambient gyrus. "
        "It holds the entorhinal cortex, but is drawn by landmarks and not by cytoarchitecture.",
        {"L": 3, "R": 13},
        "#ffe14d",
        (1000, 4500),
        _GREY_PCT_PER_YEAR,
    ),
    Structure(
        "posterior_parahippocampal_gyrus",
        "The cortex of the gyrus behind that, under the hippocampal body and tail.",
        {"L": 4, "R": 14},
        "#5ee08a",
        (600, 2600),
        _GREY_PCT_PER_YEAR,
    ),
)

_RULES = {
    "neighbours_fit": Rule(
        "Correlation of the medial temporal lobe with the template, after warping.",
        "The template fits the temporal lobe badly, so the neighbours may be misplaced. Look at their "
        f"contours. Below {LEAST_FIT} they are not measured.",
        at_least(0.72),
    ),
    "neighbours_coverage": Rule(
        "The smallest fraction of any neighbour that lies 2 mm or more inside every visit's field of view.",
        "The field of view cuts a neighbour of the hippocampus or ends right beside it, so its volume may "
        f"be too small. Below {LEAST_COVERAGE} it is not measured.",
        at_least(0.99),
    ),
}

NEIGHBOURS = StructureSet(
    name="neighbours",
    title="Neighbours",
    description="The amygdala, the CSF of the temporal horn and the cortex of the parahippocampal gyrus, "
    "after the Allen Human Reference Atlas.",
    structures=_STRUCTURES,
    family="neighbours",
    stage="Neighbours",
    in_boxes=True,
    method_description="An atlas segments the mean of the visits, and deformation-based morphometry carries "
    "that to each visit. With one visit, the volume is the segmentation's.",
    volume_text="The amygdala, the temporal horn and the parahippocampal gyrus were segmented from a "
    "registered probabilistic atlas and the intensities of the mean of the visits, by a method of "
    "longhippo's own.",
    change_text="Their change came from a joint fit of deformation and appearance to the T1-weighted scans.",
    caution="The anterior gyrus holds the entorhinal cortex, but is drawn by landmarks. The horn widens with "
    "atrophy, so its change is positive. In skull-stripped scans, the anterior gyrus's loss reads too "
    "small, the more so as the horn widens. Change in a narrow horn can read too small too.",
    rules=_RULES,
    model_parts=(
        ModelPart(
            "neighbours",
            "atlas of the neighbours",
            "The bundled atlas of the neighbours is model-labelled, from the Allen Human Reference Atlas "
            "(Ding 2016), carried into the Decathlon's scans (Antonelli 2022).",
        ),
    ),
)
NAMES = NEIGHBOURS.names
