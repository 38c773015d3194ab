"""Cell averages of functions that are singular at the cell's centre."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from wgframework.model.geometry.base import evaluate
from wgframework.support.arrays import Array
from wgframework.support.errors import InputError

_SHELLS = 24
_MOST_SINGULAR_CELLS = 64


def sample_averaged(
    function: Callable[..., Any],
    points: tuple[Array, ...],
    spacing: Sequence[float],
    name: str,
    where: Any = True,
) -> Array:
    """function(*points), with the cell average in place of each non-finite sample in `where`."""
    values = evaluate(function, points, name, points[0].shape)
    singular = np.argwhere(~np.isfinite(values) & where)
    for index in map(tuple, singular):
        centre = [float(x[index]) for x in points]
        few = len(singular) <= _MOST_SINGULAR_CELLS
        average = _cell_average(function, centre, spacing, name) if few else np.nan
        if not np.isfinite(average):
            raise InputError(
                f"{name} is {values[index]} at {tuple(centre)}, and has no finite average over "
                "that cell. It may only have isolated, integrable singularities: soften it, or "
                "keep mass out of the region with a mask."
            )
        values[index] = average
    return np.where(where, values, 0.0)


def _cell_average(
    function: Callable[..., Any], centre: Sequence[float], spacing: Sequence[float], name: str
) -> float:
    """Sum Gauss rules over shells that halve towards the centre, then the geometric tail."""
    dimension = len(centre)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    line = np.concatenate([(2 * i - 3 + nodes) / 8 for i in range(4)])
    offsets = np.array(list(itertools.product(line, repeat=dimension)))
    shares = np.prod(list(itertools.product(np.tile(weights, 4) / 8, repeat=dimension)), axis=1)
    outer = np.abs(offsets).max(axis=1) > 0.25
    sizes = 0.5 ** np.arange(_SHELLS)
    points = tuple(
        centre[axis] + spacing[axis] * np.outer(sizes, offsets[outer, axis])
        for axis in range(dimension)
    )
    with np.errstate(all="ignore"):
        values = evaluate(function, points, name, points[0].shape)
        shells = values @ shares[outer] * sizes**dimension
        ratio = shells[-1] / shells[-2] if shells[-2] else 0.0
        return float(shells.sum() + shells[-1] * ratio / (1 - ratio)) if ratio < 0.999 else np.nan
