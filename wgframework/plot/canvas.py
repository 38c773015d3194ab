"""Figures without pyplot, and the marks that several plots share."""

import io
import math
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes

from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.rectilinear import Rectilinear
from wgframework.support.errors import InputError

EXACT: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.9}
OBSTACLE = "0.75"


class Figure(matplotlib.figure.Figure):
    """A figure that Jupyter shows, as it does any of its axes, though pyplot knows of neither."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()

    def add_subplot(self, *args: Any, **keywords: Any) -> Any:
        ax = super().add_subplot(*args, **keywords)
        ax._repr_png_ = self._repr_png_
        return ax


def projection_of(geometry: Geometry) -> str | None:
    """The kind of axes that `density` needs for this geometry."""
    if isinstance(geometry, Rectilinear):
        return None
    if hasattr(geometry, "draw"):
        return getattr(geometry, "projection", None)
    return "3d" if len(geometry.coordinates) > 2 else None


def one_axes(ax: Any, projection: str | None = None) -> Any:
    """The given axes if they fit, or those of a new figure."""
    if ax is None:
        return Figure(figsize=(5.2, 4), layout="constrained").add_subplot(projection=projection)
    if not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}; it must be one matplotlib Axes.")
    if projection not in (None, ax.name):
        raise InputError(
            f"This plot needs {projection!r} axes, not {ax.name!r} ones. Make them with "
            f"figure.add_subplot(projection={projection!r})."
        )
    return ax


def many_axes(axes: Any, number: int, projection: str | None = None) -> list[Any]:
    """A flat list of so many axes: the given ones, or those of a new figure."""
    if axes is None:
        columns = number if number <= 4 else math.ceil(math.sqrt(number))
        rows = math.ceil(number / columns)
        figure = Figure(figsize=(3 * columns + 0.6, 2.7 * rows), layout="constrained")
        return [
            figure.add_subplot(rows, columns, k + 1, projection=projection) for k in range(number)
        ]
    given = [one_axes(ax, projection) for ax in np.ravel(np.array(axes, dtype=object))]
    if len(given) != number:
        raise InputError(f"axes holds {len(given)} Axes; this plot needs {number}.")
    return given


def colour_bar(mappable: Any, ax: Any, label: str) -> None:
    """A bar as tall as the axes, also where an equal aspect has shrunk them."""
    if getattr(mappable, "get_array", lambda: None)() is None:  # a geometry may draw lines
        return
    box = (1.12, 0.15, 0.04, 0.7) if ax.name == "3d" else (1.04, 0, 0.05, 1)
    ax.figure.colorbar(mappable, cax=ax.inset_axes(box), label=label)


def finite_range(*arrays: Any) -> tuple[float, float]:
    """A range that holds 0 and every finite value, and is not empty."""
    kept = [array[np.isfinite(array)] for array in map(np.asarray, arrays)]
    low = min(float(values.min(initial=0)) for values in kept)
    high = max(float(values.max(initial=0)) for values in kept)
    return low, high if high > low else 1.0
