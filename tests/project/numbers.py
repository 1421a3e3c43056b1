"""One real person's volumes and changes, pinned so that no change of the code moves them unnoticed.

After a change that is meant to move them, `python -m tests.project.numbers` runs the participant level and
pins them anew. Given an output folder, it takes that run's figures.
"""

import os
import sys
import tempfile
from pathlib import Path

import pandas as pd

from tests.helpers import ROOT, longhippo, table

PINNED = ROOT / "tests" / "fixtures" / "numbers.tsv"
PERSON = "sub-1018"
KEYS = ["quantity", "hemi", "structure", "method"]


def figures(output):
    """List the first visit's volumes, every change, and the lower end of each interval."""
    volumes = _rows(output, "volumes").query("session_id == 'ses-1'")
    changes = _rows(output, "change")
    parts = [
        volumes.melt(KEYS[1:], ["volume_mm3"], "quantity"),
        changes.melt(KEYS[1:], ["change_pct", "change_low"], "quantity"),
    ]
    return pd.concat(parts).dropna(subset="value").fillna("n/a").set_index(KEYS)["value"]


def _rows(output, name):
    """Join the hippocampus's table and the neighbours'."""
    return pd.concat(map(table, sorted((output / PERSON).glob(f"*_{name}.tsv"), reverse=True)))


def pinned():
    """Read the figures that were pinned."""
    return table(PINNED).fillna("n/a").set_index(KEYS)["value"]


def _pin(output):
    figures(output).round(3).to_csv(PINNED, sep="\t")


if __name__ == "__main__":
    if sys.argv[1:]:
        _pin(Path(sys.argv[1]))
    else:
        data = Path(os.environ.get("LONGHIPPO_DATA", ROOT.parent / "shared" / "data"))
        with tempfile.TemporaryDirectory() as folder:
            longhippo(data / "bids-rescan", folder, "participant", "--participant-label", PERSON)
            _pin(Path(folder))
