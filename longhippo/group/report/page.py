"""The group's page: one HTML file that needs nothing else."""

import base64
import io
import warnings
from typing import Any

import matplotlib as mpl
from markupsafe import Markup

from longhippo.core.structures import WHOLE
from longhippo.group.parts import Card, Part, Picture, Section, Sentence
from longhippo.group.report.methods import group_methods
from longhippo.group.study import Study
from longhippo.results.report.page import environment

# A group's name is never read as markup.
_STYLE: Any = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "longhippo",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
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


def group_page(study: Study, parts: list[Part]) -> str:
    """Render the page from what the statistics brought."""
    sections: dict[Section, list[Markup]] = {}
    for part in parts:
        if isinstance(part, Section):
            pieces = sections[part] = []
        elif isinstance(part, Markup | Picture):
            pieces.append(_image(part) if isinstance(part, Picture) else part)
    template = environment(__package__).get_template("group.html")
    return template.render(
        study=study,
        sections=sections,
        cards=[part for part in parts if isinstance(part, Card)],
        cautions=_cautions(study),
        sizes=study.design.groups.value_counts().to_dict(),
        methods=group_methods(study, [part for part in parts if isinstance(part, Sentence)]),
    )


def _cautions(study: Study) -> list[str]:
    methods = set(study.gathered.tables["volumes"]["method"].unique())
    texts = [text for method, text in _METHOD_CAUTIONS.items() if method in methods]
    return [*texts, _SUBFIELD_CAUTION] if study.gathered.subfields - _PARTS else texts


def _image(picture: Picture) -> Markup:
    buffer = io.BytesIO()
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser sets the text, in its own fonts.
        if (figure := picture.draw()) is None:
            return Markup()
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return Markup('<img src="data:image/svg+xml;base64,{}" alt="{}">').format(encoded, picture.description)
