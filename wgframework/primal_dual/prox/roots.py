"""One root a cell of an increasing function that is given in NumPy."""

import math
from collections.abc import Callable

import numpy as np

from wgframework.support.arrays import TINY, Array
from wgframework.support.compiled import helper, kernel

MOST_ITERATIONS = 200
_DIFFERENCE = 1e-7


@helper
def safeguarded_step(x: float, relative: float, low: float, high: float, count: int) -> float:
    """Newton's step x·(1 + relative), taken in log x when it is long, and kept in (low, high)."""
    if count > 12 and count % 2 == 0:  # Newton creeps along a steep power: bisect in turn
        return math.sqrt(low) * math.sqrt(high) if high < math.inf else 1e10 * x
    if relative > 1:
        proposal = x * max(1 + relative, math.exp(min(relative, 5.0)))
    elif relative > -1:
        proposal = x * (1 + relative)
    else:
        proposal = x * math.exp(relative)
    if low < proposal < high:
        return proposal
    return math.sqrt(low) * math.sqrt(high) if high < math.inf else 2 * x


def increasing_root(
    function: Callable[[Array], Array], target: Array, cap: float, x: Array
) -> None:
    """Overwrite the guess x with the root in [0, cap] of x − target + (an increasing force).

    A cell with no root gets the nearer end. A cell whose root cannot be found gets NaN.
    """
    with np.errstate(all="ignore"):
        at_zero = function(np.full(x.shape, TINY))
        empty = at_zero >= 0
        full = np.zeros(x.shape, dtype=bool)
        if cap < math.inf:
            full = function(np.full(x.shape, cap)) <= 0
        fallback = np.clip(np.abs(target), 2 * TINY, cap / 2)
        np.copyto(x, fallback, where=~((x > TINY) & (x < cap)))
        done = empty | full | ~np.isfinite(target)
        state = np.full(x.shape, TINY), np.full(x.shape, cap), np.zeros(x.shape, dtype=bool), done
        flat = [array.reshape(-1) for array in (x, np.ascontiguousarray(target), *state)]
        for count in range(MOST_ITERATIONS):
            values = function(x).ravel(), function(x * (1 - _DIFFERENCE)).ravel()
            if _improve(*values, *flat, count) == 0:
                break
    x[empty], x[full] = 0.0, cap
    x[~done | ~np.isfinite(target)] = np.nan


@kernel
def _improve(
    values: Array,
    below: Array,
    x: Array,
    target: Array,
    low: Array,
    high: Array,
    undefined: Array,
    done: Array,
    count: int,
) -> int:
    """One step in each open cell; returns how many stay open. NaN counts as past the root."""
    remaining = 0
    for i in range(x.size):
        if done[i]:
            continue
        value = values[i]
        if value < 0:
            low[i] = x[i]
        else:
            high[i], undefined[i] = x[i], math.isnan(value)
        steepness = max((value - below[i]) / _DIFFERENCE, 0.1 * x[i])
        relative = -value / steepness
        if abs(relative) < 1e-9 or abs(value) <= 1e-15 * abs(target[i]):
            if abs(relative) < 1e-9:
                x[i] = min(x[i] * (1 + relative), high[i])
            done[i] = True
        elif high[i] - low[i] <= 1e-14 * low[i]:
            # A force that turns NaN is a barrier only if it rises steeply just before.
            barrier = not undefined[i] or abs(relative) < 1e-4
            if not barrier and x[i] > low[i]:
                x[i] = low[i]
                remaining += 1
            else:
                x[i], done[i] = low[i] if barrier else math.nan, True
        else:
            x[i] = safeguarded_step(x[i], relative, low[i], high[i], count)
            remaining += 1
    return remaining
