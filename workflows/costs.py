"""What each stage needs of a machine. `python -m benchmarks.costs` checks these against a run."""

from __future__ import annotations

import math
from dataclasses import dataclass

from longhippo.configs.dbm import DbmSettings
from longhippo.configs.mesh import MeshSettings
from longhippo.dbm.trajectory import visit_pairs
from longhippo.interfaces import stages
from longhippo.io.images.nifti import stored_grid
from longhippo.study import Person
from longhippo.workflows.graph import Step


@dataclass(frozen=True)
class Cost:
    cpu_seconds: float
    memory_gb: float
    threads: int = 1
    gpu: bool = False


@dataclass(frozen=True)
class Rate:
    """Memory is the peak of a process of its own, libraries included, and grows with the largest scan."""

    seconds_per_visit: float
    base_gb: float
    gb_per_visit: float = 0.0
    gb_per_megavoxel: float = 0.0
    threads: int = 1


RATES = {
    stages.PREPARE: Rate(10, 0.5, gb_per_megavoxel=0.03),
    stages.COREGISTER: Rate(10, 0.5, gb_per_megavoxel=0.03),
    stages.ALIGN: Rate(1.5, 0.4, 0.02, 0.01),
    stages.LOCATE: Rate(1, 0.4, 0.02, 0.01, threads=2),
    stages.FILTER: Rate(1, 0.3, 0.02, threads=2),
    stages.OUTLINE: Rate(4, 0.55, 0.02, threads=4),
    stages.GDISEG: Rate(8, 0.55, 0.02, threads=4),
    stages.SUBFIELDS: Rate(4, 0.4, 0.05, threads=4),
    stages.ATROPHY: Rate(1.5, 0.3, 0.05, threads=4),
    stages.REPORT: Rate(2.5, 0.5, 0.02, 0.01, threads=2),
}
_SYN_SECONDS_PER_ITERATION, _SYN_GB = 4.5, 0.5


def step_costs(person: Person, steps: list[Step]) -> dict[str, Cost]:
    scans = [path for visit in person.visits for path in (*visit.t1w, visit.t2w) if path]
    megavoxels = max(math.prod(stored_grid(path).shape) for path in scans) / 1e6
    return {step.name: _cost(step, len(person.visits), megavoxels) for step in steps}


def _cost(step: Step, visits: int, megavoxels: float) -> Cost:
    rate = RATES[step.stage]
    if step.stage == stages.PREPARE:
        visits = len(step.inputs["scans"])
    elif step.stage == stages.COREGISTER:
        visits = 1
    seconds = rate.seconds_per_visit * visits
    memory_gb = rate.base_gb + rate.gb_per_visit * visits + rate.gb_per_megavoxel * megavoxels
    settings = step.inputs.get("settings")
    if isinstance(settings, MeshSettings):
        finer = max((MeshSettings.fit_spacing_mm / settings.fit_spacing_mm) ** 3, 1)
        seconds *= finer * max(settings.rounds / MeshSettings.rounds, 1)
        memory_gb += rate.gb_per_visit * visits * (finer - 1) / 2
    elif isinstance(settings, DbmSettings) and settings.engine == "ants":
        seconds += (
            _SYN_SECONDS_PER_ITERATION * sum(settings.registration.iterations) * len(visit_pairs(visits))
        )
        memory_gb += _SYN_GB
    return Cost(
        cpu_seconds=seconds,
        memory_gb=memory_gb,
        threads=rate.threads,
        gpu=step.inputs.get("backend") == "gpu" and not step.stage.writes_derivatives,
    )
