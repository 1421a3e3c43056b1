"""--bids-filter-file, with the queries that pybids takes: ``{"t1w": {"acquisition": "mprage"}}``."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from longhippo.core.errors import UsageError
from longhippo.io.study.layout import BidsFile
from longhippo.io.text import read_json_object, suggestion

LONG_NAMES = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "ce": "ceagent",
    "rec": "reconstruction",
    "dir": "direction",
    "mod": "modality",
    "trc": "tracer",
    "seg": "segmentation",
}

_ENTITIES = (
    *LONG_NAMES,
    *("task", "run", "echo", "flip", "inv", "mt", "part", "chunk", "desc", "space", "res", "den", "label"),
    *("proc", "recording", "sample", "hemi", "atlas", "roi", "from", "to", "mode", "model", "subset"),
)
_KEYS = {name: name for name in (*_ENTITIES, "suffix", "extension", "datatype")}
_KEYS |= {long: short for short, long in LONG_NAMES.items()}
_KEYS |= {"resolution": "res", "density": "den", "description": "desc", "inversion": "inv"}
_INDICES = ("run", "echo", "flip", "inv", "chunk")
_OTHER_QUERIES = ("bold", "sbref", "fmap", "flair", "roi", "dwi", "pet", "asl", "m0scan", "mask")
# Arguments of pybids' BIDSLayout.get that select nothing in one raw data set.
_OPTIONS = ("regex_search", "scope", "return_type", "invalid_filters")
_ANY = "*"
_OPTIONAL = "**"
_PYBIDS_QUERIES = {"Query.NONE": None, "Query.ANY": _ANY, "Query.REQUIRED": _ANY, "Query.OPTIONAL": _OPTIONAL}


@dataclass(frozen=True)
class Query:
    """For each entity or sidecar field, the values that pass: None for its absence, ``*`` for any.

    With `regex`, the values are patterns to search for.
    """

    wanted: dict[str, list[str | None]] = field(default_factory=dict)
    regex: bool = False

    @property
    def fields(self) -> list[str]:
        """The keys that are no standard entities: fields of a sidecar, or a study's own entities."""
        return [key for key in self.wanted if key not in _KEYS]

    def accepts(self, file: BidsFile, session: str | None, metadata: Mapping[str, Any]) -> bool:
        """Tell whether a file's name and sidecar meet every condition of the query."""
        found = {"ses": session, "suffix": file.suffix, "extension": file.extension, "datatype": "anat"}
        found |= file.entities
        return all(self.allows(key, found.get(key.lower(), metadata.get(key))) for key in self.wanted)

    def allows(self, key: str, value: Any) -> bool:
        """Tell whether the condition on `key`, if there is one, admits `value`. None means absent."""
        values = self.wanted.get(key, [_OPTIONAL])
        if _OPTIONAL in values:
            return True
        if value is None:
            return None in values
        return _ANY in values or self.names(key, value)

    def labels(self, key: str) -> list[str]:
        """List the values that the query spells out for `key`."""
        return [value for value in self.wanted.get(key, []) if value and value not in (_ANY, _OPTIONAL)]

    def names(self, key: str, value: Any) -> bool:
        """Tell whether the query asks for this very value."""
        return value is not None and any(self._matches(key, label, value) for label in self.labels(key))

    def unmatched(self, key: str, present: Iterable[str]) -> list[str]:
        """List the labels that the query asks for, and that none of `present` has."""
        values = list(present)
        return [label for label in self.labels(key) if not any(self._matches(key, label, v) for v in values)]

    def _matches(self, key: str, label: str, value: Any) -> bool:
        if isinstance(value, list):
            return any(self._matches(key, label, item) for item in value)
        if self.regex:
            return re.search(label, _text(value).removeprefix(f"{key}-"), re.IGNORECASE) is not None
        return comparable(key, label) == comparable(key, _text(value))


@dataclass(frozen=True)
class Filters:
    """The queries for the T1w and the T2w. `t2w` is None if no T2w is to be used."""

    t1w: Query = field(default_factory=Query)
    t2w: Query | None = field(default_factory=Query)


def comparable(key: str, value: str) -> str:
    """Spell an entity's value without its prefix, its case, or the leading zeros of an index."""
    value = value.casefold().removeprefix(f"{key}-").lstrip(".")
    return value.lstrip("0") or "0" if key in _INDICES else value


def read_filters(path: Path, keys_in_use: Iterator[str]) -> Filters:
    """Read a filter file, and refuse the kinds of scan and the keys that look like typing errors.

    `keys_in_use` yields the data set's entities and sidecar fields. It is read only for an unusual key.
    """
    queries: dict[str, Any] = {}
    for name, content in read_json_object(path, UsageError).items():
        name = name.strip().lower()
        if name == "t2w" and content is False:
            queries[name] = None
        elif name in ("t1w", "t2w"):
            if not isinstance(content, dict):
                raise UsageError(
                    f'{path}: {name} is not an object.\nWrite {{"{name}": {{"acquisition": "X"}}}}.'
                )
            queries[name] = _query(path, content)
        elif name in _OTHER_QUERIES:
            continue
        elif name in _KEYS:
            raise UsageError(f'{path}: {name} stands at the top.\nWrite {{"t1w": {{"{name}": ...}}}}.')
        else:
            raise UsageError(f"{path}: {name!r} is not a kind of scan.\n{suggestion(name, ['t1w', 't2w'])}")
    _require_in_use(path, [query for query in queries.values() if query], keys_in_use)
    return Filters(**queries)


def _require_in_use(path: Path, queries: list[Query], keys_in_use: Iterator[str]) -> None:
    """Refuse a key that no scan has, as it is a typing error."""
    seen: set[str] = set()
    for query in queries:
        for key in query.fields:
            while seen.isdisjoint({key, key.lower()}):
                if (found := next(keys_in_use, None)) is None:
                    raise UsageError(
                        f"{path}: {key!r} is neither a BIDS entity nor in any scan's name or sidecar.\n"
                        f"{suggestion(key, [*_KEYS, *sorted(seen)])}"
                    )
                seen.add(found)


def _query(path: Path, content: dict[str, Any]) -> Query:
    wanted = {}
    for name, given in content.items():
        values = given if isinstance(given, list) else [given]
        if values and name not in _OPTIONS:  # To pybids an empty list is no condition.
            key = _KEYS.get(name.strip().lower(), name.strip())
            wanted[key] = [_value(path, name, value) for value in values]
    query = Query(wanted, regex=content.get("regex_search") is True)
    for pattern in [label for key in wanted for label in query.labels(key)] if query.regex else []:
        try:
            re.compile(pattern)
        except re.error as error:
            raise UsageError(
                f"{path}: {pattern!r} is not a regular expression: {error}.\nFix it, or drop regex_search."
            ) from error
    return query


def _value(path: Path, name: str, value: Any) -> str | None:
    if value is None:
        return None
    is_entity = name.strip().lower() in _KEYS
    if isinstance(value, list | dict) or (is_entity and isinstance(value, bool)):
        raise UsageError(f'{path}: {name} is {value!r}.\nGive a label, a list of labels, "*" or null.')
    text = _text(value)
    return _PYBIDS_QUERIES.get(text.strip("<>").partition(":")[0], text)


def _text(value: Any) -> str:
    """JSON's 3 and 3.0 are one number."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
