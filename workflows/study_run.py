"""Running the participant level on many people.

People are taken in batches, so that the first job of a study of thousands starts at once, and memory
does not grow with the study.
"""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Iterable
from contextlib import chdir
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from filelock import Timeout

from longhippo.errors import LonghippoError
from longhippo.study import Person
from longhippo.workflows.engine import Assignment, Execution, worker_count
from longhippo.workflows.failure import Failure
from longhippo.workflows.ledger import Ledger
from longhippo.workflows.logs import log_to_file, new_log_path
from longhippo.workflows.participant import Method
from longhippo.workflows.person_run import PersonRun, work_root
from longhippo.workflows.pool import Pool

# Towards the end of a batch some CPUs idle. With this many people for each, that is a small share.
PEOPLE_PER_CPU = 4
MOST_PEOPLE_AT_ONCE = 128

logger = logging.getLogger(__name__)


class Display(Protocol):
    def waiting(self, label: str) -> None:
        """Another run holds this person."""

    def planned(self, label: str, steps: int, reused: int) -> None: ...

    def started(self, label: str, step: str) -> None: ...

    def step_ended(self, label: str, step: str) -> None: ...

    def ended(self, label: str, outcome: str) -> None: ...


@dataclass
class Outcome:
    finished: list[str] = field(default_factory=list)
    up_to_date: list[str] = field(default_factory=list)
    failed: dict[str, Failure] = field(default_factory=dict)
    log: Path | None = None


class StudyRun:
    """Hands people to an engine, and listens to it. All paths are absolute."""

    def __init__(
        self, bids_root: Path, output: Path, method: Method, execution: Execution, display: Display
    ) -> None:
        self._bids_root, self._output, self._method = bids_root, output, method
        self._execution, self._display = execution, display
        self._held: dict[str, PersonRun] = {}
        self.outcome = Outcome()

    def refuse(self, label: str, failure: Failure) -> None:
        """Count as failed a person whose files cannot be used."""
        ledger = Ledger(self._output, label)
        with ledger.lock:
            ledger.withdraw()
        self.outcome.failed[label] = failure

    def run(self, people: Iterable[Person]) -> None:
        """People whom another run holds come last. We wait for one only while holding none."""
        execution = self._execution
        local_size = min(PEOPLE_PER_CPU * execution.cpus, MOST_PEOPLE_AT_ONCE)
        size = execution.slurm.people_at_once if execution.on_cluster else local_size
        queue, busy = deque(people), deque[Person]()
        try:
            while queue or busy:
                batch: list[Assignment] = []
                if not queue:
                    self._display.waiting(busy[0].label)
                    batch += self._claim(busy.popleft(), wait=True)
                    queue, busy = busy, queue
                while queue and len(batch) < size:
                    try:
                        batch += self._claim(queue[0], wait=False)
                    except Timeout:
                        busy.append(queue[0])
                    queue.popleft()
                if batch:
                    self._run_batch(batch)
        finally:
            for run in self._held.values():
                run.ledger.lock.release()

    def _claim(self, person: Person, wait: bool) -> list[Assignment]:
        """Lock a person, and give their work if there is any."""
        work = work_root(self._output, self._execution.work)
        run = PersonRun(person, self._bids_root, self._method, self._output, work)
        run.ledger.lock.acquire(blocking=wait)
        self._held[person.label] = run
        try:
            assignment = None if run.is_current() else run.assignment()
        except LonghippoError as error:
            self._fail(person.label, Failure.of(error), "failed")
            self._release_failed(person.label)
            return []
        if assignment is None:
            self.outcome.up_to_date.append(person.label)
            self._release_done(person.label, "up to date")
            return []
        self._display.planned(person.label, len(run.steps), len(run.steps) - len(assignment.steps))
        return [assignment]

    def _run_batch(self, batch: list[Assignment]) -> None:
        log = self.outcome.log = self.outcome.log or new_log_path(self._output)
        # Nipype writes to the current folder now and then, which may be the input's or read-only.
        with log_to_file(log), chdir(log.parent):
            logger.info("%s on %s", self._execution, ", ".join(assignment.label for assignment in batch))
            self._run_engine(batch, log)
        for label in list(self._held):
            self._fail(label, Failure("The engine ended early.\nThe log says why."), "failed")
            self._release_failed(label)

    def _run_engine(self, batch: list[Assignment], log: Path) -> None:
        execution = self._execution
        if execution.plugin != "MultiProc":
            from longhippo.workflows.nipype_engine import run_nipype

            return run_nipype(batch, execution, self, None)
        with Pool(worker_count(batch, execution), execution.cpus, log) as pool:
            if execution.engine == "pydra":
                from longhippo.workflows.pydra_engine import run_pydra

                return run_pydra(batch, self, pool)
            from longhippo.workflows.nipype_engine import run_nipype

            return run_nipype(batch, execution, self, pool)

    def started(self, label: str, step: str) -> None:
        self._display.started(label, step)

    def finished(self, label: str, step: str) -> None:
        self._display.step_ended(label, step)

    def failed(self, label: str, step: str, failure: Failure) -> None:
        """The person stays locked until the batch ends, since their other steps may still be running."""
        logger.error("%s: %s failed: %s\n%s", label, step, failure.message, failure.details)
        self._fail(label, failure, f"failed in {step}")

    def published(self, label: str, files: list[Path]) -> None:
        run = self._held[label]
        run.finish(files)
        if not self._execution.keep_work:
            run.drop_unused_scans()
        self.outcome.finished.append(label)
        self._release_done(label, "finished")

    def _fail(self, label: str, failure: Failure, outcome: str) -> None:
        """The first failure is the cause. The jobs that depended on it fail after it."""
        if label in self.outcome.failed:
            return
        try:
            self._held[label].ledger.withdraw()
        except LonghippoError as error:
            message = f"{failure.message}\nThe results of an earlier run are still there. {error}"
            failure = Failure(message, failure.details, cannot_write=True)
        self.outcome.failed[label] = failure
        self._display.ended(label, outcome)

    def _release_done(self, label: str, outcome: str) -> None:
        run = self._held.pop(label)
        if not self._execution.keep_work:
            run.clean()
        run.ledger.lock.release()
        self._display.ended(label, outcome)

    def _release_failed(self, label: str) -> None:
        self._held.pop(label).ledger.lock.release()
