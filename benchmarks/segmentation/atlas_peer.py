"""Our registration of atlases against Greedy's on like work: time and accuracy together."""

import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.harness import DATA, cached, publish
from longhippo.configs.outline import OutlineSettings
from longhippo.core.arrays import Array
from longhippo.core.image import Image
from longhippo.core.overlap import dice
from longhippo.io.images.nifti import load_labels
from longhippo.preprocess.single import find_boxes
from longhippo.registration import deformable
from longhippo.registration.fields import pull
from longhippo.results.derivatives.labels import hippocampus_labels
from longhippo.segmentation.frame import fit_frame
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.prior import match_atlases

SETTINGS = OutlineSettings(atlases=5)
CASES = sorted((DATA / "msd" / "test" / "images").glob("*.nii.gz"))[::6]


def ours(target: Array, atlas: Array) -> Array:
    return deformable.register(target, atlas, 1.0, SETTINGS.registration).second_from_first()


REGISTRATIONS = {
    "longhippo": ours,
    "picsl-greedy, with our levels, window and smoothing": partial(
        peers.greedy_pair, settings=SETTINGS.registration, threads=1
    ),
    "picsl-greedy, with our levels and window, and its own step and smoothing": partial(
        peers.greedy_atlas, settings=SETTINGS.registration
    ),
}


def compare(path: Path) -> list[list[float]]:
    """For each registration, the CPU seconds for one atlas, and the Dice of the atlases' majority vote."""
    atlases = load_atlases(None)
    box = find_boxes(path, cropped=True)["L"]
    truth = load_labels(path.parents[1] / "labels" / path.name)
    frame = fit_frame(box.crop)
    target = frame.sample(box.crop)
    chosen = match_atlases(target, atlases.images, SETTINGS).chosen
    figures = []
    for register in REGISTRATIONS.values():
        started = time.process_time()
        fields = [register(target, atlases.images[n]) for n in chosen]
        seconds = (time.process_time() - started) / len(chosen)
        votes = [pull(atlases.parts[n].sum(axis=0), field) for n, field in zip(chosen, fields, strict=True)]
        vote = Image(np.mean(votes, axis=0), frame.grid.affine).moved(np.linalg.inv(box.box_from_scan))
        figures.append([seconds, dice(hippocampus_labels({"L": vote}, truth.grid).data > 0, truth.data > 0)])
    return figures


def main() -> None:
    means = np.mean([cached(f"atlas-peer-{path.name}", partial(compare, path)) for path in CASES], axis=0)
    rows = [
        [name, f"{seconds:.2f}", f"{seconds / means[0, 0]:.1f}", f"{overlap:.3f}"]
        for name, (seconds, overlap) in zip(REGISTRATIONS, means, strict=True)
    ]
    publish("atlas-peer", ("registration", "CPU seconds for one atlas", "times ours", "Dice"), rows)


if __name__ == "__main__":
    main()
