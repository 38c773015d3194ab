"""All the branches of steady states that are joined to a first one."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

import wgframework as wg
from wgframework.analysis.branches.critical import Levels
from wgframework.analysis.branches.family import Family, State, poser
from wgframework.analysis.branches.survey import Explorer, Stop, Trace
from wgframework.analysis.levels.coarser import is_exact
from wgframework.analysis.levels.estimates import LARGE, warned
from wgframework.analysis.model import Model
from wgframework.analysis.results import Branch, CriticalPoint, Diagram
from wgframework.analysis.sizes import require_room
from wgframework.analysis.states.search import nearby, settled
from wgframework.analysis.states.symmetry import Symmetry, distinct, motions_of
from wgframework.support.interrupts import interruptible
from wgframework.support.progress import progress_bar

# What holds for all parameters, such as a symmetry, is judged at this share of their range.
_GENERIC = (5**0.5 - 1) / 2
# A branch's last state is too narrow for its cells if it differs by this share on coarser ones.
_UNRESOLVED = 0.25
# A peak is narrower than a cell if a neighbour has less than this share of it.
_SPIKE = 0.4


def bifurcation(
    guess: ArrayLike,
    energy: Callable[[float], wg.Energy | Mapping[str, Any]],
    geometry: wg.Geometry,
    *,
    between: tuple[float, float],
    most_branches: int = 16,
    boundary: Mapping[str, Any] | None = None,
    drift: Any = None,
    diffusion: Any = None,
    source: Any = None,
    prox: Any = None,
    flux: Any = "limited",
    observers: Any = (),
    progress: bool | None = None,
) -> Diagram:
    """Follow a steady state as a parameter changes: round folds, and along each branch it meets.

    It warns if a branch ends early, or if a point's error is large. On Ctrl-C it warns and returns
    what it has.

    Args:
        guess: near a steady state at the first value of `between`.
        energy: for a value of the parameter, gives the energy, or a dict of `energy` and any of the
            keywords below. The dict may also hold `mass`, one number or one for each species, and
            a `geometry` with the same cells.
        between: the parameter's first and last value, in either order.
        most_branches: it warns and stops once it has so many.
        boundary, drift, diffusion, source, prox, flux: as in `steady_state`, if they are fixed.
        observers: functions that get each state as it is found. It has the number of its `branch`,
            and a `parameter`, `density`, `energy`, `stable` and `speed`.
        progress: show it; by default on a terminal only.

    Example:
        >>> circle = wg.Grid(bounds=[(-np.pi, np.pi)], shape=[64], periodic=True)
        >>> def kuramoto(k):
        ...     return wg.Diffusion() + wg.Interaction(lambda r: -k * np.cos(r))
        >>> diagram = wg.bifurcation(np.full(64, 0.5 / np.pi), kuramoto, circle, between=(1, 3))
        >>> [(point.kind, round(point.parameter, 2)) for point in diagram.points]
        [('branch', 2.0)]
    """
    clock, most = time.perf_counter(), wg.count(most_branches, "most_branches")
    geometry = wg.components.resolve("geometry", geometry)
    require_room(geometry)
    first, last = checked_range(energy, between)
    watchers = checked_observers(observers)
    forcing = {"boundary": boundary, "drift": drift, "diffusion": diffusion, "source": source}
    posed = poser(energy, guess, geometry, forcing | {"prox": prox, "flux": flux})
    with threadpool_limits(1, "blas"), progress_bar(progress, "bifurcation") as show:
        family, start, motions = _first_state(posed, geometry, guess, first, last)

        def watch(stop: Stop) -> None:
            done = stop.branch / (stop.branch + 1 + len(survey.points))
            show(done, f"branch {stop.branch + 1} at {stop.parameter:.4g}")
            for watcher in watchers:
                watcher(stop)

        survey, errors = Explorer(family, motions, watch), {}
        try:
            with interruptible():
                survey.explore(start, most)
                survey.remarks.append(_if_constant(family) * (not survey.points))
                levels = Levels(family, start)
                errors = {point: levels.error(point) for point in survey.points}
                survey.remarks += _unresolved(survey.traces, levels)
        except KeyboardInterrupt:
            survey.remarks.append(
                "It was interrupted, so the diagram may lack branches and points."
            )
    points = [
        CriticalPoint(
            parameter=point.state.parameter,
            kind=point.kind,
            energy=point.state.equations.model.value(point.state.cells),
            density=geometry.scatter(point.state.cells),
            error=errors.get(point, math.nan),
        )
        for point in sorted(survey.points, key=lambda point: point.state.parameter)
    ]
    traces = [trace for trace in survey.traces if trace.stops]
    early = (
        f"Branch {k} ends early. {t.ending.words}"
        for k, t in enumerate(traces)
        if t.ending.is_early
    )
    return Diagram(
        geometry=geometry,
        branches=tuple(map(_branch, traces)),
        points=tuple(points),
        message=warned(*early, *survey.remarks, *_inexact(points if errors else (), last - first)),
        seconds=time.perf_counter() - clock,
    )


def checked_range(model: Any, between: Any) -> tuple[float, float]:
    """The parameter's first and last value."""
    if not callable(model):
        raise wg.InputError(
            f"The model is a {type(model).__name__}; it must be a function of the parameter, such "
            "as lambda k: wg.Diffusion() + k * interaction."
        )
    if np.shape(between) != (2,) or between[0] == between[1]:
        raise wg.InputError(f"between is {between!r}; it must be two different numbers.")
    return wg.number(between[0], "between[0]"), wg.number(between[1], "between[1]")


