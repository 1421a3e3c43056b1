"""What each stage really needs in a process of its own, against what its SLURM job asks for."""

import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

from benchmarks.harness import CACHE, bids_of, cached, publish
from benchmarks.temporal import series
from longhippo.configs.loader import load_settings
from longhippo.interfaces.store import run_stage
from longhippo.io.study.bids import read_study
from longhippo.workflows.costs import step_costs
from longhippo.workflows.graph import Step, with_outputs
from longhippo.workflows.participant import Method, person_steps

BIDS = CACHE / "costs-bids"


def steps_and_costs(output: Path) -> tuple[list[Step], dict]:
    person = read_study(bids_of(BIDS, {"sub-1": series()[:3]})).people[0]
    steps = person_steps(person, BIDS, Method(load_settings()), output)
    return steps, step_costs(person, steps)


def alone(step: Step, folder: Path) -> tuple[dict, float, float]:
    outputs = run_stage(step.stage, step.inputs, cache_dir=folder, threads=1)
    return outputs, time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def measure() -> dict[str, list[float]]:
    known, needs = {}, {}
    with (
        tempfile.TemporaryDirectory() as name,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
    ):
        for step in steps_and_costs(Path(name, "out"))[0]:
            known[step.name], *needs[step.name] = pool.apply(alone, (with_outputs(step, known), Path(name)))
    return needs


def main() -> None:
    needs, asked = cached("costs", measure), steps_and_costs(CACHE)[1]
    rows = [
        [
            name.split("_")[0],
            f"{cpu:.0f} / {asked[name].cpu_seconds:.0f}",
            f"{gb:.2f} / {asked[name].memory_gb:.2f}",
        ]
        for name, (cpu, gb) in needs.items()
        if not name.endswith(("right", "2", "3"))
    ]
    publish("costs", ("stage", "CPU seconds: used / asked", "GB: used / asked"), rows)


if __name__ == "__main__":
    main()
