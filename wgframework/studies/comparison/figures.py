"""The report's plots. Variants appear by number and colour: a name is never handed to mathtext."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from scipy.sparse.csgraph import connected_components

from wgframework import plot
from wgframework.drivers.results import Flow
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.grid import Grid
from wgframework.model.geometry.refinement import base_of
from wgframework.plot.canvas import EXACT, many_axes, projection_of
from wgframework.plot.fields import shown
from wgframework.studies.comparison.yardstick import Truth
from wgframework.support.arrays import Array

# A row with its number in the table.
Numbered = Sequence[tuple[int, Any]]
MOST_PANELS = 16
_MOST_POINTS = 4000
_DASHES = ("-", "--", ":", "-.")


def look(number: int) -> dict[str, Any]:
    """The colour and the dashes of the variant with this number."""
    turn, place = divmod(number - 1, 10)
    colour = matplotlib.colors.to_hex(matplotlib.colormaps["tab10"](place))
    return {"color": colour, "linestyle": _DASHES[turn % len(_DASHES)]}


def _figure(rows: int = 1, columns: int = 1, height: float = 3.8) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    for ax in axes.flat:
        ax.grid(alpha=0.25)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _species(values: Array, geometry: Geometry) -> list[tuple[Array, Geometry]]:
    base = base_of(geometry)
    return [(values, geometry)] if base is None else [(one, base) for one in values]


def _frame(result: Any, truth: Truth | None) -> tuple[Array, Array | None]:
    """A flow's end or a geodesic's midpoint, and the truth there."""
    frames, is_flow = result.density, isinstance(result, Flow)
    own = frames[-1] if is_flow else (frames[(len(frames) - 1) // 2] + frames[len(frames) // 2]) / 2
    times = None if is_flow else np.array([0.5])
    true = None if truth is None else truth.frames(result.geometry, times)
    return own, None if true is None else true[0]


def _cut(values: Array, geometry: Geometry, peak: Array, along: bool) -> tuple[Array, Array]:
    """The row of cells along x through the peak, or else all cells by their distance from it."""
    points, cells = geometry.gather(np.array(geometry.coordinates)), geometry.gather(values)
    if not along:
        every = math.ceil(cells.size / _MOST_POINTS)
        return np.linalg.norm(points - peak[:, None], axis=0)[::every], cells[::every]
    nearest = np.sum((points[1:] - peak[1:, None]) ** 2, axis=0).argmin()
    row = np.flatnonzero(np.all(points[1:] == points[1:, [nearest]], axis=0))
    row = row[np.argsort(points[0, row])]
    return points[0, row], cells[row]


def overlay(rows: Numbered, truth: Truth | None) -> Figure:
    """The solutions over each other, and beside them their differences from the truth."""
    frames = [(number, row.result.geometry, *_frame(row.result, truth)) for number, row in rows]
    _, finest, own, true = max(frames, key=lambda frame: frame[1].graph.size)
    guides = _species(own if true is None else true, finest)
    figure, axes = _figure(len(guides), 1 if true is None else 2)
    for s, ((guide, home), line) in enumerate(zip(guides, axes, strict=True)):
        peak = home.gather(np.array(home.coordinates))[:, home.gather(guide).argmax()]
        along = peak.size == 1 or all(isinstance(base_of(f[1]) or f[1], Grid) for f in frames)
        for number, geometry, own, known in frames:
            for ax, values in zip(
                line, (own, None if known is None else own - known), strict=False
            ):
                part, place = _species(values, geometry)[s]  # type: ignore[arg-type]
                ordered = along and isinstance(place, Grid) and place.mask is None
                dots = {} if ordered else {"linestyle": "none", "marker": ".", "markersize": 4}
                ax.plot(*_cut(part, place, peak, along), linewidth=1.2, **look(number) | dots)
        if true is not None:
            dots = {} if along else {"linestyle": "none", "marker": "+", "zorder": 1}
            line[0].plot(*_cut(guide, home, peak, along), label="truth", **EXACT | dots)
            line[0].legend(frameon=False)
        at = "".join(f", at {name} ≈ {x:.3g}" for name, x in zip("yz", peak[1:], strict=False))
        of = f" of species {s}" if len(guides) > 1 else ""
        for ax, label in zip(line, ("density", "density − truth"), strict=False):
            ax.set(xlabel=f"x{at}" if along else "distance from the peak", ylabel=label + of)
    return figure


def panels(rows: Numbered) -> Iterator[Figure]:
    """In two or more dimensions, each solution in a panel of its own, on one colour scale."""
    rows = rows[:MOST_PANELS]
    if len(rows[0][1].result.geometry.coordinates) == 1:
        return
    parts = [_species(_frame(row.result, None)[0], row.result.geometry) for _, row in rows]
    for s, fields in enumerate(zip(*parts, strict=True)):
        top = max(np.nanmax(shown(*field)) for field in fields)
        axes = many_axes(None, len(fields), projection_of(fields[0][1]))
        for (number, _), field, ax in zip(rows, fields, axes, strict=True):
            plot.density(field[0], field[1], ax, colorbar=ax is axes[-1], vmin=0, vmax=top)
            ax.set_title(f"#{number}" + (f", species {s}" if len(parts[0]) > 1 else ""))
        yield axes[0].figure


def cost(rows: Numbered) -> Figure:
    """Error against seconds, and against iterations."""
    figure, axes = _figure(columns=2)
    for ax, score in zip(axes[0], ("seconds", "iterations"), strict=True):
        _marks(ax, [(number, getattr(row, score), row.error) for number, row in rows])
        ax.set(xlabel=score, ylabel="error")
    return figure


def _marks(ax: Any, points: Sequence[tuple[int, float, float]]) -> None:
    """Numbered dots on logarithmic axes. Dots that nearly coincide share one label."""
    for number, x, y in points:
        ax.loglog(x, y, "o", color=look(number)["color"], markersize=7, mec="white", zorder=2.5)
    ax.margins(0.15)
    plain_ticks(ax.xaxis)
    plain_ticks(ax.yaxis)
    numbers, places = np.array(points)[:, 0].astype(int), np.array(points)[:, 1:]
    shares = (ax.transScale + ax.transLimits).transform(places)
    close = np.all(np.abs(shares[:, None] - shares) < (0.09, 0.045), axis=-1)
    groups = connected_components(close, directed=False)[1]
    for near in np.unique(groups)[:, None] == groups:
        label = textwrap.fill(", ".join(map(str, numbers[near])), 14)
        corner = places[near, 0].max(), places[near, 1].mean()
        ax.annotate(label, corner, xytext=(6, 0), textcoords="offset points", va="center", size=8)


def plain_ticks(axis: Any) -> None:
    """Over less than two decades, label 1, 2 and 5: the default crowds them or shows only one."""
    low, high = axis.get_view_interval()
    if high < 100 * low:
        ticker = matplotlib.ticker
        few = high < 5 * low
        axis.set_major_locator(ticker.MaxNLocator(5) if few else ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(ticker.NullFormatter())


def histories(rows: Numbered) -> Figure:
    """A geodesic's residuals; a flow's in its first and last step, and its energy."""
    is_flow = isinstance(rows[0][1].result, Flow)
    figure, axes = _figure(columns=3 if is_flow else 1)
    titles = ("first step", "last step") if is_flow else ("",)
    for number, row in rows:
        result, style = row.result, look(number) | {"linewidth": 1.1}
        solves = result.residuals[:1] + result.residuals[-1:] if is_flow else [result.residuals]
        for ax, residuals in zip(axes[0], solves, strict=False):
            picks = np.arange(0, residuals.size, math.ceil(residuals.size / _MOST_POINTS) or 1)
            # Between two checks the record repeats the later one; only the checks were measured.
            checks = np.flatnonzero(np.diff(residuals, append=np.nan) != 0)
            picks = checks if checks.size <= picks.size else np.r_[picks, residuals.size - 1]
            picks = picks[(residuals[picks] > 0) & (residuals[picks] < 1e100)]
            met = residuals.size and residuals[-1] <= result.config["tolerance"]
            end = {"marker": "." if met else "x", "markevery": [picks.size - 1]}
            if picks.size:
                ax.loglog(picks + 1, residuals[picks], **style, **end)
        if is_flow and row.status == "ok":
            axes[0, 2].plot(result.times, result.energy, **style)
    for ax, title in zip(axes[0], titles, strict=False):
        ax.set(xlabel="iteration", ylabel="residual", title=title)
        if ax.lines:
            plain_ticks(ax.xaxis)
    if is_flow:
        axes[0, 2].set(xlabel="t", ylabel="energy")
    return figure


def orders(rows: Sequence[Any], every: Sequence[Any]) -> Figure:
    """A convergence study's errors against the step, each variant with its fitted line."""
    figure, ((ax,),) = _figure(height=4.2)
    marks = []
    for series in every:
        levels = zip(series.rows, series.steps, strict=True)
        points = [(i + 1, step, rows[i].error) for i, step in levels if rows[i].error]
        marks += points
        if series.order is not None:
            numbers, steps, errors = np.array(points).T
            line = steps**series.order * np.exp(np.mean(np.log(errors / steps**series.order)))
            label = f"#{numbers[0]:.0f} to {numbers[-1]:.0f}: order {series.order:.2f}"
            ax.loglog(steps, line, linewidth=1, label=label, **look(int(numbers[0])))
            ax.legend(frameon=False, loc="lower right")
        ax.set(xlabel=series.step_name, ylabel="error")
    _marks(ax, marks)
    return figure