def checked_observers(observers: Any) -> tuple[Any, ...]:
    """One callable, or several, as a tuple."""
    given = tuple(observers) if np.iterable(observers) else (observers,)
    for observer in given:
        if not callable(observer):
            raise wg.InputError(f"The observer {observer!r} is not callable; pass a function.")
    return given


def _first_state(
    posed: Any, geometry: wg.Geometry, guess: Any, first: float, last: float
) -> tuple[Family, State, list[Symmetry]]:
    """With the family, and the symmetries that all of it has."""
    posed(first)
    generic = posed(min(first, last) + _GENERIC * abs(last - first))[0]
    model, totals = posed(first)
    cells = model.with_totals(geometry.gather(np.asarray(guess, dtype=float)), totals)
    motions = motions_of(generic, cells)
    moving = (
        nearby(model, cells, motions, is_near=True) if motions and not model.is_gradient else None
    )
    found = moving or settled(model, cells)
    motions = motions_of(generic, found.cells)
    family = Family(
        posed, np.array([sorted([first, last])]), np.array([abs(last - first)]), found.cells
    )
    equations = family.equations([first], found.cells, distinct(model, motions, found.cells))
    near = family.at(equations, np.r_[equations.unknowns(found.cells), first])
    start = family.corrected(near, family.along(near, 0, last - first))
    if start is None:
        raise wg.ConvergenceError(
            f"No branch leads away from the state at {first:g}, which may be a critical point. "
            "Begin `between` at another value."
        )
    return family, start, motions


def _if_constant(family: Family) -> str:
    """A remark if the parameter changes nothing, as when a source takes it for a coordinate."""
    ends = [family.posed(float(end)) for end in family.bounds[0]]
    model = ends[0][0]
    trial = np.random.default_rng(0).uniform(0.1, 0.9, model.volumes.size) * min(model.top, 1.0)
    first, last = (np.r_[one.rate(trial), totals, one.volumes] for one, totals in ends)
    return (
        "The model is the same at both ends of the range. To vary a source, drift, wall or mass, "
        'let it return a dict, as in lambda k: {"energy": energy, "source": …}.'
    ) * np.array_equal(first, last)


def _unresolved(traces: Sequence[Trace], levels: Levels) -> Iterator[str]:
    for number, trace in enumerate(traces):
        if trace.last is None:
            continue
        model, ending = trace.last.equations.model, trace.ending
        spikes = [stop.parameter for stop in trace.stops if _is_spike(model, stop.density)]
        if spikes and not is_exact(model.geometry):
            yield (
                f"Branch {number} has peaks narrower than a cell, first at {spikes[0]:.6g}. Those "
                "states belong to the cells and not to the problem. Use more cells."
            )
        elif (ending.is_early or ending.is_open) and levels.gap(trace.last) > _UNRESOLVED:
            yield (
                f"The last state of branch {number}, at {trace.last.parameter:.6g}, changes much "
                "on coarser cells. Use more cells."
            )


def _is_spike(model: Model, density: wg.Array) -> bool:
    cells = model.geometry.gather(density)
    beside = cells[model.geometry.graph.neighbours]
    is_peak = (cells == model.peaks(cells)) & (cells > 0)
    return bool((is_peak & (beside.min(axis=0) < _SPIKE * cells)).any())


def _inexact(points: Sequence[CriticalPoint], span: float) -> Iterator[str]:
    for point in points:
        place = f"the {point.kind} point at {point.parameter:.6g}"
        if math.isnan(point.error):
            yield f"The error of {place} is unknown, since it was not found on coarser cells."
        elif point.error > LARGE * max(abs(point.parameter), abs(span) / 10):
            yield f"The cells may have moved {place} by {point.error:.2g}. Use more cells."


def _branch(trace: Trace) -> Branch:
    names = "parameter", "density", "energy", "stable", "speed"
    arrays: Any = {name: np.array([getattr(stop, name) for stop in trace.stops]) for name in names}
    return Branch(**arrays, ending=trace.ending.words)
