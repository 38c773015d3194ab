"""Solves with the matrix of an implicit finite-volume step, however long the step.

The matrix is V + T + L. Each entry of T takes from one row what it gives to another, so T's columns
sum to zero. In a long step T is so large that V is lost in rounding the diagonal, and with it every
slow mode, such as a leak over a barrier. Grassmann, Taksar and Heyman's elimination (1985) never
forms the diagonal: it finds each pivot from the column's known sum.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from wgframework.support import limits
from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import kernel
from wgframework.support.linear.krylov import gmres

Solve = Callable[[Array], Array]

# Nanoseconds for one multiplication in the banded kernels; and for SuperLU, over n·√n·(entries a
# row) in a factorisation and for each of the n·log₂n·(entries a row) in a solve.
_BAND, _SPARSE_FACTORS, _SPARSE_SOLVE = 0.35, 6.0, 1.5
# SuperLU's answer is not used if it misses a known mass by this share.
_LOST = 1e-2
# Multigrid's nanoseconds a cell, to set up and for a solve alike; and the solves of a usual step.
_MULTIGRID, _SOLVES = 3e3, 7
# It stops when the error is at most this share of the answer, or gives up after so many restarts.
_BOUND, _ROUNDS = 1e-3, 6


class ConservativePattern:
    """Where the entries of T and L lie.

    Entry e of T adds to (`leaving[e]`, `columns[e]`) and subtracts from (`entering[e]`, the same).
    Entries of L lie at `losses`, as rows and columns, and are multiplied by their row's volume.
    `second_order` says that T is a drift and a diffusion, for which multigrid works.
    """

    def __init__(
        self,
        volumes: Array,
        leaving: Index,
        entering: Index,
        columns: Index,
        losses: tuple[Index, Index],
        second_order: bool,
    ) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        n = volumes.size
        self._volumes = volumes
        self._losses = losses
        rows = np.concatenate([leaving, entering, losses[0]]).astype(np.int32)
        columns = np.concatenate([columns, columns, losses[1]]).astype(np.int32)
        links = sparse.csr_array((np.ones(rows.size, dtype=bool), (rows, columns)), shape=(n, n))
        orders = np.arange(n), reverse_cuthill_mckee(sparse.csr_array(links + links.T), True)
        places = [np.argsort(order).astype(np.int32) for order in orders]
        widths = [int(np.abs(p[rows] - p[columns]).max(initial=0)) for p in places]
        best = int(np.argmin(widths))
        self._order = orders[best].astype(np.intp)
        self._width = widths[best]
        self._rows = places[best][rows]
        self._columns = places[best][columns]
        self._places = places[best]
        self._second_order = second_order
        self._entries_a_row = links.nnz / n

    @cached_property
    def _costs(self) -> dict[str, tuple[float, float]]:
        """For each method, the nanoseconds of its preparation and of a solve."""
        n, width, filled = self._volumes.size, self._width, self._entries_a_row
        # A separator is about half as wide as the band, and is factorised as a dense block.
        factors = 3e5 + _SPARSE_FACTORS * filled * n**1.5 / 3 + 0.05 * width**3
        costs = {
            "banded": (_BAND * n * (width + 4) ** 2, 4 * _BAND * n * (width + 8)),
            "sparse": (factors, _SPARSE_SOLVE * (filled * n * np.log2(n) / 3 + 4 * width**2)),
        }
        if self._second_order:
            costs["multigrid"] = 1e7 + _MULTIGRID * n, 1e6 + _MULTIGRID * n
        return dict(sorted(costs.items(), key=lambda item: item[1][0] + _SOLVES * item[1][1]))

    @property
    def costs(self) -> tuple[float, float]:
        """About the nanoseconds of `factorised`, and of a solve."""
        return next(iter(self._costs.values()))

    def factorised(self, transfers: Array, losses: Array) -> Solve:
        """The map from b to the x with (V + T + L)x = Vb. It gives NaN if there is none.

        The cheapest method goes first, and hands over to the next once it finds that it fails.
        """
        volumes, order = self._volumes, self._order
        losses = losses * volumes[self._losses[0]]
        values = np.concatenate([transfers, -transfers, losses])
        sums = (volumes + np.bincount(self._losses[1], losses, volumes.size))[order]
        methods = (getattr(self, f"_{name}")(values, sums) for name in self._costs)
        method = next(methods)

        def solve(right: Array) -> Array:
            nonlocal method
            while (found := method((volumes * right)[order])) is None:
                method = next(methods)
            return found[self._places]

        return solve

    def _banded(self, values: Array, sums: Array) -> Solve:
        limits.require_memory(
            16 * sums.size * self._width,
            f"An implicit step this stiff on {sums.size:,} cells",
            "Use fewer cells, or stop sooner with steady_state.",
        )
        return partial(_substituted, _eliminated(self._rows, self._columns, values, sums.copy()))

    def _matrix(self, values: Array) -> sparse.csr_array:
        used, n = values != 0, self._volumes.size
        matrix = sparse.csr_array((values[used], (self._rows[used], self._columns[used])), (n, n))
        return sparse.csr_array(matrix + sparse.diags_array(self._volumes[self._order]))

    def _sparse(self, values: Array, sums: Array) -> Callable[[Array], Array | None]:
        """By SuperLU, unless rounding has cost it the slow modes."""
        from wgframework.support.linear.factorisation import lu_factors

        if not np.isfinite(values).all():
            return lambda right: np.full(right.size, np.nan)
        factors = lu_factors(self._matrix(values).tocsc(), pivoting=1e-3)
        if factors is None:
            return lambda right: None
        volumes = self._volumes[self._order]
        kept = sums @ factors.solve(volumes) / volumes.sum()
        return factors.solve if abs(kept - 1) < _LOST else lambda right: None

    def _multigrid(self, values: Array, sums: Array) -> Callable[[Array], Array | None]:
        """By GMRES on Ruge and Stüben's multigrid, until the residual bounds the error."""
        import pyamg

        if not np.isfinite(values).all():
            return lambda right: None
        matrix = sparse.csr_matrix(self._matrix(values))
        levels = pyamg.ruge_stuben_solver(matrix, max_coarse=500, coarse_solver="splu")
        cycle, volumes = levels.aspreconditioner().matvec, self._volumes[self._order]

        def solve(right: Array) -> Array | None:
            x, residual = np.zeros(right.size), right
            for _ in range(_ROUNDS):
                x += cycle(gmres(lambda v: matrix @ cycle(v), residual, _BOUND))
                residual = right - matrix @ x
                # The inverse of a diffusion's matrix never raises the L¹ norm.
                if np.abs(residual).sum() <= _BOUND * (np.abs(x) @ volumes):
                    return x
                if not np.isfinite(residual).all():
                    break
            return None

        return solve


