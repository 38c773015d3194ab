"""Sparse factorisation."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from wgframework.arrays import Array


def factorise(matrix: sparse.sparray, singular: bool) -> Callable[[Array], Array]:
    """A solver for a symmetric positive semidefinite matrix and right sides in its range."""
    scaled = sparse.csc_array(matrix, copy=True)
    diagonal = scaled.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled.data *= scale[scaled.indices] * np.repeat(scale, np.diff(scaled.indptr))
    if singular:
        scaled = sparse.csc_array(scaled + sparse.diags_array(np.where(diagonal > 0, 1e-13, 1.0)))
    options = {"SymmetricMode": True}
    try:
        factors = splu(scaled, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    except RuntimeError:  # steps from a diverged iterate: the driver reports the NaN
        return lambda right: np.full(right.shape, np.nan)
    return lambda right: scale * factors.solve(scale * right)
