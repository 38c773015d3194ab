"""Compiled loops of the centred stencils, tested against their sparse matrix.

Along an axis most cells have their two neighbours one stride away in memory, so those loops
vectorise. `others` lists the rest, axis by axis from `firsts`: the cell, its lower neighbour and
its upper one, with the cell itself for a wall. `halves` are 1/2Δx, and `mean` takes rows of
momentum to intervals.
"""

import numpy as np

from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import helper, kernel


@helper
def _difference(
    a: Array,
    b: Array,
    first: float,
    second: float,
    stride: int,
    others: Index,
    add: bool,
    out: Array,
) -> None:
    """Write or add v[upper neighbour] − v[lower], for v = first·a + second·b, and 0 in a wall."""
    n, irregular = out.size, np.empty(others.shape[0])
    for k in range(irregular.size):
        cell, lower, upper = others[k, 0], others[k, 1], others[k, 2]
        up = first * a[upper] + second * b[upper] if upper != cell else 0.0
        down = first * a[lower] + second * b[lower] if lower != cell else 0.0
        irregular[k] = up - down + (out[cell] if add else 0.0)
    inner, a_up, b_up = out[stride : n - stride], a[2 * stride :], b[2 * stride :]
    for i in range(inner.size if add else 0):
        inner[i] += first * (a_up[i] - a[i]) + second * (b_up[i] - b[i])
    for i in range(0 if add else inner.size):
        inner[i] = first * (a_up[i] - a[i]) + second * (b_up[i] - b[i])
    for k in range(irregular.size):
        out[others[k, 0]] = irregular[k]


@kernel
def continuity(
    density: Array,
    momentum: Array,
    strides: Index,
    others: Index,
    firsts: Index,
    halves: Array,
    mean: Array,
    out: Array,
    sums: Array,
    begin: int,
    end: int,
) -> None:
    """Write (ρₜ₊₁ − ρₜ)/Δt + div(mean·m), and the levels' sums of densities, for some intervals."""
    intervals, n = out.shape
    for t in range(begin, end):
        rate, old, new, before, after = out[t], density[t], density[t + 1], 0.0, 0.0
        for i in range(n):
            rate[i] = (new[i] - old[i]) * intervals
            before += old[i]
            after += new[i]
        sums[t], sums[t + 1] = before, after
        later = min(t + 1, mean.shape[1] - 1)
        for axis in range(halves.size):
            first, second = halves[axis] * mean[t, t], halves[axis] * mean[t, later] * (later > t)
            a, b = momentum[t, axis], momentum[later, axis]
            part = others[firsts[axis] : firsts[axis + 1]]
            _difference(a, b, first, second, strides[axis], part, True, rate)


@kernel
def adjoint(
    potential: Array,
    masses: Array,
    strides: Index,
    others: Index,
    firsts: Index,
    halves: Array,
    mean: Array,
    level_weights: Array,
    row_weights: Array,
    density: Array,
    momentum: Array,
    begin: int,
    end: int,
) -> None:
    """Write Aᵀφ on some levels, for the multipliers of the continuity and mass rows."""
    intervals, n = potential.shape
    for level in range(begin, end):
        earlier, later = max(level - 1, 0), min(level, intervals - 1)
        before, after = potential[earlier], potential[later]
        up, down = (level > 0) / level_weights[level], (level < intervals) / level_weights[level]
        row, constant = density[level], masses[level] / (intervals * level_weights[level])
        for i in range(n):
            row[i] = up * before[i] - down * after[i] + constant
        for axis in range(halves.size if level < momentum.shape[0] else 0):
            scale = -halves[axis] / (intervals * row_weights[level])
            first = scale * mean[earlier, level] * (earlier < later)
            second = scale * mean[later, level]
            part = others[firsts[axis] : firsts[axis + 1]]
            _difference(
                before, after, first, second, strides[axis], part, False, momentum[level, axis]
            )


@kernel
def copy(u: Array, rows: Index, entries: Index, out: Array) -> None:
    """out[rows] = u[entries]."""
    for k in range(rows.size):
        out[rows[k]] = u[entries[k]]


@kernel
def add_back(dual: Array, rows: Index, entries: Index, weights: Array, out: Array) -> None:
    """out[entries] += weights·dual[rows]."""
    for k in range(rows.size):
        out[entries[k]] += weights[k] * dual[rows[k]]
