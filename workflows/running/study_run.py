"""Running the participant level on many people.

People are taken in batches, so that the first job of a study of thousands starts at once, and memory
does not grow with the study.
"""

from __future__ import annotations

import logging
import shutil
from collections import deque
from collections.abc import Iterable
from contextlib import chdir, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

from filelock import Timeout

from longhippo.core.errors import Failure, LonghippoError, OutputError
from longhippo.study import Person
from longhippo.workflows.running.execution import Execution, Method
from longhippo.workflows.running.job import lack_of_space, unless_full
from longhippo.workflows.running.ledger import Ledger
from longhippo.workflows.running.logs import log_to_file, new_log_path
from longhippo.workflows.running.person_run import PersonRun, work_root
from longhippo.workflows.running.pool import Pool
from longhippo.workflows.running.slurm import Queue

# Towards the end of a batch some CPUs idle. With this many people for each, that is a small fraction.
PEOPLE_PER_CPU = 4
MOST_PEOPLE_AT_ONCE = 128

logger = logging.getLogger(__name__)


class Display(Protocol):
    """What a run shows its progress on."""

    def say(self, text: str) -> None:
        """Show a message."""

    def planned(self, label: str, steps: int) -> None:
        """Note how many steps a person has."""

    def started(self, label: str, step: str) -> None:
        """Note that a step has started."""

    def step_ended(self, label: str, step: str, reused: bool) -> None:
        """Note that a step has ended."""

    def ended(self, label: str, outcome: str) -> None:
        """Note that a person is done with, and how."""


class _FirstCrash(BaseException):
    """Not an Exception, which an engine would take for the failure of one node."""


@dataclass
class Outcome:
    """The people of a run by how they fared, and its log."""

    finished: list[str] = field(default_factory=list)
    up_to_date: list[str] = field(default_factory=list)
    failed: dict[str, Failure] = field(default_factory=dict)
    log: Path | None = None


