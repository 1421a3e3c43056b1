"""Model-labelled subfield maps for the bundled mesh atlas: ``python -m bundled_model.label_maps DATA OUT``.

Each person keeps the Decathlon's segmentation and its border between head and body. Within it, the subfields
and the tail come from the labelled template by registration, as do the amygdala and the medial subiculum
outside it. The borders of those two to white matter and CSF come from each person's own image.
"""

import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from longhippo.configs.outline import OutlineSettings
from longhippo.configs.registration import RegistrationSettings
from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map, use_threads
from longhippo.core.box import template_from_box
from longhippo.core.image import Grid, Image, resample, resample_cubic
from longhippo.io.files import write_image
from longhippo.io.images.nifti import load_labels
from longhippo.models.template import template_box
from longhippo.preprocess.intensity import mode
from longhippo.preprocess.single import find_boxes
from longhippo.registration import deformable
from longhippo.segmentation.augment import atrophied
from longhippo.segmentation.cases import Case, frame_case
from longhippo.segmentation.frame import MODEL_GRID, model_template
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.outline import outline_visits
from longhippo.workflows.running.allocation import allowed_cpus

EVERY_NTH_CASE = 4
ATROPHY_IN_EVERY_NTH = 3
HIPPUNFOLD_FILE = "tpl-MNI152NLin2009bSym_hemi-L_space-T1w_desc-subfields_dseg.nii.gz"
# From HippUnfold's 0 to 8. CA2 joins CA3, CA4 the dentate gyrus, and cysts the SRLM in which they lie.
SUBFIELD_OF = np.array([0, 1, 2, 3, 3, 4, 4, 5, 5], np.uint8)
ALLEN_PARTS = (105, 106, 107)
ALLEN_AMYGDALA = range(16, 26)
# As in labels.tsv, where the tens are the part.
SUBICULUM = 1
CA2_3 = 3
MEDIAL_SUBICULUM = 6
AMYGDALA = 40
ALVEUS = 41
HEAD = 10
BODY = 20
TAIL = 30
# In standard contrast: halfway from grey matter to CSF, and to white matter.
GREY_RANGE = (0.42, 0.8)
# The subiculum is about 2 mm thick, so that an error of registration can put half of it into white matter.
SUBICULUM_PLAY_MM = 0.75
# What the segmentation holds further than this above CA2/3 is the alveus and the root of the fimbria.
ALVEUS_FROM_MM = 0.5
TO_TEMPLATE = RegistrationSettings(
    iterations=(20, 20, 15), step=0.3, update_sigma_mm=2.0, field_sigma_mm=0.55
)
FINE_MM = 0.5
FINE = Grid.spanning(*MODEL_GRID.corners_mm()[[0, -1]], FINE_MM)


@dataclass(frozen=True, eq=False)
class LabelledTemplate:
    """The template with its segmentation painted in, on `MODEL_GRID`, and its labels on `FINE`."""

    painted: Array
    nearest_subfield: Array
    alveus: Array
    tail: Array
    amygdala: Array
    room_for_subiculum: Array


def everywhere(labels: Array) -> Array:
    """Give each voxel the nearest label."""
    nearest = ndimage.distance_transform_edt(labels == 0, return_distances=False, return_indices=True)
    return labels[tuple(nearest)]


def fine(data: Array) -> Array:
    """Interpolate from `MODEL_GRID` to `FINE`."""
    return resample_cubic(Image(data, MODEL_GRID.affine), FINE).data


def is_grey(image: Array) -> Array:
    """Mark the voxels that have the intensity of grey matter."""
    return (image > GREY_RANGE[0]) & (image < GREY_RANGE[1])


def painted(image: Array, inside: Array) -> Array:
    """Brighten the hippocampus, so that a registration aligns the segmentations too."""
    return image + 0.25 * inside


def room_for_subiculum(subfields: Array) -> Array:
    """Widen the template's subiculum into white matter and CSF, but not along the cortex that it joins."""
    close = ndimage.distance_transform_edt(subfields == 0, FINE_MM) <= SUBICULUM_PLAY_MM
    cortex = is_grey(fine(model_template())) & ~close
    return close & (everywhere(np.where(cortex, subfields.max() + 1, subfields)) == SUBICULUM)


def template_segmentation() -> Array:
    """Segment the template's hippocampus by the Decathlon's protocol, on `MODEL_GRID`."""
    box = template_box().with_data(template_box().data / mode(template_box().data))
    return resample(outline_visits([box], load_atlases(None), OutlineSettings()).mean, MODEL_GRID).data


