"""A real scan rewritten: stored in other ways, made hard, or made unusable."""

from collections.abc import Callable
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.image import Grid, Image, antialiased, resample_cubic, transform_points, translation
from longhippo.registration.rigid import linear_about, rotation
from longhippo.simulate.change import apply_change
from longhippo.simulate.scanner import Nuisances, rescanned, tissue_level

# From a scan and its hippocampus labels, on one grid, to the same pair.
Variant = Callable[[Image, Image], tuple[Image, Image]]


def _nifti(
    image: Image, kind: type = nib.Nifti1Image, dtype: type = np.float32, codes: tuple[int, int] = (1, 1)
):
    nifti = kind(image.data, image.affine, dtype=dtype)
    nifti.header.set_xyzt_units("mm")
    nifti.set_qform(image.affine if codes[0] else None, codes[0])
    nifti.set_sform(image.affine if codes[1] else None, codes[1])
    return nifti


def _in_metres(image: Image):
    nifti = _nifti(image.moved(np.diag([1e-3, 1e-3, 1e-3, 1])))
    nifti.header.set_xyzt_units("meter")
    return nifti


STORAGE = {
    "permuted": lambda image: _nifti(image).as_reoriented([[2, 1], [0, -1], [1, 1]]),
    "flipped": lambda image: _nifti(image).as_reoriented([[0, -1], [1, 1], [2, 1]]),
    "scaledint16": lambda image: _nifti(image.with_data(image.data * 0.0137), dtype=np.int16),
    "float64": lambda image: _nifti(image.with_data(image.data * 1e5), dtype=np.float64),
    "nifti2": lambda image: _nifti(image, nib.Nifti2Image),
    "qform": lambda image: _nifti(image, codes=(1, 0)),
    "sform": lambda image: _nifti(image.moved(translation((900, -400, 250))), codes=(0, 2)),
    "fourthaxis": lambda image: _nifti(
        image.with_data(np.where(image.data > 0, image.data, np.nan)[..., None])
    ),
    "metres": _in_metres,
}


def save(path: Path, image: Image) -> None:
    _nifti(image).to_filename(path)


def _centre(labels: Image) -> Array:
    return transform_points(labels.affine, np.argwhere(labels.data)).mean(axis=0)


def moved(matrix: Array) -> Variant:
    return lambda scan, labels: (scan.moved(matrix), labels.moved(matrix))


def intensities(function: Callable[[Array, Array], Array]) -> Variant:
    """`function` takes intensities with white matter near 1, and each voxel's place from the hippocampi."""

    def variant(scan: Image, labels: Image) -> tuple[Image, Image]:
        place = (scan.grid.points_mm() - _centre(labels)).astype(np.float32)
        return scan.with_data(function(scan.data / tissue_level(scan.data), place).astype(np.float32)), labels

    return variant


def voxels(*spacing_mm: float) -> Variant:
    def variant(scan: Image, labels: Image) -> tuple[Image, Image]:
        steps = np.array(spacing_mm) / scan.grid.spacing_mm
        grid = Grid(
            tuple(int(n) for n in np.array(scan.grid.shape) / steps), scan.affine @ np.diag([*steps, 1])
        )
        return Image(
            np.maximum(resample_cubic(antialiased(scan, np.array(spacing_mm)), grid).data, 0), grid.affine
        ), labels

    return variant


def cut(low_mm: tuple, high_mm: tuple) -> Variant:
    return lambda scan, labels: (
        scan.cropped_to(Grid.spanning(_centre(labels) + low_mm, _centre(labels) + high_mm, 1)),
        labels,
    )


def scanner(**nuisances: float) -> Variant:
    return lambda scan, labels: (
        rescanned(scan, Nuisances(**nuisances), 0, np.random.default_rng(0))[0],
        labels,
    )


def long_neck(scan: Image, labels: Image) -> tuple[Image, Image]:
    extra = int(110 / scan.grid.spacing_mm[2])
    neck = Image(np.pad(scan.data, ((0, 0), (0, 0), (extra, 0))), scan.affine @ translation((0, 0, -extra)))
    x, y, z = np.moveaxis((neck.grid.points_mm() - _centre(labels)).astype(np.float32), 3, 0)
    flesh = (z < -65) & (np.hypot(x / (1 + np.maximum(-z - 120, 0) / 25), y + 10) < 55)
    return neck.with_data(
        np.where(flesh, tissue_level(scan.data) * (0.8 + 0.4 * np.sin(x / 7) * np.cos(y / 9)), neck.data)
    ), labels


