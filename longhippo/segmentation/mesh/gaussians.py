"""One visit's Gaussians, by EM under the NIG prior (Iglesias 2016, eq 5 to 8).

`intensities` is shaped (channel, voxel), with NaN where a channel shows nothing. Given the class, the
channels count as independent.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from longhippo.core.arrays import Array

_TOLERANCE = 1e-5
_MAX_ITERATIONS = 30
# Of white matter's intensity. It keeps a class with few voxels from collapsing onto them.
_LEAST_SD = 0.015
# No voxel is so unlike a class that it alone could tear the mesh.
_LEAST_LIKELIHOOD = np.float32(1e-6)


@dataclass(frozen=True, eq=False)
class Gaussians:
    """The mean and variance of each class, shaped (channel, class)."""

    means: Array
    variances: Array

    def log_likelihoods(self, intensities: Array) -> Array:
        """Return the log likelihoods, shaped (class, voxel)."""
        total = np.zeros((self.means.shape[1], intensities.shape[1]), np.float32)
        for values, means, variances in zip(intensities, self.means, self.variances, strict=True):
            mean = means.astype(np.float32)[:, None]
            variance = variances.astype(np.float32)[:, None]
            term = np.square(values - mean) * (-0.5 / variance) - 0.5 * np.log(
                np.float32(2 * np.pi) * variance
            )
            np.add(total, term, out=total, where=~np.isnan(values))
        return total

    def likelihoods(self, intensities: Array) -> Array:
        """Return the likelihoods, shaped (voxel, class). Each voxel's peak is 1, which moves no optimum."""
        logs = self.log_likelihoods(intensities)
        return np.ascontiguousarray((np.exp(np.maximum(logs - logs.max(axis=0), -30)) + _LEAST_LIKELIHOOD).T)


@dataclass(frozen=True, eq=False)
class MeanPrior:
    """μ⁰ and ν, shaped (channel, class)."""

    means: Array
    counts: Array


def maximise(intensities: Array, posteriors: Array, prior: MeanPrior) -> Gaussians:
    """Update the Gaussians (eq 7 and 8). `posteriors` is Ω, shaped (class, voxel)."""
    seen = ~np.isnan(intensities)
    values = np.nan_to_num(intensities)
    count, total, total_sq = (
        (m @ posteriors.T).astype(float) for m in (seen.astype(np.float32), values, values**2)
    )
    means = (prior.counts * prior.means + total) / (prior.counts + count + 1e-9)
    scatter = total_sq - 2 * means * total + means**2 * count
    variances = (prior.counts * (means - prior.means) ** 2 + scatter) / (count + 1e-9)
    return Gaussians(means, np.clip(variances, _LEAST_SD**2, 1.0))


def expect(intensities: Array, priors: Array, gaussians: Gaussians) -> tuple[Array, float]:
    """Return the classes' posteriors (eq 6) and the log evidence. `priors` is shaped (class, voxel)."""
    logs = gaussians.log_likelihoods(intensities)
    peak = logs.max(axis=0)
    joint = priors * np.exp(np.maximum(logs - peak, -30))
    evidence = joint.sum(axis=0) + np.float32(1e-30)
    return joint / evidence, float((np.log(evidence) + peak).sum(dtype=float))


def fit_gaussians(intensities: Array, priors: Array, start: Gaussians, prior: MeanPrior) -> Gaussians:
    """Run EM until the log evidence per voxel is steady."""
    gaussians = start
    before = -np.inf
    for _ in range(_MAX_ITERATIONS):
        posteriors, evidence = expect(intensities, priors, gaussians)
        gaussians = maximise(intensities, posteriors, prior)
        if abs(evidence - before) < _TOLERANCE * intensities.shape[1]:
            break
        before = evidence
    return gaussians


def first_gaussians(intensities: Array, priors: Array) -> tuple[Gaussians, MeanPrior]:
    """Classify the box into tissues; μ⁰ is then each one's median, and ν half its number of voxels."""
    none = np.zeros((len(intensities), len(priors)))
    flat = MeanPrior(none, none)
    gaussians = maximise(intensities, priors**2, flat)
    for _ in range(4):
        gaussians = maximise(intensities, expect(intensities, priors, gaussians)[0], flat)
    tissue = expect(intensities, priors, gaussians)[0].argmax(axis=0)
    prior = MeanPrior(gaussians.means.copy(), none.copy())
    for channel, g in np.ndindex(none.shape):
        values = intensities[channel, (tissue == g) & ~np.isnan(intensities[channel])]
        if values.size:
            prior.means[channel, g] = np.median(values)
            prior.counts[channel, g] = values.size / 2
    return gaussians, prior
