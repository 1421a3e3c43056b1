"""A graph of stages, in a form that belongs to no engine."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from longhippo.interfaces.nested import leaves, replace_leaves
from longhippo.interfaces.stages import Stage


@dataclass(frozen=True)
class Link:
    """An output of an earlier step. It may stand anywhere in the lists and dicts of a step's inputs."""

    step: str
    output: str


@dataclass(frozen=True)
class Step:
    """One call of a stage, or with `per_visit` one call for each item of those inputs.

    A `tiny` step has so little to do that it is not worth a job on a cluster.
    """

    name: str
    stage: Stage
    inputs: dict[str, Any]
    per_visit: tuple[str, ...] = ()
    tiny: bool = False
    cache_dir: Path | None = None

    def __getitem__(self, output: str) -> Link:
        return Link(self.name, output)


@dataclass(frozen=True)
class Gather:
    """Fills the links in a list or dict, as an engine can connect only whole inputs."""

    template: Any

    @property
    def ports(self) -> dict[str, Link]:
        return {f"item_{n}": link for n, link in enumerate(links_in(self.template))}

    def __call__(self, **items: Any) -> dict[str, Any]:
        values = {link: items[port] for port, link in self.ports.items()}
        return {"out": replace_leaves(self.template, Link, values.__getitem__)}


def links_in(value: Any) -> list[Link]:
    return list(dict.fromkeys(leaf for leaf in leaves(value) if isinstance(leaf, Link)))


def with_outputs(step: Step, known: dict[str, dict[str, Any]]) -> Step:
    """Replace the links to steps whose outputs are known by those outputs."""

    def value(link: Link) -> Any:
        return known[link.step][link.output] if link.step in known else link

    return replace(step, inputs=replace_leaves(step.inputs, Link, value))


def needed_for(targets: Iterable[Link], steps: list[Step]) -> list[Step]:
    names = {link.step for link in targets}
    for step in reversed(steps):
        if step.name in names:
            names |= {link.step for link in links_in(step.inputs)}
    return [step for step in steps if step.name in names]


def unrolled(steps: list[Step]) -> list[Step]:
    """Make each call of a per-visit step a step of its own. A visit that lacks an input gets None."""
    calls: dict[str, list[Step | None]] = {}

    def spread(link: Link) -> Any:
        return [call and call[link.output] for call in calls[link.step]] if link.step in calls else link

    result = []
    for step in steps:
        step = replace(step, inputs=replace_leaves(step.inputs, Link, spread))
        if step.per_visit:
            calls[step.name] = [_call(step, n) for n in range(len(step.inputs[step.per_visit[0]]))]
        result += [call for call in calls.get(step.name, [step]) if call]
    return result


def _call(step: Step, visit: int) -> Step | None:
    items = {name: step.inputs[name][visit] for name in step.per_visit}
    if None in items.values():
        return None
    return replace(step, name=f"{step.name}_{visit + 1}", inputs={**step.inputs, **items}, per_visit=())
