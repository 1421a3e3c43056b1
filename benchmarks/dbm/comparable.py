"""DBM on real rescans that differ as real visits do, beside Greedy, and how often its intervals hold."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.dbm.boundary_shift import boundary_shift
from benchmarks.dbm.regions import (
    DIFFERENCES,
    Case,
    cases,
    comparable,
    differing,
    geometry_error_pct,
    greedy,
    ours,
)
from benchmarks.dbm.torchio_differences import TRANSFORMS, torchio_cases
from benchmarks.harness import cached, publish
from benchmarks.simulated import RESCAN_OF
from longhippo.configs.dbm import DbmSettings
from longhippo.configs.harmonise import HarmoniseSettings
from longhippo.configs.settings import Settings
from longhippo.core.backends.cpu import parallel_map
from longhippo.dbm import joint, trajectory
from longhippo.results.qc.rules import RULES
from longhippo.results.trend import INTERVAL_ERRORS

LOSSES_PCT = (-1, -3, -6)
PLACES = ("first", "second", "both")
# Stiffness in mm², and the cost of a flow in mm⁵.
PLANS = ((1.5, 100.0), (4.0, 500.0), (12.0, 1000.0))
REGISTRATION = Settings(dbm=DbmSettings(engine="longhippo"), harmonise=HarmoniseSettings(enabled=False))
INTERVAL_HEADER = (
    "pairs",
    "regions",
    "cases",
    "median interval",
    "truth in the interval, %",
    "flagged, %",
    "either, %",
)
SHAPES = {
    "with the tissue within 8 mm": (-3, lambda case: case.shrunk(-3, spread_mm=8)),
    "in the front half alone": (-3, lambda case: case.shrunk_in_front(-3)),
    "by scaling about the centre": (-3, lambda case: case.contracted(-3)),
    "with the tissue within 3 mm": (-20, lambda case: case.shrunk(-20, spread_mm=3)),
}


def log_pct(change_pct: float) -> float:
    return 100 * np.log1p(change_pct / 100)


def rms(values: Iterable[float]) -> float:
    return float(np.sqrt(np.mean(np.square(list(values)))))


def hippocampi() -> list[Case]:
    return [case for case in cases() if case.name == "hippocampus"]


def some() -> list[Case]:
    """The hippocampi, and every third of the other regions."""
    return hippocampi() + [case for case in cases() if case not in hippocampi()][::3]


@cache
def shrunk(case: Case, change_pct: float) -> Case:
    return case.shrunk(change_pct)


def numbered(name: str, measure: Callable[[int, Case], dict], among: list[Case]) -> pd.DataFrame:
    """One row for each of these regions, indexed by its place among all."""
    chosen = [(n, case) for n, case in enumerate(cases()) if case in among]
    # Greedy takes the threads for itself.
    each = (lambda function, jobs: list(map(function, jobs))) if "greedy" in name else parallel_map
    rows = cached(f"comparable-{name}", lambda: each(lambda job: measure(*job), chosen))
    return pd.DataFrame(rows, index=[n for n, _ in chosen])


def with_every_plan(change_pct: float) -> dict[tuple, pd.DataFrame]:
    def measure() -> list[list[dict]]:
        pairs = parallel_map(lambda c: comparable(shrunk(c, change_pct) if change_pct else c), cases())
        tables = []
        for stiffness, cost in PLANS:
            with patch.object(
                joint, "PLAN", replace(joint.PLAN, stiffness_mm2=stiffness, flow_cost_mm5=cost)
            ):
                tables.append(parallel_map(lambda job: ours(*job), list(zip(cases(), pairs, strict=True))))
        return tables

    return dict(zip(PLANS, map(pd.DataFrame, cached(f"comparable-plans{change_pct}", measure)), strict=True))


def clean(change_pct: float = 0) -> pd.DataFrame:
    return with_every_plan(change_pct)[joint.PLAN.stiffness_mm2, joint.PLAN.flow_cost_mm5]


def figures(null: pd.DataFrame, loss: pd.DataFrame) -> tuple[float, float]:
    return rms(null.change), float((loss.change - null.change).mean() / log_pct(-3))


def left_out() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each person's rows, under the plan that is best on the two others."""
    nulls = with_every_plan(0)
    losses = with_every_plan(-3)
    chosen = []
    for person in RESCAN_OF:
        others = clean().person != person
        best = min(PLANS, key=lambda plan: np.divide(*figures(nulls[plan][others], losses[plan][others])))
        print(f"Without {person}, the best plan is {best}.")
        chosen.append((nulls[best][~others], losses[best][~others]))
    return tuple(pd.concat(part) for part in zip(*chosen, strict=True))


