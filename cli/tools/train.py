"""Make a model that segments the whole hippocampus from your own images and labels."""

import argparse
import shutil
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import get_args

from longhippo.cli.arguments import (
    add_config,
    add_credits,
    add_people,
    add_sides,
    model_info,
    positive_int,
    sides_of,
)
from longhippo.configs.outline import PriorName
from longhippo.core.errors import UsageError

_FEW_ATLASES = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `longhippo-tools train`."""
    parser.add_argument("--images", type=Path, required=True, metavar="DIR", help="T1-weighted scans")
    parser.add_argument(
        "--labels", type=Path, required=True, metavar="DIR", help="label maps of the same names"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="MODEL", help="the model's folder")
    add_sides(parser)
    add_people(parser)
    parser.add_argument(
        "--average",
        type=positive_int,
        default=1,
        metavar="N",
        help="store only averages of N people, so that the model can be shared (default: 1, the scans "
        "themselves)",
    )
    parser.add_argument("--all-priors", action="store_true", help="learn local maps for all three priors")
    parser.add_argument(
        "--unet-steps",
        type=positive_int,
        metavar="N",
        help="also train a 3D U-Net for N steps, which needs the extra [train] (the bundled model: 3000)",
    )
    parser.add_argument("--keep-work", action="store_true", help="keep the checkpoints in MODEL/.work")
    add_config(parser)
    add_credits(parser)


def run(args: argparse.Namespace) -> int:
    """Train on the labelled scans, and write the model."""
    from longhippo.cli.tasks import task_progress
    from longhippo.configs.loader import load_settings
    from longhippo.io.checkpoints import Checkpoints
    from longhippo.io.images.labelled import labelled_scans
    from longhippo.segmentation.multiatlas.atlas import save_atlases
    from longhippo.segmentation.multiatlas.train import MIN_PEOPLE, train_outline
    from longhippo.tools.training import load_cases

    if args.unet_steps and find_spec("torch") is None:
        raise UsageError(
            "--unet-steps needs PyTorch, which is not installed.\n"
            "Run pip install 'longhippo[train]', or leave the flag out."
        )
    settings = load_settings(args.config)
    sides = sides_of(args)
    scans = labelled_scans(args.images, args.labels, sides, args.people)
    people = len({scan.person for scan in scans})
    needed = MIN_PEOPLE * args.average
    if people < needed:
        raise UsageError(
            f"{args.images} holds {people} people, too few to train on.\nGive at least {needed}."
        )
    priors = get_args(PriorName) if args.all_priors else [settings.outline.prior]
    # Beside a U-Net, the corrector will meet priors of few atlases.
    few = args.unet_steps and settings.outline.atlases == "auto"
    outline = replace(settings.outline, atlases=_FEW_ATLASES) if few else settings.outline
    with task_progress() as progress:
        store = Checkpoints(args.out / ".work", progress)
        cases = load_cases(scans, sides, args.cropped, settings.prepare, store)
        trained = train_outline(cases, outline, priors, args.average, store)
        atlases = trained.atlases
        if args.unet_steps:
            from longhippo.segmentation.unet.train import train_unet

            atlases = replace(atlases, unet=train_unet(cases, args.unet_steps, store))
    held_out = {prior: round(value, 4) for prior, value in trained.held_out_dice.items()}
    facts = {"people": people, "people_per_atlas": args.average, "held_out_dice": held_out}
    save_atlases(args.out, atlases, facts | model_info(args))
    if not args.keep_work:
        shutil.rmtree(store.folder)
    print(f"{args.out}: {len(atlases.images)} atlases from {people} people.")
    print(f"Dice on held-out training cases: {held_out[settings.outline.prior]:.3f}")
    if args.unet_steps:
        print("That is without the U-Net, which saw every case. Score it on other scans with `evaluate`.")
    return 0
