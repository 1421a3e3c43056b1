"""The figures on the group's page, as data URIs. A group's name is never read as markup."""

from __future__ import annotations

import base64
import io
import warnings
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from longhippo.group.analysis import Analysis
from longhippo.group.report.figures import maps, markers, predictors, rates, trials

_STYLE: Any = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "longhippo",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def group_figures(analysis: Analysis) -> dict[str, Any]:
    """Draw every figure. One with nothing to show is None."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser sets the text, in its own fonts.
        return {
            "trajectories": _uri(rates.trajectories(analysis)),
            "forest": _uri(rates.forest(analysis)),
            "neighbours": _uri(rates.forest(analysis, neighbours=True)),
            "predictors": {own.name: _uri(predictors.plot(analysis, own)) for own in analysis.predictors},
            "trials": _uri(trials.size_curves(analysis)),
            "power": _uri(trials.power_curves(analysis)),
            "roc": _uri(markers.roc_curves(analysis)),
            "spread": _uri(markers.rate_distributions(analysis)),
            "maps": [(own, _uri(maps.slices(own))) for own in analysis.maps],
        }


def _uri(figure: Figure | None) -> str | None:
    if figure is None:
        return None
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
