"""The bundled atlas of the lateral ventricles: ``python -m bundled_model.brain DATA MODEL``.

Its maps derive from the ventricles of the Allen atlas, and from the template's tissue maps.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.filters import gaussian
from longhippo.core.image import resample, smooth
from longhippo.io.images.nifti import load_labels
from longhippo.models.template import template
from longhippo.segmentation.brain.atlas import Atlas, save_atlas
from longhippo.segmentation.brain.grids import GRID, VENTRICLE_BLOCK, by_a_horn

# The values of the Allen Human Reference Atlas.
LATERAL_VENTRICLE = (57, 58, 59, 60, 141)
OTHER_VENTRICLES = (61, 119, 129)

# CSF may lie this far beyond the registered wall. Lesions hug the walls, but the horns vary too much.
WALL_REACH_MM = 2.5
HORN_REACH_MM = 7.0
FADE_PER_MM = 0.04
# The plexus is thickest in the atrium: its place and width from back to front.
PLEXUS_MM = (-36.0, 12.0)

INFO = {
    "licence": "CC BY-SA 4.0",
    "credits": "Model-labelled from the Allen Human Reference Atlas (Ding et al. 2016) and the tissue maps "
    "of the ICBM 152 template (Fonov et al. 2011)",
    "command": "python -m bundled_model.brain DATA MODEL",
}


def distance_mm(mask: Array) -> Array:
    """Measure each voxel's distance to a mask on `GRID`."""
    return ndimage.distance_transform_edt(~mask, sampling=GRID.spacing_mm)


def build_atlas(path: Path) -> Atlas:
    """Derive the maps from the Allen atlas's label map."""
    allen = load_labels(path)

    def probability(values: tuple[int, ...]) -> Array:
        return resample(smooth(allen.with_data(np.isin(allen.data, values)), 0.4), GRID).data

    ventricles = probability(LATERAL_VENTRICLE)
    to_ventricles = distance_mm(ventricles > 0.5)
    tissue = resample(template("gm"), GRID).data + resample(template("wm"), GRID).data
    other_csf = (tissue < 0.6) & (to_ventricles > WALL_REACH_MM) | (probability(OTHER_VENTRICLES) > 0.5)
    _, y, _ = GRID.axes_mm()
    reach_mm = np.minimum(np.where(by_a_horn(), HORN_REACH_MM, WALL_REACH_MM), distance_mm(other_csf))
    zone = (to_ventricles < reach_mm) * (1 - FADE_PER_MM * to_ventricles)
    plexus = gaussian(ventricles, 1.5) * np.exp(-0.5 * ((y - PLEXUS_MM[0]) / PLEXUS_MM[1]) ** 2)
    return Atlas(*((maps + maps[::-1])[VENTRICLE_BLOCK] / 2 for maps in (ventricles, zone, plexus)))


if __name__ == "__main__":
    data, model = map(Path, sys.argv[1:])
    save_atlas(model, build_atlas(data / "subfields" / "allen2020_dseg.nii.gz"), INFO)
