"""Each OpenCL kernel against its CPU twin."""

import shutil

import numpy as np
import pytest

from longhippo.configs.registration import RegistrationSettings
from longhippo.preprocess.temporal.ar1 import fit_patches
from longhippo.registration.deformable import register
from longhippo.segmentation.acm.levelset import Contour, LocalMaps
from longhippo.segmentation.mesh.cost import mesh_cost
from longhippo.segmentation.multiatlas.fusion import joint_fusion
from tests.helpers import longhippo, table, texture, whole
from tests.segmentation.mesh.problems import random_problem

SHAPE = (20, 24, 18)
VOLUMES = np.stack([texture(SHAPE) + 0.3 * (texture(SHAPE, seed) - 0.7) for seed in range(1, 6)])
RADIUS = np.linalg.norm(np.indices(SHAPE) - 9.3, axis=0).astype(np.float32)


def registration(backend):
    return register(*VOLUMES[:2], [1, 1, 2], RegistrationSettings(iterations=(3, 3)), backend).first_from_half


def registration_2d(backend):
    return register(*VOLUMES[:2, 0], 1.0, RegistrationSettings(iterations=(4,)), backend).first_from_half


def registration_cubic(backend):
    return register(
        *VOLUMES[:2], 1.0, RegistrationSettings(iterations=(4,), cubic=True), backend
    ).first_from_half


def temporal_filter(backend):
    return np.stack(fit_patches(VOLUMES, RADIUS < 9, np.linspace(-1, 1, 5), 0.2, backend))


def fusion(backend):
    return joint_fusion(VOLUMES[0], VOLUMES[1:], VOLUMES[1:, None] ** 2, RADIUS < 5, backend)


def level_set(backend):
    contour = Contour(RADIUS - 5, VOLUMES[0], np.clip(6 - RADIUS, 0, 1))
    contour.evolve(
        LocalMaps(VOLUMES[1].clip(0, 1), VOLUMES[2] / 2, 4 * VOLUMES[3], np.array([0.3, 0.6])), 20, backend
    )
    return contour.phi


def mesh(backend):
    points, tetrahedra, anchors, evidence = random_problem(0)
    results = [mesh_cost(tetrahedra, anchors, own, backend)(points) for own in (evidence, None)]
    return np.concatenate([np.append(gradient, cost / 100) for cost, gradient in results])


@pytest.mark.parametrize(
    "kernel", [registration, registration_2d, registration_cubic, temporal_filter, fusion, level_set, mesh]
)
def test_the_twins_agree(gpu, kernel):
    expected = kernel("cpu")
    assert np.abs(expected).max() > 0.05
    assert np.allclose(kernel(gpu), expected, atol=3e-3, rtol=1e-3)


def test_a_real_person_gets_the_same_numbers(gpu, data_dir, real_output, tmp_path):
    shutil.copytree(real_output / ".longhippo", tmp_path / ".longhippo")
    words = ["--participant-label", "1018", "--backend", "gpu"]
    assert "OpenCL" in longhippo(data_dir / "bids-rescan", tmp_path, "participant", *words)
    for method in ("olm-acm", "mesh", "dbm"):
        for name, column, tolerance in (
            ("volumes", "volume_mm3", {"rel": 0.003}),
            ("change", "change_pct", {"abs": 0.1}),
        ):
            ours, theirs = (
                whole(table(out / f"sub-1018/sub-1018_{name}.tsv"), method) for out in (tmp_path, real_output)
            )
            assert ours[column].tolist() == pytest.approx(theirs[column].tolist(), **tolerance)


def test_without_a_device_gpu_fails_at_once_and_auto_takes_the_cpu(quick_job, tmp_path, monkeypatch):
    monkeypatch.setattr("longhippo.core.backends.opencl._devices", list)
    from longhippo.cli.main import main
    from longhippo.core.backends.opencl import choose_backend

    assert main([*map(str, quick_job(tmp_path / "out")), "--backend", "gpu"]) == 2
    assert not (tmp_path / "out").exists()
    assert choose_backend("auto")[0] == "cpu"
