"""The closed form of the paper's cubic, compiled."""

import math

import numpy as np

from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import helper, kernel, segment

# A float's upper 32 bits are about linear in its logarithm. This minus a third of them gives those
# of its inverse cube root, within 4%.
_INVERSE_CUBE_ROOT = 0x553EF0FF
# Cells at a time, so that a dozen arrays of them stay in the first cache.
_CHUNK = 256


@helper
def _roots(a: Array, c: Array, shifts: Array, work: Array, x: Array) -> None:
    """Write the largest root of (x − a)(x + shift)² = c, or 0 if that is more.

    Each branch of Cardano's formula is a sum of terms of one sign, so none cancels for small c.
    The library's cube root does not vectorise, so y = cube^(−1/3) is refined from a guess. Each
    stage is a loop of its own, since one long chain of operations would leave the processor idle.
    """
    cube, y, three, held = work[0], work[1], 0, 0
    for i in range(x.size):
        held += not a[i] * shifts[i] * shifts[i] + c[i] <= 0
        x[i] = 0.0
    if not held:  # all vacuum
        return
    for i in range(x.size):
        p = (a[i] + shifts[i]) * (1 / 3)
        reach = c[i] / 4 + p * p * p
        cube[i] = reach + c[i] / 4 + math.sqrt(c[i] * abs(reach))
        three += (reach <= 0) & (a[i] * shifts[i] * shifts[i] + c[i] > 0)
        upper = np.float64(cube[i]).view(np.uint64) >> np.uint64(32)
        third = (upper * np.uint64(0x55555556)) >> np.uint64(32)
        y[i] = np.uint64((np.uint64(_INVERSE_CUBE_ROOT) - third) << np.uint64(32)).view(np.float64)
    for _ in range(2):  # the binomial series of (1 − e)^(−1/3), which takes the error to e⁴
        for i in range(x.size):
            e = 1 - (cube[i] * y[i]) * (y[i] * y[i])
            y[i] += y[i] * e * (1 / 3 + e * (2 / 9 + 14 / 81 * e))
    for i in range(x.size):
        p = (a[i] + shifts[i]) * (1 / 3)
        t = cube[i] * y[i] * y[i] + p + p * p * y[i]
        root = a[i] + c[i] / (t * t) if a[i] >= 0 else t - shifts[i]
        x[i] = 0.0 if (a[i] * shifts[i] * shifts[i] + c[i] <= 0) | (root < 0) else root  # keeps NaN
    for i in range(x.size if three else 0):  # three real roots, which is rare
        size = -(a[i] + shifts[i]) * (1 / 3)
        if c[i] / 4 <= size**3 * (1 + 1e-14) and a[i] * shifts[i] * shifts[i] + c[i] > 0:
            angle = math.asin(min(math.sqrt(c[i] / (4 * size**3)), 1.0)) / 3
            x[i] = max(4 * size * math.sin(angle) * math.cos(angle + math.pi / 6) - shifts[i], 0.0)


@kernel
def cardano(
    target: Array, squares: Array, density_steps: Array, momentum_steps: Array, out: Array
) -> None:
    """Write the root of `CellProblems` with no force and no cap."""
    buffers, n = np.empty((5, _CHUNK)), out.shape[1]
    for level in range(out.shape[0]):
        for start in range(0, n, _CHUNK):
            stop = min(start + _CHUNK, n)
            step = segment(density_steps, level, start, stop, buffers[3])
            shift = segment(momentum_steps, level, start, stop, buffers[4])
            q, c = squares[level, start:stop], buffers[2]
            for i in range(stop - start):
                c[i] = 0.5 * step[i] * q[i]
            _roots(target[level, start:stop], c, shift, buffers, out[level, start:stop])


@kernel
def cubic_step(
    density: Array,
    momentum: Array,
    density_steps: Array,
    momentum_steps: Array,
    levels: Index,
    shares: Array,
    least: float,
    density_pull: Array,
    momentum_pull: Array,
    first: int,
    begin: int,
    end: int,
) -> None:
    """Overwrite the pull with the prox of u − λ·pull, in one pass over memory.

    It covers the levels from first + begin to first + end.
    """
    buffers, n = np.empty((6, _CHUNK)), density.shape[1]
    a, c = buffers[2], buffers[3]
    for level in range(first + begin, first + end):
        for start in range(0, n, _CHUNK):
            stop = min(start + _CHUNK, n)
            step = segment(density_steps, level, start, stop, buffers[4])
            shift = segment(momentum_steps, level, start, stop, buffers[5])
            rho, x = density[level, start:stop], density_pull[level, start:stop]
            for i in range(stop - start):
                a[i], c[i] = rho[i] - step[i] * x[i], 0.0
            for r in range(levels.size):
                for k in range(momentum.shape[1] if levels[r] == level else 0):
                    old, pull = momentum[r, k, start:stop], momentum_pull[r, k, start:stop]
                    weight = 0.5 * shares[r]
                    for i in range(stop - start):
                        value = old[i] - shift[i] * pull[i]
                        pull[i] = least if value < least else value  # keeps NaN
                        c[i] += weight * step[i] * pull[i] * pull[i]
            _roots(a, c, shift, buffers, x)
            for i in range(stop - start):
                c[i] = x[i] / (x[i] + shift[i])
            for r in range(levels.size):
                for k in range(momentum.shape[1] if levels[r] == level else 0):
                    new = momentum_pull[r, k, start:stop]
                    for i in range(stop - start):
                        new[i] *= c[i]
