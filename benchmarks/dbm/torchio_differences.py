"""Differences between scans as TorchIO simulates them: a simulator that shares nothing with ours."""

from dataclasses import replace
from functools import cache
from threading import Lock

import numpy as np

from benchmarks.dbm.regions import Case, cases, prepared
from benchmarks.simulated import RESCAN_OF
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
# TorchIO draws from one generator for all threads.
_GENERATOR = Lock()


def transformed(scan: Image, name: str, seed: int) -> Image:
    """What was stripped away stays empty."""
    import torch
    import torchio

    torch.manual_seed(seed)
    data = getattr(torchio, name)(**TRANSFORMS[name])(scan.data[None].astype(np.float32))[0]
    return scan.with_data((np.abs(data) * (scan.data > 0)).astype(np.float32))


@cache
def _cases(name: str) -> dict[Case, Case]:
    found = {}
    for seed, person in enumerate(RESCAN_OF):
        which = ("first", "second")[seed % 2]
        scan = transformed(prepared(person)[0][seed % 2], name, seed)
        for case in cases():
            if case.person == person:
                found[case] = replace(case, **{which: scan.cropped_to(getattr(case, which).grid)})
    return found


def torchio_cases(name: str) -> dict[Case, Case]:
    """For each case, the same with one whole scan transformed."""
    with _GENERATOR:
        return _cases(name)
