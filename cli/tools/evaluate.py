"""Compare segmentations with given labels: those of a model, ready-made ones, or by cross-validation."""

from __future__ import annotations

import argparse
import shutil
from pathlib import Path

from longhippo.cli.arguments import (
    add_config,
    add_method,
    add_model,
    add_people,
    add_sides,
    positive_int,
    sides_of,
)
from longhippo.core.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the true labels, what is compared with them, and the output folder."""
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--images", type=Path, metavar="DIR", help="scans to segment")
    source.add_argument("--segmentations", type=Path, metavar="DIR", help="label maps that `segment` wrote")
    parser.add_argument(
        "--labels", type=Path, required=True, metavar="DIR", help="true labels, of the same names"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="gets two tables and a plot")
    add_sides(parser)
    parser.add_argument(
        "--folds", type=positive_int, metavar="K", help="cross-validate by person, in place of --model"
    )
    add_people(parser)
    add_method(parser)
    add_model(parser)
    add_config(parser)


def run(args: argparse.Namespace) -> int:
    """Score each case against its true labels, and write the tables and the plot."""
    from longhippo.cli.tasks import task_progress
    from longhippo.configs.loader import load_settings
    from longhippo.io.checkpoints import Checkpoints
    from longhippo.io.images.labelled import labelled_scans
    from longhippo.segmentation.multiatlas.atlas import load_atlases
    from longhippo.tools.evaluation import Evaluation, write_evaluation

    if args.folds and (args.model or args.segmentations or args.folds < 2):
        raise UsageError(
            "--folds trains its own models.\nGive it 2 or more, with --images and without --model."
        )
    sides = sides_of(args)
    settings = load_settings(args.config)
    scans = labelled_scans(args.images or args.segmentations, args.labels, sides, args.people)
    with task_progress() as progress:
        evaluation = Evaluation(
            sides, args.cropped, settings, args.method, Checkpoints(args.out / ".work", progress)
        )
        if args.segmentations:
            cases = evaluation.of_label_maps(scans)
        elif args.folds:
            cases = evaluation.by_cross_validation(scans, args.folds)
        else:
            cases = evaluation.of_model(scans, load_atlases(args.model))
    for name, value in write_evaluation(args.out, cases).items():
        print(f"{name:22}{value:.4g}")
    shutil.rmtree(args.out / ".work", ignore_errors=True)
    return 0
