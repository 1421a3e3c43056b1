"""Running a batch of people under Pydra: one workflow for each, all on one pool."""

from __future__ import annotations

import asyncio
from typing import Any

import pydra
from pydra.engine.task import FunctionTask
from pydra.engine.workers import Worker

from longhippo.interfaces.pydra_adapter import function_task, stage_task
from longhippo.workflows.engine import Assignment, Listener
from longhippo.workflows.failure import Failure
from longhippo.workflows.graph import Gather, Link, links_in
from longhippo.workflows.pool import Pool


def pydra_workflow(assignment: Assignment) -> pydra.Workflow:
    workflow = pydra.Workflow(
        "person", input_spec=["label"], cache_dir=assignment.folder, label=assignment.label
    )

    def connected(name: str, value: Any) -> Any:
        if isinstance(value, Link):
            return getattr(workflow.name2obj[value.step].lzout, value.output)
        if not links_in(value):
            return value
        gather = Gather(value)
        items = {port: connected(port, link) for port, link in gather.ports.items()}
        workflow.add(function_task(gather, name, items, ["out"]))
        return workflow.name2obj[name].lzout.out

    for step in assignment.steps:
        inputs = {name: connected(f"{step.name}_{name}", value) for name, value in step.inputs.items()}
        workflow.add(stage_task(step.stage, step.name, inputs, step.cache_dir, None))
    workflow.set_output([("files", workflow.name2obj[assignment.steps[-1].name].lzout.files)])
    return workflow


def _run_task(task: FunctionTask) -> None:
    # Pydra's lock is a plain file, which a worker that was killed leaves behind for ever.
    (task.cache_dir / f"{task.checksum}.lock").unlink(missing_ok=True)
    task._run()


class _StepFailedError(Exception):
    pass


class PoolWorker(Worker):
    """Runs one person's tasks on our pool, and stops at the first failure."""

    plugin_name = "longhippo"

    def __init__(self, pool: Pool, slots: asyncio.Semaphore, assignment: Assignment, listener: Listener):
        super().__init__()
        self._pool, self._slots, self._assignment, self._listener = pool, slots, assignment, listener

    async def run_el(self, task: FunctionTask, **_: Any) -> bool:
        label = self._assignment.label
        if task.name not in self._assignment.costs:
            task._run()
            return True
        async with self._slots:
            self._listener.started(label, task.name)
            failure = await asyncio.wrap_future(self._pool.submit(_run_task, task))
        if failure:
            self._listener.failed(label, task.name, failure)
        else:
            self._listener.finished(label, task.name)
        return failure is None

    async def fetch_finished(self, futures: set[Any]) -> set[Any]:
        """Pydra would wait a minute for the result of a task whose worker died."""
        if not futures:
            return futures
        tasks = map(asyncio.ensure_future, futures)
        done, pending = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        if all(task.result() for task in done):
            return pending
        await asyncio.gather(*pending)
        raise _StepFailedError


async def _run_person(
    assignment: Assignment, pool: Pool, slots: asyncio.Semaphore, listener: Listener
) -> None:
    try:
        workflow = pydra_workflow(assignment)
        options = {"pool": pool, "slots": slots, "assignment": assignment, "listener": listener}
        await pydra.Submitter(PoolWorker, **options).submit_from_call(workflow, False, None)
        files = workflow.result().output.files
    except _StepFailedError:
        return
    except Exception as error:
        listener.failed(assignment.label, "pydra", Failure.of(error))
    else:
        listener.published(assignment.label, files)


def run_pydra(assignments: list[Assignment], listener: Listener, pool: Pool) -> None:
    async def run_all() -> None:
        slots = asyncio.Semaphore(pool.workers)
        await asyncio.gather(*[_run_person(assignment, pool, slots, listener) for assignment in assignments])

    asyncio.run(run_all())
