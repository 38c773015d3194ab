"""One density: as a line, an image, a surface or slices."""

from __future__ import annotations

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.grid import Grid
from wgframework.model.geometry.rectilinear import Rectilinear
from wgframework.model.geometry.uneven import RadialGrid
from wgframework.plot.canvas import (
    OBSTACLE,
    colour_bar,
    finite_range,
    many_axes,
    one_axes,
    projection_of,
)
from wgframework.support.arrays import Array, as_array
from wgframework.support.errors import InputError


def density(
    values: ArrayLike,
    geometry: Geometry,
    ax: Axes | None = None,
    *,
    colorbar: bool = True,
    **style: Any,
) -> Axes:
    """Draw values of the geometry's shape, with x across and y up. Obstacles are grey.

    A 1D grid gives a line, a 2D grid an image, and a 3D grid an image of ∫ρ dz. Another geometry
    is drawn by its `draw(ax, values, **style)`, or else as points. `style` goes to matplotlib.
    """
    array = _checked(values, geometry)
    axes = one_axes(ax, projection_of(geometry))
    if not isinstance(geometry, Rectilinear):
        for name in "xyz"[: min(len(geometry.coordinates), 3 if axes.name == "3d" else 2)]:
            axes.set(**{f"{name}label": name})
        if len(geometry.coordinates) == 1:
            axes.set_ylabel("density")
        draw = getattr(geometry, "draw", None)
        drawn = draw(axes, array, **style) if draw else _points(axes, array, geometry, style)
    elif array.ndim == 1:
        _line(axes, shown(array, geometry), geometry, style)
        return axes
    else:
        drawn = _image(axes, shown(array, geometry), geometry, (0, 1), style)
    if colorbar:
        deep = isinstance(geometry, Rectilinear) and array.ndim == 3
        colour_bar(drawn, axes, "∫ density dz" if deep else "density")
    return axes


def surface(values: ArrayLike, grid: Rectilinear, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw values on a 2D grid as heights. The axes must have the "3d" projection."""
    array = shown(_checked(values, grid, 2), grid)
    axes = one_axes(ax, "3d")
    # Matplotlib's default of 50 samples per axis can step over a narrow peak.
    look = {"cmap": "viridis", "rcount": 200, "ccount": 200, "antialiased": False, "linewidth": 0}
    axes.plot_surface(*grid.coordinates, array, **(look | style))
    axes.set(xlabel="x", ylabel="y", zlabel="density")
    axes.locator_params(nbins=4)
    return axes


def slices(
    values: ArrayLike,
    grid: Rectilinear,
    axes: Any = None,
    *,
    at: ArrayLike | None = None,
    **style: Any,
) -> list[Axes]:
    """Draw the xy, xz and yz planes of a 3D grid through the point `at`, by default the peak."""
    array = _inside(_checked(values, grid, 3), grid)
    if at is None:
        index = list(np.unravel_index(np.nan_to_num(array, nan=-np.inf).argmax(), grid.shape))
    else:
        point, (low, high) = as_array(at, "at"), np.transpose(grid.bounds)
        if point.shape != (3,) or not np.all((low <= point) & (point <= high)):
            raise InputError(f"at is {at!r}; it must be a point (x, y, z) within {grid.bounds}.")
        index = [np.abs(x - p).argmin() for x, p in zip(grid.axes, point, strict=True)]
    planes = {normal: np.moveaxis(array, normal, 0)[index[normal]] for normal in (2, 1, 0)}
    style = with_range(style, *planes.values())
    drawn = many_axes(axes, 3)
    for ax, (normal, plane) in zip(drawn, planes.items(), strict=True):
        image = _image(ax, plane, grid, tuple(a for a in range(3) if a != normal), style)
        ax.set_title(f"{'xyz'[normal]} = {grid.axes[normal][index[normal]]:.3g}")
    colour_bar(image, drawn[-1], "density")
    return drawn


def shown(values: Array, geometry: Geometry) -> Array:
    """The numbers that `density` turns into heights or colours; NaN in a grid's obstacles."""
    if not isinstance(geometry, Rectilinear):
        return values
    if values.ndim < 3:
        return _inside(values, geometry)
    inside = np.ones((1, 1, 1), dtype=bool) if geometry.mask is None else geometry.mask
    columns = (values * np.diff(geometry.edges[2])).sum(axis=2, where=inside)
    return np.where(inside.any(axis=2), columns, np.nan)


def with_range(style: dict[str, Any], *arrays: Array) -> dict[str, Any]:
    """The style, with a colour range from 0 that holds the arrays unless it has its own."""
    if "norm" in style:
        return style
    return dict(zip(("vmin", "vmax"), finite_range(*arrays), strict=True)) | style


def _checked(values: ArrayLike, geometry: Any, grid_axes: int | None = None) -> Array:
    if not isinstance(geometry, Geometry):
        raise InputError(
            f"The geometry is a {type(geometry).__name__}; pass the values first, then the "
            "geometry that they live on."
        )
    if grid_axes and not (isinstance(geometry, Rectilinear) and len(geometry.shape) == grid_axes):
        raise InputError(
            f"This plot needs a {grid_axes}D Grid, not a {type(geometry).__name__} of shape "
            f"{geometry.shape}. Use wg.plot.density."
        )
    return as_array(values, "The array to draw", geometry.shape)


def _inside(values: Array, grid: Rectilinear) -> Array:
    return values if grid.mask is None else np.where(grid.mask, values, np.nan)


def _line(ax: Axes, values: Array, grid: Rectilinear, style: dict[str, Any]) -> None:
    ax.plot(grid.axes[0], values, **style)
    ax.set(
        xlabel="r" if isinstance(grid, RadialGrid) else "x", ylabel="density", xlim=grid.bounds[0]
    )
    if grid.mask is not None:
        edges = np.flatnonzero(np.diff(np.r_[True, grid.mask, True])).reshape(-1, 2)
        for left, right in grid.edges[0][edges]:
            ax.axvspan(left, right, color=OBSTACLE, linewidth=0)


def _image(
    ax: Axes, plane: Array, grid: Rectilinear, pair: tuple[int, ...], style: dict[str, Any]
) -> Any:
    across, up = (grid.bounds[axis] for axis in pair)
    ratio = (across[1] - across[0]) / (up[1] - up[0])
    look: dict[str, Any] = {
        "cmap": matplotlib.colormaps["viridis"].with_extremes(bad=OBSTACLE),
        "aspect": "equal" if 1 / 5 <= ratio <= 5 else "auto",
        # Sharp cells where there is room for them; else smoothing, which loses no narrow peak.
        "interpolation": "nearest" if max(plane.shape) <= 160 else "antialiased",
    }
    ax.set(xlabel="xyz"[pair[0]], ylabel="xyz"[pair[1]])
    look |= with_range(style, plane)
    if not isinstance(grid, Grid):
        ax.set_aspect(look.pop("aspect"))
        del look["interpolation"]
        return ax.pcolormesh(*(grid.edges[axis] for axis in pair), plane.T, **look)
    return ax.imshow(plane.T, origin="lower", extent=(*across, *up), **look)


def _points(ax: Any, values: Array, geometry: Geometry, style: dict[str, Any]) -> Any:
    cells = geometry.gather(values)
    points = [geometry.gather(x) for x in geometry.coordinates[:3]]
    if len(points) == 1:
        return ax.plot(points[0], cells, ".", **style)
    ax.set_aspect("equal")
    look = {"s": float(np.clip(2e4 / cells.size, 1, 40)), "linewidths": 0}
    return ax.scatter(*points, c=cells, **(look | with_range(style, cells)))
