"""Solves with one sparse matrix: by elimination, or in three dimensions by multigrid."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, lgmres

import wgframework as wg
from wgframework.support.linear.factorisation import lu_factors

Solve = Callable[[wg.Array], wg.Array]

# Up to so many rows, elimination is cheap in any dimension.
_SMALL = 4000
# In the plane, the square of the least bandwidth is at most so many times the rows. In space it
# grows with the cells, and so does the cost of elimination for each of them.
_PLANAR = 8.0
# An iterative solve stops at this share of its right side: for an answer, and for a step of
# Newton's method. It fails after so many restarts.
FINE = 1e-9
ROUGH = 1e-4
_MOST_RESTARTS = 15


def factorised(matrix: Any, shift: float) -> Solve:
    """For (shift − matrix)x = b. If that is singular, x is NaN."""
    return Elimination(shift * sparse.eye_array(matrix.shape[0]) - matrix).solve


def solver_of(
    matrix: Any, geometry: wg.Geometry, residual: float = FINE
) -> Elimination | Iteration:
    """For a matrix on some or all of a geometry's cells. An iteration stops at this residual."""
    if matrix.shape[0] <= _SMALL or not is_spatial(geometry):
        return Elimination(matrix)
    return Iteration(matrix, residual)


def is_spatial(geometry: wg.Geometry) -> bool:
    """Whether its cells fill a volume, and not only a line or a surface."""
    graph = geometry.graph
    if len(geometry.coordinates) < 3:
        return False
    places = np.argsort(reverse_cuthill_mckee(graph.stiffness, symmetric_mode=True))
    width = np.abs(places[graph.neighbours] - places).max()
    return bool(float(width) ** 2 > _PLANAR * np.bincount(graph.components).max())


class Elimination:
    """By SuperLU. Every solution is NaN if the matrix is singular."""

    def __init__(self, matrix: Any) -> None:
        columns = sparse.csc_array(matrix)
        columns.eliminate_zeros()
        is_sound = columns.shape[0] and np.isfinite(columns.data).all()
        self._factors = lu_factors(columns, pivoting=0.01) if is_sound else None

    def solve(self, right: wg.Array, transposed: bool = False) -> wg.Array:
        """For one right side, or for each column."""
        if self._factors is None:
            return np.full(right.shape, np.nan)
        return self._factors.solve(right, "T" if transposed else "N")

    roughly = solve


class Iteration:
    """By GMRES, on Ruge and Stüben's multigrid for a near matrix with a diffusion's signs."""

    def __init__(self, matrix: Any, residual: float) -> None:
        self._residual = residual
        self._matrix = sparse.csr_array(matrix)
        self._cycles: dict[bool, Solve] = {}

    def roughly(self, right: wg.Array, transposed: bool = False) -> wg.Array:
        """By one cycle."""
        if transposed not in self._cycles:
            self._cycles[transposed] = _cycle(self._matrix.T if transposed else self._matrix)
        return _by_columns(self._cycles[transposed], right)

    def solve(self, right: wg.Array, transposed: bool = False) -> wg.Array:
        """NaN where it does not converge."""
        matrix = self._matrix.T if transposed else self._matrix
        cycle = LinearOperator(matrix.shape, lambda x: self.roughly(x, transposed), dtype=float)

        def solved(column: wg.Array) -> wg.Array:
            x, failed = lgmres(matrix, column, rtol=self._residual, M=cycle, maxiter=_MOST_RESTARTS)
            return np.full(x.size, np.nan) if failed else x

        return _by_columns(solved, right)


def _by_columns(solve: Solve, right: wg.Array) -> wg.Array:
    if right.ndim == 1:
        return solve(right)
    return np.array([solve(np.array(column)) for column in right.T]).reshape(-1, len(right)).T


def _cycle(matrix: Any) -> Solve:
    """Kuzmin's discrete upwinding adds the least diffusion that removes each wrong sign."""
    import pyamg

    wrong = sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal())).maximum(0)
    added = wrong.maximum(wrong.T)
    monotone = sparse.csr_matrix(matrix - added + sparse.diags_array(added.sum(axis=1)))
    monotone.eliminate_zeros()
    monotone.indices = monotone.indices.astype(np.int32)
    monotone.indptr = monotone.indptr.astype(np.int32)
    levels = pyamg.ruge_stuben_solver(monotone, max_coarse=500, coarse_solver="splu")
    return levels.aspreconditioner().matvec  # type: ignore[no-any-return]


def sparse_part(operator: Any) -> Any:
    """Of `Equation.jacobian` or `Equation.coupling`."""
    return operator if sparse.issparse(operator) else operator.sparse
