"""The substeps of `extrapolation.py`, compiled."""

from typing import NamedTuple

import numpy as np

from wgframework.finite_volume.parts import Parts
from wgframework.finite_volume.system import RATE, ask
from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import helper, kernel
from wgframework.support.vectors import copy


class Lines(NamedTuple):
    """The matrices A, one an axis. Each joins the cells only into lines, so it is tridiagonal.

    Attributes:
        ends: (axes + 1,), where each axis's faces begin in `Faces`, which has them in order.
        slopes: (2, faces): a flux is about slopes[0]·left − slopes[1]·right.
        leaks: (axes, open faces): an open face's flux over its cell's density, on its own axis.
    """

    ends: Index
    slopes: Array
    leaks: Array


@helper
def _factorise(step: float, lines: Lines, parts: Parts, links: Array, inverses: Array) -> None:
    """LU of each V·(1 − step·A). As in `linear/conservative.py`, pivots come from column sums."""
    cells, volumes, inner = parts.cells, parts.volumes, parts.walls.cells
    for axis in range(inverses.shape[0]):
        pivots = inverses[axis]
        for i in range(volumes.size):
            pivots[i] = volumes[i]
        for f in range(inner.size):
            pivots[inner[f]] += step * lines.leaks[axis, f]
        for f in range(np.uint64(lines.ends[axis]), np.uint64(lines.ends[axis + 1])):
            i, down, up = cells[0, f], step * lines.slopes[0, f], step * lines.slopes[1, f]
            total = pivots[i]
            pivots[i] = total + down
            inverse = 1 / (total + down)
            links[0, f], links[1, f] = down * inverse, up * inverse
            pivots[cells[1, f]] += up * inverse * total
        for i in range(volumes.size):
            pivots[i] = 1 / pivots[i]


@helper
def _solve(
    lines: Lines, parts: Parts, links: Array, inverses: Array, values: Array, out: Array
) -> None:
    """Apply each (1 − step·A)⁻¹ to a rate, and add to `out` what that lets out besides."""
    cells, volumes, inner = parts.cells, parts.volumes, parts.walls.cells
    for axis in range(inverses.shape[0]):
        begin, end = lines.ends[axis], lines.ends[axis + 1]
        for i in range(volumes.size):
            values[i] *= volumes[i]
        for f in range(np.uint64(begin), np.uint64(end)):
            values[cells[1, f]] += links[0, f] * values[cells[0, f]]
        for i in range(volumes.size):
            values[i] *= inverses[axis, i]
        for k in range(end - begin):
            back = np.uint64(end - 1 - k)
            values[cells[0, back]] += links[1, back] * values[cells[1, back]]
        for f in range(inner.size):
            out[f] += lines.leaks[axis, f] * values[inner[f]]


@kernel
def extrapolated(
    start: Array, time_step: float, weights: Array, lines: Lines, parts: Parts
) -> tuple[Array, Array]:
    """(2, n), the change in density and its error; and what leaves by each open face.

    Column k of `weights` (2, columns) multiplies the change after k + 1 equal substeps.
    """
    n, walls = start.size, parts.walls.cells.size
    sums, passed = np.zeros((2, n)), np.zeros(walls)
    first_rate, first_out, out = np.empty(n), np.empty(walls), np.empty(walls)
    change, density, rate = np.empty(n), np.empty(n), np.empty(n)
    links, inverses = np.empty(lines.slopes.shape), np.empty((lines.ends.size - 1, n))
    ask(parts.system, RATE, 0.0, start, first_rate)
    copy(parts.passed, first_out)
    for column in range(weights.shape[1]):
        step = time_step / (column + 1)
        _factorise(step, lines, parts, links, inverses)
        for i in range(n):
            change[i], rate[i] = 0.0, first_rate[i]
        for f in range(walls):
            out[f] = first_out[f]
        for substep in range(column + 1):
            if substep:
                ask(parts.system, RATE, 0.0, density, rate)
                copy(parts.passed, out)
            for i in range(n):
                rate[i] *= step
            _solve(lines, parts, links, inverses, rate, out)
            for i in range(n):
                change[i] += rate[i]
                density[i] = start[i] + change[i]
            for f in range(walls):
                passed[f] += weights[0, column] * step * out[f]
        for row in range(2):
            for i in range(n):
                sums[row, i] += weights[row, column] * change[i]
    return sums, passed
