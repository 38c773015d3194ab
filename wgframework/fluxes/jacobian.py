"""The Jacobian J of the rate, and solves with 1 − τJ."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from wgframework.fluxes import table as rows
from wgframework.fluxes.balance import Balance
from wgframework.fluxes.coupling import NEIGHBOURS, scales
from wgframework.fluxes.flux_kernels import TIE, short_slopes
from wgframework.support.arrays import TINY, Array, Flags, Index
from wgframework.support.compiled import kernel
from wgframework.support.linear.conservative import ConservativeMatrix, ConservativePattern
from wgframework.support.linear.krylov import gmres
from wgframework.support.vectors import copy, largest

# Derivatives are differences over this share of a value.
_DIFFERENCE = 1e-7
# In vacuum they are over this density, which lies far above the floor under the logarithm.
_IN_VACUUM = 1e-100
# Below this share of the peak the steps do not resolve the density, so Newton's method may start
# far from the answer. There the limiter's derivatives would lead it astray.
_THIN = 1e-5


@attrs.frozen(eq=False)
class Linearisation:
    """1 − τJ at one density.

    Attributes:
        near: solves with the sparse part of J alone.
        far: applies τ times the rest of J, if there is any.
    """

    duration: float
    near: Callable[[Array], Array]
    far: Callable[[Array], Array] | None

    def solve(self, right: Array, tolerance: float) -> Array:
        """x with (1 − τJ)x = right, to a relative tolerance; NaN if that fails."""
        return self._completed(self.near(right), tolerance)

    def increment(self, right: Array, tolerance: float) -> Array:
        """`solve(right) − right`, to a tolerance that is relative to this difference."""
        pushed = right if self.far is None else right + self.far(right)
        return self._completed(self.near(pushed) - right, tolerance)

    def _completed(self, first: Array, tolerance: float) -> Array:
        far = self.far
        return first if far is None else gmres(lambda x: x - self.near(far(x)), first, tolerance)


@attrs.frozen(eq=False)
class Slopes:
    """J at one density.

    Attributes:
        far: applies the part of J that is not in the sparse `matrix`, if there is any.
        totals: (totals, cells), the derivative of an open flow's totals' rates.
    """

    matrix: ConservativeMatrix
    far: Callable[[Array], Array] | None
    totals: Array | None

    def over(self, duration: float) -> Linearisation:
        """1 − duration·J, factorised."""
        far = self.far
        scaled = None if far is None else lambda change: duration * far(change)
        return Linearisation(duration, self.matrix.factorised(duration), scaled)


class FaceSlopes:
    """Differences each face's flux by each of its arguments, so that J conserves mass exactly.

    Attributes:
        step, moved: the small change in each density, and the table after it.
    """

    def __init__(self, balance: Balance, density: Array, outer: Array, table: Array) -> None:
        neighbours, top = balance.faces.neighbours, balance.top
        step = np.empty(density.size)
        face_steps(density, neighbours, step)
        if top < np.inf:  # likewise for the room that is left, and away from the top
            room = np.maximum(
                _DIFFERENCE * scales(top - density, neighbours), 4 * rows.BELOW_TOP * top
            )
            step = np.where(density < top / 2, step, -room)
        self.moved = balance.table(density + step, outer)
        self.step = self.moved[rows.DENSITY] - table[rows.DENSITY]
        self._balance = balance
        self._table = table

    def by_all(self, with_fall: bool) -> tuple[Array, Array | None]:
        """`by_densities`, and perhaps `by_fall`; in one pass where a kernel gives them."""
        balance, faces = self._balance, self._balance.faces
        if (
            balance.flux_rule != "limited"
            or not balance.cells.is_short
            or balance.linear_faces.count
        ):
            return self.by_densities(), self.by_fall() if with_fall else None
        slopes = np.empty((4 + with_fall, faces.size))
        nudge = _DIFFERENCE * _typical(np.abs(balance.potential(self._table)), self._table)
        given = faces.runs, faces.cells, faces.conductance, faces.push
        _short_slopes((*given, self._table, self.moved, nudge, slopes))
        return slopes[:4], slopes[4] if with_fall else None

    @cached_property
    def _flux(self) -> Array:
        return self._fluxes(self._table, 0)

    def by_densities(self) -> Array:
        """(4, faces): by the density in each of `Faces.cells`."""
        changes = np.array([self._fluxes(self.moved, k) for k in range(4)]) - self._flux
        return changes / self.step[self._balance.faces.cells]

    def by_fall(self) -> Array:
        """(faces,): by the fall in the part of ξ that is not local."""
        nudged = nudged_rest(self._table)
        step = nudged[rows.REST] - self._table[rows.REST]
        return (self._fluxes(nudged, 0) - self._flux) / step[self._balance.faces.cells[0]]

    def _fluxes(self, changed: Array, place: int) -> Array:
        """With another table for one of each face's four cells."""
        tables: Any = tuple(changed if k == place else self._table for k in range(4))
        return self._balance.fluxes(tables, self._forward, True)

    @cached_property
    def _forward(self) -> Flags:
        """Whether each flux runs from left to right, for the derivatives to hold fixed.

        Near a steady state any change would flip it, and the limited flux has a kink there. At a
        near tie diffusion wins, since its side is the steeper and so cannot make Newton overshoot.
        """
        faces, table = self._balance.faces, self._table
        fall, lean = faces.fall(self._balance.potential(table)), faces.drop(table[rows.POWER])
        if not self._balance.cells.is_short:
            lean += faces.drop(table[rows.ENTROPY]) * table[rows.DIFFUSIVITY][faces.cells[0]]
        return fall + TIE * lean > 0


