"""Cubic B-splines for an unknown field, and a measure of roughness (Eilers and Marx, 1996)."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import BSpline

import wgframework as wg

# A field has about so many coefficients, and at most the second number along one axis.
_MOST, _MOST_ALONG = 330, 80
_DEGREE = 3
# Roughness is measured by the derivatives of this order.
_ORDER = 3


def field_basis(geometry: wg.Geometry) -> tuple[sparse.csr_array, wg.Array]:
    """The splines (size, count) on a flattened field, and `roughness` for their coefficients.

    Cells that share a place, as those of several species do, get splines of their own.
    """
    places = np.reshape(geometry.coordinates, (len(geometry.coordinates), -1))
    base = getattr(geometry, "base", geometry)
    periodic = getattr(base, "periodic", [False] * len(places))
    bounds = getattr(base, "bounds", [(x.min(), x.max()) for x in places])
    axes = [axis for axis, x in enumerate(places) if np.ptp(x) > 0]
    most = min(int(_MOST ** (1 / len(axes))), _MOST_ALONG)
    factors, widths = [], []
    for axis in axes:
        (low, high), count = (
            bounds[axis],
            min(most, np.unique(places[axis]).size // 2 + _DEGREE + 1),
        )
        spans = count - _DEGREE * (not periodic[axis])
        factors.append(_splines(spans * (places[axis] - low) / (high - low), spans, count))
        widths.append((high - low) / spans)
    basis = functools.reduce(_by_rows, factors)
    shape = [factor.shape[1] for factor in factors]
    penalty = roughness(shape, widths, [periodic[axis] for axis in axes])
    copies = places.shape[1] // np.unique(places, axis=1).shape[1]
    if copies > 1 and geometry.shape[0] == copies:
        own = basis[: places.shape[1] // copies]
        return sparse.block_diag([own] * copies, "csr"), linalg.block_diag(*[penalty] * copies)
    return basis, penalty


def _splines(places: wg.Array, spans: int, count: int) -> sparse.csr_array:
    """At places from 0 to `spans`. On a circle the last ones are the first again."""
    knots = np.arange(-_DEGREE, spans + _DEGREE + 1.0)
    values = BSpline.design_matrix(np.clip(places, 0, spans), knots, _DEGREE)
    return sparse.csr_array(
        (values.data, values.indices % count, values.indptr), (places.size, count)
    )


def _by_rows(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    """Each row is the outer product of theirs."""
    rows, count = second.shape
    data = first.data.reshape(rows, -1, 1) * second.data.reshape(rows, 1, -1)
    columns = count * first.indices.reshape(rows, -1, 1) + second.indices.reshape(rows, 1, -1)
    parts = data.ravel(), columns.ravel(), data[0].size * np.arange(rows + 1)
    return sparse.csr_array(parts, (rows, first.shape[1] * count))


def roughness(shape: Sequence[int], widths: Sequence[float], periodic: Sequence[bool]) -> wg.Array:
    """The matrix of ∫|third derivatives|², for values on a lattice with these widths."""
    total = np.zeros((math.prod(shape),) * 2)
    for axes in itertools.product(range(len(shape)), repeat=_ORDER):
        squares: list[Any] = []
        for axis, (count, width, is_circle) in enumerate(zip(shape, widths, periodic, strict=True)):
            steps = np.eye(count)
            for _ in range(axes.count(axis)):
                steps = np.diff(np.r_[steps, steps[:1]] if is_circle else steps, axis=0) / width
            squares.append(width * steps.T @ steps)
        total += functools.reduce(np.kron, squares)
    return total
