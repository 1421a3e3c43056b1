"""Each paper's headline result beside its preset's and the default's. Run it after the other benchmarks."""

import numpy as np
import pandas as pd

from benchmarks.dbm import slab
from benchmarks.harness import publish, published
from benchmarks.papers.presets import whole
from benchmarks.simulated import RESCAN_OF


def row_of(table: str, start: str) -> pd.Series:
    """Read the one row of a published table whose name starts so."""
    rows = published(table)
    (name,) = [name for name in rows.index if name.startswith(start)]
    return rows.loc[name]


def zarpalas() -> list[str]:
    """Compare Dice on the challenge's test scans."""
    return [
        "Zarpalas 2014: Dice against manual labels",
        "0.865",
        "11 of its 20 test scans, after training on its 15",
        f"{row_of('ablation', 'joint')['with OLM-ACM as learned']}, from 15 chosen atlases",
        row_of("outline-trained", "trained on `miccai2012/train`")["Dice"],
    ]


def iglesias() -> list[str]:
    """Compare the subfields' repeatability, beside the atrophy that it costs."""

    def figures(start: str) -> str:
        *_, difference, dice, detected = row_of("mesh-modes", start)
        return f"{difference}%, {dice}; detects {detected} of a loss"

    return [
        "Iglesias 2016: scan-rescan difference and Dice of subfields",
        "4.5%, 0.818",
        "3 scan-rescan pairs; 5 subfields against its 12",
        figures("`iglesias2016`"),
        figures("default"),
    ]


def roy() -> list[str]:
    """Compare the scatter of volumes that do not change, beside the growth that is kept."""

    def figures(name: str) -> str:
        _, scatter, kept = published("roy").loc[name]
        return f"{scatter}%, {name}; keeps {kept} of a growth"

    return [
        "Roy 2016: coefficient of variation of the ventricles",
        "0.53%, and 1.53% unfiltered",
        "five visits made from one scan-rescan pair",
        figures("filtered"),
        figures("unfiltered"),
    ]


def das() -> list[list[str]]:
    """Compare the false change in scan-rescan pairs. ANTs SyN is slow, so only one pair runs with it."""

    def figures(row: pd.Series, preset: str) -> str:
        left, right = whole("change", "dbm", preset).sort_values("hemi")["change_pct"]
        return (
            f"one pair: {left:+.2f}% left, {right:+.2f}% right. All three, with our registration "
            f"in place of ANTs: mean {row['mean, %']}%, RMS {row['no change: RMS, %']}%"
        )

    default = f"RMS {row_of('visits', 'false change')['`dbm`']}%"
    return [
        [
            "Das 2012, T1w: false change in scan-rescan pairs",
            "no bias in 9 people",
            "3 scan-rescan pairs",
            figures(row_of("dbm-t1", "the paper's settings, our"), "das2012"),
            default,
        ],
        [
            "Das 2012, T2w slab: the same",
            "no bias in 9 people",
            "those pairs, with simulated slabs",
            figures(published("slab").loc[[slab.AS_PRESET]].iloc[0], "das2012-t2"),
            f"{default}, from the T1w",
        ],
    ]


def chincarini() -> list[str]:
    """Compare the scatter of the change in scan-rescan pairs."""
    runs = [f"chincarini2016-{person}" for person in RESCAN_OF]
    changes = [whole("change", f"gdiseg-{method}", *runs)["change_pct"] for method in "abd"]
    default = row_of("visits", "false change")
    return [
        "Chincarini 2016: scatter of false change by methods A, B and D",
        "SD 3.5%, 2.7%, 1.2%",
        "3 scan-rescan pairs",
        "RMS " + ", ".join(f"{np.sqrt(np.mean(own**2)):.1f}%" for own in changes),
        f"RMS {default['`olm-acm`']}% by `olm-acm`, {default['`dbm`']}% by `dbm`",
    ]


def main() -> None:
    """Publish the comparison."""
    header = ("paper and measure", "published", "our nearest data", "its preset", "our default")
    publish("papers", header, [zarpalas(), iglesias(), roy(), *das(), chincarini()])


if __name__ == "__main__":
    main()
