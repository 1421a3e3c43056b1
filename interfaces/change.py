"""On files: the change that a stage's volumes give, with its interval."""

from pathlib import Path
from typing import Literal, TypedDict

from longhippo.core.errors import UsageError
from longhippo.core.findings import Findings
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_findings
from longhippo.io.tables.tsv import write_tsv
from longhippo.results.derivatives.tables import CHANGE_COLUMNS, change_rows
from longhippo.results.person import SetResults, geometry_errors_pct
from longhippo.results.sets import HIPPOCAMPUS
from longhippo.study import Person, Visit


class FitChangeOutputs(TypedDict):
    """What `FitChange` hands on; its docstring describes each output."""

    change: Path


def fitted_change(
    *,
    findings: Path,
    years: list[float] | None = None,
    alignment_findings: Path | None = None,
    hemi: Literal["L", "R"] = "L",
    out_dir: Path,
) -> FitChangeOutputs:
    """Write the rows that a person's change table would have of these findings."""
    found = read_findings(findings)
    count = len({volume.visit for volume in found.volumes})
    if years is not None and count and len(years) != count:
        raise UsageError(
            f"{findings} has {count} visits, but there are {len(years)} times.\nGive one for each."
        )
    times: list[float | None] = [*years] if years else [None] * count
    person = Person("", tuple(Visit(None, time, ()) for time in times))
    geometry = geometry_errors_pct(read_findings(alignment_findings) if alignment_findings else Findings())
    measured = SetResults(HIPPOCAMPUS, person, {hemi: found}, {}, geometry)
    return FitChangeOutputs(
        change=write_tsv(out_dir / "change.tsv", CHANGE_COLUMNS, change_rows(measured.changes))
    )


class FitChange(Stage, function=fitted_change):
    """Fit the change over the visits to the volumes of one side.

    Parameters
    ----------
    hemi : the side, "L" or "R", which the table names
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    findings : the volumes, from `Outline`, `Subfields`, `Atrophy` or another stage that sees all visits
    years : optional: the visits' times
    alignment_findings : optional: those of `Align`, which widen the intervals by the scanner's geometry

    Outputs
    -------
    change : each structure's change, rate and 95% intervals, in the columns of a person's change table (TSV)
    """

    needs = Needs(0.1, 0.35)
