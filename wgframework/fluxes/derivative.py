"""The Jacobian of the rate as a matrix, J = A + B·S.

A is the derivative by the density with the non-local part of ξ held, B the derivative by that part,
and S the derivative of that part by the density. A and B are sparse. S belongs to the energy's
Hessian, and so is symmetric in the cells' volumes; that gives J's transpose.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from wgframework.fluxes import table as rows
from wgframework.fluxes.assembly import FacePattern, tame
from wgframework.fluxes.balance import Balance
from wgframework.fluxes.jacobian import FaceSlopes, nudged_rest
from wgframework.support.arrays import Array, Index
from wgframework.support.errors import IncompatibleError

# A source acts cell by cell if its slopes predict a small change of it to within this share.
_LOCAL = 1e-2


class Derivative:
    """Gives the Jacobian of a balance at any density."""

    def __init__(self, balance: Balance) -> None:
        self._balance = balance
        self._volumes = balance.volumes

    def __call__(self, density: Array, for_adjoint: bool) -> tuple[Any, Any]:
        """J and B. For an adjoint J is tamed next to vacuum; otherwise B may be None."""
        balance, coupling = self._balance, self._balance.coupling
        outer = balance.outer(density)
        table = balance.table(density, outer)
        slopes = FaceSlopes(balance, density, outer, table)
        by_four, push = slopes.by_all(bool(coupling) or for_adjoint)
        if for_adjoint:
            tame(by_four, balance.faces, density + np.abs(slopes.step))
        by_density = self._by_four.matrix(by_four)
        if balance.walls is not None:
            by_density += self._through_walls(table, slopes.moved, rows.DENSITY)
        if balance.exchange is not None:
            by_density += self._of_source(table[rows.DENSITY])
        if push is None:
            return by_density, None
        by_outer = self._by_two.matrix(np.array([push, -push]))
        if balance.walls is not None:
            by_outer += self._through_walls(table, nudged_rest(table), rows.REST)
        near = by_density
        if coupling.stencil is not None:
            entries = coupling.entries(balance.cells.interior(density))
            near = by_density + by_outer @ coupling.stencil.matrix(entries)
        if not coupling.long_range:
            return near, by_outer
        hessian = coupling.product(balance.cells.interior(density))
        operator = self._operator(by_density, by_outer, hessian)
        operator.sparse = near
        return operator, by_outer

    @cached_property
    def _by_four(self) -> FacePattern:
        return FacePattern(self._balance.faces, 4)

    @cached_property
    def _by_two(self) -> FacePattern:
        return FacePattern(self._balance.faces, 2)

    def _matrix(self, entries: Array, row: Index, column: Index) -> sparse.csr_array:
        return sparse.csr_array((entries, (row, column)), shape=(self._volumes.size,) * 2)

    def _through_walls(self, table: Array, moved: Array, row: int) -> sparse.csr_array:
        """By one row of the table, in the cell at each open face and in the cell behind that.

        The two cells' numbers differ in some bit, so that bit says which of them to move.
        """
        walls, found = self._balance.walls, sparse.csr_array((self._volumes.size,) * 2)
        assert walls is not None
        flux, numbers = walls(table), np.arange(self._volumes.size)
        differing = np.maximum(walls.cells ^ walls.behind, 1)
        bits = differing & -differing
        for bit in np.unique(bits):
            for chosen in (numbers & bit == 0, numbers & bit != 0):
                column = np.where(chosen[walls.cells], walls.cells, walls.behind)
                own = (bits == bit) & chosen[column]
                change = (walls(np.where(chosen, moved, table)) - flux)[own]
                cell, column = walls.cells[own], column[own]
                step = moved[row, column] - table[row, column]
                found -= self._matrix(change / step / self._volumes[cell], cell, column)
        return found

    def _of_source(self, density: Array) -> sparse.csr_array:
        exchange = self._balance.exchange
        assert exchange is not None
        matrix = -self._matrix(*exchange.reaction_slopes(density))
        change = 1e-5 * (density + density.mean()) * np.random.default_rng(0).random(density.size)
        before = exchange.gain(density)
        actual = exchange.gain(density + change) - before
        slack = _LOCAL * np.abs(actual).sum() + 1e-8 * np.abs(before).sum()
        if np.abs(matrix @ change - actual).sum() > slack and density.min() > 0:
            raise IncompatibleError(
                "The source in one cell depends on the density in others, so its Jacobian is not "
                "sparse. Leave the Jacobian to the integrator, which can take differences of rate."
            )
        return matrix

    def _operator(self, by_density: Any, by_outer: Any, hessian: Callable[[Array], Array]) -> Any:
        volumes = self._volumes

        def product(change: Array) -> Array:
            change = np.ravel(change).astype(float)
            return by_density @ change + by_outer @ hessian(change)

        def transposed(weights: Array) -> Array:
            weights = np.ravel(weights)
            return by_density.T @ weights + volumes * hessian(by_outer.T @ weights / volumes)

        return LinearOperator(by_density.shape, product, transposed, dtype=float)
