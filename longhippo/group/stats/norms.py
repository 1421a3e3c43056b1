"""Fitting a curve of the norms, and scoring its own people without themselves."""

import math
from collections.abc import Sequence

import numpy as np

from longhippo.core.arrays import Array
from longhippo.group.stats.lines import independent_columns
from longhippo.results.norms import AGE, AGE_SQUARED, CONSTANT, HEAD, SEX, Curve, Traits, design_of, z_of

LEAST_PEOPLE = 30
# Over more years than this, volume and rate follow no straight line.
_STRAIGHT_YEARS = 30
# Of the reference's shortest follow-up. Noise and true spread may be known only as their sum.
_LEAST_FRACTION_OF_SPREAD = 0.5


def fit_curve(
    key: Sequence[str], values: Array, traits: Traits, components: tuple[float, float] = (1.0, 0.0)
) -> tuple[Curve, Array] | None:
    """Fit the reference's people, and give each one's z by the fit of all others. None if they are too few.

    `components` are the variances of true rates and of one visit, of which only the ratio is used.
    """
    hemi, structure, method, measure = key
    is_volume = measure == "volume"
    with np.errstate(all="ignore"):
        scaled = np.log(values) if is_volume else values
    terms = [
        AGE,
        *(
            term
            for term, name in ((SEX, "sex"), (HEAD, "head_mm3"))
            if is_volume and np.isfinite(traits[name]).any()
        ),
    ]
    usable = np.isfinite(scaled) & np.isfinite(design_of(terms, traits)).all(axis=1)
    if usable.sum() < LEAST_PEOPLE:
        return None
    people = {name: column[usable] for name, column in traits.items()}
    terms += [AGE_SQUARED] if np.ptp(people["age"]) > _STRAIGHT_YEARS else []
    terms = [CONSTANT, *np.array(terms)[independent_columns(design_of(terms, people))].tolist()]
    between, within = components
    sds = np.sqrt(between + (within / people["spread"] if within else np.zeros(usable.sum())))
    design = design_of(terms, people) / sds[:, None]
    unscaled = np.linalg.inv(design.T @ design)
    coefficients = unscaled @ design.T @ (scaled[usable] / sds)
    residuals = scaled[usable] / sds - design @ coefficients
    df = len(design) - len(terms)
    scale = residuals @ residuals / df
    if not scale > 1e-16:
        return None
    z = np.full(len(values), np.nan)
    with np.errstate(all="ignore"):
        standardised = residuals / np.sqrt(1 - np.sum(design @ unscaled * design, axis=1))
        z[usable] = z_of(standardised / np.sqrt((df * scale - standardised**2) / (df - 1)), df - 1)
    ages = math.floor(people["age"].min()), math.ceil(people["age"].max())
    least_spread = 0.0 if is_volume else float(f"{_LEAST_FRACTION_OF_SPREAD * people['spread'].min():.1g}")
    fitted = terms, coefficients.tolist(), (scale * unscaled).tolist(), scale * between, scale * within
    return Curve(
        hemi, structure, method, "volume" if is_volume else "rate", len(design), ages, *fitted, least_spread
    ), z
