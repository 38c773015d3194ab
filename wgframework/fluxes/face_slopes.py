"""The chain rule across a face: from the slopes of its rule and of its cells to those of its flux.

It runs backwards through `face_values`, as reverse-mode differentiation does. A name that begins
with `by_` is the flux's derivative by that quantity.
"""

import math
from typing import NamedTuple

import numpy as np

from wgframework.fluxes.face_values import (
    Cell,
    Drops,
    Far,
    bare_mobility,
    cell_of,
    drops_of,
    face_of,
    is_resolved,
    room_downwind,
    store_face,
    stored_face,
    turned,
)
from wgframework.fluxes.faces import LinearFaces
from wgframework.fluxes.flux import Face
from wgframework.fluxes.table import DENSITY, ENTROPY
from wgframework.support.arrays import TINY, Array
from wgframework.support.compiled import inlined, kernel

# At rest a flux has a kink, since any change turns it one way or the other. So if drift and
# diffusion tie to within this share, diffusion wins: its side is the steeper, and cannot make
# Newton's method overshoot.
TIE = 1e-6
# Across a jump below this share of the density, ΔP/Δρ is less exact than the mean of P′.
_TANGENT = 1e-8
# Densities that differ by less than this share are level but for rounding.
_LEVEL = 1e-12


class _Sides(NamedTuple):
    """A face's cells, and its drops, in the direction of its flux. `side` is the upwind row."""

    side: int
    up: Cell
    down: Cell
    drops: Drops


class _ByDrops(NamedTuple):
    """By the fields of `Drops`, and by the jump in density between the two cells."""

    diffusion: float
    drift: float
    pressure: float
    slope: float
    middle: float
    jump: float


@inlined
def _sides(cells: Array, push: Array, table: Array, crowding: float, f: int) -> _Sides:
    is_long = table.shape[0] > ENTROPY
    left = cell_of(table, cells[0, f], is_long)
    right = cell_of(table, cells[1, f], is_long)
    drops = drops_of(left, right, push[f] if push.size else 0.0, crowding, is_long)
    if drops.fall + TIE * drops.diffusion > 0:
        return _Sides(0, left, right, drops)
    return _Sides(1, right, left, turned(drops, -1.0))


@inlined
def _is_tangent(sides: _Sides) -> bool:
    return abs(sides.up.density - sides.down.density) <= _TANGENT * sides.up.density


@kernel
def write_faces(
    cells: Array, push: Array, table: Array, diffusivity: Array, crowding: float, out: Array
) -> None:
    """Write each `Face`. Given the powers' `diffusivity` P′, a flat one has a Péclet number."""
    density = table[DENSITY]
    for f in range(out.shape[1]):
        sides = _sides(cells, push, table, crowding, f)
        side, up, down, drops = sides
        far_behind = density[cells[4 + side, f]] if cells.shape[0] > 4 else math.nan
        far = Far(density[cells[2 + side, f]], density[cells[3 - side, f]], far_behind)
        room = room_downwind(up.density, down.density, far.beyond, crowding)
        face = face_of(up.density, down.density, far, drops, room)
        store_face(face, out, f)
        if diffusivity.size and _is_tangent(sides) and drops.drift != 0:
            powers = (diffusivity[cells[0, f]] + diffusivity[cells[1, f]]) / 2
            others = min(up.diffusivity, down.diffusivity) + min(up.cushion, down.cushion)
            out[_PECLET, f] = abs(drops.drift) / (powers + others)


_PECLET = Face._fields.index("peclet")


@kernel
def write_carriers(
    cells: Array, conductance: Array, push: Array, table: Array, crowding: float, out: Array
) -> None:
    """Write the flux that each face would have for ρ_face = 1."""
    for f in range(out.size):
        side, up, down, drops = _sides(cells, push, table, crowding, f)
        beyond = table[DENSITY, cells[3 - side, f]]
        room = room_downwind(up.density, down.density, beyond, crowding)
        out[f] = (1 - 2 * side) * conductance[f] * drops.factor * room * drops.fall


