"""An unknown u for each cell, in which the level of δE/δρ is a smooth equation.

Under an entropy u is log ρ, and under a power it is the pressure. Beyond the density's range, as in
a vacuum, u goes on as the amount by which δE/δρ misses the level there.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

import wgframework as wg
from wgframework.analysis.model import Model

# The range of log ρ, relative to a usual density. Near the top of a barrier, rounding ends it.
_DEEPEST = -600.0
_HIGHEST = 60.0
_FULLEST = 18.0
# A power is measured between these shares of the usual density.
_THIN = 1e-3, 1e-4, 1e-5
# A barrier is probed with these shares of room left. Its second rise is at least this share of its
# first.
_ROOMS = 1e-4, 1e-8, 1e-12
_UNSLOWED = 0.9
# Slopes are differences over this step in log ρ.
_STEP = 1e-4
# A guess has at least this share of the usual density, where mass spreads.
_LEAST_GUESS = 1e-12
# Within a cell u varies by at least this much, which rounds the corner of a flat front.
_LEAST_SPREAD = 1e-3


def _powers(model: Model, usual: wg.Array) -> tuple[wg.Array, Any]:
    """The power of ρ by which δE/δρ rises from a vacuum, or 1; and where it does rise."""
    thin, thinner, thinnest = (model.local(usual * share) for share in _THIN)
    with np.errstate(all="ignore"):
        powers = np.log10((thin - thinner) / (thinner - thinnest))
    is_repelled = (thin > thinner) & (powers > 0) & np.isfinite(powers)
    return np.where(is_repelled, np.round(powers, 3), 1.0), is_repelled


def _has_barrier(model: Model, size: int) -> Any:
    """Where δE/δρ rises without bound towards the largest density, as a logarithm or faster."""
    if model.top == math.inf:
        return np.zeros(size, dtype=bool)
    full, fuller, fullest = (model.local(np.full(size, model.top * (1 - x))) for x in _ROOMS)
    return fullest - fuller > _UNSLOWED * np.abs(fuller - full)


class Chart:
    """ρ(u) for one model. It also serves nearby models, whose terms differ a little.

    Args:
        stiffness: in each cell, the diagonal of the second variation of the terms that join cells.

    Attributes:
        scale: the change in δE/δρ for a unit of u.
        slow_scale: the same if u changes smoothly over the domain, and not in one cell.
        is_sharp: for each cell, whether u is a pressure that shapes its fronts.
        is_firm: whether some term resists a lump in every cell. Else δE/δρ hardly shows one.
    """

    def __init__(self, model: Model, cells: wg.Array, stiffness: wg.Array) -> None:
        self._top = model.top
        self._usual = np.minimum(model.scales(cells), model.top / 2)
        self._is_logarithm = model.spreads
        self._has_barrier = _has_barrier(model, cells.size)

        is_stiff = stiffness > 0
        powers, is_repelled = _powers(model, self._usual)
        self._powers = np.where(is_stiff, np.minimum(powers, 1.0), powers)
        self.is_firm = bool((self._is_logarithm | is_repelled | is_stiff).all())
        self.is_sharp = ~(self._is_logarithm | is_stiff)

        self._low, self._high = self._range()
        self.scale, self.slow_scale = self._scales(model, stiffness)

    def _range(self) -> tuple[wg.Array, wg.Array]:
        """The values of u between which the density changes."""
        room = np.log(self._top / self._usual) + _FULLEST * self._has_barrier
        logarithm = np.minimum(room, _HIGHEST)
        pressure = np.exp(np.minimum(logarithm * self._powers, -_DEEPEST))
        low = np.where(self._is_logarithm, _DEEPEST, 0.0)
        return low, np.where(self._is_logarithm, logarithm, pressure)

    def _scales(self, model: Model, stiffness: wg.Array) -> tuple[wg.Array, wg.Array]:
        rise = np.abs(model.local(self._usual) - model.local(self._usual / 2))
        local = rise / np.where(self._is_logarithm, math.log(2), 1 - 0.5**self._powers)
        joined = stiffness * self._usual
        smoothness = (np.pi * model.geometry.graph.spacing / model.geometry.diameter) ** 2
        scale = np.maximum(local, ~self._is_logarithm * joined)
        return np.where(scale > 0, scale, np.abs(joined)), local + smoothness * np.abs(joined)

    def unknowns(self, cells: wg.Array) -> wg.Array:
        """For a guess."""
        with np.errstate(all="ignore"):
            room = np.where(self._has_barrier, 1 - cells / self._top, 1.0)
            shares = cells / self._usual / room
            logarithm = np.log(np.maximum(shares, _LEAST_GUESS))
        return np.minimum(np.where(self._is_logarithm, logarithm, shares**self._powers), self._high)

    def density(self, u: wg.Array) -> wg.Array:
        """ρ(u)."""
        inside = np.clip(u, self._low, self._high)
        with np.errstate(all="ignore"):
            shares = np.where(self._is_logarithm, np.exp(inside), inside ** (1 / self._powers))
        free = self._usual * shares
        return np.minimum(free / (1 + self._has_barrier * free / self._top), self._top)

    def capacity(self, u: wg.Array) -> Any:
        """dρ/du, as a sparse matrix."""
        return sparse.diags_array(self.slope(u))

    def slope(self, u: wg.Array) -> wg.Array:
        """dρ/du."""
        density, is_inside = self.density(u), (u > self._low) & (u < self._high)
        slope = density * (1 - self._has_barrier * density / self._top)
        return is_inside * slope / np.where(self._is_logarithm | ~is_inside, 1.0, self._powers * u)

    def integral(self, u: wg.Array) -> wg.Array:
        """Of ρ from 0 to u, where it `is_sharp`."""
        return self.density(u) * u * self._powers / (1 + self._powers)

    def local(self, model: Model, u: wg.Array) -> wg.Array:
        """The local part of δE/δρ, continued beyond the density's range."""
        return model.local(self.density(u)) + self.scale * (u - np.clip(u, self._low, self._high))

    def local_slope(self, model: Model, u: wg.Array) -> wg.Array:
        """Its derivative."""
        step = _STEP * np.where(self._is_logarithm, 1.0, np.maximum(u, _STEP))
        above, below = np.minimum(u + step, self._high), np.maximum(u - step, self._low)
        rise = model.local(self.density(above)) - model.local(self.density(below))
        is_inside = (u > self._low) & (u < self._high)
        return np.divide(rise, above - below, out=self.scale.copy(), where=is_inside)


