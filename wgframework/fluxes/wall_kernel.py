"""The flux through open walls, and its slopes, compiled.

Across the half cell between a centre and the wall it is Scharfetter and Gummel's flux, with the
mean diffusivity ΔP/Δρ. It is monotone at any Péclet number, and exact for pure diffusion. Unless a
condition holds the density at the wall, that is the one at which the condition lets out this flux.
"""

import math
from typing import NamedTuple

from wgframework.fluxes.table import REST
from wgframework.model.forcing.walls import DENSITY, FLUX, LAW
from wgframework.support.arrays import Array
from wgframework.support.compiled import inlined, kernel, lean
from wgframework.support.struct import Block, Matrix, Numbers, Struct, Vector

# Densities this close, as a share of their sum, have the diffusivity P′ in place of ΔP/Δρ.
_FLAT = 1e-6
# Beyond this Péclet number the flux is upwind, to rounding.
_UPWIND = 40.0
# Below this one, a series replaces a quotient that would cancel.
_SMALL_PECLET = 1e-3
# The density at a wall is found to this share, in at most so many trials.
_CLOSE = 1e-14
MOST_TRIALS = 200
# A condition's outflow is taken from the inner side if its own would lose this factor to rounding.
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
        at_wall: the density at each face, in the latest fluxes.
        asked, stiffness: the mass that its condition then asks for in unit time; and the slope of
            that by the density at the wall, which is infinite if it is held.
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
    at_wall: Vector
    asked: Vector
    stiffness: Vector


NO_WALLS = WallParts()


class WallSearch(NamedTuple):
    """For the density at a wall, by the Illinois method. A gap is what arrives less what leaves.

    It begins with both ends at 0, where the gap is positive, and widens until it holds a root.
    """

    trial: float
    latest: float
    latest_gap: float
    other: float
    other_gap: float


@inlined
def next_trial(search: WallSearch, gap: float) -> WallSearch:
    """From the gap at its trial. It has ended once that trial stays the same."""
    trial, latest, latest_gap, other, other_gap = search
    if gap == 0 or not abs(trial - latest) > _CLOSE * trial:
        return search
    if gap > 0 and latest_gap > 0 and other_gap > 0:
        return WallSearch(4 * trial, trial, gap, trial, gap)
    if (gap < 0) == (latest_gap < 0):
        other_gap /= 2
    else:
        other = latest
        other_gap = latest_gap
    secant = (trial * other_gap - other * gap) / (other_gap - gap)
    return WallSearch(secant, trial, gap, other, other_gap)


@lean
def _diffusivity(walls: WallParts, f: int, inner: float, outer: float) -> float:
    """ΔP/Δρ between two densities, with the face's `extra`."""
    diffusivity = walls.extra[f]
    for k in range(walls.powers.shape[1]):
        exponent, strength = walls.powers[0, k, f], walls.powers[1, k, f]
        if exponent == 1:
            diffusivity += strength
        elif abs(inner - outer) > _FLAT * (inner + outer):
            diffusivity += strength * (inner**exponent - outer**exponent) / (inner - outer)
        elif inner > 0:
            diffusivity += strength * exponent * ((inner + outer) / 2) ** (exponent - 1)
    return diffusivity


@lean
def _spread(fall: float, diffusivity: float) -> float:
    """What multiplies the jump in density, beside the upwind flux."""
    if abs(fall) >= _UPWIND * diffusivity:
        return 0.0
    return diffusivity if fall == 0 else abs(fall) / math.expm1(abs(fall) / diffusivity)


@lean
def _arriving(walls: WallParts, f: int, inner: float, outer: float) -> float:
    """The mass that reaches the wall in unit time, if it has the density `outer`."""
    fall = walls.falls[f]
    spread = _spread(fall, _diffusivity(walls, f, inner, outer))
    flux = fall * (inner if fall > 0 else outer) + spread * (inner - outer)
    return walls.conductance[f] * walls.factors[f] * flux


@kernel
def wall_drifts(table: Array, walls: WallParts) -> None:
    """Write the `falls`, for a short table. The energy's drift is that of the face behind."""
    for f in range(walls.cells.size):
        drop = table[REST, walls.behind[f]] - table[REST, walls.cells[f]]
        walls.falls[f] = walls.shares[f] * drop + walls.push[f]


