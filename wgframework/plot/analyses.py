"""Pictures of steady states, bifurcation diagrams and first passages."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from wgframework.analysis.results import Analysis, CriticalCurve, Diagram, Passage, SteadyState
from wgframework.plot.canvas import Figure, many_axes, one_axes, projection_of
from wgframework.plot.fields import density
from wgframework.plot.frames import is_line
from wgframework.support.arrays import Array, number
from wgframework.support.errors import InputError

_MARKERS = {"fold": "s", "branch": "o", "hopf": "^"}
_LINES: dict[bool, dict[str, Any]] = {
    True: {"linestyle": "-", "linewidth": 1.8},
    False: {"linestyle": "--", "linewidth": 1.0},
}
_MOST_WALLS = 8


def diagram(
    result: Diagram | CriticalCurve,
    measure: Callable[[Array], float] | None = None,
    ax: Axes | None = None,
    *,
    color: Any = "C0",
) -> Axes:
    """Draw the energy, or `measure(density)`, along each branch: solid if stable, else dashed.

    A critical curve is drawn in the plane of its two parameters.
    """
    if isinstance(result, CriticalCurve):
        return _curve(result, one_axes(ax), color)
    if not isinstance(result, Diagram):
        raise InputError(f"The result is a {type(result).__name__}; pass wg.bifurcation's Diagram.")

    def heights(energies: Any, densities: Any) -> Array:
        if measure is None:
            return np.asarray(energies)
        return np.array([number(measure(one), "measure(density)") for one in densities])

    axes, keys = one_axes(ax), {}
    for branch in result.branches:
        values, first = heights(branch.energy, branch.density), 0
        for is_stable, run in itertools.groupby(map(bool, branch.stable[1:] & branch.stable[:-1])):
            last, look = first + len(list(run)), _LINES[is_stable] | {"color": color}
            axes.plot(branch.parameter[first : last + 1], values[first : last + 1], **look)
            keys["stable" if is_stable else "unstable"], first = Line2D([], [], **look), last
    for point in result.points:
        look = {"marker": _MARKERS[point.kind], "color": "black", "markersize": 4, "linestyle": ""}
        axes.plot(point.parameter, heights([point.energy], [point.density]), **look)
        keys[point.kind] = Line2D([], [], **look)
    axes.set(xlabel="parameter", ylabel="energy" if measure is None else "measure")
    axes.legend(keys.values(), keys, fontsize="small")
    return axes


def _curve(curve: CriticalCurve, axes: Axes, color: Any) -> Axes:
    axes.plot(
        *curve.parameters.T, color=color, label=f"{curve.kind} points".replace("hopf", "Hopf")
    )
    if len(curve.cusps):
        axes.plot(*curve.cusps.T, "D", color="black", markersize=4, label="cusp")
    axes.set(xlabel="first parameter", ylabel="second parameter")
    axes.legend(fontsize="small")
    return axes


def overview(result: Analysis) -> Any:
    """The figure of `summary`."""
    if isinstance(result, SteadyState):
        return _steady_state(result)
    if isinstance(result, Passage):
        return _passage(result)
    if isinstance(result, CriticalCurve):
        return diagram(result).figure
    assert isinstance(result, Diagram)
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.add_subplot(121), figure.add_subplot(122)
    if np.isfinite(result.branches[0].energy).all():
        diagram(result, ax=left)
    else:
        diagram(result, np.min, left).set_ylabel("lowest density")
    diagram(result, np.max, right).set_ylabel("highest density")
    return figure


def _field(values: Array, result: Analysis, ax: Any, name: str, **style: Any) -> None:
    """As `density`, for values of another name."""
    is_flat = len(result.geometry.coordinates) == 1
    density(values, result.geometry, ax, **({} if is_flat else style))
    for labelled in [ax] if is_flat else ax.child_axes:
        labelled.set_ylabel(name)


def _steady_state(state: SteadyState) -> Any:
    geometry, values = state.geometry, state.eigenvalues
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    kinds = (projection_of(geometry),) * 2 + (None,) if values.size else (projection_of(geometry),)
    axes = [figure.add_subplot(1, len(kinds), k + 1, projection=p) for k, p in enumerate(kinds)]
    density(state.density, geometry, axes[0])
    figure.suptitle(f"Steady state, {state.verdict}", fontsize=11)
    if not values.size:
        return figure
    proper = np.array([not name for name in state.symmetries])
    first = int(proper.argmax())
    _field(state.modes[first].real, state, axes[1], f"mode {first}", cmap="RdBu_r", vmin=-1, vmax=1)
    axes[2].axhline(0, color="0.6", linewidth=0.8)
    errors = np.nan_to_num(state.eigenvalue_errors[proper])
    axes[2].errorbar(np.flatnonzero(proper), values.real[proper], errors, fmt="o")
    if not proper.all():
        names = ", ".join(dict.fromkeys(filter(None, state.symmetries)))
        axes[2].plot(
            np.flatnonzero(~proper), values.real[~proper], "o", fillstyle="none", label=names
        )
        axes[2].legend(fontsize="small")
    axes[2].set(xlabel="mode", ylabel="growth rate")
    axes[2].locator_params(axis="x", integer=True)
    return figure


def _passage(passage: Passage) -> Any:
    geometry = passage.geometry
    walls = [name for name, values in passage.probability.items() if values.any()][:_MOST_WALLS]
    first, *others = many_axes(
        None, 2 if is_line(geometry) else 1 + len(walls), projection_of(geometry)
    )
    first.figure.set_figwidth(1.3 * first.figure.get_figwidth())
    _field(passage.mean_time, passage, first, "mean time")
    if is_line(geometry):
        for name in walls:
            density(passage.probability[name], geometry, others[0], label=name)
        others[0].set_ylabel("probability of each wall")
        others[0].legend(fontsize="small")
    else:
        for name, ax in zip(walls, others, strict=True):
            _field(passage.probability[name], passage, ax, f"probability of {name}", vmax=1)
    return first.figure
