"""The second-order Runge–Kutta–Chebyshev step: explicit, and stable up to about 0.65·stages²."""

import math
from collections.abc import Callable

import numpy as np

import wgframework as wg

# The damping keeps the stability polynomial away from ±1, and leaves it this reach per stage².
_DAMPING, _REACH = 2 / 13, 0.65
# Rounding errors grow with the stages, so a step has no more than this.
_MOST_STAGES = 200


def longest_step(stiffness: float) -> float:
    """The longest stable step for this spectral radius."""
    return _REACH * (_MOST_STAGES**2 - 1) / stiffness if stiffness else math.inf


def stages_for(duration: float, stiffness: float) -> int:
    """The fewest stages that keep a step stable."""
    return max(math.ceil(math.sqrt(1 + duration * stiffness / _REACH)), 2)


def advance(
    rate: Callable[[float, wg.Array], wg.Array],
    time: float,
    start: wg.Array,
    duration: float,
    stages: int,
) -> tuple[wg.Array, wg.Array, wg.Array]:
    """One step of ẏ = rate(t, y): y at its end, the rate there, and an estimate of y's error.

    Stage j has the stability polynomial aⱼ + bⱼ·Tⱼ(w₀ + w₁z), for Chebyshev's Tⱼ. If a stage is not
    finite, then neither is the error.
    """
    w0 = 1 + _DAMPING / stages**2
    value, slope, bend = _polynomials(w0, stages)
    w1 = slope[-1] / bend[-1]
    b = np.pad(bend[2:] / slope[2:] ** 2, (2, 0), mode="edge")
    a, reached = 1 - b * value, b * w1 * slope
    first = duration * rate(time, start)
    older, shift = np.zeros(start.shape), reached[1] * first
    for j in range(2, stages + 1):
        push = duration * rate(time + reached[j - 1] * duration, start + shift) - a[j - 1] * first
        ahead = 2 * b[j] / b[j - 1] * (w0 * shift + w1 * push) - b[j] / b[j - 2] * older
        older, shift = shift, ahead
        if not np.isfinite(shift).all():
            return start, shift, shift
    last = rate(time + duration, start + shift)
    # The defect of the trapezoidal rule, scaled to this method's error constant.
    return start + shift, last, 0.8 * ((first + duration * last) / 2 - shift)


def _polynomials(x: float, degree: int) -> wg.Array:
    """(3, degree + 1): Tⱼ(x), Tⱼ′(x) and Tⱼ″(x)."""
    rows = [(1.0, 0.0, 0.0), (x, 1.0, 0.0)]
    for _ in range(degree - 1):
        (t0, d0, e0), (t1, d1, e1) = rows[-2:]
        rows.append((2 * x * t1 - t0, 2 * t1 + 2 * x * d1 - d0, 4 * d1 + 2 * x * e1 - e0))
    return np.array(rows).T
