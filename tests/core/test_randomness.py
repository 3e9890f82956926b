import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpyro.distributions import Gamma, Normal
from scipy import stats
from scipy.special import ndtri

from latentpath.core.free_parameters import constrain, to_host, unconstrain
from latentpath.core.observations import cast
from latentpath.core.randomness import sample_particles, seeded_key
from latentpath.distributions.normal_sampling import normal_from_bits, paired_normals
from latentpath.models import Joint, StochasticLeverage


def test_every_possible_normal_is_the_right_quantile():
    cells = np.arange(-(2**23), 2**23, dtype=np.int32)
    values = jax.jit(normal_from_bits)((cells << 8).view(np.uint32))
    np.testing.assert_allclose(values, ndtri(0.5 + (cells + 0.5) / 2**24), rtol=2e-6)


def test_the_two_normals_from_one_word_are_independent_and_standard():
    half = 500_000
    draws = np.array(paired_normals(seeded_key(0), (1, 2 * half), jnp.float32), float)
    first, second = draws.reshape(2, half)
    for values in (first, second, (first + second) / 2**0.5, (first - 2 * second) / 5**0.5):
        assert stats.kstest(values, "norm").pvalue > 1e-3
    assert stats.kstest(first**2 + second**2, stats.chi2(2).cdf).pvalue > 1e-3
    assert abs(np.corrcoef(first**2, second**2)[0, 1]) < 4.5 / np.sqrt(half)
    assert abs(np.sum(np.abs(draws) > 4) - 63.3) < 4 * 63.3**0.5


def test_a_cloud_is_independent_across_particles_parts_and_keys():
    size = 100_000
    law = Joint(a=Normal(0.0, 1.0), b=Normal(0.0, 1.0), c=Gamma(2.0, 1.0))
    first, second = (
        sample_particles(lambda _: law, None, seeded_key(0, n), size) for n in range(2)
    )
    columns = [first["a"], first["b"], first["c"], second["a"]]
    columns += [jnp.roll(column, 1) for column in columns]
    for power in (1, 2):
        correlations = np.corrcoef(np.array(columns) ** power)
        np.testing.assert_allclose(correlations, np.eye(8), atol=4.5 / np.sqrt(size))
    assert stats.kstest(first["a"], "norm").pvalue > 1e-3
    assert stats.kstest(first["c"], stats.gamma(2).cdf).pvalue > 1e-3


@given(st.lists(st.floats(-1e4, 1e4), min_size=6, max_size=6))
def test_any_unconstrained_point_is_a_valid_model_in_float32(values):
    model = StochasticLeverage()
    moved = to_host(
        constrain(model, cast(dict(zip(model.params, values, strict=True)), np.float32))
    )
    assert abs(moved.phi) < 1
    assert 0 < moved.sigma_eta < np.inf


@given(st.floats(-0.999, 0.999), st.floats(1e-3, 1e3))
def test_transforms_are_the_lectures_and_invert(phi, sigma):
    model = StochasticLeverage(phi=phi, sigma_eta=sigma)
    point = unconstrain(model, model.params)
    expected = np.log([(1 + phi) / (1 - phi), sigma])
    np.testing.assert_allclose([point["phi"], point["sigma_eta"]], expected, atol=1e-9)
    with jax.enable_x64(True):
        back = to_host(constrain(model, point))
    np.testing.assert_allclose([back.phi, back.sigma_eta], [phi, sigma], atol=1e-9)
