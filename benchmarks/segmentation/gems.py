"""Our mesh engine against FreeSurfer's GEMS, on the bundled mesh fitted to a real scan at 0.333 mm."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import CACHE, CORES, DATA, cached, publish, seconds
from longhippo.core.image import resample
from longhippo.io.images.nifti import load_labels
from longhippo.preprocess.single import find_boxes
from longhippo.segmentation.mesh.atlas import load_mesh
from longhippo.segmentation.mesh.cost import Evidence, mesh_cost
from longhippo.segmentation.mesh.freesurfer import GemsMesh, write_gems
from longhippo.segmentation.mesh.gaussians import Gaussians
from longhippo.segmentation.mesh.penalty import anchors_of
from longhippo.segmentation.mesh.raster import Voxels, interpolation
from longhippo.segmentation.mesh.start import around, fitted_to_outline, in_voxels, near, placed

STIFFNESS = 0.05
MEANS = np.array([0.63, 0.66, 0.3, 0.95])
VARIANCES = np.array([0.08, 0.09, 0.2, 0.1]) ** 2


def samseg_python() -> Path:
    folder = CACHE / "samseg"
    if not list(folder.rglob("gemsbindings*")):
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run(
            [folder / "bin" / "pip", "install", "--quiet", "--no-deps", "samseg", "numpy"], check=True
        )
    return folder / "bin" / "python"


def compare() -> dict[str, float]:
    box = find_boxes(DATA / "miccai2012" / "train" / "images" / "1000.nii.gz", False)["L"]
    labels = resample(
        load_labels(DATA / "miccai2012" / "train" / "labels" / "1000.nii.gz").moved(box.box_from_scan),
        box.crop.grid,
        0,
    )
    outline = labels.with_data((labels.data == 48).astype(np.float32))
    atlas = placed(load_mesh(None), outline)
    grid = around(outline, 4.0, 1 / 3)
    reference = in_voxels(atlas.points, grid)
    points = in_voxels(fitted_to_outline(atlas, outline), grid)
    # GEMS leaves out the voxels that are 0.
    image = (np.maximum(resample(box.crop, grid, 3).data, 0) * near(resample(outline, grid), 3.0)).astype(
        np.float32
    )
    voxels = Voxels(image > 0)
    alphas = atlas.merged([label.tissue for label in atlas.labels])[0]
    logs = Gaussians(MEANS[None], VARIANCES[None]).log_likelihoods(image[voxels.mask][None])
    evidence = Evidence(voxels, alphas, np.ascontiguousarray(np.exp(logs).T))
    cost = mesh_cost(atlas.tetrahedra, anchors_of(reference, atlas.tetrahedra, STIFFNESS), evidence)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_gems(
            folder / "mesh.txt.gz", GemsMesh(reference, atlas.tetrahedra, alphas, np.ones(points.shape, bool))
        )
        np.savez(
            folder / "problem.npz",
            image=image,
            points=points,
            means=MEANS,
            variances=VARIANCES,
            stiffness=STIFFNESS,
        )
        peer = [samseg_python(), "-P", Path(__file__).with_name("gems_peer.py"), folder, str(CORES)]
        subprocess.run(peer, check=True, cwd=folder, stdout=subprocess.DEVNULL)
        theirs = dict(np.load(folder / "gems.npz"))
    value, gradient = cost(points)
    priors = interpolation(points, atlas.tetrahedra, voxels) @ alphas
    return {
        "priors": float(np.abs(priors - theirs["priors"][voxels.mask]).max()),
        "cost": float(abs(value / theirs["cost"] - 1)),
        "gradient": float(np.linalg.norm(gradient - theirs["gradient"]) / np.linalg.norm(gradient)),
        "ours": seconds(lambda: cost(points), 10),
        "theirs": float(theirs["seconds"]),
    }


def main() -> None:
    found = cached("gems", compare)
    rows = [
        ["rasterised priors, largest difference", f"{100 * found['priors']:.2g}%"],
        ["cost", f"{100 * found['cost']:.2g}%"],
        ["gradient, norm of the difference", f"{100 * found['gradient']:.2g}%"],
        [
            "time for one cost and gradient",
            f"{1e3 * found['ours']:.1f} ms against {1e3 * found['theirs']:.1f} ms: "
            f"{found['theirs'] / found['ours']:.1f} times as fast",
        ],
    ]
    publish("gems", ("against GEMS", "figure"), rows)


if __name__ == "__main__":
    main()
