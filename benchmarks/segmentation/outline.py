"""The whole hippocampus against manual labels: accuracy, ablation, and the cost of training."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import CACHE, CORES, DATA, cached, command, measured, publish, read_tsv
from longhippo.configs.settings import Settings
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.image import Image
from longhippo.io.images.nifti import load_labels
from longhippo.preprocess.single import find_boxes
from longhippo.results.derivatives.labels import hippocampus_labels
from longhippo.segmentation.frame import fit_frame
from longhippo.segmentation.gdiseg.segment import segment_voi
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.outline import chosen_prior, fused_maps, refine
from longhippo.segmentation.multiatlas.prior import fuse_prior, match_atlases
from longhippo.tools.segmenting import agreement

SIDES = {"miccai2012": ["--left", 48, "--right", 47], "msd": ["--cropped", "--left", 1, 2]}
PUBLISHED = {"weighted": (0.833, 0.843), "joint": (0.862, 0.865), "corrected": (0.869, "n/a")}
SETTINGS = Settings()
MICCAI_TEST = sorted((DATA / "miccai2012" / "test" / "images").glob("*.nii.gz"))


def folders(data_set: str, split: str) -> list:
    root = DATA / data_set / split
    return ["--images", root / "images", "--labels", root / "labels", *SIDES[data_set], "--nprocs", CORES]


def train(data_set: str, *more: object) -> dict[str, float]:
    people = ["--people", DATA / "msd" / "train" / "cases.tsv"] if data_set == "msd" else []
    return measured(
        command(
            "longhippo-tools", "train", *folders(data_set, "train"), *people, "--out", CACHE / data_set, *more
        )
    )


def training_cost() -> dict[str, float]:
    shutil.rmtree(CACHE / "miccai2012", ignore_errors=True)
    return train("miccai2012", "--keep-work")


def evaluate(trained_on: str | None, data_set: str) -> dict[str, list]:
    out = CACHE / f"evaluation-{trained_on}-{data_set}"
    model = ["--model", CACHE / trained_on] if trained_on else []
    measured(command("longhippo-tools", "evaluate", *folders(data_set, "test"), *model, "--out", out))
    return read_tsv(out / "cases.tsv").to_dict("list")


def ablation() -> list[dict[str, float]]:
    """Every variant shares one set of registrations."""
    train("miccai2012", "--all-priors")
    atlases = load_atlases(CACHE / "miccai2012")

    def variants(path: Path) -> list[dict[str, float]]:
        truth = load_labels(path.parents[1] / "labels" / path.name)
        rows = []
        for (hemi, box), value in zip(find_boxes(path, False).items(), (48, 47), strict=True):
            frame = fit_frame(box.crop)
            image = frame.sample(box.crop)
            matches = match_atlases(image, atlases.images, SETTINGS.outline)
            prior = fuse_prior(image, matches, atlases.images, atlases.parts, frame.template_from_person)
            segmentations = {
                "gdiseg": segment_voi(
                    Image(image, frame.grid.affine), atlases, SETTINGS.gdiseg
                ).partial_volume.data
            }
            for name, maps in atlases.maps.items():
                level_set = partial(refine, image, chosen_prior(image, prior, atlases.networks, name))
                learned, calibrated = (fused_maps(maps, matches, flag) for flag in (False, True))
                iterations = SETTINGS.outline.level_set_iterations
                segmentations[f"{name} alone"] = level_set(learned, 0)
                segmentations |= {
                    f"{name} learned": level_set(learned, iterations),
                    f"{name} calibrated": level_set(calibrated, iterations),
                }
            affine = np.linalg.inv(box.box_from_scan) @ frame.grid.affine
            found = {
                name: hippocampus_labels({hemi: Image(s, affine)}, truth.grid)
                for name, s in segmentations.items()
            }
            rows.append(
                {
                    name: agreement(labels, truth, {hemi: [value]})[hemi]["dice"]
                    for name, labels in found.items()
                }
            )
        return rows

    return [row for rows in parallel_map(variants, MICCAI_TEST) for row in rows]


def publish_dice(name: str, *tests: tuple[str | None, str]) -> None:
    """Score each model, which is named by its training data, on a test set. None is the bundled one."""
    ages = read_tsv(DATA / "miccai2012" / "test" / "cases.tsv").set_index("case")["age"]
    rows = []
    for model, data_set in tests:
        cases = pd.DataFrame(cached(f"dice-{model}-{data_set}", partial(evaluate, model, data_set)))
        old = cases["case"].map(ages) > 65
        rows.append(
            [
                f"trained on `{model}/train`" if model else "bundled",
                f"`{data_set}/test` ({len(cases)})",
                f"{cases.dice.mean():.3f}",
                f"{cases.dice.min():.3f}",
                f"{cases.dice[old].mean():.3f} / {cases.dice[~old].mean():.3f}" if old.any() else "n/a",
                f"{cases.mean_surface_mm.mean():.2f}",
                f"{cases.volume_mm3.corr(cases.true_volume_mm3):.2f}",
                f"{100 * (cases.volume_mm3.sum() / cases.true_volume_mm3.sum() - 1):+.1f}%",
            ]
        )
    header = (
        "model",
        "test set (hippocampi)",
        "Dice",
        "lowest",
        "over 65 / others",
        "surface, mm",
        "volume r",
        "volume bias",
    )
    publish(name, header, rows)


def publish_trained() -> None:
    cost = cached("training-cost", training_cost)
    variants = pd.DataFrame(cached("ablation", ablation)).mean()
    msd_cost = cached("msd-training", lambda: train("msd"))
    publish_dice("outline-trained", ("miccai2012", "miccai2012"), ("msd", "msd"))
    rows = [
        [name, *(f"{variants[f'{name} {kind}']:.3f}" for kind in ("alone", "learned", "calibrated")), *paper]
        for name, paper in PUBLISHED.items()
    ]
    rows.append(["GDIseg", f"{variants['gdiseg']:.3f}", *["n/a"] * 4])
    header = (
        "prior",
        "alone",
        "with OLM-ACM as learned",
        "with W1 calibrated",
        "published alone",
        "published with OLM-ACM",
    )
    publish("ablation", header, rows)
    costs = {"15 scans of `miccai2012`": cost, "164 ROIs of `msd`": msd_cost}
    rows = [[name, f"{used['cpu_seconds'] / 60:.0f}", f"{used['gb']:.1f}"] for name, used in costs.items()]
    publish("outline-cost", ("training without a U-Net, on", "CPU minutes", "peak GB"), rows)


if __name__ == "__main__":
    publish_dice("outline", (None, "msd"), (None, "miccai2012"))
    publish_trained()
