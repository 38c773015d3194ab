"""The loops over the faces that bound an explicit step."""

import math

import numpy as np

from wgframework.fluxes.table import CUSHION, DENSITY, DIFFUSIVITY, ENTROPY, FACTOR, REST
from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import inlined, kernel, lean

# The share of a cell's mass that drift may carry out in one explicit step.
_COURANT = 0.8
# Where diffusion D dominates a velocity v, Legendre steps are stable up to this times D/v².
_DIFFUSIVE_COURANT = 1.5
# A term of fourth order is about this much stiffer than the diffusivity that stands for it.
_CUSHION_STIFFNESS = 2.0

_index = np.uint64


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
        decay, speed = _face_rates(weight, drift, most, least)
        sums[0, i] += decay
        sums[0, j] += decay
        sums[1, i if drift > 0 else j] += speed


@inlined
def _face_rates(weight: float, drift: float, most: float, least: float) -> tuple[float, float]:
    """From the conductance, the drift, and the larger and smaller diffusivity."""
    speed, peclet = weight * abs(drift), abs(drift) / least if least > 0 else math.inf
    return 2 * weight * most + speed, speed * min(1 / _COURANT, peclet / _DIFFUSIVE_COURANT)


@lean
def short_rates(
    runs: Index,
    cells: Array,
    conductance: Array,
    push: Array,
    table: Array,
    own: Array,
    negligible: float,
    sums: Array,
) -> None:
    """Write the sums of `rates` for a short table, vectorised along `Faces.runs`."""
    given, share = (push, 1.0) if push.size else (conductance, 0.0)
    for each in range(own.size):
        sums[0, each] = sums[1, each] = 0.0
    for run in range(runs.size - 1):
        f = _index(runs[run])
        i, j = _index(cells[0, f]), _index(cells[1, f])
        for cell, sign in ((i, 1.0), (j, -1.0)):
            for k in range(_index(runs[run + 1] - runs[run])):
                drift = table[REST, i + k] - table[REST, j + k] + share * given[f + k]
                most, least = max(own[i + k], own[j + k]), min(own[i + k], own[j + k])
                decay, speed = _face_rates(conductance[f + k], drift, most, least)
                counts = max(table[DENSITY, i + k], table[DENSITY, j + k]) > negligible
                sums[0, cell + k] += decay if counts else 0.0
                sums[1, cell + k] += speed if counts & (sign * drift > 0) else 0.0
