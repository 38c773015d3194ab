"""The splitters' own loops, compiled: mostly the density's half of Douglas–Rachford."""

import numpy as np

from wgframework.support.arrays import Array
from wgframework.support.compiled import CHUNK, kernel, segment


@kernel
def reflect(
    z: Array,
    steps: Array,
    drift: Array,
    first: int,
    stop_level: int,
    x: Array,
    target: Array,
    begin: int,
    end: int,
) -> None:
    """On the free levels, turn x from Aᵀφ into z − λAᵀφ, and write 2x − z − λ·drift.

    The drift, of shape (1, n or 1), acts on the last level alone.
    """
    buffers = np.empty((2, CHUNK))
    for level in range(first, stop_level):
        last = 1.0 if level == z.shape[0] - 1 else 0.0
        for start in range(begin, end, CHUNK):
            stop = min(start + CHUNK, end)
            step = segment(steps, level, start, stop, buffers[0])
            push = segment(drift, 0, start, stop, buffers[1])
            here, projected, out = (
                z[level, start:stop],
                x[level, start:stop],
                target[level, start:stop],
            )
            for i in range(stop - start):
                pull = step[i] * projected[i]
                projected[i] = here[i] - pull
                out[i] = here[i] - 2 * pull - last * step[i] * push[i]


@kernel
def relax(
    z: Array,
    x: Array,
    y: Array,
    origin: Array,
    volumes: Array,
    first: int,
    stop_level: int,
    relaxation: float,
    begin: int,
    end: int,
) -> Array:
    """z += relaxation·(y − x); returns each level's ∫|y − x|, then the last's ∫|y − origin|."""
    sums = np.zeros(z.shape[0] + 1)
    volume = volumes[begin:end]
    for level in range(first, stop_level):
        here, projected, prox = z[level, begin:end], x[level, begin:end], y[level, begin:end]
        total = 0.0
        for i in range(end - begin):
            gap = prox[i] - projected[i]
            here[i] += relaxation * gap
            total += volume[i] * abs(gap)
        sums[level] = total
    prox, start, total = y[-1, begin:end], origin[begin:end], 0.0
    for i in range(end - begin):
        total += volume[i] * abs(prox[i] - start[i])
    sums[-1] = total
    return sums


@kernel
def widen(values: Array, neighbours: Array, decay: float, out: Array, begin: int, end: int) -> None:
    """The larger of each value and `decay` times its largest neighbour in space or level."""
    last = values.shape[0] - 1
    for level in range(last + 1):
        row, before, after = values[level], values[max(level - 1, 0)], values[min(level + 1, last)]
        for i in range(begin, end):
            largest = max(before[i], after[i])
            for k in range(neighbours.shape[0]):
                largest = max(largest, row[neighbours[k, i]])
            out[level, i] = max(row[i], decay * largest)


@kernel
def extrapolate(new: Array, old: Array) -> Array:
    """2·new − old, written over `old`."""
    for i in range(old.size):
        old[i] = 2 * new[i] - old[i]
    return old
