"""The subfields of one scan by the bundled model, from which the simulator paints a T2w slab."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from longhippo.configs.settings import Settings
from longhippo.core.box import HEMIS
from longhippo.core.image import Image
from longhippo.interfaces.outline import outline
from longhippo.interfaces.subfields import subfields
from longhippo.io.files import read_image, read_json, write_image
from longhippo.preprocess.prepare import PreparedScan, prepare_scan
from longhippo.preprocess.single import box_of_scan
from longhippo.simulate.slab import T2Anatomy, layer_levels, t2_anatomy


@dataclass(frozen=True, eq=False)
class Layers:
    """One hippocampus as a fine label map in the scan's space, and the codes of each structure."""

    regions: Image
    codes_of: dict[str, Sequence[int]]


def find_layers(scan: PreparedScan, hemi: str) -> Layers:
    """Segment the subfields of one hemisphere with the default settings."""
    box = box_of_scan(scan, hemi)
    settings = Settings()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        images = [write_image(folder / "crop.nii", box.crop)]
        whole = outline(images=images, settings=settings.outline, out_dir=folder)["mean_outline"]
        found = subfields(images=images, mean_outline=whole, settings=settings.mesh, out_dir=folder)
        regions = read_image(found["regions"]).moved(np.linalg.inv(box.box_from_scan))
        return Layers(regions.with_data(np.array(regions.data)), read_json(found["table"])["regions"])


def layered_anatomy(scan: Image, name: str) -> T2Anatomy:
    """Paint a raw T1w scan in T2w contrast, with the layers of both hippocampi. Errors use `name`."""
    prepared = prepare_scan(scan, name)
    sides = [find_layers(prepared, hemi) for hemi in HEMIS]
    levels = [layer_levels(side.regions, side.codes_of) for side in sides]
    return t2_anatomy(prepared.image, prepared.scan_from_template, levels)
