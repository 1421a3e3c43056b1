"""A column of a study's table as numbers or categories, without the codes that stand for a missing value.

Cells and values are indexed by person, who may stand more than once. Whatever is dropped is named.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from longhippo.io.tables.columns import column_name
from longhippo.io.tables.dates import YEARS_PER_UNIT, time_unit
from longhippo.io.tables.values import parse_numbers, plain
from longhippo.io.text import listed

OLDEST_YEARS = 120
# Columns of these names are categories, even where they hold numbers.
SITE = re.compile(r"((study|scan|scanning|imaging|mri?)_?)?(site|cent(er|re)|scanner)_?(id|name|code|model)?")
_GENOTYPE = re.compile(r"apoe_?(genotype)?")
_OUT_OF_30 = re.compile(r"(nacc)?(mmse|moca)_?(total|score|tot|bl|baseline)?")
_MEANS_MISSING = re.compile(
    r"n/?a|(\w+ )?(missing|unknown)( (data|value)s?)?|no (data|answer|response)|refused|declined"
    r"|do(n't| not) know"
    r"|not (available|applicable|assessed|collected|done|known|measured|recorded|reported|administered)\b.*"
    r"|(missing|unknown|refused)\W+(or|not)\b.*"
)
# ADNI's, NACC's, UK Biobank's, and the habits of SPSS's users.
_NEGATIVE_CODES = {*range(-9, 0), -77, -88, -99, -888, -999, -9999}
_POSITIVE_CODES = {9, 88, 99, 777, 888, *range(995, 1000), 7777, 8888, 9999, 99999}
# In SDs of the other values: from their median, and from the nearest of them.
_FAR = 4.0
_GAP = 2.0
_WILD = 5.0
_LEAST_VALUES = 8


@dataclass(frozen=True)
class Column:
    """What is known of a column: its `entry` in the data dictionary, and the codes of --missing-values."""

    name: str
    entry: Mapping[str, Any]
    missing_values: Sequence[str]
    notes: list[str]

    @property
    def levels(self) -> dict[str | float, str]:
        """What each code means, by the data dictionary."""
        given = self.entry.get("Levels")
        entries = given.items() if isinstance(given, dict) else ()
        texts = {
            code: text.get("Description", code) if isinstance(text, dict) else text for code, text in entries
        }
        return {_key(code): " ".join(str(text or code).split()) for code, text in texts.items()}

    def label_of(self, code: str) -> str:
        """Give the name under which a category appears."""
        key = _key(code)
        names = list(self.levels.values())
        name = code if isinstance(key, str) else self.levels.get(key, code)
        return name if names.count(name) == 1 else code

    def read(self, cells: pd.Series, categories: bool = False) -> pd.Series:
        """Read filled cells as floats or as text, with NaN where they are dropped. Raises ValueError."""
        keys = cells.map({cell: _key(cell) for cell in cells.unique()}).astype(object)
        declared = [code for code, text in self.levels.items() if _MEANS_MISSING.fullmatch(text.casefold())]
        kept = ~self._dropped(cells, keys.isin(declared), "as the data dictionary says")
        pairs = [code.rpartition("=") for code in self.missing_values]
        given = [_key(code) for name, _, code in pairs if column_name(name) in ("", self.name)]
        kept &= ~self._dropped(cells, kept & keys.isin(given), "by --missing-values")
        values = np.full(len(cells), np.nan, object)
        if not kept.any():
            return pd.Series(values, cells.index, float)
        found = self._typed(cells[kept], keys[kept], categories, len(self.levels) - len(declared))
        values[kept] = found
        return pd.Series(values, cells.index, float if found.dtype == float else object)

    def _typed(self, cells: pd.Series, keys: pd.Series, categories: bool, levels: int) -> pd.Series:
        numeric = np.array([not isinstance(key, str) for key in keys])
        described = keys.isin(list(self.levels)).to_numpy()
        if levels >= 2 and (numeric & described).mean() >= 0.8:
            unlisted = self._dropped(cells, ~described, "since the data dictionary has no such level")
            return (
                cells.map({cell: self.label_of(cell) for cell in cells.unique()})
                .astype(object)
                .mask(unlisted)
            )
        is_genotype = _GENOTYPE.fullmatch(self.name) and cells.str.fullmatch("[234]{2}").mean() >= 0.8
        if not (categories or is_genotype or SITE.fullmatch(self.name)):
            try:
                return self._numbers(cells)
            except ValueError:
                # Numbers with a few words among them are a slip.
                if cells.str.fullmatch(r"[-+]?[\d.,]+").mean() >= 0.5:
                    raise
        codes = keys.isin(list(_NEGATIVE_CODES | (set() if SITE.fullmatch(self.name) else _POSITIVE_CODES)))
        codes &= ~described & ~keys.isin([-1, 9] if numeric.all() else [])
        codes &= keys[~codes].nunique() >= 2
        return cells.astype(object).mask(self._dropped(cells, codes, "since it looks like a code for that"))

    def _numbers(self, cells: pd.Series) -> pd.Series:
        """Read a column of numbers. An age of 89+ counts as 89, and ages come out in years."""
        is_age = self.name == "age"
        unit = time_unit(str(self.entry.get("Units") or "years")) if is_age else None
        texts = cells.str.removesuffix("+") if is_age else cells
        numbers = np.array(parse_numbers(texts, 150 if unit == "years" else np.inf), float)
        low, high = (_key(str(self.entry.get(name, ""))) for name in ("Minimum", "Maximum"))
        possible = np.ones(len(cells), bool)
        trusted = np.zeros(len(cells), bool)
        if not isinstance(low, str):
            possible &= numbers >= low
            trusted |= numbers < np.median(numbers)
        if not isinstance(high, str):
            possible &= numbers <= high
            trusted |= numbers >= np.median(numbers)
        if _OUT_OF_30.fullmatch(self.name):
            possible &= (numbers >= 0) & (numbers <= 30)
        values = numbers * YEARS_PER_UNIT[unit or "years"]
        # Ages that are all too large are in months or days.
        if is_age and ((values > 5) & (values <= OLDEST_YEARS)).mean() > 0.25:
            possible &= (values > 0) & (values <= OLDEST_YEARS)
        kept = ~self._dropped(cells, ~possible, "since it is impossible")
        codes, doubtful = _codes(np.where(kept, numbers, np.nan))
        wild = wildly_apart(np.where(kept & ~codes, numbers, np.nan))
        # An age may have lost a digit.
        slipped = wild & is_age & (numbers < numbers.max(where=kept, initial=0) / 4)
        cure = "If it is real, give the column's Minimum and Maximum in the data dictionary"
        kept &= ~self._dropped(
            cells, (codes | slipped) & ~trusted, f"since it lies far from the rest. {cure}"
        )
        if (suspect := kept & (wild | doubtful) & ~trusted).any():
            self.notes.append(
                f"Warning: {self._named(cells, suspect)} lies apart from the rest, and is used as it "
                f"stands. If it means missing, pass --missing-values {self.name}={cells[suspect].iloc[0]}."
            )
        return pd.Series(values, cells.index).where(kept)

    def _dropped(self, cells: pd.Series, chosen: Any, why: str) -> np.ndarray:
        mask = np.array(chosen, bool)
        if mask.any():
            self.notes.append(f"The {self._named(cells, mask)} counts as missing, {why}.")
        return mask

    def _named(self, cells: pd.Series, chosen: np.ndarray) -> str:
        return f"{self.name} of {listed(cells[chosen].unique())} ({listed(cells.index[chosen].unique(), 10)})"


def wildly_apart(values: np.ndarray) -> np.ndarray:
    """Mark the values beyond a wide gap in a far tail, which a skewed measure alone seldom has."""
    known = np.sort(values[np.isfinite(values)])
    if len(known) < _LEAST_VALUES:
        return np.zeros(len(values), bool)
    low, centre, high = np.quantile(known, [0.1, 0.5, 0.9], method="nearest")
    sd = (high - low) / 2.56
    gaps = np.flatnonzero(np.diff(known) > _GAP * sd)
    above = min((known[gap + 1] for gap in gaps if known[gap + 1] > centre + _WILD * sd), default=np.inf)
    below = max((known[gap] for gap in gaps if known[gap] < centre - _WILD * sd), default=-np.inf)
    return ((values >= above) | (values <= below)) & (sd > 0)


def _codes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the usual codes that lie far outside the other values, and those that may be codes."""
    rest = values[np.isfinite(values) & ~np.isin(values, list(_NEGATIVE_CODES | _POSITIVE_CODES))]
    if (rest < 0).any():
        rest = np.append(rest, values[np.isin(values, [-1, -2, -3])])
    # Many zeros are a dose or a count.
    if (rest == 0).sum() < 0.2 * len(rest) and len(np.unique(rest)) > 3:
        rest = rest[rest != 0]
    if len(np.unique(rest)) < 2:
        return np.zeros(len(values), bool), np.zeros(len(values), bool)
    negative = np.isin(values, list(_NEGATIVE_CODES))
    gap = np.where(negative | (values == 0), rest.min() - values, values - rest.max())
    far = (gap > _GAP * rest.std()) & (np.abs(values - np.median(rest)) > _FAR * rest.std())
    only_negative = negative & (rest.min() >= 0) & (len(np.unique(values[negative])) <= 2)
    codes = (np.isin(values, [0, *_NEGATIVE_CODES, *_POSITIVE_CODES]) & far) | (only_negative & (gap > 1))
    return codes, only_negative & ~codes


def _key(cell: str) -> str | float:
    """Reduce a code to what all its spellings have in common: -4, -4.0 and −4 are one."""
    text = plain(cell).casefold()
    with suppress(ValueError):
        if np.isfinite(number := float(text.replace(",", "."))):
            return number
    return text
