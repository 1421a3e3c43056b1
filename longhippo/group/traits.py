"""People as the norms take them: their traits, first volumes and rates."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from longhippo.core.structures import ICV
from longhippo.group.gather import Gathered
from longhippo.results.norms import HeadSource, Traits

_SEXES = dict.fromkeys(("f", "w", "woman", "female"), "female") | dict.fromkeys(("m", "man", "male"), "male")


def sex_names(described: Mapping[str, pd.Series]) -> pd.Series:
    """Spell the sexes alike in every study. Codes that have no Levels stay codes."""
    texts = described.get("sex", pd.Series()).map(
        lambda value: value if isinstance(value, str) else f"{value:g}"
    )
    return texts.map(lambda text: _SEXES.get(text.casefold(), text.casefold()))


def traits_of(
    gathered: Gathered,
    described: Mapping[str, pd.Series],
    sexes: Sequence[str],
    people: pd.Index,
    head: HeadSource,
) -> Traits:
    """Collect the traits of `people`. `described` holds the columns age and sex, where the study has them."""
    years = gathered.visits.groupby("participant_id")["years"]
    columns = {
        "age": described.get("age", pd.Series()),
        "sex": sex_names(described).map({sex: number for number, sex in enumerate(sexes)}),
        "head_mm3": gathered.head_sizes_mm3[head],
        "spread": years.var(ddof=0) * years.count(),
    }
    return {name: values.reindex(people).to_numpy(float) for name, values in columns.items()}


def measures_of(gathered: Gathered, people: pd.Index) -> dict[tuple[str, ...], np.ndarray]:
    """Collect each person's first volume and rate, by side, structure, method and measure."""
    first = gathered.visits["is_first"].to_numpy()
    places = pd.Index(gathered.visits["participant_id"][first]).get_indexer(people)
    found = {
        (*key, "volume"): np.append(volumes[first], np.nan)[places]
        for key, volumes in gathered.volumes.items()
        if key[1] != ICV
    }
    for key, rates in gathered.changes.items():
        found[*key, "rate"] = rates["rate_pct_per_year"].reindex(people).to_numpy()
    return found
