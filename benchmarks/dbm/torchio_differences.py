"""Differences between scans as TorchIO simulates them: a simulator that shares nothing with ours."""

from dataclasses import replace

import numpy as np

from benchmarks.dbm.regions import Case, prepared
from longhippo.core.image import Image

TRANSFORMS = {
    "RandomBlur": {"std": (0.3, 0.8)},
    "RandomAnisotropy": {"downsampling": (1.3, 1.8)},
    "RandomGamma": {"log_gamma": (0.15, 0.3)},
    "RandomBiasField": {"coefficients": 0.3},
    "RandomNoise": {"std": (0.04, 0.06)},
    "RandomMotion": {"degrees": 1.5, "translation": 1.5},
    "RandomGhosting": {"intensity": (0.3, 0.6)},
}
_RIM_VOXELS = 25


def transformed(scan: Image, name: str, seed: int) -> Image:
    """What was stripped away stays empty."""
    import torch
    import torchio

    torch.manual_seed(seed)
    data = getattr(torchio, name)(**TRANSFORMS[name])(scan.data[None].astype(np.float32))[0]
    return scan.with_data((np.abs(data) * (scan.data > 0)).astype(np.float32))


def transformed_case(case: Case, name: str, seed: int) -> Case:
    """Transform the first or the second scan, with a wide rim from which ghosts can come."""
    which = ("first", "second")[seed % 2]
    grid = getattr(case, which).grid
    wide = prepared(case.person)[0][seed % 2].cropped_to(grid, _RIM_VOXELS)
    return replace(case, **{which: transformed(wide, name, seed).cropped_to(grid)})
