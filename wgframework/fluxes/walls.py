"""The part of the equation that open walls give."""

from typing import Any

import numpy as np

from wgframework.fluxes import table as rows
from wgframework.fluxes.motion import LEAST_NOISE
from wgframework.fluxes.wall_kernel import wall_fluxes
from wgframework.model.dynamics import Dynamics
from wgframework.model.forcing.fields import PointValues
from wgframework.model.forcing.walls import DENSITY, OpenWalls
from wgframework.support.arrays import TINY, Array


class WallFluxes:
    """The flux through each open face. The energy's drift there is that of the face behind it.

    Attributes:
        cells, behind: the cell at each face, and the next one inwards.
        reaches: (axes, faces), from each cell's centre to its face.
        starved: the wall whose fixed outflow the latest fluxes could not supply, if any.
    """

    def __init__(self, dynamics: Dynamics, walls: OpenWalls, table: rows.CellTable) -> None:
        assert walls.faces is not None
        self._walls = walls
        self._faces = walls.faces
        self._table = table
        geometry, faces = dynamics.geometry, walls.faces
        self.cells = faces.cells.astype(np.intp)
        self.starved = ""
        self._areas = faces.areas * faces.shares
        backwards = -np.einsum("akf,af->kf", geometry.offsets()[:, :, self.cells], faces.normals)
        slots = backwards.argmax(axis=0)
        self.behind = geometry.graph.neighbours[slots, self.cells].astype(np.intp)
        reach = backwards.max(axis=0)
        self._share = faces.distances / np.where(reach > 0, reach, np.inf)
        self._powers = table.pressures(self.cells)
        self._none = np.zeros(self.cells.size)
        # Sets of faces that share no cell.
        self._layers = []
        left = np.arange(self.cells.size)
        while left.size:
            self._layers.append(left[np.unique(self.cells[left], return_index=True)[1]])
            left = np.setdiff1d(left, self._layers[-1])
        self.reaches = faces.normals * faces.distances
        centres = faces.points - self.reaches

        def from_cells(values: Array) -> Array:
            own = geometry.gather(values)
            return own[self.cells] + self._share * (own[self.cells] - own[self.behind])

        self._drift, self._noise = dynamics.forcing.motion(faces.points, from_cells)
        self._noise_inside = dynamics.forcing.motion(
            centres, lambda v: geometry.gather(v)[self.cells]
        )[1]
        fields = self._drift, self._noise
        self._timed = bool(walls.signals) or any(field.signals for field in fields if field)
        self._set(0.0)

    def at(self, time: float) -> None:
        """Take the values of this time."""
        if self._timed:
            self._set(time)

    def _set(self, time: float) -> None:
        faces, self._values = self._faces, self._walls.values(time)
        push, conductivity = self._none, faces.conductivity
        if self._drift is not None:
            push = np.einsum("af,af->f", self._drift(time), faces.normals) * faces.distances
        if self._noise is not None and self._noise_inside is not None:
            outer, inner = (
                self._across(field, time) for field in (self._noise, self._noise_inside)
            )
            push = push - (outer - inner)
            conductivity = np.maximum((outer + inner) / 2, LEAST_NOISE * np.abs(push) + TINY)
        self._conductance, self._push = (
            conductivity * faces.areas / faces.distances,
            push / conductivity,
        )

    def _across(self, field: PointValues, time: float) -> Array:
        return np.einsum("af,af->f", field(time), self._faces.normals**2)

    def arguments(self, table: Array, density: Array) -> tuple[Any, ...]:
        """What `wall_fluxes` takes between the density and its output."""
        cells, pair, walls = self.cells, (self.behind, self.cells), self._walls
        falls, extra, conductance = self._push, self._none, self._conductance
        drops = table[rows.REST, self.behind] - table[rows.REST, cells]
        if not self._table.is_short:  # part of that is the local energy's diffusion
            least = np.minimum(*(table[rows.DIFFUSIVITY, side] for side in pair))
            drops -= least * np.subtract(*(table[rows.ENTROPY, side] for side in pair))
        falls = self._share * drops + falls
        if not self._table.is_short:
            outer = np.where(walls.kinds == DENSITY, self._values[0], density[cells])
            middle, (extra, factor) = (density[cells] + outer) / 2, np.empty((2, cells.size))
            for part in self._layers:
                extra[part], factor[part] = self._table.at(density, cells[part], middle[part])
            conductance, falls = (
                conductance * factor,
                falls * np.maximum(1 - middle / self._table.top, 0),
            )
        return (
            cells,
            walls.kinds,
            self._values,
            self._areas,
            conductance,
            self._powers,
            extra,
            falls,
        )

    def __call__(self, table: Array, density: Array | None = None) -> Array:
        """(faces,): the mass that leaves in unit time. A `density` replaces the table's."""
        density, out = (
            table[rows.DENSITY] if density is None else density,
            np.empty(self.cells.size),
        )
        face = wall_fluxes(density, *self.arguments(table, density), out)
        self.starved = self._walls.names[self._walls.owners[face]] if face >= 0 else ""
        return out


# The arguments of no wall at all.
NO_WALLS = (
    *np.zeros((2, 0), dtype=np.intp),
    np.zeros((2, 0)),
    *np.zeros((2, 0)),
    np.zeros((2, 0, 0)),
    *np.zeros((2, 0)),
)
