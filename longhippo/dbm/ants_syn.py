"""ANTs SyN, as Das 2012 ran it."""

import tempfile
from pathlib import Path

import numpy as np

from longhippo.configs.registration import RegistrationSettings
from longhippo.core.arrays import Array
from longhippo.registration.deformable import Warp
from longhippo.registration.fields import compose


def register_syn(first: Array, second: Array, spacing_mm: Array, settings: RegistrationSettings) -> Warp:
    """Register two images on one grid, and split the warp into two that compose to it.

    ANTs keeps its own half-warps to itself. Where the split lies changes no volume ratio of a tissue.
    """
    import ants

    levels = range(len(settings.iterations) - 1, -1, -1)
    # ANTs takes variances, in voxels.
    update, total = (
        (sigma / spacing_mm.min()) ** 2 for sigma in (settings.update_sigma_mm, settings.field_sigma_mm)
    )
    with tempfile.TemporaryDirectory() as folder:
        fixed, moving = (Path(folder, name) for name in ("first.nii", "second.nii"))
        for path, data in ((fixed, first), (moving, second)):
            ants.image_write(ants.from_numpy(data, spacing=spacing_mm.tolist()), str(path))
        ants.registration(
            [
                *("-d", str(first.ndim), "--float", "1", "-o", f"{folder}/syn"),
                *("-m", f"CC[{fixed},{moving},1,{settings.radius_voxels}]"),
                *("-t", f"SyN[{settings.step},{update},{total}]"),
                *("-c", f"[{'x'.join(map(str, settings.iterations))},0,10]"),
                *("-f", "x".join(str(2**level) for level in levels)),
                *("-s", "x".join(map(str, levels))),
            ],
            None,
        )
        fields = [ants.image_read(f"{folder}/syn0{name}.nii.gz").numpy() for name in ("InverseWarp", "Warp")]
    first_from_second, second_from_first = (
        np.ascontiguousarray(np.moveaxis(field / spacing_mm, -1, 0), np.float32) for field in fields
    )
    first_from_half = first_from_second / 2
    return Warp(first_from_half, compose(second_from_first, first_from_half))
