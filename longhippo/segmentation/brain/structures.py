"""The whole brain and the lateral ventricles as a set of structures: labels, checks and methods text."""

from longhippo.core.rules import Rule, at_least, at_most
from longhippo.core.structures import ModelPart, Structure, StructureSet

TISSUE = 1
# The left, then the right.
VENTRICLES = (4, 43)
# Below either, no structure gets a number.
LEAST_FIT = 0.45
LEAST_COVERAGE = 0.8
HEAD_SIZE = "brain_intracranial_mm3"

_STRUCTURES = (
    Structure(
        "brain",
        "The cerebrum, the cerebellum and the brainstem, without CSF.",
        {None: TISSUE},
        "#ffe14d",
        (750_000, 1_750_000),
        (-5.0, 1.0),
    ),
    Structure(
        "lateral_ventricle",
        "The lateral ventricle, with its temporal horn and the choroid plexus.",
        dict(zip("LR", VENTRICLES, strict=True)),
        "#4dd2ff",
        (1_500, 90_000),
        (-5.0, 30.0),
        grows=True,
    ),
)

_RULES = {
    "brain_fit": Rule(
        "Correlation of the detail around the ventricles with the template's, after warping.",
        "The template fits the brain badly, so the ventricles may be misplaced. Look at their contours. "
        f"Below {LEAST_FIT} the brain and the ventricles are not measured.",
        at_least(0.7),
    ),
    "brain_coverage": Rule(
        "The fraction of the template's brain that every visit shows.",
        "The field of view or the skull stripping cuts the brain, so its volume may be too small, and its "
        f"change is that of the part in view. Below {LEAST_COVERAGE} nothing is measured.",
        at_least(0.99),
    ),
    "brain_open_wall_pct": Rule(
        "How much of what borders the segmented ventricles is as dark as CSF.",
        "A ventricle's contour ends in the dark: beside a lesion or a cyst, or within a very wide ventricle. "
        "Look at the contours.",
        at_most(1.5),
    ),
    HEAD_SIZE: Rule(
        "The intracranial volume from the outer surface of the skull, which atrophy leaves as it was. Only "
        "scans that show a skull have it.",
        "The skull gives an unusual size of the head. Look at the scan before adjusting for it.",
        (950_000, 2_150_000),
    ),
    "brain_misfit": Rule(
        "What shifts, blur and contrast leave unexplained between the visit and the one most like it, "
        "against the contrast of grey matter and CSF.",
        "Noise, motion or another protocol sets this scan apart over the whole brain. The intervals of the "
        "brain's and the ventricles' change are wider for it.",
        at_most(0.035),
    ),
    "brain_corrected_scale_pct": Rule(
        "The scanner's scale of volume against the mean of the visits, as the skull shows it. It was undone.",
        "The scanner's scale differs much from the other visits'. It was undone from the skull, but the "
        "correction is larger than a year's loss of brain.",
        (-2, 2),
    ),
}

BRAIN = StructureSet(
    name="brain",
    title="Brain and ventricles",
    description="The whole brain without CSF, and the lateral ventricles.",
    structures=_STRUCTURES,
    family="brain",
    stage="Brain",
    method_description="An atlas and the intensities segment the mean of the visits, and the shift of the "
    "borders between the scans carries that to each visit. With one visit, the volume is the segmentation's.",
    volume_text="The whole brain and the lateral ventricles were segmented from a registered atlas and the "
    "intensities of the mean of the visits, by a method of longhippo's own.",
    change_text="Their change came from a boundary shift integral, after a joint fit of blur, contrast and "
    "tissue loss to each pair of scans. The scanner's scale was taken from the skull where the scans showed "
    "one; otherwise the intervals allow for its drift (Clarkson 2009).",
    caution="The ventricles widen with atrophy, so their change is positive, and it follows hydration too. "
    "In skull-stripped scans, thinning of the outermost cortex is not seen.",
    rules=_RULES,
    model_parts=(
        ModelPart(
            "brain",
            "atlas of the ventricles",
            "The bundled atlas of the lateral ventricles is model-labelled, from the Allen Human Reference "
            "Atlas (Ding 2016).",
        ),
    ),
    on_cards=True,
    reference="brain",
)
