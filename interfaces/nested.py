"""Walking the nested lists and dicts that stages take and return."""

from collections.abc import Callable, Iterator
from typing import Any


def leaves(value: Any) -> Iterator[Any]:
    """Yield every value in nested lists, tuples and dicts, depth first."""
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    else:
        yield value


def replace_leaves(value: Any, kind: type, function: Callable[[Any], Any]) -> Any:
    """Copy `value` into plain lists and dicts, with `function` applied to each leaf of type `kind`."""
    if isinstance(value, dict):
        return {key: replace_leaves(item, kind, function) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [replace_leaves(item, kind, function) for item in value]
    return function(value) if isinstance(value, kind) else value
