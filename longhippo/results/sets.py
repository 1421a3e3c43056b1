"""Every set of structures. Derivatives, checks, reports, the review and the group level loop over them."""

from longhippo.core.structures import WHOLE, ModelPart, Structure, StructureSet
from longhippo.segmentation.brain.structures import BRAIN
from longhippo.segmentation.neighbours.structures import NEIGHBOURS

# Its tables also hold the subfields, whose names come from the model, and the intracranial volume.
HIPPOCAMPUS = StructureSet(
    name=WHOLE,
    title="Hippocampus",
    description="The hippocampus, its parts and its subfields.",
    structures=(
        Structure(WHOLE, "The whole hippocampus.", {"L": 17, "R": 53}, "#ffa63d", (1800, 5200), (-10.0, 1.0)),
    ),
    family=WHOLE,
    model_parts=(
        ModelPart(
            "outline",
            "model of the whole hippocampus",
            "The bundled model of the whole hippocampus was trained on the manual labels of the Medical "
            "Segmentation Decathlon (Antonelli 2022).",
        ),
        ModelPart(
            "mesh",
            "subfield atlas",
            "The bundled subfield atlas is model-labelled, from HippUnfold's labels of a template (DeKraker "
            "2022) and the Allen Human Reference Atlas (Ding 2016), carried into the Decathlon's scans "
            "(Antonelli 2022). Its subiculum has a medial part that lies outside the whole hippocampus.",
        ),
    ),
)

STRUCTURE_SETS: list[StructureSet] = [HIPPOCAMPUS, NEIGHBOURS, BRAIN]


def further_sets() -> list[StructureSet]:
    """List the sets besides the hippocampus, each of which has one stage and files of its own."""
    return [structure_set for structure_set in STRUCTURE_SETS if structure_set.stage]
