"""Sparse factorisation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from wgframework.support.arrays import Array
from wgframework.support.limits import out_of_memory


def lu_factors(matrix: sparse.sparray, pivoting: float) -> Any:
    """SuperLU's factors of a matrix with a symmetric pattern; None if it is singular."""
    options = {"SymmetricMode": True}
    try:
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=pivoting, options=options)
    except (RuntimeError, MemoryError, SystemError) as error:
        # Past 2 GiB SuperLU's count of the missing bytes overflows, and reads as a bad argument.
        if out_of_memory(error) or isinstance(error, SystemError):
            raise MemoryError(
                f"Memory ran out while a matrix of {matrix.shape[0]:,} rows was factorised. Use "
                "fewer cells, or allow the job more."
            ) from error
        return None


def factorise(matrix: sparse.sparray, singular: bool) -> Callable[[Array], Array]:
    """A solver for a symmetric positive semidefinite matrix and right sides in its range."""
    scaled = sparse.csc_array(matrix, copy=True)
    diagonal = scaled.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled.data *= scale[scaled.indices] * np.repeat(scale, np.diff(scaled.indptr))
    if singular:
        scaled = sparse.csc_array(scaled + sparse.diags_array(np.where(diagonal > 0, 1e-13, 1.0)))
    factors = lu_factors(scaled, pivoting=0)
    if factors is None:  # steps from a diverged iterate: the driver reports the NaN
        return lambda right: np.full(right.shape, np.nan)
    return lambda right: scale * factors.solve(scale * right)
