"""Make a healthy training case look like a patient's scan, differently each time.

Images are in the model's frame and standard contrast: CSF near 0.2, grey matter 0.6, white matter 1.
"""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation
from scipy.special import expit

from longhippo.core.arrays import Array
from longhippo.core.interpolation import pull_cubic, spline_coefficients
from longhippo.registration.fields import pull
from longhippo.segmentation.acm.distance import signed_distance
from longhippo.segmentation.augment import TOWARDS_CSF, another_scanner
from longhippo.segmentation.frame import BRIGHTEST, GREY_LEVEL, standard_contrast

Random = np.random.Generator

# This fraction of the examples is only moved, so that clean scans are segmented no worse for all the rest.
_CLEAN_CHANCE = 0.15
_AGENT_CHANCE = 0.25
_WEAK_CHANCE = 0.15


def as_patient(image: Array, truth: Array, random: Random) -> tuple[Array, Array]:
    """Draw one training example: the image, and the partial volume of hippocampus in it."""
    field = _displacement(image.shape, random)
    moved = np.empty_like(image)
    pull_cubic(0, len(image), spline_coefficients(image), field, moved)
    truth = pull(truth, field)
    if random.random() < _CLEAN_CHANCE:
        return moved, truth
    distance = signed_distance(0.5 - truth)
    for chance, change in _TISSUE_CHANGES:
        if random.random() < chance:
            moved = change(moved, distance, random)
    sequence = random.random()
    if sequence < _AGENT_CHANCE:
        moved = _contrast_agent(moved, distance, random)
    elif sequence < _AGENT_CHANCE + _WEAK_CHANCE:
        moved = _weak_contrast(moved, distance, random)
    return _scanned(moved, random), truth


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


def _contrast_agent(image: Array, distance: Array, random: Random) -> Array:
    """Brighten the choroid plexus and the veins, whose signal spills into the hippocampus.

    Grey matter takes up more of the agent than white matter does, which weakens their contrast.
    """
    tufts = expit(2.5 * (_texture(image.shape, random.uniform(1.5, 3), random) - random.uniform(-0.8, 0.6)))
    plexus = tufts * _plexus_zone(image, distance, random) * _outside(distance, random.uniform(-1.8, 0))
    plexus *= np.clip(random.uniform(1.0, 4.5) - distance, 0, 1)
    specks = expit(4 * (_texture(image.shape, random.uniform(0.8, 1.4), random) - 1.5))
    enhanced = _blend(image, random.uniform(1.0, 1.8), plexus) + random.uniform(0, 0.25) * specks
    enhanced = _vessels(_vessels(enhanced, distance, random), distance, random)
    return _weak_contrast(enhanced, distance, random)


def _weak_contrast(image: Array, distance: Array, random: Random) -> Array:
    """Scan with grey matter nearly as bright as white, and restore the standard contrast.

    The power law that restores it amplifies the noise, and darkens voxels that hold a little CSF.
    """
    grey = random.uniform(0.66, 0.86)
    csf = random.uniform(0.15, 0.4)
    raw = np.interp(image, (0, 0.2, GREY_LEVEL, 1, 3), (0, csf, grey, 1, 3)).astype(np.float32)
    raw = ndimage.gaussian_filter(raw, random.uniform(0.2, 1.1, 3), truncate=2.5)
    raw += random.uniform(0.005, 0.04) * _texture(image.shape, random.uniform(0.7, 1.4), random)
    return standard_contrast(raw, distance < -1, np.zeros(image.shape, bool))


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


def _scanned(image: Array, random: Random) -> Array:
    """Add another sequence's contrast, a bias field, and at times thick slices, motion or strong noise."""
    image = image * np.exp(random.uniform(0, 0.06) * _texture(image.shape, 10.0, random))
    if random.random() < 0.4:
        image = GREY_LEVEL + (image - GREY_LEVEL) * float(np.exp(random.normal(0, 0.2)))
    if random.random() < 0.2:
        image = ndimage.gaussian_filter1d(image, random.uniform(0.6, 1.6), random.integers(3))
    if random.random() < 0.1:
        ghost = np.roll(image, random.integers(2, 6), random.integers(3))
        image = image + random.uniform(-0.15, 0.25) * (ghost - image)
    image = another_scanner(image, random)
    if random.random() < 0.35:
        image += random.uniform(0, 0.08) * _texture(image.shape, random.uniform(0.6, 1.2), random)
    return np.clip(image, 0, BRIGHTEST)
