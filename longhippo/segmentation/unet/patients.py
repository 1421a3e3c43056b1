"""Make a healthy training case look like a patient's scan, differently each time.

Images are in the model's frame and standard contrast: CSF near 0.2, grey matter 0.6, white matter 1.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation
from scipy.special import expit

from longhippo.core.arrays import Array
from longhippo.core.image import Image
from longhippo.core.interpolation import pull_cubic, spline_coefficients
from longhippo.preprocess.enhancement import bright_above, dimmed_above
from longhippo.registration.fields import pull
from longhippo.segmentation.acm.distance import signed_distance
from longhippo.segmentation.augment import TOWARDS_CSF, another_scanner, softened
from longhippo.segmentation.frame import BRIGHTEST, GREY_LEVEL, MODEL_GRID, standard_contrast

Random = np.random.Generator

# Healthy tissue and unspoilt scans keep clean scans from being segmented worse for all the rest.
_HEALTHY_CHANCE = 0.2


@dataclass(frozen=True, eq=False)
class _Anatomy:
    """An image, with the partial volumes of hippocampus and choroid plexus in it."""

    image: Array
    truth: Array
    plexus: Array


Scanner = Callable[[_Anatomy, Random], Array]


def two_scans(image: Array, truth: Array, random: Random) -> list[tuple[Array, Array]]:
    """Draw a patient from one case, and two unlike scans of them, each with the hippocampus's partial volume.

    Each scan is bent in a way of its own.
    """
    anatomy = _patient(image, truth, random)
    _, first, second = _PAIRS[random.choice(len(_PAIRS), p=[chance for chance, _, _ in _PAIRS])]
    scans = []
    for scanner in (first, second):
        bent = _bent(anatomy, random)
        scans.append((np.clip(scanner(bent, random), 0, BRIGHTEST), bent.truth))
    return scans


def _patient(image: Array, truth: Array, random: Random) -> _Anatomy:
    """Draw the changes that age and disease make to the tissue."""
    distance = signed_distance(0.5 - truth)
    plexus = _plexus(image, distance, random)
    if random.random() >= _HEALTHY_CHANCE:
        for chance, change in _TISSUE_CHANGES:
            if random.random() < chance:
                image = change(image, distance, random)
        if random.random() < 0.2:
            image = _blend(image, random.uniform(0.45, 0.75), plexus * _outside(distance))
    return _Anatomy(image, truth, plexus)


def _bent(anatomy: _Anatomy, random: Random) -> _Anatomy:
    field = _displacement(anatomy.image.shape, random)
    image = np.empty_like(anatomy.image)
    pull_cubic(0, len(image), spline_coefficients(anatomy.image), field, image)
    return _Anatomy(image, *pull(np.stack([anatomy.truth, anatomy.plexus]), field))


def _texture(shape: tuple[int, ...], sigma_voxels: float, random: Random) -> Array:
    """Draw smooth noise of unit variance. It is drawn on a coarse lattice, which is quick."""
    bases = []
    for size in shape:
        knots = np.arange(-sigma_voxels, size + sigma_voxels, 1.5 * sigma_voxels)
        basis = np.exp(-0.5 * ((np.arange(size)[:, None] - knots) / sigma_voxels) ** 2)
        basis[basis < 1e-4] = 0
        bases.append((basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32))
    noise = random.standard_normal([basis.shape[1] for basis in bases], np.float32)
    for basis in bases:
        noise = np.tensordot(noise, basis, (0, 1))
    return noise


def _displacement(shape: tuple[int, ...], random: Random) -> Array:
    """Draw another anatomy, and an error of the affine that found the frame."""
    strength = random.uniform(0.3, 1.2)
    rotation = Rotation.from_rotvec(strength * random.normal(0, (4, 7, 4)), degrees=True).as_matrix()
    stretch = np.exp(strength * (random.normal(0.01, 0.05) + random.normal(0, (0.06, 0.03, 0.07))))
    change = (rotation * stretch - np.eye(3)).astype(np.float32)
    from_centre = np.indices(shape, np.float32) - (np.array(shape, np.float32) / 2).reshape(3, 1, 1, 1)
    field = np.tensordot(change, from_centre, 1)
    for component in field:
        component += random.normal(0, 1.3)
        component += strength * (0.9 * _texture(shape, 8.0, random) + 0.35 * _texture(shape, 3.5, random))
    return field


def _blend(image: Array, level: float | Array, partial_volume: Array) -> Array:
    return (image + partial_volume * (level - image)).astype(np.float32)


def _outside(distance: Array, gap_voxels: float = 0.0) -> Array:
    return np.clip(distance + 0.5 - gap_voxels, 0, 1)


def _wide_sulci(image: Array, distance: Array, random: Random) -> Array:
    """Let the CSF eat into the tissue around the hippocampus."""
    eroded = ndimage.gaussian_filter(ndimage.minimum_filter(image, 3), 0.5)
    where = expit(3 * _texture(image.shape, 7.0, random) + 1.5) * _outside(distance, 0.3)
    csf = expit((0.45 - eroded) / 0.04)
    return _blend(image, np.minimum(image, eroded * random.uniform(0.6, 1.0)), where * csf)


def _dark_white_matter(image: Array, distance: Array, random: Random) -> Array:
    """Darken patches of white matter, as small-vessel disease does."""
    patches = expit(3 * _texture(image.shape, random.uniform(2.5, 7), random) + random.uniform(-3, 2))
    darker = np.minimum(image, random.uniform(0.55, 0.85))
    return _blend(image, darker, patches * _outside(distance, 0.5))


def _cysts(image: Array, distance: Array, random: Random) -> Array:
    """Open remnants of the hippocampal sulcus. They stay part of the hippocampus, as in its labels."""
    spots = expit(5 * (_texture(image.shape, random.uniform(0.9, 1.5), random) - random.uniform(1.5, 2.3)))
    return _blend(image, random.uniform(0.15, 0.4), spots * np.clip(-distance - 1, 0, 1))


def _plexus_zone(image: Array, distance: Array, random: Random) -> Array:
    """Mark where choroid plexus may lie: on the ventricle's side of the body and tail, or in any CSF."""
    normal = np.gradient(ndimage.uniform_filter(distance, 3))
    facing = sum(float(weight) * part for weight, part in zip(TOWARDS_CSF, normal, strict=True))
    above = np.clip(3 * (facing + 0.4 * normal[2]) - random.uniform(0.3, 1.8), 0, 1)
    behind_head = expit((random.uniform(34, 46) - np.arange(image.shape[1], dtype=np.float32)) / 2)
    return np.maximum(above * behind_head[:, None], random.uniform() * expit((0.35 - image) / 0.04))


