"""The loops over the faces: their fluxes by the formulas of `rules`, and the slopes of those."""

import math

import numpy as np

from wgframework.fluxes.rules import (
    diffusive_mean,
    downstream,
    drift_share,
    koren,
    limited,
    room_downwind,
)
from wgframework.fluxes.table import (
    CUSHION,
    DENSITY,
    DIFFUSIVITY,
    ENTROPY,
    FACTOR,
    POWER,
    PRESSURE,
    REST,
)
from wgframework.support.arrays import TINY, Array, Index
from wgframework.support.compiled import inlined, kernel, lean

# Drift and diffusion tie when they differ by less than this share; see `FaceSlopes`.
TIE = 1e-6

# A change below this share of a face's densities moves its flux by less than rounding may.
_UNFELT = 1e-14

# The values in a vector register. The few left over from a run would cost as much as all others.
_LANES = 8

_index = np.uint64
# A cell's ρ, u and P.
Short = tuple[float, float, float]
# All its rows.
Long = tuple[float, ...]


@inlined
def _padded(length: int, faces_left: int, cells_left: int) -> np.uint64:
    """A run's length in whole vectors, if there is room. Later runs overwrite what is too much."""
    whole = (length + _LANES - 1) // _LANES * _LANES
    return _index(whole if length > 1 and whole <= faces_left and whole <= cells_left else length)


@inlined
def _short(table: Array, i: int) -> Short:
    return table[DENSITY, i], table[POWER, i], table[PRESSURE, i]


@inlined
def _short_flux(
    left: Short, right: Short, behind: float, beyond: float, drift: float, forward: bool
) -> float:
    """The limited flux for a short table and a unit conductance."""
    a, b, diffusion, drop = left[0], right[0], left[1] - right[1], left[2] - right[2]
    mean = diffusive_mean(a, b, drop, diffusion, (a + b) / 2)
    density = limited((a, b, behind, beyond), mean, diffusion, drift, drop, forward, 0.0)
    return density * (diffusion + drift)


@kernel
def short_fluxes(
    runs: Index,
    cells: Array,
    conductance: Array,
    push: Array,
    table: Array,
    out: Array,
    begin: int,
    end: int,
) -> None:
    """`face_fluxes` for the limited rule and one short table, vectorised along `Faces.runs`."""
    given, share = (push, 1.0) if push.size else (conductance, 0.0)
    for run in range(runs.size - 1):
        first, last = max(runs[run], begin), min(runs[run + 1], end)
        if first >= last:
            continue
        f, i, j = _index(first), _index(cells[0, first]), _index(cells[1, first])
        before, after = _index(cells[2, first]), _index(cells[3, first])
        for k in range(
            _padded(last - first, end - first, table.shape[1] - max(i, j, before, after))
        ):
            left, right = _short(table, i + k), _short(table, j + k)
            drift = table[REST, i + k] - table[REST, j + k] + share * given[f + k]
            far = table[DENSITY, before + k], table[DENSITY, after + k]
            forward = left[1] - right[1] + drift > 0
            out[f + k] = conductance[f + k] * _short_flux(left, right, *far, drift, forward)


