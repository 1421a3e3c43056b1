"""The group level: its calibration, its agreement with R, classification by chance, and growth with size."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.group import against_r, calibration, results_section
from benchmarks.group.cohorts import Cohort, draw
from benchmarks.group.studies import write_study
from benchmarks.harness import cached, measured, publish
from benchmarks.release import versions
from longhippo.configs.group import GroupSettings
from longhippo.group.stats.classify import auc, cross_validated_scores

NULL_STUDIES = 1000
SITES = 60
STRUCTURES = ("hippocampus", "head", "body", "tail", "subiculum", "CA1", "CA2/3", "CA4/DG", "SRLM")


def chance_aucs(people: int) -> list[float]:
    """The mean AUC of each marker between two groups that are alike."""
    found = []
    for seed in range(NULL_STUDIES):
        sample = draw(2 * [Cohort(people=people)], seed)
        features = np.column_stack([sample.lines.intercept, sample.lines.slope]) / sample.icv_mm3[:, None]
        ill = sample.group == 1
        found.append(auc(cross_validated_scores(features, sample.age, ill, GroupSettings().folds), ill))
    return np.mean(found, axis=0).tolist()


def costs(people: int, with_everything: bool) -> list[dict[str, float]]:
    """Measure the last release and the current code on one study."""
    series = [(hemi, name, method) for hemi in "LR" for name in STRUCTURES for method in ("mesh", "dbm")]
    cohorts = [Cohort(people=people // 2, rate=rate, years=4, visits=5) for rate in (-1, -3)]
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        write_study(root, draw(cohorts, 0), ["control", "patient"], series)
        words = ["--group-column", "dx"]
        if with_everything:
            add_sites_and_checks(root)
            words += ["--covariates", "site", "--predictors", "amyloid", "apoe4"]
        words = ["longhippo", root / "bids", root / "out", "group", *words]
        return [measured(version.command(*words), **version.options()) for version in versions()]


def add_sites_and_checks(root: Path) -> None:
    people = pd.read_csv(root / "bids/participants.tsv", sep="\t")
    people.assign(site=people.index % SITES).to_csv(root / "bids/participants.tsv", sep="\t", index=False)
    for label in people["participant_id"][::7]:
        with (root / "out" / label / f"{label}_qc.tsv").open("a") as file:
            file.write("ses-2\tn/a\tprotocol_changes\t1\tcheck\n")


def main() -> None:
    calibration.main()
    results_section.main()
    against_r.main()
    rows = []
    for people in (8, 30):
        aucs = cached(f"statistics-chance-{people}", partial(chance_aucs, people))
        rows.append([people, *(f"{value:.3f}" for value in aucs)])
    publish("chance", ("people in each group", "mean AUC: volume", "slope", "both"), rows)
    cases = {"1,000 people": False, f"with {SITES} sites, two predictors and scanner changes": True}
    rows = []
    for name, more in cases.items():
        release, current = cached(f"statistics-cost-{more}", partial(costs, 1000, more))
        pairs = [(current[key], release[key]) for key in ("cpu_seconds", "gb")]
        rows.append([name, *(f"{ours:.1f} ({ours / theirs:.2f})" for ours, theirs in pairs)])
    publish("group-cost", ("study", "CPU seconds (times version 0.2.0's)", "GB (the same)"), rows)


if __name__ == "__main__":
    main()
