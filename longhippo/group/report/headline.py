"""What the terminal and the top of the group's page say first."""

from __future__ import annotations

import math
from collections.abc import Iterable

import pandas as pd

from longhippo.core.structures import SIDE_NAMES, WHOLE
from longhippo.group.analysis import Analysis
from longhippo.group.sides import BOTH

SIDES = {BOTH: "both sides", **SIDE_NAMES}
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


def headline(present: Iterable[str], preferred: str) -> str:
    """Choose the name to lead with: the preferred one if it is present, or else the first."""
    names = list(dict.fromkeys(present))
    return preferred if preferred in names or not names else names[0]


def whole_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Select the rows of the whole hippocampus by the headline method."""
    whole = table[table["structure"] == WHOLE]
    return whole[whole["method"] == headline(whole["method"], "dbm")]


def leading_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Select, among the `whole_rows`, those of both sides together."""
    whole = whole_rows(table)
    return whole[whole["hemi"] == headline(whole["hemi"], BOTH)]


def p_text(value: float | None) -> str:
    """Format a p-value with two digits, or as a bound if it is tiny."""
    if value is None or not math.isfinite(value):
        return "n/a"
    return "< 0.0001" if value < 1e-4 else f"{value:.2g}"


def p_clause(value: float) -> str:
    """Put a p-value into a clause such as ``p = 0.03``."""
    text = p_text(value)
    return f"p {text}" if text.startswith("<") else f"p = {text}"


def cautions(analysis: Analysis) -> list[str]:
    """List the cautions that apply to the methods and structures in this study."""
    volumes = analysis.study.gathered.volumes
    methods = set(volumes["method"].unique())
    texts = [text for method, text in _METHOD_CAUTIONS.items() if method in methods]
    has_subfields = bool(set(volumes["structure"].unique()) - _PARTS)
    return [*texts, _SUBFIELD_CAUTION] if has_subfields else texts


def headline_lines(analysis: Analysis) -> list[str]:
    """Put the whole hippocampus's rates, contrasts and predictors into lines for the terminal."""
    rates = analysis.tables["lme"].dropna(subset="df")
    contrasts = analysis.tables["contrasts"].dropna(subset="df")
    predictors = analysis.tables["predictors"].dropna(subset="df")
    lines = []
    for row in (
        whole_rows(rates).sort_values("hemi", key=lambda hemi: hemi != BOTH, kind="stable").itertuples()
    ):
        rate = _span(row.rate_pct_per_year, row.rate_low, row.rate_high)
        lines.append(f"{row.group}, {row.hemi}: {rate}")
    for row in leading_rows(contrasts).itertuples():
        difference = _span(row.difference_pct_per_year, row.low, row.high)
        lines.append(f"{row.group} against {row.against}, {row.hemi}: {difference}, {p_clause(row.p_value)}")
    for row in leading_rows(predictors).itertuples():
        step = f"{row.category} against {row.against}" if isinstance(row.category, str) else "for each unit"
        effect = f"{row.effect_pct_per_year:+.3g}% a year ({row.low:+.3g} to {row.high:+.3g})"
        lines.append(f"{row.predictor}, {step}, {row.hemi}: {effect}, {p_clause(row.p_value)}")
    return lines


def _span(value: float, low: float, high: float) -> str:
    return f"{value:+.2f}% a year ({low:+.2f} to {high:+.2f})"