@kernel
def _eliminated(rows: Array, columns: Array, values: Array, sums: Array) -> Array:
    """LU without pivoting. band[j, width + i − j] is entry (i, j); `sums` is overwritten."""
    n, width = sums.size, 0
    for e in range(values.size):
        if values[e] != 0:
            width = max(width, abs(rows[e] - columns[e]))
    band = np.zeros((n, 2 * width + 1))
    for e in range(values.size):
        if values[e] != 0:
            band[columns[e], width + rows[e] - columns[e]] += values[e]
    for k in range(n):
        reach = min(width, n - 1 - k)
        below, pivot = band[k, width + 1 :], sums[k]
        for i in range(reach):
            pivot -= below[i]
        inverse = band[k, width] = 1 / pivot
        for i in range(reach):
            below[i] *= inverse
        for j in range(1, reach + 1):
            upper = band[k + j, width - j]
            if upper != 0:
                sums[k + j] -= upper * sums[k] * inverse
                column = band[k + j, width - j + 1 :]
                for i in range(reach):
                    column[i] -= upper * below[i]
    return band


@kernel
def _substituted(band: Array, right: Array) -> Array:
    """Overwrites `right`."""
    n, width = right.size, band.shape[1] // 2
    x = np.zeros(n + 2 * width)  # padded, so that every column has its full length
    for k in range(n):
        x[width + k] = right[k]
    for k in range(n):
        value, column, rest = x[width + k], band[k, width + 1 :], x[width + k + 1 :]
        for i in range(width):
            rest[i] -= value * column[i]
    for k in range(n - 1, -1, -1):
        value, column, rest = x[width + k] * band[k, width], band[k], x[k:]
        right[k] = value
        for i in range(width):
            rest[i] -= value * column[i]
    return right
