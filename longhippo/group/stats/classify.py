"""Telling two groups apart by volume and slope (Chincarini 2016). `ill` marks the non-reference group."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from sklearn.metrics import roc_curve
from sklearn.model_selection import StratifiedKFold
from sklearn.svm import LinearSVC

from longhippo.core.arrays import Array

MARKERS = ("volume", "slope", "both")


@dataclass(frozen=True)
class CutOff:
    """Those with at least this score count as ill."""

    score: float
    sensitivity: float
    specificity: float
    accuracy: float


def cross_validated_scores(features: Array, age: Array | None, ill: Array, folds: int) -> Array:
    """Score each person on each marker, by fits that left them out. `features` is (person, 2).

    A small volume and a fast loss count as ill. Age is removed by its trend within the groups.
    """
    scores = np.empty((len(ill), len(MARKERS)))
    splitter = StratifiedKFold(min(folds, ill.sum(), (~ill).sum()), shuffle=True, random_state=0)
    for train, test in splitter.split(features, ill):
        adjusted = features
        if age is not None:
            design = np.column_stack([age - age[train].mean(), ill, ~ill])
            adjusted = features - design[:, :1] * np.linalg.lstsq(design[train], features[train])[0][0]
        standard = (adjusted - adjusted[train].mean(axis=0)) / (adjusted[train].std(axis=0) + 1e-12)
        normal = LinearSVC(class_weight="balanced", dual=False).fit(standard[train], ill[train]).coef_[0]
        # Distances without the fold's own offset, which would mirror whoever was left out.
        scores[test] = np.column_stack(
            [-adjusted[test], standard[test] @ normal / (np.linalg.norm(normal) + 1e-12)]
        )
    return scores


def auc(scores: Array, ill: Array) -> Array:
    """Compute the area under the ROC curve from ranks. People run along the first axis."""
    positives = ill.sum()
    negatives = (~ill).sum()
    return (stats.rankdata(scores, axis=0)[ill].sum(axis=0) - positives * (positives + 1) / 2) / (
        positives * negatives
    )


def bootstrap_aucs(scores: Array, ill: Array, bootstraps: int) -> Array:
    """Bootstrap the AUCs, shaped (bootstrap, marker).

    People are resampled within their groups, alike for all markers.
    """
    random = np.random.default_rng(0)
    results = []
    order = np.argsort(scores[~ill], axis=0)
    places = [
        [np.searchsorted(scores[~ill][order[:, m], m], scores[ill, m], side) for side in ("left", "right")]
        for m in range(scores.shape[1])
    ]
    for _ in range(-(-bootstraps // 100)):
        sick, well = (_resampled_weights(int(members.sum()), random) for members in (ill, ~ill))
        below = [np.pad(well[:, ranks].cumsum(axis=1), ((0, 0), (1, 0))) for ranks in order.T]
        results.append(
            [
                (sick * (b[:, low] + b[:, high]) / 2).sum(axis=1)
                for b, (low, high) in zip(below, places, strict=True)
            ]
        )
    return np.concatenate(results, axis=1).T


def bootstrap_interval(estimate: float, resampled: Array, bias_corrected: bool) -> Array:
    """Compute the 95% percentile interval. Efron's correction shifts it by the bootstrap's median bias."""
    levels = np.array([0.025, 0.975])
    if bias_corrected:
        tied = np.isclose(resampled, estimate, rtol=0, atol=1e-9)
        below = np.where(tied, 0.5, resampled < estimate).mean()
        levels = stats.norm.cdf(2 * stats.norm.ppf(below) + stats.norm.ppf(levels))
    return np.quantile(resampled, levels)


def _resampled_weights(count: int, random: np.random.Generator) -> Array:
    """Each person's weight in 100 bootstrap samples, as (sample, person)."""
    drawn = random.integers(count, size=(100, count)) + count * np.arange(100)[:, None]
    return np.bincount(drawn.ravel(), minlength=100 * count).reshape(100, count) / count


def hanley_mcneil(aucs: Array, resampled: Array, ill: Array) -> float:
    """Test two AUCs of the same people, two-sided. Their correlation is that of the bootstrap."""
    positives = ill.sum()
    negatives = (~ill).sum()
    q1 = aucs / (2 - aucs)
    q2 = 2 * aucs**2 / (1 + aucs)
    variances = (aucs * (1 - aucs) + (positives - 1) * (q1 - aucs**2) + (negatives - 1) * (q2 - aucs**2)) / (
        positives * negatives
    )
    r = np.corrcoef(resampled.T)[0, 1] if (resampled.std(axis=0) > 1e-9).all() else 0.0
    variance = variances.sum() - 2 * r * np.sqrt(variances.prod())
    return (
        float(2 * stats.norm.sf(abs(aucs[0] - aucs[1]) / np.sqrt(variance))) if variance > 1e-12 else np.nan
    )


def p_against_chance(area: float, ill: Array) -> float:
    """Test an AUC against 0.5, two-sided, by the normal form of Mann and Whitney's test."""
    error = np.sqrt((len(ill) + 1) / (12 * ill.sum() * (~ill).sum()))
    return float(2 * stats.norm.sf(abs(area - 0.5) / error))


def decorrelated(scores: Array, columns: Array) -> Array:
    """Remove from the scores their regression on `columns`, fitted over both groups together."""
    centred = columns - columns.mean(axis=0)
    standard = centred / (centred.std(axis=0) + 1e-300)
    return scores - standard @ np.linalg.lstsq(standard, scores)[0]


def cut_offs(scores: Array, ill: Array) -> dict[str, CutOff]:
    """Find the cut-offs of the best accuracy, 95% sensitivity and 95% specificity, on these same people."""
    false_fraction, sensitivity, thresholds = roc_curve(ill, scores, drop_intermediate=False)
    specificity = 1 - false_fraction
    accuracy = (sensitivity * ill.sum() + specificity * (~ill).sum()) / len(ill)
    chosen = {
        "accuracy": accuracy.argmax(),
        "sensitivity": np.flatnonzero(sensitivity >= 0.95 - 1e-9)[0],
        "specificity": np.flatnonzero(specificity >= 0.95 - 1e-9)[-1],
    }
    return {
        name: CutOff(thresholds[index], sensitivity[index], specificity[index], accuracy[index])
        for name, index in chosen.items()
    }
