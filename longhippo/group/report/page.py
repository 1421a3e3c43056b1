"""The group's page: one HTML file that needs nothing else."""

import base64

from markupsafe import Markup

from longhippo.core.structures import WHOLE
from longhippo.group.parts import Card, Part, Picture, Section, Sentence
from longhippo.group.report.figures import Drawing
from longhippo.group.report.methods import group_methods
from longhippo.group.study import Study
from longhippo.results.report.page import environment

_PIXELS_PER_INCH = 150
_PARTS = {WHOLE, "head", "body", "tail", "icv"}
_METHOD_CAUTIONS = {
    "gdiseg-c": "gdiseg-c forces all visits onto one deformation, so its low variability does not mean that "
    "it is precise.",
    "gdiseg-d": "gdiseg-d missed most of a simulated loss, even where CSF replaced tissue: do not use it as "
    "an atrophy rate.",
}
_SUBFIELD_CAUTION = (
    "Treat the subfields' rates and sample sizes with caution. A 1 mm T1w scan does not show the borders "
    "between subfields (Wisse 2021), so the atlas places them. The bundled atlas is model-labelled: it was "
    "learned from an automatic segmentation, not from manual tracings."
)


def group_page(study: Study, parts: list[Part], drawings: dict[Picture, Drawing]) -> str:
    """Render the page from what the statistics brought."""
    sections: dict[Section, list[Markup]] = {}
    for part in parts:
        if isinstance(part, Section):
            pieces = sections[part] = []
        elif isinstance(part, Markup):
            pieces.append(part)
        elif isinstance(part, Picture) and part in drawings:
            pieces.append(_image(part, drawings[part]))
    template = environment(__package__).get_template("group.html")
    return template.render(
        study=study,
        sections={section: pieces for section, pieces in sections.items() if pieces},
        cards=[part for part in parts if isinstance(part, Card)],
        cautions=_cautions(study),
        sizes=study.design.groups.value_counts().to_dict(),
        followed=study.design.groups.loc[study.followed].value_counts().to_dict(),
        notes=sorted(study.notes, key=lambda note: not note.startswith("Warning")),
        methods=group_methods(study, [part for part in parts if isinstance(part, Sentence)]),
    )


def _cautions(study: Study) -> list[str]:
    methods = set(study.gathered.tables["volumes"]["method"].unique())
    texts = [text for method, text in _METHOD_CAUTIONS.items() if method in methods]
    return [*texts, _SUBFIELD_CAUTION] if study.gathered.subfields - _PARTS else texts


def _image(picture: Picture, drawing: Drawing) -> Markup:
    return Markup(
        '<figure><img src="data:image/svg+xml;base64,{0}" alt="{1}" style="width: {2:.0f}px">'
        "<figcaption>{1}. <code>group/figures/{3}.svg</code> and <code>.png</code></figcaption></figure>"
    ).format(
        base64.b64encode(drawing.svg).decode(),
        picture.description,
        drawing.inches * _PIXELS_PER_INCH,
        drawing.name,
    )
