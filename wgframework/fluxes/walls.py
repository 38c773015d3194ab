"""The part of the equation that open walls give."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from wgframework.fluxes import table as rows
from wgframework.fluxes.motion import LEAST_NOISE
from wgframework.fluxes.part import Entries, LinearisationPoint, LossPart
from wgframework.fluxes.wall_kernel import (
    BY_EXTRA,
    BY_FACTOR,
    BY_FALL,
    BY_INNER,
    MOST_TRIALS,
    WallParts,
    WallSearch,
    advance_searches,
    wall_drifts,
    wall_fluxes,
    wall_slopes,
)
from wgframework.model.dynamics import Dynamics
from wgframework.model.forcing.laws import WallLaw
from wgframework.model.forcing.walls import DENSITY, OpenWalls
from wgframework.support.arrays import TINY, Array, Index
from wgframework.support.compiled import kernel
from wgframework.support.differences import best_slopes

_NONE = np.zeros((0, 0))
# In a cell below this share of the density at its wall, the slopes of the local terms' drift are
# mostly rounding, and are left out.
_RESOLVED = 1e-6
# A rate needs a law's slope only roughly, as a difference over this share of the density.
_ROUGH_STEP = 1e-7


class WallFluxes(LossPart):
    """The flux through each open face. The energy's drift there is that of the face behind it.

    Attributes:
        cells, behind: the cell at each face, and the next one inwards.
        layers: sets of faces that share no cell.
        parts: its arrays, which are kept at the present time.
        has_laws: whether Python must solve some of the faces.
        reaches: (axes, faces), from each cell's centre to its face.
        starved: the wall whose outflow the latest fluxes could not supply, if any.
    """

    def __init__(
        self, dynamics: Dynamics, walls: OpenWalls, table: rows.CellTable, usual: Array
    ) -> None:
        assert walls.faces is not None
        self._walls = walls
        self._faces = walls.faces
        self._table = table
        geometry, faces = dynamics.geometry, walls.faces
        self.cells = faces.cells.astype(np.intp)
        self.starved = ""
        self.has_laws = bool(walls.laws)
        self._usual = usual[self.cells]
        self._time = 0.0
        backwards = -np.einsum("akf,af->kf", geometry.offsets()[:, :, self.cells], faces.normals)
        slots = backwards.argmax(axis=0)
        self.behind = geometry.graph.neighbours[slots, self.cells].astype(np.intp)
        reach = backwards.max(axis=0)
        self._share = faces.distances / np.where(reach > 0, reach, np.inf)
        self._volumes = geometry.graph.volumes[self.cells]
        self._is_held = walls.kinds == DENSITY
        size = self.cells.size
        changing = "conductance", "push", "falls", "extra", "at_wall", "asked", "stiffness"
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
        self._time = time
        if self._walls.signals:
            self._walls.write(time, self.parts.values)
        if self._moves:
            self._set_motion(time)

    def _set_motion(self, time: float) -> None:
        drift, noise = (_NONE if f is None else f(time) for f in (self._drift, self._noise))
        _take_motion(self.parts, drift, noise, self.reaches, self._geometry)

    def __call__(self, table: Array) -> Array:
        """(faces,): the mass that leaves in unit time."""
        density, out = table[rows.DENSITY], np.empty(self.cells.size)
        wall_drifts(table, self.parts)
        if not self._table.is_short:
            self._add_local_terms(table)
        for law in self._walls.laws:
            self._solve(law, density)
        face = wall_fluxes(density, self.parts, out)
        self.starved = self._walls.names[self._walls.owners[face]] if face >= 0 else ""
        return out

    def _solve(self, law: WallLaw, density: Array) -> None:
        """Find the density at the wall on a law's faces, and what it asks for there."""
        parts, faces = self.parts, law.faces
        areas, inner = parts.areas[faces], density[self.cells[faces]]
        searches = np.zeros((len(WallSearch._fields), faces.size))
        searches[0] = np.where(inner > 0, inner, self._usual[faces])
        trials = np.zeros(faces.size)
        for number in range(MOST_TRIALS):
            asked = areas * law(trials, self._time)
            if not advance_searches(density, parts, faces, asked, searches, number == 0):
                break
            trials = searches[0]
        step = _ROUGH_STEP * trials + TINY
        parts.stiffness[faces] = np.abs(areas * law(trials + step, self._time) - asked) / step
        parts.at_wall[faces] = trials
        parts.asked[faces] = asked

    def _middles(self, density: Array) -> Array:
        """The densities at which the local terms and the mobility are taken."""
        inner = density[self.cells]
        return (inner + np.where(self._is_held, self.parts.values[0], inner)) / 2

    def _at_middles(self, function: Callable[[Array], Array], density: Array) -> Array:
        """(2, faces): the last two of the table's `local_rows`, or of their slopes."""
        middles, found = self._middles(density), np.empty((2, self.cells.size))
        for layer in self.layers:
            trial = density.copy()
            trial[self.cells[layer]] = middles[layer]
            found[:, layer] = function(self._table.interior(trial))[1:, self.cells[layer]]
        return found

    def _room(self, density: Array) -> Array:
        return np.maximum(1 - self._middles(density) / self._table.top, 0)

    def _add_local_terms(self, table: Array) -> None:
        """For a table that is not short. Some of its drop is the local terms' diffusion."""
        parts, density = self.parts, table[rows.DENSITY]
        inner, behind = table[:, self.cells], table[:, self.behind]
        least = np.minimum(inner[rows.DIFFUSIVITY], behind[rows.DIFFUSIVITY])
        parts.falls[:] -= self._share * least * (behind[rows.ENTROPY] - inner[rows.ENTROPY])
        parts.falls[:] *= self._room(density)
        parts.extra[:], parts.factors[:] = self._at_middles(self._table.local_rows, density)

    @cached_property
    def by_density(self) -> Entries:
        if self._table.is_short:
            return Entries(self.cells, self.cells, self._walls.owners)
        return self.by_field

    @cached_property
    def by_field(self) -> Entries:
        return Entries(self.cells, self.cells, self._walls.owners).joined(
            Entries(self.cells, self.behind, self._walls.owners)
        )

    def slopes(self, state: LinearisationPoint) -> tuple[Array, Array]:
        density = state.table[rows.DENSITY]
        self(state.table)
        by = self._kernel_slopes(density) / self._volumes
        if self._table.is_short:
            by_drop = by[BY_FALL] * self._share
            return by[BY_INNER], np.concatenate([-by_drop, by_drop])
        room = self._room(density)
        by_drop = by[BY_FALL] * self._share * room
        by_extra, by_factor = self._at_middles(self._table.local_slopes, density)
        by_room = np.divide(self.parts.falls, room, out=np.zeros(room.size), where=room > 0)
        by_middle = by[BY_EXTRA] * by_extra + by[BY_FACTOR] * by_factor
        by_middle -= by[BY_FALL] * by_room / self._table.top
        by_inner = by[BY_INNER] + by_middle * np.where(self._is_held, 0.5, 1.0)
        by_inner -= by_drop * self._drift_slopes(state, self.cells, self.behind)
        by_behind = by_drop * self._drift_slopes(state, self.behind, self.cells)
        return np.concatenate([by_inner, by_behind]), np.concatenate([-by_drop, by_drop])

    def leaks(self, table: Array) -> Array:
        """(faces,): the slopes of the fluxes by the inner densities, with the drifts held."""
        self(table)
        return self._kernel_slopes(table[rows.DENSITY])[BY_INNER]

    def _drift_slopes(self, state: LinearisationPoint, own: Index, other: Index) -> Array:
        """Of the drop in φ from the `own` cells to the others, less the local terms' diffusion."""
        here, there, slopes = state.table[:, own], state.table[:, other], state.slopes[:, own]
        least = np.minimum(here[rows.DIFFUSIVITY], there[rows.DIFFUSIVITY])
        is_least = here[rows.DIFFUSIVITY] < there[rows.DIFFUSIVITY]
        found = slopes[rows.REST] - least * slopes[rows.ENTROPY]
        found -= is_least * slopes[rows.DIFFUSIVITY] * (here[rows.ENTROPY] - there[rows.ENTROPY])
        return np.where(here[rows.DENSITY] > _RESOLVED * self.parts.at_wall, found, 0.0)

    def _kernel_slopes(self, density: Array) -> Array:
        """`wall_slopes`, after fluxes at this density."""
        parts, found = self.parts, np.empty((4, self.cells.size))
        for law in self._walls.laws:
            is_free = parts.stiffness[law.faces] < np.inf
            parts.stiffness[law.faces[is_free]] = self._stiffness(law)[is_free]
        wall_slopes(density, parts, found)
        return found

    def _stiffness(self, law: WallLaw) -> Array:
        at_wall, usual = self.parts.at_wall[law.faces], self._usual[law.faces]
        outflow = law(at_wall, self._time)

        def response(change: Array) -> Array:
            return law(at_wall + change, self._time) - outflow

        scales = at_wall + TINY, np.maximum(at_wall, usual)
        return (
            self.parts.areas[law.faces] * best_slopes(response, scales, np.abs(outflow), usual)[0]
        )

    def fastest_rates(self, density: Array) -> tuple[float, float]:
        """The fastest decay and growth of a cell by the walls, with the latest fluxes' drifts."""
        inside = np.maximum(density, _RESOLVED * max(density.max(), TINY))
        for law in self._walls.laws:
            self._solve(law, inside)
        wall_fluxes(inside, self.parts, np.empty(self.cells.size))
        rates = len(self.layers) * self._kernel_slopes(inside)[BY_INNER] / self._volumes
        return float(np.abs(rates).max()), max(float(-rates.min()), 0.0)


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
