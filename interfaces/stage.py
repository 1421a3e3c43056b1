"""What makes a function on files a Nipype interface."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, get_type_hints

from nipype.interfaces.base import BaseInterfaceInputSpec, SimpleInterface, TraitedSpec, isdefined, traits

from longhippo.core.backends.cpu import use_threads
from longhippo.core.errors import FAILURE, Failure
from longhippo.interfaces import specs
from longhippo.interfaces.keys import code_digest, content_key, person_code_digest
from longhippo.interfaces.nested import leaves, replace_leaves
from longhippo.interfaces.store import stored, write_record
from longhippo.io.files import write_json

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Needs:
    """What a stage needs of a machine. `python -m benchmarks.speed.costs` checks these against a run.

    Memory is the peak of a process of its own, libraries included, and grows with the largest scan.
    `threads` is the most that it gains by. With fewer than `fewest_visits`, it has nothing to do.
    """

    seconds_per_visit: float
    base_gb: float
    gb_per_visit: float = 0.0
    gb_per_megavoxel: float = 0.0
    threads: int = 1
    fewest_visits: int = 1


class StageInputs(BaseInterfaceInputSpec):
    """The inputs that every stage has, besides the arguments of its function."""

    stage: ClassVar[type[Stage]]

    num_threads = traits.Range(low=1, desc="CPU threads")
    use_gpu = traits.Bool(desc="makes MultiProc reserve a GPU; `backend` decides where the kernels run")
    cache_dir = specs.AbsolutePath(desc="keep results here, by content, and not in the node's folder")

    def arguments(self) -> dict[str, Any]:
        """Return the function's arguments."""
        given = {name: value for name, value in self.trait_get().items() if isdefined(value)}
        return self.stage.complete(given)

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[tuple[str, str]], str]:
        """Hash by content, whatever Nipype's setting, and by place, as a stage may hand on its input."""
        arguments = self.arguments()
        places = [str(leaf) for leaf in leaves(arguments) if isinstance(leaf, Path)]
        described = [(name, ascii(value)) for name, value in arguments.items()]
        return described, content_key(self.stage.key(arguments), places=places)


class Interruptible(SimpleInterface):
    """Within a node, Nipype takes Ctrl-C for a crash and goes on to the next. This interface stops.

    Of an error Nipype keeps only the text, so this one also writes it to the node's folder.
    """

    def compute(self) -> dict[str, Any]:
        """Do the work, and return the outputs by name."""
        raise NotImplementedError

    def run(self, *args: Any, **kwargs: Any) -> Any:
        """Run the interface, and raise again an interruption that Nipype swallowed."""
        self.interruption: BaseException | None = None
        result = super().run(*args, **kwargs)
        if self.interruption:
            raise self.interruption
        return result

    def _run_interface(self, runtime: Any) -> Any:
        try:
            self._results = replace_leaves(self.compute(), Path, str)
        except Exception as error:
            with suppress(OSError):
                write_json(Path(FAILURE).absolute(), asdict(Failure.of(error)))
            raise
        except BaseException as error:
            self.interruption = error
            raise
        return runtime


class Stage(Interruptible):
    """The interface of a function that takes keywords and `out_dir`, and returns a TypedDict.

    A subclass is declared as ``class Align(Stage, function=align)``. Its inputs and outputs are those of
    the function. One that `publishes` deals with a folder outside its own, `output`, and is never cached.
    """

    function: ClassVar[Callable[..., Any]]
    needs: ClassVar[Needs]
    publishes: ClassVar[bool]

    def __init_subclass__(cls, function: Any = None, publishes: bool = False) -> None:
        if function is None:
            return
        cls.function = staticmethod(function)
        cls.publishes = cls._always_run = publishes
        inputs = {**specs.input_traits(function), "stage": cls}
        if publishes:
            inputs["output"] = specs.AbsolutePath()
        for name, base, fields in (
            ("input_spec", StageInputs, inputs),
            ("output_spec", TraitedSpec, specs.output_traits(function)),
        ):
            found_at = {"__module__": cls.__module__, "__qualname__": f"{cls.__qualname__}.{name}"}
            setattr(cls, name, type(name, (base,), fields | found_at))

    def __init__(self, **inputs: Any) -> None:
        defaults = specs.default_arguments(type(self).function)
        defaults.pop("output", None)
        super().__init__(**defaults | inputs)

    @classmethod
    def needs_with(cls, settings: Any, visits: int) -> Needs:
        """Return `needs`, which a stage may raise for some settings."""
        return cls.needs

    @classmethod
    def complete(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Pick the function's arguments from `given`, with defaults, and with files as `Path`."""
        arguments = specs.default_arguments(cls.function)
        for name, kind in get_type_hints(cls.function).items():
            if name in given:
                arguments[name] = replace_leaves(given[name], str, Path if specs.holds_files(kind) else str)
        return arguments

    @classmethod
    def key(cls, arguments: dict[str, Any]) -> str:
        """Name the results of these arguments. Equal keys give equal results, wherever they are written."""
        module = Path(cls.function.__code__.co_filename)
        # A stage that was typed into a prompt has no file.
        code = code_digest(module) if module.is_file() else person_code_digest()
        return f"{cls.function.__name__}-{content_key(code, **arguments | {'output': None})}"

    @classmethod
    def call(
        cls, arguments: dict[str, Any], out_dir: Path, cache_dir: Path | None = None, threads: int = 1
    ) -> dict[str, Any]:
        """Run the function, unless `cache_dir` holds its results. One thread leaves the caller's budget."""
        started = time.monotonic()
        cpu_before = time.process_time()
        with use_threads(threads if threads > 1 else None):
            if cache_dir and not cls.publishes:
                outputs = cls.call_with_cache(arguments, cache_dir / cls.key(arguments), out_dir)
            else:
                outputs = dict(cls.function(**arguments, out_dir=out_dir))
        seconds = time.monotonic() - started
        cpu_seconds = time.process_time() - cpu_before
        logger.info("%s took %.1f s and %.2f CPU seconds in %s", cls.__name__, seconds, cpu_seconds, out_dir)
        if not cls.publishes:
            write_record(out_dir, outputs)
        return outputs

    @classmethod
    def call_with_cache(cls, arguments: dict[str, Any], folder: Path, out_dir: Path) -> dict[str, Any]:
        """Keep the results in `folder`. A stage may keep less there, and write the rest to `out_dir`."""
        return stored(folder, partial(cls.function, **arguments))

    def compute(self) -> dict[str, Any]:
        """Call the function on the node's inputs, in the node's folder."""
        cache_dir = Path(self.inputs.cache_dir) if self.inputs.cache_dir else None
        return self.call(self.inputs.arguments(), Path.cwd(), cache_dir, self.inputs.num_threads or 1)


class Listing(Stage):
    """A stage that only checks and rearranges values. It makes no file, so there is nothing to keep."""

    needs = Needs(0, 0.2)

    @classmethod
    def call(cls, arguments: dict[str, Any], *_: Any, **__: Any) -> dict[str, Any]:
        """Run the function directly."""
        return cls.function(**arguments)