@inlined
def _koren_slopes(behind: float, upwind: float, downwind: float) -> tuple[float, float, float]:
    """By its arguments. On level cells they are those for a smooth disturbance."""
    ahead = downwind - upwind
    back = upwind - behind
    if abs(ahead) + abs(back) <= _LEVEL * upwind:
        return -1 / 6, 5 / 6, 1 / 3
    if (ahead > 0) != (back > 0) or ahead == 0 or back == 0:
        return 0.0, 1.0, 0.0
    if 4 * abs(ahead) < abs(back):
        return 0.0, 0.0, 1.0
    if 5 * abs(back) < 2 * abs(ahead):
        return -1.0, 2.0, 0.0
    return -1 / 6, 5 / 6, 1 / 3


@inlined
def _by_drops(sides: _Sides, face: Face, by_face: Face, by_fall: float, room: float) -> _ByDrops:
    """Back through `face_of`."""
    drops = sides.drops
    by_diffusion = by_fall + by_face.diffusion
    by_drift = by_fall + by_face.drift
    by_pressure = by_slope = by_middle = by_jump = 0.0
    if by_face.share != 0 and drops.diffusion > 0 and drops.drift > 0:
        by_diffusion -= by_face.share * face.share / drops.fall
        by_drift += by_face.share * (1 - face.share) / drops.fall
    if by_face.peclet != 0 and 0 < face.peclet < math.inf:
        by_logarithm = by_face.peclet * face.peclet
        by_drift += by_logarithm / drops.drift
        if not _is_tangent(sides):
            by_pressure -= by_logarithm / drops.pressure
            by_jump += by_logarithm / (face.upwind - face.downwind)
    by_mean = by_face.mean / room
    if not is_resolved(face.upwind, face.downwind, drops):
        by_middle = by_mean
    elif 0 < drops.pressure / drops.slope < max(face.upwind, face.downwind):
        by_pressure += by_mean / drops.slope
        by_slope = -by_mean / drops.slope * (drops.pressure / drops.slope)
    return _ByDrops(by_diffusion, by_drift, by_pressure, by_slope, by_middle, by_jump)


@inlined
def _by_powers(by: _ByDrops, slopes: Cell) -> float:
    """Back through the short part of `drops_of`, for the upwind cell; the other has minus this."""
    by_power = by.diffusion + by.slope
    return (
        by_power * slopes.power + by.pressure * slopes.pressure + by.drift * slopes.rest + by.jump
    )


@inlined
def _by_extras(
    by: _ByDrops,
    by_factor: float,
    drops: Drops,
    cells: tuple[Cell, Cell, Cell],
    sign: float,
    crowding: float,
) -> float:
    """Back through the rest of `drops_of`. The `cells` are one's own, its slopes, and the other."""
    own, slopes, other = cells
    jump = sign * (own.density - other.density)
    diffusivity = min(own.diffusivity, other.diffusivity)
    cushion = min(own.cushion, other.cushion)
    by_entropic = by.diffusion - by.drift + by.slope
    by_cushioned = by.slope / (drops.middle + TINY)
    total = sign * by_entropic * diffusivity * slopes.entropy
    total += sign * (by.pressure * (diffusivity + cushion) + by_cushioned * cushion)
    if own.diffusivity < other.diffusivity:
        drop = sign * (own.entropy - other.entropy)
        total += (by_entropic * drop + by.pressure * jump) * slopes.diffusivity
    if own.cushion < other.cushion:
        total += (by.pressure + by_cushioned) * jump * slopes.cushion
    bare = bare_mobility(own.density, crowding)
    weights = bare**2 + bare_mobility(other.density, crowding) ** 2 + 2 * TINY**2
    by_bare = (by.middle - by_cushioned * cushion * jump / (drops.middle + TINY)) / 2
    by_bare += by_factor * (own.factor - drops.factor) * (2 * bare / weights)
    total += by_bare * (1 - 2 * own.density * crowding)
    return total + by_factor * (bare**2 / weights) * slopes.factor


