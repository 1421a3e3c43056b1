"""The CPUs and memory that this process may use, which on a cluster are not the machine's."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")


def allowed_cpus(wanted: int | None = None) -> int:
    """Take the least of `wanted`, the CPU affinity, the cgroup's quota and the SLURM job's CPUs."""
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [wanted, affinity or 1, _slurm_cpus(), *_cgroup_cpus()]
    return max(1, math.floor(min(limit for limit in limits if limit)))


def allowed_memory_gb(wanted: float | None = None) -> float:
    """Take the least of `wanted`, the machine's memory, the cgroup's limit and the SLURM job's memory."""
    limits = [wanted, psutil.virtual_memory().total / 2**30, _slurm_memory_gb(), *_cgroup_memory_gb()]
    return min(limit for limit in limits if limit)


def _number(text: str) -> float | None:
    """None for the ways in which no limit is written: `max`, -1, 0 or nothing."""
    return int(text) or None if text.isdecimal() else None


def _slurm_cpus() -> float | None:
    return _number(os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", ""))


def _slurm_memory_gb() -> float | None:
    per_node = _number(os.environ.get("SLURM_MEM_PER_NODE", ""))
    per_cpu = _number(os.environ.get("SLURM_MEM_PER_CPU", ""))
    if per_node:
        return per_node / 1024
    return per_cpu * (_slurm_cpus() or 1) / 1024 if per_cpu else None


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Our cgroups and those above them, in version 2 (no controller is named) and version 1."""
    for line in _words(CGROUP_MEMBERSHIP):
        _, _, rest = line.partition(":")
        controllers, _, group = rest.partition(":")
        if not controllers or controller in controllers.split(","):
            inner = Path(group.lstrip("/"))
            yield from (CGROUP_ROOT / controllers / level for level in (inner, *inner.parents))


def _cgroup_cpus() -> Iterator[float]:
    for folder in _cgroup_folders("cpu"):
        words = _words(folder / "cpu.max") or [
            *_words(folder / "cpu.cfs_quota_us"),
            *_words(folder / "cpu.cfs_period_us"),
        ]
        if len(words) == 2 and (quota := _number(words[0])) and (period := _number(words[1])):
            yield quota / period


def _cgroup_memory_gb() -> Iterator[float]:
    for folder in _cgroup_folders("memory"):
        for word in _words(folder / "memory.max") + _words(folder / "memory.limit_in_bytes"):
            if limit := _number(word):
                yield limit / 2**30
