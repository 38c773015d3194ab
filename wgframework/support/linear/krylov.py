"""GMRES for a well-preconditioned operator, without SciPy's overhead for each iteration."""

import math
from collections.abc import Callable

import numpy as np

from wgframework.support.arrays import Array

_MOST = 80


def gmres(operator: Callable[[Array], Array], right: Array, tolerance: float) -> Array:
    """x with ‖operator(x) − right‖ ≤ tolerance·‖right‖; NaN if 80 iterations do not get there."""
    size = float(np.linalg.norm(right))
    if not 0 < size < math.inf:
        return right
    basis, triangle = [right / size], np.zeros((_MOST, _MOST))
    rotations: list[tuple[float, float]] = []
    residuals = [size]
    for k in range(_MOST):
        image, column = operator(basis[k]), []
        for vector in basis:
            column.append(float(vector @ image))
            image = image - column[-1] * vector
        rest = float(np.linalg.norm(image))
        for j, (cos, sin) in enumerate(rotations):
            upper, lower = column[j : j + 2]
            column[j : j + 2] = cos * upper + sin * lower, cos * lower - sin * upper
        pivot = math.hypot(column[k], rest)
        if not 0 < pivot < math.inf:
            break
        rotations.append((column[k] / pivot, rest / pivot))
        triangle[: k + 1, k] = *column[:k], pivot
        residuals[k:] = rotations[k][0] * residuals[k], -rotations[k][1] * residuals[k]
        if abs(residuals[-1]) <= tolerance * size:
            shares = np.linalg.solve(triangle[: k + 1, : k + 1], residuals[:-1])
            return sum(share * vector for share, vector in zip(shares, basis, strict=True))  # type: ignore[return-value]
        basis.append(image / rest)
    return np.full(right.size, np.nan)
