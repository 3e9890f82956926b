"""The solver beneath the band union, on problems whose maxima are known."""

import numpy as np
import pytest

import latentpath as lp
from latentpath.rqi.constrained_search import Evaluation, maximise_each

AXIS = np.array([0.8, 0.6])


def on_unit_disc(objectives, computable_radius=np.inf):
    def evaluate(z):
        if z @ z > computable_radius**2:
            return None
        return Evaluation(*objectives(z), np.array([(1 - z @ z) / 2]), -z[None])

    return evaluate


def test_it_finds_an_interior_maximum_and_the_higher_of_two_on_the_boundary():
    def objectives(z):
        offset = z - [0.3, -0.2]
        values = [-offset @ offset, (z @ AXIS) ** 2 - 0.05 * z[0]]
        return np.array(values), np.array([-2 * offset, 2 * (z @ AXIS) * AXIS - [0.05, 0]])

    starts = np.array([[0, 0], [0.8, 0.6], [-1, 0], [0, -1.0]])
    maxima = maximise_each(on_unit_disc(objectives), starts, 1e-5, str)
    angles = np.linspace(0, 2 * np.pi, 5000)
    on_boundary = max(objectives(z)[0][1] for z in np.c_[np.cos(angles), np.sin(angles)])
    np.testing.assert_allclose(maxima.values, [0, on_boundary], atol=1e-4)


def test_a_maximum_that_cannot_be_reached_is_an_error():
    evaluate = on_unit_disc(lambda z: (z[:1], np.eye(2)[:1]), computable_radius=0.5)
    with pytest.raises(lp.NumericalError, match="search for the top failed"):
        maximise_each(evaluate, [np.zeros(2)], 1e-4, lambda _: "the top")