def wide_ventricles(scan: Image, labels: Image) -> tuple[Image, Image]:
    """Fluid fills a horseshoe through the lateral ventricles, down to 4 mm from the hippocampi."""
    x, y, z = np.moveaxis((scan.grid.points_mm() - _centre(labels)).astype(np.float32), 3, 0)
    body = ((np.abs(x) - 15) / 16) ** 2 + ((y - 2) / 48) ** 2 + ((z - 36) / 15) ** 2 < 1
    atrium = ((np.abs(x) - 28) / 12) ** 2 + ((y + 30) / 18) ** 2 + ((z - 20) / 18) ** 2 < 1
    clear = ndimage.binary_dilation(labels.data > 0, iterations=int(4 / scan.grid.spacing_mm[0]))
    fluid = ndimage.gaussian_filter(((body | atrium) & ~clear).astype(np.float32), 0.6)
    return scan.with_data(scan.data + fluid * (0.15 * tissue_level(scan.data) - scan.data)), labels


def shrunken(scan: Image, labels: Image) -> tuple[Image, Image]:
    return apply_change(scan, labels.data, {17: -12, 53: -12}).image, labels


def _noise(data: Array) -> Array:
    return np.random.default_rng(0).random(data.shape, np.float32)


HARD: dict[str, Variant] = {
    "pitch30": moved(rotation((30, 0, 0))),
    "pitch45back": moved(rotation((-45, 0, 0))),
    "roll30": moved(rotation((0, 30, 0))),
    "yaw40": moved(rotation((0, 0, 40))),
    "alltilted": moved(translation((200, -150, 90)) @ rotation((25, -20, 25))),
    "smallhead": moved(linear_about(np.eye(3) * 0.82, (0, 0, 0))),
    "longneck": long_neck,
    "nocrown": cut((-200, -200, -200), (200, 200, 35)),
    "cutbehind": cut((-200, -50, -32), (200, 200, 200)),
    "bias": scanner(bias=0.3),
    "noise": scanner(noise=0.07),
    "lowcontrast": intensities(lambda data, _: data**0.5),
    "spgr": intensities(lambda data, _: np.interp(data, [0, 0.2, 0.62, 1, 2], [0, 0.35, 0.78, 1, 1.5])),
    "highcontrast": intensities(lambda data, _: data**1.7),
    "mp2rage": intensities(lambda data, _: np.where(data < 0.08, 1.2 * _noise(data), np.minimum(data, 1.2))),
    "voxels05": lambda scan, labels: voxels(0.5, 0.5, 0.5)(
        *cut((-80, -95, -55), (80, 95, 100))(scan, labels)
    ),
    "voxels2": voxels(2, 2, 2),
    "slices15": voxels(1, 1.5, 1),
    "ventricles": wide_ventricles,
    "atrophy": shrunken,
}


def _without_left(scan: Image, labels: Image, fill: float) -> tuple[Image, Image]:
    gone = ndimage.binary_dilation(labels.data == 17, iterations=3)
    return scan.with_data(np.where(gone, fill * tissue_level(scan.data), scan.data)), labels


UNUSABLE: dict[str, Variant] = {
    "onlynoise": intensities(lambda data, _: _noise(data)),
    "zeros": intensities(lambda data, _: 0 * data),
    "ball": intensities(lambda _, place: 1.0 * (np.linalg.norm(place, axis=3) < 70)),
    "brainmask": intensities(lambda data, _: 1.0 * (data > 0.1)),
    "inverted": intensities(lambda data, _: np.maximum(1.3 - data, 0) * (data > 0.05)),
    "drowned": scanner(noise=0.45),
    "smeared": intensities(lambda data, _: ndimage.gaussian_filter(data, 3.5)),
    "nolowerhalf": cut((-200, -200, 2), (200, 200, 200)),
    "nobackhalf": cut((-200, -4, -200), (200, 200, 200)),
    "blankedhead": intensities(lambda data, place: data * (place[..., 1] < 5)),
    "resected": lambda scan, labels: _without_left(scan, labels, 0.15),
    "filledin": lambda scan, labels: _without_left(scan, labels, 1.0),
    "tiny": moved(linear_about(np.eye(3) * 0.4, (0, 0, 0))),
    "upsidedown": moved(rotation((180, 0, 0))),
}
