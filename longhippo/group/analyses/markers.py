"""How well the whole hippocampus's volume and slope tell each group from the reference."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from longhippo.configs.group import GroupSettings
from longhippo.core.arrays import Array
from longhippo.core.structures import WHOLE
from longhippo.group.covariates import is_number
from longhippo.group.gather import BOTH, SERIES
from longhippo.group.markup import CHANGE_METHOD, SIDES, Cells, headline, listing, paragraph, whole_rows
from longhippo.group.panels import COLUMN_INCHES, PAGE_INCHES, color, group_boxes, wrapped
from longhippo.group.parts import Columns, Part, Picture, Section, Sentence, Table, common
from longhippo.group.stats import classify
from longhippo.group.stats.classify import MARKERS, auc
from longhippo.group.study import Study

_COLUMNS: Columns = {
    **common(*SERIES, "group"),
    "marker": "First volume, slope, or both by a linear SVM; over icv, with age removed.",
    "auc": "Cross-validated area under the ROC curve, against the reference group.",
    "auc_low": "The lower end of the 95% bootstrap interval, with the cross-validated scores held fixed.",
    "auc_high": "The upper end of that interval.",
    "p_against_volume": "Hanley and McNeil's two-sided test of this AUC against the volume's.",
    **common("n_people"),
    "n_reference": "People in the reference group.",
    "p_against_slope": "The same test of both markers' AUC against the slope's.",
    "p_against_chance": "Two-sided, of the AUC against 0.5.",
    "auc_given_covariates": "The AUC once a regression on all covariates is taken from the marker.",
    "auc_given_volume": "The slope's AUC once a regression on the volume is taken from it.",
}
_CUT_OFFS: Columns = {
    **common(*SERIES, "group"),
    "criterion": "The best accuracy, 95% sensitivity, or 95% specificity.",
    "rate_pct_per_year": "A person with this rate or a lower one counts as one of the group.",
    "sensitivity": "The fraction of the group that is detected (sensitivity), among the people who set "
    "the cut-off.",
    "specificity": "The fraction of the reference group above the cut-off (specificity).",
    "accuracy": "The fraction of both groups that is classified correctly.",
    "auc": "The area under the ROC curve of the people's rates.",
}
LEAST_PEOPLE = 5


@dataclass(frozen=True, eq=False)
class Scores:
    """The cross-validated scores behind one group's ROC curves."""

    hemi: str
    method: str
    group: str
    values: Array
    ill: Array


def analyse(study: Study) -> Iterator[Part]:
    """Classify by the first visit's volume and its slope, both over intracranial volume if it is known."""
    settings = study.settings
    rows = []
    cut_offs = []
    all_scores = []
    for key, people, ill in _comparisons(study):
        known = study.design.covariates.loc[people.index]
        volume = people["first_mm3"] / known.get("icv", 1.0)
        features = np.column_stack([volume, volume * people["rate_pct_per_year"]]) / volume.mean()
        age = known["age"].to_numpy() if "age" in known and is_number(known["age"]) else None
        scores = classify.cross_validated_scores(features, age, ill, settings.folds)
        markers = _marker_rows(scores, ill, study.covariates.of(people.index), settings)
        rows += [key | row for row in markers]
        all_scores.append(Scores(key["hemi"], key["method"], key["group"], scores, ill))
        loss = -people["rate_pct_per_year"].to_numpy()
        for criterion, found in classify.cut_offs(loss, ill).items():
            row = {"criterion": criterion, "rate_pct_per_year": -found.score, "auc": float(auc(loss, ill))}
            cut_offs.append(key | vars(found) | row)
    table = Table.of("classification", _COLUMNS, rows)
    yield from (table, Table.of("cutoffs", _CUT_OFFS, cut_offs))
    yield Section("classification", "Classification", "Classification")
    if not rows:
        yield paragraph("This needs two groups, each of {} people with a rate.", LEAST_PEOPLE, style="")
        return
    yield Sentence(
        "Groups were classified from volume and slope by a linear SVM, cross-validated by person in up "
        f"to {settings.folds} folds (Chincarini 2016). The AUCs have {settings.auc_interval} intervals from "
        f"{settings.bootstraps} bootstrap samples."
    )
    yield paragraph(
        "Each group is classified against the reference by baseline volume, by its slope, and by both, with "
        "cross-validation by person. p compares a marker's area under the ROC curve (AUC) with the volume's."
    )
    yield Picture("spread", "The people's own rates in each group", partial(_rate_distributions, study))
    yield Picture("roc", "ROC curves of volume, slope and both", partial(_roc_curves, study, all_scores))
    area: Cells = {"AUC": "auc", "interval": ("auc_low", "auc_high")}
    yield from listing(
        table, {"group": "group", "marker": "marker", **area, "p, two-sided": "p_against_volume"}
    )


