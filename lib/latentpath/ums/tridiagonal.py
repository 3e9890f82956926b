"""Gaussian paths with a tridiagonal precision: the simulation smoother."""

from typing import NamedTuple

import jax
import jax.numpy as jnp


class Band(NamedTuple):
    """The density proportional to exp(-x' P x / 2 + pull' x)."""

    diagonal: jax.Array
    beside: jax.Array  # P[t, t + 1], and zero at the last date
    pull: jax.Array

    def times(self, precision: jax.Array, pull: jax.Array) -> "Band":
        """With an independent Gaussian factor at each date."""
        return Band(self.diagonal + precision, self.beside, self.pull + pull)

    def neighbours(self, x: jax.Array) -> jax.Array:
        """P x without the diagonal's part."""
        return self.beside * later(x) + earlier(self.beside * x)

    def given(self, held: jax.Array, x: jax.Array) -> "Band":
        """The law of the other dates when those `held` are at x. Theirs is left meaningless."""
        beside = jnp.where(held | later(held), 0.0, self.beside)
        return Band(self.diagonal, beside, self.pull - self.neighbours(jnp.where(held, x, 0.0)))


class Factor(NamedTuple):
    """x_t = offset_t - link_t x_{t+1} + z_t / root_t, with z standard normal."""

    offset: jax.Array
    link: jax.Array
    root: jax.Array

    def path(self, z: jax.Array) -> jax.Array:
        rows = self.offset + z / self.root, self.link
        return jax.lax.scan(lambda x, r: (r[0] - r[1] * x,) * 2, jnp.zeros(()), rows, reverse=True)[
            1
        ]

    def noise(self, x: jax.Array) -> jax.Array:
        """The inverse of `path`."""
        return (x + self.link * later(x) - self.offset) * self.root


def factorise(band: Band) -> Factor:
    def eliminate(last: tuple[jax.Array, jax.Array], row: Band) -> tuple[tuple, tuple]:
        link = row.beside / last[0]
        here = row.diagonal - link * row.beside, row.pull - link * last[1]
        return here, here

    rows = band._replace(beside=earlier(band.beside))
    pivots, pulls = jax.lax.scan(eliminate, (jnp.ones(()), jnp.zeros(())), rows)[1]
    return Factor(pulls / pivots, band.beside / pivots, jnp.sqrt(pivots))


def later(values: jax.Array) -> jax.Array:
    return jnp.pad(values[1:], (0, 1))


def earlier(values: jax.Array) -> jax.Array:
    return jnp.pad(values[:-1], (1, 0))
