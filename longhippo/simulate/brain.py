"""Loss of the whole brain inside a fixed skull, and growth of its ventricles, put into a T1 scan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_range
from longhippo.core.filters import gaussian
from longhippo.core.image import Image
from longhippo.core.interpolation import pull_cubic, spline_coefficients
from longhippo.registration.fields import compose, jacobian_determinant, pull
from longhippo.simulate.flow import potential_flow

# The cavity ends where the blurred brain falls to the first level, and the skull is still from the second on.
_CAVITY_SIGMA_MM = 2.0
_CAVITY_LEVELS = (0.15, 0.03)
_BESIDE_VENTRICLES_MM = 8.0
_LARGEST_STEP_VOXELS = 0.3
_POINT_SPREAD_MM = 0.6


@dataclass(frozen=True, eq=False)
class Aged:
    """A scan after a simulated change, with the true change of its tissue and of its ventricles."""

    image: Image
    tissue_pct: float
    ventricles_pct: float
    to_origin_voxels: Array | None = None

    def carried(self, mask: Array) -> Array:
        """Move a mask of the unchanged scan with the anatomy."""
        return mask if self.to_origin_voxels is None else pull(mask, self.to_origin_voxels) > 0.5


def shrunk_brain(scan: Image, tissue: Array, ventricles: Array, change_pct: float) -> Aged:
    """Shrink all tissue evenly. The sulci, the ventricles and the CSF under the skull widen in its place."""
    blurred = gaussian(tissue | ventricles, _CAVITY_SIGMA_MM / scan.grid.spacing_mm)
    free, still = _CAVITY_LEVELS
    flow = _flow(tissue, (blurred > free) & ~tissue, scan) * np.clip((blurred - still) / (free - still), 0, 1)
    return _deformed(scan, flow, tissue, change_pct, tissue, ventricles)


def widened_ventricles(scan: Image, tissue: Array, ventricles: Array, change_pct: float) -> Aged:
    """Grow the ventricles evenly, at the cost of the tissue beside them."""
    beside = tissue * gaussian(ventricles, _BESIDE_VENTRICLES_MM / scan.grid.spacing_mm)
    return _deformed(scan, _flow(ventricles, beside, scan), ventricles, change_pct, tissue, ventricles)


def eroded_brain(scan: Image, tissue: Array, ventricles: Array, change_pct: float) -> Aged:
    """Let CSF take the place of a part of the tissue's outermost voxels. Nothing moves.

    The loss must be small enough for one layer of voxels to hold it.
    """
    rim = tissue & (gaussian(tissue, 0.5) < 0.92)
    lost = rim * np.float32(-change_pct / 100 * tissue.sum() / rim.sum())
    csf = np.percentile(scan.data[ventricles], 5)
    # A voxel on the rim is partly CSF already, and what it loses is as bright as the tissue behind it.
    grey = np.percentile(scan.data[tissue], 25)
    darkening = gaussian(lost * (np.maximum(scan.data, grey) - csf), _POINT_SPREAD_MM / scan.grid.spacing_mm)
    gained = lost[gaussian(ventricles, 0.5) > 0.05].sum()
    image = scan.with_data(np.maximum(scan.data - darkening, 0).astype(np.float32))
    return Aged(image, change_pct, float(100 * gained / ventricles.sum()))


def _flow(source: Array, sink: Array, scan: Image) -> Array:
    """Make the flow that grows `source` evenly, and takes as much from `sink`."""
    divergence = source - sink * (source.sum() / sink.sum())
    return potential_flow(divergence.astype(np.float32), scan.grid.spacing_mm)


def _deformed(
    scan: Image, flow: Array, region: Array, change_pct: float, tissue: Array, ventricles: Array
) -> Aged:
    """Follow the flow until `region` has changed by about `change_pct`. A stripped scan stays so."""
    rate = sum(np.gradient(component, axis=axis)[region].mean() for axis, component in enumerate(flow))
    velocity = flow * np.float32(np.log1p(change_pct / 100) / rate)
    ratio = jacobian_determinant(_displacement(velocity))
    to_origin = _displacement(-velocity)
    data = np.empty(scan.data.shape, np.float32)
    parallel_range(pull_cubic, len(data), spline_coefficients(scan.data), to_origin, data)
    tissue_pct, ventricles_pct = (100 * (ratio[mask].mean(dtype=float) - 1) for mask in (tissue, ventricles))
    return Aged(scan.with_data(np.maximum(data, 0) * (scan.data > 0)), tissue_pct, ventricles_pct, to_origin)


def _displacement(velocity: Array) -> Array:
    """Follow a velocity for unit time, by scaling and squaring."""
    squarings = max(int(np.ceil(np.log2(np.abs(velocity).max() / _LARGEST_STEP_VOXELS + 1e-9))), 2)
    field = np.ascontiguousarray(velocity / 2**squarings, np.float32)
    for _ in range(squarings):
        field = compose(field, field)
    return field
