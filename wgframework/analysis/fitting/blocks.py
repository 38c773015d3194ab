"""Solves with hundreds of right sides, which dense products make far faster than SuperLU."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

import wgframework as wg
from wgframework.analysis.linear.sparse import Solve, factorised

# Blocks pay from so many right sides on, and have at least the second number of rows.
_MANY, _SMALLEST = 100, 32
# They are used while there are at least so many.
_FEWEST = 8


def solver(matrix: sparse.csr_array, shift: float, columns: int) -> Solve:
    """For (shift − matrix)x = b. In the order of least bandwidth that is block tridiagonal."""
    if columns < _MANY:
        return factorised(matrix, shift)
    whole = sparse.csr_array(shift * sparse.eye_array(matrix.shape[0]) - matrix)
    whole.eliminate_zeros()
    order = reverse_cuthill_mckee(whole)
    whole = whole[order][:, order]
    entries = whole.tocoo()
    width = max(int(np.abs(entries.row - entries.col).max()), _SMALLEST)
    if width * _FEWEST > order.size:
        return factorised(matrix, shift)
    spans = [slice(first, first + width) for first in range(0, order.size, width)]
    lower, upper, inverses = [], [], [np.linalg.inv(whole[spans[0], spans[0]].toarray())]
    for before, own in itertools.pairwise(spans):
        lower.append(whole[own, before])
        upper.append(inverses[-1] @ whole[before, own])
        inverses.append(np.linalg.inv(whole[own, own].toarray() - lower[-1] @ upper[-1]))

    def solve(right: wg.Array) -> wg.Array:
        values, found = right[order], np.empty(right.shape)
        for k, own in enumerate(spans):
            rest = values[own] - lower[k - 1] @ values[spans[k - 1]] if k else values[own]
            values[own] = inverses[k] @ rest
        for k in reversed(range(len(upper))):
            values[spans[k]] -= upper[k] @ values[spans[k + 1]]
        found[order] = values
        return found

    return solve
