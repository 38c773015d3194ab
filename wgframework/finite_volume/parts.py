"""An equation as arrays, and its rate and bounds as kernels.

It covers any compiled flux with the mobility ρ. The potential, the source, and the values at faces
and walls are given to it. It is tested against `Balance`, whose kernels it calls.

Its pieces are operations, so that a run compiles only those for its own table:

- FLUXES answers with the faces' fluxes.
- WALLS brings the walls' parts in line with the table and the given density.
- EXTRAS fills the further rows of the table.
- LOCAL answers with the local part of φ, if there is any.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from wgframework.finite_volume import bound_kernels
from wgframework.finite_volume.system import (
    EXTRAS,
    FLUXES,
    INPUTS,
    NEGLIGIBLE_DENSITY,
    WALLS,
    System,
    ask,
    has,
    tell,
)
from wgframework.fluxes.balance import Balance
from wgframework.fluxes.face_rule import FaceRule
from wgframework.fluxes.faces import Faces, LinearFaces, put_linear_fluxes, totals
from wgframework.fluxes.table import DENSITY, REST, diffusivities, first_rows
from wgframework.fluxes.wall_kernel import NO_WALLS, WallParts, wall_drifts, wall_fluxes
from wgframework.support.arrays import Array
from wgframework.support.compiled import helper, lean, specialised
from wgframework.support.struct import CellTable, Matrix, Numbers, Struct, Vector
from wgframework.support.vectors import add, fill, largest

# What `specialised` fills in: the loop over the faces, with a flux's rule in it.
face_loop: Any = None


class Parts(Struct):
    """Attributes:
    linear: the part of ξ that does not depend on the density.
    cells, conductance, push, runs, volumes: as in `Faces`.
    table, flux, passed: of the latest rate; the last through the open faces.
    room: three rows of cells.
    """

    system: System
    linear: Vector
    powers: Matrix
    cells: CellTable
    conductance: Vector
    push: Vector
    runs: Numbers
    volumes: Vector
    linear_faces: LinearFaces
    walls: WallParts
    table: Matrix
    flux: Vector
    passed: Vector
    room: Matrix


def covers(balance: Balance) -> bool:
    """Whether `rate` gives this balance's rate."""
    is_plain = balance.cells.mobility is None and balance.cells.all_powers is not None
    if not is_plain or balance.growth or balance.forcing.open_walls.laws:
        return False
    return balance.rule.fluxes(not balance.cells.is_short) is not None


def parts_of(system: System, balance: Balance, faces: Faces, linear: Array) -> Parts:
    """For a balance that it `covers`. The faces' and the walls' values follow its time."""
    n, walls = faces.volumes.size, NO_WALLS if balance.walls is None else balance.walls.parts
    return Parts(
        system=system,
        linear=np.array(linear),
        powers=balance.cells.all_powers,
        cells=faces.cells,
        conductance=faces.conductance,
        push=faces.push,
        runs=faces.runs,
        volumes=faces.volumes,
        linear_faces=balance.linear_faces,
        walls=walls,
        table=np.empty((balance.cells.rows, n)),
        flux=np.empty(faces.size),
        passed=np.empty(walls.cells.size),
        room=np.empty((3, n)),
    )


@lean
def rate(parts: Parts, time: float, density: Array, out: Array) -> None:
    """The operation RATE."""
    system, table, flux, walls = parts.system, parts.table, parts.flux, parts.walls
    if has(system, INPUTS):
        ask(system, INPUTS, time, density, system.gain)
    first_rows(density, parts.linear, parts.powers, math.inf, table, np.intp(0), density.size)
    add(1.0, system.field, table[REST, : system.field.size])
    if has(system, EXTRAS):
        tell(system, EXTRAS, 0.0, density)
    ask(system, FLUXES, time, density, flux)
    put_linear_fluxes(parts.linear_faces, parts.cells, table[DENSITY], flux)
    totals(flux, -1.0, parts.runs, parts.cells, parts.volumes, out)
    if not system.totals.size:
        return
    fill(system.totals, 0.0)
    if walls.cells.size:
        tell(system, WALLS, time, table[DENSITY])
    system.is_starved = wall_fluxes(table[DENSITY], walls, parts.passed) >= 0
    for f in range(parts.passed.size):
        out[walls.cells[f]] -= parts.passed[f] / parts.volumes[walls.cells[f]]
        system.totals[walls.owners[f]] += parts.passed[f]
    produced = 0.0
    for i in range(system.gain.size):
        out[i] += system.gain[i]
        produced += system.gain[i] * parts.volumes[i]
    system.totals[-1] = produced


def _fluxes(parts: Parts, time: float, given: Array, answer: Array) -> None:
    faces = parts.runs, parts.cells, parts.conductance, parts.push
    face_loop(*faces, parts.table, 0.0, answer, np.intp(0), answer.size)


@cache
def fluxes_by(rule: FaceRule, is_long: bool) -> Any:
    """The operation FLUXES."""
    return helper(specialised(_fluxes, rule.name(is_long), face_loop=rule.fluxes(is_long)))


@lean
def wall_terms(parts: Parts, time: float, given: Array, answer: Array) -> None:
    """The operation WALLS, for a short table."""
    wall_drifts(parts.table, parts.walls)


@lean
def bounds(parts: Parts, time: float, given: Array, answer: Array) -> None:
    """The operation BOUNDS, for a short table."""
    room, faces = parts.room, (parts.runs, parts.cells, parts.conductance, parts.push)
    diffusivities(parts.table[DENSITY], parts.powers, room[2])
    bound_kernels.short_rates(*faces, parts.table, room[2], negligible_density(parts), room)
    set_bounds(parts)


@lean
def negligible_density(parts: Parts) -> float:
    """There is none if mass flows in, since that may reach any cell within a step."""
    return -1.0 if parts.system.totals.size else NEGLIGIBLE_DENSITY * largest(parts.table[DENSITY])


@lean
def set_bounds(parts: Parts) -> None:
    """From the sums of `bound_kernels.rates` in the room."""
    room = parts.room
    for row in range(2):
        for i in range(room.shape[1]):
            room[row, i] /= parts.volumes[i]
    parts.system.decay, parts.system.drift = largest(room[0]), largest(room[1])
