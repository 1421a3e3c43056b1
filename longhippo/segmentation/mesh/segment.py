"""Stage 7's results: posteriors, label maps and volumes at 0.333 mm (Iglesias 2016, eq 10)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import kernel, parallel_range
from longhippo.core.image import Grid, Image, resample, resample_cubic, transform_points
from longhippo.registration.linear import values_and_slopes
from longhippo.segmentation.mesh.atlas import WHOLE, MeshAtlas
from longhippo.segmentation.mesh.fit import Channels, VisitFit, intensities_at
from longhippo.segmentation.mesh.raster import Voxels, locate
from longhippo.segmentation.mesh.start import around, extent, in_voxels, within

SPACING_MM = 1 / 3
_REACH_MM = 3.0


@dataclass(frozen=True, eq=False)
class Posteriors:
    """The probability of each label, shaped (voxel, label), at the voxels of a `Segmenter`."""

    values: Array
    volumes_mm3: dict[str, float]


def posterior_grid(atlas: MeshAtlas, outline: Image) -> Grid:
    """Return the grid of the subfields' label maps."""
    return around(extent(atlas, outline), _REACH_MM, SPACING_MM)


def majority_labels(maps: Sequence[Image]) -> Image:
    """Choose the commonest label, wherever at least half of the maps have one. They lie on one grid."""
    stack = np.stack([image.data for image in maps])
    inside = (stack > 0).mean(axis=0) >= 0.5
    votes = stack[:, inside]
    counts = [(votes == label).sum(axis=0) for label in range(1, int(stack.max()) + 1)]
    labels = np.zeros_like(stack[0])
    labels[inside] = np.argmax(counts, axis=0) + 1
    return maps[0].with_data(labels)


@kernel
def _fill_posteriors(
    start: int,
    stop: int,
    nodes: Array,
    weights: Array,
    alphas: Array,
    classes: Array,
    fits: Array,
    out: Array,
) -> None:
    """Multiply each label's prior by the likelihood of its class in `fits`, and normalise (eq 10)."""
    for v in range(np.uint64(start), np.uint64(stop)):
        total = np.float32(1e-30)
        for n in range(len(classes)):
            prior = np.float32(0)
            for corner in range(4):
                prior += weights[v, corner] * alphas[np.uint64(nodes[v, corner]), n]
            joint = prior * fits[v, np.uint64(classes[n])]
            out[v, n] = joint
            total += joint
        for n in range(len(classes)):
            out[v, n] /= total


def _joined(first: Image, second: Image) -> Image:
    corners_mm = np.vstack([first.grid.corners_mm(), second.grid.corners_mm()])
    grid = Grid.spanning(np.floor(corners_mm.min(axis=0)), np.ceil(corners_mm.max(axis=0)), 1.0)
    return Image(np.maximum(resample(first, grid).data, resample(second, grid).data), grid.affine)


def _nearest(values: Array, known: Array) -> Array:
    """Give each voxel the value of the nearest voxel that is `known`."""
    index = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return values[tuple(index)]


