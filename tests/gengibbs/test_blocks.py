"""Quantile networks, Gibbs sampling over general blocks, and the distances."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import latentpath as lp
from latentpath.gengibbs import energy_distance, mean_discrepancy, wasserstein
from latentpath.gengibbs.quantile_network import (
    forward,
    initial_weights,
    knot_quantiles,
    merge_ensemble,
    quantile_at_score,
)


def simulate(key):
    a, b, y = jnp.cumsum(jax.random.normal(key, (3,)))
    return {"a": a, "b": b}, y


def exact_a(values, y, key):
    return values["b"] / 2 + jax.random.normal(key) / np.sqrt(2)


def test_a_learned_block_and_an_exact_one_give_the_posterior():
    block = lp.gengibbs.learn_block("b", simulate, lambda v, y: jnp.stack([v["a"], y]), steps=200)
    draws = lp.gengibbs.gibbs({"a": exact_a, "b": block}, {"a": 0, "b": 0}, 1.5, draws=5000)
    np.testing.assert_allclose(draws.summary()["mean"], [0.5, 1.0], atol=0.04)
    np.testing.assert_allclose(draws.summary()["sd"], np.sqrt(2 / 3), atol=0.03)


def test_a_summary_may_not_read_its_own_block():
    with pytest.raises(lp.InputError, match="only other blocks"):
        lp.gengibbs.learn_block("b", simulate, lambda v, y: v["b"][None])


def test_a_skewed_distribution_with_a_changing_spread_in_any_units():
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-1, 1, (50_000, 2))
    targets = np.exp(inputs[:, 0] + 0.4 * rng.normal(size=len(inputs)))
    network = lp.gengibbs.train_quantiles(1e3 * inputs + 5e3, 1e-3 * targets, steps=800)
    for level in (0.1, 0.5, 0.9):
        learned = 1e3 * network.quantile(1e3 * inputs[:100] + 5e3, level)
        exact = np.exp(inputs[:100, 0] + 0.4 * norm.ppf(level))
        assert np.abs(learned / exact - 1).mean() < 0.03
    assert network.validation < 0.95


@given(st.lists(st.floats(-3, 3), min_size=16, max_size=16))
def test_quantiles_never_cross(outputs):
    values = quantile_at_score(knot_quantiles(jnp.array(outputs)), np.linspace(-5, 5, 41))
    assert (np.diff(values) > -1e-6 * np.abs(values).max()).all()


def test_a_merged_ensemble_gives_the_mean_of_its_members():
    rng = np.random.default_rng(0)
    shapes = initial_weights(jax.random.key(0), 3, 4)
    members = [jax.tree.map(lambda w: rng.normal(size=w.shape), shapes) for _ in range(3)]
    inputs = rng.normal(size=(5, 3))
    expected = np.mean([forward(member, inputs) for member in members], axis=0)
    np.testing.assert_allclose(forward(merge_ensemble(members), inputs), expected, atol=1e-4)


@given(st.floats(-3, 3))
def test_distances_between_shifted_normals(shift):
    sample = norm.ppf((np.arange(400) + 0.5) / 400)
    assert wasserstein(sample, sample + shift) == pytest.approx(abs(shift), abs=1e-9)
    squared = 2 * (1 - np.exp(-(shift**2) / 6)) / np.sqrt(3)
    assert mean_discrepancy(sample, sample + shift, 1.0) ** 2 == pytest.approx(squared, abs=1e-3)
    across, within = (np.abs(sample[:, None] - sample - s).mean() for s in (shift, 0))
    assert energy_distance(sample, sample + shift) ** 2 == pytest.approx(
        2 * (across - within), abs=1e-9
    )
