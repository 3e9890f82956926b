import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import latentpath as lp
from latentpath.filters import log_mean_exp, resample
from latentpath.filters.cumulative_sum import integer_cumsum
from latentpath.filters.resampling import SCHEMES, draw_ancestors
from latentpath.filters.weights import normalise_weights

resample_many = jax.jit(jax.vmap(resample, (0, None, None)), static_argnums=2)


def offspring(weights, scheme, draws):
    ancestors = np.asarray(
        resample_many(jax.random.split(jax.random.key(0), draws), weights, scheme)
    )
    assert ancestors.min() >= 0
    assert ancestors.max() < len(weights)
    return np.array([np.bincount(row, minlength=len(weights)) for row in ancestors])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_offspring_are_unbiased(scheme):
    weights = np.random.default_rng(0).dirichlet(np.ones(53))
    error = np.sqrt(53 * weights * (1 - weights) / 20_000)  # multinomial, the noisiest
    assert (abs(offspring(weights, scheme, 20_000).mean(axis=0) - 53 * weights) < 4.5 * error).all()


def test_the_schemes_rank_by_noise():
    weights = np.random.default_rng(0).dirichlet(np.ones(53))
    noise = [offspring(weights, scheme, 20_000).var(axis=0).sum() for scheme in SCHEMES]
    assert noise[0] < 0.9 * noise[1] < 0.5 * noise[2]
    assert noise[2] == pytest.approx((53 * weights * (1 - weights)).sum(), rel=0.02)


@pytest.mark.parametrize("scheme", SCHEMES)
@given(seed=st.integers(0, 1000), size=st.sampled_from([3, 97, 2000]), nonzero=st.floats(0.01, 1))
@pytest.mark.brief
def test_zero_weights_are_never_chosen(scheme, seed, size, nonzero):
    generator = np.random.default_rng(seed)
    weights = generator.lognormal(0, 3, size) * (generator.random(size) < nonzero)
    weights[[0, 1, -1]] = 0, 1, 0
    weights = (weights / weights.sum() * (1 - 2e-7)).astype(np.float32)
    counts = offspring(weights, scheme, 20)
    assert not counts[:, weights == 0].any()
    if scheme == "systematic":
        assert (abs(counts - size * weights) < 1.001).all()


@pytest.mark.parametrize("word", [0, 2**32 - 1])
def test_the_extreme_offsets_stay_on_particles_with_weight(word):
    weights = np.r_[0, 0, np.full(99_996, 1e-5), 0, 0].astype(np.float32)
    key = jax.random.wrap_key_data(np.array([word, 0], np.uint32), impl="philox4x32")
    ancestors = draw_ancestors(key, weights, weights.sum(), "systematic")
    assert 2 <= ancestors.min() <= 3
    assert 99_996 <= ancestors.max() <= 99_997


sum_counts = jax.jit(lambda counts: integer_cumsum(counts, 1, np.int32))


@given(seed=st.integers(0, 1000), size=st.sampled_from([1, 48, 8011]))
@pytest.mark.brief
def test_cumulative_sums_match_numpy(seed, size):
    counts = np.random.default_rng(seed).integers(0, 200_000, size, np.int32)
    np.testing.assert_array_equal(sum_counts(counts), counts.cumsum())


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("weight", [0.0, np.nan, np.inf])
@pytest.mark.brief
def test_unusable_weights_still_give_indices_in_range(scheme, weight):
    assert (offspring(np.full(3, weight, np.float32), scheme, 20).sum(axis=1) == 3).all()


@given(seed=st.integers(0, 1000), size=st.sampled_from([1, 17, 45]))
@pytest.mark.brief
def test_the_largest_weight_is_found_wherever_it_lies(seed, size):
    log_weights = np.random.default_rng(seed).normal(0, 100, size).astype(np.float32)
    for shift in range(size):
        assert jax.jit(normalise_weights)(np.roll(log_weights, shift)).relative.max() == 1


@given(st.lists(st.floats(-1e4, 1e4, width=32) | st.just(-np.inf), min_size=5, max_size=5))
def test_normalising_matches_numpy(log_weights):
    log_weights = np.array([*log_weights, -3.0], np.float32)
    relative = np.exp(log_weights.astype(float) - log_weights.max())
    result = jax.jit(normalise_weights)(log_weights)
    assert result.log_mean == pytest.approx(log_weights.max() + np.log(relative.mean()), 1e-6, 1e-5)
    assert result.ess == pytest.approx(relative.sum() ** 2 / (relative**2).sum(), rel=1e-5)


@given(st.lists(st.floats(-50, 50), min_size=2, max_size=9))
def test_log_mean_exp_is_the_jackknife(values):
    left_out = [np.log(np.exp(np.delete(values, i)).mean()) for i in range(len(values))]
    value, se = log_mean_exp(np.array(values) - 5000)
    assert value + 5000 == pytest.approx(np.log(np.exp(values).mean()), abs=1e-8)
    assert se == pytest.approx(np.sqrt(len(values) - 1) * np.std(left_out), abs=1e-8)


def test_log_mean_exp_edge_cases():
    assert log_mean_exp([-3.0]) == (-3.0, None)
    with pytest.raises(lp.InputError):
        log_mean_exp([0.0, np.nan])
