"""The mass that enters and leaves a flow: through open walls, and by a source."""

from collections.abc import Callable

import numpy as np

from wgframework.fluxes import table as rows
from wgframework.fluxes.reaction import Reaction
from wgframework.fluxes.walls import WallFluxes
from wgframework.model.dynamics import Dynamics
from wgframework.model.geometry.refinement import base_of
from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import kernel

# A stage's exchange is linearised over this relative change of its density.
_SECANT = 1e-4


class Exchange:
    """The rates of an open flow's totals; see `Forcing`.

    Attributes:
        walls, reaction: its two parts, or None for one that it lacks.
        latest_gain: the source in the latest rates; empty if there is none.
        size: the number of totals.
    """

    def __init__(self, dynamics: Dynamics, table: rows.CellTable, usual: Array) -> None:
        forcing, geometry = dynamics.forcing, dynamics.geometry
        self._graph = geometry.graph
        self._owners = forcing.open_walls.owners
        self.size = len(forcing.open_walls.names) + 1
        self.latest_gain = np.zeros(0)
        self.walls = self.reaction = None
        if forcing.open_walls.faces is not None:
            self.walls = WallFluxes(dynamics, forcing.open_walls, table, usual)
        if forcing.reaction is not None:
            each = usual.reshape(-1, (base_of(geometry) or geometry).graph.size)
            self.reaction = Reaction(forcing.reaction, each, table.top, self.size - 1)
        self._cells = np.zeros(0, dtype=np.intp) if self.walls is None else self.walls.cells

    def at(self, time: float) -> None:
        """Take the forcing of this time."""
        if self.reaction is not None:
            self.reaction.time = time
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
        return fluxes, 0.0 if self.reaction is None else self.reaction(table[rows.DENSITY])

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
        if self.reaction is not None:
            gain = self.latest_gain = self.reaction(table[rows.DENSITY])
            rate += gain
            totals[-1] = gain @ volumes
        if loss is not None:
            totals[-1] -= loss @ volumes
        return totals

    def add_momentum(self, table: Array, momentum: Array) -> None:
        """Add the open faces' share to the cells' ρv."""
        if self.walls is not None:
            shares = self.walls.reaches * self.walls(table) / self._graph.volumes[self._cells]
            np.add.at(momentum.T, self._cells, shares.T)

    def fastest_rates(self, density: Array) -> tuple[float, float]:
        """The fastest decay by the source and the walls, and their fastest growth of a cell."""
        parts = (part for part in (self.walls, self.reaction) if part is not None)
        decay, growth = np.sum([part.fastest_rates(density) for part in parts], axis=0).tolist()
        return decay, growth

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
