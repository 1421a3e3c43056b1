"""Each preset on real scans from the command line. `python -m benchmarks.papers.presets NAME` runs one."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.dbm.slab import slab_study, t1_paths
from benchmarks.harness import CACHE, DATA, bids_of, cached, command, measured, people_tables
from benchmarks.simulated import RESCAN_OF


@dataclass(frozen=True)
class Run:
    """One person under one preset. `bids` writes or names the data set."""

    preset: str
    person: str
    bids: Callable[[], Path]


def rescan(preset: str, person: str) -> Run:
    """Describe the run of a real scan-rescan pair."""
    return Run(preset, person, partial(bids_of, CACHE / "preset-bids", {f"sub-{person}": t1_paths(person)}))


def positions(preset: str) -> Run:
    """Describe the run of one head's four real scans of one sitting."""
    scans = [DATA / "positions" / f"{name}.nii.gz" for name in ("supine", "prone", "left", "right")]
    return Run(preset, "positions", partial(bids_of, CACHE / "preset-bids", {"sub-positions": scans}))


RUNS = {
    "das2012": rescan("das2012", "1003"),
    "das2012-t2": Run("das2012-t2", "1003", partial(slab_study, "1003")),
    "das2012-t2-clinical": Run("das2012-t2", "ms01", lambda: DATA / "bids-heads"),
    **{f"chincarini2016-{person}": rescan("chincarini2016", person) for person in RESCAN_OF},
    "zarpalas2014": rescan("zarpalas2014", "1003"),
    "iglesias2016": rescan("iglesias2016", "1003"),
    "roy2016": positions("roy2016"),
}


def _run(name: str) -> dict:
    run = RUNS[name]
    bids = run.bids()
    output = CACHE / "presets" / name
    words = ["participant", "--config", run.preset, "--participant-label", run.person, "--nprocs", "1"]
    cost = measured(command("longhippo", bids, output, *words))
    tables = {kind: people_tables(output, kind).to_dict("list") for kind in ("volumes", "change")}
    return cost | tables


def result(name: str) -> dict:
    """Run the participant level once, and keep its cost and tables."""
    return cached(f"preset-{name}", partial(_run, name))


def whole(kind: str, method: str, *names: str) -> pd.DataFrame:
    """Gather the whole hippocampus's rows of `volumes` or `change` by one method, from these runs."""
    table = pd.concat([pd.DataFrame(result(name)[kind]) for name in names])
    return table[(table["structure"] == "hippocampus") & (table["method"] == method)]


if __name__ == "__main__":
    for own in sys.argv[1:] or RUNS:
        print(own, f"{result(own)['cpu_seconds']:.0f} CPU seconds", flush=True)
