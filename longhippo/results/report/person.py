"""A person's page: one HTML file that needs nothing else."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from longhippo.core.findings import Check
from longhippo.core.rules import Status
from longhippo.core.structures import ICV, SIDE_NAMES, WHOLE
from longhippo.results.derivatives.revisions import Revision
from longhippo.results.person import Results
from longhippo.results.qc.judge import SEVERITY, worst
from longhippo.results.qc.rules import RULES
from longhippo.results.report.charts import trajectory_charts
from longhippo.results.report.methods import methods_text
from longhippo.results.report.numbers import MOST_COLUMNS, Numbers, interval_text
from longhippo.results.report.page import environment
from longhippo.results.report.pictures import (
    GAIN_RGB,
    JACOBIAN_LIMIT_PCT,
    LOSS_RGB,
    VisitPictures,
    with_jacobian,
)


@dataclass(frozen=True)
class Alert:
    """The checks that share a verdict and a reason, shown as one."""

    status: Status
    metric: str
    reason: str | None
    checks: list[Check]


def person_page(
    results: Results,
    checks: Sequence[Check],
    pictures: Sequence[VisitPictures],
    provenance: dict[str, Any],
    revisions: Sequence[Revision],
) -> str:
    """Render the participant report."""
    numbers = Numbers(results, checks)
    pictures = [of_visit.numbered(visit) for visit, of_visit in enumerate(pictures)]
    tiles = {
        hemi: [
            with_jacobian(hemi, side, pictures[0].sides[hemi]),
            *(later.sides[hemi] for later in pictures[1:]),
        ]
        for hemi, side in results.sides.items()
    }
    return (
        environment()
        .get_template("person.html")
        .render(
            results=results,
            person=results.person,
            numbers=numbers,
            most_columns=MOST_COLUMNS,
            interval_text=interval_text,
            visit_names=numbers.visit_names,
            side_names=SIDE_NAMES,
            whole=WHOLE,
            icv_mm3=next(mm3[0] for (_, name, _), mm3 in results.hippocampus.volumes.items() if name == ICV),
            checks=checks,
            status=worst(checks),
            alerts=_alerts(checks),
            rules=RULES,
            pictures=pictures,
            tiles=tiles,
            charts=trajectory_charts(results, numbers) if results.person.has_change else [],
            jacobian_scale={"limit": JACOBIAN_LIMIT_PCT, "loss": LOSS_RGB, "gain": GAIN_RGB},
            methods=methods_text(results, provenance["settings"], provenance["model"]),
            provenance=provenance,
            revisions=revisions,
        )
    )


def _alerts(checks: Sequence[Check]) -> list[Alert]:
    """Failures first, then in the order of the rules, which puts causes before their effects."""
    alerts: dict[tuple[Status, str, str | None], Alert] = {}
    for check in checks:
        if check.status != "pass":
            key = (check.status, check.metric, check.reason)
            alerts.setdefault(key, Alert(*key, [])).checks.append(check)
    return sorted(alerts.values(), key=lambda a: (-SEVERITY.index(a.status), list(RULES).index(a.metric)))
