"""Real rescans with a known, simulated change of both hippocampi put into the second scan.

Noise and head position differ as they really did. Run this module to build every case ahead of time.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.harness import CACHE, DATA
from longhippo.core.image import Image, resample
from longhippo.io.files import read_image, write_image
from longhippo.simulate.change import apply_change

RESCAN_OF = {"1003": "1023", "1004": "1024", "1018": "1038"}
LABEL_OF = {"L": 48, "R": 47}
CHANGES_PCT = (0, -1, -3, -6, 3)
SPREADS_MM = (0, 3)


@dataclass(frozen=True)
class Rescan:
    """`second` is the changed scan. `second_labels` and `ratio` describe it before the change."""

    first: Path
    first_labels: Path
    second: Path
    second_labels: Path
    ratio: Path

    def true_change_pct(self, region: Image) -> float:
        """The truth for a region other than the manual one, given in the second scan's world space."""
        ratio = read_image(self.ratio).cropped_to(region.grid)
        share = resample(region.with_data(region.data.astype(np.float32)), ratio.grid).data
        return float(100 * (np.average(ratio.data, weights=share.astype(float)) - 1))


def simulated_rescan(person: str, change_pct: float, spread_mm: float = 0) -> Rescan:
    """The manual hippocampi of the second scan change by `change_pct`, as does tissue within `spread_mm`."""
    source = DATA / "miccai2012" / "test"
    stem = CACHE / "simulated" / f"{person}_change{change_pct:+g}_spread{spread_mm if change_pct else 0:g}"
    case = Rescan(
        source / "images" / f"{person}.nii.gz",
        source / "labels" / f"{person}.nii.gz",
        Path(f"{stem}_T1w.nii.gz"),
        source / "labels" / f"{RESCAN_OF[person]}.nii.gz",
        Path(f"{stem}_ratio.nii.gz"),
    )
    if not case.ratio.exists():
        scan = read_image(source / "images" / f"{RESCAN_OF[person]}.nii.gz")
        wanted = dict.fromkeys(LABEL_OF.values(), change_pct)
        changed = apply_change(scan, read_image(case.second_labels).data, wanted, spread_mm)
        write_image(case.second, changed.image)
        write_image(case.ratio, changed.ratio)
    return case


if __name__ == "__main__":
    for spread in SPREADS_MM:
        for name in RESCAN_OF:
            for change in CHANGES_PCT:
                print(simulated_rescan(name, change, spread).second, flush=True)
