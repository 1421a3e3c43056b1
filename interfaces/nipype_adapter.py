"""What makes a stage function a Nipype interface."""

from pathlib import Path
from typing import Any, ClassVar

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Directory,
    SimpleInterface,
    isdefined,
    traits,
)

from longhippo.interfaces.nested import replace_leaves
from longhippo.interfaces.stages import Stage
from longhippo.interfaces.store import run_stage


class StageInputs(BaseInterfaceInputSpec):
    """Every input but these two is an argument of the stage function."""

    stage: ClassVar[Stage]

    num_threads = traits.Range(low=1, desc="CPU threads")
    cache_dir = Directory(resolve=True, desc="keep results here, by content, and not in the node's folder")

    def arguments(self) -> dict[str, Any]:
        """Nipype holds files as strings. Every string is a file, except the choice from an Enum."""
        return {
            name: value if self.trait(name).is_trait_type(traits.Enum) else _as_paths(value)
            for name, value in self.trait_get().items()
            if isdefined(value) and name not in {"num_threads", "cache_dir"}
        }

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[tuple[str, str]], str]:
        """By content, whatever Nipype is configured to do, and with the model's files."""
        arguments = self.arguments()
        return [(name, repr(value)) for name, value in arguments.items()], self.stage.key(arguments)


def _as_paths(value: Any) -> Any:
    return replace_leaves(value, str, Path)


class StageInterface(SimpleInterface):
    """`error` is what the stage raised, of which Nipype itself keeps only the text."""

    input_spec: type[StageInputs]
    error: BaseException | None = None

    def run(self, *args: Any, **kwargs: Any) -> Any:
        self.error = None
        result = super().run(*args, **kwargs)
        if self.error is not None and not isinstance(self.error, Exception):
            # Within a node, Nipype takes Ctrl-C for a crash and goes on to the next.
            raise self.error
        return result

    def _run_interface(self, runtime: Any) -> Any:
        try:
            outputs = self._stage_outputs(self.inputs.arguments())
        except BaseException as error:
            self.error = error
            raise
        self._results = replace_leaves(outputs, Path, str)
        return runtime

    def _stage_outputs(self, arguments: dict[str, Any]) -> dict[str, Any]:
        cache_dir, threads = self.inputs.cache_dir, self.inputs.num_threads
        return run_stage(
            self.inputs.stage,
            arguments,
            cache_dir=Path(cache_dir) if isdefined(cache_dir) else None,
            threads=threads if isdefined(threads) else None,
        )