class Averages:
    """The mean density in each cell, for a pressure that is linear within it."""

    def __init__(self, chart: Chart, model: Model) -> None:
        self._chart = chart
        self._neighbours = model.geometry.graph.neighbours.astype(np.intp)
        own = np.arange(self._neighbours.shape[1])
        self._columns = np.vstack([own, self._neighbours]).T.ravel()
        self._starts = np.arange(own.size + 1) * (len(self._neighbours) + 1)

    def _spread(self, u: wg.Array) -> wg.Array:
        """Half of u's range within each cell."""
        return np.sqrt(np.sum((u[self._neighbours] - u) ** 2, axis=0) / 8 + _LEAST_SPREAD**2)

    def density(self, u: wg.Array) -> wg.Array:
        """As `Chart.density`."""
        chart, spread = self._chart, self._spread(u)
        means = (chart.integral(u + spread) - chart.integral(u - spread)) / (2 * spread)
        return means if chart.is_sharp.all() else np.where(chart.is_sharp, means, chart.density(u))

    def capacity(self, u: wg.Array) -> Any:
        """As `Chart.capacity`."""
        chart, spread = self._chart, self._spread(u)
        high, low = chart.density(u + spread), chart.density(u - spread)
        by_own = np.where(chart.is_sharp, (high - low) / (2 * spread), chart.slope(u))
        by_spread = chart.is_sharp * ((high + low) / 2 - self.density(u)) / spread
        by_others = by_spread * (u[self._neighbours] - u) / (8 * spread)
        entries = np.vstack([by_own - by_others.sum(axis=0), by_others]).T.ravel()
        return sparse.csr_array((entries, self._columns, self._starts), (u.size, u.size))
