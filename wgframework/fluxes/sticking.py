"""Itô noise that fades towards a wall, so that the density is singular there, or has an atom.

At rest the density is the speed measure m = exp(∫b/D)/D. The cell at such a wall holds far more
than m at its centre suggests, and must give off less by that factor: its mean of m over the
centre's m. Where m has no integral, the cell gives off nothing.
"""

from typing import Any

import numpy as np

from wgframework.fluxes.faces import Faces
from wgframework.model.dynamics import Dynamics
from wgframework.model.forcing.conditions import walls_for
from wgframework.model.forcing.walls import FLUX
from wgframework.model.geometry.wall import Wall, joined
from wgframework.support.arrays import Array, Flags, Index

# A wall's cell is looked into if its noise is below this share of the next cell's.
FADING = 0.8
# m is taken at these distances from the wall, in half cells, and as a power of it between them.
_DISTANCES = np.r_[2.0, 0.25 ** np.arange(13)]
# At the last of them, a power this near −1 is −1 but for rounding.
_NO_INTEGRAL = 1e-6
# Two values whose logarithms are this close have their arithmetic mean.
_CLOSE = 1e-5
# An array of values is continued to the wall by the parabola through three cells. It vanishes there
# if it is this near 0, as a share of the first cell's value, or nearer than a fourth cell allows.
_ROUNDING, _MOST_DOUBT = 1e-9, 0.05


class Sticking:
    """The cells at the walls that do not drain them.

    Attributes:
        faces: for each such cell, the face that lies opposite its wall.
        sides: 0 if the cell is on the left of that face, else 1.
    """

    def __init__(self, dynamics: Dynamics, faces: Faces) -> None:
        self._dynamics = dynamics
        geometry, wall = dynamics.geometry, _holding_walls(dynamics)
        depths = -np.einsum("akf,af->kf", geometry.offsets()[:, :, wall.cells], wall.normals)
        slots, reach = depths.argmax(axis=0), depths.max(axis=0)
        # A mesh's outer vertices lie on the wall, and have its noise.
        chosen = np.flatnonzero((reach > 0) & (wall.distances > reach / 8))
        slots, cells = slots[chosen], wall.cells[chosen].astype(np.intp)
        line = [cells]
        for _ in range(3):
            line.append(geometry.graph.neighbours[slots, line[-1]].astype(np.intp))
        self._line = np.array(line)
        self._normals = wall.normals[:, chosen]
        self._ends = wall.points[:, chosen]
        self._halves = wall.distances[chosen]
        self.faces = _between(faces, line[0], line[1])
        self.sides = (line[0] > line[1]).astype(np.intp)
        self._fields: Any = None
        self._fading: tuple[Array, Flags] | None = None

    def excess(self, time: float, noise: Array) -> tuple[Index, Index, Array] | None:
        """For the `noise` (axes, n) in the cells: the faces and sides of the cells that stick, and
        each one's mean of m over its centre's m. None if the noise fades towards no wall.
        """
        if self._fading is None or self._fading[0] is not noise:
            first, second = np.einsum("alf,af->lf", noise[:, self._line[:2]], self._normals**2)
            self._fading = noise, (first > 0) & (first < FADING * second)
        fades = self._fading[1]
        if not fades.any():
            return None
        drift, noises = self._across(time)
        with np.errstate(all="ignore"):
            steps = -np.diff(_DISTANCES)[:, None] * self._halves
            pushes = (
                (drift[1:] + drift[:-1]) / 2 * steps / _logarithmic_mean(noises[1:], noises[:-1])
            )
            falls = pushes - np.log(noises[:-1] / noises[1:])
            excess = _mean_over_centre(falls)
        excess = np.where(noises.min(axis=0) > 0, excess, np.inf)
        sticks = fades & (excess > 1)
        return self.faces[sticks], self.sides[sticks], excess[sticks]

    def _across(self, time: float) -> tuple[Array, Array]:
        """(distances, cells) each: the drift away from the wall, and the noise across it."""
        shape = len(self._normals), _DISTANCES.size, -1
        if self._fields is None:
            depths = _DISTANCES[:, None] * self._halves
            points = (self._ends[:, None] - self._normals[:, None] * depths).reshape(shape[0], -1)
            forcing = self._dynamics.forcing
            drift_field = forcing.drift_at(points, self._continued)
            self._fields = drift_field, forcing.noise_at(points, self._not_negative)
        drift, noise = (
            np.zeros(self._fields[1].points.shape) if field is None else field(time)
            for field in self._fields
        )
        return (
            -np.einsum("adf,af->df", drift.reshape(shape), self._normals),
            np.einsum("adf,af->df", noise.reshape(shape), self._normals**2),
        )

    def _not_negative(self, values: Array) -> Array:
        """As `_continued`; but where that dips below 0, as after a jump, the wall cell's value."""
        found = self._continued(values).reshape(_DISTANCES.size, -1)
        own = self._dynamics.geometry.gather(values)[self._line[0]]
        return np.where(found.min(axis=0) > 0, found, own).ravel()

    def _continued(self, values: Array) -> Array:
        """An array on the cells, at the `_DISTANCES`."""
        geometry = self._dynamics.geometry
        own = geometry.gather(values)[self._line]
        centres = geometry.gather(np.array(geometry.coordinates))[:, self._line]
        depths = np.einsum("alf,af->lf", self._ends[:, None] - centres, self._normals)
        x, wanted = depths / self._halves, _DISTANCES[:, None]
        with np.errstate(all="ignore"):
            slopes = np.diff(own, axis=0) / np.diff(x, axis=0)
            bends = np.diff(slopes, axis=0) / (x[2:] - x[:2])
            at_wall = own[0] - x[0] * (slopes[0] - x[1] * bends[0])
            doubt = 2 * np.abs((bends[1] - bends[0]) / (x[3] - x[0])) * x[:3].prod(axis=0)
            slack = np.minimum(doubt, _MOST_DOUBT * np.abs(own[0])) + _ROUNDING * np.abs(own[0])
            at_wall = np.where(np.abs(at_wall) <= slack, 0.0, at_wall)
            found = at_wall + wanted * (own[0] - at_wall + (wanted - 1) * bends[0])
        return np.where(np.isfinite(found), found, own[0]).ravel()


