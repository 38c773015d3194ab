"""Pure diffusion on a box, ρ′ = ΔP(ρ): the same rates as the general flux, in one fused pass.

Every grid is taken to have three axes, of which the first may have length one. Work is confined to
a window round the support, which grows as the front nears its rim.
"""

import math

import numpy as np

from wgframework.finite_volume import box_kernels as kernels
from wgframework.fluxes.balance import Balance
from wgframework.model.geometry.grid import Grid, axis_rates
from wgframework.support.arrays import Array
from wgframework.support.compiled import over_cells, thread_count

# Ahead of a front the density falls faster than any exponential. Below this share of the peak it
# does not count as support.
_VACUUM = 1e-20
# The window's first margin, in cells. It is widened if the front reaches the rim within a step.
_MARGIN = 4
# An error is averaged over at most this many cells per axis; see `Box.lasting`.
_WIDEST_BLOCK = 8
# Two stages that come to the rate itself.
_RATE = np.array([[0.0, 0.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0]])


class Box:
    """The rates and explicit stages of a `Balance`, on one value per cell."""

    def __init__(self, grid: Grid, rates: Array, powers: Array) -> None:
        missing = 3 - len(grid.shape)
        self._grid = grid
        self._powers = powers
        self._shape = np.array((1,) * missing + grid.shape)
        self._weights = np.array([0.0] * missing + list(rates))
        self._periodic = np.array((False,) * missing + grid.periodic)
        self._least_exponent = float(powers[:, 0].min())
        self._margin = _MARGIN
        self._changes, self._pressures = np.zeros((2, 2, grid.graph.size))
        self._window = np.array([(0, n) for n in self._shape])
        self._support = self._window
        self._least = self._peak = 1.0

    @classmethod
    def of(cls, balance: Balance) -> "Box | None":
        """For powers of ρ alone, on a grid with no obstacle and one conductivity per axis."""
        grid, cells = balance.geometry, balance.cells
        others = balance.growth or balance.coupling or balance.forced or np.ptp(balance.linear)
        if others or not (cells.is_short and cells.powers.size):
            return None
        if not balance.rule.keeps_pressure:
            return None
        if type(grid) is not Grid or grid.graph.cells is not None:
            return None
        rates = axis_rates(grid)
        return None if rates is None else cls(grid, rates, cells.powers)

    def _survey(self, density: Array) -> None:
        """Find the extremes, and the range on each axis that holds the support."""
        self._peak = float(density.max())
        if self._least_exponent < 1:
            self._least = float(density.min())
        if self._least_exponent > 1:  # only slow diffusion has fronts
            self._support = kernels.support(density, self._shape, _VACUUM * self._peak)

    def stiffness(self) -> float:
        """The largest rate of decay, at the density of the latest call."""
        if self._least <= 0:
            return math.inf
        ends = self._least, self._peak
        slope = sum(k * m * ends[m >= 1] ** (m - 1) for m, k in self._powers.tolist())
        return 4 * slope * sum(self._weights.tolist())

    def rate(self, density: Array, out: Array) -> None:
        """Write ΔP."""
        self._survey(density)
        out.fill(0.0)
        self._run(density, out, _RATE, 1, out)

    def stages(self, density: Array, rate: Array, coefficients: Array, out: Array) -> None:
        """Write the change after all the stages of `explicit.method`."""
        self._survey(density)
        while True:
            out.fill(0.0)
            self._window = self._run(density, rate, coefficients, self._margin, out)
            rim = kernels.on_rim(out, self._shape, self._window, self._periodic)
            if self._margin > len(coefficients) or not rim > _VACUUM * self._peak:
                return
            self._margin += self._margin // 2

    def _run(self, start: Array, rate: Array, rows: Array, margin: int, out: Array) -> Array:
        window = kernels.widened(self._support, margin, self._shape, self._periodic)
        arrays = start, rate, self._changes, self._pressures, out, rows, self._powers
        box = self._shape, self._weights, self._periodic, window
        deep, wide, long = (high - low for low, high in window.tolist())
        lines, work = deep * wide, 2 * deep * wide * long
        if lines == 1 or thread_count(work) == 1:
            kernels.stages(*arrays, *box, 0, len(rows), 0, lines)
        else:
            for stage in range(len(rows)):
                over_cells(kernels.stages, lines, work, *arrays, *box, stage, stage + 1)
        return window

    def lasting(self, error: Array, reach: float) -> float:
        """The L¹ norm of the latest step's error once diffusion has evened it out.

        Most of the error at a front changes sign from cell to cell, and is gone within a few steps.
        So it is summed over blocks as wide as the diffusion length of such a time, about √reach.
        """
        width = min(max(int(math.sqrt(reach)), 1), _WIDEST_BLOCK)
        return kernels.block_norm(error, self._shape, self._window, width) * math.prod(
            self._grid.spacing
        )

    def momentum(self, density: Array) -> Array:
        """(axes, n): −∇P, as the mean of the fluxes on a cell's two sides."""
        grid, pressure = self._grid, np.empty(density.size)
        kernels.pressure(density, np.zeros(density.size), self._powers, pressure, 0, density.size)
        momentum = np.empty((len(grid.shape), *grid.shape))
        for axis, wraps in enumerate(grid.periodic):
            values = pressure.reshape(grid.shape).swapaxes(0, axis)
            out, inner = momentum[axis].swapaxes(0, axis), min(1, grid.shape[axis] - 1)
            np.subtract(values[:-2], values[2:], out=out[1:-1])
            out[0] = values[-1 if wraps else 0] - values[inner]
            out[-1] = values[-1 - inner] - values[0 if wraps else -1]
            momentum[axis] *= 0.5 * self._weights[axis - len(grid.shape)] * grid.spacing[axis]
        return momentum.reshape(len(momentum), -1)
