"""Finding the brain in a scan: the affine to the template, from as many starts as it takes."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.image import Image, smooth, transform_points, translation
from longhippo.models.template import (
    BRAIN_CENTRE_MM,
    brain_mask,
    coarse_template,
    hindbrain_zone,
    ventricle_zone,
)
from longhippo.preprocess.likeness import (
    SPACING_MM,
    detail_fit,
    interior,
    is_plausible,
    shown_fraction,
    unblanked,
)
from longhippo.registration.linear import Fit, Level, coarsened, values_and_slopes
from longhippo.registration.rigid import linear_about, rotation

# Real brains score over 0.45; a wrong optimum, fruit or a T2 scores under 0.2.
GOOD_FIT = 0.42
MIN_FIT = 0.28
# A brain under a steep bias field may score as little as this until the field is removed.
MIN_FIT_UNCORRECTED = 0.15
# An ordinary skull strip leaves more of the brain than this.
WHOLE_BRAIN_FRACTION = 0.88
_BLANK_IN_A_WHOLE_HEAD = 0.03
_EVENING_MM = 15.0
_BRAIN_CENTRE_BELOW_CROWN_MM = 80.0


@dataclass(frozen=True)
class Pose:
    """An affine to the template, and the correlation of detail within the `shown_fraction` of the brain."""

    scan_from_template: Array
    fit: float
    shown_fraction: float = 1.0


def find_pose(scan: Image) -> Pose:
    """Try the usual head positions, and search widely if none of them fits well."""
    search = _Search(scan)
    centres = _likely_centres(search.head)
    pose = search.among_usual(list(_starts(centres, [(pitch, 0, 0) for pitch in (-25, 0, 25)], [0.9])))
    if pose.fit >= GOOD_FIT:
        return pose
    shifts = [(0, 0, 0), (0, 25, 0), (0, -25, 0), (0, 0, 30), (0, 0, -30)]
    shifted = [centre + shift for centre in centres for shift in shifts]
    rotations = list(itertools.product((-60, -30, 0, 30, 60), (-35, 0, 35), (-40, 0, 40)))
    starts = [
        *_starts(centres[:2], rotations, [0.9]),
        *_starts(shifted, [(pitch, 0, 0) for pitch in (-30, 0, 30)], [0.68, 0.8, 0.95]),
    ]
    return _best([pose, search.among_any(starts)])


def refit_pose(scan: Image, pose: Pose) -> Pose:
    """Fit again from a pose that is nearly right, as once the bias field is removed."""
    return _Search(scan).finished(pose.scan_from_template)


class _Search:
    """One scan, ready to be fitted from any start.

    The brain's edge draws the template in from afar, but misleads where stripping has moved it. So a fit
    by the edge is followed, where needed, by one that looks at the remaining tissue alone.
    """

    def __init__(self, scan: Image) -> None:
        self.head = coarsened(scan, SPACING_MM)
        self.tissue = unblanked(scan)
        # The dark rim of CSF and bone fixes the brain's size, and is the same with and without a skull.
        self.with_rim = ndimage.binary_dilation(brain_mask().data, iterations=1)
        # Wide ventricles would pull the template open, and with it the intracranial volume.
        self.fine = Level(coarse_template(), self.head, self.with_rim & ~ventricle_zone(), SPACING_MM)

    def among_usual(self, starts: list[Array]) -> Pose:
        """Assume a brain that is nearly whole, and of the usual contrast."""
        placed = _placed(self.head, self.with_rim, starts)[:2]
        fits = _stretched(self.head, self.with_rim, placed)
        winner = max(fits, key=lambda fit: fit.score * is_plausible(fit.moving_from_fixed))
        return self.finished(winner.moving_from_fixed)

    def among_any(self, starts: list[Array]) -> Pose:
        """Do without the hindbrain and the bias field, and let the detail choose."""
        head = _evened(self.head)
        mask = self.with_rim & ~hindbrain_zone()
        placed = _placed(head, mask, starts)[:12]
        winner = _best([self._judged(fit.moving_from_fixed) for fit in _stretched(head, mask, placed)])
        poses = [winner, self.finished(winner.scan_from_template)]
        if self._is_stripped(winner):
            poses += parallel_map(self._by_tissue, placed[:6])
        return _best(poses)

    def finished(self, start: Array) -> Pose:
        """Keep the fit by the edge, which sets the intracranial volume, unless much is stripped off."""
        by_edge = self._judged(self.fine.fit(start, False, 20).moving_from_fixed)
        if not self._is_stripped(by_edge):
            return by_edge
        by_tissue = self._by_tissue(by_edge.scan_from_template)
        return by_edge if by_tissue.shown_fraction >= WHOLE_BRAIN_FRACTION else _best([by_edge, by_tissue])

    def _is_stripped(self, pose: Pose) -> bool:
        points_mm = transform_points(pose.scan_from_template, self.fine.points)
        blank = np.isnan(values_and_slopes(self.tissue, points_mm)[0])
        return bool(blank.mean() > _BLANK_IN_A_WHOLE_HEAD)

    def _by_tissue(self, start: Array) -> Pose:
        for level in self._tissue_levels:
            start = level.fit(start, False, 30).moving_from_fixed
        return self._judged(start)

    @cached_property
    def _tissue_levels(self) -> list[Level]:
        tissue = self.tissue.with_data(np.nan_to_num(self.tissue.data))
        return [
            Level(coarse_template(), tissue, interior(), spacing_mm, 10_000, coarsen=unblanked)
            for spacing_mm in (8.0, SPACING_MM)
        ]

    def _judged(self, scan_from_template: Array) -> Pose:
        fit = detail_fit(self.tissue, scan_from_template)
        return Pose(scan_from_template, fit, shown_fraction(self.tissue, scan_from_template))


def _best(poses: list[Pose]) -> Pose:
    return max(poses, key=lambda pose: pose.fit)


def _placed(head: Image, mask: Array, starts: list[Array]) -> list[Array]:
    """Fit every start rigidly, and rank the results."""
    rough = Level(coarse_template(), head, mask, 10.0, max_points=2000)
    fits = parallel_map(lambda start: rough.fit(start, True, 12), starts)
    return [fit.moving_from_fixed for fit in sorted(fits, key=lambda fit: -fit.score)]


def _stretched(head: Image, mask: Array, starts: list[Array]) -> list[Fit]:
    middle = Level(coarse_template(), head, mask & ~ventricle_zone(), 6.0, max_points=6000)
    return parallel_map(lambda start: middle.fit(start, False, 20), starts)


def _evened(head: Image) -> Image:
    """Divide by the level of the tissue nearby, and clip fat, which may be several times as bright."""
    solid = head.data > 0.3 * head.data.mean()
    total = smooth(head.with_data(head.data * solid), _EVENING_MM).data
    weight = smooth(head.with_data(solid), _EVENING_MM).data
    level = total / np.maximum(weight, 1e-6)
    return head.with_data(np.minimum(head.data / np.maximum(level, head.data.mean() + 1e-30), 1.3))


def _likely_centres(head: Image) -> list[Array]:
    """Guess the brain's centre: below the crown, at the centre of mass, and in the middle of the view."""
    bright = head.data > head.data[head.data >= head.data.mean()].mean() / 2
    points = transform_points(head.affine, np.argwhere(bright))
    crown_mm = np.percentile(points[:, 2], 99.9)
    below_crown = points[points[:, 2] > crown_mm - 1.5 * _BRAIN_CENTRE_BELOW_CROWN_MM].mean(axis=0)
    below_crown[2] = crown_mm - _BRAIN_CENTRE_BELOW_CROWN_MM
    return [below_crown, points.mean(axis=0), head.grid.corners_mm().mean(axis=0)]


def _starts(
    centres: list[Array], rotations: list[tuple[int, int, int]], scales: list[float]
) -> Iterator[Array]:
    for centre, angles, scale in itertools.product(centres, rotations, scales):
        size = linear_about(np.eye(3) * scale, (0, 0, 0))
        yield translation(centre) @ rotation(angles) @ size @ translation(-BRAIN_CENTRE_MM)
