"""The loops over the faces: their fluxes by the formulas of `rules`, and bounds on a step."""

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
from wgframework.support.compiled import kernel

# The share of a cell's mass that drift may carry out in one explicit step.
_COURANT = 0.8
# Where diffusion D dominates a velocity v, Legendre steps are stable up to this times D/v².
_DIFFUSIVE_COURANT = 1.5
# A term of fourth order is about this much stiffer than the diffusivity that stands for it.
_CUSHION_STIFFNESS = 2.0


_index = np.uint64


@kernel
def plain_fluxes(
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
    rho, power, pressure, rest = table[DENSITY], table[POWER], table[PRESSURE], table[REST]
    given, share = (push, 1.0) if push.size else (conductance, 0.0)
    for run in range(runs.size - 1):
        first, last = max(runs[run], begin), min(runs[run + 1], end)
        if first >= last:
            continue
        f, i, j = _index(first), _index(cells[0, first]), _index(cells[1, first])
        before, after = _index(cells[2, first]), _index(cells[3, first])
        for k in range(_index(last - first)):
            a, b, diffusion = rho[i + k], rho[j + k], power[i + k] - power[j + k]
            drift = rest[i + k] - rest[j + k] + share * given[f + k]
            four, fall = (a, b, rho[before + k], rho[after + k]), diffusion + drift
            drop = pressure[i + k] - pressure[j + k]
            mean = diffusive_mean(a, b, drop, diffusion, (a + b) / 2)
            density = limited(four, mean, diffusion, drift, drop, fall > 0, 0.0)
            out[f + k] = conductance[f + k] * density * fall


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
        a, b = left[DENSITY, i], right[DENSITY, j]
        diffusion, drift = left[POWER, i] - right[POWER, j], left[REST, i] - right[REST, j]
        if push.size:
            drift += push[begin + f]
        pressure, fall = left[PRESSURE, i] - right[PRESSURE, j], diffusion + drift
        if not frozen:
            ahead[f] = fall > 0
        middle, slope, factor = (a + b) / 2, diffusion, weights[f]
        if extras:
            bare_a, bare_b = a * (1 - a * crowding), b * (1 - b * crowding)
            middle = (bare_a + bare_b) / 2
            d = min(left[DIFFUSIVITY, i], right[DIFFUSIVITY, j])
            cushion = min(left[CUSHION, i], right[CUSHION, j])
            entropic = d * (left[ENTROPY, i] - right[ENTROPY, j])
            diffusion, drift = diffusion + entropic, drift - entropic
            pressure += (d + cushion) * (a - b)
            slope = diffusion + cushion * (a - b) / (middle + TINY)
            first_share, second_share = bare_a**2 + TINY**2, bare_b**2 + TINY**2
            mixed = first_share * left[FACTOR, i] + second_share * right[FACTOR, j]
            factor *= mixed / (first_share + second_share)
        behind = a if before[f] == i else far_left[DENSITY, before[f]]
        beyond = b if after[f] == j else far_right[DENSITY, after[f]]
        four, mean = (a, b, behind, beyond), diffusive_mean(a, b, pressure, slope, middle)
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


@kernel
def rates(
    cells: Array,
    conductance: Array,
    push: Array,
    table: Array,
    own: Array,
    negligible: float,
    sums: Array,
) -> None:
    """Add up, times each cell's volume, its rates of diffusion (row 0) and of drift (row 1).

    `own` is the powers' diffusivity P′. Faces between two negligible densities are left out.
    """
    for f in range(conductance.size):
        i, j = cells[0, f], cells[1, f]
        if table[DENSITY, i] <= negligible and table[DENSITY, j] <= negligible:
            continue
        drift, weight = table[REST, i] - table[REST, j], conductance[f]
        if push.size:
            drift += push[f]
        most, least = max(own[i], own[j]), min(own[i], own[j])
        if table.shape[0] > ENTROPY:
            d = min(table[DIFFUSIVITY, i], table[DIFFUSIVITY, j])
            drift -= d * (table[ENTROPY, i] - table[ENTROPY, j])
            most += max(table[DIFFUSIVITY, i], table[DIFFUSIVITY, j])
            most += _CUSHION_STIFFNESS * max(table[CUSHION, i], table[CUSHION, j])
            least += d + min(table[CUSHION, i], table[CUSHION, j])
            weight *= table[FACTOR, i if table[DENSITY, i] > table[DENSITY, j] else j]
        speed = weight * abs(drift)
        sums[0, i] += 2 * weight * most + speed
        sums[0, j] += 2 * weight * most + speed
        peclet = abs(drift) / least if least > 0 else math.inf
        sums[1, i if drift > 0 else j] += speed * min(1 / _COURANT, peclet / _DIFFUSIVE_COURANT)
