"""What many tests share: running the commands, reading their tables, and small made-up inputs."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from longhippo.core.image import Grid, Image

ROOT = Path(__file__).parents[1]
# The real stages, with few atlases and iterations.
QUICK_WITH_SETS = """
[prepare]
n4_iterations = [3, 3]
[outline]
atlases = 3
corrector_steps_per_case = 5
[mesh]
rounds = 1
iterations = 5
fit_spacing_mm = 0.8
[slurm]
poll_seconds = 0.5
"""
# The same of the hippocampus alone.
QUICK = QUICK_WITH_SETS + "[neighbours]\nenabled = false\n[brain]\nenabled = false\n"


def longhippo(*words, code=0, **options):
    return _run([sys.executable, ROOT / "run.py", *words], code, options)


def tools(*words, code=0, **options):
    return _run([Path(sys.executable).with_name("longhippo-tools"), *words], code, options)


def _run(command, code, options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=900, **options)
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == code, result.stdout + result.stderr
    return result.stdout + result.stderr


def table(path):
    return pd.read_csv(path, sep="\t")


def whole(rows, method):
    return rows[(rows.structure == "hippocampus") & (rows.method == method)]


def person_tables(output, label):
    return [(output / label / f"{label}_{name}.tsv").read_text() for name in ("volumes", "change", "qc")]


def make_bids(root, scans):
    """`scans` maps a path such as sub-1/ses-1 to a file to copy, or to a function that writes one."""
    root.mkdir(parents=True, exist_ok=True)
    (root / "dataset_description.json").write_text(json.dumps({"Name": "test", "BIDSVersion": "1.10.0"}))
    for folder, source in scans.items():
        path = root / folder / "anat" / f"{folder.replace('/', '_')}_T1w.nii.gz"
        path.parent.mkdir(parents=True, exist_ok=True)
        source(path) if callable(source) else shutil.copyfile(source, path)
    return root


def texture(shape, seed=0, sigma=1.5):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), sigma)
    return (0.7 + 0.12 * noise / noise.std()).astype(np.float32)


def shrunk_texture(volume_ratio, grid=None, seed=0):
    """A textured block scaled about the origin, with new noise."""
    grid = grid or Grid.spanning((-22,) * 3, (22,) * 3, 1.0)
    source = texture((81,) * 3)
    index = np.moveaxis(grid.points_mm(), -1, 0) / np.cbrt(volume_ratio) + 40
    noise = np.random.default_rng(seed).normal(0, 0.004, grid.shape)
    return Image((ndimage.map_coordinates(source, index, order=3) + noise).astype(np.float32), grid.affine)


def ball(radius_mm, grid=None):
    grid = grid or Grid.spanning((-15,) * 3, (15,) * 3, 0.5)
    return Image((np.linalg.norm(grid.points_mm(), axis=3) <= radius_mm).astype(np.uint8), grid.affine)


def rendered(page, script=""):
    """The page's DOM once Chromium has run it and then `script`."""
    copy = page.with_name(f"probe-{page.name}")
    copy.write_text(page.read_text().replace("</body>", f"<script>{script}</script></body>"))
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    profile = f"--user-data-dir={copy.with_suffix('.profile')}"
    return subprocess.run(
        ["chromium", *flags, profile, copy.as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
