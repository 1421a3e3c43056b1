"""What makes a stage function a Pydra task."""

import inspect
import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from platformdirs import user_cache_dir
from pydra.engine.specs import BaseSpec, SpecInfo
from pydra.engine.task import FunctionTask

from longhippo import interfaces
from longhippo.core.backends.caches import private_folder, writable
from longhippo.interfaces.keys import content_key, person_code_digest
from longhippo.interfaces.nested import leaves, replace_leaves
from longhippo.interfaces.specs import output_traits
from longhippo.interfaces.stage import Stage

if "PYDRA_HASH_CACHE" not in os.environ and not writable(Path(user_cache_dir("pydra"))):
    # Pydra has no other way to be told, and crashes without this folder.
    os.environ["PYDRA_HASH_CACHE"] = str(private_folder("pydra"))


class _Inputs(BaseSpec):
    @property
    def hash(self) -> str:
        """Pydra knows a path by its text alone, and would give the result of a file that was replaced."""
        given = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        files = [leaf for leaf in leaves(given) if isinstance(leaf, Path) and leaf.is_file()]
        model = given.get("model")
        return content_key(
            person_code_digest(), super().hash, files, model=model if isinstance(model, Path) else None
        )


def function_task(
    function: Callable[..., dict[str, Any]], name: str, inputs: dict[str, Any], outputs: Iterable[str]
) -> FunctionTask:
    """Make a task of a function that takes keywords and returns a dict."""
    outputs = tuple(outputs)
    fields = [(field, Any, {"help_string": field}) for field in inputs]
    return FunctionTask(
        partial(_in_order, function, outputs),
        name=name,
        input_spec=SpecInfo(name="Inputs", fields=fields, bases=(_Inputs,)),
        output_spec=SpecInfo(name="Outputs", fields=[(field, Any) for field in outputs], bases=(BaseSpec,)),
        **inputs,
    )


def _in_order(function: Callable[..., dict[str, Any]], names: tuple[str, ...], /, **inputs: Any) -> Any:
    outputs = function(**inputs)
    return outputs[names[0]] if len(names) == 1 else tuple(outputs[name] for name in names)


def _run(stage: type[Stage], threads: int, /, **arguments: Any) -> dict[str, Any]:
    return stage.call(stage.complete(arguments), Path.cwd(), threads=threads)


def pydra_task(stage: str, *, name: str | None = None, num_threads: int = 1, **inputs: Any) -> FunctionTask:
    """Make the Pydra task of a stage. With a cache, it is redone when the content of a file changes.

    Parameters
    ----------
    stage : the name of the stage's function, such as "prepare", "locate" or "filter_visits"
    name : the task's name; by default, the stage's
    num_threads : the most CPU threads that it uses
    **inputs : the parameters and inputs of the stage's interface, with files as `Path`
    """
    stages = [getattr(interfaces, interface) for interface in interfaces.STAGE_MODULES]
    by_name = {known.function.__name__: known for known in stages}
    if stage not in by_name:
        raise ValueError(f"{stage!r} is not a stage. The stages are {', '.join(by_name)}.")
    chosen = by_name[stage]
    inspect.signature(chosen.function).bind(out_dir=None, **chosen.complete({}) | inputs)
    inputs = replace_leaves(inputs, Path, Path.absolute)
    return function_task(
        partial(_run, chosen, num_threads), name or stage, inputs, output_traits(chosen.function)
    )
