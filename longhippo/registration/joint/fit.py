"""Gauss-Newton rounds that move two scans half of the way each, while their appearance is fitted too.

Swapping the scans negates every amplitude, so neither is special.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.backends.device_array import on_backend
from longhippo.core.filters import gaussian
from longhippo.core.interpolation import spline_coefficients
from longhippo.registration.device import pull_spline
from longhippo.registration.joint.appearance import gradient
from longhippo.registration.joint.band import Band
from longhippo.registration.joint.least_squares import Cosines, LeastSquares, Term, added

_MISFIT_SIGMA_VOXELS = 0.7
# Keeps the weights defined for a scan and its own copy, whose misfit is nil.
_LEAST_MISFIT = 1e-8


@dataclass(frozen=True)
class Plan:
    """The rounds and costs of a fit. Costs are relative to the mean squared gradient of the scans."""

    bands_mm: Sequence[tuple[float, float]]
    """The finest and coarsest detail of each round."""
    wavelength_mm: float
    stiffness_mm2: float
    """The cost of the deformation's squared derivatives."""
    iterations: int
    tolerance: float
    """A misfit of this many times the usual one halves a voxel's weight."""
    pattern_cost_mm5: float = 0.0


@dataclass(frozen=True, eq=False)
class Patterns:
    """Changes of a known shape, each fitted by one number. They cost less than their roughness would."""

    flows: Array
    """Displacements in mm, shaped (pattern, axis, *grid)."""
    tints: Array
    """Changes of intensity with nothing moving, shaped (pattern, *grid). They follow the flows."""

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> Patterns:
        """Expect nothing in particular."""
        return cls(np.zeros((0, 3, *shape), np.float32), np.zeros((0, *shape), np.float32))


@dataclass(frozen=True, eq=False)
class Round:
    """What the terms of appearance are made from: both scans as moved so far, and the round's band."""

    first: Array
    second: Array
    band: Band
    energy: np.float32


@dataclass(frozen=True, eq=False)
class Comparison:
    """A fit of three terms: smooth deformation, patterns, and the appearance that turns second into first.

    `terms` and `weights` stay on the fit's backend.
    """

    shift_mm: Array
    """From the first scan to the second, at each point halfway between them."""
    amplitudes: list[Array]
    terms: list[Term]
    weights: Array
    residual: Array
    moved: list[Array]
    """Both scans, as the last round saw them."""


def compare(
    first: Array,
    second: Array,
    view: Array,
    spacing_mm: Array,
    plan: Plan,
    appearance: Callable[[Round], Term],
    patterns: Patterns | None = None,
    start: Array | None = None,
    emphasis: Array | None = None,
    second_weight: float = 0.5,
    backend: Backend = "cpu",
) -> Comparison:
    """Fit the deformation and the change of appearance that turn one scan into the other.

    `view` is what both scans show, and `emphasis` weighs the voxels in its place. `start` holds an earlier
    fit's amplitudes of the smooth deformation. `second_weight` blends the scans for their edges.
    """
    patterns = patterns or Patterns.none(first.shape)
    flows, tints, seen = (on_backend(array, backend) for array in (patterns.flows, patterns.tints, view))
    cosines = Cosines(seen, spacing_mm, plan.wavelength_mm)
    emphasis = view if emphasis is None else emphasis
    emphasised = on_backend(emphasis / np.float32(3 * emphasis.sum()), backend)
    splines = [on_backend(spline_coefficients(scan), backend) for scan in (first, second)]
    shift_mm = np.zeros((3, *view.shape), np.float32, like=seen) if start is None else cosines.fields(start)
    amplitudes: list[Array] = []
    for finest_mm, coarsest_mm in plan.bands_mm:
        band = Band(seen, spacing_mm, finest_mm, coarsest_mm)
        half_voxels = shift_mm / (2 * spacing_mm[:, None, None, None]).astype(np.float32)
        moved = [pull_spline(splines[0], -half_voxels), pull_spline(splines[1], half_voxels)]
        mean_slopes = gradient(moved[0] + np.float32(second_weight) * (moved[1] - moved[0]), spacing_mm)
        slopes = band(mean_slopes)
        # A flow may be as thin as the band's detail, so it is applied before the filter.
        of_flows = sum(flows[:, axis] * slope for axis, slope in enumerate(mean_slopes))
        effects = band(np.concatenate([of_flows, tints]))
        energy = np.float32(float(np.vdot(slopes * emphasised, slopes)))
        pattern_costs = np.full(
            len(effects), energy * plan.pattern_cost_mm5 / np.prod(spacing_mm), np.float32
        )
        terms = [
            Term(slopes, energy * np.float32(plan.stiffness_mm2) * cosines.roughness, cosines),
            Term(effects, pattern_costs),
            appearance(Round(moved[0], moved[1], band, energy)),
        ]
        if not amplitudes:
            amplitudes = [term.zeros() for term in terms]
            amplitudes[0] = amplitudes[0] if start is None else on_backend(start, backend)
        residual = band(moved[1] - moved[0]) + terms[2].predict(amplitudes[2])
        residual += np.tensordot(amplitudes[1][len(flows) :], effects[len(flows) :], 1)
        weights = on_backend(_robust_weights(np.asarray(residual), emphasis, plan.tolerance), backend)
        system = LeastSquares(terms, weights)
        step = system.solve(system.gradient(residual, amplitudes), plan.iterations)
        amplitudes = added(amplitudes, -1, step)
        shift_mm = cosines.fields(amplitudes[0]) + np.tensordot(amplitudes[1][: len(flows)], flows, 1)
    return Comparison(
        shift_mm=np.asarray(shift_mm),
        amplitudes=list(map(np.asarray, amplitudes)),
        terms=terms,
        weights=weights,
        residual=np.asarray(residual - system.predict(step)),
        moved=list(map(np.asarray, moved)),
    )


def _robust_weights(residual: Array, view: Array, tolerance: float) -> Array:
    """Weigh by Cauchy's function, with 1 at the usual misfit. A pulsing vessel or a lesion gets little."""
    misfit = gaussian(residual**2, _MISFIT_SIGMA_VOXELS)
    usual = np.median(misfit[view > view.max() / 2]) + _LEAST_MISFIT
    return (view * (tolerance**2 + 1) / (tolerance**2 + misfit / usual)).astype(np.float32)
