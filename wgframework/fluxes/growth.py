"""The part of the equation that unbalanced transport adds: the loss strength·M(ρ)·ξ."""

from functools import cached_property

import numpy as np

from wgframework.fluxes import table as rows
from wgframework.fluxes.part import Entries, LinearisationPoint, LossPart
from wgframework.support.arrays import Array


class Growth(LossPart):
    """`total` is the place of the source's among the flow's totals."""

    def __init__(self, strength: float, cells: rows.CellTable, size: int, total: int) -> None:
        self.strength = strength
        self._cells = cells
        self._size = size
        self._total = total

    def __call__(self, table: Array) -> Array:
        """The loss in each cell."""
        return self.strength * self._mobility(table) * rows.potential(table)

    def _mobility(self, table: Array) -> Array:
        density = table[rows.DENSITY]
        return density if self._cells.mobility is None else self._cells.mobility(density)

    @cached_property
    def by_density(self) -> Entries:
        cells = np.arange(self._size)
        return Entries(cells, cells, np.full(self._size, self._total))

    @property
    def by_field(self) -> Entries:
        return self.by_density

    def slopes(self, state: LinearisationPoint) -> tuple[Array, Array]:
        table, slopes = state.table, state.slopes
        mobility, by_mobility = self._mobility(table), np.ones(self._size)
        if not self._cells.is_short:
            filled = table[rows.DENSITY] / self._cells.top
            by_mobility = table[rows.FACTOR] * (1 - 2 * filled)
            by_mobility += slopes[rows.FACTOR] * table[rows.DENSITY] * (1 - filled)
        by_density = by_mobility * rows.potential(table) + mobility * rows.potential(slopes)
        return self.strength * by_density, self.strength * mobility
