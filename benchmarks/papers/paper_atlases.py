"""The MICCAI 2012 hippocampi as Zarpalas 2014 used them: each side has 15 atlases, one from each person."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import CACHE, DATA, locked
from benchmarks.simulated import LABEL_OF
from longhippo.configs.loader import load_settings
from longhippo.core.arrays import Array
from longhippo.core.image import Image, resample
from longhippo.io.images.nifti import load_labels
from longhippo.preprocess.single import find_boxes
from longhippo.segmentation.frame import fit_frame
from longhippo.segmentation.multiatlas.prior import Matches, Prior, fuse_prior, match_atlases

SETTINGS = load_settings("zarpalas2014").outline


@dataclass(frozen=True)
class Labelled:
    """One hippocampus in the model's frame, placed over its scan. `manual` has the scan's voxels."""

    image: Image
    truth: Array
    manual: Image


def kept(name: str, compute: Callable[[], Any]) -> Any:
    """Compute arrays once, and keep them in the benchmarks' cache."""
    path = CACHE / "arrays" / f"{name}.pickle"
    with locked(path.name):
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(pickle.dumps(compute()))
    return pickle.loads(path.read_bytes())


def _framed(path: Path) -> dict[str, Labelled]:
    labels = load_labels(path.parents[1] / "labels" / path.name)
    sides = {}
    for hemi, box in find_boxes(path, False).items():
        frame = fit_frame(box.crop)
        image = Image(frame.sample(box.crop), np.linalg.inv(box.box_from_scan) @ frame.grid.affine)
        block = labels.cropped_to(image.grid, margin_voxels=2)
        manual = block.with_data((block.data == LABEL_OF[hemi]).astype(np.float32))
        sides[hemi] = Labelled(image, resample(manual, image.grid).data, manual)
    return sides


@cache
def hippocampi(split: str, hemi: str) -> list[Labelled]:
    """Load one side of every person of `train` or `test`."""
    paths = sorted((DATA / "miccai2012" / split / "images").glob("*.nii.gz"))
    return [kept(f"framed-{path.name}", partial(_framed, path))[hemi] for path in paths]


def fused(split: str, hemi: str, number: int) -> tuple[Matches, Prior]:
    """Register and fuse the atlases for one hippocampus. A training case does not see itself."""

    def compute() -> tuple[Matches, Prior]:
        atlases = hippocampi("train", hemi)
        images = np.stack([atlas.image.data for atlas in atlases])
        labels = np.stack([atlas.truth[None] for atlas in atlases])
        target = hippocampi(split, hemi)[number].image.data
        allowed = np.arange(len(atlases)) != number if split == "train" else None
        matches = match_atlases(target, images, SETTINGS, allowed=allowed)
        return matches, fuse_prior(target, matches, images, labels, np.zeros((3, *target.shape), np.float32))

    return kept(f"fused-{split}-{hemi}-{number}", compute)
