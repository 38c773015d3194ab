"""One picture of a whole result."""

import textwrap
from typing import Any

import numpy as np

from wgframework.analysis.results import Analysis
from wgframework.drivers.results import Barycenter, Control, Flow, Geodesic, Result
from wgframework.plot.analyses import overview
from wgframework.plot.canvas import Figure, projection_of
from wgframework.plot.curves import dots, energy, residuals
from wgframework.plot.fields import density
from wgframework.plot.frames import checked_result, is_line, panels, snapshots


def summary(result: Result | Barycenter | Analysis) -> Figure:
    """One picture of any result, such as a few frames with a flow's energy and iterations.

    The title says whether the run converged. Only the frames drawn are read.
    """
    if isinstance(result, Analysis):
        return overview(result)
    if isinstance(result, Barycenter):
        return _barycentre(result)
    geometry = checked_result(result).geometry
    # Fixed positions: a layout engine would draw the figure twice more.
    if is_line(geometry):
        figure = Figure(figsize=(11, 5.6))
        snapshots(result, ax=figure.add_axes((0.08, 0.1, 0.52, 0.74)))
        boxes = [(0.7, 0.53, 0.27, 0.31), (0.7, 0.1, 0.27, 0.31)]
        whole = (0.7, 0.1, 0.27, 0.74)
    else:
        figure = Figure(figsize=(11, 6.2))
        row = [
            figure.add_axes(
                (0.06 + 0.325 * k, 0.46, 0.21, 0.39), projection=projection_of(geometry)
            )
            for k in range(min(3, len(result.times)))
        ]
        panels(result, axes=row)
        boxes = [(0.09, 0.09, 0.37, 0.26), (0.58, 0.09, 0.37, 0.26)]
        whole = (0.09, 0.09, 0.86, 0.26)
    if isinstance(result, Flow):
        energy(result, figure.add_axes(boxes[0]))
        ax = figure.add_axes(boxes[1], xlabel="t", ylabel="iterations of a step")
        ax.plot(result.step_times, result.iterations, **dots(len(result.iterations)))
        ax.set_ylim(0, 1.1 * np.max(result.iterations, initial=1))
    else:
        residuals(result, figure.add_axes(whole))
    for ax in figure.axes:
        _few_ticks(ax)
    colour = "black" if result.converged else "firebrick"
    figure.suptitle(_title(result), color=colour, fontsize=11, parse_math=False)
    return figure


def _barycentre(result: Barycenter) -> Figure:
    figure = Figure(figsize=(7, 6), layout="constrained")
    density(result.density, result.geometry, figure.add_subplot())
    weights = textwrap.shorten(", ".join(f"{w:.3g}" for w in result.weights), 60, placeholder=" …")
    title = f"Barycentre with the weights {weights}\nestimated error {result.error:.2g}"
    colour = "black" if result.converged else "firebrick"
    figure.suptitle(title + ". NOT CONVERGED" * (not result.converged), color=colour, fontsize=11)
    return figure


def _few_ticks(ax: Any) -> None:
    """Ticks and their labels take most of the time of drawing."""
    ax.locator_params(axis="x" if ax.get_yscale() == "log" else "both", nbins=4)
    for bar in ax.child_axes:
        bar.locator_params(axis="y", nbins=4)


def _title(result: Result) -> str:
    if isinstance(result, Geodesic | Control):
        is_geodesic = isinstance(result, Geodesic)
        name, measure = (
            ("Geodesic of length", "distance") if is_geodesic else ("Path of cost", "cost")
        )
        text = f"{name} {getattr(result, measure):.6g}"
        if result.frame_error is not None:
            text += f", frame error {result.frame_error:.2g}"
        text += f": {result.iterations:,} iterations"
    else:
        counts = np.asarray(getattr(result, "iterations", ()))
        text = (
            f"Flow to t = {result.times[-1]:g}: {counts.size:,} steps, {counts.sum():,} iterations"
        )
    text += f", {result.seconds:.3g} s" + ("" if result.converged else ". NOT CONVERGED")
    return "\n".join([text, *textwrap.wrap(result.message, 125, max_lines=2)])
