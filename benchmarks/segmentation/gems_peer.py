"""Runs FreeSurfer's GEMS engine on a saved problem. It is started in samseg's own environment."""

import importlib.util
import sys
import time
from pathlib import Path

import numpy as np

# The package's own __init__ needs libraries that the engine does not.
sys.path.append(str(Path(importlib.util.find_spec("samseg").origin).parent / "gems"))
gems = importlib.import_module("gemsbindings")

folder = Path(sys.argv[1])
problem = np.load(folder / "problem.npz")
gems.setGlobalDefaultNumberOfThreads(int(sys.argv[2]))
collection = gems.KvlMeshCollection()
collection.read(str(folder / "mesh.txt.gz"))
collection.k = float(problem["stiffness"])
mesh = collection.reference_mesh
classes = len(problem["means"])
mesh.points = np.asfortranarray(problem["points"])
calculator = gems.KvlCostAndGradientCalculator(
    typeName="AtlasMeshToIntensityImage",
    images=[gems.KvlImage(np.asfortranarray(problem["image"]))],
    boundaryCondition="Sliding",
    transform=gems.KvlTransform(np.asfortranarray(np.eye(4))),
    means=problem["means"].reshape(-1, 1),
    variances=problem["variances"].reshape(-1, 1, 1),
    mixtureWeights=np.ones(classes, np.float32),
    numberOfGaussiansPerClass=np.ones(classes, np.int32),
)
times = []
for _ in range(10):
    started = time.perf_counter()
    cost, gradient = calculator.evaluate_mesh_position(mesh)
    times.append(time.perf_counter() - started)
priors = mesh.rasterize(problem["image"].shape, -1) / 65535
np.savez(folder / "gems.npz", cost=cost, gradient=gradient, priors=priors, seconds=min(times))
