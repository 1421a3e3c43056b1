"""Which of a person's scans to use: one series at every visit, so that a change is the brain's."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from longhippo.core.errors import InputError
from longhippo.io.study.filters import LONG_NAMES, comparable
from longhippo.io.study.layout import BidsFile
from longhippo.io.study.protocol import SERIES
from longhippo.io.study.suitability import is_enhanced, is_thick
from longhippo.io.text import listed

Series = tuple[tuple[str, str], ...]

_NOT_OF_A_SERIES = ("sub", "ses", "run", "part")


def series_of(file: BidsFile) -> Series:
    """Collect the entities that tell one series of magnitude images from another, however they are spelt."""
    pairs = [(key, value) for key, value in _entities(file).items() if key != "ce" or is_enhanced(file)]
    return tuple(sorted((key, comparable(key, value)) for key, value in pairs))


def _entities(file: BidsFile) -> dict[str, str]:
    return {key: value for key, value in file.entities.items() if key not in _NOT_OF_A_SERIES}


def _spelled(files: Iterable[BidsFile]) -> list[str]:
    """List the files' series, as their names spell them."""
    names = {series_of(f): "_".join(f"{key}-{value}" for key, value in _entities(f).items()) for f in files}
    return sorted(name or "(plain)" for name in names.values())


def series_fields(files: Sequence[BidsFile]) -> list[dict[str, str]]:
    """Name each visit's series as a field of its protocol, if the visits have different ones."""
    return [{SERIES: _spelled([file])[0]} if len(_spelled(files)) > 1 else {} for file in files]


def shared_series(visits: Iterable[Sequence[BidsFile]]) -> set[Series]:
    """Find the series that every visit has."""
    offered = [{series_of(file) for file in files} for files in visits]
    return set.intersection(*offered) if offered else set()


def choose_t1w(
    visits: dict[str, list[BidsFile]],
    everything: Sequence[BidsFile],
    warnings: list[str],
) -> dict[str, list[BidsFile]]:
    """Pick the runs of one series for each visit, or raise an InputError that lists the choices.

    `everything` holds the person's images before any filter: an advised filter must single out one of those.
    """
    offered = [file for files in visits.values() for file in files]
    # A change of series between sound scans does less harm than a poor series that all visits have.
    for is_poor in (is_enhanced, is_thick) if len(_spelled(offered)) > 1 else ():
        sound = {visit: _without(is_poor, files) for visit, files in visits.items()}
        visits = sound if all(sound.values()) else visits
    shared = shared_series(visits.values())
    if shared:
        best = _best([file for files in visits.values() for file in files if series_of(file) in shared])
        picked = {visit: [file for file in files if file in best] for visit, files in visits.items()}
    else:
        picked = {visit: _best(files) for visit, files in visits.items()}
    if any(len(_spelled(files)) > 1 for files in picked.values()):
        raise InputError(_choices(picked, bool(shared), everything))
    used = [file for files in picked.values() for file in files]
    if not shared:
        each = listed(f"{visit}: {_spelled(files)[0]}" for visit, files in picked.items())
        warnings.append(
            f"The visits share no T1w series ({each}), so a change may come from the protocol.\n"
            "Leave scans out with --exclude-scans, or read the change with care."
        )
    if unused := [file for file in offered if file not in used]:
        warnings.append(
            f"The T1w series {listed(_spelled(used))} is used, not {listed(f.path.name for f in unused)}.\n"
            f"To choose another, {filter_advice(unused[0], everything)}"
        )
    if enhanced := [files[0].path.name for files in picked.values() if is_enhanced(files[0])]:
        warnings.append(
            f"A contrast agent was given for {listed(enhanced)}: bright vessels may shift the segmentation.\n"
            "Check it by eye."
        )
    return picked


def _without(is_poor: Callable[[BidsFile], bool], files: list[BidsFile]) -> list[BidsFile]:
    poor = {series_of(file) for file in files if is_poor(file)}
    return [file for file in files if series_of(file) not in poor]


def _best(files: list[BidsFile]) -> list[BidsFile]:
    """Drop the series with a contrast agent, with thick slices, and of later echoes, while others remain."""
    for is_poor in (is_enhanced, is_thick) if len(_spelled(files)) > 1 else ():
        files = _without(is_poor, files) or files
    first = _first_echoes({series_of(file) for file in files})
    return [file for file in files if series_of(file) in first]


def _first_echoes(offered: set[Series]) -> set[Series]:
    """Of series that differ only in echo: their combination, which has no echo entity, or else the first."""
    first: dict[Series, Series] = {}
    for series in sorted(offered, key=lambda series: dict(series).get("echo", "").zfill(9)):
        first.setdefault(tuple(pair for pair in series if pair[0] != "echo"), series)
    return set(first.values())


def filter_advice(file: BidsFile, everything: Sequence[BidsFile]) -> str:
    """Advise the filter that selects the series of `file` from `everything`, and no other."""
    keys = sorted({key for other in everything if other.suffix == file.suffix for key in _entities(other)})
    query = {LONG_NAMES.get(key, key): file.entities.get(key) for key in keys}
    if len({other.suffix for other in everything}) > 1:
        query["suffix"] = "UNIT1" if file.suffix == "unit1" else "T1w"
    return f"pass --bids-filter-file a file that holds, for example, {json.dumps({'t1w': query})}"


def _choices(visits: dict[str, list[BidsFile]], shared: bool, everything: Sequence[BidsFile]) -> str:
    files = [file for found in visits.values() for file in found]
    visits_with = Counter(series for found in visits.values() for series in set(map(series_of, found)))
    example = min(files, key=lambda file: (-visits_with[series_of(file)], series_of(file)))
    if shared:
        cause = f"There are several T1w series to choose from: {listed(_spelled(files), 20)}"
    else:
        lists = (f"{visit} has {listed(_spelled(found), 20)}" for visit, found in visits.items())
        cause = f"No T1w series is shared by all visits: {'; '.join(lists)}"
    return f"{cause}.\nTo choose, {filter_advice(example, everything)}"
