"""Each OpenCL kernel against its CPU twin."""

import shutil
from unittest.mock import patch

import numpy as np
import pytest

from longhippo.configs.registration import RegistrationSettings
from longhippo.core.backends import opencl
from longhippo.core.image import Grid, smooth
from longhippo.dbm.joint import measure_jointly
from longhippo.models.template import template_box
from longhippo.preprocess.harmonise.matching import harmonise_series
from longhippo.preprocess.temporal.ar1 import fit_patches
from longhippo.registration.deformable import register
from longhippo.segmentation.acm.levelset import Contour, LocalMaps
from longhippo.segmentation.mesh.cost import mesh_cost
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.fusion import joint_fusion
from longhippo.segmentation.unet.predict import predict
from tests.helpers import ball, longhippo, shrunk_texture, table, texture, whole
from tests.segmentation.mesh.problems import random_problem

GRID = Grid.spanning((-16,) * 3, (16,) * 3, 1.0)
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
    results = [mesh_cost(tetrahedra, anchors, data, backend)(points) for data in (evidence, None)]
    return np.concatenate([np.append(gradient, cost / 100) for cost, gradient in results])


def dbm(backend):
    first, second = (shrunk_texture(ratio, GRID, seed).data for seed, ratio in enumerate((1, 0.95)))
    inside = ball(7, GRID).data.astype(np.float32)
    pair = measure_jointly(first, second, GRID.spacing_mm, inside, [inside], backend)
    return 10 * np.append(pair.second - pair.first, 10 * pair.misfit_errors)


def harmonisation(backend):
    first, second = (shrunk_texture(1, GRID, seed) for seed in (0, 1))
    return 10 * harmonise_series([first, smooth(second, 0.6)], ball(4, GRID), backend).images[0].data


def unet(backend):
    return predict(template_box().data.astype(np.float32), load_atlases(None, "corrected").unet, backend)


KERNELS = [registration, registration_2d, registration_cubic, temporal_filter, fusion, level_set, mesh]


@pytest.mark.parametrize("kernel", [*KERNELS, dbm, harmonisation, unet])
def test_the_device_does_the_work_and_agrees(gpu, kernel):
    with patch.object(opencl.Program, "run", autospec=True, side_effect=opencl.Program.run) as launches:
        expected = kernel("cpu")
        assert not launches.called
        found = kernel(gpu)
        assert launches.called
    assert np.abs(expected).max() > 0.05
    assert np.allclose(found, expected, atol=3e-3, rtol=1e-3)


def test_a_real_person_gets_the_same_numbers(gpu, quick_job, quick_output, tmp_path):
    shutil.copytree(quick_output / ".longhippo", tmp_path / ".longhippo")
    assert "OpenCL" in longhippo(*quick_job(tmp_path), "--backend", "gpu")
    for method in ("olm-acm", "mesh", "dbm"):
        for name, column, tolerance in (
            ("volumes", "volume_mm3", {"rel": 0.003}),
            ("change", "change_pct", {"abs": 0.1}),
        ):
            ours, theirs = (
                whole(table(out / f"sub-1018/sub-1018_{name}.tsv"), method)
                for out in (tmp_path, quick_output)
            )
            assert ours[column].tolist() == pytest.approx(theirs[column].tolist(), **tolerance)


def test_without_a_device_gpu_fails_at_once_and_auto_takes_the_cpu(quick_job, tmp_path, monkeypatch):
    monkeypatch.setattr("longhippo.core.backends.opencl._devices", list)
    from longhippo.cli.main import main
    from longhippo.core.backends.opencl import choose_backend

    assert main([*map(str, quick_job(tmp_path / "out")), "--backend", "gpu"]) == 2
    assert not (tmp_path / "out").exists()
    assert choose_backend("auto")[0] == "cpu"