@lean
def short_slopes(
    runs: Index,
    cells: Array,
    conductance: Array,
    push: Array,
    table: Array,
    moved: Array,
    nudge: float,
    out: Array,
) -> None:
    """`FaceSlopes.by_densities` for `short_fluxes`, from the table of slightly `moved` densities.

    A fifth row of `out` gets `by_fall`, over this `nudge`.
    """
    given, share = (push, 1.0) if push.size else (conductance, 0.0)
    for run in range(runs.size - 1):
        f = _index(runs[run])
        i, j = _index(cells[0, f]), _index(cells[1, f])
        before, after = _index(cells[2, f]), _index(cells[3, f])
        has_behind, has_beyond = before != i, after != j
        for side in range(out.shape[0]):
            own, slopes = _index(cells[side % 4, f]), out[side]
            for k in range(_index(runs[run + 1] - runs[run])):
                left, right = _short(table, i + k), _short(table, j + k)
                drift = table[REST, i + k] - table[REST, j + k] + share * given[f + k]
                behind, beyond = table[DENSITY, before + k], table[DENSITY, after + k]
                forward = (1 + TIE) * (left[1] - right[1]) + drift > 0
                flux = _short_flux(left, right, behind, beyond, drift, forward)
                least = _UNFELT * (left[0] + right[0]) * (side < 4)
                changed = _short(moved, own + k)
                left, right = changed if side == 0 else left, changed if side == 1 else right
                behind = (changed[0] if side == 2 else behind) if has_behind else left[0]
                beyond = (changed[0] if side == 3 else beyond) if has_beyond else right[0]
                drift += nudge * (side == 4)
                change = _short_flux(left, right, behind, beyond, drift, forward) - flux
                step = nudge if side == 4 else changed[0] - table[DENSITY, own + k]
                slopes[f + k] = conductance[f + k] * change / step if step > least else 0.0


@inlined
def _long(table: Array, i: int, extras: bool) -> Long:
    """A short table has no local term, and the mobility ρ."""
    first = table[DENSITY, i], table[POWER, i], table[PRESSURE, i], table[REST, i]
    if not extras:
        return (*first, 0.0, 0.0, 0.0, 1.0)
    return (*first, table[ENTROPY, i], table[DIFFUSIVITY, i], table[CUSHION, i], table[FACTOR, i])


@inlined
def _across(left: Long, right: Long, push: float, crowding: float) -> tuple[float, ...]:
    """A face's diffusion, drift, drop in pressure, whole fall, mean, and factor of its mobility."""
    a, b = left[DENSITY], right[DENSITY]
    power, rest = left[POWER] - right[POWER], left[REST] - right[REST] + push
    bare_a, bare_b = a * (1 - a * crowding), b * (1 - b * crowding)
    middle = (bare_a + bare_b) / 2
    d, cushion = min(left[DIFFUSIVITY], right[DIFFUSIVITY]), min(left[CUSHION], right[CUSHION])
    entropic = d * (left[ENTROPY] - right[ENTROPY])
    pressure = left[PRESSURE] - right[PRESSURE] + (d + cushion) * (a - b)
    slope = power + entropic + cushion * (a - b) / (middle + TINY)
    first_share, second_share = bare_a**2 + TINY**2, bare_b**2 + TINY**2
    factor = (first_share * left[FACTOR] + second_share * right[FACTOR]) / (
        first_share + second_share
    )
    mean = diffusive_mean(a, b, pressure, slope, middle)
    return power + entropic, rest - entropic, pressure, power + rest, mean, factor


@inlined
def _long_flux(
    left: Long, right: Long, far: tuple[float, float], push: float, crowding: float, lean: float
) -> float:
    """The limited flux for a unit conductance. It goes forward if fall + lean > 0."""
    diffusion, drift, pressure, fall, mean, factor = _across(left, right, push, crowding)
    four = left[DENSITY], right[DENSITY], far[0], far[1]
    return (
        factor * fall * limited(four, mean, diffusion, drift, pressure, fall + lean > 0, crowding)
    )


@kernel
def long_fluxes(
    runs: Index,
    cells: Array,
    conductance: Array,
    push: Array,
    table: Array,
    top: float,
    out: Array,
    begin: int,
    end: int,
) -> None:
    """As `short_fluxes`, for a table that is not short."""
    (given, share), crowding = (push, 1.0) if push.size else (conductance, 0.0), 1 / top
    for run in range(runs.size - 1):
        first, last = max(runs[run], begin), min(runs[run + 1], end)
        if first >= last:
            continue
        f, i, j = _index(first), _index(cells[0, first]), _index(cells[1, first])
        before, after = _index(cells[2, first]), _index(cells[3, first])
        for k in range(
            _padded(last - first, end - first, table.shape[1] - max(i, j, before, after))
        ):
            left, right = _long(table, i + k, True), _long(table, j + k, True)
            far = table[DENSITY, before + k], table[DENSITY, after + k]
            flux = _long_flux(left, right, far, share * given[f + k], crowding, 0.0)
            out[f + k] = conductance[f + k] * flux


