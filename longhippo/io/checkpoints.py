"""Results of long work, kept on disk so that an interrupted run goes on where it stopped."""

from __future__ import annotations

import hashlib
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.io.files import atomic_path

Item = TypeVar("Item")
Arrays = dict[str, Array]


def key_of(*values: Any) -> str:
    """Hash the values: arrays by their bytes, and all else by its repr."""
    digest = hashlib.sha256()
    for value in values:
        digest.update(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode())
    return digest.hexdigest()[:20]


@dataclass(frozen=True)
class Checkpoints:
    """A folder of finished items. After each, `progress` is told the task's name and number of items."""

    folder: Path
    progress: Callable[[str, int], None]

    def once(self, task: str, function: Callable[[], Arrays], key: str, count: int) -> Arrays:
        """Compute one of a task's `count` items, unless its key is on disk."""
        path = self.folder / f"{key_of(task, key)}.npz"
        result = None
        with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), np.load(path) as stored:
            result = dict(stored)
        if result is None:
            result = function()
            with atomic_path(path) as temporary:
                np.savez(temporary, allow_pickle=False, **result)
        self.progress(task, count)
        return result

    def map(
        self, task: str, function: Callable[[Item], Arrays], items: Sequence[Item], keys: Sequence[str]
    ) -> list[Arrays]:
        """Work like `parallel_map`, but compute no item again whose key is on disk."""

        def at(index: int) -> Arrays:
            return self.once(task, partial(function, items[index]), keys[index], len(items))

        return parallel_map(at, range(len(items)))