class StudyRun:
    """A run that hands people's workflows to an engine, and listens to it. All paths are absolute."""

    def __init__(
        self, bids_root: Path, output: Path, method: Method, execution: Execution, display: Display
    ) -> None:
        self._bids_root = bids_root
        self._output = output
        self._method = method
        self._execution = execution
        self._display = display
        self._work = work_root(output, execution.work)
        self._held: dict[str, PersonRun] = {}
        options = {
            key: value for key, value in execution.plugin_args.items() if key in ("template", "max_jobs")
        }
        self._queue = Queue(execution.slurm, display.say, **options)
        self.outcome = Outcome()

    def refuse(self, label: str, failure: Failure) -> None:
        """Count as failed a person whose files cannot be used."""
        ledger = Ledger(self._output, label)
        with ledger.lock:
            ledger.withdraw()
        self.outcome.failed[label] = failure

    def run(self, people: Iterable[Person]) -> None:
        """Process the people. Those whom another run holds come last, and are awaited while we hold none."""
        execution = self._execution
        local_size = min(PEOPLE_PER_CPU * execution.cpus, MOST_PEOPLE_AT_ONCE)
        size = execution.slurm.people_at_once if execution.on_cluster else local_size
        queue = deque(people)
        busy = deque[Person]()
        try:
            self._stop_if_asked()
            while queue or busy:
                if not queue:
                    self._display.say(f"{busy[0].label}: waiting for another run that holds this person")
                    self._claim(busy.popleft(), wait=True)
                    queue, busy = busy, queue
                while queue and len(self._held) < size:
                    try:
                        self._claim(queue[0], wait=False)
                    except Timeout:
                        busy.append(queue[0])
                    queue.popleft()
                if self._held:
                    self._run_batch()
        except _FirstCrash:
            self._display.say("Stopped at the first failure, as --stop-on-first-crash asks.")
        finally:
            for run in self._held.values():
                run.ledger.lock.release()
        with suppress(OSError):
            # Nipype's batch plugins keep the scripts of all people in one folder.
            if not execution.keep_work and [path.name for path in self._work.iterdir()] == ["batch"]:
                shutil.rmtree(self._work / "batch")
            self._work.rmdir()

    def _claim(self, person: Person, wait: bool) -> None:
        """Lock a person, and hold them if there is work to do."""
        run = PersonRun(person, self._bids_root, self._method, self._output, self._work)
        run.ledger.lock.acquire(blocking=wait)
        self._held[person.label] = run
        try:
            if not run.is_current():
                run.begin()
                return
        except LonghippoError as error:
            self._fail(person.label, Failure.of(error), "failed")
            self._held.pop(person.label).ledger.lock.release()
            return
        self.outcome.up_to_date.append(person.label)
        self._release_done(person.label, "up to date")

    def _run_batch(self) -> None:
        execution = self._execution
        log = self.outcome.log = self.outcome.log or new_log_path(self._output)
        # Nipype writes to the current folder now and then, which may be the input's or read-only.
        with log_to_file(log, execution.verbosity), chdir(log.parent):
            logger.info("%s on %s", execution, ", ".join(self._held))
            # Only now, as the engine is slow to load and a rerun may not need it.
            from longhippo.workflows.running.plugins import run_workflow

            workflow = self._workflow()
            try:
                with self._means(log) as means:
                    run_workflow(workflow, execution, self, means)
            except OSError as error:
                # The engine's own files lie in the work folder too.
                if cause := lack_of_space(str(error)):
                    raise OutputError(self._work_is_full(cause)) from error
                raise
        for label in list(self._held):
            if label not in self.outcome.failed:
                unexplained = Failure("The engine ended early.\nThe log says why.")
                self._fail(label, unless_full(unexplained, self._work), "failed")
            self._held.pop(label).ledger.lock.release()

    def _means(self, log: Path) -> Any:
        execution = self._execution
        if execution.plugin == "MultiProc":
            return Pool(execution.cpus, execution.threads, execution.memory_gb, log)
        return self._queue if execution.plugin.startswith("SLURM") else nullcontext()

    def _workflow(self) -> Any:
        from nipype import Workflow

        from longhippo.workflows.wiring import all_nodes, is_stage

        batch = Workflow(self._work.name, base_dir=str(self._work.parent))
        for label, run in self._held.items():
            try:
                # The pool deals its CPUs among the stages as they come and go.
                workflow = run.workflow(
                    1 if self._execution.plugin == "MultiProc" else self._execution.threads
                )
            except LonghippoError as error:
                self._fail(label, Failure.of(error), "failed")
            else:
                batch.add_nodes([workflow])
                self._display.planned(label, sum(map(is_stage, all_nodes(workflow))))
        return batch

    def started(self, node: Any) -> None:
        """Show that a stage has started."""
        self._display.started(node.plugin_args["person"], node.plugin_args["step"])

    def finished(self, node: Any, files: list[Path] | None = None) -> None:
        """Show that a stage has ended. With the `files` of the last one, release the person."""
        label = node.plugin_args["person"]
        if label in self.outcome.failed or label not in self._held:
            return
        run = self._held[label]
        self._display.step_ended(label, node.name, run.was_reused(Path(node.output_dir())))
        if files is not None:
            run.finish(files)
            if not self._execution.keep_work:
                run.drop_unused_scans()
            self.outcome.finished.append(label)
            self._release_done(label, "finished")

    def failed(self, node: Any, failure: Failure) -> None:
        """Record a failure. The person stays locked until the batch ends, as other steps may be running."""
        label = node.plugin_args["person"]
        step = node.plugin_args.get("step", node.name)
        logger.error("%s: %s failed: %s\n%s", label, step, failure.message, failure.details)
        self._fail(label, failure, f"failed in {step}")

    def _fail(self, label: str, failure: Failure, outcome: str) -> None:
        """Record only the first failure, which is the cause. The jobs that depend on it fail after it."""
        if label in self.outcome.failed:
            return
        if failure.cannot_write and (cause := lack_of_space(failure.message)):
            in_output = str(self._output) in failure.message and str(self._work) not in failure.message
            failure = failure if in_output else replace(failure, message=self._work_is_full(cause))
        try:
            self._held[label].ledger.withdraw()
        except LonghippoError as error:
            message = f"{failure.message}\nThe results of an earlier run are still there. {error}"
            failure = Failure(message, failure.details, cannot_write=True)
        self.outcome.failed[label] = failure
        self._display.ended(label, outcome)
        self._stop_if_asked()

    def _work_is_full(self, cause: str) -> str:
        cure = "Free some space, or pass another to -w."
        return f"The work folder {self._work} cannot be written: {cause}. {cure}"

    def _stop_if_asked(self) -> None:
        if self._execution.stop_on_first_crash and self.outcome.failed:
            raise _FirstCrash

    def _release_done(self, label: str, outcome: str) -> None:
        run = self._held.pop(label)
        if not self._execution.keep_work:
            shutil.rmtree(run.work, ignore_errors=True)
        run.ledger.lock.release()
        self._display.ended(label, outcome)
