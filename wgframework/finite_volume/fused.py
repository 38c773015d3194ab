"""All the stages of a step in one compiled call, where Python would take most of the time.

It covers the limited flux for powers of ρ and a potential, with a drift, noise and open walls that
do not change in time. It is tested against `Form.stages`, whose kernels it calls.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wgframework.finite_volume.explicit import next_change
from wgframework.fluxes.balance import Balance
from wgframework.fluxes.faces import LinearFaces, put_linear_fluxes, totals
from wgframework.fluxes.flux_kernels import plain_fluxes
from wgframework.fluxes.table import DENSITY, first_rows
from wgframework.fluxes.wall_kernel import wall_fluxes
from wgframework.fluxes.walls import NO_WALLS
from wgframework.support.arrays import TINY, Array, Index
from wgframework.support.compiled import helper, is_multiplied, kernel

# On more cells than this, NumPy's vectorised logarithms save more than its calls cost.
MOST_CELLS = 5000


class Parts(NamedTuple):
    """An equation as arrays.

    Attributes:
        cells, conductance, push, runs, volumes: as in `Faces`.
        walls: the arguments of `wall_fluxes` between the density and its output.
        room: for the table, the raised densities and the fluxes.
    """

    linear: Array
    powers: Array
    cells: NDArray[np.uint32]
    conductance: Array
    push: Array
    runs: Index
    volumes: Array
    linear_faces: LinearFaces
    walls: tuple[Index, Index, Array, Array, Array, Array, Array, Array]
    room: tuple[Array, Array, Array]


def covers(balance: Balance) -> bool:
    """Whether `rate_of` gives this balance's rate."""
    forcing = balance.forcing
    others = balance.coupling or balance.source or forcing.reaction or forcing.signals
    return balance.cells.is_short and balance.flux_rule == "limited" and not others


def parts_of(balance: Balance) -> Parts:
    """The arrays of a balance that it `covers`."""
    faces, powers, n = balance.faces, balance.cells.powers, balance.volumes.size
    table = balance.table(np.ones(n))
    walls: Any = (
        NO_WALLS if balance.walls is None else balance.walls.arguments(table, table[DENSITY])
    )
    return Parts(
        linear=balance.linear,
        powers=powers,
        cells=faces.cells,
        conductance=faces.conductance,
        push=faces.push,
        runs=faces.runs,
        volumes=faces.volumes,
        linear_faces=balance.linear_faces,
        walls=walls,
        room=(table, np.empty((len(powers), n)), np.empty(faces.size)),
    )


@helper
def rate_of(density: Array, parts: Parts, rate: Array, out: Array) -> None:
    """Write ρ′, and the flux out of each open face."""
    linear, powers, cells, conductance, push, runs, volumes, linear_faces, walls, room = parts
    (table, raised, flux), n = room, density.size
    for k in range(powers.shape[0]):
        exponent = powers[k, 0]
        for i in range(0 if is_multiplied(exponent) else n):
            x = max(density[i], TINY if exponent <= 1 else 0.0)
            raised[k, i] = math.log(x) if exponent == 1 else x ** (exponent - 1)
    first_rows(density, linear, powers, raised, math.inf, table, np.intp(0), n)
    plain_fluxes(runs, cells, conductance, push, table, flux, np.intp(0), flux.size)
    put_linear_fluxes(linear_faces, cells, table[DENSITY], table[DENSITY], flux)
    totals(flux, -1.0, runs, cells, volumes, rate)
    wall_fluxes(table[DENSITY], *walls, out)
    for f in range(out.size):
        rate[walls[0][f]] -= out[f] / volumes[walls[0][f]]


@kernel
def stages(start: Array, first_rate: Array, rows: Array, parts: Parts, passed: Array) -> Array:
    """The change in density. `passed` holds the walls' first fluxes, and gets what has left."""
    n = start.size
    change, before, density, rate = np.empty(n), np.zeros(n), np.empty(n), np.empty(n)
    left, earlier, out = np.empty(passed.size), np.zeros(passed.size), np.empty(passed.size)
    for i in range(n):
        change[i] = rows[0, 3] * first_rate[i]
    for f in range(passed.size):
        left[f] = rows[0, 3] * passed[f]
    for stage in range(1, rows.shape[0]):
        for i in range(n):
            density[i] = start[i] + change[i]
        rate_of(density, parts, rate, out)
        weights = rows[stage, 0], rows[stage, 1], rows[stage, 2], rows[stage, 3]
        for f in range(passed.size):
            earlier[f] = next_change(weights, left[f], earlier[f], out[f], passed[f])
        for i in range(n):
            before[i] = next_change(weights, change[i], before[i], rate[i], first_rate[i])
        left, earlier = earlier, left
        change, before = before, change
    for f in range(passed.size):
        passed[f] = left[f]
    return change
