"""A bar for each person who is being processed; without a terminal, a line for each event."""

from __future__ import annotations

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn


class PeopleProgress(Progress):
    """What `StudyRun` reports to."""

    def __init__(self, people: int, console: Console) -> None:
        stages = TextColumn("{task.fields[stages]}", style="dim", markup=False)
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn(), stages
        super().__init__(*columns, console=console, transient=True, disable=not console.is_terminal)
        self._all = self.add_task(f"0 of {people} people", total=people, stages="", visible=people > 1)
        self._people = people
        self._ended = 0
        self._bars: dict[str, TaskID] = {}
        self._running: dict[str, list[str]] = {}

    def say(self, text: str) -> None:
        """Print a line above the bars, as plain text."""
        self.console.print(text, markup=False, highlight=False, soft_wrap=True)

    def planned(self, label: str, steps: int) -> None:
        """Prepare a person's bar, which stays hidden until their first step starts."""
        self._bars[label] = self.add_task(label, start=False, total=steps, visible=False, stages="")
        self._running[label] = []

    def started(self, label: str, step: str) -> None:
        """Show a step as running in the person's bar."""
        if label in self._bars and step not in self._running[label]:
            self._running[label].append(step)
            self.start_task(self._bars[label])
            self._show(label, 0)

    def step_ended(self, label: str, step: str, reused: bool) -> None:
        """Advance the person's bar. Without a terminal, print a line unless the step came from the cache."""
        if label in self._bars:
            self._running[label] = [other for other in self._running[label] if other != step]
            self._show(label, 1)
        if self.disable and not reused:
            self.say(f"{label}: {step.replace('_', ' ')} done")

    def _show(self, label: str, advance: int) -> None:
        stages = ", ".join(self._running[label]).replace("_", " ")
        self.update(self._bars[label], advance=advance, visible=True, stages=stages)

    def ended(self, label: str, outcome: str) -> None:
        """Replace the person's bar by a line with their outcome, and count them as done."""
        if label in self._bars:
            self.remove_task(self._bars.pop(label))
        self._ended += 1
        self.update(self._all, advance=1, description=f"{self._ended} of {self._people} people")
        self.say(f"{label}: {outcome}")
