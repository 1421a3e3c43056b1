"""One person's part in a run: finding what is left to do, and tidying up after it."""

from __future__ import annotations

import hashlib
import shutil
import uuid
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from longhippo.interfaces import stages
from longhippo.interfaces.store import stored_folder, stored_outputs
from longhippo.study import Person
from longhippo.workflows.costs import step_costs
from longhippo.workflows.engine import Assignment
from longhippo.workflows.graph import Step, links_in, with_outputs
from longhippo.workflows.ledger import Ledger
from longhippo.workflows.participant import Method, person_steps


def work_root(output: Path, work: Path | None) -> Path:
    """Runs with different outputs may be given one work folder. The locks lie in the outputs."""
    if work is None:
        return output / "work"
    return work / f"longhippo-{hashlib.sha256(bytes(output)).hexdigest()[:8]}"


class PersonRun:
    """Hold `ledger.lock` while using it."""

    def __init__(self, person: Person, bids_root: Path, method: Method, output: Path, work: Path) -> None:
        self.person = person
        self.ledger = Ledger(output, person.label)
        self.work = work / person.label
        steps = person_steps(person, bids_root, method, output)
        # Prepared scans outlive the work folder, for the day on which a visit is added.
        self.steps = [
            replace(step, cache_dir=self.ledger.prepared if step.stage == stages.PREPARE else self.work)
            for step in steps
        ]

    @cached_property
    def _key(self) -> str:
        """The report's inputs hold all scans, times, settings and the model."""
        self.ledger.recall()
        report = self.steps[-1]
        return report.stage.key(report.inputs)

    def is_current(self) -> bool:
        return self.ledger.is_current(self._key)

    def assignment(self) -> Assignment:
        """The steps whose results are not stored. Leftovers of a killed run are removed."""
        self.ledger.begin()
        for leftover in [*self.work.glob(".partial-*"), *self.ledger.prepared.glob(".partial-*")]:
            shutil.rmtree(leftover, ignore_errors=True)
        shutil.rmtree(self.work / "engine", ignore_errors=True)
        # A new name, so that no job of a killed run can take this run's files for its own.
        folder = self.work / "engine" / uuid.uuid4().hex[:8]
        folder.mkdir(parents=True)
        steps = unfinished_steps(self.steps)
        return Assignment(self.person.label, steps, step_costs(self.person, steps), folder)

    def finish(self, files: list[Path]) -> None:
        visits = self.person.visits
        sources = [path for visit in visits for path in (*visit.t1w, visit.t2w, visit.edit) if path]
        self.ledger.finish(self._key, sources, files)

    def clean(self) -> None:
        shutil.rmtree(self.work, ignore_errors=True)
        with suppress(OSError):
            self.work.parent.rmdir()

    def drop_unused_scans(self) -> None:
        prepares = [step for step in self.steps if step.stage == stages.PREPARE]
        used = {stored_folder(step.stage, step.inputs, self.ledger.prepared) for step in prepares}
        for folder in set(self.ledger.prepared.glob("*")) - used:
            shutil.rmtree(folder, ignore_errors=True)


def unfinished_steps(steps: list[Step]) -> list[Step]:
    """Links to the finished steps are replaced by their files."""
    known: dict[str, dict[str, Any]] = {}
    unfinished = []
    for step in steps:
        step = with_outputs(step, known)
        ready = not links_in(step.inputs)
        if ready and step.cache_dir and (outputs := stored_outputs(step.stage, step.inputs, step.cache_dir)):
            known[step.name] = outputs
        else:
            unfinished.append(step)
    return unfinished
