"""A steady state from a guess: by the equations that suit it, and by the flow if those fail."""

from __future__ import annotations

import contextlib
import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

import wgframework as wg
from wgframework.analysis.model import Model
from wgframework.analysis.states.balanced import Balanced
from wgframework.analysis.states.levelled import Levelled
from wgframework.analysis.states.newton import Newton, Root
from wgframework.analysis.states.stationary import Stationary
from wgframework.analysis.states.support import basins, bumps
from wgframework.analysis.states.symmetry import Symmetry, distinct, motions_of

# The flow runs for so many times, each so many times longer than the last.
_FLOWS = 12
_LONGER = 4.0
# Each run takes at most so many steps.
_MOST_STEPS = 500
# What is left behind a front below this share of the peak is dropped, or it would stay as a bump.
_LEFT_BEHIND = 1e-4
# A pin is not needed if the step that releases it moves less than this share of the mass.
_RELEASED = 1e-9
# A state stays pinned if it cannot be released, and its rate in the fixed frame is below this share
# of what it would be if the state crossed a cell in the time in which a cell relaxes.
_GRID_PULL = 1e-4
# A degenerate diffusion leaves traces below this share of the peak beyond its front.
_TRACE = 1e-10


def settled(model: Model, guess: wg.Array) -> Root:
    """A steady state near the guess, or else near where the flow takes it."""
    cells = guess
    duration = 1 / (model.share(model.rate(guess), guess) or 1.0)
    for _ in range(_FLOWS):
        if found := nearby(model, cells, motions_of(model, cells)):
            return found
        try:
            cells = _flowed(model, cells, duration)
        except wg.InputError:  # it has blown up
            break
        duration *= _LONGER
    raise wg.ConvergenceError(
        "No steady state was found near the guess, nor along its flow. There may be none: mass may "
        "grow without end, or gather in single cells. Look at wg.gradient_flow of the guess, and "
        "try a guess nearer to the state, or more cells if it is narrow."
    )


def nearby(
    model: Model, cells: wg.Array, motions: Sequence[Symmetry], is_near: bool = False
) -> Root | None:
    """By Newton's method alone. A guess that `is_near` stays in its place along the motions.

    For any other, the answer is that of the `robust` model if the model's own flux fails.
    """
    if model.is_gradient and (found := _levelled(model, cells, motions, is_near)):
        return found
    is_direct = is_near and not model.is_gradient
    if is_direct and (found := _solved(Balanced(model, cells), cells, motions, is_near)):
        return _without_traces(found)
    rough = _solved(Balanced(model.robust, cells), cells, motions, is_near)
    if rough is None:
        return None
    rough = _without_traces(rough)
    if model.is_gradient:  # whose states are the same for every flux
        rough = attrs.evolve(rough, equations=rough.equations.of(model, rough.equations.totals))
        return _levelled(model, rough.cells, motions, is_near) or rough
    found = _solved(Balanced(model, cells), rough.cells, motions, is_near)
    if found is None:
        return None if is_near else rough
    return _without_traces(found)


def _solved(
    equations: Stationary, cells: wg.Array, motions: Sequence[Symmetry], stays: bool
) -> Root | None:
    """First pinned, since a symmetry makes the equations singular; then released if need be."""
    pinned = equations.pinned(distinct(equations.model, motions, cells), cells)
    held = Newton().solve(pinned, pinned.unknowns(cells)) if pinned.pins else None
    if held is None:
        return Newton().solve(equations, equations.unknowns(cells))
    pull = _pull(held)
    if stays or pull <= _RELEASED:
        return held
    free = held.unknowns[: -len(pinned.pins)]
    return Newton().solve(equations, free) or (held if pull <= _GRID_PULL else None)


def _pull(held: Root) -> float:
    """The rate that the pins hold back, over that of a shift by one cell."""
    model, cells = held.equations.model, held.cells
    shifted = (cells + cells[model.geometry.graph.neighbours].max(axis=0)) / 2
    return model.norm(model.rate(cells)) / (model.norm(model.rate(shifted)) or 1.0)


def _levelled(
    model: Model, cells: wg.Array, motions: Sequence[Symmetry], stays: bool
) -> Root | None:
    """Bumps that touch must share a level, and mass cannot reach a basin that it does not touch."""
    groups, neighbours = basins(model, cells), model.geometry.graph.neighbours
    while True:
        equations = Levelled(model, cells, groups)
        if not equations.chart.is_firm:
            return None
        found = _solved(equations, cells, motions, stays)
        if found is None and equations.chart.is_sharp.any():  # smooth fronts bring it nearer
            near = _solved(Levelled(model, cells, groups, averages=True), cells, motions, True)
            if near is not None:
                start = equations.chart.density(near.unknowns[: cells.size])
                found = _solved(equations, start, motions, stays)
        if found is None or model.spreads.all():
            return found
        numbers = bumps(model, found.cells > 0)
        is_island = (numbers >= 0) & ~np.isin(numbers, numbers[cells > 0])
        if is_island.any():
            found = _without_islands(equations, cells, is_island, motions, stays) or found
        is_wet = found.cells > 0
        slots, touching = np.nonzero(is_wet & is_wet[neighbours] & (groups != groups[neighbours]))
        if not touching.size:
            return found
        joined = groups[touching[0]], groups[neighbours[slots[0], touching[0]]]
        groups = np.unique(np.where(groups == joined[0], joined[1], groups), return_inverse=True)[1]


def _without_islands(
    equations: Levelled,
    cells: wg.Array,
    is_island: Any,
    motions: Sequence[Symmetry],
    stays: bool,
) -> Root | None:
    """None if the rest of the mass then spills over into their basins."""
    model = equations.model
    regions = basins(model, 1.0 * ((cells > 0) | is_island))
    is_dry = ~np.isin(regions, regions[cells > 0])
    found = _solved(equations.without(is_dry), cells, motions, stays)
    if found is None:
        return None
    beside = (found.cells > 0)[model.geometry.graph.neighbours].any(axis=0)
    return None if (is_dry & beside & (found.unknowns[: cells.size] > 0)).any() else found


def _without_traces(found: Root) -> Root:
    model, cells = found.equations.model, found.cells
    shares = cells / model.scales(cells)
    numbers = bumps(model, (shares > _TRACE) | model.spreads)
    is_trace = ~(np.isin(numbers, numbers[shares > _LEFT_BEHIND]) | model.spreads)
    unknowns = found.unknowns.copy()
    unknowns[: cells.size] = model.with_totals(cells * ~is_trace, found.equations.totals)
    return attrs.evolve(found, unknowns=unknowns)


class _Spent(Exception):
    """A flow has taken its steps."""


def _flowed(model: Model, cells: wg.Array, duration: float) -> wg.Array:
    """After that time, or after as many steps as it may take."""
    latest, counter = cells.copy(), itertools.count()

    def observer(step: Any) -> None:
        latest[:] = model.geometry.gather(step.density)
        if next(counter) > _MOST_STEPS:
            raise _Spent

    how: dict[str, Any] = {"t_end": duration, "accuracy": 1e-2, "output_times": []}
    how |= {"solver": "finite-volume", "progress": False, "on_failure": "warn", **model.forcing}
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(_Spent):  # it is a guess
        start = model.geometry.scatter(cells)
        wg.gradient_flow(start, model.energy, model.geometry, observers=[observer], **how)
    is_trace = (latest < _LEFT_BEHIND * model.peaks(latest)) & ~model.spreads
    return model.with_totals(latest * ~is_trace, model.conserved @ latest)
