"""ANTs SyN, as Das 2012 ran it."""

import tempfile
from pathlib import Path

import numpy as np

from longhippo.configs.registration import RegistrationSettings
from longhippo.image import Array
from longhippo.registration.deformable import Warp


def register_syn(first: Array, second: Array, spacing_mm: Array, settings: RegistrationSettings) -> Warp:
    """ANTs keeps its half-warps to itself, so half of each whole warp stands in for them."""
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
    return Warp(*(np.moveaxis(field / spacing_mm / 2, -1, 0).astype(np.float32) for field in fields))