class Segmenter:
    """One voxel layout for all of a person's visits.

    `fitted_to` is the segmentation that the meshes were fitted to, if `outline` was corrected since.
    """

    def __init__(self, atlas: MeshAtlas, outline: Image, fitted_to: Image | None = None) -> None:
        self.atlas = atlas
        region = extent(atlas, fitted_to or outline)
        if fitted_to not in (None, outline):
            region = _joined(region, outline)
        self.grid = around(region, _REACH_MM, SPACING_MM)
        self.voxels = Voxels(within(region, _REACH_MM, self.grid))
        self._outline = outline
        self._inner = np.array([label.subfield is not None for label in atlas.labels], np.float32)
        self._by_subfield = np.array(
            [[x.subfield == s for s in atlas.subfields] for x in atlas.labels], np.float32
        )

    def posteriors(self, fit: VisitFit, channels: Channels) -> Posteriors:
        """Compute one visit's label probabilities, and sum them into volumes."""
        owners, weights = locate(in_voxels(fit.points_mm, self.grid), self.atlas.tetrahedra, self.voxels)
        nodes = self.atlas.tetrahedra.take(owners, axis=0)
        likelihoods = fit.gaussians.likelihoods(intensities_at(channels, self.grid, self.voxels.mask))
        values = np.empty((self.voxels.count, len(self.atlas.labels)), np.float32)
        alphas = self.atlas.alphas * (1 + (fit.odds_factor - 1) * self.atlas.hippocampal())
        parallel_range(
            _fill_posteriors, len(values), nodes, weights, alphas, fit.classes, likelihoods, values
        )
        return self._with_volumes(values)

    def edited(self, values: Array, automatic: Image, edited: Image) -> Posteriors:
        """Take a correction of the whole hippocampus into the posteriors. All other voxels keep theirs.

        An erased voxel loses its subfield, as does the mesh's margin beyond it. An added one takes the
        subfield that is nearest.
        """
        before, after = (resample_cubic(outline, self.grid).data >= 0.5 for outline in (automatic, edited))
        mask = self.voxels.mask
        erased = (before & ~after)[mask]
        beyond_erased = (~after & ~_nearest(after, before))[mask]
        values = values.copy()
        values[erased] *= 1 - self.atlas.hippocampal()
        values[np.ix_(np.flatnonzero(beyond_erased), np.array(self.atlas.outlined()))] = 0
        labels = self.image(self._most_probable(values, np.diag(self._inner))).data
        # The mesh may end a little short of the segmentation, which would leave a gap to the added part.
        added = (after & ndimage.binary_dilation(after & ~before, iterations=3))[mask]
        added &= ~(before & (labels > 0))[mask]
        nearest_label = _nearest(labels, np.isin(labels - 1, self.atlas.outlined()))[mask][added] - 1
        values[added] = np.eye(values.shape[1], dtype=np.float32)[nearest_label]
        return self._with_volumes(values)

    def _with_volumes(self, values: Array) -> Posteriors:
        mm3 = np.einsum("vl->l", values, dtype=float) * self.grid.voxel_mm3
        return Posteriors(values, {name: float(mm3[n].sum()) for name, n in self.atlas.structures().items()})

    def image(self, values: Array) -> Image:
        """Put values at the segmenter's voxels into an image."""
        data = np.zeros((*self.grid.shape, *values.shape[1:]), values.dtype)
        data[self.voxels.mask] = values
        return Image(data, self.grid.affine)

    def whole(self, values: Array) -> Image:
        """Map the probability of the whole hippocampus."""
        return self._summed(values, self.atlas.structures()[WHOLE])

    def outlined(self, values: Array) -> Image:
        """Map the probability of the part of the whole that `olm-acm`'s protocol takes in."""
        return self._summed(values, self.atlas.outlined())

    def by_subfield(self, values: Array) -> Array:
        """Sum the probabilities of each subfield's labels."""
        return values @ self._by_subfield

    def subfield_map(self, values: Array) -> Image:
        """Map the most probable subfield, numbered as in the atlas's colour table."""
        return self.image(self._most_probable(values, self._by_subfield))

    def regions(self, values: Array, outline: Image | None = None) -> tuple[Image, dict[str, list[int]]]:
        """Return a label map for DBM, and the labels of each structure.

        The whole follows `olm-acm`'s protocol. It takes in the rim that only that segmentation holds, which
        is mostly the alveus, whose sharp outer edge steadies the measured change. `outline` is one visit's,
        in place of the mean one.
        """
        labels = self._most_probable(values, np.diag(self._inner))
        rim = len(self.atlas.labels) + 1
        points_mm = transform_points(self.grid.affine, self.voxels.centres)
        labels[(labels == 0) & (values_and_slopes(outline or self._outline, points_mm)[0] >= 0.5)] = rim
        structures = {name: [n + 1 for n in members] for name, members in self.atlas.structures().items()}
        structures[WHOLE] = [n + 1 for n in self.atlas.outlined() if self._inner[n]] + [rim]
        return self.image(labels), structures

    def _summed(self, values: Array, labels: list[int]) -> Image:
        return self.image(values @ np.isin(np.arange(values.shape[1]), labels).astype(np.float32))

    def _most_probable(self, values: Array, grouping: Array) -> Array:
        """Decide the border first: several subfields together may outweigh a neighbour that beats each."""
        inside = values @ self._inner >= 0.5
        labels = np.zeros(len(values), np.uint8)
        labels[inside] = (values[inside] @ grouping).argmax(axis=1) + 1
        return labels
