"""Settings of jobs on a SLURM cluster."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SlurmSettings:
    """An empty partition or account leaves the choice to the cluster.

    `time_factor` and `memory_factor` are the margins over what a stage was measured to need.
    A job array has `people_per_task`, or more where it would exceed `array_size` tasks.
    """

    partition: str = ""
    account: str = ""
    sbatch_args: tuple[str, ...] = ()
    gpu_args: tuple[str, ...] = ("--gres=gpu:1",)
    time_factor: float = 10.0
    memory_factor: float = 1.5
    poll_seconds: float = 5.0
    people_at_once: int = 25
    array_size: int = 1000
    people_per_task: int = 5

    def __post_init__(self) -> None:
        counts = ("people_at_once", "array_size", "people_per_task")
        for name in ("time_factor", "memory_factor", "poll_seconds", *counts):
            if not 0 < getattr(self, name) < 1e6:
                raise ValueError(f"{name} must be above 0 and below a million")
