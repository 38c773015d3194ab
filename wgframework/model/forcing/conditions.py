"""What may happen at a wall.

Each value of a built-in condition is a number, a formula, or a function of position and time. A
function takes one array for each axis, and perhaps a last parameter t. With several species, a
value may be a list with one entry for each.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np

from wgframework.model.forcing.fields import PointValues
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.refinement import base_of
from wgframework.model.geometry.uneven import RadialGrid
from wgframework.model.geometry.wall import Wall
from wgframework.support import lookup
from wgframework.support.arrays import Array
from wgframework.support.errors import InputError, suggestion


class Condition(ABC):
    """A law for the mass that leaves through a wall. Supply `outflow`.

    The solver finds the density at the wall for which the law lets out just what arrives there. If
    the law asks for more than an absorbing wall would take, it gets that much, with a warning.
    """

    def __init_subclass__(cls) -> None:
        if "outflow" in vars(cls) and "coefficients" not in vars(cls):
            cls.coefficients = Condition.coefficients  # type: ignore[method-assign]

    @abstractmethod
    def outflow(self, density: Array, points: Array, time: float) -> Any:
        """What leaves per unit area and time; negative if mass enters. It must be elementwise.

        Args:
            density: (faces,), at the wall itself; with several species (species, faces).
            points: (axes, faces), the faces' centres.
        """

    def coefficients(self) -> Mapping[str, Any] | None:
        """An optional fast path for a linear law, which then runs in compiled loops.

        It is {"density": …} if that density is held, {"inflow": …} for a given flux, or
        {"rate": …, "outside": …} for the outflow rate·(ρ − outside). Values are as for `Robin`. A
        subclass that replaces `outflow` does not inherit them.
        """
        return None


def _at(value: Any, name: str, points: Array, time: float) -> Array:
    """A value of a built-in condition: (faces,), or (species, faces)."""
    if isinstance(value, list | tuple):
        return np.array([_at(own, name, points, time) for own in value])
    return PointValues.scalar(value, name, np.asarray(points, dtype=float))(time)


def _holding(excess: Array) -> Array:
    """The limit of a `Robin` wall whose rate has no bound."""
    return np.where(excess == 0, 0.0, np.copysign(np.inf, excess))


@attrs.frozen
class Absorbing(Condition):
    """ρ = 0 at the wall: whatever reaches it leaves."""

    def outflow(self, density: Array, points: Array, time: float) -> Array:
        return _holding(density)

    def coefficients(self) -> Mapping[str, Any]:
        return {"density": 0.0}


@attrs.frozen
class FixedDensity(Condition):
    """ρ = `density` at the wall."""

    density: Any

    @classmethod
    def example(cls) -> "FixedDensity":
        """An instance for the conformance checks."""
        return cls(0.5)

    def outflow(self, density: Array, points: Array, time: float) -> Array:
        return _holding(density - _at(self.density, "density", points, time))

    def coefficients(self) -> Mapping[str, Any]:
        return {"density": self.density}


@attrs.frozen
class FixedFlux(Condition):
    """`inflow` enters, per unit area and time; 0 closes the wall.

    A negative one leaves, but no faster than through an absorbing wall. If that falls short, the
    result's `message` and a warning say so.
    """

    inflow: Any

    @classmethod
    def example(cls) -> "FixedFlux":
        """An instance for the conformance checks."""
        return cls(0.5)

    def outflow(self, density: Array, points: Array, time: float) -> Array:
        return np.zeros_like(density) - _at(self.inflow, "inflow", points, time)

    def coefficients(self) -> Mapping[str, Any]:
        return {"inflow": self.inflow}


@attrs.frozen
class Robin(Condition):
    """The outflow per unit area and time is `rate`·(ρ − `outside`), with ρ at the wall."""

    rate: Any
    outside: Any = 0.0

    @classmethod
    def example(cls) -> "Robin":
        """An instance for the conformance checks."""
        return cls(2.0, 0.5)

    def outflow(self, density: Array, points: Array, time: float) -> Array:
        outside = _at(self.outside, "outside", points, time)
        return _at(self.rate, "rate", points, time) * (density - outside)

    def coefficients(self) -> Mapping[str, Any]:
        return {"rate": self.rate, "outside": self.outside}


CLOSED = FixedFlux(0.0)


def resolved(given: Any, wall: str) -> Condition:
    """A condition from itself, its name, or a mapping with its "type" and its fields."""
    if isinstance(given, Condition):
        return given
    table = {"type": given} if isinstance(given, str) else given
    if not isinstance(table, Mapping) or not isinstance(table.get("type"), str):
        raise InputError(
            f"The wall {wall!r} has the condition {given!r:.60}; it must be an instance of "
            "wg.Condition such as wg.Absorbing(), a registered name, or a table with such a type."
        )
    if table == {"type": "no-flux"}:
        return CLOSED
    try:
        return lookup.component("condition", given)  # type: ignore[no-any-return]
    except InputError as error:
        raise InputError(f"At the wall {wall!r}: {error}") from None


def walls_for(names: Collection[str], geometry: Geometry) -> dict[str, Wall]:
    """The division of the boundary in which to look for these names."""
    walls = geometry.boundaries()
    return walls if set(names) <= {*walls, "*"} else geometry.boundary_groups(names) or walls


def by_wall(boundary: Any, geometry: Geometry) -> dict[str, tuple[Wall, Condition]]:
    """Every wall of the geometry with its condition; "*" stands for those that are not named."""
    if not isinstance(boundary, Mapping):
        raise InputError(
            f"boundary is {boundary!r:.60}; it must map walls to conditions, such as "
            "{'x-': wg.Absorbing()}, or {'*': …} for all."
        )
    walls, base = walls_for(boundary, geometry), base_of(geometry) or geometry
    if isinstance(base, RadialGrid) and "r+" in boundary and "x+" not in boundary:
        walls = {"r+": walls["x+"]}
    periodic = dict(zip("xyz", getattr(base, "periodic", ()), strict=False))
    for name in boundary:
        if name in walls or (name == "*" and walls):
            continue
        if str(name)[1:] in ("-", "+") and periodic.get(str(name)[0]):
            raise InputError(
                f"boundary names the wall {name!r}, but the {name[0]} axis is periodic and has no "
                "walls. Leave it out, or make that axis not periodic."
            )
        choices = suggestion(name, [*walls, "*"]) if walls else "It has no walls."
        raise InputError(f"boundary names the wall {name!r}, which this geometry lacks. {choices}")
    conditions = {name: resolved(given, name) for name, given in boundary.items()}
    rest = conditions.get("*", CLOSED)
    return {name: (wall, conditions.get(name, rest)) for name, wall in walls.items()}
