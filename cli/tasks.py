"""Progress of a tool's tasks: bars on a terminal, and a line for each finished task elsewhere."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn


@contextmanager
def task_progress() -> Iterator[Callable[[str, int], None]]:
    """Yield a function to call, from any thread, with a task's name and size when an item is done."""
    console = Console(stderr=True)
    lock = threading.Lock()
    done = Counter[str]()
    bars = dict[str, TaskID]()
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:

        def advance(task: str, total: int) -> None:
            with lock:
                if task not in bars:
                    bars[task] = progress.add_task(task, total=total)
                done[task] = done[task] % total + 1
                progress.update(bars[task], completed=done[task], total=total)
                if done[task] == total and not console.is_terminal:
                    console.print(f"{task}: {total} done", markup=False, highlight=False)

        yield advance