def publish_rescans() -> None:
    peers = {
        "registration": lambda case: ours(case, comparable(case, REGISTRATION)),
        "greedy": greedy,
        "shift": boundary_shift,
    }
    measured = {
        name: (
            numbered(name, lambda _, case, measure=measure: measure(case), cases()),
            numbered(f"{name}-3", lambda _, case, measure=measure: measure(shrunk(case, -3)), cases()),
        )
        for name, measure in peers.items()
    }
    backwards = (
        numbered("greedy-back", lambda _, case: greedy(case.swapped()), cases()),
        numbered("greedy-back-3", lambda _, case: greedy(shrunk(case, -3).swapped()), cases()),
    )
    both_ways = [
        forward.assign(change=(forward.change - backward.change) / 2)
        for forward, backward in zip(measured["greedy"], backwards, strict=True)
    ]
    methods = {
        "`dbm`, its stiffness chosen without the person": left_out(),
        "`dbm` as shipped": (clean(), clean(-3)),
        "our registration, on the scans as they are": measured["registration"],
        "boundary shift integral, on harmonised scans": measured["shift"],
        "picsl-greedy": measured["greedy"],
        "picsl-greedy, the mean of both directions": both_ways,
    }
    rows = []
    for name, (null, loss) in methods.items():
        own = null.region == "hippocampus"
        everywhere = figures(null, loss)
        ratio = np.divide(*everywhere) / np.divide(*figures(*measured["greedy"]))
        rows.append(
            [name, *(f"{value:.2f}" for value in (*figures(null[own], loss[own]), *everywhere, ratio))]
        )
    header = (
        "6 hippocampi: false change, %",
        "fraction detected",
        "36 regions: false change, %",
        "fraction detected",
        "false change / fraction, relative to Greedy",
    )
    publish("rescans", ("method", *header), rows)


