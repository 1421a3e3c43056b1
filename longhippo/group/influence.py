"""Saying when one person decides a result."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from longhippo.core.arrays import Array
from longhippo.group.markup import p_clause
from longhippo.group.stats.mixed import Estimate
from longhippo.group.stats.rates import NoEstimateError

# In standard errors: a move that always counts, and one that counts if it carries p across 0.05.
_LARGE = 1.0
_NOTICEABLE = 0.25


def deciding_person(
    result: str,
    found: Estimate,
    influence: Callable[[], tuple[Array, pd.Index]],
    without: Callable[[str], Estimate | None],
) -> Iterator[str]:
    """Estimate a result again `without` the person who has most `influence` on it, and note a change."""
    with suppress(NoEstimateError):
        moves, people = influence()
        label = people[np.abs(moves).argmax()]
        if (rest := without(label)) is None:
            return
        moved = abs(rest.value - found.value) / min(rest.error, found.error)
        if moved > (_NOTICEABLE if (rest.p_value < 0.05) != (found.p_value < 0.05) else _LARGE):
            yield (
                f"Warning: one person decides {result}. It is {found.value:+.3g} "
                f"({p_clause(found.p_value)}) with {label}, and {rest.value:+.3g} "
                f"({p_clause(rest.p_value)}) without."
            )
