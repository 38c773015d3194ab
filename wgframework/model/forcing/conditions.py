"""What may happen at a wall. Each value is a number, a formula, or a function of position and time.

A function takes one array for each axis, and perhaps a last parameter t. With several species, a
value may be a list with one entry for each.
"""

from collections.abc import Collection, Mapping
from typing import Any

import attrs

from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.refinement import base_of
from wgframework.model.geometry.uneven import RadialGrid
from wgframework.model.geometry.wall import Wall
from wgframework.support.errors import InputError, suggestion


@attrs.frozen
class Absorbing:
    """ρ = 0 at the wall: whatever reaches it leaves."""


@attrs.frozen
class FixedDensity:
    """ρ = `density` at the wall."""

    density: Any


@attrs.frozen
class FixedFlux:
    """`inflow` enters, per unit area and time; 0 closes the wall.

    A negative one leaves, but no faster than through an absorbing wall. If that falls short, the
    result's `message` and a warning say so.
    """

    inflow: Any


@attrs.frozen
class Robin:
    """The outflow per unit area and time is `rate`·(ρ − `outside`), with ρ at the wall."""

    rate: Any
    outside: Any = 0.0


Condition = Absorbing | FixedDensity | FixedFlux | Robin
# Their names in problem files and in a result's config.
NAMES: dict[str, Any] = {
    "absorbing": Absorbing,
    "fixed-density": FixedDensity,
    "fixed-flux": FixedFlux,
    "robin": Robin,
}
CLOSED = FixedFlux(0.0)


def resolved(given: Any, wall: str) -> Condition:
    """A condition from itself, its name, or a mapping with its "type" and its fields."""
    if isinstance(given, Condition):
        return given
    table = {"type": given} if isinstance(given, str) else given
    if not isinstance(table, Mapping) or not isinstance(table.get("type"), str):
        raise InputError(
            f"The wall {wall!r} has the condition {given!r:.60}; it must be wg.Absorbing(), "
            "wg.FixedDensity(…), wg.FixedFlux(…) or wg.Robin(…), or a table with such a type."
        )
    name, fields = table["type"], {key: table[key] for key in table if key != "type"}
    if name == "no-flux" and not fields:
        return CLOSED
    if name not in NAMES:
        choices = suggestion(name, [*NAMES, "no-flux"])
        raise InputError(f"The wall {wall!r} has the unknown type {name!r}. {choices}")
    try:
        return NAMES[name](**fields)  # type: ignore[no-any-return]
    except TypeError:
        known = ", ".join(field.name for field in attrs.fields(NAMES[name])) or "nothing else"
        raise InputError(
            f"The wall {wall!r} is {name!r} with the keys {sorted(fields)}, but takes {known}."
        ) from None


def as_table(condition: Condition) -> dict[str, Any]:
    """What `resolved` takes."""
    name = next(name for name, kind in NAMES.items() if isinstance(condition, kind))
    return {"type": name} | attrs.asdict(condition, recurse=False)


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