def labelled_template(folder: Path) -> LabelledTemplate:
    """Read HippUnfold's and Allen's labels of the template."""

    def read(name: str) -> Array:
        labels = load_labels(folder / name).moved(np.linalg.inv(template_from_box("L")))
        return resample(labels, FINE, order=0).data

    subfields = SUBFIELD_OF[read(HIPPUNFOLD_FILE)]
    allen = read("allen2020_dseg.nii.gz")
    room = room_for_subiculum(subfields)
    # The segmentation also takes in the alveus and a cap on the uncus. Those are not subiculum.
    others = everywhere(subfields * (subfields != SUBICULUM))
    return LabelledTemplate(
        painted=painted(model_template(), template_segmentation()),
        nearest_subfield=np.where(room, SUBICULUM, others),
        alveus=(others == CA2_3) & (ndimage.distance_transform_edt(subfields == 0, FINE_MM) > ALVEUS_FROM_MM),
        tail=everywhere(allen * np.isin(allen, ALLEN_PARTS)) == ALLEN_PARTS[2],
        amygdala=np.isin(allen, ALLEN_AMYGDALA),
        room_for_subiculum=room,
    )


def places_in_template(case: Case, template: LabelledTemplate) -> Array:
    """Register a person to the template, and return each voxel's index there, shaped (axis, *grid)."""
    warp = deformable.register(painted(case.image, case.truth), template.painted, 1.0, TO_TEMPLATE)
    return np.indices(MODEL_GRID.shape, np.float32) + warp.second_from_first()


def with_atrophy(case: Case, places: Array, seed: int) -> tuple[Case, Array]:
    """Simulate atrophy, and carry `places` along: a wide temporal horn would mislead the registration."""
    random = np.random.default_rng(seed)
    # With both signs they are moved as the parts are, and add nothing to the segmentation, which is the sum.
    loaded = replace(case, parts=np.concatenate([places, -places, case.parts]))
    moved = atrophied(loaded, random.uniform(0.3, 1.0), random)
    return replace(moved, parts=moved.parts[6:]), moved.parts[:3]


def label_map(case: Case, places: Array, template: LabelledTemplate) -> Array:
    """Label one person on `FINE`, with the values of labels.tsv."""
    there = tuple(
        np.rint(fine(axis) / FINE_MM).astype(int).clip(0, size - 1)
        for axis, size in zip(places, FINE.shape, strict=True)
    )
    head, rest = map(fine, case.parts)
    segmented = head + rest >= 0.48
    part = everywhere(segmented * np.select([head > rest, template.tail[there]], [HEAD, TAIL], BODY))
    grey = is_grey(fine(case.image))
    labels = np.select(
        [
            segmented & template.alveus[there],
            segmented,
            grey & template.room_for_subiculum[there],
            grey & template.amygdala[there],
        ],
        [ALVEUS, part + template.nearest_subfield[there], part + MEDIAL_SUBICULUM, AMYGDALA],
    )
    return labels.astype(np.uint8)


def write_map(case: Case, number: int, template: LabelledTemplate, name: str, out: Path) -> None:
    """Write one person's labels and image. Every third person gets simulated atrophy."""
    places = places_in_template(case, template)
    if number % ATROPHY_IN_EVERY_NTH == 0:
        case, places = with_atrophy(case, places, number)
    affine = template_from_box("L") @ FINE.affine
    write_image(out / "labels" / name, Image(label_map(case, places, template), affine))
    write_image(out / "images" / name, Image(fine(case.image), affine))


def write_maps(data: Path, out: Path) -> None:
    """Write the label maps and images from which `build-atlas` learns the bundled mesh."""
    template = labelled_template(data / "subfields")
    paths = sorted((data / "msd" / "train" / "images").glob("*.nii.gz"))[::EVERY_NTH_CASE]

    def write(number: int) -> None:
        path = paths[number]
        box = find_boxes(path, cropped=True)["L"]
        manual = load_labels(path.parents[1] / "labels" / path.name).moved(box.box_from_scan)
        case, _ = frame_case(box.crop, manual, 2, path.name)
        write_map(case, number, template, path.name, out)

    parallel_map(write, range(len(paths)))


if __name__ == "__main__":
    with use_threads(allowed_cpus()):
        write_maps(Path(sys.argv[1]), Path(sys.argv[2]))
