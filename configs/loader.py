"""Load `Settings` from a preset or a TOML file, checking every key and value."""

from __future__ import annotations

import dataclasses
import math
import re
import tomllib
import types
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

from longhippo.configs.settings import Settings
from longhippo.core.errors import UsageError
from longhippo.io.text import decode, listed, read_bytes, suggestion

FORMAT_VERSION = 1
MAX_SETTINGS_BYTES = 2**20
PRESETS = Path(__file__).parent / "presets"

_KIND_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


def preset_names() -> list[str]:
    """List the names that --config takes in place of a file."""
    return sorted({"default", *(path.stem for path in PRESETS.glob("*.toml"))})


def load_settings(name_or_file: str | Path | None = None) -> Settings:
    """Load the defaults, as changed by a preset or a file. A UsageError lists every fault in it."""
    if name_or_file is None:
        return Settings()
    return _load(_locate(str(name_or_file), Path()), ())


def _locate(name: str, folder: Path) -> Path | None:
    """Find the file of a preset, or the user's file.

    A preset's name wins over a file of that name, which can be given as ``./name``.
    """
    if name.casefold() in preset_names():
        preset = PRESETS / f"{name.casefold()}.toml"
        return preset if preset.exists() else None
    if re.fullmatch(r"[\w-]{0,200}", name) and not (folder / name).is_file():
        raise UsageError(f"{name!r} is neither a preset nor a file.\n{suggestion(name, preset_names())}")
    return folder / name


def _load(path: Path | None, extended_by: tuple[Path, ...]) -> Settings:
    if path is None:
        return Settings()
    content = _read_toml(path)
    if path.resolve() in extended_by:
        raise UsageError(f"{path} extends itself.\nRemove the extends key that closes the circle.")
    _check_version(path, content.pop("format_version", FORMAT_VERSION))
    parent = content.pop("extends", "default")
    if not isinstance(parent, str) or "\0" in parent:
        raise UsageError(f"{path}: extends is {parent!r}.\nGive a preset's name or a file's path, in quotes.")
    base = _load(_locate(parent, path.parent), (*extended_by, path.resolve()))
    faults: list[str] = []
    settings = updated(base, content, faults)
    if faults:
        raise UsageError("\n".join(f"{path}: {fault}" for fault in faults))
    return settings


def _read_toml(path: Path) -> dict[str, Any]:
    text, guessed = decode(path, read_bytes(path, MAX_SETTINGS_BYTES, UsageError), UsageError)
    try:
        content = tomllib.loads(re.sub("(?m)^\u00a0+|\u00a0(?==)|(?<==)\u00a0", " ", text))
    except (ValueError, RecursionError) as error:
        raise UsageError(
            f"{path} is not valid TOML: {error}.\n"
            'Write key = value, with a decimal point, lower-case true or false, and "straight quotes".'
        ) from error
    if guessed and not repr(content).isascii():
        raise UsageError(f"{path} has accented values in an unknown encoding.\nSave it as UTF-8.")
    return content


def _check_version(path: Path, version: Any) -> None:
    if type(version) not in (int, float) or not version >= 1:
        raise UsageError(f"{path}: format_version is {version!r}.\nWrite format_version = {FORMAT_VERSION}.")
    if version > FORMAT_VERSION:
        raise UsageError(
            f"{path} has format version {version}, which is newer than ours.\nUpgrade longhippo."
        )


def updated(base: Any, table: Mapping[str, Any], faults: list[str], prefix: str = "") -> Any:
    """Copy the frozen dataclass `base` with the values of `table`. What is wrong goes to `faults`."""
    hints = typing.get_type_hints(type(base))
    names = [field.name for field in dataclasses.fields(base) if field.init]
    changes = {}
    for key, value in table.items():
        if key not in names:
            faults.append(f"{prefix}{key} is not a setting. {_nearest(key, names, prefix)}")
        elif dataclasses.is_dataclass(getattr(base, key)) and isinstance(value, dict):
            changes[key] = updated(getattr(base, key), value, faults, f"{prefix}{key}.")
        else:
            try:
                changes[key] = _converted(value, hints[key])
            except ValueError:
                faults.append(f"{prefix}{key} must be {_described(hints[key])}, not {_as_toml(value)}.")
    try:
        return dataclasses.replace(base, **changes)
    except ValueError as error:
        faults.append(f"{f'in [{prefix[:-1]}], ' if prefix else ''}{str(error).rstrip('.')}.")
        return base


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Put nested settings under dotted keys, such as ``dbm.registration.step``."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _all_keys(section: Any, prefix: str = "") -> Iterator[str]:
    for field in dataclasses.fields(section):
        yield prefix + field.name
        if dataclasses.is_dataclass(value := getattr(section, field.name)):
            yield from _all_keys(value, f"{prefix}{field.name}.")


def _nearest(key: str, names: list[str], prefix: str) -> str:
    if prefix and key in ("extends", "format_version"):
        return "Move it above the first [section]."
    if elsewhere := [name for name in _all_keys(Settings()) if name.rpartition(".")[2] == key]:
        return f"Did you mean {' or '.join(elsewhere)}?"
    return suggestion(key, names if prefix else [*names, "extends", "format_version"])


def _converted(value: Any, hint: Any) -> Any:
    """`value` as the type `hint`, or ValueError. TOML has no null, so an optional value takes "none"."""
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        for option in sorted(arguments, key=lambda option: option is not types.NoneType):
            try:
                return _converted(value, option)
            except ValueError:
                continue
    elif origin is Literal:
        for option in arguments:
            if type(option) is type(value) and str(option).casefold() == str(value).casefold():
                return option
    elif origin is tuple and isinstance(value, list | tuple):
        kinds = arguments[:1] * len(value) if arguments[-1] is Ellipsis else arguments
        return tuple(_converted(item, kind) for item, kind in zip(value, kinds, strict=True))
    elif hint is types.NoneType and value in (None, "none"):
        return None
    elif hint in (int, float) and type(value) in (int, float):
        if abs(value) < 2**63 and (hint is float or value == math.floor(value)):
            return hint(value)
    elif (hint in (bool, str) and type(value) is hint) or (hint is Path and type(value) is str):
        return hint(value)
    raise ValueError(value)


def _described(hint: Any) -> str:
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return " or ".join(map(_described, arguments))
    if origin is Literal:
        return f"one of {listed(map(_as_toml, arguments), 30)}"
    if origin is tuple and arguments[-1] is Ellipsis:
        return f"a [list] in which each is {_described(arguments[0])}"
    if origin is tuple:
        return f"a list of {len(arguments)}: [{', '.join(map(_described, arguments))}]"
    if dataclasses.is_dataclass(hint):
        return "a [section] of settings"
    return '"none"' if hint is types.NoneType else _KIND_NAMES[str if hint is Path else hint]


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "a section"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_toml, value))}]"
    return f'"{value}"' if isinstance(value, str) else str(value).lower()
