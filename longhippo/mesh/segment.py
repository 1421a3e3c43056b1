"""Stage 7's results: posteriors, label maps and volumes at 0.333 mm (Iglesias 2016, eq 10)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from longhippo.image import Array, Grid, Image, resample
from longhippo.mesh.atlas import WHOLE, MeshAtlas
from longhippo.mesh.fit import Channels, VisitFit, intensities_at
from longhippo.mesh.raster import Voxels, interpolation
from longhippo.mesh.start import around, in_voxels, near

SPACING_MM = 1 / 3
_REACH_MM = 3.0
# The note by which the methods text knows it.
T2_USED = "Subfields use the T2w as a second channel."


@dataclass(frozen=True, eq=False)
class Posteriors:
    """The probability of each label, shaped (voxel, label), at the voxels of a `Segmenter`."""

    values: Array
    volumes_mm3: dict[str, float]


def posterior_grid(outline: Image) -> Grid:
    return around(outline, _REACH_MM, SPACING_MM)


def majority_labels(maps: Sequence[Image]) -> Image:
    """The commonest label, wherever at least half of the maps have one. They lie on one grid."""
    stack = np.stack([image.data for image in maps])
    inside = (stack > 0).mean(axis=0) >= 0.5
    votes = stack[:, inside]
    counts = [(votes == label).sum(axis=0) for label in range(1, int(stack.max()) + 1)]
    labels = np.zeros_like(stack[0])
    labels[inside] = np.argmax(counts, axis=0) + 1
    return maps[0].with_data(labels)


class Segmenter:
    """One voxel layout for all of a person's visits."""

    def __init__(self, atlas: MeshAtlas, outline: Image) -> None:
        self.atlas, self.grid = atlas, posterior_grid(outline)
        self._outline = outline
        coarse = resample(outline, around(outline, _REACH_MM + 1, 2 * SPACING_MM))
        reach = coarse.with_data(near(coarse, _REACH_MM).astype(np.float32))
        self.voxels = Voxels(resample(reach, self.grid).data >= 0.5)
        self._inner = np.array([label.subfield is not None for label in atlas.labels])
        self._by_subfield = np.array(
            [[x.subfield == s for s in atlas.subfields] for x in atlas.labels], np.float32
        )

    def posteriors(self, fit: VisitFit, channels: Channels) -> Posteriors:
        basis = interpolation(in_voxels(fit.points_mm, self.grid), self.atlas.tetrahedra, self.voxels)
        values = basis @ self.atlas.alphas
        values *= fit.gaussians.likelihoods(intensities_at(channels, self.grid, self.voxels.mask))[
            :, fit.classes
        ]
        values /= values.sum(axis=1, keepdims=True) + np.float32(1e-30)
        mm3 = values.sum(axis=0, dtype=float) * self.grid.voxel_mm3
        return Posteriors(values, {name: float(mm3[n].sum()) for name, n in self.atlas.structures().items()})

    def image(self, values: Array) -> Image:
        data = np.zeros((*self.grid.shape, *values.shape[1:]), values.dtype)
        data[self.voxels.mask] = values
        return Image(data, self.grid.affine)

    def whole(self, values: Array) -> Image:
        return self.image(values[:, self.atlas.structures()[WHOLE]].sum(axis=1))

    def subfield_probabilities(self, values: Array) -> Image:
        return self.image(values @ self._by_subfield)

    def subfield_map(self, values: Array) -> Image:
        """Numbered as in the atlas's colour table."""
        return self._most_probable(values @ self._by_subfield)

    def regions(self, values: Array, outline: Image | None = None) -> tuple[Image, dict[str, list[int]]]:
        """A label map for DBM, and the labels of each structure.

        The whole also takes in the rim that only the outline holds. That is mostly the alveus, whose
        sharp outer edge steadies the measured change. `outline` is one visit's, in place of the mean one.
        """
        labels, rim = self._most_probable(values * self._inner), len(self.atlas.labels) + 1
        labels.data[(labels.data == 0) & (resample(outline or self._outline, self.grid).data >= 0.5)] = rim
        structures = {name: [n + 1 for n in members] for name, members in self.atlas.structures().items()}
        structures[WHOLE].append(rim)
        return labels, structures

    def _most_probable(self, shares: Array) -> Image:
        """The border comes first: several subfields together may outweigh a neighbour that beats each."""
        return self.image(np.where(shares.sum(axis=1) >= 0.5, shares.argmax(axis=1) + 1, 0).astype(np.uint8))
