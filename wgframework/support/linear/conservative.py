"""Solves with the matrix of an implicit finite-volume step, however long the step.

The matrix is V + T + L. Each entry of T takes from one row what it gives to another, so T's columns
sum to zero. In a long step T is so large that V is lost in rounding the diagonal, and with it every
slow mode, such as a leak over a barrier. Grassmann, Taksar and Heyman's elimination (1985) never
forms the diagonal: it finds each pivot from the column's known sum.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from wgframework.support import limits
from wgframework.support.arrays import Array, Index
from wgframework.support.linear import banded
from wgframework.support.linear.krylov import gmres

Solve = Callable[[Array], Array]
MaySolve = Callable[[Array], Array | None]

# Nanoseconds for one multiplication in the banded kernels; and for SuperLU, for each entry and
# for each entry times √n in a factorisation, and for each entry times log₂n in a solve.
_BAND, _SPARSE_SETUP, _SPARSE_FACTORS, _SPARSE_SOLVE = 0.2, 150.0, 1.3, 1.5
# The widest band that counts as narrow: that of a ring with a term of fourth order.
_NARROW = 8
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

    Attributes:
        order, places: the cells in an order that makes the band narrow, and each cell's place in
            it.
        rows, columns, width: of all entries, in that order.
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
        n = volumes.size
        self.volumes = volumes
        self.losses = losses
        rows = np.concatenate([leaving, entering, losses[0]]).astype(np.uint32)
        columns = np.concatenate([columns, columns, losses[1]]).astype(np.uint32)
        self.order = self.places = np.arange(n, dtype=np.uint32)
        self.rows, self.columns = rows, columns
        self.width = banded.width_of(rows, columns)
        self._second_order = second_order
        self._entries_a_row = 2.0 * self.width + 1
        if self.width > banded.NARROW:
            self._reorder()

    def _reorder(self) -> None:
        """By Cuthill and McKee's rule, if that makes the band narrower."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        n, pairs = self.volumes.size, (self.rows, self.columns)
        links = sparse.csr_array((np.ones(self.rows.size, dtype=bool), pairs), shape=(n, n))
        self._entries_a_row = links.nnz / n
        order = reverse_cuthill_mckee(sparse.csr_array(links + links.T), True).astype(np.uint32)
        places = np.argsort(order).astype(np.uint32)
        rows, columns = places[self.rows], places[self.columns]
        if (width := banded.width_of(rows, columns)) < self.width:
            self.order, self.places, self.width = order, places, width
            self.rows, self.columns = rows, columns

    @cached_property
    def methods(self) -> dict[str, tuple[float, float]]:
        """For each method, the nanoseconds of its preparation and of a solve."""
        n, width, filled = self.volumes.size, self.width, self._entries_a_row
        # A separator is about half as wide as the band, and is factorised as a dense block.
        factors = 6e5 + filled * n * (_SPARSE_SETUP + _SPARSE_FACTORS * n**0.5) + 0.05 * width**3
        costs = {
            "banded": (_BAND * n * (width + 6) ** 2, 4 * _BAND * n * (width + 5)),
            "sparse": (factors, _SPARSE_SOLVE * (filled * n * np.log2(n) / 3 + 4 * width**2)),
        }
        if self._second_order:
            costs["multigrid"] = 1e7 + _MULTIGRID * n, 1e6 + _MULTIGRID * n
        return dict(sorted(costs.items(), key=lambda item: item[1][0] + _SOLVES * item[1][1]))

    @property
    def is_narrow(self) -> bool:
        """Whether the band is so narrow that a call from Python would cost as much as a solve."""
        return self.width <= _NARROW

    @property
    def costs(self) -> tuple[float, float]:
        """About the nanoseconds of a factorisation, and of a solve."""
        return next(iter(self.methods.values()))

    def matrix(self, transfers: Array, losses: Array) -> "ConservativeMatrix":
        """With these entries of T and of L."""
        return ConservativeMatrix(self, transfers, losses)


