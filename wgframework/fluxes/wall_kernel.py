"""The flux through open walls, compiled.

Across the half cell between a centre and the wall it is Scharfetter and Gummel's flux, with the
mean diffusivity ΔP/Δρ. It is monotone at any Péclet number, and exact for pure diffusion.
"""

import math

from wgframework.fluxes.table import REST
from wgframework.model.forcing.walls import DENSITY, FLUX
from wgframework.support.arrays import Array
from wgframework.support.compiled import kernel, lean
from wgframework.support.struct import Block, Matrix, Numbers, Struct, Vector

# Densities this close, as a share of their sum, have the diffusivity P′ in place of ΔP/Δρ.
_FLAT = 1e-6
# Beyond this Péclet number the flux is upwind, to rounding.
_UPWIND = 40.0
# A Robin wall's density is found to this share, in at most so many iterations.
_CLOSE, _MOST_ITERATIONS = 1e-14, 100
# Its flux is taken from the inner side if the outer one would lose this factor to cancellation.
_CANCELS = 1e3


class WallParts(Struct):
    """All open faces, as arrays.

    Attributes:
        cells, behind: the cell at each face, and the next one inwards.
        owners, kinds, values: as in `OpenWalls`.
        areas: on which a given flux acts.
        shares: the distance from the cell to the wall, over that to the cell behind.
        push, falls: the fall in ξ towards the wall by a given drift, and by all drifts.
        powers, extra: (2, terms, faces), the pressure's exponents and strengths; further
            diffusivity.
        factors: of the conductance, from the mobility.
        room: for fluxes.
    """

    cells: Numbers
    behind: Numbers
    owners: Numbers
    kinds: Numbers
    values: Matrix
    areas: Vector
    shares: Vector
    conductance: Vector
    push: Vector
    falls: Vector
    extra: Vector
    factors: Vector
    powers: Block
    room: Vector


NO_WALLS = WallParts()


@lean
def _flux(inner: float, outer: float, powers: Array, extra: float, fall: float, f: int) -> float:
    """Outwards, for a unit conductance. `fall` is that of the drift's potential."""
    diffusivity = extra
    for k in range(powers.shape[1]):
        exponent, strength = powers[0, k, f], powers[1, k, f]
        if exponent == 1:
            diffusivity += strength
        elif abs(inner - outer) > _FLAT * (inner + outer):
            diffusivity += strength * (inner**exponent - outer**exponent) / (inner - outer)
        elif inner > 0:
            diffusivity += strength * exponent * ((inner + outer) / 2) ** (exponent - 1)
    carried = fall * (inner if fall > 0 else outer)
    if abs(fall) >= _UPWIND * diffusivity:
        return carried
    spread = diffusivity if fall == 0 else abs(fall) / math.expm1(abs(fall) / diffusivity)
    return carried + spread * (inner - outer)


@kernel
def wall_drifts(table: Array, walls: WallParts) -> None:
    """Write the `falls`, for a short table. The energy's drift is that of the face behind."""
    for f in range(walls.cells.size):
        drop = table[REST, walls.behind[f]] - table[REST, walls.cells[f]]
        walls.falls[f] = walls.shares[f] * drop + walls.push[f]


@kernel
def wall_fluxes(density: Array, walls: WallParts, out: Array) -> int:
    """Write the mass that leaves by each face in unit time.

    Returns a face whose fixed outflow cannot be supplied, or −1.
    """
    cells, kinds, values, areas = walls.cells, walls.kinds, walls.values, walls.areas
    conductance, powers, extra, falls = walls.conductance, walls.powers, walls.extra, walls.falls
    starved = -1
    for f in range(cells.size):
        inner, given, g = density[cells[f]], values[0, f], conductance[f] * walls.factors[f]
        if kinds[f] == DENSITY:
            out[f] = g * _flux(inner, given, powers, extra[f], falls[f], f)
            continue
        most = g * _flux(inner, 0.0, powers, extra[f], falls[f], f)
        if kinds[f] == FLUX:
            out[f] = min(-given * areas[f], most)
            starved = f if most < -given * areas[f] else starved
            continue
        # The wall's density x has flux(x) = rate·(x − given). The Illinois method finds it.
        rate = values[1, f] * areas[f]
        low, high, x = 0.0, max(inner, given), given
        above = below = most + rate * given
        for _ in range(_MOST_ITERATIONS if above > 0 and rate > 0 else 0):
            below = g * _flux(inner, high, powers, extra[f], falls[f], f) - rate * (high - given)
            if below <= 0:
                break
            low, above, high = high, below, 4 * high
        for _ in range(_MOST_ITERATIONS if above > 0 >= below and rate > 0 else 0):
            x = (high * above - low * below) / (above - below)
            gap = g * _flux(inner, x, powers, extra[f], falls[f], f) - rate * (x - given)
            if abs(x - high) <= _CLOSE * x or gap == 0:
                break
            if (gap < 0) == (below < 0):
                above /= 2
            else:
                low, above = high, below
            high, below = x, gap
        out[f] = rate * (x - given)
        if rate * x > _CANCELS * abs(out[f]) and rate * x > abs(most):
            out[f] = g * _flux(inner, x, powers, extra[f], falls[f], f)
    return starved
