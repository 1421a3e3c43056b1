"""The subfields of one scan by the bundled model, from which the simulator paints a T2w slab."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from longhippo.configs.settings import Settings
from longhippo.core.box import HEMIS
from longhippo.core.image import Image
from longhippo.preprocess.prepare import PreparedScan, prepare_scan
from longhippo.preprocess.single import box_of_scan
from longhippo.segmentation.mesh.atlas import load_mesh
from longhippo.segmentation.mesh.subfields import segment_subfields
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.outline import outline_visits
from longhippo.simulate.slab import T2Anatomy, layer_levels, t2_anatomy


@dataclass(frozen=True, eq=False)
class Layers:
    """One hippocampus as a fine label map in the scan's space, and the codes of each structure."""

    regions: Image
    codes_of: Mapping[str, Sequence[int]]


def find_layers(scan: PreparedScan, hemi: str) -> Layers:
    """Segment the subfields of one hemisphere with the default settings."""
    box = box_of_scan(scan, hemi)
    settings = Settings()
    whole = outline_visits([box.crop], load_atlases(None), settings.outline).mean
    found = segment_subfields(load_mesh(None), [box.crop], [], whole, [], settings.mesh)
    return Layers(found.regions.moved(np.linalg.inv(box.box_from_scan)), found.structures)


def layered_anatomy(scan: Image, name: str) -> T2Anatomy:
    """Paint a raw T1w scan in T2w contrast, with the layers of both hippocampi. Errors use `name`."""
    prepared = prepare_scan(scan, name)
    sides = [find_layers(prepared, hemi) for hemi in HEMIS]
    levels = [layer_levels(side.regions, side.codes_of) for side in sides]
    return t2_anatomy(prepared.image, prepared.scan_from_template, levels)
