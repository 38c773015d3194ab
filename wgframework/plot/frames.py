"""Several frames of a result in one picture. Only the frames drawn are read."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from wgframework.drivers.results import Result
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.rectilinear import Rectilinear
from wgframework.plot.canvas import EXACT, finite_range, many_axes, one_axes, projection_of
from wgframework.plot.fields import density, shown, with_range
from wgframework.support.arrays import as_array
from wgframework.support.errors import InputError

# On a shared colour scale, a frame whose peak is this many times lower would look empty.
_CONTRAST = 5


def snapshots(
    result: Result,
    times: ArrayLike | None = None,
    ax: Axes | None = None,
    *,
    exact: Callable[[float], ArrayLike] | None = None,
) -> Axes:
    """Draw the frames nearest to `times` of a 1D result as lines; by default five, evenly spaced.

    `exact(t)` gives the values of a dashed line under each.
    """
    indices, geometry = frame_indices(result, times, 5), result.geometry
    if not is_line(geometry):
        raise InputError(
            f"snapshots needs a 1D Grid, not a {type(geometry).__name__} of shape "
            f"{geometry.shape}. Use wg.plot.panels."
        )
    axes = one_axes(ax)
    colours = matplotlib.colormaps["viridis"](np.linspace(0.1, 0.85, len(indices)))
    for k, colour in zip(indices, colours, strict=True):
        density(result.density[k], geometry, axes, color=colour, label=time_label(result, k))
    if exact is not None:
        for k in indices:
            label = "exact" if k == indices[-1] else None
            density(exact(float(result.times[k])), geometry, axes, label=label, **EXACT)
    axes.legend(fontsize="small")
    return axes


def panels(
    result: Result, times: ArrayLike | None = None, axes: Any = None, **style: Any
) -> list[Axes]:
    """Draw the frames nearest to `times` side by side; by default four, or one for each of `axes`.

    They share one colour bar, unless their peaks differ more than fivefold.
    """
    wanted = 4 if axes is None else np.array(axes, dtype=object).size
    indices, geometry = frame_indices(result, times, wanted), result.geometry
    drawn = many_axes(axes, len(indices), projection_of(geometry))
    frames = [np.asarray(result.density[k]) for k in indices]
    shared = True
    if len(geometry.coordinates) > 1:
        pictures = [shown(frame, geometry) for frame in frames]
        peaks = [finite_range(picture)[1] for picture in pictures]
        shared = max(peaks) <= _CONTRAST * min(peaks) or bool({"vmax", "norm"} & style.keys())
        style = with_range(style, *pictures) if shared else style
    for ax, k, frame in zip(drawn, indices, frames, strict=True):
        density(frame, geometry, ax, colorbar=not shared or ax is drawn[-1], **style)
        # A given position spares matplotlib the slow search for one.
        ax.set_title(time_label(result, k), y=1)
    return drawn


def is_line(geometry: Geometry) -> bool:
    """Whether a density is drawn as one line."""
    return isinstance(geometry, Rectilinear) and len(geometry.shape) == 1


def time_label(result: Result, index: int) -> str:
    """The frame's own time, which may differ from the one asked for."""
    return f"t = {result.times[index]:.4g}"


def checked_result(result: Any) -> Result:
    """Refuse what is no flow or geodesic."""
    if not isinstance(result, Result):
        raise InputError(
            f"The result is a {type(result).__name__}; it must be a Flow or a Geodesic. Open a "
            "file with wg.load, and draw an array with wg.plot.density."
        )
    return result


def frame_indices(result: Result, times: ArrayLike | None, most: int) -> list[int]:
    """The frames nearest to `times`, or else up to `most` different ones, about evenly in time."""
    kept = np.asarray(checked_result(result).times)
    if times is None:
        number = min(most, kept.size)
        indices: list[int] = []
        for place, time in enumerate(np.linspace(kept[0], kept[-1], number)):
            nearest = min(int(np.abs(kept - time).argmin()), kept.size - number + place)
            indices.append(max(nearest, indices[-1] + 1) if indices else nearest)
        return indices
    wanted, slack = as_array(times, "times").ravel(), 1e-9 * abs(kept[-1])
    if not (wanted.size and np.all((kept[0] - slack <= wanted) & (wanted <= kept[-1] + slack))):
        raise InputError(
            f"times is {wanted.tolist()}; give at least one, each between {kept[0]:g} and "
            f"{kept[-1]:g}."
        )
    return [int(np.abs(kept - time).argmin()) for time in wanted]
