"""The bundled atlas of the neighbours: ``python -m bundled_model.neighbours DATA MODEL``.

The Allen labels of the template are carried into people of the Decathlon by a fine registration. Those
model-labelled people are registered back as a user's scan would be, and their labels are averaged. Their
boxes end within the amygdala and the gyrus. Beyond them the template stands in, bent at random.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from longhippo.configs.registration import RegistrationSettings
from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map, use_threads
from longhippo.core.box import template_from_box
from longhippo.core.image import Grid, Image, coverage, resample, smooth
from longhippo.io.images.nifti import load_labels
from longhippo.preprocess.single import find_boxes
from longhippo.registration.fields import invert, pull
from longhippo.segmentation.neighbours.atlas import Atlas, save_atlas
from longhippo.segmentation.neighbours.placement import GRID, place_template
from longhippo.workflows.running.allocation import allowed_cpus

EVERY_NTH_CASE = 5
FINE = Grid.spanning(*GRID.corners_mm()[[0, -1]], 0.5)
FINE_REGISTRATION = RegistrationSettings(iterations=(20, 20, 10), step=0.3, field_sigma_mm=0.55)
BEND_MM = 0.6
BEND_WIDTH_VOXELS = 6.0

# The values of the Allen Human Reference Atlas. 0 is what it leaves unlabelled: CSF, and beyond the brain.
AMYGDALA = tuple(range(16, 26))
HORN = (60,)
ANTERIOR_GYRUS = (102, 104)
POSTERIOR_GYRUS = (103,)
REST_OF_VENTRICLE = (58, 59, 141)
WHITE_MATTER = (51, 52, 54, 56, 140)

# How far a zone reaches beyond its label, into what is not grey matter on the template.
CORTEX_REACH_MM = 1.5
HORN_REACH_MM = 16.0
# Unlabelled CSF is the cistern's if it lies this far from the horn and medial to this plane of box space.
CISTERN_BEYOND_MM = 2.5
CISTERN_FROM_X_MM = -2.0

INFO = {
    "licence": "CC BY-SA 4.0",
    "credits": "Medical Segmentation Decathlon, task 4: Vanderbilt University Medical Center; Antonelli et "
    "al. 2022. Model-labelled from the Allen Human Reference Atlas (Ding et al. 2016)",
    "command": "python -m bundled_model.neighbours DATA MODEL",
}


@dataclass(frozen=True, eq=False)
class Person:
    """One Decathlon box on `GRID`, with its manual hippocampus."""

    image: Array
    seen: Array
    hippocampus: Array


def distance_mm(mask: Array) -> Array:
    """Measure each voxel's distance to a mask on `FINE`."""
    return ndimage.distance_transform_edt(~mask, sampling=FINE.spacing_mm)


def horn_zone(allen: Array) -> Array:
    """Mark where CSF would be the horn's: nearer to it than to the cistern or the atrium."""
    to_horn = distance_mm(np.isin(allen, HORN))
    medial = FINE.points_mm()[..., 0] > CISTERN_FROM_X_MM
    cistern = (allen == 0) & medial & (to_horn > CISTERN_BEYOND_MM)
    to_others = distance_mm(cistern | np.isin(allen, REST_OF_VENTRICLE))
    return to_horn < np.minimum(to_others, HORN_REACH_MM)


def template_maps(path: Path) -> Array:
    """Derive the regions' zones, and last the horn itself, on `GRID`."""
    allen = resample(load_labels(path).moved(np.linalg.inv(template_from_box("L"))), FINE, order=0).data
    not_grey = np.isin(allen, (0, *HORN, *REST_OF_VENTRICLE, *WHITE_MATTER))
    to_grey_mm, nearest = ndimage.distance_transform_edt(not_grey, FINE.spacing_mm, return_indices=True)
    nearest_grey = allen[tuple(nearest)]

    def cortex_zone(values: tuple[int, ...]) -> Array:
        return np.isin(nearest_grey, values) & (to_grey_mm <= CORTEX_REACH_MM)

    masks = [
        np.isin(allen, AMYGDALA),
        horn_zone(allen),
        cortex_zone(ANTERIOR_GYRUS),
        cortex_zone(POSTERIOR_GYRUS),
        np.isin(allen, HORN),
    ]
    return np.stack([resample(smooth(Image(mask, FINE.affine), 0.3), GRID).data for mask in masks])


def load_person(path: Path) -> Person:
    """Place a Decathlon box and its label on `GRID`."""
    box = find_boxes(path, cropped=True)["L"]
    manual = load_labels(path.parents[1] / "labels" / path.name).moved(box.box_from_scan)
    return Person(
        image=resample(box.crop, GRID, order=3).data,
        seen=coverage(box.crop.grid, GRID),
        hippocampus=resample(manual.with_data((manual.data > 0).astype(np.float32)), GRID).data,
    )


def random_bend(seed: int) -> Array:
    """Draw a smooth displacement, for the anatomy that no registration sees."""
    noise = np.random.default_rng(seed).standard_normal((3, *GRID.shape), np.float32)
    bend = ndimage.gaussian_filter(noise, BEND_WIDTH_VOXELS, mode="wrap", axes=(1, 2, 3))
    return BEND_MM * bend / bend.std()


def build_atlas(people: list[Person], maps: Array) -> Atlas:
    """Label each person with the template's `maps`, and average the labels on the template."""

    def finely_placed(person: Person) -> Array:
        # The template's hippocampus is not known yet, so the manual one only tells where grey matter is.
        return place_template(
            person.image, person.seen, person.hippocampus, None, settings=FINE_REGISTRATION
        ).template_from_person

    fields = parallel_map(finely_placed, people)
    outlines = [pull(person.hippocampus, invert(field)) for person, field in zip(people, fields, strict=True)]
    hippocampus = np.mean(outlines, axis=0)

    def labels_on_template(number: int) -> Array:
        person = people[number]
        labels = pull(maps, fields[number] + random_bend(number))
        placement = place_template(person.image, person.seen, person.hippocampus, hippocampus)
        return pull(labels, invert(placement.template_from_person))

    mean = np.mean(parallel_map(labels_on_template, range(len(people))), axis=0)
    return Atlas(zones=mean[:-1], horn=mean[-1], hippocampus=hippocampus)


def main(data: Path, model: Path) -> None:
    """Build the part, and write it into `model`."""
    paths = sorted((data / "msd" / "train" / "images").glob("*.nii.gz"))[::EVERY_NTH_CASE]
    maps = template_maps(data / "subfields" / "allen2020_dseg.nii.gz")
    atlas = build_atlas(parallel_map(load_person, paths), maps)
    save_atlas(model, atlas, {"label_maps": len(paths), **INFO})


if __name__ == "__main__":
    with use_threads(allowed_cpus()):
        main(Path(sys.argv[1]), Path(sys.argv[2]))
