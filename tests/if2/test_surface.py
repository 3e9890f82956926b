"""The quadratic surface, on functions whose maximum and curvature are known."""

import numpy as np
import pytest

from latentpath.if2.surface import climb_surface


@pytest.mark.parametrize("seed", range(5))
def test_a_noisy_quadratic_gives_its_maximum_and_its_curvature(seed):
    rng = np.random.default_rng(seed)
    root = np.diag([3.0, 10.0, 30.0]) @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
    peak = np.linalg.solve(root, rng.normal(size=3) * 2)

    def logliks(points):
        exact = -(((points - peak) @ root.T) ** 2).sum(axis=1) / 2
        return np.where(rng.random(len(points)) < 0.02, np.nan, rng.normal(exact, 0.5))

    found = climb_surface(logliks, np.zeros(3), np.full(3, 0.1), 0.5, rng)
    assert found.converged
    assert np.sum((root @ (found.centre - peak)) ** 2) / 2 < 0.1
    sds = (np.sqrt(np.diag(np.linalg.inv(each))) for each in (found.information, root.T @ root))
    np.testing.assert_allclose(*sds, rtol=0.2)


def test_a_maximum_at_the_edge_of_a_range_is_approached():
    rng = np.random.default_rng(0)

    def logliks(points):
        return rng.normal(-3 * np.exp(points[:, 0]) - 8 * points[:, 1] ** 2, 0.2)

    found = climb_surface(logliks, np.zeros(2), np.full(2, 0.3), 0.2, rng)
    assert 3 * np.exp(found.centre[0]) < 0.2


def test_a_likelihood_that_rises_without_end_has_not_converged():
    rng = np.random.default_rng(0)
    found = climb_surface(lambda u: rng.normal(3 * u[:, 0], 0.2), np.zeros(1), np.ones(1), 0.2, rng)
    assert not found.converged
