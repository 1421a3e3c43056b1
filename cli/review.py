"""Keeping the review page up to date from both levels of the `longhippo` command."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from pathlib import Path

from longhippo.core.errors import Failure, OutputError, output_error
from longhippo.results.review.page import update_page
from longhippo.study import Study
from longhippo.workflows.running.ledger import unfinished_people


def refresh_review(
    output: Path, study: Study | None = None, failed: Mapping[str, Failure] | None = None
) -> Path | None:
    """Update the page, with those of `study` who `failed` or were refused, and return its path.

    The results are whole without the page, so one that cannot be written is a warning, and gives None.
    """
    try:
        if study:
            _record_failures(output, study, failed or {})
        return update_page(output, unfinished_people)
    except (OutputError, OSError) as error:
        cause = output_error(error) if isinstance(error, OSError) else error
        print(f"warning: The review page is not up to date. {cause}", file=sys.stderr)
        return None


def _record_failures(output: Path, study: Study, failed: Mapping[str, Failure]) -> None:
    if not failed and not study.refused:
        return
    # Only now, as it loads what draws the scans.
    from longhippo.results.review.failures import record_failure, scans_in, scans_of

    for label in study.refused:
        causes = [problem.message for problem in study.problems if problem.fatal and problem.person == label]
        record_failure(output, study.root, label, "\n".join(causes), scans_in(study.root / label))
    for person in study.people:
        if failure := failed.get(person.label):
            scans = {} if failure.cannot_write else scans_of(person)
            record_failure(output, study.root, person.label, failure.message, scans)
