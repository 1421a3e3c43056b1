"""Settings of jobs on a SLURM cluster."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SlurmSettings:
    pass