def _grey_plexus(image: Array, distance: Array, random: Random) -> Array:
    """Put tufts as bright as tissue into the CSF beside the hippocampus."""
    tufts = expit(4 * (_texture(image.shape, random.uniform(1.2, 2.5), random) - random.uniform(0, 1.2)))
    csf = expit((0.42 - image) / 0.04) * _outside(distance, random.uniform(0.2, 1.2))
    return _blend(image, random.uniform(0.42, 0.75), tufts * csf)


def _vessels(image: Array, distance: Array, random: Random) -> Array:
    """Draw bright tubes, mostly through the CSF. Each lies where two smooth noises are both zero."""
    first = _texture(image.shape, 6.0, random)
    second = _texture(image.shape, 6.0, random)
    tubes = np.exp(-np.minimum((first**2 + second**2) / random.uniform(0.08, 0.25) ** 2, 20))
    csf = np.maximum(expit((0.5 - ndimage.uniform_filter(image, 3)) / 0.05), random.uniform(0, 0.35))
    partial_volume = np.minimum(1.5 * tubes, 1) * csf * _outside(distance)
    return _blend(image, random.uniform(1.0, 2.0), partial_volume)


def _plexus(image: Array, distance: Array, random: Random) -> Array:
    """Draw the partial volume of choroid plexus, which lies on the hippocampus."""
    tufts = expit(2.5 * (_texture(image.shape, random.uniform(1.5, 3), random) - random.uniform(-0.8, 0.6)))
    plexus = tufts * _plexus_zone(image, distance, random) * _outside(distance, random.uniform(-1.2, 0.3))
    return (plexus * np.clip(random.uniform(1.5, 5.0) - distance, 0, 1)).astype(np.float32)


def _stripped(image: Array, distance: Array, random: Random) -> Array:
    """Blank the CSF, or what lies far from the hippocampus, as skull stripping may."""
    blanked = _texture(image.shape, 6.0, random) > random.uniform(-0.5, 1.5)
    blanked &= (image < random.uniform(0.25, 0.45)) | ((distance > 4) & (image < random.uniform(0, 0.8)))
    return _blend(image, 0.0, blanked * _outside(distance, 0.3))


