"""Banded elimination whose pivots come from the columns' sums; see `conservative.py`.

band[j, width + i − j] is entry (i, j).
"""

import numpy as np

from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import kernel, lean, ordered

# A line's band is at most this wide. It has loops of its own, which keep their sums in registers.
NARROW = 2


@kernel
def width_of(rows: Index, columns: Index) -> int:
    """The largest distance of an entry from the diagonal."""
    width = 0
    for e in range(rows.size):
        width = max(width, abs(int(np.int64(rows[e]) - np.int64(columns[e]))))
    return width


@kernel
def filled_width(rows: Index, columns: Index, values: Array) -> int:
    """That of the entries that are not 0; at least `NARROW`."""
    width = NARROW
    for e in range(values.size):
        width = max(width, abs(np.int64(rows[e]) - np.int64(columns[e])) * (values[e] != 0))
    return width


@kernel
def assemble(rows: Index, columns: Index, values: Array, band: Array) -> None:
    """Add the entries that are not 0."""
    width = band.shape[1] // 2
    for e in range(values.size):
        if values[e] != 0:
            band[columns[e], np.uint64(width + np.int64(rows[e]) - np.int64(columns[e]))] += values[
                e
            ]


@kernel
def eliminate(band: Array, sums: Array, volumes: Array, duration: float, factors: Array) -> None:
    """Write the LU of V + duration·band without pivoting, where the band's columns have these sums.

    The factors have `NARROW` more rows. Their diagonal holds the pivots' inverses.
    """
    n, size = band.shape
    totals = np.empty(n + NARROW)
    given, scaled = band.reshape(-1), factors.reshape(-1)
    for k in range(given.size):
        scaled[k] = duration * given[k]
    for k in range(given.size, scaled.size):
        scaled[k] = 0.0
    for k in range(n + NARROW):
        totals[k] = volumes[k] + duration * sums[k] if k < n else 0.0
    if size == 2 * NARROW + 1:
        _eliminate_narrow(factors, totals)
    else:
        _eliminate(factors[:n], totals)


@lean
def _eliminate(band: Array, sums: Array) -> None:
    n, width = band.shape[0], band.shape[1] // 2
    for k in range(n):
        reach = min(width, n - 1 - k)
        below, pivot = band[k, width + 1 :], sums[k]
        for i in range(reach):
            pivot -= below[i]
        inverse = band[k, width] = 1 / pivot
        for i in range(reach):
            below[i] *= inverse
        for j in range(1, reach + 1):
            upper = band[k + j, width - j]
            if upper != 0:
                sums[k + j] -= upper * sums[k] * inverse
                column = band[k + j, width - j + 1 :]
                for i in range(reach):
                    column[i] -= upper * below[i]


@lean
def _eliminate_narrow(band: Array, sums: Array) -> None:
    total, next_total, first, upper = sums[0], sums[1], band[0, 3], band[1, 1]
    for k in range(band.shape[0] - NARROW):
        inverse, far = 1 / (total - first - band[k, 4]), band[k + 2, 0]
        near_share, far_share, kept = first * inverse, band[k, 4] * inverse, total * inverse
        band[k, 2], band[k, 3], band[k, 4], band[k + 1, 1] = inverse, near_share, far_share, upper
        total, next_total = next_total - upper * kept, sums[k + 2] - far * kept
        first, upper = band[k + 1, 3] - upper * far_share, band[k + 2, 1] - far * near_share


@kernel
def substitute(
    factors: Array, volumes: Array, order: Index, right: Array, x: Array, out: Array
) -> None:
    """Write the solution for V·right. Cell order[k] is in place k of the factors and the volumes.

    `x` is room for the cells and a width on each side, so that every column has its full length.
    """
    n, width = right.size, factors.shape[1] // 2
    for k in range(width):
        x[k] = x[width + n + k] = 0.0
    inner = x[width:]
    for k in range(n):
        inner[k] = volumes[k] * right[order[k]]
    if width == NARROW:
        _substitute_narrow(factors, inner)
    else:
        _substitute(factors[:n], x)
    for k in range(n):
        out[order[k]] = inner[k]


@lean
def _substitute(band: Array, x: Array) -> None:
    n, width = band.shape[0], band.shape[1] // 2
    for k in range(n):
        value, column, rest = x[width + k], band[k, width + 1 :], x[width + k + 1 :]
        for i in range(width):
            rest[i] -= value * column[i]
    for k in range(n - 1, -1, -1):
        column, rest = band[k], x[k:]
        value = rest[width] = rest[width] * band[k, width]
        for i in range(width):
            rest[i] -= value * column[i]


@ordered
def _substitute_narrow(band: Array, x: Array) -> None:
    """Each value waits for one multiplication and addition with the last."""
    n, value, following = band.shape[0] - NARROW, x[0], x[1]
    for k in range(n):
        x[k] = value
        value, following = following - band[k, 3] * value, x[k + 2] - band[k, 4] * value
    last = before = 0.0
    for step in range(n):
        j = np.uint64(n - 1 - step)
        inverse, near, far = band[j, 2], band[j + np.uint64(1), 1], band[j + np.uint64(2), 0]
        last, before = x[j] * inverse - far * inverse * before - near * inverse * last, last
        x[j] = last
