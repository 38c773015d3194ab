"""The kernels of `Box`. Arrays are flat, and a window is a (3, 2) array of ranges.

Indices are unsigned, and no line is sliced out: on short lines either would cost more than the
arithmetic.
"""

import math

import numpy as np

from wgframework.finite_volume.explicit import next_change
from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import helper, kernel

_index = np.uint64


@kernel
def support(density: Array, shape: Index, least: float) -> Index:
    """The smallest window outside which the density is at most `least`."""
    window, n = np.empty((3, 2), dtype=np.int64), shape[2]
    for axis in range(3):
        window[axis, 0], window[axis, 1] = shape[axis], 0
    for i in range(shape[0]):
        for j in range(shape[1]):
            at, count = (i * shape[1] + j) * n, 0
            for k in range(_index(at), _index(at + n)):
                count += density[k] > least
            if count:
                first, last = 0, n
                while first < window[2, 0] and not density[at + first] > least:
                    first += 1
                while last > window[2, 1] and not density[at + last - 1] > least:
                    last -= 1
                window[0, 0], window[0, 1] = min(window[0, 0], i), max(window[0, 1], i + 1)
                window[1, 0], window[1, 1] = min(window[1, 0], j), max(window[1, 1], j + 1)
                window[2, 0], window[2, 1] = first, last
    return window


@kernel
def widened(window: Index, margin: int, shape: Index, periodic: Array) -> Index:
    """The window with a margin. One that would cross a periodic seam takes the whole axis."""
    wider = np.empty((3, 2), dtype=np.int64)
    for axis in range(3):
        low, high = window[axis, 0] - margin, window[axis, 1] + margin
        if low >= high or (periodic[axis] and (low < 0 or high > shape[axis])):
            low, high = 0, shape[axis]
        wider[axis, 0], wider[axis, 1] = max(low, 0), min(high, shape[axis])
    return wider


@helper
def _cuts(index: int, axis: int, shape: Index, window: Index, periodic: Array) -> bool:
    """Whether this layer of cells lies at a side of the window that is no wall."""
    low, high, n = window[axis, 0], window[axis, 1], shape[axis]
    if periodic[axis] and high - low < n:
        return index == low or index == high - 1
    return (index == low and low > 0) or (index == high - 1 and high < n)


@kernel
def on_rim(values: Array, shape: Index, window: Index, periodic: Array) -> float:
    """The largest size of a value at a side of the window that is no wall."""
    largest, low, high = 0.0, window[2, 0], window[2, 1]
    first, last = (
        _cuts(low, 2, shape, window, periodic),
        _cuts(high - 1, 2, shape, window, periodic),
    )
    for i in range(window[0, 0], window[0, 1]):
        outer = _cuts(i, 0, shape, window, periodic)
        for j in range(window[1, 0], window[1, 1]):
            at = (i * shape[1] + j) * shape[2]
            if outer or _cuts(j, 1, shape, window, periodic):
                for k in range(low, high):
                    largest = max(largest, abs(values[at + k]))
            largest = max(largest, first * abs(values[at + low]), last * abs(values[at + high - 1]))
    return largest


@kernel
def block_norm(values: Array, shape: Index, window: Index, width: int) -> float:
    """Σ|Σ values|, with the inner sum over each block of `width` cells an axis in the window."""
    low, n, total = window[2, 0], window[2, 1] - window[2, 0], 0.0
    line = np.zeros(n)
    for top in range(window[0, 0], window[0, 1], width):
        for left in range(window[1, 0], window[1, 1], width):
            for i in range(top, min(top + width, window[0, 1])):
                for j in range(left, min(left + width, window[1, 1])):
                    at = _index((i * shape[1] + j) * shape[2] + low)
                    for k in range(_index(n)):
                        line[k] += values[at + k]
            for first in range(0, n, width):
                block = 0.0
                for k in range(first, min(first + width, n)):
                    block += line[k]
                    line[k] = 0.0
                total += abs(block)
    return total


@kernel
def pressure(start: Array, change: Array, powers: Array, out: Array, begin: int, end: int) -> None:
    """P(start + change) on a range. It is odd, so that a negative stage value is refilled."""
    for k in range(_index(begin), _index(end)):
        x, total = start[k] + change[k], 0.0
        if x != 0:
            for term in range(powers.shape[0]):
                total += powers[term, 1] * abs(x) ** powers[term, 0]
        out[k] = math.copysign(total, x)


