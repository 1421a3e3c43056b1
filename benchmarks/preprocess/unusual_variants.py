"""A real scan rewritten as a sound scan unlike the template: stripped, small, cut or of another contrast."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.image import Grid, Image, transform_points
from longhippo.registration.rigid import linear_about, rotation

# Neuromorphometrics' numbers: the fourth ventricle, the brainstem, the cerebellum and its vermis.
HINDBRAIN = (11, 35, 38, 39, 40, 41, 71, 72, 73)
VENTRICLES = (4, 46, 49, 50, 51, 52)


@dataclass(frozen=True, eq=False)
class Source:
    """A scan with white matter at 1, its pose, and manual whole-brain labels on its grid if it has any."""

    scan: Image
    scan_from_template: Array
    manual: Array | None

    def template_mm(self) -> Array:
        """Each voxel's place in the template, shaped (axis, *grid)."""
        points = transform_points(np.linalg.inv(self.scan_from_template), self.scan.grid.points_mm())
        return np.moveaxis(points, 3, 0).astype(np.float32)

    def voxels(self, length_mm: float) -> Array:
        return length_mm / self.scan.grid.spacing_mm

    def masked(self, keep: Array) -> "Source":
        return self.with_data(self.scan.data * keep)

    def with_data(self, data: Array) -> "Source":
        return Source(self.scan.with_data(data.astype(np.float32)), self.scan_from_template, self.manual)

    def moved(self, matrix: Array) -> "Source":
        return Source(self.scan.moved(matrix), matrix @ self.scan_from_template, self.manual)


Variant = Callable[[Source], Source]


def _blotches(source: Source, size_mm: float) -> Array:
    """A smooth random field with an SD of 1."""
    white = np.random.default_rng(0).standard_normal(source.scan.data.shape, np.float32)
    field = ndimage.gaussian_filter(white, source.voxels(size_mm))
    return field / field.std()


def _depth_mm(source: Source) -> Array:
    return ndimage.distance_transform_edt(
        ndimage.binary_fill_holes(source.scan.data > 0), source.scan.grid.spacing_mm
    )


def cerebrum(source: Source) -> Source:
    return source.masked((source.manual > 0) & ~np.isin(source.manual, HINDBRAIN))


def cerebral_tissue(source: Source) -> Source:
    """The ventricles are blanked too."""
    return cerebrum(source).masked(~np.isin(source.manual, VENTRICLES))


def _spared(source: Source) -> Array:
    """A strip that cuts the hippocampi is an unusable scan, not an unusual one."""
    return ndimage.binary_dilation(np.isin(source.manual, (47, 48)), iterations=4)


def tight(source: Source) -> Source:
    return source.masked((_depth_mm(source) > 6) | _spared(source))


def ragged(source: Source) -> Source:
    return source.masked((_depth_mm(source) > 6 + 6 * _blotches(source, 5.0)) | _spared(source))


def without_frontal_lobe(source: Source) -> Source:
    x, y, z = source.template_mm()
    return source.masked(~((x < 0) & (y > 0) & (z > -15)))


def scaled(*factors: float, turn: tuple[int, int, int] = (0, 0, 0)) -> Variant:
    return lambda source: source.moved(rotation(turn) @ linear_about(np.diag(factors), (0, 0, 0)))


def view(low_mm: tuple, high_mm: tuple) -> Variant:
    """Only this block of the template is in view."""

    def variant(source: Source) -> Source:
        block = Grid.spanning(low_mm, high_mm, 4.0).corners_mm().mean(axis=0)
        centre = transform_points(source.scan_from_template, block)
        half = 0.9 * np.subtract(high_mm, low_mm) / 2
        cut = source.scan.cropped_to(Grid.spanning(centre - half, centre + half, 1.0))
        return Source(cut, source.scan_from_template, None)

    return variant


def toned(levels: list[float], noise: float = 0.0) -> Variant:
    """`levels` are what 0, CSF, grey matter, white matter and fat become. Air that is zero stays zero."""

    def variant(source: Source) -> Source:
        data = np.interp(source.scan.data, [0, 0.2, 0.62, 1, 2], levels)
        data += noise * np.random.default_rng(0).standard_normal(data.shape) * (source.scan.data > 0)
        return source.with_data(np.abs(data))

    return variant


def dark_white_matter(source: Source) -> Source:
    """Patches of deep white matter are as dark as grey matter."""
    deep = ndimage.gaussian_filter(source.scan.data, source.voxels(2.0)) > 0.85
    patches = deep & (source.template_mm()[2] > 0) & (_blotches(source, 6.0) > -0.5)
    return source.with_data(source.scan.data * (1 - 0.4 * ndimage.gaussian_filter(np.float32(patches), 1.0)))


def bright_scalp(source: Source) -> Source:
    """As beside the elements of an array coil, with no correction."""
    x, y, z = source.template_mm()
    radius_sq = (x / 75) ** 2 + ((y + 20) / 95) ** 2 + ((z - 5) / 80) ** 2
    return source.with_data(source.scan.data * (1 + 1.5 * np.minimum(radius_sq, 1.5) ** 2))


def shoulders(source: Source) -> Source:
    """A small child's head leaves room in the view for the neck and the shoulders."""
    extra = int(source.voxels(110.0)[2])
    affine = source.scan.affine.copy()
    affine[:3, 3] -= extra * affine[:3, 2]
    padded = Image(np.pad(source.scan.data, ((0, 0), (0, 0), (extra, 0))), affine)
    longer = Source(padded, source.scan_from_template, None)
    x, y, z = longer.template_mm()
    flesh = (z < -85) & (np.hypot(x / (1 + np.maximum(-z - 110, 0) / 15), y + 30) < 65)
    return longer.with_data(np.where(flesh, 1 + 0.6 * np.sin(x / 7) * np.cos(y / 9), padded.data))


def chained(*variants: Variant) -> Variant:
    def variant(source: Source) -> Source:
        for step in variants:
            source = step(source)
        return source

    return variant


_WEAK = toned([0, 0.35, 0.86, 1, 2.5], noise=0.03)
_SLABS = {
    "axialslab": view((-120, -140, -50), (120, 110, 25)),
    "coronalslab": view((-120, -62, -120), (120, 22, 120)),
}
OF_STRIPPED: dict[str, Variant] = {
    "cerebrum": cerebrum,
    "tissue": cerebral_tissue,
    "smallcerebrum": chained(cerebral_tissue, scaled(0.8, 0.8, 0.8, turn=(20, 0, 0))),
    "weakcerebrum": chained(cerebrum, _WEAK),
    "tight": tight,
    "ragged": ragged,
    "nolobe": without_frontal_lobe,
    "darkwhite": dark_white_matter,
    "weak": _WEAK,
    **_SLABS,
}
OF_HEADS: dict[str, Variant] = {
    "child": chained(_WEAK, shoulders, scaled(0.85, 0.78, 0.8, turn=(-20, 0, 10))),
    "toddler": chained(_WEAK, bright_scalp, shoulders, scaled(0.75, 0.72, 0.72, turn=(15, 10, 0))),
    "weak": _WEAK,
    "brightfat": toned([0, 0.2, 0.7, 1, 6]),
    "coil": bright_scalp,
    **_SLABS,
}
