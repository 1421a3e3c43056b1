"""A reference group's volume by age, sex and head size, and its rate by age, with no person's data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from scipy import special

from longhippo.core.arrays import Array
from longhippo.core.errors import UsageError
from longhippo.io.text import read_json_object

FORMAT_VERSION = 1
Measure = Literal["volume", "rate"]
HeadSource = Literal["skull", "template"]
# By name, each person's age at the first visit, sex (0 or 1, of `Norms.sexes`), head_mm3, and the
# spread of their visits: Σ(t − t̄)², in squared years. NaN is unknown.
Traits = Mapping[str, Array]

_TERMS = {
    "constant": lambda traits: np.ones(len(traits["age"])),
    "(age - 70) / 10": lambda traits: (traits["age"] - 70) / 10,
    "((age - 70) / 10)^2": lambda traits: ((traits["age"] - 70) / 10) ** 2,
    "second sex": lambda traits: traits["sex"],
    "ln(head_mm3 / 1500000)": lambda traits: np.log(traits["head_mm3"] / 1.5e6),
}
CONSTANT, AGE, AGE_SQUARED, SEX, HEAD = _TERMS


def design_of(terms: Sequence[str], traits: Traits) -> Array:
    """Build the matrix of (person, term)."""
    return np.column_stack([_TERMS[term](traits) for term in terms])


def z_of(t: Array, df: int) -> Array:
    """Give the z that has the same centile as Student's `t`."""
    return -np.sign(t) * special.ndtri(np.maximum(special.stdtr(df, -np.abs(t)), 1e-300))


@dataclass(frozen=True)
class Curve:
    """A regression of the logarithm of a volume in mm³, or of a rate in % a year.

    A person's variance about it is `between` + `within` / spread, and `covariance` is the coefficients'.
    It holds for the `ages`, and a rate for visits of at least `least_spread`.
    """

    hemi: str
    structure: str
    method: str
    measure: Measure
    n_people: int
    ages: Sequence[int]
    terms: Sequence[str]
    coefficients: Sequence[float]
    covariance: Sequence[Sequence[float]]
    between: float
    within: float = 0.0
    least_spread: float = 0.0

    @property
    def key(self) -> tuple[str, ...]:
        """The side, structure, method and measure."""
        return self.hemi, self.structure, self.method, self.measure

    def obstacles(self, traits: Traits) -> Array:
        """Say why each person cannot be placed on this curve, or give empty text."""
        youngest, oldest = self.ages
        causes = {
            "the age is not known": np.isnan(traits["age"]),
            f"the age is outside the reference's {youngest} to {oldest} years": (traits["age"] < youngest)
            | (traits["age"] > oldest),
            "the sex is not known, or is not in the reference": np.isnan(traits["sex"]) & (SEX in self.terms),
            "the head size is not known": np.isnan(traits["head_mm3"]) & (HEAD in self.terms),
            "the follow-up is much shorter than the reference's": traits["spread"] < self.least_spread,
        }
        return np.select(list(causes.values()), list(causes), "")

    def z(self, values: Array, traits: Traits) -> Array:
        """Score people who are not in the reference. Those with an obstacle get NaN."""
        mean, sd = self._predicted(traits)
        with np.errstate(all="ignore"):
            scaled = np.log(values) if self.measure == "volume" else values
        return np.where(self.obstacles(traits) == "", z_of((scaled - mean) / sd, self._df), np.nan)

    def centile(self, percent: float, traits: Traits) -> Array:
        """Give the volume or rate under which `percent` of people with these traits lie."""
        mean, sd = self._predicted(traits)
        scaled = mean + special.stdtrit(self._df, percent / 100) * sd
        return np.exp(scaled) if self.measure == "volume" else scaled

    @property
    def _df(self) -> int:
        return self.n_people - len(self.terms)

    def _predicted(self, traits: Traits) -> tuple[Array, Array]:
        """Compute the mean and SD of a new person, which includes the curve's own uncertainty."""
        design = design_of(self.terms, traits)
        with np.errstate(all="ignore"):
            noise = self.within / traits["spread"] if self.within else 0
        uncertainty = np.sum(design @ np.array(self.covariance) * design, axis=1)
        return design @ np.array(self.coefficients), np.sqrt(self.between + noise + uncertainty)


@dataclass(frozen=True)
class Norms:
    """The curves of the reference `group`, whose people were processed as `participant_level` says."""

    group: str
    sexes: Sequence[str]
    participant_level: dict[str, Any]
    curves: Sequence[Curve]
    head_source: HeadSource

    def stored(self) -> dict[str, Any]:
        """Give the content of norms.json."""
        return {"format_version": FORMAT_VERSION, **asdict(self)}


def read_norms(path: Path) -> Norms:
    """Read a norms.json, or raise UsageError."""
    content = read_json_object(path, UsageError)
    try:
        if content.pop("format_version") > FORMAT_VERSION:
            raise UsageError(f"{path} was written by a newer longhippo.\nUpgrade longhippo.")
        content["curves"] = [Curve(**curve) for curve in content["curves"]]
        norms = Norms(**content)
        for curve in norms.curves:
            typical = {"age": curve.ages[0], "sex": 0, "head_mm3": 1.5e6, "spread": curve.least_spread + 1}
            if not math.isfinite(
                curve.z(np.ones(1), {name: np.array([it], float) for name, it in typical.items()})[0]
            ):
                raise ValueError("a curve gives no score")
        if norms.head_source not in get_args(HeadSource):
            raise ValueError("it names no measure of the head's size")
        if not (norms.curves and isinstance(norms.participant_level, dict) and isinstance(norms.sexes, list)):
            raise ValueError("it is incomplete")
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise UsageError(
            f"{path} holds no norms, or is damaged ({error}).\n"
            "Give group/norms.json, as the group level wrote it."
        ) from error
    return norms
