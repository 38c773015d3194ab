"""The mass that enters and leaves a flow: through open walls, and by a source."""

from collections.abc import Callable, Iterator

import numpy as np

from wgframework.fluxes import table as rows
from wgframework.fluxes.walls import WallFluxes
from wgframework.model.dynamics import Dynamics
from wgframework.model.geometry.refinement import base_of
from wgframework.support.arrays import TINY, Array, Index
from wgframework.support.compiled import kernel
from wgframework.support.vectors import largest

# Slopes are differences over the first share of a density, plus the second of the peak.
_DIFFERENCE, _OF_PEAK = 1e-7, 1e-3
# A stage's exchange is linearised over this relative change of its density.
_SECANT = 1e-4


class Exchange:
    """The rates of an open flow's totals; see `Forcing`.

    Attributes:
        walls: the open walls' fluxes, if there are any.
        latest_gain: the source in the latest rates; empty if there is none.
        size: the number of totals.
        places: the rows and columns of `slopes`.
    """

    def __init__(self, dynamics: Dynamics, table: rows.CellTable) -> None:
        forcing = dynamics.forcing
        self._graph = dynamics.geometry.graph
        self._source = forcing.reaction
        self._owners = forcing.open_walls.owners
        self.walls = (
            None
            if forcing.open_walls.faces is None
            else WallFluxes(dynamics, forcing.open_walls, table)
        )
        self._cells = np.zeros(0, dtype=np.intp) if self.walls is None else self.walls.cells
        self.size = len(forcing.open_walls.names) + 1
        self.latest_gain = np.zeros(0)
        self._time = 0.0
        n = self._graph.size
        self._peak = float(forcing.typical.max())
        # A reaction may join the species at one place.
        reacts = self._source is not None and self._source.reacts
        each = (base_of(dynamics.geometry) or dynamics.geometry).graph.size
        self._species = [slice(k, k + each) for k in range(0, n * reacts, each)]
        columns = [part.start + np.arange(n) % each for part in self._species]
        self.places: tuple[Index, Index] = (
            np.concatenate([self._cells, *[np.arange(n)] * len(columns)]),
            np.concatenate([self._cells, *columns]),
        )

    def at(self, time: float) -> None:
        """Take the forcing of this time."""
        self._time = time
        if self.walls is not None:
            self.walls.at(time)

    @property
    def remark(self) -> str:
        """What the user must know of the latest rates."""
        if self.walls is None or not self.walls.starved:
            return ""
        return (
            f"the density could not supply the fixed outflow at the wall {self.walls.starved!r}, "
            "which then took only what reached it. `outflow` holds what did leave."
        )

    def parts(self, table: Array) -> tuple[Array, Array | float]:
        """The flux through each open face, and the source in each cell."""
        fluxes = np.zeros(0) if self.walls is None else self.walls(table)
        return fluxes, self.gain(table[rows.DENSITY])

    def gain(self, density: Array) -> Array | float:
        """The source in each cell."""
        return 0.0 if self._source is None else self._source(density, self._time)

    def totals(self, fluxes: Array, gain: Array | float = 0.0) -> Array:
        """The sums over each wall, and over the cells."""
        totals = np.bincount(self._owners, fluxes, self.size).astype(float, copy=False)
        totals[-1] = gain @ self._graph.volumes if isinstance(gain, np.ndarray) else 0.0
        return totals

    def add(self, table: Array, rate: Array, loss: Array | None) -> Array:
        """Add its part to the cells' rate, and give the totals' rates, which count a `loss` too."""
        totals, volumes = np.zeros(self.size), self._graph.volumes
        if self.walls is not None:
            _let_out(self.walls(table), self._cells, self._owners, volumes, rate, totals)
        if self._source is not None:
            gain = self.latest_gain = self._source(table[rows.DENSITY], self._time)
            rate += gain
            totals[-1] = gain @ volumes
        if loss is not None:
            totals[-1] -= loss @ volumes
        return totals

    def by_totals(self, losses: Array, places: tuple[Index, Index]) -> Array:
        """(totals, cells): their rates' derivatives, from losses that end with the `slopes`."""
        n, first = self._graph.size, losses.size - self.places[0].size
        owners = np.full(losses.size, self.size - 1)
        owners[first : first + self._owners.size] = self._owners
        weighted = losses * self._graph.volumes[places[0]]
        slopes = np.bincount(owners * n + places[1], weighted, self.size * n).reshape(-1, n)
        slopes[-1] *= -1
        return np.asarray(slopes, dtype=float)

    def add_momentum(self, table: Array, momentum: Array) -> None:
        """Add the open faces' share to the cells' ρv."""
        if self.walls is not None:
            shares = self.walls.reaches * self.walls(table) / self._graph.volumes[self._cells]
            np.add.at(momentum.T, self._cells, shares.T)

    def slopes(self, table: Array) -> Array:
        """The derivatives of the cells' rates of loss by their densities, at `places`."""
        density, (fluxes, gain) = table[rows.DENSITY], self.parts(table)
        walls, step = np.zeros(0), self._step(density)
        if self.walls is not None:
            change = self.walls(table, density + step) - fluxes
            walls = change / (step * self._graph.volumes)[self._cells]
        return np.concatenate([walls, *self._reactions(density, gain)])

    def reaction_slopes(self, density: Array) -> tuple[Array, Index, Index]:
        """The source's part of `slopes`, with its rows and columns."""
        slopes = np.concatenate([np.zeros(0), *self._reactions(density, self.gain(density))])
        return slopes, self.places[0][self._cells.size :], self.places[1][self._cells.size :]

    def fastest_rates(self, density: Array) -> tuple[float, float]:
        """The fastest decay by the source or a wall, and the source's fastest growth of a cell."""
        leak = 0.0 if self.walls is None else self.walls.fastest_leak(density, self._step(density))
        if not self._species:
            return leak, 0.0
        slopes = list(self._reactions(density, self.gain(density)))
        own = zip(self._species, slopes, strict=True)
        growth = max(0.0, *(float(-slope[part].min()) for part, slope in own))
        return leak + float(np.abs(slopes).sum(axis=0).max()), growth

    def _step(self, density: Array) -> Array:
        steps = np.empty(density.size)
        slope_steps(density, self._peak, steps)
        return steps

    def _reactions(self, density: Array, gain: Array | float) -> Iterator[Array]:
        """For each species, minus the source's derivative by it."""
        step = self._step(density)
        for part in self._species:
            assert self._source is not None
            moved = density.copy()
            moved[part] += step[part]
            change = gain - self._source(moved, self._time)
            yield (change.reshape(len(self._species), -1) / step[part]).ravel()

    def settled(
        self,
        start: Array,
        density: Array,
        duration: float,
        tables: Callable[[Array], tuple[Array, Array | float]],
    ) -> tuple[Array, Array, float]:
        """An implicit stage's density and totals, balanced exactly; and the defect before that.

        Newton's method balances them only to its tolerance. The rest is removed by scaling the
        density on each connected piece, and with it, to first order, what it exchanges. `tables`
        gives a density's table and any further loss.
        """
        graph = self._graph

        def exchanged(density: Array) -> tuple[Array, Array, Array]:
            table, loss = tables(density)
            fluxes, gain = self.parts(table)
            gain = gain - loss + np.zeros(density.size)
            through = np.bincount(self._cells, fluxes, density.size) / graph.volumes
            return fluxes, gain, graph.masses(density + duration * (through - gain))

        above, here = exchanged(density * (1 + _SECANT)), exchanged(density)
        missing, slope = graph.masses(start) - here[2], (above[2] - here[2]) / _SECANT
        shares = np.divide(missing, slope, out=np.zeros(slope.size), where=slope != 0)
        cells = np.maximum(shares, -1.0)[graph.components]
        fluxes = here[0] + cells[self._cells] * (above[0] - here[0]) / _SECANT
        gain = here[1] + cells * (above[1] - here[1]) / _SECANT
        return (
            density * (1 + cells),
            duration * self.totals(fluxes, gain),
            float(np.abs(shares).max()),
        )


@kernel
def _let_out(
    fluxes: Array, cells: Index, owners: Index, volumes: Array, rate: Array, totals: Array
) -> None:
    for f in range(fluxes.size):
        rate[cells[f]] -= fluxes[f] / volumes[cells[f]]
        totals[owners[f]] += fluxes[f]


@kernel
def slope_steps(density: Array, usual_peak: float, steps: Array) -> None:
    """Write the small change of each density, for a slope."""
    peak = largest(density)
    least = _OF_PEAK * (peak if peak > 0 else usual_peak)
    for i in range(density.size):
        steps[i] = _DIFFERENCE * (density[i] + least) + TINY
