"""Explicit Runge–Kutta steps whose stages grow like the square root of the stiffness.

Where little is stiff this is Shu and Osher's third-order method, which keeps a limited flux free of
new extrema. Otherwise it is the second-order Runge–Kutta–Legendre method of Meyer, Balsara and
Aslam (2014). A step's reach is its length times the largest rate of decay.
"""

import math
from functools import lru_cache

import numpy as np

from wgframework.support.arrays import Array
from wgframework.support.compiled import inlined, shared

# Rounding errors grow like the square of the stages.
MOST_STAGES = 999
# Shu and Osher's method is stable down to −2.51, and is used down to here.
_SSP_REACH = 2.4
Weights = tuple[float, float, float, float]


@inlined
def next_change(weights: Weights, last: float, before: float, rate: float, first: float) -> float:
    """Dⱼ = a·Dⱼ₋₁ + b·Dⱼ₋₂ + c·rate(ρ + Dⱼ₋₁) + d·rate(ρ), for the change D since the start."""
    a, b, c, d = weights
    return a * last + b * before + c * rate + d * first


@shared
def is_third_order(reach: float) -> bool:
    """Whether the step is Shu and Osher's."""
    return reach <= _SSP_REACH


@shared
def stage_count(reach: float) -> int:
    """The stages of a step."""
    if is_third_order(reach):
        return 3
    # An odd number, since an even one leaves the very stiffest mode undamped.
    return math.ceil((math.sqrt(9 + 8 * reach) - 1) / 2) | 1


@shared
def reach_of(stages: int) -> float:
    """The largest reach that so many Legendre stages keep stable."""
    return (stages * stages + stages - 2) / 2


@shared
def _legendre(j: int) -> float:
    return 1 / 3 if j < 2 else (j * j + j - 2) / (2 * j * (j + 1))


@shared
def stage_weights(reach: float, stage: int, length: float) -> Weights:
    """Those of `next_change`, in the stage with this number, from 0."""
    if is_third_order(reach):
        share = 1 / 4 if stage == 1 else 2 / 3
        return (share, 0.0, share * length, 0.0) if stage else (0.0, 0.0, 0.0, length)
    unit, j = 2 * length / reach_of(stage_count(reach)), stage + 1
    if not stage:
        return 0.0, 0.0, 0.0, unit / 3
    mu = (2 * j - 1) / j * _legendre(j) / _legendre(j - 1)
    nu = -(j - 1) / j * _legendre(j) / _legendre(j - 2)
    return mu, nu, mu * unit, -(1 - _legendre(j - 1)) * mu * unit


@shared
def error_ratio(reach: float) -> float:
    """A step's error over the trapezoid rule's defect."""
    if is_third_order(reach):
        # The error z⁴/24 is |z|/2 of the defect z³/12, and z is below a half in any step that
        # passes.
        return 0.25
    # The coefficient of z³ in the stability polynomial, which should be 1/6.
    stages = stage_count(reach)
    cubic = (stages - 2) * (stages + 3) / (18 * reach_of(stages))
    return (1 / 6 - cubic) / (1 / 4 - cubic)


@shared
def least_error(bend: float, moved: float) -> float:
    """A third-order step's error, from the norms of length·Δrate and of its change.

    At z = −1 the third-order method has no defect, though its error is z⁴/24.
    """
    z = bend / moved if bend < moved else 1.0
    return bend * z * z / 24


def method(reach: float, length: float) -> Array:
    """(stages, 4): all the `stage_weights`."""
    rows = _rows(0.0 if is_third_order(reach) else reach_of(stage_count(reach)))
    return rows * (1.0, 1.0, length, length)


@lru_cache(maxsize=64)
def _rows(reach: float) -> Array:
    return np.array([stage_weights(reach, stage, 1.0) for stage in range(stage_count(reach))])