@inlined
def _scaled(slopes: Face, factor: float) -> Face:
    return Face(
        upwind=factor * slopes.upwind,
        downwind=factor * slopes.downwind,
        behind=factor * slopes.behind,
        mean=factor * slopes.mean,
        diffusion=factor * slopes.diffusion,
        drift=factor * slopes.drift,
        peclet=factor * slopes.peclet,
        limited=factor * slopes.limited,
        share=factor * slopes.share,
        beyond=factor * slopes.beyond,
        far_behind=factor * slopes.far_behind,
    )


@kernel
def write_slopes(
    cells: Array,
    conductance: Array,
    push: Array,
    tables: tuple[Array, Array],
    crowding: float,
    rule: tuple[Array, Array, Array],
    by_cells: Array,
    by_fall: Array,
) -> None:
    """Write each flux's slopes by the densities in its `cells`, and by the fall in φ.

    Args:
        tables: the cells' table, and its slopes.
        rule: the faces of `write_faces`, the rule's values on them, and its slopes.
    """
    table, cell_slopes = tables
    faces, densities, rule_slopes = rule
    is_long = table.shape[0] > ENTROPY
    for f in range(conductance.size):
        sides = _sides(cells, push, table, crowding, f)
        side, up, down, drops = sides
        face = stored_face(faces, f)
        room = room_downwind(face.upwind, face.downwind, face.beyond, crowding) if is_long else 1.0
        carrier = conductance[f] * drops.factor
        by_face = _scaled(stored_face(rule_slopes, f), carrier * room * drops.fall)
        by = _by_drops(sides, face, by_face, carrier * room * densities[f], room)

        up_slopes = cell_of(cell_slopes, cells[side, f], is_long)
        down_slopes = cell_of(cell_slopes, cells[1 - side, f], is_long)
        of_behind, of_up, of_down = _koren_slopes(face.behind, face.upwind, face.downwind)
        by_behind = by_face.behind + by_face.limited * of_behind
        by_up = by_face.upwind + by_face.limited * of_up + _by_powers(by, up_slopes)
        by_down = by_face.downwind + by_face.limited * of_down - _by_powers(by, down_slopes)
        by_beyond = by_face.beyond
        if is_resolved(face.upwind, face.downwind, drops) and by.slope == 0 and face.mean > 0:
            by_clipped = by_face.mean / room  # the mean is held to the larger density
            by_up += by_clipped * (face.upwind > face.downwind)
            by_down += by_clipped * (face.upwind < face.downwind)
        if is_long:
            by_factor = conductance[f] * room * densities[f] * drops.fall
            by_up += _by_extras(by, by_factor, drops, (up, up_slopes, down), 1.0, crowding)
            by_down += _by_extras(by, by_factor, drops, (down, down_slopes, up), -1.0, crowding)
        else:
            by_up += by.middle / 2
            by_down += by.middle / 2
        if crowding > 0 and room > TINY:
            by_room = carrier * drops.fall * densities[f] - by_face.mean * face.mean / room
            of_beyond, of_down, of_up = _koren_slopes(face.beyond, face.downwind, face.upwind)
            by_beyond -= by_room * crowding * of_beyond
            by_down -= by_room * crowding * of_down
            by_up -= by_room * crowding * of_up

        sign = np.float64(1 - 2 * side)
        by_cells[side, f] = sign * by_up
        by_cells[1 - side, f] = sign * by_down
        by_cells[2 + side, f] = sign * by_behind
        by_cells[3 - side, f] = sign * by_beyond
        if by_cells.shape[0] > 4:
            by_cells[4 + side, f] = sign * by_face.far_behind
            by_cells[5 - side, f] = 0.0
        by_fall[f] = by.drift


@kernel
def put_linear_slopes(linear: LinearFaces, by_cells: Array, by_fall: Array) -> None:
    """Overwrite these faces' slopes."""
    for k in range(linear.count):
        f = linear.faces[k]
        for row in range(by_cells.shape[0]):
            by_cells[row, f] = 0.0
        by_cells[0, f] = linear.rates[k, 0]
        by_cells[1, f] = -linear.rates[k, 1]
        by_fall[f] = 0.0
