"""Compare two arrays, and name the slip that would explain their difference."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wgframework.extension.checks.suite import Failure, require
from wgframework.support.arrays import Array

Factors = Mapping[str, Array | float]


def require_shape(values: Any, shape: tuple[int, ...], what: str) -> None:
    """Fail unless the values are an array of this shape."""
    require(values is not None, f"{what} is None. Is a `return` missing?")
    require(
        isinstance(values, np.ndarray),
        f"{what} is a {type(values).__name__}; it must be an array of shape {shape}.",
    )
    found = values.shape
    require(found == shape, f"{what} has shape {found}; it must have shape {shape}.")


def require_close(
    found: ArrayLike,
    expected: ArrayLike,
    what: str,
    *,
    tolerance: float = 1e-9,
    noise: float = 0.0,
    factors: Factors | None = None,
    advice: str = "",
) -> None:
    """Fail unless they agree to `noise` plus `tolerance` times the largest expected value.

    `what` reads "X differs from Y". `factors` names what may have been left out or put in.
    """
    first, second = np.broadcast_arrays(np.asarray(found, float), np.asarray(expected, float))
    size = np.abs(second).max(initial=0.0)
    gap = np.abs(first - second).max(initial=0.0)
    if gap <= tolerance * size + noise:
        return
    if not np.isfinite(gap):
        raise Failure(f"{what}: some values are NaN or infinite. {advice}".strip())
    slip = _slip(first, second, max(tolerance + noise / max(size, 1e-300), 1e-6), factors or {})
    amount = f"a relative {gap / size:.2g}" if size else f"{gap:.2g}"
    raise Failure(" ".join(filter(None, [f"{what} by {amount}.", slip, advice])))


def _slip(found: Array, expected: Array, tolerance: float, factors: Factors) -> str:
    def matches(candidate: Array) -> bool:
        return bool(np.abs(found - candidate).max() <= tolerance * np.abs(candidate).max())

    if not (found.any() and expected.any()):
        return "It is zero everywhere." if expected.any() else ""
    if matches(-expected):
        return "It has the wrong sign."
    for name, factor in {"a factor 2": 2.0, **factors}.items():
        for candidate, verb in ((expected * factor, "times"), (expected / factor, "over")):
            if matches(candidate):
                return f"It is off by {name}: it is the expected value {verb} that."
    if found.size > 1:
        shift = np.mean(found - expected)
        if np.ptp(expected) > 0 and matches(expected + shift):
            return f"It is off by the constant {shift:.4g}."
    ratio = np.vdot(found, expected) / np.vdot(expected, expected)
    return f"It is off by a factor {ratio:.4g}." if matches(ratio * expected) else ""
