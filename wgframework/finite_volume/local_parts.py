"""The operations of `Parts` for a table with local terms, or with a stencil's cushion."""

import math

import numpy as np

from wgframework.finite_volume import bound_kernels
from wgframework.finite_volume.parts import Parts, negligible_density, set_bounds
from wgframework.finite_volume.system import LOCAL, ask, has
from wgframework.fluxes.balance import Balance
from wgframework.fluxes.table import (
    CUSHION,
    DENSITY,
    DIFFUSIVITY,
    ENTROPY,
    SECANT,
    diffusivities,
    extra_rows,
    local_diffusivity,
)
from wgframework.fluxes.wall_kernel import wall_drifts
from wgframework.model.forcing import walls as conditions
from wgframework.support import elementary
from wgframework.support.arrays import TINY, Array
from wgframework.support.compiled import lean
from wgframework.support.struct import Matrix, Numbers, Struct, Vector
from wgframework.support.vectors import copy, fill


class LocalParts(Struct):
    """Attributes:
    cushion, power, peak: the cushion is the first times (ρ/peak)^power. It may be empty.
    layers: for each open face, a number that no other at its cell has; or −1 if it holds no
        density.
    room: a density, a slightly lower one, and the local terms at each.
    """

    parts: Parts
    cushion: Vector
    power: float
    peak: Vector
    layers: Numbers
    layer_count: int
    room: Matrix


def local_parts_of(parts: Parts, balance: Balance) -> LocalParts:
    """For a balance whose table is not short."""
    own = LocalParts(parts=parts, room=np.empty((4, parts.volumes.size)))
    if (cushion := balance.cells.cushion) is not None:
        own.cushion, own.power, own.peak = cushion.strength, cushion.power, cushion.peak
    if balance.walls is not None:
        own.layers = np.full(balance.walls.cells.size, -1)
        for number, faces in enumerate(balance.walls.layers):
            own.layers[faces] = np.where(parts.walls.kinds[faces] == conditions.DENSITY, number, -1)
        own.layer_count = own.layers.max() + 1
    return own


@lean
def _evaluate(own: LocalParts) -> None:
    """The local terms at the room's density, and slightly below."""
    room, system = own.room, own.parts.system
    for i in range(room.shape[1]):
        room[0, i] = TINY if room[0, i] < TINY else room[0, i]
        room[1, i] = room[0, i] * (1 - SECANT)
    if has(system, LOCAL):
        ask(system, LOCAL, 0.0, room[0], room[2])
        ask(system, LOCAL, 0.0, room[1], room[3])


@lean
def extras(own: LocalParts, time: float, given: Array, answer: Array) -> None:
    """The operation EXTRAS."""
    parts, room = own.parts, own.room
    table, size = parts.table, room.shape[1] * has(parts.system, LOCAL)
    copy(table[DENSITY], room[0])
    _evaluate(own)
    extra_rows(room[0], room[2, :size], room[3, :size], math.inf, table)
    for i in range(own.cushion.size):
        table[CUSHION, i] = own.cushion[i] * elementary.power(room[0, i] / own.peak[i], own.power)


@lean
def wall_terms(own: LocalParts, time: float, given: Array, answer: Array) -> None:
    """The operation WALLS. It follows `WallFluxes`, and is tested against that."""
    walls, table, room = own.parts.walls, own.parts.table, own.room
    wall_drifts(table, walls)
    for f in range(walls.cells.size):
        i, j = walls.cells[f], walls.behind[f]
        least = min(table[DIFFUSIVITY, i], table[DIFFUSIVITY, j])
        walls.falls[f] -= walls.shares[f] * least * (table[ENTROPY, j] - table[ENTROPY, i])
        walls.extra[f] = table[DIFFUSIVITY, i]
    for layer in range(own.layer_count if has(own.parts.system, LOCAL) else 0):
        copy(given, room[0])
        for f in range(walls.cells.size):
            if own.layers[f] == layer:
                room[0, walls.cells[f]] = (room[0, walls.cells[f]] + walls.values[0, f]) / 2
        _evaluate(own)
        for f in range(walls.cells.size):
            if own.layers[f] == layer:
                i = walls.cells[f]
                walls.extra[f] = local_diffusivity(room[0, i], room[2, i], room[3, i], math.inf)


@lean
def bounds(parts: Parts, time: float, given: Array, answer: Array) -> None:
    """The operation BOUNDS."""
    room, faces = parts.room, (parts.cells, parts.conductance, parts.push)
    diffusivities(parts.table[DENSITY], parts.powers, room[2])
    fill(room[0], 0.0)
    fill(room[1], 0.0)
    bound_kernels.rates(*faces, parts.table, room[2], negligible_density(parts), room)
    set_bounds(parts)