class ConservativeMatrix:
    """T + L, in the pattern's order of cells."""

    def __init__(self, pattern: ConservativePattern, transfers: Array, losses: Array) -> None:
        self._pattern = pattern
        losses = losses * pattern.volumes[pattern.losses[0]]
        self._values = np.concatenate([transfers, -transfers, losses])
        self._volumes = pattern.volumes[pattern.order]
        sums = np.bincount(pattern.losses[1], losses, pattern.volumes.size)
        self._sums = sums[pattern.order].astype(float)

    def factorised(self, duration: float) -> Solve:
        """The map from b to the x with (V + duration·(T + L))x = Vb. It gives NaN if there is none.

        The cheapest method goes first, and hands over to the next once it finds that it fails.
        """
        names = iter(self._pattern.methods)
        if (first := next(names)) == "banded":  # which never fails
            return self._banded(duration)
        method = getattr(self, f"_{first}")(duration)

        def solve(right: Array) -> Array:
            nonlocal method
            while (found := method(right)) is None:
                method = getattr(self, f"_{next(names)}")(duration)
            return found

        return solve

    def write(self, band: Array, sums: Array) -> None:
        """Its band and its columns' sums, into arrays that are wide enough."""
        band.fill(0.0)
        banded.assemble(self._pattern.rows, self._pattern.columns, self._values, band)
        sums[:] = self._sums

    def _banded(self, duration: float) -> Solve:
        pattern, n = self._pattern, self._sums.size
        width = banded.filled_width(pattern.rows, pattern.columns, self._values)
        limits.require_memory(
            16 * n * width,
            f"An implicit step this stiff on {n:,} cells",
            "Use fewer cells, or stop sooner with steady_state.",
        )
        factors, room = np.zeros((n + banded.NARROW, 2 * width + 1)), np.empty(n + 2 * width)
        banded.assemble(pattern.rows, pattern.columns, self._values, factors)
        banded.eliminate(factors[:n], self._sums, self._volumes, duration, factors)

        def solve(right: Array) -> Array:
            out = np.empty(n)
            banded.substitute(factors, self._volumes, pattern.order, right, room, out)
            return out

        return solve

    def _compressed(self, duration: float) -> sparse.csr_array:
        used, n, pattern = self._values != 0, self._volumes.size, self._pattern
        entries = duration * self._values[used], (pattern.rows[used], pattern.columns[used])
        return sparse.csr_array(
            sparse.csr_array(entries, (n, n)) + sparse.diags_array(self._volumes)
        )

    def _ordered(self, solve: MaySolve) -> MaySolve:
        """A solve in the pattern's order, as one for the cells' own and with V on the right."""

        def ordered(right: Array) -> Array | None:
            found = solve(self._volumes * right[self._pattern.order])
            return None if found is None else found[self._pattern.places]

        return ordered

    def _sparse(self, duration: float) -> MaySolve:
        """By SuperLU, unless rounding has cost it the slow modes."""
        from wgframework.support.linear.factorisation import lu_factors

        if not np.isfinite(self._values).all():
            return lambda right: np.full(right.size, np.nan)
        factors = lu_factors(self._compressed(duration).tocsc(), pivoting=1e-3)
        if factors is None:
            return lambda right: None
        volumes = self._volumes
        kept = (volumes + duration * self._sums) @ factors.solve(volumes) / volumes.sum()
        return self._ordered(factors.solve) if abs(kept - 1) < _LOST else lambda right: None

    def _multigrid(self, duration: float) -> MaySolve:
        """By GMRES on Ruge and Stüben's multigrid, until the residual bounds the error."""
        import pyamg

        if not np.isfinite(self._values).all():
            return lambda right: None
        matrix = sparse.csr_matrix(self._compressed(duration))
        levels = pyamg.ruge_stuben_solver(matrix, max_coarse=500, coarse_solver="splu")
        cycle = levels.aspreconditioner().matvec

        def solve(right: Array) -> Array | None:
            x, residual = np.zeros(right.size), right
            for _ in range(_ROUNDS):
                x += cycle(gmres(lambda v: matrix @ cycle(v), residual, _BOUND))
                residual = right - matrix @ x
                # The inverse of a diffusion's matrix never raises the L¹ norm.
                if np.abs(residual).sum() <= _BOUND * (np.abs(x) @ self._volumes):
                    return x
                if not np.isfinite(residual).all():
                    break
            return None

        return self._ordered(solve)