def spoilt(name: str, number: int, case: Case) -> Case:
    """The regions take turns in which scan is spoilt."""
    place = PLACES[(number + number // 12) % 3]
    return case.spoilt(differing(DIFFERENCES[name]), place, number)


def loss_of(name: str, number: int) -> int:
    return LOSSES_PCT[(number + number // 6 + list(DIFFERENCES).index(name)) % 3]


def differences() -> dict[str, pd.DataFrame]:
    return {
        name: numbered(name, lambda n, case, name=name: ours(spoilt(name, n, case)), some())
        for name in DIFFERENCES
    }


def differences_with_loss() -> dict[str, pd.DataFrame]:
    tables = {}
    for name in DIFFERENCES:

        def measure(number: int, case: Case, name: str = name) -> dict:
            loss = loss_of(name, number)
            return ours(spoilt(name, number, shrunk(case, loss))) | {"truth": log_pct(loss)}

        tables[name] = numbered(f"{name}-loss", measure, hippocampi())
    return tables


def others_differences() -> dict[str, pd.DataFrame]:
    return {
        name: numbered(
            f"torchio-{name}", lambda _, case, name=name: ours(torchio_cases(name)[case]), hippocampi()
        )
        for name in TRANSFORMS
    }


def effect(table: pd.DataFrame, before: pd.DataFrame) -> pd.Series:
    return table.change - before.change[table.index]


def publish_differences() -> None:
    rows = []
    for (name, table), loss in zip(differences().items(), differences_with_loss().values(), strict=True):
        peer = numbered(
            f"greedy-{name}", lambda n, case, name=name: greedy(spoilt(name, n, case)), hippocampi()
        )
        moved = effect(table, clean())
        share = effect(loss, table).sum() / loss.truth.sum()
        peer_moved = effect(peer, numbered("greedy", lambda _, case: greedy(case), cases()))
        rows.append(
            [name, *(f"{v:.2f}" for v in (rms(moved[loss.index]), rms(moved), share, rms(peer_moved)))]
        )
    header = ("`dbm`, hippocampi", "`dbm`, 16 regions", "fraction detected", "Greedy, hippocampi")
    publish("differences", ("difference", *header), rows)
    rows = [[name, f"{rms(effect(table, clean())):.2f}"] for name, table in others_differences().items()]
    publish("differences-torchio", ("TorchIO's transform", "`dbm`, hippocampi"), rows)


def publish_losses() -> None:
    with_differences = pd.concat(
        loss.assign(share=effect(loss, table) / loss.truth)
        for table, loss in zip(differences().values(), differences_with_loss().values(), strict=True)
    )
    rows = []
    for loss in LOSSES_PCT:
        table = numbered(f"loss{loss}", lambda _, case, loss=loss: ours(shrunk(case, loss)), hippocampi())
        rows.append((f"{-loss}%", effect(table, clean()) / log_pct(loss)))
        rows.append(
            (
                f"{-loss}%, with the differences",
                with_differences.share[with_differences.truth == log_pct(loss)],
            )
        )
    for name, (loss, change) in SHAPES.items():
        table = numbered(name, lambda _, case, change=change: ours(change(case)), hippocampi())
        rows.append((f"{-loss}%, {name}", effect(table, clean()) / log_pct(loss)))
    body = [[name, f"{own.mean():.2f}", f"{own.min():.2f} to {own.max():.2f}"] for name, own in rows]
    publish("losses", ("simulated loss", "fraction detected", "range"), body)


def half_widths(table: pd.DataFrame, factor: float, floor_pct: float) -> pd.Series:
    with patch.multiple(trajectory, MISFIT_FACTOR=factor, FLOOR_PCT=floor_pct):
        own = trajectory.pair_errors_pct(table.change.to_numpy() / 100, table.misfit.to_numpy() / 100)
    return INTERVAL_ERRORS * np.hypot(own, table.person.map(geometry_error_pct))


def calibrated(table: pd.DataFrame) -> tuple[float, float]:
    """The misfit's factor and the floor that give the best 95% interval score (Gneiting 2007)."""

    def score(constants: tuple[float, float]) -> float:
        widths = half_widths(table, *constants)
        return np.mean(2 * widths + 40 * np.maximum((table.change - table.truth).abs() - widths, 0))

    return min(
        ((factor, floor) for factor in np.arange(1, 4, 0.1) for floor in np.arange(0, 1, 0.05)), key=score
    )


def publish_intervals() -> None:
    kinds = {
        "original": [clean().assign(truth=0.0), clean(-3).assign(truth=log_pct(-3))],
        "degraded": [*differences().values(), *differences_with_loss().values()],
        "degraded by TorchIO": list(others_differences().values()),
    }
    table = pd.concat(
        [own.assign(kind=kind) for kind, parts in kinds.items() for own in parts], ignore_index=True
    )
    table["truth"] = table.truth.fillna(0.0)
    tuning = table[table.kind != "degraded by TorchIO"]
    print(f"On all three people, the factor and the floor are {calibrated(tuning)}.")
    for person in RESCAN_OF:
        own = table.person == person
        table.loc[own, "interval_pct"] = half_widths(table[own], *calibrated(tuning[tuning.person != person]))
    publish("intervals", INTERVAL_HEADER, interval_rows(table))
    table["interval_pct"] = half_widths(table, trajectory.MISFIT_FACTOR, trajectory.FLOOR_PCT)
    publish("intervals-shipped", INTERVAL_HEADER, interval_rows(table))


def interval_rows(table: pd.DataFrame) -> list[list]:
    table["holds"] = (table.change - table.truth).abs() <= table.interval_pct
    checked = [metric for metric in RULES if metric in table]
    table["flagged"] = np.any([table[m].map(RULES[m].status) != "pass" for m in checked], axis=0)
    rows = []
    for kind, regions in table.groupby("kind", sort=False):
        for name, own in (("hippocampi", regions[regions.region == "hippocampus"]), ("all", regions)):
            shares = (own.holds, own.flagged, own.holds | own.flagged)
            if name == "hippocampi" or len(own) > (own.region == "hippocampus").sum():
                percentages = [f"{100 * share.mean():.0f}" for share in shares]
                rows.append([kind, name, len(own), f"±{own.interval_pct.median():.2f}", *percentages])
    return rows


def main() -> None:
    for part in (publish_intervals, publish_rescans, publish_differences, publish_losses):
        part()


if __name__ == "__main__":
    main()