@kernel
def stages(
    start: Array,
    rate: Array,
    changes: Array,
    pressures: Array,
    out: Array,
    rows: Array,
    powers: Array,
    shape: Index,
    weights: Array,
    periodic: Array,
    window: Index,
    first: int,
    stop: int,
    begin: int,
    end: int,
) -> None:
    """Some stages on some of the window's lines, which no mass leaves. The last goes to `out`."""
    n, across, one = _index(window[2, 1] - window[2, 0]), window[1, 1] - window[1, 0], _index(1)
    length = window[2, 1] - window[2, 0]
    w0, w1, w2, plane = weights[0], weights[1], weights[2], shape[1] * shape[2]
    # P as a polynomial, if its exponents are 1 to 4.
    p1 = p2 = p3 = p4 = 0.0
    polynomial = True
    for term in range(powers.shape[0]):
        exponent, strength = powers[term, 0], powers[term, 1]
        polynomial &= exponent == 1 or exponent == 2 or exponent == 3 or exponent == 4
        p1, p2 = p1 + strength * (exponent == 1), p2 + strength * (exponent == 2)
        p3, p4 = p3 + strength * (exponent == 3), p4 + strength * (exponent == 4)
    for stage in range(first, stop):
        row = rows[stage, 0], rows[stage, 1], rows[stage, 2], rows[stage, 3]
        c, d = row[2], row[3]
        new, last = changes[stage % 2], changes[1 - stage % 2]
        fresh, p = pressures[stage % 2], pressures[1 - stage % 2]
        for line in range(begin, end):
            i, j = window[0, 0] + line // across, window[1, 0] + line % across
            at = i * plane + j * shape[2] + window[2, 0]
            here = _index(at)
            if stage == 0:
                for k in range(here, here + n):
                    new[k], last[k] = d * rate[k], 0.0
            else:
                south = _index(
                    at + shape[2] * _beside(j, -1, window[1, 0], window[1, 1], periodic[1])
                )
                north = _index(
                    at + shape[2] * _beside(j, 1, window[1, 0], window[1, 1], periodic[1])
                )
                for k in range(one, n - one):
                    x = here + k
                    bend = w2 * ((p[x - one] - p[x]) + (p[x + one] - p[x]))
                    bend += w1 * ((p[south + k] - p[x]) + (p[north + k] - p[x]))
                    new[x] = next_change(row, last[x], new[x], bend, rate[x])
                for edge in range(0, length, max(length - 1, 1)):
                    x, k = _index(at + edge), _index(edge)  # type: ignore[assignment]
                    west = at + edge + _beside(edge, -1, 0, length, periodic[2])
                    east = at + edge + _beside(edge, 1, 0, length, periodic[2])
                    bend = w2 * ((p[west] - p[x]) + (p[east] - p[x]))
                    bend += w1 * ((p[south + k] - p[x]) + (p[north + k] - p[x]))
                    new[x] = next_change(row, last[x], new[x], bend, rate[x])
                if w0 > 0:
                    below = _index(
                        at + plane * _beside(i, -1, window[0, 0], window[0, 1], periodic[0])
                    )
                    above = _index(
                        at + plane * _beside(i, 1, window[0, 0], window[0, 1], periodic[0])
                    )
                    for k in range(n):
                        x = here + k
                        new[x] += c * w0 * ((p[below + k] - p[x]) + (p[above + k] - p[x]))
            if stage == rows.shape[0] - 1:
                for k in range(here, here + n):
                    out[k] = new[k]
            elif polynomial:
                for k in range(here, here + n):
                    value = start[k] + new[k]
                    size = abs(value)
                    fresh[k] = value * (p1 + size * (p2 + size * (p3 + size * p4)))
            else:
                pressure(start, new, powers, fresh, at, at + length)


@helper
def _beside(index: int, step: int, low: int, high: int, periodic: bool) -> int:
    """The offset of the neighbour in one direction; 0 at a wall."""
    if low <= index + step < high:
        return step
    return -step * (high - low - 1) if periodic else 0
