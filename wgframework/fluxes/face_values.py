"""From the table's values in a face's cells to the `Face` that a flux sees. All is compiled."""

from typing import NamedTuple

from wgframework.fluxes.flux import Face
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
from wgframework.support.arrays import TINY, Array
from wgframework.support.compiled import inlined

# Densities this close have their arithmetic mean; a quotient of differences would be mostly noise.
FLAT = 3e-5


class Cell(NamedTuple):
    """One column of the table, or of its slopes."""

    density: float
    power: float
    pressure: float
    rest: float
    entropy: float
    diffusivity: float
    cushion: float
    factor: float


class Drops(NamedTuple):
    """What falls from the upwind cell to the downwind one.

    Attributes:
        diffusion, drift: the parts of the `fall` in ξ.
        pressure, slope: the drops in P and in U′, with a cushion's share. Their ratio is the mean.
        middle: the mean of b = ρ·(1 − ρ/top), which stands in for that ratio on a flat face.
        factor: M/b on the face.
    """

    diffusion: float
    drift: float
    fall: float
    pressure: float
    slope: float
    middle: float
    factor: float


class Far(NamedTuple):
    """The densities in a face's other cells; see `Face`."""

    behind: float
    beyond: float
    far_behind: float


@inlined
def cell_of(table: Array, i: int, is_long: bool) -> Cell:
    """A short table has no local term, and the mobility ρ."""
    first = table[DENSITY, i], table[POWER, i], table[PRESSURE, i], table[REST, i]
    if not is_long:
        return Cell(*first, 0.0, 0.0, 0.0, 1.0)
    return Cell(
        *first, table[ENTROPY, i], table[DIFFUSIVITY, i], table[CUSHION, i], table[FACTOR, i]
    )


@inlined
def bare_mobility(density: float, crowding: float) -> float:
    """b, where `crowding` is 1/top."""
    return density * (1 - density * crowding)


@inlined
def drops_of(up: Cell, down: Cell, push: float, crowding: float, is_long: bool) -> Drops:
    """`push` is the fall that stands for a given drift."""
    power = up.power - down.power
    rest = up.rest - down.rest + push
    pressure = up.pressure - down.pressure
    if not is_long:
        return Drops(
            power, rest, power + rest, pressure, power, (up.density + down.density) / 2, 1.0
        )
    jump = up.density - down.density
    diffusivity = min(up.diffusivity, down.diffusivity)
    cushion = min(up.cushion, down.cushion)
    entropic = diffusivity * (up.entropy - down.entropy)
    bare_up = bare_mobility(up.density, crowding)
    bare_down = bare_mobility(down.density, crowding)
    middle = (bare_up + bare_down) / 2
    weight_up = bare_up**2 + TINY**2
    weight_down = bare_down**2 + TINY**2
    return Drops(
        diffusion=power + entropic,
        drift=rest - entropic,
        fall=power + rest,
        pressure=pressure + (diffusivity + cushion) * jump,
        slope=power + entropic + cushion * jump / (middle + TINY),
        middle=middle,
        factor=(weight_up * up.factor + weight_down * down.factor) / (weight_up + weight_down),
    )


@inlined
def turned(drops: Drops, sign: float) -> Drops:
    """The same drops, or for the sign −1 those in the other direction."""
    return Drops(
        diffusion=sign * drops.diffusion,
        drift=sign * drops.drift,
        fall=sign * drops.fall,
        pressure=sign * drops.pressure,
        slope=sign * drops.slope,
        middle=drops.middle,
        factor=drops.factor,
    )


@inlined
def koren(behind: float, upwind: float, downwind: float) -> float:
    """`Face.limited` (Koren, 1993)."""
    ahead = downwind - upwind
    back = upwind - behind
    third_order = (2 * ahead + back) * (1 / 6)
    rise = max(min(ahead, back, third_order), 0.0)
    drop = min(max(ahead, back, third_order), 0.0)
    value = upwind + rise + drop
    return 0.0 if value < 0 else value  # as fused rounding may make it


@inlined
def room_downwind(upwind: float, downwind: float, beyond: float, crowding: float) -> float:
    """1 − ρ/top, for the density that the downwind side has at the face."""
    return max(1 - koren(beyond, downwind, upwind) * crowding, TINY)


@inlined
def is_resolved(upwind: float, downwind: float, drops: Drops) -> bool:
    """Whether the mean is the ratio of the drops."""
    return (abs(upwind - downwind) > FLAT * drops.middle) & (drops.slope != 0)


@inlined
def face_of(upwind: float, downwind: float, far: Far, drops: Drops, room: float) -> Face:
    """A flux sees densities. Under a top, the `room` downwind multiplies whatever it returns."""
    ratio = min(max(drops.pressure / drops.slope, 0.0), max(upwind, downwind))
    mean = ratio if is_resolved(upwind, downwind, drops) else drops.middle
    pushed = abs(drops.drift * (upwind - downwind))
    share = drops.drift / drops.fall if drops.drift > 0 else 0.0
    return Face(
        upwind=upwind,
        downwind=downwind,
        behind=far.behind,
        mean=mean / room,
        diffusion=drops.diffusion,
        drift=drops.drift,
        peclet=pushed / abs(drops.pressure) if pushed > 0 else 0.0,
        limited=koren(far.behind, upwind, downwind),
        share=share if drops.diffusion > 0 else 1.0,
        beyond=far.beyond,
        far_behind=far.far_behind,
    )


@inlined
def stored_face(rows: Array, f: int) -> Face:
    """From an array with a row for each attribute."""
    return Face(
        rows[0, f],
        rows[1, f],
        rows[2, f],
        rows[3, f],
        rows[4, f],
        rows[5, f],
        rows[6, f],
        rows[7, f],
        rows[8, f],
        rows[9, f],
        rows[10, f],
    )


@inlined
def store_face(face: Face, rows: Array, f: int) -> None:
    """The inverse of `stored_face`. Its attributes may be whole numbers, so there is no loop."""
    rows[0, f] = face.upwind
    rows[1, f] = face.downwind
    rows[2, f] = face.behind
    rows[3, f] = face.mean
    rows[4, f] = face.diffusion
    rows[5, f] = face.drift
    rows[6, f] = face.peclet
    rows[7, f] = face.limited
    rows[8, f] = face.share
    rows[9, f] = face.beyond
    rows[10, f] = face.far_behind
