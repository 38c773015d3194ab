"""The slopes of a user's function by differences, with steps that follow its argument's scale."""

from collections.abc import Callable, Iterable

import numpy as np

from wgframework.support.arrays import Array

# A step is this share of the scale on which its function changes.
STEP = 1e-5
_ROUNDING = np.finfo(float).eps
# The multiples of a step at which a function is taken. Being uneven, they show its rounding.
_NODES = 1.0, 1.618, 2.303
# Two slopes agree if they are within so many of the first one's errors.
_AGREEMENT = 10.0

# From a change of the argument, by one number or elementwise, to that of the function's value.
Response = Callable[[Array], Array]


def forward_slope(response: Response, step: Array) -> Array:
    """Of second order, from changes in the step's direction alone."""
    near, far = _NODES[0], _NODES[-1]
    return _extrapolated(near, response(near * step), far, response(far * step)) / step


def best_slopes(
    response: Response, scales: Iterable[Array], size: Array, usual: Array | float
) -> tuple[Array, Array]:
    """Each entry's slope from the scale that suits it best, and that scale.

    A short step loses digits to rounding, and a long one to curvature. A scale is taken if its
    estimated error is smaller than that of the shorter ones, and its slope agrees with theirs.

    Args:
        scales: of the argument, rising in size. A negative one steps downwards.
        size: of the terms that the function adds up, which sets its rounding.
        usual: up to this scale, no response at all may mean that the step was lost in rounding.
    """
    best, best_scale = np.zeros((2, *size.shape))
    least_error = np.full(size.shape, np.inf)
    for scale in scales:
        step = STEP * scale
        changes = [response(node * step) for node in _NODES]
        slope = _extrapolated(_NODES[0], changes[0], _NODES[2], changes[2]) / step
        other = _extrapolated(_NODES[0], changes[0], _NODES[1], changes[1]) / step
        error = np.abs(slope - other) + _ROUNDING * size / np.abs(step)
        error[(changes[0] == 0) & (np.abs(scale) < usual)] = np.inf
        is_better = (error < least_error) & ~(np.abs(slope - best) > _AGREEMENT * least_error)
        best = np.where(is_better, slope, best)
        best_scale = np.where(is_better, np.abs(scale), best_scale)
        least_error = np.where(is_better, error, least_error)
    return best, best_scale


def _extrapolated(near: float, near_change: Array, far: float, far_change: Array) -> Array:
    """The slope at 0 of the parabola through the origin and these two points."""
    return (far * near_change / near - near * far_change / far) / (far - near)
