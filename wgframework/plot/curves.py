"""Numbers along a run: energy, residuals and errors."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter
from numpy.typing import ArrayLike

from wgframework.drivers.results import Flow, Result
from wgframework.plot.canvas import EXACT, one_axes
from wgframework.plot.frames import checked_result
from wgframework.support.arrays import Array, as_array, number
from wgframework.support.errors import InputError


def energy(flow: Flow, ax: Axes | None = None, *, limit: float | None = None, **style: Any) -> Axes:
    """Draw the energy against time; with its `limit`, draw E − limit on a log scale."""
    if not isinstance(flow, Flow):
        raise InputError(f"flow is a {type(flow).__name__}; only a Flow has an energy to draw.")
    axes, values = one_axes(ax), np.asarray(flow.energy)
    if limit is not None:
        values = values - number(limit, "limit")
        values = np.where(values > 0, values, np.nan)
    axes.plot(flow.times, values, **(dots(values.size) | style))
    axes.set(xlabel="t", ylabel="energy" if limit is None else "energy − limit")
    if limit is not None:
        _log_scale(axes, values)
    return axes


def residuals(result: Result, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw the residual against the iteration, a flow's steps end to end, and the tolerance."""
    history: Any = getattr(checked_result(result), "residuals", ())
    values = np.concatenate([np.zeros(0), *(history if isinstance(result, Flow) else [history])])
    # An iteration carries the residual of the next check, so only the last of a run is measured.
    checks = np.flatnonzero(np.diff(values, append=np.nan) != 0)
    values = np.where(np.isfinite(values) & (values > 0), values, np.nan)[checks]
    axes = one_axes(ax)
    axes.plot(checks + 1, values, **(dots(checks.size) | style))
    tolerance = result.config.get("tolerance")
    if tolerance:
        axes.axhline(tolerance, **EXACT)
    axes.set(xlabel="iteration", ylabel="residual")
    _log_scale(axes, np.r_[values, tolerance or np.nan])
    return axes


def convergence(
    steps: ArrayLike,
    errors: ArrayLike,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """Draw errors against steps on log scales, with the least-squares line and its order."""
    x, y = as_array(steps, "steps"), as_array(errors, "errors")
    fits = x.ndim == 1 and x.shape == y.shape and np.unique(x).size > 1
    if not (fits and np.all(np.isfinite([x, y]) & (np.array([x, y]) > 0))):
        raise InputError(
            f"steps is {x.tolist()} and errors is {y.tolist()}; a fit needs two or more different "
            "steps with one error each, all positive and finite."
        )
    order, offset = np.polyfit(np.log(x), np.log(y), 1)
    axes = one_axes(ax)
    text = f"{label}: order {order:.2f}" if label else f"order {order:.2f}"
    (line,) = axes.loglog(x, y, label=text, **({"marker": "o", "linestyle": "none"} | style))
    axes.loglog(x, np.exp(offset) * x**order, color=line.get_color(), linewidth=0.9)
    if x.size <= 8:
        axes.set_xticks(x, [f"{step:.3g}" for step in x])
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlabel=axes.get_xlabel() or "step", ylabel=axes.get_ylabel() or "error")
    axes.legend(fontsize="small")
    return axes


def dots(points: int) -> dict[str, Any]:
    """Markers for a short line, which might else be invisible."""
    return {"marker": "."} if points <= 30 else {}


def _log_scale(ax: Axes, values: Array) -> None:
    """Whole decades with plain labels, which spare a quick picture matplotlib's formula parser."""
    drawn = np.concatenate([values, *(np.asarray(line.get_ydata(), float) for line in ax.lines)])
    drawn = drawn[np.isfinite(drawn) & (drawn > 0)]
    if not drawn.size:
        return
    low, high = np.log10(np.clip([drawn.min(), drawn.max()], 1e-100, 1e100))
    ax.set_ylim(10 ** np.floor(low - 0.02), 10 ** np.ceil(high + 0.02))
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"1e{np.log10(value):.0f}"))
    ax.minorticks_off()
