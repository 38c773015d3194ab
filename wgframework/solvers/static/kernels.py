"""The kernels of `Lattice`."""

import math

import numpy as np

from wgframework.arrays import Array
from wgframework.compiled import helper, kernel

# Where mass splits, the map jumps. A change from one cell to the next counts as a jump if it is
# more than this times the change on the other side, plus this many cells.
_JUMP_RATIO, _JUMP_CELLS = 2.0, 1.5
# A cell whose image is sheared by more than this many cells is pushed in halves along each axis,
# and from ten times that in quarters.
_SHEAR = 0.03


@kernel
def legendre(lines: Array, length: float, sign: float, out: Array, begin: int, end: int) -> None:
    """sign·max (x·y − w(x)) along each line, over all x in the interval and not only the centres.

    w is taken as its convex hull, bent between two neighbouring centres by the lesser of their
    second differences. That is exact for a parabola, stays convex, and leaves a kink sharp.
    """
    n, m = lines.shape[1], out.shape[1]
    h, step = length / n, length / m
    hull, slope, bend = np.empty(n, dtype=np.int64), np.empty(n), np.empty(n)
    for row in range(begin, end):
        w, result, last = lines[row], out[row], 0
        hull[0] = 0
        for i in range(1, n):
            s = (w[i] - w[i - 1]) / h
            while last > 0 and s < slope[last - 1]:
                last -= 1
                s = (w[i] - w[hull[last]]) / ((i - hull[last]) * h)
            slope[last], hull[last + 1] = s, i
            last += 1
        for k in range(last):  # half the range of slopes on each edge
            before = slope[k] - slope[k - 1] if k > 0 else math.inf
            after = slope[k + 1] - slope[k] if k < last - 1 else math.inf
            curved = last > 1 and hull[k + 1] - hull[k] == 1
            bend[k] = min(before, after) / 2 if curved else 0.0
        if n == 2:  # no second difference exists, so it is bent like the identity's potential
            bend[0] = h / 2
        k = 0
        for j in range(m):
            y = (j + 0.5) * step - length / 2
            while k < last and y > slope[k] + bend[k]:
                k += 1
            value = y * ((hull[k] + 0.5) * h - length / 2) - w[hull[k]]
            # Beyond the vertex lies its edge, or half a cell up to a wall.
            edge = min(k, last - 1)
            excess = y - slope[edge] + (bend[edge] if k < last else -bend[edge])
            if excess > 0 or k == 0:
                reach = h if k < last and excess > 0 else h / 2
                if 2 * bend[edge] * reach > abs(excess) * h:
                    reach = abs(excess) * h / (2 * bend[edge])
                value += reach * (abs(excess) - bend[edge] * reach / h)
            result[j] = sign * value


@kernel
def slopes(potential: Array, h: float, out: Array) -> None:
    """The derivative along the middle axis, as a cell index; one-sided at a wall or a kink."""
    n, scale = potential.shape[1], 1 / (h * h)
    for a in range(potential.shape[0]):
        u = potential[a]
        for i in range(n):
            centre = min(max(i, 1), n - 2)
            for b in range(potential.shape[2]):
                if n == 2:
                    out[a, i, b] = (u[1, b] - u[0, b]) * scale + i
                    continue
                at, bend = centre, _bend(u, centre, b) * scale
                if bend > _JUMP_CELLS / 2:
                    whole = bend
                    for side in range(max(i - 1, 1), min(i + 2, n - 1)):
                        other = _bend(u, side, b) * scale
                        if other < bend and whole > _JUMP_RATIO * other + _JUMP_CELLS / 2:
                            at, bend = side, other
                middle = (u[at + 1, b] - u[at - 1, b]) * scale / 2
                out[a, i, b] = min(max(middle + (i - at) * bend + (n - 1) / 2, -0.5), n - 0.5)


@helper
def _bend(u: Array, i: int, b: int) -> float:
    return u[i - 1, b] - 2 * u[i, b] + u[i + 1, b]


