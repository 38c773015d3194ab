"""Compiled loops of the staggered system, each tested against `DiscreteSystem`'s NumPy formula.

Each covers the cells begin ≤ i < end in chunks: it gathers the neighbours' values into a buffer,
and the arithmetic then runs over contiguous memory, which the compiler vectorises.
"""

import numpy as np

from wgframework.support.arrays import Array
from wgframework.support.compiled import CHUNK, helper, kernel, segment


@helper
def _velocity(
    potential: Array, neighbours: Array, own: Array, source: float, k: int, start: int, out: Array
) -> None:
    """Slot k of −Aᵀφ for the cells from `start`; the slot after the faces is the source's."""
    here = potential[start : start + out.size]
    if k == neighbours.shape[0]:
        for i in range(out.size):
            out[i] = source * here[i]
        return
    across = neighbours[k, start : start + out.size]
    if own.shape[1] == 1:
        factor = own[k, 0]
        for i in range(out.size):
            out[i] = factor * (potential[across[i]] - here[i])
    else:
        factors = own[k, start : start + out.size]
        for i in range(out.size):
            out[i] = factors[i] * (potential[across[i]] - here[i])


@kernel
def continuity(
    density: Array,
    momentum: Array,
    opposite: Array,
    own: Array,
    other: Array,
    source: float,
    out: Array,
    begin: int,
    end: int,
) -> None:
    """Au, with the momentum's slots and cells flattened into one axis."""
    intervals, n = out.shape
    copies, faces = momentum.shape[0] // intervals, opposite.shape[0]
    share = 1.0 / copies
    buffers = np.empty((2, CHUNK))
    for t in range(intervals):
        for start in range(begin, end, CHUNK):
            stop = min(start + CHUNK, end)
            size = stop - start
            total, old, new = out[t, start:stop], density[t, start:stop], density[t + 1, start:stop]
            for i in range(size):
                total[i] = (new[i] - old[i]) * intervals
            for k in range(faces):
                mine = segment(own, k, start, stop, buffers[0])
                theirs = segment(other, k, start, stop, buffers[1])
                across = opposite[k, start:stop]
                for r in range(t * copies, (t + 1) * copies):
                    row, here = momentum[r], momentum[r, k * n + start : k * n + stop]
                    for i in range(size):
                        total[i] += share * (mine[i] * here[i] - theirs[i] * row[across[i]])
            if source > 0:
                for r in range(t * copies, (t + 1) * copies):
                    here = momentum[r, faces * n + start : faces * n + stop]
                    for i in range(size):
                        total[i] -= share * source * here[i]


@kernel
def density_adjoint(potential: Array, weights: Array, out: Array, begin: int, end: int) -> None:
    """(φ before the level − φ after it)/weight."""
    last = potential.shape[0]
    for level in range(last + 1):
        before = potential[max(level - 1, 0), begin:end]
        after = potential[min(level, last - 1), begin:end]
        up, down = (level > 0) / weights[level], (level < last) / weights[level]
        row = out[level, begin:end]
        for i in range(end - begin):
            row[i] = up * before[i] - down * after[i]


@kernel
def momentum_adjoint(
    potential: Array,
    neighbours: Array,
    own: Array,
    source: float,
    levels: Array,
    factor: Array,
    out: Array,
    begin: int,
    end: int,
) -> None:
    """factor·Aᵀφ."""
    copies = out.shape[0] // potential.shape[0]
    buffers = np.empty((2, CHUNK))
    for t in range(potential.shape[0]):
        for start in range(begin, end, CHUNK):
            stop = min(start + CHUNK, end)
            velocity = buffers[0, : stop - start]
            for k in range(out.shape[1]):
                _velocity(potential[t], neighbours, own, source, k, start, velocity)
                for r in range(t * copies, (t + 1) * copies):
                    scale = segment(factor, levels[r], start, stop, buffers[1])
                    row = out[r, k, start:stop]
                    for i in range(stop - start):
                        row[i] = -scale[i] * velocity[i]


