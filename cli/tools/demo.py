"""Make a small simulated study, run both levels on it, and compare measured with true change."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the folder for the simulated study and its results."""
    parser.add_argument("out", type=Path, metavar="OUT", help="gets the folders simulated and results")


def run(args: argparse.Namespace) -> int:
    """Simulate the study, process it, and print each method's change beside the true one."""
    import pandas as pd

    from longhippo.cli.main import main
    from longhippo.tools.demo_study import PEOPLE, write_demo_study

    study = args.out / "simulated"
    results = args.out / "results"
    print(f"Making a simulated study from the MNI template in {study}", flush=True)
    write_demo_study(study)
    for words in (["participant", f"--nprocs={args.nprocs}"], ["group"]):
        if code := main([str(study), str(results), *words]):
            return code
    changes = pd.read_csv(results / "group" / "change.tsv", sep="\t").query("structure == 'hippocampus'")
    table = changes.pivot_table("change_pct", ["participant_id", "hemi"], "method")[
        ["dbm", "olm-acm", "mesh"]
    ]
    table.insert(0, "true", [PEOPLE[label][3]["LR".index(hemi)] for label, hemi in table.index])
    print(f"\nSimulated change of the whole hippocampus, in %:\n{table.round(1).to_string()}")
    print(f"\nOpen {results / 'sub-sim1.html'}, {results / 'review.html'} and {results / 'group.html'}")
    return 0
