"""Nipype's traits, from the annotations of a function."""

import inspect
from collections.abc import Callable
from pathlib import Path
from types import NoneType
from typing import Any, Literal, get_args, get_origin, get_type_hints

import numpy as np
from nipype.interfaces.base import traits
from nipype.interfaces.base.traits_extension import BasePath

from longhippo.interfaces.nested import replace_leaves


class AbsolutePath(BasePath):
    """A file or folder. Nipype's own `resolve` would follow links, and lose a DataLad file's name."""

    def validate(self, spec: Any, name: str, value: Any) -> Any:
        """Make the path absolute before Nipype checks it, as a node runs in a folder of its own."""
        return super().validate(
            spec, name, Path(value).absolute() if isinstance(value, str | Path) else value
        )


class _List(traits.List):
    def validate(self, spec: Any, name: str, value: Any) -> Any:
        return super().validate(spec, name, list(value) if isinstance(value, tuple | np.ndarray) else value)


class _OneOf(traits.TraitType):
    """Unlike `traits.Union`, this keeps the message of the alternative that was meant."""

    def __init__(self, kinds: tuple[Any, ...], **metadata: Any) -> None:
        self.optional = NoneType in kinds
        self.options = [trait_of(kind) for kind in kinds if kind is not NoneType]
        super().__init__(None, **metadata)

    def info(self) -> str:
        return " or ".join([option.info() for option in self.options] + ["None"] * self.optional)

    def validate(self, spec: Any, name: str, value: Any) -> Any:
        if value is None and self.optional:
            return None
        is_list = isinstance(value, list | tuple | np.ndarray)
        meant = max(self.options, key=lambda option: isinstance(option, _List) == is_list)
        checked = meant.as_ctrait().validate(spec, name, value)
        # A plain copy: a list of traits belongs to the trait that made it.
        return replace_leaves(checked, str, str)


def trait_of(kind: Any, **metadata: Any) -> Any:
    """Make the trait for an annotation."""
    origin = get_origin(kind)
    if origin is Literal:
        return traits.Enum(*get_args(kind), **metadata)
    if origin is list:
        return _List(trait_of(get_args(kind)[0]), **metadata)
    if origin is dict:
        return traits.Dict(**metadata)
    if origin is not None:
        return _OneOf(get_args(kind), **metadata)
    if kind is Path:
        return AbsolutePath(exists=True, **metadata)
    plain = {bool: traits.Bool, float: traits.CFloat, int: traits.CInt, str: traits.CStr}
    return plain[kind](**metadata) if kind in plain else traits.BaseInstance(kind, **metadata)


def input_traits(function: Callable[..., Any]) -> dict[str, Any]:
    """Make one trait for each argument but `out_dir`. Those without a default are mandatory."""
    hints = get_type_hints(function)
    defaults = default_arguments(function)
    names = [name for name in inspect.signature(function).parameters if name != "out_dir"]
    return {name: trait_of(hints[name], mandatory=name not in defaults or None) for name in names}


def output_traits(function: Callable[..., Any]) -> dict[str, Any]:
    """Make one trait for each key of the TypedDict that the function returns."""
    return {name: trait_of(kind) for name, kind in get_type_hints(get_type_hints(function)["return"]).items()}


def default_arguments(function: Callable[..., Any]) -> dict[str, Any]:
    """Collect the function's own defaults, default settings, and None wherever that is allowed."""
    hints = get_type_hints(function)
    defaults = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.default is not parameter.empty:
            defaults[name] = parameter.default
        elif name == "settings":
            defaults[name] = hints[name]()
        elif NoneType in get_args(hints[name]):
            defaults[name] = None
    defaults.pop("out_dir", None)
    return defaults


def holds_files(kind: Any) -> bool:
    """Tell whether the strings in a value of this type are paths. Nipype keeps paths as strings."""
    return kind in (Path, Any) or any(holds_files(inner) for inner in get_args(kind))
