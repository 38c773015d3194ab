"""The faces of all open walls as flat lists, with their values at any time."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from wgframework.model.forcing.conditions import (
    Absorbing,
    Condition,
    FixedDensity,
    FixedFlux,
    Robin,
    by_wall,
)
from wgframework.model.forcing.fields import PointValues
from wgframework.model.forcing.laws import WallLaw
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.functions import parameters
from wgframework.model.geometry.refinement import base_of, species_peaks
from wgframework.model.geometry.wall import Wall, joined
from wgframework.support.arrays import Array, Index
from wgframework.support.errors import InputError

# A face's kind of condition.
DENSITY = 0
FLUX = 1
ROBIN = 2
LAW = 3
# The coefficients of each linear kind, as the rows of a face's values.
_ROWS = {DENSITY: ("density",), FLUX: ("inflow",), ROBIN: ("outside", "rate")}
_BUILT_IN: dict[int, Any] = {DENSITY: FixedDensity, FLUX: FixedFlux, ROBIN: Robin}
_NAMES_OF_DENSITY = {"rho", "ρ", "density"}


class OpenWalls:
    """`start` is a density of the geometry's shape, on whose scale any law is probed.

    Attributes:
        names: of all the geometry's walls, open or not.
        faces: all open faces, as one wall; None if there are none.
        owners, kinds: for each face, its wall's place in `names`, and its kind of condition.
        laws: the conditions of the kind LAW.
    """

    def __init__(self, boundary: Any, geometry: Geometry, start: Array) -> None:
        walls = {} if boundary is None else by_wall(boundary, geometry)
        self.names = tuple(walls)
        self.conditions = {name: walls[name][1] for name in walls}
        self.laws: list[WallLaw] = []
        self._geometry = geometry
        self._walls = {name: wall for name, (wall, _) in walls.items()}
        self._fields: list[tuple[int, Any, PointValues]] = []
        parts: list[Wall] = []
        owners: list[int] = []
        kinds: list[int] = []
        for owner, (name, (wall, condition)) in enumerate(walls.items()):
            coefficients = condition.coefficients()
            if _is_closed(coefficients):
                continue
            kind, faces = _kind(coefficients, name), len(owners) + np.arange(wall.cells.size)
            if coefficients is None:
                self._add_law(name, faces, start)
            else:
                self._add_fields(name, faces, kind, coefficients)
            parts.append(wall)
            owners += [owner] * wall.cells.size
            kinds += [kind] * wall.cells.size
        self.owners = np.array(owners, dtype=np.intp)
        self.kinds = np.array(kinds, dtype=np.intp)
        self.faces = joined(parts) if parts else None
        self.signals = [signal for *_, field in self._fields for signal in field.signals]
        self._is_timed = bool(self.signals)
        self.signals += [signal for law in self.laws for signal in law.signals]
        self._values = self._evaluated(0.0)

    def _add_law(self, name: str, faces: Index, start: Array) -> None:
        geometry, wall = self._geometry, self._walls[name]
        usual = species_peaks(geometry.gather(start), geometry)[wall.cells]
        if base_of(geometry) is not None:
            usual = usual.reshape(geometry.shape[0], -1)
        self.laws.append(WallLaw(self.conditions[name], name, faces, wall.points, usual))

    def _add_fields(self, name: str, faces: Index, kind: int, given: Mapping[str, Any]) -> None:
        wall, least = self._walls[name], -np.inf if kind == FLUX else 0.0
        for row, key in enumerate(_ROWS[kind]):
            label = f"The {key} at the wall {name!r}"
            for chosen, own in _by_species(given[key], wall, self._geometry, label):
                field = PointValues.scalar(own, label, wall.points[:, chosen], least)
                _warn_of_density(own, label)
                self._fields.append((row, faces[chosen], field))

    def values(self, time: float) -> Array:
        """(2, faces): the coefficients, and zeros where a condition has none."""
        return self._evaluated(time) if self._is_timed else self._values

    def inflows(self, time: float) -> Array:
        """(faces,): what a given flux or a law lets into an empty domain, per unit area."""
        found = np.where(self.kinds == FLUX, self.values(time)[0], 0.0)
        for law in self.laws:
            found[law.faces] = -law(np.zeros(law.faces.size), time)
        return np.maximum(found, 0.0)

    def at(self, time: float) -> dict[str, tuple[Wall, Condition]]:
        """Each open wall. A linear condition is the built-in one, with one value per face."""
        values, found = self.values(time), {}
        for owner in np.unique(self.owners):
            name, own = self.names[owner], self.owners == owner
            condition, kind = self.conditions[name], self.kinds[own][0]
            if kind != LAW and not isinstance(condition, Absorbing):
                condition = _BUILT_IN[kind](**dict(zip(_ROWS[kind], values[:, own], strict=False)))
            found[name] = self._walls[name], condition
        return found

    def _evaluated(self, time: float) -> Array:
        values = np.zeros((2, self.kinds.size))
        self.write(time, values)
        return values

    def write(self, time: float, values: Array) -> None:
        """The `values`, into an array that has zeros where a condition has no value."""
        for row, faces, field in self._fields:
            values[row, faces] = field(time)


def _kind(coefficients: Mapping[str, Any] | None, wall: str) -> int:
    if coefficients is None:
        return LAW
    for kind, keys in _ROWS.items():
        if set(coefficients) == set(keys):
            return kind
    raise InputError(
        f"The condition at the wall {wall!r} has the coefficients {sorted(coefficients)}; they "
        "must be density alone, inflow alone, or rate and outside."
    )


def _is_closed(coefficients: Mapping[str, Any] | None) -> bool:
    inflow: Any = (coefficients or {}).get("inflow")
    return not isinstance(inflow, str) and np.array_equal(inflow, 0.0)


def _warn_of_density(value: Any, label: str) -> None:
    """A function gets the coordinates, whatever it calls its parameters."""
    names = parameters(value) if callable(value) else None
    for name in _NAMES_OF_DENSITY.intersection(names or ()):
        warnings.warn(
            f"{label} is a function of {name!r}, but it is given the coordinates and not the "
            "density. For a law that depends on the density, subclass wg.Condition.",
            stacklevel=2,
        )


def _by_species(value: Any, wall: Wall, geometry: Geometry, label: str) -> list[tuple[Any, Any]]:
    """Pairs of some of the wall's faces and the value on them."""
    base, faces = base_of(geometry), np.arange(wall.cells.size)
    if base is None or not isinstance(value, list | tuple):
        return [(faces, value)]
    if len(value) != geometry.shape[0]:
        raise InputError(
            f"{label} is a list of {len(value)}, but there are {geometry.shape[0]} species. Give "
            "one value, or one for each."
        )
    return [(faces[wall.cells // base.graph.size == k], own) for k, own in enumerate(value)]
