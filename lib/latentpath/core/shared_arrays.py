"""Lets a model use one NumPy array in both precisions.

JAX 0.10 remembers an array in the precision in which it first met it. A model with a table at the
top of its file would then work in an exact method, and fail to compile in a particle filter.
"""

import contextlib

import jax
import numpy as np


def convert_arrays_by_precision() -> None:
    """Replace JAX's conversion by the same with no memory, if this JAX has that fault."""
    with contextlib.suppress(ImportError, AttributeError):  # a later JAX
        from jax._src import dtypes, literals

        probe, found = np.zeros(1), []
        for wide in (True, False):
            with jax.enable_x64(wide):
                found.append(dtypes.canonicalize_value(probe))
        if found[0].dtype == found[1].dtype:
            dtypes.register_canonicalize_value_handler(
                np.ndarray,
                lambda x: literals.TypedNdArray(np.asarray(x, dtypes.canonicalize_dtype(x.dtype))),
            )
