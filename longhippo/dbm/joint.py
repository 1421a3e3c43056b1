"""The deformation between two T1w scans, fitted jointly with what is left of their bias field and sharpness.

A difference in blur then has a term of its own, and no longer pulls on the deformation.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.backends.device_array import on_backend
from longhippo.dbm.expected import Expected, expected_changes
from longhippo.dbm.pair import Pair, cell_sizes, on_cells
from longhippo.registration.joint import noise
from longhippo.registration.joint.appearance import laplacian
from longhippo.registration.joint.band import Band, shared_view
from longhippo.registration.joint.fit import Comparison, Plan, Round, compare
from longhippo.registration.joint.least_squares import Cosines, LeastSquares, Term
from longhippo.registration.joint.motion import motion

_FINE_MM = (0.5, 1.2)
PLAN = Plan(
    bands_mm=[(1.8, 4.0), (1.0, 2.2), _FINE_MM, _FINE_MM, _FINE_MM],
    wavelength_mm=6.0,
    stiffness_mm2=4.0,
    iterations=14,
    # A loss at the surface is a large misfit until it is fitted, and a lower tolerance would shut it out.
    tolerance=3.0,
    pattern_cost_mm5=500.0,
)
# As a fraction of white matter. Vessels and fat are brighter. A lower ceiling turns noise into change.
_BRIGHTEST = 1.4
_APPEARANCE_WAVELENGTH_MM = 20.0
_APPEARANCE_STIFFNESS_MM2 = 100.0
_APPEARANCE_COST = 0.1
_INFLUENCE_ITERATIONS = 12
_LEAST_VIEW_VOXELS = 200
# Motion's ringing follows the edges, so it misleads more than other misfit: as much again, at this size.
_TELLING_MOTION = 0.3


def measure_jointly(
    first: Array,
    second: Array,
    spacing_mm: Array,
    whole: Array,
    structures: Sequence[Array],
    backend: Backend = "cpu",
) -> Pair:
    """Measure the change of one region and its parts between two scans whose white matter is at 1.

    `whole` and each of `structures` hold partial volumes.
    """
    parts = [mask for mask in structures if mask.any() and not np.allclose(mask, whole)]
    return measure_expecting(
        first,
        second,
        spacing_mm,
        lambda mean: expected_changes(mean, whole, parts, spacing_mm),
        structures,
        PLAN,
        backend,
    )


def measure_expecting(
    first: Array,
    second: Array,
    spacing_mm: Array,
    expect: Callable[[Array], Expected],
    structures: Sequence[Array],
    plan: Plan,
    backend: Backend,
) -> Pair:
    """Fit the deformation between two scans, and give the error of each structure's change.

    `expect` gives, from a blend of the scans, the changes that are expected.
    """
    view = shared_view(first, second)
    if np.count_nonzero(view > 0.5) < _LEAST_VIEW_VOXELS:
        return _unmeasured(first.shape, len(structures))
    first = np.minimum(first, np.float32(_BRIGHTEST))
    second = np.minimum(second, np.float32(_BRIGHTEST))
    mean = (first + second) / 2
    flat = noise.flat_parts(noise.edge_strength(mean, spacing_mm), view)
    noise_band = Band(view, spacing_mm, *noise.NOISE_BAND_MM)
    second_weight = noise.quietest_weight(first, second, flat, noise_band)
    expected = expect(first + second_weight * (second - first))
    seen = on_backend(view / view.sum(), backend)
    cosines = Cosines(seen, spacing_mm, _APPEARANCE_WAVELENGTH_MM)

    def gain_and_blur(state: Round) -> Term:
        blend = state.first + second_weight * (state.second - state.first)
        images = state.band(np.stack([blend, laplacian(blend, spacing_mm)]))
        strengths = np.tensordot(images * images, seen, 3)
        images *= np.sqrt(state.energy / strengths)[:, None, None, None]
        costs = np.float32(_APPEARANCE_STIFFNESS_MM2) * cosines.roughness + np.float32(_APPEARANCE_COST)
        return Term(images, state.energy * costs, cosines)

    fit = compare(
        first,
        second,
        view,
        spacing_mm,
        plan,
        gain_and_blur,
        expected.patterns,
        second_weight=float(second_weight),
        backend=backend,
    )
    half_voxels = (fit.shift_mm / (2 * spacing_mm[:, None, None, None])).astype(np.float32)
    errors = _misfit_errors(fit, expected, view, structures, spacing_mm)
    errors *= np.hypot(1, motion(fit.moved[0], fit.moved[1], view, spacing_mm) / _TELLING_MOTION)
    tint_amplitudes = fit.amplitudes[1][len(expected.patterns.flows) :]
    half_lost = on_cells(np.tensordot(tint_amplitudes, expected.fillings, 1)) / 2
    return Pair(
        cell_sizes(-half_voxels) + half_lost, cell_sizes(half_voxels) - half_lost, -half_voxels, errors
    )


def _unmeasured(shape: tuple[int, ...], structure_count: int) -> Pair:
    still = np.zeros((3, *shape), np.float32)
    unknown = cell_sizes(still) * np.nan
    return Pair(unknown, unknown, still, np.full(structure_count, np.nan))


def _misfit_errors(
    fit: Comparison, expected: Expected, view: Array, structures: Sequence[Array], spacing_mm: Array
) -> Array:
    """For each structure, the SD of the log change that the misfit would cause if it lay anywhere else.

    The change is a weighted sum of the scans' difference. Every shift of those weights over the misfit
    is a control region, with the pair's own noise and ghosts and no true change.
    """
    system = LeastSquares(fit.terms[:2], fit.weights)
    cosines = fit.terms[0].cosines
    assert cosines is not None
    misfit_power = np.abs(fft.rfftn(fit.residual * np.sqrt(fit.weights))) ** 2 / view.sum()
    errors = np.full(len(structures), np.nan)
    for index, inside in enumerate(structures):
        if not inside.any():
            continue
        outflow = (-np.stack(np.gradient(inside, *spacing_mm)) / inside.sum()).astype(np.float32)
        of_flows = np.tensordot(expected.patterns.flows, outflow, 4)
        of_tints = -np.tensordot(expected.fillings, inside, 3) / inside.sum()
        wanted = [cosines.amplitudes(outflow), np.concatenate([of_flows, of_tints], dtype=np.float32)]
        influence = system.predict(system.solve(wanted, _INFLUENCE_ITERATIONS)) * np.sqrt(fit.weights)
        errors[index] = np.sqrt(np.mean(np.abs(fft.rfftn(np.asarray(influence))) ** 2 * misfit_power))
    return errors
