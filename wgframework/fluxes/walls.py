"""The part of the equation that open walls give."""

import numpy as np

from wgframework.fluxes import table as rows
from wgframework.fluxes.motion import LEAST_NOISE
from wgframework.fluxes.wall_kernel import WallParts, wall_drifts, wall_fluxes
from wgframework.model.dynamics import Dynamics
from wgframework.model.forcing.walls import DENSITY, OpenWalls
from wgframework.support.arrays import TINY, Array
from wgframework.support.compiled import kernel

_NONE = np.zeros((0, 0))


class WallFluxes:
    """The flux through each open face. The energy's drift there is that of the face behind it.

    Attributes:
        cells, behind: the cell at each face, and the next one inwards.
        layers: sets of faces that share no cell.
        parts: its arrays, which are kept at the present time.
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
        backwards = -np.einsum("akf,af->kf", geometry.offsets()[:, :, self.cells], faces.normals)
        slots = backwards.argmax(axis=0)
        self.behind = geometry.graph.neighbours[slots, self.cells].astype(np.intp)
        reach = backwards.max(axis=0)
        self._share = faces.distances / np.where(reach > 0, reach, np.inf)
        self._volumes = geometry.graph.volumes[self.cells]
        self._is_held = walls.kinds == DENSITY
        size, changing = self.cells.size, ("conductance", "push", "falls", "extra", "room")
        self.parts = WallParts(
            cells=self.cells,
            behind=self.behind,
            owners=walls.owners,
            kinds=walls.kinds,
            values=np.zeros((2, size)),
            areas=faces.areas * faces.shares,
            shares=self._share,
            factors=np.ones(size),
            powers=table.pressures(self.cells),
            **{name: np.zeros(size) for name in changing},
        )
        self.layers = []
        left = np.arange(self.cells.size)
        while left.size:
            self.layers.append(left[np.unique(self.cells[left], return_index=True)[1]])
            left = np.setdiff1d(left, self.layers[-1])
        self.reaches = np.ascontiguousarray(faces.normals * faces.distances)
        centres = faces.points - self.reaches

        def from_cells(values: Array) -> Array:
            own = geometry.gather(values)
            return own[self.cells] + self._share * (own[self.cells] - own[self.behind])

        forcing = dynamics.forcing
        self._drift = forcing.drift_at(faces.points, from_cells)
        # On the wall, and then in the cells.
        self._noise = forcing.noise_at(
            np.hstack([faces.points, centres]),
            lambda values: np.r_[from_cells(values), geometry.gather(values)[self.cells]],
        )
        self._geometry = np.array(
            [faces.conductivity * np.ones(size), faces.areas / faces.distances]
        )
        fields = self._drift, self._noise
        self._moves = any(field.signals for field in fields if field)
        walls.write(0.0, self.parts.values)
        self._set_motion(0.0)

    def at(self, time: float) -> None:
        """Take the values of this time."""
        if self._walls.signals:
            self._walls.write(time, self.parts.values)
        if self._moves:
            self._set_motion(time)

    def _set_motion(self, time: float) -> None:
        drift, noise = (_NONE if f is None else f(time) for f in (self._drift, self._noise))
        _take_motion(self.parts, drift, noise, self.reaches, self._geometry)

    def _add_local_terms(self, table: Array, density: Array) -> None:
        """For a table that is not short. Some of its drop is the local terms' diffusion."""
        parts, cells = self.parts, self.cells
        inner, behind = table[:, cells], table[:, self.behind]
        least = np.minimum(inner[rows.DIFFUSIVITY], behind[rows.DIFFUSIVITY])
        parts.falls[:] -= self._share * least * (behind[rows.ENTROPY] - inner[rows.ENTROPY])
        middle = (density[cells] + np.where(self._is_held, parts.values[0], density[cells])) / 2
        for part in self.layers:
            found = self._table.at(density, cells[part], middle[part])
            parts.extra[part], parts.factors[part] = found
        if self._table.top < np.inf:
            parts.falls[:] *= np.maximum(1 - middle / self._table.top, 0)

    def __call__(self, table: Array, density: Array | None = None) -> Array:
        """(faces,): the mass that leaves in unit time. A `density` replaces the table's."""
        density, out = (
            table[rows.DENSITY] if density is None else density,
            np.empty(self.cells.size),
        )
        wall_drifts(table, self.parts)
        if not self._table.is_short:
            self._add_local_terms(table, density)
        face = wall_fluxes(density, self.parts, out)
        self.starved = self._walls.names[self._walls.owners[face]] if face >= 0 else ""
        return out

    def fastest_leak(self, density: Array, step: Array) -> float:
        """The largest rate at which the walls drain a cell, with the latest fluxes' drifts."""
        parts, fluxes = self.parts, np.empty((2, self.cells.size))
        wall_fluxes(density, parts, fluxes[0])
        wall_fluxes(density + step, parts, fluxes[1])
        slopes = np.abs(fluxes[1] - fluxes[0]) / (step[self.cells] * self._volumes)
        return len(self.layers) * float(slopes.max())


@kernel
def _take_motion(
    parts: WallParts, drift: Array, noise: Array, reaches: Array, faces: Array
) -> None:
    """Write the push and conductance. `faces` holds the conductivity and plain conductance."""
    size = parts.cells.size
    for f in range(size):
        push = outer = inner = square = 0.0
        for axis in range(drift.shape[0]):
            push += drift[axis, f] * reaches[axis, f]
        for axis in range(noise.shape[0]):
            weight = reaches[axis, f] ** 2
            outer, inner = outer + weight * noise[axis, f], inner + weight * noise[axis, size + f]
            square += weight
        conductivity = faces[0, f]
        if noise.size:
            push -= (outer - inner) / square
            conductivity = max((outer + inner) / (2 * square), LEAST_NOISE * abs(push) + TINY)
        parts.conductance[f], parts.push[f] = conductivity * faces[1, f], push / conductivity
