"""What makes a stage function a Pydra task."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, get_type_hints

from pydra.engine.specs import BaseSpec, SpecInfo
from pydra.engine.task import FunctionTask

from longhippo.interfaces.nested import replace_leaves
from longhippo.interfaces.stages import STAGES, Stage
from longhippo.interfaces.store import run_stage


def function_task(
    function: Callable[..., dict[str, Any]], name: str, inputs: dict[str, Any], outputs: Iterable[str]
) -> FunctionTask:
    """A task of a function that takes keywords and returns a dict."""
    outputs = tuple(outputs)
    return FunctionTask(
        partial(_in_order, function, outputs),
        name=name,
        input_spec=SpecInfo(name="Inputs", fields=[_field(field) for field in inputs], bases=(BaseSpec,)),
        output_spec=SpecInfo(name="Outputs", fields=[(field, Any) for field in outputs], bases=(BaseSpec,)),
        **inputs,
    )


def _field(name: str) -> tuple[str, Any, dict[str, str]]:
    return name, Any, {"help_string": name}


def _in_order(function: Callable[..., dict[str, Any]], names: tuple[str, ...], /, **inputs: Any) -> Any:
    outputs = function(**inputs)
    return outputs[names[0]] if len(names) == 1 else tuple(outputs[name] for name in names)


def _run(stage: Stage, cache_dir: Path | None, threads: int | None, /, **arguments: Any) -> dict[str, Any]:
    return run_stage(stage, arguments, cache_dir=cache_dir, threads=threads)


def stage_task(
    stage: Stage, name: str, inputs: dict[str, Any], cache_dir: Path | None, threads: int | None
) -> FunctionTask:
    inspect.signature(stage.function).bind(out_dir=None, **inputs)
    outputs = get_type_hints(get_type_hints(stage.function)["return"])
    return function_task(partial(_run, stage, cache_dir, threads), name, inputs, outputs)


def pydra_task(stage: str, *, name: str | None = None, num_threads: int = 1, **inputs: Any) -> FunctionTask:
    """The Pydra task of a stage function, such as `prepare`. Files are given as `Path`."""
    by_name = {known.function_name: known for known in STAGES}
    if stage not in by_name:
        raise ValueError(f"{stage!r} is not a stage. The stages are {', '.join(by_name)}.")
    inputs = replace_leaves(inputs, Path, Path.absolute)
    return stage_task(by_name[stage], name or stage, inputs, None, num_threads)
