"""Each hot kernel's share of the main job in one thread, and how near it comes to the machine's limits."""

import cProfile
import pstats
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.harness import DATA, cached, publish, seconds
from longhippo.cli.main import main as longhippo
from longhippo.mesh import cost, data_term
from longhippo.multiatlas import fusion
from longhippo.registration import deformable_kernels


def _taps(taps: tuple) -> int:
    return sum(3 * len(own) - 2 for own in taps)


# From each kernel's arguments: a rough count of its floating-point operations and of the bytes it touches.
WORK = {
    (deformable_kernels, "pull"): lambda a, b, source, *_: (
        source[0].size * (15 + 21 * len(source)),
        source[0].size * (12 + 8 * len(source)),
    ),
    (deformable_kernels, "convolve"): lambda a, b, source, *rest: (
        source.size * _taps(rest[:3]),
        8 * source.size,
    ),
    (fusion, "_weigh"): lambda a, b, volumes, *_: (
        (b - a) * (n := len(volumes) - 1) * (27 * 250 + 125 * (n + 5) + n * n),
        volumes.nbytes,
    ),
    (data_term, "add_data_term"): lambda _, tetrahedra, neighbours, alphas, centres, *__: (
        len(tetrahedra) * 150 + len(centres) * 65,
        len(tetrahedra) * 3 * 192 + len(centres) * 32,
    ),
    (cost, "add_penalty"): lambda _, tetrahedra, *__: (len(tetrahedra) * 400, len(tetrahedra) * 120),
}


def profile() -> dict:
    work = {name: Counter() for _, name in WORK}
    profiler = cProfile.Profile()

    def counting(kernel, count, name):
        def call(*arguments):
            work[name].update(dict(zip(("flops", "bytes"), count(*arguments), strict=True)))
            return kernel(*arguments)

        return call

    with ExitStack() as stack, tempfile.TemporaryDirectory() as out:
        for (module, name), count in WORK.items():
            stack.enter_context(mock.patch.object(module, name, counting(getattr(module, name), count, name)))
        words = ["participant", "--participant-label=1003", "--plugin=Linear", "--nprocs=1"]
        profiler.runcall(longhippo, [str(DATA / "bids-rescan"), out, *words])
    stats = pstats.Stats(profiler)
    times = Counter()
    for (file, _, name), own in stats.stats.items():
        times[name if name in work else f"{Path(file).stem}: {name}"] += own[2]
    matrix = np.ones((1500, 1500), np.float32)
    block = np.ones(2**26, np.float32)
    limits = {
        "flops": 2 * 1500**3 / seconds(lambda: matrix @ matrix, 3),
        "bytes": 2 * block.nbytes / seconds(lambda: np.negative(block, out=block), 3),
    }
    return {"total": stats.total_tt, "times": dict(times.most_common(40)), "work": work, "limits": limits}


def main() -> None:
    found = cached("kernels", profile)
    rows = []
    names = {
        "pull": "registration: warping",
        "convolve": "registration: smoothing and window sums",
        "_weigh": "joint fusion",
        "add_data_term": "mesh: data term",
        "add_penalty": "mesh: penalty",
    }
    for kernel, name in names.items():
        time = found["times"][kernel]
        shares = (found["work"][kernel][kind] / time / found["limits"][kind] for kind in ("flops", "bytes"))
        rows.append([name, f"{time / found['total']:.0%}", *(f"{share:.0%}" for share in shares)])
    n4 = sum(time for name, time in found["times"].items() if "n4_bias" in name)
    rows.append(["N4, in ITK", f"{n4 / found['total']:.0%}", "n/a", "n/a"])
    publish(
        "kernels",
        ("kernel", "of the run", "of a float32 matrix product's arithmetic rate", "of the memory's rate"),
        rows,
    )


if __name__ == "__main__":
    main()
