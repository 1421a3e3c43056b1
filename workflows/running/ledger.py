"""What the output folder remembers of a person between runs, in ``.longhippo/sub-X``."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from filelock import FileLock

from longhippo.io.digests import file_digest, has_digest, known_digests, recall_digests
from longhippo.io.files import read_json, write_json, write_text
from longhippo.results.derivatives.folder import remove_person

FORMAT_VERSION = 1
STATE = ".longhippo"


def unfinished_people(output: Path) -> list[str]:
    """List those whose last run is still going, was stopped or failed.

    Any results of theirs are out of date.
    """
    return sorted(path.parent.name for path in (output / STATE).glob("*/unfinished"))


class Ledger:
    """Hold `lock` while using it. The system frees the lock when its holder dies."""

    def __init__(self, output: Path, label: str) -> None:
        self._output = output
        self._label = label
        self._folder = output / STATE / label
        self.prepared = self._folder / "prepared"
        self._record = self._folder / "finished.json"
        self._unfinished = self._folder / "unfinished"
        self._withdrawn = self._folder / "withdrawn"

    @cached_property
    def lock(self) -> FileLock:
        """The person's lock. Until it is asked for, the ledger has written nothing."""
        self._folder.mkdir(parents=True, exist_ok=True)
        return FileLock(self._folder / "lock")

    def _read(self) -> dict[str, Any]:
        """Read the last record. One that is missing, damaged or of another format means a new run."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = read_json(self._record)
            if record["format_version"] == FORMAT_VERSION:
                return {name: record[name] for name in ("key", "files", "read")}
        return {"key": None, "files": {}, "read": {}}

    def recall(self) -> None:
        """Spare this process reading again the files that were not touched since the last run."""
        recall_digests(self._read()["read"])

    def is_current(self, key: str) -> bool:
        """Tell whether the results are those of `key`, and whole. Withdrawn results of `key` are put back."""
        record = self._read()
        if record["key"] != key:
            return False
        for name in record["files"]:
            if (self._withdrawn / name).exists():
                (self._output / name).parent.mkdir(parents=True, exist_ok=True)
                (self._withdrawn / name).replace(self._output / name)
        if not self._is_whole():
            return False
        self._settle()
        return True

    def holds(self, key: str) -> bool:
        """Tell whether the results in sight are those of `key`, whole and finished. Nothing is changed."""
        return self._read()["key"] == key and self._is_whole() and not self._unfinished.exists()

    def _is_whole(self) -> bool:
        return all(has_digest(self._output / name, digest) for name, digest in self._read()["files"].items())

    def begin(self) -> None:
        """Mark the person as unfinished, so that the group level leaves them out until `finish`."""
        write_text(self._unfinished, "")

    def finish(self, key: str, sources: list[Path], files: list[Path]) -> None:
        """Record which inputs made which files, with their digests, and mark the person as finished."""
        results = [path for path in files if path.name.startswith(self._label)]
        digests = {str(path.relative_to(self._output)): file_digest(path) for path in results}
        shutil.rmtree(self._withdrawn, ignore_errors=True)
        record = {"key": key, "files": digests, "read": known_digests([*sources, *results])}
        write_json(self._record, {"format_version": FORMAT_VERSION, **record})
        self._settle()

    @contextmanager
    def amending(self, path: Path) -> Iterator[None]:
        """Take the lock, and let one file of whole results be rewritten without that counting as damage."""
        name = str(path.relative_to(self._output))
        with self.lock:
            record = self._read()
            was_whole = has_digest(path, record["files"].get(name, ""))
            yield
            if was_whole:
                record["files"][name] = file_digest(path)
                write_json(self._record, {"format_version": FORMAT_VERSION, **record})

    def _settle(self) -> None:
        self._unfinished.unlink(missing_ok=True)
        shutil.rmtree(self._withdrawn, ignore_errors=True)

    def withdraw(self) -> None:
        """Take a failed person's old results out of sight. They return if their inputs do."""
        for name in self._read()["files"]:
            # Where files cannot be linked, the results have to be computed again.
            with suppress(OSError):
                (self._withdrawn / name).parent.mkdir(parents=True, exist_ok=True)
                (self._withdrawn / name).hardlink_to(self._output / name)
        remove_person(self._output, self._label)

    def retire(self) -> None:
        """Withdraw the results of a person who is not to be run again."""
        self.withdraw()
        self._unfinished.unlink(missing_ok=True)
