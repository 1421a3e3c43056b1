"""The group's page: one HTML file that needs nothing else."""

from __future__ import annotations

import math
from typing import Any

from longhippo import __version__
from longhippo.derivatives.results import SIDE_NAMES, WHOLE
from longhippo.group.analysis import Analysis
from longhippo.group.markers import LEAST_PEOPLE
from longhippo.io.text import listed
from longhippo.report.group_figures import group_figures, headline
from longhippo.report.methods import REFERENCES, Methods
from longhippo.report.page import environment

_STATISTICS = ("lme", "power", "classification", "reliability", "bias")


def group_page(analysis: Analysis) -> str:
    rates = analysis.tables["lme"].dropna(subset="rate_pct_per_year")
    whole = rates[(rates["structure"] == WHOLE) & (rates["method"] == headline(rates["method"], "dbm"))]
    return (
        environment()
        .get_template("group.html")
        .render(
            analysis=analysis,
            tables={name: analysis.tables[name].to_dict("records") for name in _STATISTICS},
            cards=whole.to_dict("records"),
            sizes=analysis.design.groups.value_counts().to_dict(),
            people=_people(analysis),
            figures=group_figures(analysis),
            methods=_methods(analysis),
            side_names=SIDE_NAMES,
            whole=WHOLE,
            least_people=LEAST_PEOPLE,
            p=_p_text,
        )
    )


def _p_text(value: float) -> str:
    return "n/a" if not math.isfinite(value) else "< 0.0001" if value < 1e-4 else f"{value:.2g}"


def _people(analysis: Analysis) -> list[dict[str, Any]]:
    qc, change = analysis.gathered.qc, analysis.gathered.change
    whole = change[change["structure"] == WHOLE]
    changes = (
        whole[whole["method"] == headline(whole["method"], "dbm")]
        .groupby(["hemi", "participant_id"])["change_pct"]
        .first()
    )
    flags = qc[qc["status"] != "pass"].groupby("participant_id")["metric"].unique()
    visits = analysis.gathered.volumes.groupby("participant_id")["session_id"].nunique()
    return [
        row
        | {hemi: changes.get((hemi, row["participant_id"])) for hemi in SIDE_NAMES}
        | {
            "visits": visits.get(row["participant_id"]),
            "flags": ", ".join(flags.get(row["participant_id"], [])),
        }
        for row in analysis.tables["people"].fillna({"group": ""}).to_dict("records")
    ]


def _methods(analysis: Analysis) -> Methods:
    used, settings, tables = set(analysis.gathered.volumes["method"]), analysis.settings, analysis.tables
    adjusted = f", adjusted for {listed(analysis.covariates, 30)}" if analysis.covariates else ""
    beyond = " beyond the reference group's" if tables["power"]["relative_to"].notna().any() else ""
    left_out = len(analysis.gathered.people) - len(analysis.design.groups)
    sentences = {
        f"Scans were analysed with longhippo {analysis.provenance.get('version', __version__)}.": True,
        "The whole hippocampus was outlined by a multi-atlas prior and a level set "
        "(Zarpalas 2014).": "olm-acm" in used,
        "Subfields were segmented with a Bayesian mesh atlas (Iglesias 2016); at 1 mm their inner "
        "borders follow "
        "the atlas, not the scan (Wisse 2021).": "mesh" in used,
        "Change was measured by symmetric deformation-based morphometry (Das 2012).": "dbm" in used,
        f"The statistics hold {len(analysis.design.groups)} people; {left_out} were left out.": True,
        f"Volumes were fitted by REML with a random intercept and slope for each person and a fixed "
        f"intercept and "
        f"slope for each group{adjusted} (Iglesias 2016).": (tables["lme"]["status"] == "ok").any(),
        "Slopes were compared by t-tests with Satterthwaite's degrees of freedom, and the false "
        "discovery rate was "
        "controlled within each method.": tables["lme"]["p_value"].notna().any(),
        f"Sample sizes are for each arm of a trial that slows the atrophy{beyond} by "
        f"{settings.slowing:.0%}, with "
        f"{settings.power:.0%} power at a {('one', 'two')[settings.sides - 1]}-sided α of {settings.alpha:g} "
        "(Das 2012).": tables["power"]["effect_size"].notna().any(),
        f"Groups were classified from volume and slope by a linear SVM, cross-validated by person in up to "
        f"{settings.folds} folds (Chincarini 2016).": bool(analysis.scores),
        f"Yearly log Jacobians were smoothed by {settings.map_fwhm_mm:g} mm FWHM and tested voxel by "
        f"voxel without "
        f"covariates, with the family-wise error controlled by {settings.permutations} permutations.": bool(
            analysis.maps
        ),
    }
    paragraph = " ".join(sentence for sentence, applies in sentences.items() if applies)
    return Methods(paragraph, [text for name, text in REFERENCES.items() if name in paragraph])
