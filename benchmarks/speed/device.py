"""How much of a run's work leaves the host under --backend gpu, and what is copied for it.

This counts work and claims no speed: the device may be PoCL, which runs on the CPU's other threads.
"""

import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pyopencl

from benchmarks.harness import DATA, cached, publish
from longhippo.cli.main import main as longhippo
from longhippo.core.backends import opencl
from longhippo.core.backends.device_array import DeviceArray
from longhippo.interfaces.stage import Stage

# All that the host does to drive the device passes through one of these.
_DRIVING = (
    *((DeviceArray, name) for name in ("__array_ufunc__", "__array_function__", "__setitem__", "__array__")),
    *((opencl, name) for name in ("to_device", "device_zeros", "allocate")),
    (opencl.Program, "run"),
    (pyopencl, "enqueue_copy"),
)
_ENQUEUE_COPY = pyopencl.enqueue_copy
_CALL = Stage.call.__func__
_RUN = opencl.Program.run


def run(backend: str) -> dict[str, Counter]:
    """Count for each stage the CPU time of the host's thread, the launches, and the bytes that cross."""
    counts = defaultdict(Counter)
    running = Counter()
    nested = []

    def call(stage, *arguments, **options):
        running.clear()
        started = time.thread_time()
        outputs = _CALL(stage, *arguments, **options)
        counts[stage.__name__].update(running, seconds=time.thread_time() - started)
        return outputs

    def copy(queue, target, source, **options):
        if arrays := [side for side in (target, source) if isinstance(side, np.ndarray)]:
            running.update(copies=1, mb=arrays[0].nbytes / 1e6)
        return _ENQUEUE_COPY(queue, target, source, **options)

    def launch(*arguments):
        running.update(launches=1)
        return _RUN(*arguments)

    def timed(function):
        def driving(*arguments, **options):
            if nested:
                return function(*arguments, **options)
            nested.append(function)
            started = time.thread_time()
            try:
                return function(*arguments, **options)
            finally:
                running.update(driving=time.thread_time() - started)
                nested.pop()

        return driving

    with (
        tempfile.TemporaryDirectory() as output,
        patch.object(Stage, "call", classmethod(call)),
        patch.object(pyopencl, "enqueue_copy", copy),
        patch.object(opencl.Program, "run", launch),
        ExitStack() as timers,
    ):
        for owner, name in _DRIVING:
            timers.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        words = ["--participant-label", "1003", "--plugin", "Linear", "--nprocs", "1", "--backend", backend]
        if longhippo([str(DATA / "bids-rescan"), output, "participant", *words]):
            raise RuntimeError(f"The run on the {backend} failed.")
    return counts


def main() -> None:
    # A backend's first run loads the libraries and the kernels.
    _, cpu, _, gpu = cached("device", lambda: [run(backend) for backend in ("cpu", "cpu", "gpu", "gpu")])
    for counts in (cpu, gpu):
        counts["all stages"] = sum(map(Counter, counts.values()), Counter())
    body = [
        [
            stage,
            f"{1 - (used['seconds'] - used['driving']) / cpu[stage]['seconds']:.0%}",
            f"{used['driving'] / cpu[stage]['seconds']:.0%}",
            *(f"{used.get(key, 0):.0f}" for key in ("launches", "copies", "mb")),
        ]
        for stage, used in gpu.items()
        if used.get("launches")
    ]
    header = ("stage", "work that leaves the host", "cost of launching it", "launches", "copies", "MB copied")
    publish("device", header, body)


if __name__ == "__main__":
    main()
