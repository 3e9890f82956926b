import jax
import numpy as np
import pytest
from scipy import stats

from latentpath.distributions.student_t import StandardisedStudentT


@pytest.mark.brief
@pytest.mark.parametrize(("dtype", "rtol", "atol"), [(float, 1e-10, 1e-280), ("f4", 1e-4, 1e-25)])
def test_the_distribution_function_keeps_its_digits_in_the_far_tail(dtype, rtol, atol):
    nu = (2 + np.logspace(-3, 12, 61)[:, None]).astype(dtype)
    sizes = np.r_[np.logspace(-6, 6, 200), np.inf]
    y = np.r_[-sizes, 0, sizes].astype(dtype)
    with jax.enable_x64(dtype is float):
        found = jax.jit(lambda nu, y: StandardisedStudentT(nu, 2.0).cdf(y))(nu, y)
    nu = nu.astype(float)
    np.testing.assert_allclose(found, stats.t.cdf(y, nu, scale=2 * np.sqrt(1 - 2 / nu)), rtol, atol)
