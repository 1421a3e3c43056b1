"""Other people's registrations, on arrays of 1 mm voxels."""

import SimpleITK as sitk
from picsl_greedy import Greedy3D

from benchmarks.harness import CORES
from longhippo.configs.registration import RegistrationSettings
from longhippo.core.arrays import Array


def _greedy(first: Array, second: Array, *commands: str, threads: int = CORES) -> Array:
    """The displacement from the first image into the second."""
    greedy = Greedy3D()
    images = {"first": sitk.GetImageFromArray(first.T), "second": sitk.GetImageFromArray(second.T)}
    for command in commands:
        outputs = dict.fromkeys(name for name in ("affine", "warp") if f"-o {name}" in command)
        greedy.execute(f"-V 0 -threads {threads} -i first second {command}", **images, **outputs)
    return sitk.GetArrayFromImage(greedy["warp"]).T


def greedy_atlas(target: Array, atlas: Array, settings: RegistrationSettings) -> Array:
    """On one thread, with Greedy's own step and smoothing. The two already share an affine frame."""
    radius = "x".join([str(settings.radius_voxels)] * 3)
    levels = "x".join(map(str, settings.iterations))
    return _greedy(target, atlas, f"-m NCC {radius} -n {levels} -wp 0 -o warp", threads=1)


def greedy_pair(first: Array, second: Array, settings: RegistrationSettings, threads: int = CORES) -> Array:
    radius = "x".join([str(settings.radius_voxels)] * 3)
    levels = "x".join(map(str, settings.iterations))
    smoothing = f"{settings.update_sigma_mm}mm {settings.field_sigma_mm}mm"
    return _greedy(
        first,
        second,
        f"-m NCC {radius} -n {levels} -e {settings.step} -s {smoothing} -wp 0 -o warp",
        threads=threads,
    )