_TISSUE_CHANGES = (
    (0.3, _wide_sulci),
    (0.2, _dark_white_matter),
    (0.25, _cysts),
    (0.35, _grey_plexus),
    (0.15, _vessels),
    (0.15, _stripped),
)


def _unspoilt(anatomy: _Anatomy, random: Random) -> Array:
    return anatomy.image


def _soft(anatomy: _Anatomy, random: Random) -> Array:
    """Blur, at times twice. Blur weakens the contrast, which the standard contrast may restore."""
    image = softened(anatomy.image, random)
    if random.random() < 0.4:
        image = softened(image, random)
    exponent = np.float32(random.uniform(0.92, 1.25))
    return (image * np.float32(random.uniform(0.98, 1.06))) ** exponent


def _poor(anatomy: _Anatomy, random: Random) -> Array:
    """Add another sequence's contrast, a bias field, and at times blur, motion or strong noise."""
    image = _soft(anatomy, random) if random.random() < 0.55 else anatomy.image
    image = _with_bias_field(image, 0.06, random)
    if random.random() < 0.4:
        image = GREY_LEVEL + (image - GREY_LEVEL) * float(np.exp(random.normal(0, 0.2)))
    if random.random() < 0.1:
        ghost = np.roll(image, random.integers(2, 6), random.integers(3))
        image = image + random.uniform(-0.15, 0.25) * (ghost - image)
    image = another_scanner(image, random)
    if random.random() < 0.35:
        image += random.uniform(0, 0.08) * _texture(image.shape, random.uniform(0.6, 1.2), random)
    return image


def _before_agent(anatomy: _Anatomy, random: Random) -> Array:
    """Scan as a clinic does. The plexus is as grey as the hippocampus, and the blur joins the two."""
    image = _blend(anatomy.image, random.uniform(0.5, 0.75), anatomy.plexus * (1 - anatomy.truth))
    return _standardised(_clinical(image, random), anatomy.truth, random)


def _after_agent(anatomy: _Anatomy, random: Random) -> Array:
    """Brighten the plexus and the veins, and mostly dim them again as the segmentation first does."""
    distance = signed_distance(0.5 - anatomy.truth)
    specks = expit(4 * (_texture(distance.shape, random.uniform(0.8, 1.4), random) - 1.5))
    image = _blend(anatomy.image, random.uniform(1.0, 2.2), anatomy.plexus) + random.uniform(0, 0.3) * specks
    signal = _clinical(_vessels(_vessels(image, distance, random), distance, random), random)
    if random.random() < 0.7:
        grey = float(np.median(signal[anatomy.truth > 0.9]))
        signal = dimmed_above(Image(signal, MODEL_GRID.affine), bright_above(noise=0.0), grey).data
    return _standardised(signal, anatomy.truth, random)


def _clinical(image: Array, random: Random) -> Array:
    """Give the signal of a blurred, noisy scan whose grey matter may be nearly as bright as white."""
    grey = random.uniform(0.62, 0.88)
    csf = random.uniform(0.12, 0.4)
    signal = np.interp(image, (0, 0.2, GREY_LEVEL, 1, 3), (0, csf, grey, 1, 3)).astype(np.float32)
    signal = softened(_with_bias_field(signal, 0.04, random), random)
    return signal + random.uniform(0.003, 0.04) * _texture(image.shape, random.uniform(0.6, 1.4), random)


def _standardised(signal: Array, truth: Array, random: Random) -> Array:
    """Restore the standard contrast. That amplifies the noise, and darkens voxels that hold a little CSF."""
    restored = standard_contrast(signal, truth > 0.9, np.zeros(signal.shape, bool))
    return restored * np.float32(np.exp(random.normal(0.02, 0.05)))


def _with_bias_field(image: Array, most_log_sd: float, random: Random) -> Array:
    return image * np.exp(random.uniform(0, most_log_sd) * _texture(image.shape, 10.0, random))


# How often each two kinds of scan are compared.
_PAIRS: tuple[tuple[float, Scanner, Scanner], ...] = (
    (0.2, _unspoilt, _soft),
    (0.16, _unspoilt, _poor),
    (0.08, _soft, _soft),
    (0.12, _soft, _poor),
    (0.18, _poor, _poor),
    (0.04, _poor, _before_agent),
    (0.05, _poor, _after_agent),
    (0.17, _before_agent, _after_agent),
)
