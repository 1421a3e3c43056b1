"""--bids-filter-file, in the form that fMRIPrep reads: ``{"t1w": {"acquisition": "mprage"}}``."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from longhippo.errors import UsageError
from longhippo.io.study.layout import BidsFile
from longhippo.io.text import read_json_object, suggestion

LONG_NAMES = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "ce": "ceagent",
    "rec": "reconstruction",
}

_ENTITIES = (*LONG_NAMES, "task", "run", "echo", "flip", "inv", "mt", "part", "chunk", "desc", "space")
_KEYS = {name: name for name in (*_ENTITIES, "suffix", "extension", "datatype")} | {
    long: short for short, long in LONG_NAMES.items()
}
_INDICES = ("run", "echo", "flip", "inv", "chunk")
_OTHER_QUERIES = ("bold", "sbref", "fmap", "flair", "roi", "dwi", "pet", "asl")
_ANY, _OPTIONAL = "*", "**"
_PYBIDS_QUERIES = {"Query.NONE": None, "Query.ANY": _ANY, "Query.REQUIRED": _ANY, "Query.OPTIONAL": _OPTIONAL}


@dataclass(frozen=True)
class Query:
    """For each entity, the values that pass: None for its absence, ``*`` for any."""

    wanted: dict[str, set[str | None]] = field(default_factory=dict)

    def accepts(self, file: BidsFile, session: str | None) -> bool:
        found = {"ses": session, "suffix": file.suffix, "extension": file.extension, "datatype": "anat"}
        found = {**found, **file.entities}
        return all(self.allows(key, found.get(key)) for key in self.wanted)

    def allows(self, key: str, value: str | None) -> bool:
        values = self.wanted.get(key, {_OPTIONAL})
        if value is None:
            return not values.isdisjoint({None, _OPTIONAL})
        return not values.isdisjoint({_comparable(key, value), _ANY, _OPTIONAL})


@dataclass(frozen=True)
class Filters:
    """`t2w` is None if no T2w is to be used."""

    t1w: Query = field(default_factory=Query)
    t2w: Query | None = field(default_factory=Query)


def read_filters(path: Path) -> Filters:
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
            queries[name] = Query(dict(_condition(path, key, value) for key, value in content.items()))
        elif name in _KEYS:
            raise UsageError(f'{path}: {name} stands at the top.\nWrite {{"t1w": {{"{name}": ...}}}}.')
        elif name not in _OTHER_QUERIES:
            raise UsageError(f"{path}: {name!r} is not a kind of scan.\n{suggestion(name, ['t1w', 't2w'])}")
    return Filters(**queries)


def _condition(path: Path, name: str, content: Any) -> tuple[str, set[str | None]]:
    if (key := _KEYS.get(name.strip().lower())) is None:
        raise UsageError(
            f"{path}: {name!r} is not a BIDS entity of a structural scan.\n{suggestion(name, _KEYS)}"
        )
    values: set[str | None] = set()
    for value in content if isinstance(content, list) else [content]:
        if value is not None and type(value) not in (str, int):
            raise UsageError(f'{path}: {name} is {value!r}.\nGive a label, a list of labels, "*" or null.')
        text = str(value).strip()
        query = text.strip("<>").partition(":")[0]
        values.add(None if value is None else _PYBIDS_QUERIES.get(query, _comparable(key, text)))
    return key, values


def _comparable(key: str, value: str) -> str:
    value = value.casefold().removeprefix(f"{key}-").lstrip(".")
    return value.lstrip("0") if key in _INDICES else value
