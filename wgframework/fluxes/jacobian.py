"""The Jacobian of the rate, assembled from the slopes of the equation's parts: J = A + B·S.

A is the derivative by the density with the field held, B that by the field, and S the field's own.
A and B are sparse, and so is a part of S. Each matrix is a list of transfers, which take from a
face's left cell what they give to its right one, and a list of losses. So J conserves mass exactly.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wgframework.fluxes import table as rows
from wgframework.fluxes.balance import Balance
from wgframework.fluxes.part import NO_ENTRIES, Entries, LinearisationPoint
from wgframework.fluxes.vacuum import bound_slopes, lifted, make_monotone
from wgframework.support.arrays import Array, Index

_NONE = np.zeros(0)


class Pattern(NamedTuple):
    """Where a matrix has its entries. A transfer depends on the density in its column."""

    faces: Index
    columns: Index
    losses: Entries


class Values(NamedTuple):
    """Those of a `Pattern`: the slopes of fluxes, and of the cells' rates of loss."""

    transfers: Array
    losses: Array


class Slopes(NamedTuple):
    """J at one density.

    Attributes:
        near: its sparse part.
        by_fall, loss_by_field: B, as each flux's slope by its fall in the field, and the losses'.
        field: applies S, if some of that is not sparse.
        stencil: then the sparse part of S, which `near` includes; or None.
    """

    near: Values
    by_fall: Array
    loss_by_field: Array
    field: Callable[[Array], Array] | None = None
    stencil: Any = None

    @property
    def by_field(self) -> Values:
        """B."""
        return Values(np.concatenate([self.by_fall, -self.by_fall]), self.loss_by_field)

    def far_field(self, change: Array) -> Array:
        """The part of S that is not sparse, applied to a change of the density."""
        assert self.field is not None
        whole = self.field(change)
        return whole if self.stencil is None else whole - self.stencil @ change


class Jacobian:
    """Linearises a balance.

    Attributes:
        near: the pattern of J's sparse part.
    """

    def __init__(self, balance: Balance) -> None:
        self._balance = balance
        self._peaks = np.empty(balance.species)
        self._stencil = balance.coupling.stencil
        self.near = self._pattern(len(balance.faces.cells), [p.by_density for p in balance.losses])
        if self._stencil is not None:
            self._add_stencil()

    @cached_property
    def by_field(self) -> Pattern:
        """B's."""
        return self._pattern(2, [part.by_field for part in self._balance.losses])

    def _pattern(self, count: int, losses: list[Entries]) -> Pattern:
        """For fluxes that depend on the first so many of their `Faces.cells`."""
        faces = self._balance.faces
        numbers = np.tile(np.arange(faces.size, dtype=np.uint32), count)
        return Pattern(numbers, faces.cells[:count].ravel(), NO_ENTRIES.joined(*losses))

    def _add_stencil(self) -> None:
        """Each entry of B reaches on through a row of the field's stencil."""
        assert self._stencil is not None
        near, field, columns = self.near, self.by_field, self._stencil.columns
        transfer, of_transfer = self._transfers_through = self._stencil.in_rows(field.columns)
        loss, of_loss = self._losses_through = self._stencil.in_rows(field.losses.columns)
        losses = Entries(field.losses.rows[loss], columns[of_loss], field.losses.totals[loss])
        self.near = Pattern(
            faces=np.concatenate([near.faces, field.faces[transfer]]),
            columns=np.concatenate([near.columns, columns[of_transfer]]),
            losses=near.losses.joined(losses),
        )

    def exact(self, density: Array, source: Array | None) -> Slopes:
        """At a density within its range. `source` may replace the source's slopes."""
        state = self._state(density, self._balance.outer(density), False, None)
        return self._assembled(state, *self._of_faces(state), source)

    def bounded(self, density: Array, source: Array | None) -> Slopes:
        """Likewise, with slopes next to vacuum that may be held for a long step."""
        state = self._state(density, self._balance.outer(density), True, None)
        by_cells, by_fall = self._monotone(state)
        bound_slopes(by_cells, self._balance.faces, state.table[rows.DENSITY])
        return self._assembled(state, by_cells, by_fall, source)

    def for_newton(self, density: Array, outer: Array, gain: Array | None = None) -> Slopes:
        """With slopes that keep iterates positive, from `Balance.outer` and perhaps the source.

        A source that joins places counts as if each cell's change were felt in that cell alone.
        """
        state = self._state(density, outer, True, gain)
        return self._assembled(state, *self._monotone(state), None)

    def _state(
        self, density: Array, outer: Array, is_rough: bool, gain: Array | None
    ) -> LinearisationPoint:
        balance = self._balance
        table = balance.table(lifted(density, balance.faces.neighbours, balance.top), outer)
        return LinearisationPoint(density, table, balance.cells.slopes(table), is_rough, gain)

    def _of_faces(self, state: LinearisationPoint) -> tuple[Array, Array]:
        by_cells = np.empty(self._balance.faces.cells.shape)
        return by_cells, self._balance.transport.slopes(state.table, state.slopes, by_cells)

    def _monotone(self, state: LinearisationPoint) -> tuple[Array, Array]:
        by_cells, by_fall = self._of_faces(state)
        make_monotone(by_cells, self._balance.faces.cells, state.table[rows.DENSITY], self._peaks)
        return by_cells, by_fall

    def _assembled(
        self, state: LinearisationPoint, by_cells: Array, by_fall: Array, source: Array | None
    ) -> Slopes:
        balance, coupling = self._balance, self._balance.coupling
        by_density, by_field = [_NONE], [_NONE]
        for part in balance.losses:
            is_given = source is not None and part is balance.reaction
            own, of_field = (-source.ravel(), _NONE) if is_given else part.slopes(state)  # type: ignore[union-attr]
            by_density.append(own)
            by_field.append(of_field)
        near = Values(by_cells.ravel(), np.concatenate(by_density))
        slopes = Slopes(near, by_fall, np.concatenate(by_field))
        if not coupling:
            return slopes
        inside = balance.cells.interior(state.density)
        if self._stencil is not None:
            entries = coupling.entries(inside)
            stencil = self._stencil.matrix(entries) if coupling.long_range else None
            near = self._with_stencil(near, slopes.by_field, entries)
            slopes = slopes._replace(near=near, stencil=stencil)
        return slopes._replace(field=coupling.product(inside)) if coupling.long_range else slopes

    def _with_stencil(self, near: Values, by_field: Values, entries: Array) -> Values:
        transfer, of_transfer = self._transfers_through
        loss, of_loss = self._losses_through
        return Values(
            np.concatenate([near.transfers, by_field.transfers[transfer] * entries[of_transfer]]),
            np.concatenate([near.losses, by_field.losses[loss] * entries[of_loss]]),
        )
