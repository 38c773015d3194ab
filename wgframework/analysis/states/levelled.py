"""A gradient flow at rest: δE/δρ is level wherever there is mass.

This needs no flux, so no barrier is too high for it.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from scipy import sparse

import wgframework as wg
from wgframework.analysis.linear.bordered import Bordered
from wgframework.analysis.linear.eigen import Map, Modes, rightmost
from wgframework.analysis.linear.sparse import solver_of, sparse_part
from wgframework.analysis.model import Model
from wgframework.analysis.states.chart import Averages, Chart
from wgframework.analysis.states.stationary import Stationary

# The masses are restored to this share, in at most so many iterations.
_RESTORED = 1e-14
_MOST_ITERATIONS = 80
# With a pin, this share is added to the diagonal, which the symmetry may make singular.
_REGULAR = 1e-10
# The second variation is known to this share of its local part.
_BLUR = 1e-7
# In its norm, a cell counts as having at least this share of the largest capacity.
_LEAST_CAPACITY = 1e-8
# Up to so many cells its whole matrix is used.
_DENSE = 100


class Levelled(Stationary):
    """The unknowns are the chart's, and the level of each group of cells.

    Args:
        averages: whether a cell that a front cuts holds its mean density, and not that at its
            centre. The state then changes smoothly as the front moves.

    Attributes:
        groups: each cell's. A group has its own level, and keeps its mass.
    """

    def __init__(self, model: Model, cells: wg.Array, groups: Any, averages: bool = False) -> None:
        super().__init__(model, np.bincount(groups, cells * model.volumes).astype(float))
        self.groups = groups
        stiffness = sparse_part(model.equation.coupling(cells)).diagonal()
        self.chart = Chart(model, cells, stiffness)
        is_sharp = self.chart.is_sharp.any() and model.top == np.inf
        self._cells = Averages(self.chart, model) if averages and is_sharp else self.chart
        self._members = 1.0 * (groups == np.arange(self.totals.size)[:, None])
        self._is_allowed = self.totals[groups] > 0

    def without(self, is_dry: Any) -> Levelled:
        """With no mass in some cells, however low δE/δρ is there."""
        other = copy.copy(self)
        other._is_allowed = self._is_allowed & ~is_dry
        return other

    def unknowns(self, cells: wg.Array) -> wg.Array:
        extras = np.zeros(self.totals.size + len(self.pins))
        unknowns = self.moved(np.r_[self.chart.unknowns(cells), extras], 0.0)
        masses = self.density(unknowns) * self.model.volumes
        excess = np.nan_to_num(self.residual(unknowns)[: self.size] * self.chart.scale)
        levels = self._members @ (excess * masses) / self._units
        unknowns[self.size : self.size + levels.size] = levels
        above = (excess - levels[self.groups]) / self.chart.scale
        is_dry = (cells == 0) & ~self.model.spreads
        unknowns[: self.size] -= is_dry * np.maximum(above, 0.0)
        return unknowns

    @property
    def _units(self) -> wg.Array:
        return np.where(self.totals > 0, self.totals, 1.0)

    def density(self, unknowns: wg.Array) -> wg.Array:
        return self._cells.density(unknowns[: self.size]) * self._is_allowed

    def capacity(self, unknowns: wg.Array) -> Any:
        matrix = self._cells.capacity(unknowns[: self.size])
        return (
            matrix
            if self._is_allowed.all()
            else sparse.diags_array(1.0 * self._is_allowed) @ matrix
        )

    @property
    def _pushes(self) -> wg.Array:
        """(pins, n): the potentials by which the pins pull, of about the size 1."""
        return self.directions / np.abs(self.directions).max(axis=1, keepdims=True, initial=0.0)

    def residual(self, unknowns: wg.Array) -> wg.Array:
        cells, levels = self.density(unknowns), unknowns[self.size :][: self.totals.size]
        variation = self.chart.local(self.model, unknowns[: self.size]) + self.model.field(cells)
        excess = (variation - levels[self.groups]) / self.chart.scale
        excess += self.pulls(unknowns) @ self._pushes
        masses = self._members @ (cells * self.model.volumes)
        missing = np.where(self.totals > 0, masses / self._units - 1, levels)
        return np.concatenate(
            [excess * (self.totals[self.groups] > 0), missing, self._phases(cells)]
        )

    def linearised(self, unknowns: wg.Array, inertia: float = 0.0) -> Bordered:
        slopes = _Slopes(self, unknowns)
        weights = np.vstack([self._members / self._units[:, None], self.directions])
        return Bordered(
            inverse=slopes.inverse(_REGULAR * bool(self.pins)),
            far=slopes.far if slopes.has_far_part else None,
            columns=np.vstack([-self._members / self.chart.scale, self._pushes]),
            rows=(slopes.capacity.T @ (weights * self.model.volumes).T).T,
            corner=np.diag(np.r_[self.totals == 0, np.zeros(len(self.pins))]),
            scale=np.ones(self.size),
        )

    def growth(self, unknowns: wg.Array, count: int, start: Any) -> Modes:
        """Minus the eigenvalues of the second variation, relative to its local part.

        The Jacobian has as many that are positive (Sylvester), but no barrier makes these small.
        """
        slopes, system = _Slopes(self, unknowns), self.linearised(unknowns)
        capacity = slopes.capacity.diagonal()
        capacity = capacity + _LEAST_CAPACITY * self.model.scales(capacity)
        norm = np.sqrt(capacity * self.chart.slow_scale * self.model.volumes)[:, None]
        factors = (self.chart.scale / self.chart.slow_scale)[:, None]
        is_kept = system.rows.any(axis=1)
        rows, columns = system.rows[is_kept] / norm.T, system.columns[is_kept].T * norm * factors
        along = np.linalg.solve(rows @ columns, rows)

        def apply(scaled: wg.Array) -> wg.Array:
            images = -norm * factors * slopes.apply(scaled / norm)
            return images - columns @ (along @ images)  # type: ignore[no-any-return]

        def inverse(shift: float) -> Map:
            solve = slopes.inverse(shift / factors[:, 0])
            return lambda scaled: norm * solve(scaled / norm / factors)

        excluded, start = np.linalg.qr(rows.T)[0], None if start is None else start.T * norm
        values, vectors = rightmost(apply, inverse, 1.0, excluded, count, start, _DENSE)
        vectors = np.where(values.imag < 0, vectors.imag, vectors.real) / norm
        return Modes(values.real, vectors.T, np.full(values.size, _BLUR))

    def moved(self, unknowns: wg.Array, step: Any) -> wg.Array:
        """Each group's u is then shifted to give its mass, by Newton's method within a bracket."""
        moved = unknowns + step
        weights, given = self._members * self.model.volumes, moved[: self.size].copy()
        shifts = np.zeros(self.totals.size)
        low, high = shifts - np.inf, shifts + np.inf
        for _ in range(_MOST_ITERATIONS):
            masses = weights @ self.density(moved)
            is_open = np.abs(masses - self.totals) > _RESTORED * self.totals
            if not is_open.any():
                break
            low = np.where(masses < self.totals, shifts, low)
            high = np.where(masses > self.totals, shifts, high)
            with np.errstate(all="ignore"):
                slopes = weights @ self.change(moved, np.ones(self.size))
                newton = shifts - np.log(masses / self.totals) * masses / slopes
                reach = 1 + 2 * np.abs(shifts)
                middle = np.clip((low + high) / 2, shifts - reach, shifts + reach)
            shifts = np.where(
                (newton > low) & (newton < high), newton, np.where(is_open, middle, shifts)
            )
            moved[: self.size] = given + shifts[self.groups]
        return moved


class _Slopes:
    """The derivative of δE/δρ over the chart's scale, by the cells' unknowns."""

    def __init__(self, equations: Levelled, unknowns: wg.Array) -> None:
        model, chart = equations.model, equations.chart
        self.capacity = equations.capacity(unknowns)
        self._geometry = model.geometry
        self._scale = chart.scale[:, None]
        self._diagonal = chart.local_slope(model, unknowns[: equations.size])[:, None] / self._scale
        self._coupling = model.equation.coupling(equations.density(unknowns))
        self._stencil = sparse_part(self._coupling)
        self.has_far_part = not sparse.issparse(self._coupling)

    def apply(self, columns: wg.Array) -> wg.Array:
        """To each column."""
        return self._diagonal * columns + self._coupling @ (self.capacity @ columns) / self._scale  # type: ignore[no-any-return]

    def far(self, step: wg.Array) -> wg.Array:
        """The part that is not sparse, applied to a vector."""
        change = self.capacity @ step
        image = self._coupling.matvec(change)
        return (image - self._stencil @ change if self._stencil.nnz else image) / self._scale[:, 0]  # type: ignore[no-any-return]

    def inverse(self, shift: Any) -> Map:
        """That of the sparse part plus a shift, for a vector or for columns."""
        diagonal = self._diagonal[:, 0] + shift
        if not self._stencil.nnz:
            return lambda right: (right.T / diagonal).T
        joined = sparse.diags_array(1 / self._scale[:, 0]) @ self._stencil @ self.capacity
        return solver_of(sparse.diags_array(diagonal) + joined, self._geometry).solve