def _logarithmic_mean(left: Array, right: Array) -> Array:
    """(left − right)/log(left/right), which is 0 if either is."""
    with np.errstate(all="ignore"):
        logarithm = np.log(left / right)
        return np.where(np.abs(logarithm) > _CLOSE, (left - right) / logarithm, (left + right) / 2)


def _mean_over_centre(falls: Array) -> Array:
    """From the falls of log m between the `_DISTANCES`. Only a singular m counts."""
    runs = -np.diff(np.log(_DISTANCES))[:, None]
    powers = np.minimum(falls / runs, 0.0)
    logarithms = np.cumsum(np.r_[powers[:1] * runs[0], -powers * runs], axis=0)
    masses = np.exp(logarithms) * _DISTANCES[:, None]
    between = (_logarithmic_mean(masses[1:], masses[:-1]) * runs).sum(axis=0)
    last = np.where(powers[-1] + 1 > _NO_INTEGRAL, masses[-1] / (powers[-1] + 1), np.inf)
    return np.nan_to_num((between + last) / 2, nan=np.inf, posinf=np.inf)


def _holding_walls(dynamics: Dynamics) -> Wall:
    """The walls that are closed or have a fixed flux, as one."""
    open_walls, axes = dynamics.forcing.open_walls, len(dynamics.geometry.coordinates)
    draining = {open_walls.names[k] for k in open_walls.owners[open_walls.kinds != FLUX]}
    parts = walls_for(draining, dynamics.geometry)
    walls = [wall for name, wall in parts.items() if name not in draining]
    none = Wall(np.zeros(0, dtype=np.intp), np.zeros(0), np.zeros(0), *np.zeros((2, axes, 0)))
    return joined([none, *walls])


def _between(faces: Faces, first: Index, second: Index) -> Index:
    """The faces that join these pairs of cells."""
    n = faces.volumes.size
    keys = faces.cells[0].astype(np.intp) * n + faces.cells[1]
    order = np.argsort(keys, kind="stable")
    wanted = np.minimum(first, second) * n + np.maximum(first, second)
    return order[keys.searchsorted(wanted, sorter=order)]