def nudged_rest(table: Array) -> Array:
    """A table with the part of ξ that is no power raised a little in every cell."""
    nudged, size = table.copy(), np.abs(table[rows.REST])
    nudged[rows.REST] += _DIFFERENCE * (size + _typical(size, table)) + TINY
    return nudged


def _typical(sizes: Array, table: Array) -> float:
    """Their mean over the mass; 1 if that is 0."""
    return float(sizes @ table[rows.DENSITY] / (table[rows.DENSITY].sum() + TINY)) or 1.0


@kernel
def _short_slopes(arguments: Any) -> None:
    """The entry from Python."""
    short_slopes(*arguments)


class Jacobian:
    """Linearises a balance for Newton's method, which in thin cells is safer than exact."""

    def __init__(self, balance: Balance) -> None:
        self._balance = balance
        self._faces = balance.faces

    @cached_property
    def through(self) -> tuple[Index, Index, Array]:
        """For each way in which the coupling's stencil reaches a flux: face, entry and sign."""
        stencil, found = self._balance.coupling.stencil, []
        assert stencil is not None
        for cells, sign in zip(self._faces.cells[:2], (1.0, -1.0), strict=True):
            counts = np.diff(stencil.starts)[cells]
            face = np.repeat(np.arange(cells.size), counts)
            offsets = np.arange(face.size) - np.repeat(np.cumsum(counts) - counts, counts)
            found.append((face, stencil.starts[cells][face] + offsets, np.full(face.size, sign)))
        return tuple(np.concatenate(parts) for parts in zip(*found, strict=True))  # type: ignore[return-value]

    @cached_property
    def pattern(self) -> ConservativePattern:
        """Where the entries of `at` go."""
        faces, stencil = self._faces, self._balance.coupling.stencil
        face, column = np.tile(np.arange(faces.size), 4), faces.cells.ravel()
        lost = np.arange(faces.volumes.size if self._balance.source else 0)
        losses = lost, lost
        if stencil is not None:
            through, entry, _ = self.through
            face, column = np.r_[face, through], np.r_[column, stencil.columns[entry]]
            if self._balance.source:
                losses = np.r_[lost, stencil.rows], np.r_[lost, stencil.columns]
        if self._balance.exchange is not None:
            places = self._balance.exchange.places
            losses = np.r_[losses[0], places[0]], np.r_[losses[1], places[1]]
        return ConservativePattern(
            faces.volumes,
            faces.cells[0, face],
            faces.cells[1, face],
            column,
            losses,
            stencil is None,
        )

    def at(self, density: Array, outer: Array, table: Array) -> Slopes:
        """At a density, with its `Balance.outer` and its table."""
        balance, faces, coupling = self._balance, self._faces, self._balance.coupling
        differences = FaceSlopes(balance, density, outer, table)
        slopes, moved, step = differences.by_densities(), differences.moved, differences.step
        make_monotone(slopes, faces.cells, density + np.abs(step))
        entries = slopes.ravel()
        losses, mobility = np.zeros(0), None
        if balance.source:
            mobility = balance.source * balance.mobility(table)
            losses = (balance.loss(moved) - balance.loss(table)) / step
        far = None
        if coupling:
            push, inside = differences.by_fall(), balance.cells.interior(density)
            near = None
            if coupling.stencil is not None:
                near, (face, entry, sign) = coupling.entries(inside), self.through
                entries = np.concatenate([entries, push[face] * near[entry] * sign])
                if mobility is not None:
                    losses = np.r_[losses, mobility[coupling.stencil.rows] * near]
            if coupling.long_range:
                far = self._far(inside, near, push, mobility)
        totals = None
        if balance.exchange is not None:
            losses = np.concatenate([losses, balance.exchange.slopes(table)])
            totals = balance.exchange.by_totals(losses, self.pattern.losses)
        return Slopes(self.pattern.matrix(entries, losses), far, totals)

    def _far(
        self, inside: Array, near: Array | None, push: Array, loss: Array | None
    ) -> Callable[[Array], Array]:
        faces, coupling = self._faces, self._balance.coupling
        whole, stencil = coupling.product(inside), coupling.stencil
        part = None if stencil is None or near is None else stencil.matrix(near)

        def far(change: Array) -> Array:
            shift = whole(change) if part is None else whole(change) - part @ change
            gain = faces.spread(push, shift)
            return gain if loss is None else gain - loss * shift

        return far


