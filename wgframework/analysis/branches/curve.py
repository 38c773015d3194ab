"""A critical point, followed in two parameters.

The steady states form a surface over the two, on which one eigenvalue's real part vanishes along a
curve. Each step goes along that curve, and then across it by the secant method.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from scipy.interpolate import CubicSpline
from threadpoolctl import threadpool_limits

import wgframework as wg
from wgframework.analysis.branches.arclength import INTERRUPTED, Ending, Pace
from wgframework.analysis.branches.bifurcation import checked_range
from wgframework.analysis.branches.critical import Levels
from wgframework.analysis.branches.family import Family, State, poser
from wgframework.analysis.levels.estimates import error_of, remark, warned
from wgframework.analysis.results import CriticalCurve
from wgframework.analysis.states.symmetry import distinct, motions_of
from wgframework.support.interrupts import interruptible
from wgframework.support.progress import progress_bar

# The two states of a secant lie this length on each side of the curve, since Newton's method is
# singular on a curve of branch points. They are moved at most so often.
_SIDE = 1e-3
_MOST_SECANTS = 8
# The given point must lie within this length of one of the model's.
_GIVEN = 0.1
# k has no bound, so the curve ends once k is so many times its scale.
_RUNAWAY = 1e3
# A turn in s is a cusp if k there changes by less than this share of the length.
_CUSP = 0.05
# The error is measured at so many places.
_CHECKED = 4


def critical_curve(
    point: Any,
    model: Callable[[float, float], wg.Energy | Mapping[str, Any]],
    geometry: wg.Geometry,
    *,
    between: tuple[float, float],
    boundary: Mapping[str, Any] | None = None,
    drift: Any = None,
    diffusion: Any = None,
    source: Any = None,
    prox: Any = None,
    flux: Any = "limited",
    progress: bool | None = None,
) -> CriticalCurve:
    """Follow a fold, branch point or Hopf point of a diagram in k as a second parameter s changes.

    The curve may turn back in s, as at a cusp, and ends where it leaves the range. It warns if it
    ends early or its error is large. On Ctrl-C it warns and returns what it has.

    Args:
        point: one of the `points` of a diagram that was made at the first value of `between`.
        model: for k and s, gives an energy or a dict, as in `bifurcation`.
        between: the first and last value of s.
        boundary, drift, diffusion, source, prox, flux, progress: as in `bifurcation`.
    """
    clock, geometry = time.perf_counter(), wg.components.resolve("geometry", geometry)
    first, last = checked_range(model, between)
    if not all(hasattr(point, name) for name in ("kind", "parameter", "density")):
        raise wg.InputError(f"point is {point!r:.60}; pass one of a diagram's `points`.")
    forcing = {"boundary": boundary, "drift": drift, "diffusion": diffusion, "source": source}
    posed = poser(model, point.density, geometry, forcing | {"prox": prox, "flux": flux})
    posed(point.parameter, first)
    bounds = np.array([(-math.inf, math.inf), sorted([first, last])])
    scales = np.array([abs(point.parameter) or 1.0, abs(last - first)])
    family = Family(posed, bounds, scales, geometry.gather(np.asarray(point.density, dtype=float)))
    with threadpool_limits(1, "blas"), progress_bar(progress, "critical curve") as show:
        tracker = _Tracker(family, point.kind)
        found, ending, error = [tracker.first(point, first, last)], None, math.nan
        try:
            with interruptible():
                while ending is None:
                    ending = tracker.extend(found)
                    show(abs(found[-1].state.parameter - first) / scales[1], "")
                error = tracker.error(found)
        except KeyboardInterrupt:
            ending = ending or INTERRUPTED
    positions, cusps = _with_turns(family, [one.state for one in found], point.kind)
    return CriticalCurve(
        geometry=geometry,
        kind=point.kind,
        parameters=positions[:, -2:],
        density=geometry.scatter(positions[:, :-2]),
        cusps=cusps,
        error=error,
        ending=ending.words,
        message=warned(
            f"The curve ends early. {ending.words}" * ending.is_early, remark(error, "the curve")
        ),
        seconds=time.perf_counter() - clock,
    )


@attrs.frozen(eq=False)
class _Found:
    """A state on the curve, with its tangent there; and the unit change of place across it."""

    state: State
    across: wg.Array


class _Tracker:
    def __init__(self, family: Family, kind: str) -> None:
        self._family = family
        self._kind = kind
        self._steps = Pace()
        self._step = self._steps.first

    def first(self, point: Any, first: float, last: float) -> _Found:
        family, parameters = self._family, [point.parameter, first]
        generic = family.posed(point.parameter, first + (last - first) / math.pi)[0]
        cells = generic.geometry.gather(np.asarray(point.density, dtype=float))
        pins = distinct(generic, motions_of(generic, cells), cells)
        equations = family.equations(parameters, cells, pins)
        state = family.at(equations, np.r_[equations.unknowns(cells), parameters])
        across = np.zeros(state.place.size)
        if self._kind == "fold":
            across[: cells.size] = state.modes.vectors[self._rank(state)].real
        else:
            across[-2] = 1.0
        across /= family.length(state.seen(across), state)
        found = self._located(family, state, family.along(state, 1, last - first), across)
        if found is None or family.length(found.state.position - state.position, state) > _GIVEN:
            raise wg.InputError(
                f"At s = {first:g} the model has no {self._kind} point near k = "
                f"{point.parameter:g}. The point must come from the diagram of lambda k: model(k, "
                "between[0]), with the same forcing."
            )
        return found

    def extend(self, found: list[_Found]) -> Ending | None:
        """Add the next state, if the curve goes on."""
        family, steps, state = self._family, self._steps, found[-1].state
        pace = state.tangent[-1]
        edge = family.bounds[1, int(pace > 0)]
        if len(found) > 1 and abs(edge - state.parameter) <= steps.shortest * family.scales[1]:
            return Ending(f"It leaves the range at s = {edge:g}.")
        k, s = state.place[-2:]
        has_run_off = abs(k) > _RUNAWAY * abs(found[0].state.place[-2] or 1)
        if has_run_off or len(found) > steps.most:
            return Ending(f"It runs off to k = {k:.6g}.", is_early=True)
        family.scales[0] = max(family.scales[0], abs(k))
        # The first tangent keeps k as it is, so the first step may bend any way.
        most_bend = steps.bent if len(found) > 1 else math.inf
        while self._step >= steps.shortest:
            step, new = self._ahead(found[-1], edge)
            self._step = step / 2
            if new is None:
                continue
            chord = new.state.position - state.position
            bend = family.length(chord - step * state.heading, state) / step
            if bend <= most_bend:
                growth = steps.growth if bend < steps.straight else 1.0
                self._step = min(growth * step, steps.longest)
                found.append(self._headed(found, new))
                return None
        words = f"It is lost at ({k:.6g}, {s:.6g}), where the point may change its kind."
        return Ending(words, is_early=True)

    def _ahead(self, last: _Found, edge: float) -> tuple[float, _Found | None]:
        """The step, which stops at the edge of the range; and the state that it finds."""
        state, across, pace = last.state, last.across, last.state.tangent[-1]
        to_edge = (edge - state.parameter) / pace if pace else math.inf
        step = min(self._step, to_edge)
        place, normal = state.place + step * state.tangent, state.heading
        if step == to_edge:
            across = across - state.tangent * across[-1] / pace
            place[-1], normal = edge, self._family.along(state, 1, pace)
        guess = self._family.at(state.equations, place, state.near)
        return step, self._located(self._family, guess, normal, across)

    def _headed(self, found: list[_Found], new: _Found) -> _Found:
        """With the tangent of the parabola through the last three, and `across` normal to it."""
        family, states = self._family, [*(one.state for one in found[-2:]), new.state]
        lengths = _lengths(family, states)
        tangent = CubicSpline(lengths, [one.place for one in states])(lengths[-1], 1)
        tangent /= family.length(new.state.seen(tangent), new.state)
        state = attrs.evolve(new.state, tangent=tangent)
        overlap = state.seen(new.across) * state.heading @ family.weights(state)
        across = new.across - overlap * tangent
        return _Found(state, across / family.length(state.seen(across), state))

    def _rank(self, state: State) -> int:
        values = state.modes.values
        is_other = (values.imag == 0) if self._kind == "hopf" else (values.imag != 0)
        return int(np.lexsort((np.abs(values.real), is_other))[0])

    def _located(
        self, family: Family, guess: State, normal: wg.Array, across: wg.Array
    ) -> _Found | None:
        """The curve's state in the plane through a guess."""
        place, near = guess.place, guess.near
        for _ in range(_MOST_SECANTS):
            normals, sides = np.array([guess.seen(across), normal]), []
            for sign in (-1.0, 1.0):
                side = family.at(guess.equations, place + sign * _SIDE * across, near)
                if (state := family.corrected(side, normals)) is None:
                    return None
                sides.append(state)
                near = state.modes
            low, high = sides
            first, second = (side.modes.values[self._rank(side)] for side in sides)
            share = first.real / ((first - second).real or 1.0)
            chord = high.place - low.place
            place = low.place + np.clip(share, -_GIVEN / _SIDE, _GIVEN / _SIDE) * chord
            across = chord / family.length(low.seen(chord), low)
            if abs(share - 0.5) <= 1:
                state = attrs.evolve(family.at(low.equations, place, near), tangent=low.tangent)
                is_same_kind = (first.imag != 0) == (self._kind == "hopf")
                return _Found(state, across) if is_same_kind else None
        return None

    def error(self, found: list[_Found]) -> float:
        """The largest shift in k and s on coarser cells, over the curve's extent."""
        levels = Levels(self._family, found[0].state)
        if len(levels.families) < 2:
            return levels.unseen
        parameters = np.array([one.state.place[-2:] for one in found])
        extent = np.maximum(np.ptp(parameters, axis=0), np.abs(parameters).min(axis=0))
        shifts = []
        for k in np.unique(np.linspace(0, len(found) - 1, _CHECKED + 2).astype(int)[1:-1]):
            state, across = found[k].state, found[k].across
            aside = self._family.at(state.equations, state.place + _SIDE * across)
            ahead = self._family.at(state.equations, state.place - _SIDE * across)
            both = [
                levels.carried(one, 1, [state.seen(across), state.heading])
                for one in (ahead, aside)
            ]
            if both[0] and both[1]:
                low, normals = both[0]
                high = both[1][0]
                chord = (high.place - low.place) / (2 * _SIDE)
                middle = levels.families[1].at(low.equations, (low.place + high.place) / 2)
                if other := self._located(levels.families[1], middle, normals[1], chord):
                    shifts.append(np.linalg.norm((other.state.place[-2:] - parameters[k]) / extent))
        return error_of([0.0, max(shifts)]) if shifts else math.nan


def _lengths(family: Family, states: list[State]) -> wg.Array:
    chords = (family.length(b.position - a.position, a) for a, b in itertools.pairwise(states))
    return np.cumsum([0.0, *chords])


def _with_turns(family: Family, states: list[State], kind: str) -> tuple[wg.Array, wg.Array]:
    """The positions with those added at which s turns back; and the cusps among those."""
    positions, lengths = np.array([state.position for state in states]), _lengths(family, states)
    if len(states) < 3:
        return positions, np.zeros((0, 2))
    curve = CubicSpline(lengths, positions)
    turns = CubicSpline(lengths, positions[:, -1]).derivative().roots(extrapolate=False)
    paces = np.abs(curve(turns, 1)[:, -2]) / family.scales[0]
    cusps = curve(turns[(paces < _CUSP) & (kind == "fold")])[:, -2:]
    positions = np.insert(positions, np.searchsorted(lengths, turns), curve(turns), axis=0)
    positions[:, :-2] = np.maximum(positions[:, :-2], 0.0)
    return positions, cusps
