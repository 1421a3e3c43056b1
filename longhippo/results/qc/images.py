"""Figures measured on the scans around one hippocampus."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.box import BOX_GRID
from longhippo.core.filters import gaussian
from longhippo.core.image import Image, coverage, resample, transform_points
from longhippo.core.rules import Reading
from longhippo.models.template import template_box
from longhippo.preprocess.enhancement import bright_above
from longhippo.preprocess.locate import core_mask
from longhippo.registration.linear import correlation
from longhippo.results.person import Side
from longhippo.results.qc.focal import focal_measures

# On a T1 scan CSF is about 0.2 of white matter, and grey matter 0.55 to 0.8.
_CSF_BELOW = 0.35
_MARGIN_VOXELS = 2
# Once the visits are made comparable, that stage's measures are judged instead.
_EVENED_OUT = ("contrast_change", "blur_change_mm")
_EDGE_SCALES_MM = (0.7, 2.0)


@dataclass(frozen=True, eq=False)
class _View:
    """One visit on `BOX_GRID`."""

    scan: Array
    inside: Array
    in_view: Array

    @property
    def image(self) -> Image:
        """The scan, with NaN out of view."""
        return Image(np.where(self.in_view, self.scan, np.nan), BOX_GRID.affine)


def image_readings(hemi: str, side: Side, sessions: Sequence[str] = ()) -> Iterator[Reading]:
    """Measure tissue, coverage and sharpness at each visit, and how each visit differs from the others.

    `sessions` name the visits in the reasons.
    """
    views = [
        _View(
            resample(crop, BOX_GRID, order=3, outside=None).data,
            resample(segmentation, BOX_GRID).data >= 0.5,
            coverage(crop.grid, BOX_GRID),
        )
        for crop, segmentation in zip(side.crops, side.outlines, strict=True)
    ]
    figures = [
        _tissue_figures(view, crop, side.template_warp) | _coverage_figures(view) | _edge_figures(view)
        for view, crop in zip(views, side.crops, strict=True)
    ]
    if len(views) > 1:
        for measured, compared in zip(figures, _compare_visits(views, figures), strict=True):
            measured |= compared
    for visit, measured in enumerate(figures):
        for metric, value in measured.items():
            if not (side.harmonised and metric in _EVENED_OUT):
                yield Reading(visit, hemi, metric, float(value))
    for visit, (earlier, later) in enumerate(pairwise(views), start=1):
        since = sessions[visit - 1] if sessions else "the visit before"
        for found in focal_measures(earlier.image, later.image, earlier.inside | later.inside, since=since):
            yield Reading(visit, hemi, found.metric, found.value, found.detail)


def _median(values: Array) -> float:
    return float(np.median(values)) if values.size else np.nan


def _fraction(flags: Array) -> float:
    return float(flags.mean()) if flags.size else np.nan


def _sample(image: Image, points_mm: Array, order: int) -> Array:
    index = transform_points(np.linalg.inv(image.affine), points_mm)
    return ndimage.map_coordinates(image.data, index.T, output=np.float32, order=order, mode="nearest")


def _tissue_figures(view: _View, crop: Image, template_warp: Image) -> dict[str, float]:
    """White matter is where the template has it, not what is bright, so a T2 scan's contrast is negative."""
    near = core_mask(2.0)
    warped = _sample(Image(view.scan, BOX_GRID.affine), template_warp.data[near], order=1)
    # The scan's raw voxels, since interpolation would smooth the noise away.
    white = _sample(crop, template_warp.data[template_box("wm").data > 0.9], order=0)
    white = white[white > 0]
    level = _median(white)
    # The bright half of the histogram is free of partial volume with grey matter.
    noise = 1.4826 * _median(white[white >= level] - level) / level
    grey = view.scan[view.inside] / level
    return {
        "box_fit": correlation(template_box().data[near], warped),
        "contrast": 1 - _median(grey),
        "bright_share": _fraction(view.scan[near] / level > bright_above(noise)),
        "noise": noise,
        "fluid_share": _fraction(grey < _CSF_BELOW),
    }


def _coverage_figures(view: _View) -> dict[str, float]:
    """Measure how much of the segmentation and its margin is in view.

    A cut may also be filled with zeros, which a skull-stripped scan has only outside the segmentation.
    """
    around = ndimage.binary_dilation(view.inside, iterations=_MARGIN_VOXELS)
    filled = view.in_view & (view.scan > 0.02)
    return {"coverage": np.minimum(_fraction(view.in_view[around]), _fraction(filled[view.inside]))}


def _edge_figures(view: _View) -> dict[str, float]:
    """Measure the blur from the slopes of the strongest edges at two scales.

    An edge of Gaussian width w has a slope in proportion to (w² + σ²)^-½ when smoothed by σ.
    """
    fine, coarse = (
        np.array([ndimage.gaussian_filter(view.scan, sigma, order=axis) for axis in np.eye(3, dtype=int)])
        for sigma in _EDGE_SCALES_MM
    )
    strength = np.linalg.norm(coarse, axis=0)
    # A skull-stripped scan's border is sharp whatever the scan.
    tissue = ndimage.minimum_filter(view.in_view & (view.scan > 0.02), 5) & core_mask(8.0)
    if not strength[tissue].any():
        return {"blur_mm": np.nan}
    edges = tissue & (strength >= np.percentile(strength[tissue], 90))
    ratio_sq = (np.sum(fine[:, edges] ** 2) / np.sum(coarse[:, edges] ** 2)).clip(1.01)
    small_sq, large_sq = np.square(_EDGE_SCALES_MM)
    return {"blur_mm": np.sqrt(max((large_sq - ratio_sq * small_sq) / (ratio_sq - 1), 0))}


def _compare_visits(views: list[_View], figures: list[dict[str, float]]) -> Iterator[dict[str, float]]:
    """Anatomy is compared with the most typical visit; the finest detail, mostly noise, with every other."""
    blurred = [[gaussian(view.scan, sigma) for sigma in (0.6, 1.0, 4.0)] for view in views]
    anatomy = _correlations([middle - coarse for _, middle, coarse in blurred], views)
    detail = _correlations([v.scan - fine for v, (fine, _, _) in zip(views, blurred, strict=True)], views)
    typical = int(np.argmax(np.nansum(anatomy, axis=1)))
    for visit, measured in enumerate(figures):
        other = int(np.nanargmax(anatomy[visit])) if visit == typical else typical
        yield {
            "box_similarity": anatomy[visit, other],
            "noise_similarity": np.nanmax(detail[visit]),
            "contrast_change": measured["contrast"] - figures[other]["contrast"],
            "blur_change_mm": measured["blur_mm"] - figures[other]["blur_mm"],
        }


def _correlations(images: list[Array], views: list[_View]) -> Array:
    """Of every pair, with NaN on the diagonal."""
    near = core_mask(6.0)
    matrix = np.full((len(images), len(images)), np.nan)
    for a, b in zip(*np.triu_indices(len(images), 1), strict=True):
        overlap = near & views[a].in_view & views[b].in_view
        matrix[a, b] = matrix[b, a] = correlation(images[a][overlap], images[b][overlap])
    return matrix
