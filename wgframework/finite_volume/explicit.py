"""Explicit Runge–Kutta steps whose stages grow like the square root of the stiffness."""

import math
from functools import cache

import numpy as np

from wgframework.support.arrays import Array
from wgframework.support.compiled import inlined

# Rounding errors grow like the square of the stages.
MOST_STAGES = 999
# Shu and Osher's method is stable down to −2.51, and is used down to here.
_SSP_REACH = 2.4


@inlined
def next_change(
    weights: tuple[float, float, float, float],
    last: float,
    before: float,
    rate: float,
    first: float,
) -> float:
    """Dⱼ = a·Dⱼ₋₁ + b·Dⱼ₋₂ + c·rate(ρ + Dⱼ₋₁) + d·rate(ρ), for the change D since the start."""
    a, b, c, d = weights
    return a * last + b * before + c * rate + d * first


def stage_count(reach: float) -> int:
    """The stages of a step for which time_step·(largest rate of decay) = reach."""
    if reach <= _SSP_REACH:
        return 3
    # An odd number, since an even one leaves the very stiffest mode undamped.
    return math.ceil((math.sqrt(9 + 8 * reach) - 1) / 2) | 1


def reach_of(stages: int) -> float:
    """The largest reach that so many Legendre stages keep stable."""
    return (stages**2 + stages - 2) / 2


def method(reach: float, time_step: float) -> tuple[Array, float]:
    """The weights of `next_change` for each stage, and the error over the trapezoid's defect.

    Where little is stiff this is Shu and Osher's third-order method, which keeps a limited flux
    free of new extrema. Otherwise it is the second-order Runge–Kutta–Legendre method of Meyer,
    Balsara and Aslam (2014).
    """
    rows, ratio = _shu_osher() if reach <= _SSP_REACH else _legendre(stage_count(reach))
    return rows * (1.0, 1.0, time_step, time_step), ratio


def _shu_osher() -> tuple[Array, float]:
    # The error z⁴/24 is |z|/2 of the defect z³/12, and z is below a half in any step that passes.
    return np.array([[0, 0, 0, 1], [1 / 4, 0, 1 / 4, 0], [2 / 3, 0, 2 / 3, 0]]), 0.25


@cache
def _legendre(stages: int) -> tuple[Array, float]:
    j = np.arange(stages + 1.0)
    b = np.where(j < 2, 1 / 3, (j**2 + j - 2) / np.maximum(2 * j * (j + 1), 1))
    unit, k = 2 / reach_of(stages), j[2:]
    mu, nu = (2 * k - 1) / k * b[2:] / b[1:-1], -(k - 1) / k * b[2:] / b[:-2]
    rows = np.c_[mu, nu, mu * unit, -(1 - b[1:-1]) * mu * unit]
    # The coefficient of z³ in the stability polynomial, which should be 1/6.
    cubic = (stages - 2) * (stages + 3) / (18 * reach_of(stages))
    return np.r_[[[0, 0, 0, b[1] * unit]], rows], (1 / 6 - cubic) / (1 / 4 - cubic)
