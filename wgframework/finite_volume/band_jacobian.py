"""The operation JACOBIAN with no call to Python, for a flow that only moves mass along a line.

It calls the kernels of `Jacobian.for_newton` in the same order, and is tested against it. On a few
hundred cells the calls from Python would cost four times as much as the kernels.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from wgframework.finite_volume.parts import Parts
from wgframework.fluxes.balance import Balance
from wgframework.fluxes.face_rule import ATTRIBUTES, FaceRule
from wgframework.fluxes.face_slopes import put_linear_slopes, write_faces, write_slopes
from wgframework.fluxes.table import DENSITY, POWER, PRESSURE, diffusivities, first_rows
from wgframework.fluxes.vacuum import IN_VACUUM, make_monotone, spread
from wgframework.support.arrays import Array
from wgframework.support.compiled import helper, specialised
from wgframework.support.linear.conservative import ConservativePattern
from wgframework.support.struct import Block, Cells, CellTable, Matrix, Struct, Vector

# What `specialised` fills in: the loops that give a rule's values and slopes.
rule_values: Any = None
rule_slopes: Any = None


class BandWork(Struct):
    """Attributes:
    entries: the band that it writes.
    places: where each transfer leaves and enters in the flattened band.
    tables, seen: room for the cells' table and for the faces, each with its slopes.
    """

    parts: Parts
    neighbours: CellTable
    entries: Vector
    places: Cells
    tables: Block
    seen: Block
    by_cells: Matrix
    of_faces: Matrix
    peaks: Vector


def covers(balance: Balance) -> bool:
    """Whether `jacobian_by` gives this balance's Jacobian."""
    only_moves = not (balance.coupling or balance.losses)
    return only_moves and balance.cells.is_short and balance.rule.loops is not None


def work_for(parts: Parts, balance: Balance, pattern: ConservativePattern, band: Array) -> BandWork:
    """For a balance that it `covers`."""
    faces, size = balance.faces, band.shape[1]
    offsets = size // 2 + pattern.rows.astype(np.intp) - pattern.columns
    return BandWork(
        parts=parts,
        neighbours=faces.neighbours,
        entries=band.reshape(-1),
        places=(size * pattern.columns + offsets).astype(np.uint32),
        tables=np.zeros((2, *parts.table.shape)),
        seen=np.empty((2, ATTRIBUTES, faces.size)),
        by_cells=np.empty(faces.cells.shape),
        of_faces=np.empty((2, faces.size)),
        peaks=np.empty(balance.species),
    )


@cache
def jacobian_by(rule: FaceRule) -> Any:
    """The operation, with this rule in it."""
    assert rule.loops is not None
    loops = {"rule_values": rule.loops[0], "rule_slopes": rule.loops[1]}
    return helper(specialised(_jacobian, rule.slopes_name, **loops))


def _jacobian(work: BandWork, time: float, given: Array, answer: Array) -> None:
    parts, table, slopes = work.parts, work.tables[0], work.tables[1]
    density = spread(given, work.neighbours, IN_VACUUM)
    first_rows(density, parts.linear, parts.powers, math.inf, table, np.intp(0), density.size)
    diffusivities(density, parts.powers, slopes[PRESSURE])
    for i in range(density.size):
        slopes[POWER, i] = slopes[PRESSURE, i] / density[i]

    rule = work.seen[0], work.of_faces[0], work.seen[1]
    write_faces(parts.cells, parts.push, table, slopes[PRESSURE], 0.0, rule[0])
    rule_values(rule[0], rule[1])
    rule_slopes(rule[0], rule[2])
    faces, by_fall = (parts.cells, parts.conductance, parts.push), work.of_faces[1]
    write_slopes(*faces, (table, slopes), 0.0, rule, work.by_cells, by_fall)
    put_linear_slopes(parts.linear_faces, work.by_cells, by_fall)
    make_monotone(work.by_cells, parts.cells, table[DENSITY], work.peaks)

    for k in range(work.entries.size):
        work.entries[k] = 0.0
    for row in range(work.by_cells.shape[0]):
        for f in range(by_fall.size):
            transfer = row * by_fall.size + f
            work.entries[work.places[transfer]] += work.by_cells[row, f]
            work.entries[work.places[work.by_cells.size + transfer]] -= work.by_cells[row, f]
