"""Model-labelled subfield maps for the bundled mesh atlas: ``python -m bundled_model.label_maps DATA OUT``.

Each person keeps the Decathlon's outline and its border between head and body. Within the outline, the
subfields and the tail come from the labelled template by registration, as does the amygdala outside it.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import ndimage

from longhippo.backends.allocation import allowed_cpus
from longhippo.backends.cpu import parallel_map, use_threads
from longhippo.box import template_from_box
from longhippo.configs.registration import RegistrationSettings
from longhippo.image import Array, Grid, Image, resample, transform_points
from longhippo.io.files import write_image
from longhippo.io.images.nifti import load_labels
from longhippo.multiatlas.augment import atrophied
from longhippo.multiatlas.cases import frame_case
from longhippo.multiatlas.frame import MODEL_GRID, model_template
from longhippo.preprocess.single import find_boxes
from longhippo.registration import deformable

EVERY_NTH_CASE, ATROPHY_IN_EVERY_NTH = 4, 3
# From HippUnfold's 0 to 8. CA2 joins CA3, CA4 the dentate gyrus, and cysts the SRLM in which they lie.
SUBFIELD_OF = np.array([0, 1, 2, 3, 3, 4, 4, 5, 5], np.uint8)
ALLEN_PARTS, ALLEN_AMYGDALA, AMYGDALA = (105, 106, 107), range(16, 26), 40
TO_TEMPLATE = RegistrationSettings(
    iterations=(20, 20, 15), step=0.3, update_sigma_mm=2.0, field_sigma_mm=0.55
)
FINE = Grid.spanning(*MODEL_GRID.corners_mm()[[0, -1]], 0.5)


def everywhere(labels: Array) -> Array:
    """Each voxel takes the nearest label."""
    nearest = ndimage.distance_transform_edt(labels == 0, return_distances=False, return_indices=True)
    return labels[tuple(nearest)]


def template_labels(folder: Path) -> tuple[Array, Array, Array]:
    """On `FINE`: the subfields, and whether a voxel is tail, and whether amygdala."""
    names = "tpl-MNI152NLin2009bSym_hemi-L_space-T1w_desc-subfields_dseg.nii.gz", "allen2020_dseg.nii.gz"
    box_from_template = np.linalg.inv(template_from_box("L"))
    unfold, allen = (
        resample(load_labels(folder / n).moved(box_from_template), FINE, order=0).data for n in names
    )
    tail = everywhere(allen * np.isin(allen, ALLEN_PARTS)) == ALLEN_PARTS[2]
    return SUBFIELD_OF[unfold], tail, np.isin(allen, ALLEN_AMYGDALA)


def write_maps(data: Path, out: Path) -> None:
    subfields, tail, amygdala = template_labels(data / "subfields")
    inside = resample(Image((subfields > 0).astype(np.float32), FINE.affine), MODEL_GRID).data
    paths = sorted((data / "msd" / "train" / "images").glob("*.nii.gz"))[::EVERY_NTH_CASE]

    def write(number: int) -> None:
        path = paths[number]
        box, manual = find_boxes(path, cropped=True)["L"], load_labels(path.parents[1] / "labels" / path.name)
        case, _ = frame_case(box.crop, manual.moved(box.box_from_scan), 2, path.name)
        if number % ATROPHY_IN_EVERY_NTH == 0:
            random = np.random.default_rng(number)
            case = atrophied(case, random.uniform(0.3, 1.0), random)
        # The outlines are painted in, so that they are aligned too.
        pair = case.image + 0.25 * case.truth, model_template() + 0.25 * inside
        shift = deformable.register(*pair, 1.0, TO_TEMPLATE).second_from_first()
        moved_mm = FINE.points_mm() + resample(Image(np.moveaxis(shift, 0, -1), MODEL_GRID.affine), FINE).data
        index = np.moveaxis(transform_points(np.linalg.inv(FINE.affine), moved_mm), -1, 0)
        subfield, is_tail, is_amygdala = (
            ndimage.map_coordinates(volume, index, order=0, mode="nearest")
            for volume in (everywhere(subfields), tail, amygdala)
        )
        head, rest, image = (
            resample(Image(v, MODEL_GRID.affine), FINE, 3).data for v in (*case.parts, case.image)
        )
        part = np.where(head > rest, 1, np.where(is_tail, 3, 2))
        grey = (image > 0.42) & (image < 0.8)
        labels = np.where(head + rest >= 0.48, 10 * part + subfield, AMYGDALA * (is_amygdala & grey))
        affine = template_from_box("L") @ FINE.affine
        write_image(out / "labels" / path.name, Image(labels.astype(np.uint8), affine))
        write_image(out / "images" / path.name, Image(image, affine))

    parallel_map(write, range(len(paths)))


if __name__ == "__main__":
    with use_threads(allowed_cpus()):
        write_maps(Path(sys.argv[1]), Path(sys.argv[2]))
