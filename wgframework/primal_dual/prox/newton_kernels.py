"""Compiled Newton iterations for the linear mobility, tested against `ProximalOperator.solve`."""

import math

import numpy as np

from wgframework.primal_dual.prox.roots import MOST_ITERATIONS, safeguarded_step
from wgframework.support.arrays import TINY, Array
from wgframework.support.compiled import CHUNK, helper, is_multiplied, kernel, multiplied, segment


@kernel
def cubic(
    target: Array,
    squares: Array,
    density_steps: Array,
    momentum_steps: Array,
    slope: float,
    cap: float,
    density: Array,
    begin: int,
    end: int,
) -> None:
    """Solve x − a = c/(x + λm)² for the force F = slope·ρ, a chunk of cells at a time.

    The equation is concave and increasing, so Newton's iterates rise to the root after the first.
    """
    buffers = np.empty((4, CHUNK))
    a, c = buffers[2], buffers[3]
    for level in range(density.shape[0]):
        for start in range(begin, end, CHUNK):
            stop = min(start + CHUNK, end)
            step = segment(density_steps, level, start, stop, buffers[0])
            shift = segment(momentum_steps, level, start, stop, buffers[1])
            x, given = density[level, start:stop], target[level, start:stop]
            q = squares[level, start:stop]
            for i in range(stop - start):
                shrink = 1 / (1 + slope * step[i])
                a[i], c[i] = given[i] * shrink, 0.5 * step[i] * q[i] * shrink
                x[i] = x[i] if (x[i] > a[i]) & (x[i] < math.inf) else a[i]
                x[i] = x[i] if x[i] > 0 else 0.0
            for _ in range(10 * MOST_ITERATIONS):
                moving = 0
                for i in range(stop - start):
                    t = x[i] + shift[i]
                    cube = t * t * t
                    # The same step in two forms: each cancels for the other sign of a.
                    above = x[i] - a[i]
                    rise = c[i] * (t + 2 * above) if a[i] >= 0 else c[i] * t - above * cube
                    new = (a[i] if a[i] >= 0 else x[i]) + rise / (cube + 2 * c[i])
                    new = 0.0 if new < 0 else new  # keeps NaN
                    moving += abs(new - x[i]) > 1e-8 * t
                    x[i] = new
                if moving == 0:
                    break
            for i in range(stop - start):
                x[i] = cap if x[i] > cap else x[i]


@helper
def _force(x: float, powers: Array) -> tuple[float, float]:
    """F(x) and x·F′(x)."""
    force = steepness = 0.0
    for j in range(powers.shape[0]):
        exponent, strength = powers[j, 0], powers[j, 1]
        if exponent == 1:
            force += strength * (math.log(x) + 1)
            steepness += strength
            continue
        power = multiplied(x, exponent) if is_multiplied(exponent) else x ** (exponent - 1)
        force += strength * exponent / (exponent - 1) * power
        steepness += strength * exponent * power
    return force, steepness


@kernel
def with_powers(
    target: Array,
    squares: Array,
    density_steps: Array,
    momentum_steps: Array,
    powers: Array,
    cap: float,
    density: Array,
    begin: int,
    end: int,
) -> None:
    """Solve x − target + λρ·(F(x) − q/2(x + λm)²) = 0 on one level, for a sum of powers F."""
    at_zero = _force(TINY, powers)[0]
    at_cap = _force(cap, powers)[0] if cap < math.inf else math.inf
    vacuum = 0.0
    for j in range(powers.shape[0]):
        if powers[j, 0] <= 1:
            vacuum = TINY
    for i in range(begin, end):
        step = density_steps[0, min(i, density_steps.shape[1] - 1)]
        shift = momentum_steps[0, min(i, momentum_steps.shape[1] - 1)]
        a, c, x = target[0, i], 0.5 * step * squares[0, i], density[0, i]
        if not abs(a + c) < math.inf:  # the compiler folds isfinite away
            density[0, i] = math.nan
        elif (step * at_zero - a) * shift * shift >= c:
            density[0, i] = vacuum
        elif cap < math.inf and cap - a + step * at_cap <= c / (cap + shift) ** 2:
            density[0, i] = cap
        else:
            low, high, root = TINY, cap, math.nan
            if not low < x < high:
                x = min(max(abs(a), 2 * TINY), cap / 2)
            for count in range(MOST_ITERATIONS):
                force, steepness = _force(x, powers)
                inverse = 1 / (x + shift)
                drag = c * inverse * inverse
                value = x - a + step * force - drag
                relative = -value / (x + step * steepness + 2 * drag * inverse * x)
                if abs(relative) < 1e-7:
                    root = min(x * (1 + relative), cap)
                    break
                if value < 0:
                    low = x
                else:
                    high = x
                if high - low <= 1e-14 * low:
                    root = low
                    break
                x = safeguarded_step(x, relative, low, high, count)
            density[0, i] = root