@kernel
def push(
    masses: Array,
    places: Array,
    out: Array,
    momentum: Array,
    shape: tuple[int, ...],
    spacing: Array,
    time: float,
    weight: float,
    direction: float,
    least: float,
) -> None:
    """Spread each cell's mass evenly over its image at this time, as one box or several.

    An image reaches halfway to those of the neighbouring cells, so that together they tile. Across
    a jump of the map or into vacuum, it reaches as far as on its other side.
    """
    axes = len(shape)
    index, strides = np.zeros(axes, dtype=np.int64), np.ones(axes, dtype=np.int64)
    for a in range(axes - 2, -1, -1):
        strides[a] = strides[a + 1] * shape[a + 1]
    reach, sizes = np.empty((axes, 2, axes)), np.empty(2)  # axis, side, component
    centre, move, part = np.empty(axes), np.empty(axes), np.empty(axes)
    low, high = np.zeros(3), np.ones(3)
    rows, columns = shape[axes - 2], shape[axes - 1]
    for cell in range(masses.size):
        if masses[cell] > least:
            shear = 0.0
            for a in range(axes):
                move[a] = places[a, cell] - index[a]
                centre[a] = index[a] + 0.5 + time * move[a]
                for side in range(2):
                    sign = 2 * side - 1
                    inside = 0 <= index[a] + sign < shape[a]
                    other = cell + sign * strides[a] * inside
                    size = 0.0
                    for c in range(axes):
                        reach[a, side, c] = sign * (places[c, other] - places[c, cell]) / 2
                        size = max(size, 2 * abs(reach[a, side, c]) * spacing[c] / spacing[a])
                    sizes[side] = size + (1e30 if not inside else 1e9 * (masses[other] <= least))
                for side in range(2):
                    both_empty = 1e9 <= sizes[side] < 1e30 and sizes[1 - side] >= 1e9
                    if not both_empty and sizes[side] > _JUMP_RATIO * sizes[1 - side] + _JUMP_CELLS:
                        for c in range(axes):
                            reach[a, side, c] = reach[a, 1 - side, c]
                for side in range(2):
                    for c in range(axes):
                        reach[a, side, c] *= time
                        if c != a:
                            shear = max(shear, 2 * abs(reach[a, side, c]))
                    reach[a, side, a] = max(reach[a, side, a], 0.0) + (1 - time) / 2
            cuts = 1 if shear < _SHEAR else 2 if shear < 10 * _SHEAR or axes == 3 else 4
            for piece in range(cuts**axes):
                rest = piece
                for c in range(axes):
                    part[c] = centre[c]
                for a in range(axes):
                    k, slot = rest % cuts, a + 3 - axes
                    rest //= cuts
                    first, last = 2 * k / cuts - 1, 2 * (k + 1) / cuts - 1
                    low[slot] = first * reach[a, 1 if first > 0 else 0, a]
                    high[slot] = last * reach[a, 1 if last > 0 else 0, a]
                    for c in range(axes):
                        if c != a:
                            part[c] += (first + last) / 2 * reach[a, 1 if last > 0 else 0, c]
                density = weight * masses[cell] / cuts**axes
                for a in range(axes):
                    slot = a + 3 - axes
                    low[slot] = min(max(low[slot] + part[a], 0.0), shape[a] - 1e-6)
                    high[slot] = min(max(high[slot] + part[a], low[slot] + 1e-6), shape[a])
                    density /= high[slot] - low[slot]
                for i in range(int(low[0]), math.ceil(high[0])):
                    layer = density * (min(high[0], i + 1) - max(low[0], i))
                    for j in range(int(low[1]), math.ceil(high[1])):
                        line = layer * (min(high[1], j + 1) - max(low[1], j))
                        for k in range(int(low[2]), math.ceil(high[2])):
                            share = line * (min(high[2], k + 1) - max(low[2], k))
                            target = (i * rows + j) * columns + k
                            out[target] += share
                            for c in range(momentum.shape[0]):
                                momentum[c, target] += direction * share * move[c]
        for a in range(axes - 1, -1, -1):
            index[a] += 1
            if index[a] < shape[a]:
                break
            index[a] = 0
