"""The parts of `rqi.sample` that need no model, on functions that are known exactly."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import norm

from latentpath.exact.posterior.emulator import Emulator
from latentpath.exact.posterior.proposals import TransportedProposal, draw_thinned
from latentpath.exact.posterior.state_moments import cubature
from latentpath.exact.posterior.transport import Transport
from latentpath.exact.posterior.weights import effective_size, tempered

STANDARD = Transport.linear(np.zeros(3), np.eye(3))


def funnel_draws(rng, count):
    wide, scale, bent = rng.normal(size=(3, count))
    return np.c_[wide * np.exp(0.7 * scale), scale, bent + 0.3 * scale**2]


def funnel(points):
    wide, scale, bent = points.T
    ridge = norm.logpdf(scale) + norm.logpdf(bent, 0.3 * scale**2)
    return ridge + norm.logpdf(wide, 0, np.exp(0.7 * scale))


def emulate(function, points, transport):
    emulator = Emulator(lambda at, _: function(at), transport, np.random.default_rng(0))
    return emulator(points, np.full(len(points), -np.inf)), emulator.evaluations


@pytest.mark.parametrize("seed", range(4))
def test_a_map_has_the_inverse_and_the_jacobian_that_it_claims(seed):
    rng, size = np.random.default_rng(seed), seed + 1
    points = rng.gamma(3, size=(200, size)) @ rng.normal(size=(size, size))
    transport, far = Transport.fit(points, rng.dirichlet(np.full(200, 5))), 3 * points[:20]
    normal, log_jacobian = transport.to_normal(far)
    np.testing.assert_allclose(transport.from_normal(normal), far, atol=1e-7)
    columns = [(transport.to_normal(far + step)[0] - normal) / 1e-7 for step in 1e-7 * np.eye(size)]
    np.testing.assert_allclose(log_jacobian, np.linalg.slogdet(np.stack(columns, 1))[1], atol=1e-3)


def test_a_map_straightens_a_funnel_whatever_the_order_of_its_coordinates():
    rng = np.random.default_rng(0)
    proposal = TransportedProposal(Transport.fit(funnel_draws(rng, 2000), np.full(2000, 1 / 2000)))
    points = proposal.draw(rng, 4000)
    assert effective_size(softmax(funnel(points) - proposal.log_density(points))) > 3000


@pytest.mark.parametrize("shift", [0.0, 0.5])
def test_a_thinned_proposal_has_the_density_that_it_claims(shift):
    def approximate(points):
        return norm.logpdf(points, shift).sum(axis=1), np.zeros(len(points))

    rng = np.random.default_rng(0)
    points, log_density, se = draw_thinned(TransportedProposal(STANDARD), approximate, rng, 4000)
    weights = np.exp(norm.logpdf(points).sum(axis=1) - log_density)
    assert abs(weights.mean() - 1) < 4 * np.hypot(se, weights.std() / np.sqrt(4000))
    assert shift or weights.std() < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_function_takes_few_exact_values(seed):
    points = funnel_draws(np.random.default_rng(seed), 3000)
    transport = Transport.fit(points, np.full(3000, 1 / 3000))
    (values, error), evaluations = emulate(funnel, points, transport)
    np.testing.assert_allclose(values, funnel(points), atol=0.02)
    assert abs(np.mean(values - funnel(points))) < error < 0.02
    assert evaluations < 400


@pytest.mark.parametrize(
    "roughness", [lambda x: 0.1 * np.sin(1e5 * x), lambda x: x > 1, lambda x: np.abs(x - 0.5)]
)
def test_a_rough_function_is_as_accurate(roughness):
    def function(points):
        return roughness(points[:, 0]) - (points**2).sum(axis=1) / 2

    points = np.random.default_rng(0).normal(size=(600, 3))
    np.testing.assert_allclose(emulate(function, points, STANDARD)[0][0], function(points), 0, 0.02)


def test_a_few_weighted_draws_have_the_moments_of_them_all():
    points = np.random.default_rng(0).normal(size=(4000, 3)) @ np.triu(np.ones((3, 3)))
    rows, weights = cubature(points)
    assert len(rows) <= 10
    np.testing.assert_allclose(weights @ points[rows], points.mean(axis=0), atol=0.03)
    covariance = np.cov(points[rows].T, aweights=weights, ddof=0)
    np.testing.assert_allclose(covariance, np.cov(points.T), atol=0.1)


def test_tempering_leaves_as_many_points_as_are_asked_for():
    log_weights = np.r_[-np.inf, np.random.default_rng(0).normal(0, 20, 500)]
    weights = tempered(log_weights, 30)
    assert effective_size(weights) == pytest.approx(30)
    assert weights[0] == 0
