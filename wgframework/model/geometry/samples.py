"""Densities from samples."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from wgframework.model.geometry.grid import Grid
from wgframework.model.geometry.rectilinear import Rectilinear
from wgframework.support.arrays import Array, as_array, require_finite
from wgframework.support.errors import InputError

# The most cells along the longer side of a grid that is chosen for samples, by their dimension.
_MOST_CELLS = {1: 4096, 2: 512, 3: 96}


def from_samples(points: ArrayLike, grid: Rectilinear, weights: ArrayLike | None = None) -> Array:
    """The histogram of some points, as a density of mass 1.

    Args:
        points: (count, axes), or (count,) on a line. Along a periodic axis they are wrapped.
        weights: (count,), not negative; equal by default.

    Raises:
        InputError: if a point lies outside the grid or in an obstacle. None is ever dropped.

    Example:
        >>> wg.from_samples([0.1, 0.2, 0.3, 0.9], wg.Grid(bounds=[(0, 1)], shape=[2])).tolist()
        [1.5, 0.5]
    """
    if not isinstance(grid, Rectilinear):
        raise InputError(f"grid is a {type(grid).__name__}; samples are binned on a wg.Grid.")
    given, axes = as_array(points, "points"), len(grid.shape)
    table = given[:, None] if given.ndim == 1 and axes == 1 else given
    if table.ndim != 2 or table.shape[1] != axes or not len(table):
        remedy = "Transpose it" if table.shape[:1] == (axes,) else "Give one row for each point"
        raise InputError(f"points has shape {given.shape}, but must be (count, {axes}). {remedy}.")
    require_finite(table, "points")
    shares = np.ones(len(table)) if weights is None else as_array(weights, "weights").ravel()
    if shares.size != len(table) or not (
        np.isfinite(shares).all() and shares.min() >= 0 < shares.sum()
    ):
        raise InputError(
            f"weights has {shares.size} entries; it needs one for each of the {len(table)} points, "
            "all finite, none negative and not all zero."
        )
    low, high = np.transpose(grid.bounds)
    outside = ((table < low) | (table > high)) & ~np.array(grid.periodic)
    needed = [
        (float(a), float(b)) for a, b in zip(table.min(axis=0), table.max(axis=0), strict=True)
    ]
    _refuse(table, outside.any(axis=1), "outside the grid", f"Widen the bounds to hold {needed}")
    beyond = (table < low) | (table >= high)
    places = np.where(beyond & grid.periodic, low + (table - low) % (high - low), table)
    # Comparing with the edges themselves leaves no rounding to put a point in the wrong cell.
    lines = zip(grid.edges, places.T, strict=True)
    cells = tuple(edges[1:-1].searchsorted(x, side="right") for edges, x in lines)
    if grid.mask is not None:
        _refuse(table, ~grid.mask[cells], "in an obstacle", "Widen the mask")
    masses = np.bincount(np.ravel_multi_index(cells, grid.shape), shares, math.prod(grid.shape))
    return grid.scatter(
        grid.gather(masses.astype(float).reshape(grid.shape)) / (shares.sum() * grid._volumes())
    )


def _refuse(points: Array, bad: Array, where: str, remedy: str) -> None:
    if bad.any():
        first = int(bad.argmax())
        raise InputError(
            f"{bad.sum():,} of the {len(points):,} points lie {where}, the first number {first} at "
            f"{points[first].tolist()}. {remedy}, or leave those points out."
        )


def grid_for(clouds: Sequence[Array]) -> Grid:
    """Square cells that hold all the clouds, each of shape (count, axes).

    The cells are σ·count^(−1/(axes + 2)) wide, for the cloud that needs the finest: a few times
    finer than is best for a histogram, since moving points to cell centres biases a distance.
    """
    points, axes = np.concatenate(clouds), clouds[0].shape[1]
    low, high = points.min(axis=0), points.max(axis=0)
    longest = float((high - low).max()) or 1.0
    wanted = min(float(c.std(axis=0).mean()) * len(c) ** (-1 / (axes + 2)) for c in clouds)
    width = max(wanted if axes > 1 else 0.0, longest / (_MOST_CELLS[axes] - 2))
    shape = np.ceil((high - low) / width).astype(int) + 1 + (high == low)
    return Grid((low + high)[:, None] / 2 + np.outer(shape * width, [-0.5, 0.5]), shape)
