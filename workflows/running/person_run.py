"""One person's part in a run: their workflow, their work folder, and tidying up."""

from __future__ import annotations

import hashlib
import shutil
from functools import cached_property
from pathlib import Path
from typing import Any

from longhippo.configs.settings import settings_of_person
from longhippo.core.errors import FAILURE, InputError
from longhippo.interfaces.keys import content_key, person_code_digest
from longhippo.interfaces.store import RECORD, read_record
from longhippo.study import Person
from longhippo.workflows.running.execution import Method
from longhippo.workflows.running.ledger import Ledger


def work_root(output: Path, work: Path | None) -> Path:
    """Name the work folder. Runs with different outputs may share `work`, as their locks lie apart."""
    if work is None:
        return output / "work"
    return work / f"longhippo-{hashlib.sha256(bytes(output)).hexdigest()[:8]}"


def _results_key(person: Person, method: Method, ledger: Ledger) -> str:
    ledger.recall()
    settings = settings_of_person(method.settings)
    return content_key(person_code_digest(), person, settings, method.backend, model=method.model)


def is_up_to_date(person: Person, method: Method, output: Path) -> bool:
    """Tell whether a run would leave this person as they are. Nothing is written."""
    ledger = Ledger(output, person.label)
    try:
        return (output / person.label).is_dir() and ledger.holds(_results_key(person, method, ledger))
    except InputError:
        return False


class PersonRun:
    """One person's work and its records. Hold `ledger.lock` while using it."""

    def __init__(self, person: Person, bids_root: Path, method: Method, output: Path, work: Path) -> None:
        self._person = person
        self._bids_root = bids_root
        self._method = method
        self._output = output
        self.ledger = Ledger(output, person.label)
        # A label may hold a plus sign, and a workflow's name may not.
        self.work = work / person.label.replace("+", "_")
        self._records: dict[Path, int] = {}
        self._prepared: set[Path] = set()

    @cached_property
    def _key(self) -> str:
        return _results_key(self._person, self._method, self.ledger)

    def is_current(self) -> bool:
        """Tell whether the results are whole, and those of today's inputs, settings and code."""
        return self.ledger.is_current(self._key)

    def begin(self) -> None:
        """Remove what a killed run left, and make Nipype redo the nodes whose files are not whole."""
        self.ledger.begin()
        partial = [*self.work.glob(".partial-*"), *self.ledger.prepared.glob(".partial-*")]
        for leftover in [*partial, self.work / "engine"]:
            shutil.rmtree(leftover, ignore_errors=True)
        for result in list(self.work.rglob("result_*.pklz")):
            if read_record(result.parent) is None:
                result.unlink()
                result.with_name(FAILURE).unlink(missing_ok=True)
        records = [*self.work.rglob(RECORD), *self.ledger.prepared.rglob(RECORD)]
        self._records = {path: path.stat().st_mtime_ns for path in records}

    def workflow(self, threads: int) -> Any:
        """Build the person's workflow."""
        from longhippo.workflows.participant import init_participant_wf
        from longhippo.workflows.stages import init_prepare_wf
        from longhippo.workflows.wiring import all_nodes

        workflow = init_participant_wf(
            name=self.work.name,
            output_dir=self._output,
            num_threads=threads,
            person=self._person,
            bids_root=self._bids_root,
            # Prepared scans outlive the work folder, for the day on which a visit is added.
            cache_dir=self.ledger.prepared,
            **vars(self._method),
        )
        for node in all_nodes(workflow):
            node.plugin_args |= {"person": self._person.label, "folder": str(self.work / "engine")}
            node.config = {"execution": {"crashdump_dir": str(self.work / "engine")}}
        # Under [trial] the workflow may prepare only some of the scans, or none.
        prepare = init_prepare_wf(**vars(self._method)).get_node("prepare").interface
        for visit in self._person.visits:
            arguments = prepare.inputs.arguments() | {"scans": list(visit.t1w)}
            self._prepared.add(self.ledger.prepared / prepare.key(arguments))
        return workflow

    def was_reused(self, node_folder: Path) -> bool:
        """Tell whether a node's result comes from an earlier run."""
        if node_folder.name == "prepare":
            return all(folder / RECORD in self._records for folder in self._prepared)
        record = node_folder / RECORD
        return record.exists() and self._records.get(record) == record.stat().st_mtime_ns

    def finish(self, files: list[Path]) -> None:
        """Record that these files are the person's results."""
        visits = self._person.visits
        sources = [path for visit in visits for path in (*visit.t1w, visit.t2w, visit.edit) if path]
        self.ledger.finish(self._key, sources, files)

    def drop_unused_scans(self) -> None:
        """Delete the kept corrections that this run did not use."""
        for folder in set(self.ledger.prepared.glob("*")) - self._prepared:
            shutil.rmtree(folder, ignore_errors=True)