@kernel
def face_steps(density: Array, neighbours: Index, steps: Array) -> None:
    """Write the small change in each density, for the slopes of its fluxes; see `scales`."""
    copy(density, steps)
    for slot in range(neighbours.shape[0]):
        for i in range(steps.size):
            steps[i] = max(steps[i], NEIGHBOURS * density[neighbours[slot, i]])
    for i in range(steps.size):
        steps[i] = _DIFFERENCE * steps[i] + _IN_VACUUM


@kernel
def make_monotone(slopes: Array, cells: Index, density: Array) -> None:
    """Between thin cells, make each flux rise with its left density alone and fall with its right.

    A slope is moved to another cell in the ratio of the two densities, so the linearised flux stays
    the same at the given density. The matrix then has the signs that keep iterates positive.
    """
    thin = _THIN * largest(density)
    for f in range(slopes.shape[1]):
        a, b = density[cells[0, f]], density[cells[1, f]]
        if a < thin and b < thin:
            out = slopes[0, f] * a + slopes[2, f] * density[cells[2, f]]
            back = -slopes[1, f] * b - slopes[3, f] * density[cells[3, f]]
            shift = max(-out, -back, 0.0)
            slopes[0, f], slopes[1, f] = (out + shift) / a, -(back + shift) / b
            slopes[2, f] = slopes[3, f] = 0.0
        elif a < thin and slopes[0, f] < 0:  # the logarithmic mean is infinitely steep in vacuum
            slopes[0, f], slopes[1, f] = 0.0, slopes[1, f] + slopes[0, f] * a / b
        elif b < thin and slopes[1, f] > 0:
            slopes[0, f], slopes[1, f] = slopes[0, f] + slopes[1, f] * b / a, 0.0