@kernel
def wall_fluxes(density: Array, walls: WallParts, out: Array) -> int:
    """Write the mass that leaves by each face in unit time. A law's faces must be solved before.

    Returns a face whose outflow cannot be supplied, or −1.
    """
    starved = -1
    for f in range(walls.cells.size):
        inner, kind = density[walls.cells[f]], walls.kinds[f]
        if kind == DENSITY:
            walls.at_wall[f] = walls.values[0, f]
            walls.stiffness[f] = math.inf
            out[f] = _arriving(walls, f, inner, walls.values[0, f])
            continue
        most = _arriving(walls, f, inner, 0.0)
        if kind == FLUX:
            walls.at_wall[f] = walls.stiffness[f] = 0.0
            walls.asked[f] = -walls.values[0, f] * walls.areas[f]
        elif kind != LAW:
            _solve_robin(walls, f, inner, most)
        out[f] = walls.asked[f]
        terms = walls.stiffness[f] * walls.at_wall[f]
        if walls.at_wall[f] == 0 and most < out[f]:
            starved = f
            walls.stiffness[f] = math.inf
            out[f] = most
        elif terms > _CANCELS * abs(out[f]) and terms > abs(most):
            out[f] = _arriving(walls, f, inner, walls.at_wall[f])
    return starved


@lean
def _solve_robin(walls: WallParts, f: int, inner: float, most: float) -> None:
    outside, rate = walls.values[0, f], walls.values[1, f] * walls.areas[f]
    first_gap = most + rate * outside
    search = WallSearch(max(inner, outside), 0.0, first_gap, 0.0, first_gap)
    for _ in range(MOST_TRIALS if first_gap > 0 and rate > 0 else 0):
        trial = search.trial
        search = next_trial(search, _arriving(walls, f, inner, trial) - rate * (trial - outside))
        if search.trial == trial:
            break
    walls.at_wall[f] = search.trial if first_gap > 0 else outside
    walls.asked[f] = rate * (walls.at_wall[f] - outside)
    walls.stiffness[f] = rate


@kernel
def advance_searches(
    density: Array, walls: WallParts, faces: Numbers, asked: Array, searches: Array, is_first: bool
) -> bool:
    """For a law that has `asked` so much at each trial; or at first, at 0. True if it goes on.

    `searches` has a row for each field of `WallSearch`.
    """
    goes_on = False
    for k in range(faces.size):
        f, trial = faces[k], searches[0, k]
        gap = _arriving(walls, f, density[walls.cells[f]], 0.0 if is_first else trial) - asked[k]
        search = WallSearch(trial, searches[1, k], searches[2, k], searches[3, k], searches[4, k])
        if is_first:
            search = WallSearch(trial if gap > 0 else 0.0, 0.0, gap, 0.0, gap)
        else:
            search = next_trial(search, gap)
        goes_on |= is_first or search.trial != trial
        for row in range(len(search)):
            searches[row, k] = search[row]
    return goes_on


# The rows of `wall_slopes`.
BY_INNER = 0
BY_FALL = 1
BY_EXTRA = 2
BY_FACTOR = 3


@kernel
def wall_slopes(density: Array, walls: WallParts, out: Array) -> None:
    """Write the slopes of the latest fluxes by the inner density, `falls`, `extra` and `factors`.

    The density at the wall follows them, so of a change in what arrives, the share
    stiffness/(stiffness − ∂arriving/∂outer) leaves.
    """
    for f in range(walls.cells.size):
        inner, outer, fall = density[walls.cells[f]], walls.at_wall[f], walls.falls[f]
        diffusivity = _diffusivity(walls, f, inner, outer)
        spread = _spread(fall, diffusivity)
        by_diffusivity = by_size = 0.0  # of the spread; the latter by |fall|
        if spread > 0:
            peclet, share = abs(fall) / diffusivity, spread / diffusivity
            by_diffusivity = share * (share + peclet)
            is_small = peclet < _SMALL_PECLET
            by_size = peclet / 6 - 0.5 if is_small else (share - by_diffusivity) / peclet
        inner_excess = _diffusivity(walls, f, inner, inner) - diffusivity
        outer_excess = _diffusivity(walls, f, outer, outer) - diffusivity
        by_inner = max(fall, 0.0) + spread + by_diffusivity * inner_excess
        by_outer = min(fall, 0.0) - spread - by_diffusivity * outer_excess
        by_fall = (
            inner + by_size * (inner - outer) if fall > 0 else outer - by_size * (inner - outer)
        )
        conductance, stiffness = walls.conductance[f] * walls.factors[f], walls.stiffness[f]
        passed = 1.0
        if stiffness < math.inf:
            passed = 0.0 if stiffness == 0 else stiffness / (stiffness - conductance * by_outer)
        flux = fall * (inner if fall > 0 else outer) + spread * (inner - outer)
        out[BY_INNER, f] = passed * conductance * by_inner
        out[BY_FALL, f] = passed * conductance * by_fall
        out[BY_EXTRA, f] = passed * conductance * by_diffusivity * (inner - outer)
        out[BY_FACTOR, f] = passed * walls.conductance[f] * flux
