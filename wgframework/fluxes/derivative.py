"""The Jacobian of the rate as a matrix, J = A + B·S.

A is the derivative by the density with the non-local part of ξ held, B the derivative by that part,
and S the derivative of that part by the density. A and B are sparse. S belongs to the energy's
Hessian, and so is symmetric in the cells' volumes; that gives J's transpose.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from wgframework.fluxes import table as rows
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
        self._faces = balance.faces
        self._volumes = balance.volumes

    def __call__(self, density: Array) -> Any:
        balance, faces, coupling = self._balance, self._faces, self._balance.coupling
        outer = balance.outer(density)
        table = balance.table(density, outer)
        slopes = FaceSlopes(balance, density, outer, table)
        by_density = self._through_faces(slopes.by_densities(), faces.cells)
        by_density += self._through_walls(table, slopes.moved, rows.DENSITY)
        by_density += self._of_source(table[rows.DENSITY])
        if not coupling:
            return by_density
        push = slopes.by_fall()
        by_outer = self._through_faces(np.array([push, -push]), faces.cells[:2])
        by_outer += self._through_walls(table, nudged_rest(table), rows.REST)
        inside = balance.cells.interior(density)
        if coupling.long_range:
            return self._operator(by_density, by_outer, coupling.product(inside))
        assert coupling.stencil is not None
        return by_density + by_outer @ coupling.stencil.matrix(coupling.entries(inside))

    def _matrix(self, entries: Array, row: Index, column: Index) -> sparse.csr_array:
        return sparse.csr_array((entries, (row, column)), shape=(self._volumes.size,) * 2)

    def _through_faces(self, slopes: Array, columns: Index) -> sparse.csr_array:
        """From the slopes (count, faces) of the fluxes by the values in the cells `columns`."""
        left, right = (
            np.broadcast_to(side, slopes.shape).ravel() for side in self._faces.cells[:2]
        )
        leaving = self._matrix(slopes.ravel() / self._volumes[left], left, columns.ravel())
        return self._matrix(slopes.ravel() / self._volumes[right], right, columns.ravel()) - leaving

    def _through_walls(self, table: Array, moved: Array, row: int) -> sparse.csr_array:
        """By one row of the table, in the cell at each open face and in the cell behind that.

        The two cells' numbers differ in some bit, so that bit says which of them to move.
        """
        walls, found = self._balance.walls, sparse.csr_array((self._volumes.size,) * 2)
        if walls is None:
            return found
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
        if exchange is None:
            return sparse.csr_array((density.size,) * 2)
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

    def _operator(
        self, by_density: Any, by_outer: Any, hessian: Callable[[Array], Array]
    ) -> LinearOperator:
        volumes = self._volumes

        def product(change: Array) -> Array:
            change = np.ravel(change).astype(float)
            return by_density @ change + by_outer @ hessian(change)

        def transposed(weights: Array) -> Array:
            weights = np.ravel(weights)
            return by_density.T @ weights + volumes * hessian(by_outer.T @ weights / volumes)

        return LinearOperator(by_density.shape, product, transposed, dtype=float)
