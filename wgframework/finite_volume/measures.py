"""What a finite-volume step makes of its change: an admissible density, and an estimate."""

import math

import numpy as np

from wgframework.fluxes.balance import Balance
from wgframework.stepping.controller import NEGLIGIBLE
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array
from wgframework.support.compiled import kernel, lean
from wgframework.support.struct import Matrix, Numbers, Struct, Vector
from wgframework.support.vectors import distance, dot, fill, norm

# Where nothing can grow, a disturbance is followed down to this share of all that moves.
_FADED = 1e-2
# The mass is put right once it is off by this share.
MASS_DRIFT = 2e-14
# A density below this is set to zero, before it slows the arithmetic down by underflowing.
_UNDERFLOW = 1e-200


class Gauge(Struct):
    """What one flow's steps are measured by.

    Attributes:
        weights: of the cells, in every L¹ norm.
        pieces, masses: each cell's connected piece if there are several, and the mass that each
            piece began with.
        start: the first density.
        forecast: about how far it will move in all, if that is known.
        room: three rows of pieces.
        is_open, keeps_mass: whether it has open walls or a source; whether the masses are constant.
    """

    weights: Vector
    volumes: Vector
    pieces: Numbers
    masses: Vector
    start: Vector
    room: Matrix
    forecast: float
    top: float
    least_mass: float
    is_open: bool
    keeps_mass: bool


def gauge_of(task: Task, balance: Balance) -> Gauge:
    """For a flow on all its cells."""
    graph, is_open = task.geometry.graph, task.forcing.is_open
    masses, volumes = graph.masses(task.cells), np.ascontiguousarray(graph.volumes, dtype=float)
    weights = volumes
    if masses.size > 1 and not is_open:
        # A light piece, such as a rare species, counts like the heaviest.
        weights = volumes / np.where(masses > 0, masses / masses.max(), 1.0)[graph.components]
    return Gauge(
        weights=np.array(weights),
        volumes=np.array(volumes),
        pieces=np.array(graph.components if masses.size > 1 else [], dtype=np.intp),
        masses=masses,
        start=np.array(task.cells),
        room=np.empty((3, masses.size)),
        top=balance.top,
        least_mass=task.forcing.least_mass,
        is_open=is_open,
        keeps_mass=not (is_open or balance.growth),
    )


@lean
def take_masses(density: Array, gauge: Gauge, out: Array) -> None:
    """Write each piece's."""
    fill(out, 0.0 if gauge.pieces.size else dot(density, gauge.volumes))
    for i in range(gauge.pieces.size):
        out[gauge.pieces[i]] += gauge.volumes[i] * density[i]


@kernel
def admit(density: Array, gauge: Gauge) -> tuple[float, float]:
    """Bring a density within its range, keeping its masses or restoring the flow's.

    Returns the norm of what was clipped, and the relative defect in mass that was scaled away.
    """
    clipped, top = 0.0, gauge.top
    if not gauge.keeps_mass:
        take_masses(density, gauge, gauge.room[0])
    for i in range(density.size):
        kept = 0.0 if density[i] < _UNDERFLOW else density[i]  # keeps NaN
        kept = top if kept > top else kept
        clipped += gauge.weights[i] * abs(density[i] - kept)
        density[i] = kept
    if not (gauge.keeps_mass or (gauge.is_open and clipped > 0)):
        return clipped, 0.0
    return clipped, restore(density, gauge.masses if gauge.keeps_mass else gauge.room[0], gauge)


@lean
def restore(density: Array, masses: Array, gauge: Gauge) -> float:
    """Scale each piece to its mass, and return the relative defect.

    Under a top, the cells take up what is missing by their mass times their free share.
    """
    shares, capacities, defect, total = gauge.room[1], gauge.room[2], 0.0, 0.0
    take_masses(density, gauge, shares)
    for k in range(masses.size):
        capacities[k] = shares[k]
        shares[k] = max(masses[k], 0.0) - shares[k]
        defect, total = defect + abs(shares[k]), total + max(masses[k], 0.0)
    if not (MASS_DRIFT * total < defect < math.inf or masses.size > 1):
        return defect / total if total > 0 else 0.0
    top, crowding, has_pieces = gauge.top, 1 / gauge.top, gauge.pieces.size > 0
    for i in range(density.size if crowding > 0 else 0):
        k = gauge.pieces[i] if has_pieces else 0
        capacities[k] -= (shares[k] > 0) * crowding * gauge.volumes[i] * density[i] * density[i]
    for k in range(masses.size):
        shares[k] = shares[k] / capacities[k] if capacities[k] > 0 else 0.0
    for i in range(density.size):
        share = shares[gauge.pieces[i] if has_pieces else 0]
        free = 1 - crowding * density[i] * (share > 0)
        density[i] = min(density[i] + share * density[i] * free, top)
    return defect / total if total > 0 else 0.0


@kernel
def scales(
    density: Array, error: float, moved: float, gauge: Gauge, may_fade: bool
) -> tuple[float, float, bool]:
    """What the error of a step that ends at this density is held against: the mass and a movement.

    Also returns whether the step moved next to nothing.
    """
    mass = norm(density, gauge.weights)
    if gauge.is_open:  # it may begin empty, or end so
        mass = max(mass, moved) + gauge.least_mass
    is_still = moved <= NEGLIGIBLE * mass
    if may_fade and error > NEGLIGIBLE * mass and moved < _FADED * mass:
        moved += _FADED * max(distance(density, gauge.start, gauge.weights), gauge.forecast)
    return mass, moved, is_still