def _comparisons(study: Study) -> Iterator[tuple[dict[str, Any], pd.DataFrame, Array]]:
    """For each series and group that is large enough: its and the reference's people, and who is in it."""
    design = study.design
    whole = study.change[study.change["structure"] == WHOLE].dropna(subset=["first_mm3", "rate_pct_per_year"])
    for series, rows in whole.set_index("participant_id").groupby(SERIES, sort=False):
        for level in design.levels[1:]:
            people = rows[rows["group"].isin([level, design.reference])]
            ill = (people["group"] == level).to_numpy()
            if min(ill.sum(), (~ill).sum()) >= LEAST_PEOPLE:
                yield dict(zip(SERIES, series, strict=True)) | {"group": level}, people, ill


def _marker_rows(
    scores: Array, ill: Array, covariates: Array, settings: GroupSettings
) -> list[dict[str, Any]]:
    areas = auc(scores, ill)
    resampled = classify.bootstrap_aucs(scores, ill, settings.bootstraps)
    corrected = settings.auc_interval == "bias-corrected"
    given_covariates = auc(classify.decorrelated(scores, covariates), ill)
    rows = []
    for index, marker in enumerate(MARKERS):
        row: dict[str, Any] = {"marker": marker, "n_people": ill.sum(), "n_reference": (~ill).sum()}
        row["auc"] = areas[index]
        row["auc_low"], row["auc_high"] = classify.bootstrap_interval(
            areas[index], resampled[:, index], corrected
        )
        row["p_against_chance"] = classify.p_against_chance(areas[index], ill)
        row["auc_given_covariates"] = given_covariates[index]
        for other in range(index):
            pair = [other, index]
            row[f"p_against_{MARKERS[other]}"] = classify.hanley_mcneil(areas[pair], resampled[:, pair], ill)
        if marker == "slope":
            row["auc_given_volume"] = auc(classify.decorrelated(scores, scores[:, :1]), ill)[index]
        rows.append(row)
    return rows


def _roc_curves(study: Study, all_scores: list[Scores]) -> Figure:
    """Draw a panel for each group, with a ROC curve for each marker of the headline series."""
    method = headline([scores.method for scores in all_scores], CHANGE_METHOD)
    hemi = headline([scores.hemi for scores in all_scores if scores.method == method], BOTH)
    shown = [scores for scores in all_scores if (scores.hemi, scores.method) == (hemi, method)]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows = -(-len(shown) // columns)
    figure = Figure(
        figsize=(PAGE_INCHES if columns > 1 else COLUMN_INCHES, 0.2 + 2.5 * rows), layout="constrained"
    )
    figure.suptitle(f"Against {wrapped(study.design.reference, 40)}; {SIDES[hemi]}, by {method}")
    for number, scores in enumerate(shown, start=1):
        axes = figure.add_subplot(rows, columns, number)
        for values, marker, style in zip(scores.values.T, MARKERS, (":", "--", "-"), strict=True):
            label = f"{marker}: {auc(values, scores.ill):.2f}"
            axes.plot(
                *roc_curve(scores.ill, values)[:2], style, color=color(study, scores.group), label=label
            )
        axes.set(title=wrapped(scores.group, 36), xlabel="false positive rate", ylabel="true positive rate")
        axes.legend(loc="lower right", title="AUC")
    return figure


def _rate_distributions(study: Study) -> Figure:
    rows = whole_rows(study.change).dropna(subset="rate_pct_per_year").set_index("participant_id")
    by_side = dict(iter(rows.groupby("hemi")["rate_pct_per_year"]))
    return group_boxes(study, by_side, f"% a year by {rows['method'].iloc[0]}", same_scale=True)
