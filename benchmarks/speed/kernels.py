"""Each hot kernel's share of the main job in one thread, and how near it comes to the machine's limits."""

import math
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from unittest import mock

import numpy as np

from benchmarks.harness import DATA, cached, publish
from longhippo.cli.main import main as longhippo
from longhippo.core import filters, interpolation
from longhippo.registration import deformable_kernels, device, least_squares
from longhippo.segmentation.mesh import cost, data_term
from longhippo.segmentation.multiatlas import fusion
from longhippo.workflows.running.warm_up import HALVES


def _taps(taps: tuple) -> int:
    return sum(3 * len(own) - 2 for own in taps)


# Each counts roughly, from a kernel's arguments, its floating-point operations and the bytes it touches.
def _warping(start, stop, source, *_) -> tuple[int, int]:
    return source[0].size * (15 + 21 * len(source)), source[0].size * (12 + 8 * len(source))


def _smoothing(start, stop, source, *rest) -> tuple[int, int]:
    return source.size * _taps(rest[:3]), 8 * source.size


def _linear(start, stop, volume, matrix, out) -> tuple[int, int]:
    return 36 * out.size, 4 * out.size + min(volume.nbytes, 32 * out.size)


def _cubic(start, stop, coefficients, matrix, out) -> tuple[int, int]:
    return 220 * out.size, 4 * out.size + min(coefficients.nbytes, 256 * out.size)


def _normal_equations(design, *_) -> tuple[int, int]:
    return design.size * (len(design) + 4), design.nbytes


def _fusion(start, stop, volumes, *_) -> tuple[int, int]:
    atlases = len(volumes) - 1
    return (stop - start) * atlases * (27 * 250 + 125 * (atlases + 5) + atlases**2), volumes.nbytes


def _data_term(points, tetrahedra, neighbours, alphas, centres, *_) -> tuple[int, int]:
    return len(tetrahedra) * 150 + len(centres) * 65, len(tetrahedra) * 3 * 192 + len(centres) * 32


def _penalty(points, tetrahedra, *_) -> tuple[int, int]:
    return len(tetrahedra) * 400, len(tetrahedra) * 120


# A kernel's row, the module that calls it, its name there, and its count.
KERNELS = [
    ("linear interpolation", interpolation, "_evaluate_linear", _linear),
    ("cubic interpolation", interpolation, "_evaluate_cubic", _cubic),
    ("smoothing and window sums", filters, "convolve", _smoothing),
    ("smoothing and window sums", device, "convolve", _smoothing),
    ("linear registration: normal equations", least_squares, "_add_products", _normal_equations),
    ("deformable registration: warping", deformable_kernels, "pull", _warping),
    ("joint fusion", fusion, "_weigh", _fusion),
    ("mesh: data term", data_term, "add_data_term", _data_term),
    ("mesh: penalty", cost, "add_penalty", _penalty),
]


def cpu_seconds(function: Callable[[], object], repeats: int = 1) -> float:
    """Time a function, and return the shortest of its CPU times."""
    shortest = math.inf
    for _ in range(repeats):
        started = time.process_time()
        function()
        shortest = min(shortest, time.process_time() - started)
    return shortest


def counting(kernel: Callable, count: Callable, totals: Counter) -> Callable:
    """Wrap a kernel so that each call adds its time and its work to `totals`."""

    def call(*arguments):
        started = time.process_time()
        result = kernel(*arguments)
        totals["seconds"] += time.process_time() - started
        flops, touched = count(*arguments)
        totals.update(flops=flops, bytes=touched)
        return result

    return call


def profile() -> dict:
    """Run one person in this process, and measure the machine's limits."""
    for compile_half in HALVES:
        compile_half()
    work = defaultdict(Counter)
    with ExitStack() as stack, tempfile.TemporaryDirectory() as out:
        for row, module, name, count in KERNELS:
            wrapped = counting(getattr(module, name), count, work[row])
            stack.enter_context(mock.patch.object(module, name, wrapped))
        words = ["participant", "--participant-label=1003", "--plugin=Linear", "--nprocs=1"]
        total = cpu_seconds(lambda: _succeed([str(DATA / "bids-rescan"), out, *words]))
    matrix = np.ones((1500, 1500), np.float32)
    block = np.ones(2**26, np.float32)
    limits = {
        "flops": 2 * 1500**3 / cpu_seconds(lambda: matrix @ matrix, 3),
        "bytes": 2 * block.nbytes / cpu_seconds(lambda: np.negative(block, out=block), 3),
    }
    return {"total": total, "work": work, "limits": limits}


def _succeed(words: list[str]) -> None:
    if code := longhippo(words):
        raise RuntimeError(f"longhippo ended with {code}")


def main() -> None:
    """Publish a row for each kernel that the default settings use."""
    found = cached("kernel-rates", profile)
    rows = []
    for row, work in found["work"].items():
        if work:
            rates = [work[kind] / work["seconds"] / found["limits"][kind] for kind in ("flops", "bytes")]
            rows.append([row, *(f"{share:.0%}" for share in (work["seconds"] / found["total"], *rates))])
    header = ("kernel", "of the run", "of a float32 matrix product's arithmetic rate", "of the memory's rate")
    publish("kernels", header, rows)


if __name__ == "__main__":
    main()