@lean
def long_slopes(
    cells: Array,
    conductance: Array,
    push: Array,
    table: Array,
    moved: Array,
    nudge: float,
    out: Array,
) -> None:
    """As `short_slopes`, for a table that is not short and a mobility with no top."""
    for f in range(conductance.size):
        i, j, before, after = cells[0, f], cells[1, f], cells[2, f], cells[3, f]
        left, right, given = (
            _long(table, i, True),
            _long(table, j, True),
            push[f] if push.size else 0.0,
        )
        diffusion, _, _, fall, _, _ = _across(left, right, given, 0.0)
        lean, flux = math.inf if fall + TIE * diffusion > 0 else -math.inf, 0.0
        for side in range(-1, out.shape[0]):
            first, second = moved if side == 0 else table, moved if side == 1 else table
            behind = (first if before == i else moved if side == 2 else table)[DENSITY, before]
            beyond = (second if after == j else moved if side == 3 else table)[DENSITY, after]
            sides = _long(first, i, True), _long(second, j, True)
            found = _long_flux(*sides, (behind, beyond), given + (side == 4) * nudge, 0.0, lean)
            if side < 0:
                flux = found
                continue
            step = (
                nudge
                if side == 4
                else moved[DENSITY, cells[side, f]] - table[DENSITY, cells[side, f]]
            )
            out[side, f] = conductance[f] * (found - flux) / step


@kernel
def face_fluxes(
    cells: Array,
    conductance: Array,
    push: Array,
    left: Array,
    right: Array,
    far_left: Array,
    far_right: Array,
    top: float,
    forward: Array,
    frozen: bool,
    values: Array,
    out: Array,
    begin: int,
    end: int,
) -> None:
    """The limited flux on a range of faces. The four tables are read at the four `cells` in turn.

    `forward` says whether mass flows from left to right; it is written, or if `frozen` taken as
    given. For another rule, `values` has room for the rows of `FaceValues`, and `out` gets the flux
    of a face density of 1.
    """
    extras, crowding = left.shape[0] > ENTROPY, 1 / top
    first, second = cells[0, begin:end], cells[1, begin:end]
    before, after = cells[2, begin:end], cells[3, begin:end]
    weights, ahead, flux = conductance[begin:end], forward[begin:end], out[begin:end]
    for f in range(end - begin):
        i, j = first[f], second[f]
        sides = _long(left, i, extras), _long(right, j, extras)
        a, b, given = sides[0][DENSITY], sides[1][DENSITY], push[begin + f] if push.size else 0.0
        diffusion, drift, pressure, fall, mean, factor = _across(*sides, given, crowding)
        factor *= weights[f]
        if not frozen:
            ahead[f] = fall > 0
        behind = a if before[f] == i else far_left[DENSITY, before[f]]
        beyond = b if after[f] == j else far_right[DENSITY, after[f]]
        four = a, b, behind, beyond
        if not values.size:
            density = limited(four, mean, diffusion, drift, pressure, ahead[f], crowding)
            flux[f] = factor * density * fall
            continue
        # A rule sees densities. Under a top, the room downwind goes with whatever it returns.
        along, sign = downstream(four, ahead[f]), 1.0 if ahead[f] else -1.0
        room, pushed = max(room_downwind(along, crowding), TINY), abs(drift * (a - b))
        row = (
            along[0],
            along[1],
            along[2],
            mean / room,
            sign * diffusion,
            sign * drift,
            pushed / abs(pressure) if pushed > 0 else 0.0,
            koren(along[2], along[0], along[1]),
            drift_share(sign * diffusion, sign * drift),
        )
        for k in range(len(row)):
            values[k, begin + f] = row[k]
        flux[f] = factor * room * fall