@kernel
def reflected_squares(
    momentum: Array,
    potential: Array,
    neighbours: Array,
    own: Array,
    source: float,
    levels: Array,
    steps: Array,
    shares: Array,
    least: float,
    out: Array,
    begin: int,
    end: int,
) -> None:
    """Σ share·max(z − 2λAᵀφ, least)² over each level's rows and slots."""
    copies = momentum.shape[0] // potential.shape[0]
    buffers = np.empty((2, CHUNK))
    for t in range(potential.shape[0]):
        for start in range(begin, end, CHUNK):
            stop = min(start + CHUNK, end)
            velocity = buffers[0, : stop - start]
            for level in range(t + (t > 0), t + 2):
                total = out[level, start:stop]
                for i in range(stop - start):
                    total[i] = 0.0
            for k in range(momentum.shape[1]):
                _velocity(potential[t], neighbours, own, source, k, start, velocity)
                for r in range(t * copies, (t + 1) * copies):
                    step, share = segment(steps, levels[r], start, stop, buffers[1]), shares[r]
                    z, total = momentum[r, k, start:stop], out[levels[r], start:stop]
                    for i in range(stop - start):
                        reflection = z[i] + 2 * step[i] * velocity[i]
                        total[i] += share * (least if reflection < least else reflection) ** 2


@kernel
def relax(
    momentum: Array,
    potential: Array,
    neighbours: Array,
    own: Array,
    source: float,
    levels: Array,
    steps: Array,
    mobility: Array,
    volumes: Array,
    relaxation: float,
    least: float,
    begin: int,
    end: int,
) -> tuple[float, float]:
    """z += relaxation·(y − x); returns Σ volume·max(1, M/λ)·|y − x| and Σ volume·|y|."""
    copies = momentum.shape[0] // potential.shape[0]
    buffers = np.empty((8, CHUNK))
    gaps = sizes = 0.0
    for t in range(potential.shape[0]):
        for start in range(begin, end, CHUNK):
            stop = min(start + CHUNK, end)
            velocity = buffers[0, : stop - start]
            volume = segment(volumes, 0, start, stop, buffers[1])
            for c in range(copies):
                level = levels[t * copies + c]
                given = segment(steps, level, start, stop, buffers[2 + c])
                step, shrink, weight = buffers[2 + c], buffers[4 + c], mobility[level, start:stop]
                emphasis = buffers[6 + c]
                for i in range(stop - start):
                    shrink[i] = weight[i] / (weight[i] + given[i])
                    emphasis[i] = volume[i] * max(1.0, weight[i] / given[i])
                if steps.shape[1] > 1:
                    for i in range(stop - start):
                        step[i] = given[i]
            for k in range(momentum.shape[1]):
                _velocity(potential[t], neighbours, own, source, k, start, velocity)
                for c in range(copies):
                    z = momentum[t * copies + c, k, start:stop]
                    step, shrink, emphasis = buffers[2 + c], buffers[4 + c], buffers[6 + c]
                    for i in range(stop - start):
                        push = step[i] * velocity[i]
                        reflection = z[i] + 2 * push
                        prox = shrink[i] * (least if reflection < least else reflection)
                        gap = prox - (z[i] + push)
                        z[i] += relaxation * gap
                        gaps += emphasis[i] * abs(gap)
                        sizes += volume[i] * abs(prox)
    return gaps, sizes


@kernel
def network(
    neighbours: Array, conductance: Array, spread: Array, time_links: Array
) -> tuple[np.ndarray, np.ndarray, Array]:
    """The links of AΛAᵀ over intervals and cells, as compressed rows.

    A face weighs its conductance by the mean `spread` of its cells; `time_links[t]` joins the
    intervals t − 1 and t.
    """
    intervals, n = spread.shape
    most = intervals * n * (neighbours.shape[0] + 2)
    starts = np.empty(intervals * n + 1, dtype=np.uint32)
    others, weights = np.empty(most, dtype=np.uint32), np.empty(most)
    used = 0
    for t in range(intervals):
        for i in range(n):
            starts[t * n + i] = used
            for k in range(neighbours.shape[0] - 1, -1, -1):
                j = neighbours[k, i]
                if j != i:
                    face = conductance[k, min(i, conductance.shape[1] - 1)]
                    others[used] = t * n + j
                    weights[used] = 0.5 * face * (spread[t, i] + spread[t, j])
                    used += 1
            for other in (t - 1, t + 1):
                if 0 <= other < intervals:
                    others[used], weights[used] = other * n + i, time_links[max(t, other), i]
                    used += 1
    starts[-1] = used
    return starts, others[:used], weights[:used]
