"""Densities on more than one geometry: sampled on each, or carried from a finer to a coarser."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from wgframework.files.data.resample import resample
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.grid import Grid
from wgframework.model.geometry.refinement import base_of
from wgframework.model.geometry.uneven import RadialGrid
from wgframework.support.arrays import Array, as_array, count
from wgframework.support.errors import IncompatibleError, InputError
from wgframework.support.formula import Formula


def is_function(source: Any) -> bool:
    """Whether this is a function or formula, or a list of them, rather than numbers."""
    if isinstance(source, list | tuple):
        return any(callable(item) or isinstance(item, str) for item in source)
    return callable(source) or isinstance(source, str)


def sampled(source: Any, geometry: Geometry, name: str, *time: float) -> Array:
    """A function or formula of the coordinates (and the time), or one for each species."""
    base = base_of(geometry)
    if isinstance(source, list | tuple):
        if base is None or len(source) != geometry.shape[0]:
            raise InputError(
                f"{name} is a list of {len(source)}, but the geometry has shape {geometry.shape}; "
                "a list must hold one function or formula for each species."
            )
        return np.stack([sampled(item, base, name, *time) for item in source])
    if not is_function(source):
        return as_array(source, name, geometry.shape)
    if isinstance(source, str):
        variables = (*"xyz"[: len(geometry.coordinates)], "r", *"t" * len(time))
        formula = Formula(source, variables)
        values = geometry.sample(lambda *x: formula(*x, sum(c**2 for c in x) ** 0.5, *time), name)
    else:
        values = geometry.sample(lambda *x: source(*x, *time), name)
    return geometry.scatter(geometry.gather(values))


def same_cells(one: Geometry, other: Geometry) -> bool:
    """Whether an array on one geometry means the same on the other."""
    return one is other or (
        one.shape == other.shape and np.array_equal(one.coordinates, other.coordinates)
    )


def coarsened(
    values: Array, fine: Geometry, coarse: Geometry, name: str, *, keep_mass: bool = False
) -> Array:
    """(frames, *fine.shape) to (frames, *coarse.shape): the values at the coarse cells' centres.

    With `keep_mass`, which needs two grids, they are the averages over the coarse cells.
    """
    if same_cells(fine, coarse):
        return values
    fine_base, coarse_base = base_of(fine), base_of(coarse)
    if fine_base is not None and coarse_base is not None and fine.shape[0] == coarse.shape[0]:
        each = partial(
            coarsened, fine=fine_base, coarse=coarse_base, name=name, keep_mass=keep_mass
        )
        return np.stack([each(one) for one in values.swapaxes(0, 1)], axis=1)
    if fine_base is not None or coarse_base is not None:
        raise IncompatibleError(f"{name} has other species than this variant.")
    elsewhere = IncompatibleError(f"{name} lies on another domain than this variant.")
    too_coarse = IncompatibleError(
        f"{name} has shape {fine.shape}, which is coarser than this variant's {coarse.shape}."
    )
    if isinstance(fine, Grid) and isinstance(coarse, Grid):
        if fine.bounds != coarse.bounds:
            raise elsewhere
        if np.less(fine.shape, coarse.shape).any():
            raise too_coarse
        if keep_mass:
            return np.stack([resample(frame, coarse.shape) for frame in values])
        if fine.graph.cells is None:
            for axis, (old, new) in enumerate(zip(fine.shape, coarse.shape, strict=True), 1):
                values = interpolated(values, (np.arange(new) + 0.5) * old / new - 0.5, axis)
            return values
    if keep_mass:
        raise IncompatibleError(f"{name} is an array on other cells than this variant's.")
    if len(fine.coordinates) != len(coarse.coordinates):
        raise elsewhere
    if fine.graph.size < coarse.graph.size:
        raise too_coarse
    cells, weights = _quadratic_fit(fine, coarse, name)
    return coarse.scatter((fine.gather(values)[:, cells] * weights).sum(axis=-1))


def interpolated(values: Array, places: Array, axis: int) -> Array:
    """Linearly, at fractional indices along one axis."""
    below = places.astype(int)
    above = np.minimum(below + 1, values.shape[axis] - 1)
    share = (places - below).reshape(-1, *[1] * (values.ndim - axis - 1))
    return (1 - share) * values.take(below, axis) + share * values.take(above, axis)


def _quadratic_fit(fine: Geometry, coarse: Geometry, name: str) -> tuple[Any, Array]:
    """For each coarse cell, its nearest fine cells and the weights of a quadratic through them."""
    from scipy.spatial import KDTree

    points, targets = (g.gather(np.array(g.coordinates)).T for g in (fine, coarse))
    axes = points.shape[1]
    distances, cells = KDTree(points).query(targets, k=min(10 * axes - 6, len(points)))
    own = KDTree(targets).query(targets, k=2)[0][:, 1]
    if np.any(distances[:, 0] > 4 * np.maximum(own, np.median(own))):
        raise IncompatibleError(f"{name} does not cover this variant's domain.")
    near = (points[cells] - targets[:, None]) / distances[:, -1:, None]
    # On a curve or a surface the fit is in the tangent directions: those in which the cells spread.
    _, spread, frame = np.linalg.svd(near - near.mean(axis=1, keepdims=True), full_matrices=False)
    near = near @ (frame * (spread > 0.2 * spread[:, :1])[..., None]).swapaxes(1, 2)
    first, second = np.triu_indices(axes)
    powers = np.dstack([np.ones_like(distances), near, near[..., first] * near[..., second]])
    closeness = np.exp(-2 * (distances / distances[:, -1:]) ** 2)
    return cells, np.linalg.pinv(powers * closeness[..., None], rtol=1e-3)[:, 0] * closeness


def with_cells(geometry: Geometry, cells: Any) -> Geometry:
    """A grid with this shape; a single number is for the first axis, and the others keep step."""
    base = base_of(geometry)
    if base is not None:
        return attrs.evolve(geometry, base=with_cells(base, cells))  # type: ignore[misc]
    if isinstance(geometry, RadialGrid):
        return attrs.evolve(geometry, cells=cells)
    if not isinstance(geometry, Grid) or geometry.mask is not None:
        raise InputError(
            f"cells is {cells!r}, but only a Grid without a mask can be cut anew. Give each "
            "variant a geometry instead."
        )
    if np.ndim(cells) == 0:
        factor = count(cells, "cells") / geometry.shape[0]
        cells = [max(round(factor * n), 1) for n in geometry.shape]
    return attrs.evolve(geometry, shape=cells)
