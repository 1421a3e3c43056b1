"""Finding the brain in a scan: the affine to the template, from as many starts as it takes."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.backends.cpu import parallel_map
from longhippo.image import Array, Image, coverage, resample, smooth, transform_points, translation
from longhippo.preprocess.template import BRAIN_CENTRE_MM, brain_mask, coarse_template, ventricle_zone
from longhippo.registration.linear import Level, coarsened, correlation
from longhippo.registration.rigid import linear_about, rotation

# Real brains score over 0.45; a wrong optimum, fruit or a T2 scores under 0.2.
GOOD_FIT = 0.42
MIN_FIT = 0.28
_PLAUSIBLE_SCALES = (0.6, 1.3)
_BRAIN_CENTRE_BELOW_CROWN_MM = 80.0


@dataclass(frozen=True)
class Pose:
    """`fit` is the correlation of detail with the template inside the brain."""

    scan_from_template: Array
    fit: float


def find_pose(scan: Image) -> Pose:
    """Try the usual head positions, and search widely if none of them fits well."""
    head = coarsened(scan, 4.0)
    # The dark rim of fluid and bone fixes the brain's size, and looks alike with and without a skull.
    mask = ndimage.binary_dilation(brain_mask().data, iterations=1)
    rough = Level(coarse_template(), head, mask, 10.0, max_points=2000)
    # Wide ventricles would pull the template open, and with it the intracranial volume.
    mask = mask & ~ventricle_zone()
    middle = Level(coarse_template(), head, mask, 6.0, max_points=6000)
    fine = Level(coarse_template(), head, mask, 4.0)

    def best_of(starts: list[Array], finalists: int) -> Pose:
        fits = sorted(parallel_map(lambda s: rough.fit(s, True, 12), starts), key=lambda fit: -fit.score)
        fits = parallel_map(lambda fit: middle.fit(fit.moving_from_fixed, False, 20), fits[:finalists])
        winner = max(fits, key=lambda fit: fit.score * _is_plausible(fit.moving_from_fixed))
        scan_from_template = fine.fit(winner.moving_from_fixed, False, 20).moving_from_fixed
        return Pose(scan_from_template, template_fit(head, scan_from_template))

    centres = _likely_centres(head)
    pose = best_of(list(_starts(centres, [(pitch, 0, 0) for pitch in (-25, 0, 25)], [0.9])), finalists=2)
    if pose.fit >= GOOD_FIT:
        return pose
    shifts = [(0, 0, 0), (0, 25, 0), (0, -25, 0), (0, 0, 30), (0, 0, -30)]
    turns = list(itertools.product((-60, -30, 0, 30, 60), (-35, 0, 35), (-40, 0, 40)))
    starts = [
        *_starts(centres[:2], turns, [0.9]),
        *_starts(
            [c + shift for c in centres for shift in shifts], [(p, 0, 0) for p in (-30, 0, 30)], [0.75, 0.95]
        ),
    ]
    return max(pose, best_of(starts, finalists=10), key=lambda candidate: candidate.fit)


def _likely_centres(head: Image) -> list[Array]:
    """Below the crown, whatever the neck's length; the centre of mass; the middle of the view."""
    bright = head.data > head.data[head.data >= head.data.mean()].mean() / 2
    points = transform_points(head.affine, np.argwhere(bright))
    crown_mm = np.percentile(points[:, 2], 99.9)
    below_crown = points[points[:, 2] > crown_mm - 1.5 * _BRAIN_CENTRE_BELOW_CROWN_MM].mean(axis=0)
    below_crown[2] = crown_mm - _BRAIN_CENTRE_BELOW_CROWN_MM
    return [below_crown, points.mean(axis=0), head.grid.corners_mm().mean(axis=0)]


def _starts(centres: list[Array], turns: list[tuple[int, int, int]], scales: list[float]) -> Iterator[Array]:
    for centre, turn, scale in itertools.product(centres, turns, scales):
        size = linear_about(np.eye(3) * scale, (0, 0, 0))
        yield translation(centre) @ rotation(turn) @ size @ translation(-BRAIN_CENTRE_MM)


def _is_plausible(scan_from_template: Array) -> bool:
    scales = np.linalg.svd(scan_from_template[:3, :3], compute_uv=False)
    return bool(_PLAUSIBLE_SCALES[0] < scales.min() and scales.max() < _PLAUSIBLE_SCALES[1])


def template_fit(scan: Image, scan_from_template: Array) -> float:
    """Leaves out the brain's edge and slow shading, which any ball would match, and the ventricles."""
    if not _is_plausible(scan_from_template):
        return 0.0
    reference = coarse_template()
    moved = scan.moved(np.linalg.inv(scan_from_template))
    inside = ndimage.binary_erosion(brain_mask().data, iterations=2) & ~ventricle_zone()
    inside &= coverage(moved.grid, reference.grid)
    if inside.sum() < 0.1 * brain_mask().data.sum():
        return 0.0
    weight = smooth(reference.with_data(inside), 12.0).data[inside]

    def detail(image: Image) -> Array:
        shading = smooth(image.with_data(image.data * inside), 12.0).data[inside] / weight
        return np.minimum(image.data[inside] / np.maximum(shading, 1e-6 * shading.max() + 1e-30), 2.0)

    return correlation(detail(reference), detail(resample(moved, reference.grid)))
