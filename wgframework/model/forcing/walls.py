"""The faces of all open walls as flat lists, with their values at any time."""

from typing import Any

import attrs
import numpy as np

from wgframework.model.forcing.conditions import (
    CLOSED,
    Absorbing,
    Condition,
    FixedDensity,
    FixedFlux,
    by_wall,
)
from wgframework.model.forcing.fields import PointValues
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.refinement import base_of
from wgframework.model.geometry.wall import Wall, joined
from wgframework.support.arrays import Array
from wgframework.support.errors import InputError

# A face's kind of condition. The rows of its values are then: the density; the inflow; or the
# density outside and the rate.
DENSITY, FLUX, ROBIN = range(3)


class OpenWalls:
    """Attributes:
    names: of all the geometry's walls, open or not.
    faces: all open faces, as one wall; None if there are none.
    owners, kinds: for each face, its wall's place in `names`, and its kind of condition.
    """

    def __init__(self, boundary: Any, geometry: Geometry) -> None:
        walls = {} if boundary is None else by_wall(boundary, geometry)
        self.names = tuple(walls)
        self.conditions = {name: walls[name][1] for name in walls}
        self._walls = {name: wall for name, (wall, _) in walls.items()}
        self._fields: list[tuple[int, Any, PointValues]] = []
        parts: list[Wall] = []
        owners: list[int] = []
        kinds: list[int] = []
        for owner, (name, (wall, condition)) in enumerate(walls.items()):
            if _is_closed(condition):
                continue
            kind, given = ROBIN, attrs.asdict(condition, recurse=False)
            if isinstance(condition, Absorbing | FixedDensity | FixedFlux):
                kind = FLUX if isinstance(condition, FixedFlux) else DENSITY
            for row, (key, value) in enumerate(reversed(given.items())):
                label, least = f"The {key} at the wall {name!r}", -np.inf if kind == FLUX else 0.0
                for chosen, own in _by_species(value, wall, geometry, label):
                    field = PointValues.scalar(own, label, wall.points[:, chosen], least)
                    self._fields.append((row, len(owners) + chosen, field))
            parts.append(wall)
            owners += [owner] * wall.cells.size
            kinds += [kind] * wall.cells.size
        self.owners = np.array(owners, dtype=np.intp)
        self.kinds = np.array(kinds, dtype=np.intp)
        self.faces = joined(parts) if parts else None
        self.signals = [signal for *_, field in self._fields for signal in field.signals]
        self._values = self._evaluated(0.0)

    def values(self, time: float) -> Array:
        """(2, faces)."""
        return self._evaluated(time) if self.signals else self._values

    def at(self, time: float) -> dict[str, tuple[Wall, Condition]]:
        """Each open wall, with a condition whose fields hold one value per face."""
        values, found = self.values(time), {}
        for owner in np.unique(self.owners):
            name = self.names[owner]
            condition = self.conditions[name]
            # The rows hold a condition's fields in reverse.
            fields = values[: len(attrs.fields(type(condition))), self.owners == owner][::-1]
            found[name] = self._walls[name], type(condition)(*fields)
        return found

    def _evaluated(self, time: float) -> Array:
        values = np.zeros((2, self.kinds.size))
        self.write(time, values)
        return values

    def write(self, time: float, values: Array) -> None:
        """The `values`, into an array that has zeros where a condition has no value."""
        for row, faces, field in self._fields:
            values[row, faces] = field(time)


def _is_closed(condition: Condition) -> bool:
    if not isinstance(condition, FixedFlux) or isinstance(condition.inflow, str):
        return False
    return np.array_equal(condition.inflow, CLOSED.inflow)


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
