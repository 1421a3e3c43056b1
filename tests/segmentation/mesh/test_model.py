import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from longhippo.segmentation.mesh.cost import mesh_cost
from longhippo.segmentation.mesh.elements import Curvature, Elements, basis_gradients
from longhippo.segmentation.mesh.gaussians import MeanPrior, expect, first_gaussians, fit_gaussians, maximise
from longhippo.segmentation.mesh.guide import shifted
from longhippo.segmentation.mesh.optimiser import Optimiser
from longhippo.segmentation.mesh.penalty import anchors_of
from longhippo.segmentation.mesh.raster import Voxels, interpolation
from tests.segmentation.mesh.problems import random_mesh, random_problem

seeds = st.integers(0, 10**6)


def plain_penalty(points, reference, tetrahedra):
    actual, other = ((p[tetrahedra[:, 1:]] - p[tetrahedra[:, :1]]).mT for p in (points, reference))
    jacobian = actual @ np.linalg.inv(other)
    strain = np.square(jacobian).sum((1, 2)) + np.square(np.linalg.inv(jacobian)).sum((1, 2)) - 6
    return np.sum(np.linalg.det(other) / 6 * (1 + np.linalg.det(jacobian)) * strain)


@given(seeds)
def test_a_refined_mesh_fills_its_box_face_to_face(seed):
    points, tetrahedra = random_mesh(np.random.default_rng(seed))
    assert basis_gradients(points, tetrahedra)[1].sum() == pytest.approx(14**3)
    faces = Counter(
        face for corners in np.sort(tetrahedra).tolist() for face in itertools.combinations(corners, 3)
    )
    outer = [face for face, count in faces.items() if count == 1]
    assert all(np.isin(points[list(face)].mean(axis=0).round(6), (-1.5, 12.5)).any() for face in outer)


@given(seeds)
def test_every_voxel_is_found_once_even_on_a_regular_mesh(seed):
    points, tetrahedra = random_mesh(np.random.default_rng(seed))
    mask = np.ones((12,) * 3, bool)
    assert np.allclose(interpolation(points, tetrahedra, Voxels(mask)) @ points, np.argwhere(mask), atol=1e-4)


@given(seeds)
def test_the_cost_is_that_of_the_equations(seed):
    points, tetrahedra, _, evidence = random_problem(seed)
    references = [points + np.random.default_rng(n).uniform(-0.1, 0.1, points.shape) for n in range(2)]
    anchors = anchors_of(references[0], tetrahedra, 0.1) + anchors_of(references[1], tetrahedra, 0.4)
    priors = interpolation(points, tetrahedra, evidence.voxels) @ evidence.alphas
    expected = -np.log((priors * evidence.likelihoods).sum(axis=1)).sum()
    expected += 0.1 * plain_penalty(points, references[0], tetrahedra) + 0.4 * plain_penalty(
        points, references[1], tetrahedra
    )
    assert mesh_cost(tetrahedra, anchors, evidence)(points)[0] == pytest.approx(expected, rel=1e-5)


@given(seeds)
def test_the_gradient_matches_finite_differences(seed):
    points, *problem = random_problem(seed)
    cost = mesh_cost(*problem)
    direction = np.random.default_rng(seed).normal(size=points.shape)
    slope = (cost(points + 1e-7 * direction)[0] - cost(points - 1e-7 * direction)[0]) / 2e-7
    assert np.vdot(cost(points)[1], direction) == pytest.approx(slope, rel=1e-3, abs=1e-2)


@given(seeds)
def test_the_cost_does_not_depend_on_where_the_mesh_was_before(seed):
    points, *problem = random_problem(seed)
    used = mesh_cost(*problem)
    for shift in np.random.default_rng(seed).normal(0, 3, (3, 3)):
        used(points + shift)
    for actual, fresh in zip(used(points), mesh_cost(*problem)(points), strict=True):
        assert actual == pytest.approx(fresh, rel=1e-6, abs=1e-6)


def test_voxels_outside_the_mesh_add_nothing_until_it_reaches_them():
    points, tetrahedra, anchors, evidence = random_problem(0)
    cost = mesh_cost(tetrahedra, 0 * anchors, evidence)
    for position in (points + 30, points + 5, points):
        basis = interpolation(position, tetrahedra, evidence.voxels)
        explained = (basis @ evidence.alphas * evidence.likelihoods).sum(axis=1)
        assert cost(position)[0] == pytest.approx(-np.log(explained[explained > 0]).sum(), rel=1e-5)


def test_the_factorised_curvature_solves_its_system():
    random = np.random.default_rng(0)
    root = sparse.random_array((60, 60), density=0.05, random_state=random)
    matrix = sparse.csc_array(root @ root.T + sparse.eye_array(60))
    vectors = random.normal(size=(60, 3))
    assert np.allclose(matrix @ Curvature(matrix).solve(vectors), vectors, atol=1e-5)


def test_even_a_limp_mesh_goes_downhill_and_never_folds():
    points, tetrahedra, anchors, evidence = random_problem(1)
    cost = mesh_cost(tetrahedra, anchors * 1e-3, evidence)
    free = np.eye(3) * (np.abs(points - 5.5) < 6.5)[:, None]
    optimiser = Optimiser(Elements(points, tetrahedra).curvature(evidence.alphas, 1e-4), free)
    results = [optimiser.minimise(cost, points, steps) for steps in (0, 1, 5, 40)]
    assert np.all(np.diff([cost(result)[0] for result in results]) < 0)
    assert basis_gradients(results[-1], tetrahedra)[1].min() > 0
    assert np.array_equal(results[-1][free.sum(axis=1) == 0], points[free.sum(axis=1) == 0])
    assert cost(points * [-1, 1, 1])[0] == np.inf


@given(seeds)
def test_no_guide_can_fold_the_mesh(seed):
    points, tetrahedra, *_ = random_problem(seed)
    moved = shifted(points, np.random.default_rng(seed).normal(0, 3, points.shape), tetrahedra)
    assert basis_gradients(moved, tetrahedra)[1].min() > 0


def test_em_finds_the_gaussians_and_the_prior_holds_their_means():
    random = np.random.default_rng(0)
    tissue = random.integers(0, 2, 6000)
    values = random.normal(np.array([[0.6, 1.0], [0.8, 0.4]])[:, tissue], 0.07).astype(np.float32)
    values[1, ::3] = np.nan
    priors = np.where(np.arange(2)[:, None] == tissue, 0.7, 0.3).astype(np.float32)
    fitted = fit_gaussians(values, priors, *first_gaussians(values, priors))
    assert np.allclose(fitted.means, [[0.6, 1.0], [0.8, 0.4]], atol=0.01)
    assert np.allclose(np.sqrt(fitted.variances), 0.07, atol=0.005)
    posteriors = expect(values, priors, fitted)[0]
    held = maximise(values[:1], posteriors, MeanPrior(np.zeros((1, 2)), posteriors.sum(axis=1)[None]))
    assert np.allclose(held.means, fitted.means[0] / 2, atol=0.005)
