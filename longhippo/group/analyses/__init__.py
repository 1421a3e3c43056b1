"""One module for each statistic, which yields its tables, figures, part of the page and methods text."""

from collections.abc import Callable, Iterator

from longhippo.group.analyses import (
    baseline,
    cohort,
    maps,
    markers,
    mmrm,
    norms,
    people,
    power,
    predictors,
    rates,
    rescans,
    sensitivity,
    summary,
    trials,
)
from longhippo.group.parts import Part
from longhippo.group.study import Study

# In the order of the page and of the methods text.
ANALYSES: list[Callable[[Study], Iterator[Part]]] = [
    cohort.analyse,
    rates.analyse,
    mmrm.analyse,
    baseline.analyse,
    summary.analyse,
    predictors.analyse,
    sensitivity.analyse,
    trials.analyse,
    power.analyse,
    markers.analyse,
    norms.analyse,
    maps.analyse,
    rescans.analyse,
    people.analyse,
]
