"""A person against the norms of a reference group, as a section for their finished page."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator
from scipy import special

from longhippo.core.arrays import Array
from longhippo.core.structures import SIDE_NAMES, WHOLE
from longhippo.results.norms import HEAD, SEX, Curve, Norms, Traits
from longhippo.results.report.page import environment, number
from longhippo.results.sets import STRUCTURE_SETS

_SIDES = SIDE_NAMES | {"LR": "both sides"}
_SECTION = re.compile(r'<section id="norms">.*?</section>\n', re.DOTALL)
# Of the plot inside a chart, in its SVG's units.
_LEFT = 52
_RIGHT = 350
_TOP = 10
_BOTTOM = 200


@dataclass(frozen=True, eq=False)
class Place:
    """A person's place on one curve. `values` are at `ages`, the first visit first.

    `obstacle` says why they have no place, or is empty.
    """

    curve: Curve
    traits: Traits
    ages: Array
    values: Array
    obstacle: str

    @property
    def title(self) -> str:
        """What was measured."""
        name = self.curve.structure.replace("_", " ").capitalize()
        return ", ".join(filter(None, [name, _SIDES.get(self.curve.hemi), self.curve.measure]))

    @property
    def measured(self) -> str:
        """The first volume or the rate, with its unit."""
        is_volume = self.curve.measure == "volume"
        return f"{number(self.values[0])} mm³" if is_volume else f"{number(self.values[0], 1, True)}% a year"

    @property
    def z(self) -> float:
        """The z-score."""
        return float(self.curve.z(self.values[:1], self.traits)[0])

    @property
    def centile(self) -> str:
        """The centile, as far as a reference of this size can show it."""
        percent = 100 * special.ndtr(self.z)
        return "under 1" if percent < 1 else "over 99" if percent > 99 else f"{percent:.0f}"

    @property
    def words(self) -> str:
        """A clause on where the person lies."""
        if self.obstacle:
            return f"not placed: {self.obstacle}"
        percent = 100 * special.ndtr(self.z)
        lower, higher = (
            ("smaller", "larger") if self.curve.measure == "volume" else ("more loss", "less loss")
        )
        if any(
            member.grows and member.name == self.curve.structure
            for it in STRUCTURE_SETS
            for member in it.structures
        ):
            lower, higher = (
                (lower, higher) if self.curve.measure == "volume" else ("less growth", "more growth")
            )
        comparison = (
            f"{lower if percent < 50 else higher} than in {min(max(percent, 100 - percent), 99):.0f}% of them"
        )
        return (
            f"{'within the usual range' if 5 <= percent <= 95 else 'outside the usual range'}, {comparison}"
        )


def shown_curves(norms: Norms) -> list[Curve]:
    """Choose, by the headline methods, the whole hippocampus on each side and the other sets' structures."""
    curves = {curve.key: curve for curve in norms.curves}
    keys = [
        (hemi, WHOLE, method, measure)
        for method, measure in (("olm-acm", "volume"), ("dbm", "rate"))
        for hemi in _SIDES
    ]
    if not any(key in curves for key in keys[: len(_SIDES)]):
        keys = [(hemi, WHOLE, "dbm", "volume") for hemi in _SIDES] + keys
    for found in STRUCTURE_SETS[1:]:
        for member in found.structures:
            hemi = "LR" if member.has_sides else "n/a"
            keys += [(hemi, member.name, found.method, measure) for measure in ("volume", "rate")]
    return [curves[key] for key in keys if key in curves]


def with_norms(page: str, norms: Norms, source: str, places: Sequence[Place], cautions: Sequence[str]) -> str:
    """Put the section before the page's first, in place of an earlier one. `source` names the norms' file."""
    whole = [place for place in places if place.curve.structure == WHOLE and not place.obstacle]
    volumes = [place for place in whole if place.curve.measure == "volume" and place.curve.hemi in SIDE_NAMES]
    rates = [place for place in whole if place.curve.measure == "rate" and place.curve.hemi not in SIDE_NAMES]
    terms = {term for place in places for term in place.curve.terms}
    section = (
        environment()
        .get_template("person-norms.html")
        .render(
            norms=norms,
            source=source,
            places=places,
            cautions=cautions,
            alike=["age", *(name for term, name in ((SEX, "sex"), (HEAD, "head size")) if term in terms)],
            people=max(curve.n_people for curve in norms.curves),
            charts=[
                *(_chart(place, volumes) for place in volumes),
                *(_chart(place, rates) for place in rates),
            ],
            box=(_LEFT, _RIGHT, _TOP, _BOTTOM),
        )
    )
    rest = _SECTION.sub("", page)
    start = re.search("<section|<footer|$", rest)
    return f"{rest[: start.start()]}{section.strip()}\n{rest[start.start() :]}" if start else rest


def _centiles(place: Place) -> tuple[Array, list[Array]]:
    """Compute the 5th, 50th and 95th centiles over the reference's ages, for people like this one."""
    youngest, oldest = place.curve.ages[:2]
    ages = np.linspace(youngest, oldest, 25)
    traits = {name: np.full(len(ages), values[0]) for name, values in place.traits.items()} | {"age": ages}
    return ages, [place.curve.centile(percent, traits) for percent in (5, 50, 95)]


def _chart(place: Place, on_one_scale: Sequence[Place]) -> Mapping[str, object]:
    ages, (low, median, high) = _centiles(place)
    heights = np.concatenate(
        [part for other in on_one_scale for part in (*_centiles(other)[1], other.values)]
    )
    x_ticks = np.array(MaxNLocator(6, integer=True).tick_values(ages[0], max(ages[-1], place.ages.max())))
    y_ticks = np.array(MaxNLocator(5).tick_values(heights.min(), heights.max()))

    def x_of(values: Array) -> Array:
        return np.interp(values, x_ticks[[0, -1]], [_LEFT, _RIGHT]).round(1)

    def y_of(values: Array) -> Array:
        return np.interp(values, y_ticks[[0, -1]], [_BOTTOM, _TOP]).round(1)

    def points(x: Array, y: Array) -> list[str]:
        return [f"{across},{up}" for across, up in zip(x_of(x), y_of(y), strict=True)]

    return {
        "place": place,
        "band": " ".join([*points(ages, low), *reversed(points(ages, high))]),
        "median": " ".join(points(ages, median)),
        "person": points(place.ages, place.values),
        "x_ticks": zip(x_of(x_ticks), x_ticks, strict=True),
        "y_ticks": zip(y_of(y_ticks), y_ticks, strict=True),
    }
