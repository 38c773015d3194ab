"""All the branches of steady states that are joined to a first one."""

from __future__ import annotations

import itertools
import math
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

import wgframework as wg
from wgframework.analysis import critical
from wgframework.analysis.arclength import FIRST_STEP, Family, State
from wgframework.analysis.critical import SAME_POINT, Critical
from wgframework.analysis.model import Model
from wgframework.analysis.newton import settled
from wgframework.analysis.results import Branch, CriticalPoint, Diagram

# Two states a step from one point are on one branch if they are this share of that step apart. Two
# on a symmetry's family are, if their scaled moments agree to the second number.
_SAME_BRANCH, _SAME_FORM = 0.2, 0.05


def bifurcation(
    guess: ArrayLike,
    energy: Callable[[float], wg.Energy],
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
) -> Diagram:
    """Follow a steady state as a parameter changes: round folds, and along each branch it meets.

    Args:
        guess: near a steady state at the first value of `between`.
        energy: gives the energy for a value of the parameter.
        between: the parameter's first and last value, in either order.
        most_branches: it warns and stops once it has so many.
        boundary, drift, diffusion, source, prox, flux: as in `equation`.

    Raises:
        ConvergenceError: if a branch is lost. Its `result` holds the rest of the diagram.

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
    first, last = _checked(energy, between)
    forcing = {"boundary": boundary, "drift": drift, "diffusion": diffusion, "source": source}
    forcing |= {"prox": prox, "flux": flux}
    typical: Any = guess
    family = Family(lambda k: Model(typical, energy(k), geometry, forcing), *sorted([first, last]))
    cells = geometry.gather(np.asarray(guess, dtype=float))
    family.model_at(first).require_autonomous()
    place = np.r_[settled(family.model_at(first), cells), first]
    start = family.corrected(place, family.along_parameter(math.copysign(1, last - first)), None)
    if start is None:
        raise wg.ConvergenceError(
            f"No branch leads away from the state at {first:g}, which may be a critical point. "
            "Begin `between` at another value."
        )
    survey = _Survey(family, geometry)
    survey.explore(start, most)
    diagram = survey.diagram(time.perf_counter() - clock)
    if survey.failures:
        raise wg.ConvergenceError(survey.failures[0], diagram)
    return diagram


def _checked(energy: Any, between: Any) -> tuple[float, float]:
    if not callable(energy):
        raise wg.InputError(
            f"energy is a {type(energy).__name__}; it must be a function of the parameter, such as "
            "lambda k: wg.Diffusion() + k * interaction."
        )
    if np.shape(between) != (2,) or between[0] == between[1]:
        raise wg.InputError(f"between is {between!r}; it must be two different numbers.")
    return wg.number(between[0], "between[0]"), wg.number(between[1], "between[1]")


@attrs.frozen(eq=False)
class _Stop:
    """What a diagram keeps of a state."""

    place: wg.Array
    energy: float
    stable: bool


class _Survey:
    """Follows branches, and keeps the branch points that it has yet to leave from."""

    def __init__(self, family: Family, geometry: wg.Geometry) -> None:
        self._family, self._geometry = family, geometry
        self._branches: list[list[_Stop]] = []
        self._points: list[Critical] = []
        self.failures: list[str] = []

    def explore(self, start: State, most: int) -> None:
        self._follow(start, [])
        for point in self._points:  # which grows on the way
            begun: list[State] = []
            for state in self._leaving(point) if point.kind == "branch" else ():
                if self._is_known(state) or self._is_copy(state, begun, point):
                    continue
                if len(self._branches) >= most:
                    warnings.warn(
                        f"The diagram is cut off at {most} branches. Raise most_branches, or "
                        "narrow `between`.",
                        stacklevel=3,
                    )
                    return
                begun.append(state)
                self._follow(state, [_Stop(point.place, point.energy, not state.modes.unstable)])

    def _leaving(self, point: Critical) -> list[State]:
        family, found = self._family, []
        for direction in critical.directions(family, point, self._geometry):
            for step in (FIRST_STEP, FIRST_STEP / 8):
                state = family.corrected(point.place + step * direction, direction, None)
                if state and family.length(state.place - point.place, point.place) < 10 * step:
                    found.append(state)
                    break
        return found

    def _is_copy(self, state: State, siblings: list[State], point: Critical) -> bool:
        """Whether a symmetry makes it of one of the others that leave this point."""
        volumes = self._geometry.graph.volumes

        def form(one: State) -> wg.Array:
            """Its side of the point, and the skewness and kurtosis of its change from there."""
            change = one.place[:-1] - point.place[:-1]
            change /= np.sqrt(np.average(change**2, weights=volumes))
            moments = (np.average(change**power, weights=volumes) for power in (3, 4))
            return np.array([one.parameter > point.place[-1], *moments])

        others = siblings if any(state.modes.symmetries) else ()
        return any(np.abs(form(state) - form(other)).max() < _SAME_FORM for other in others)

    def _is_known(self, state: State) -> bool:
        """Whether it lies on a branch that has been followed."""
        length, place = self._family.length, state.place
        weights = self._family.weights(place)
        for branch in self._branches:
            for first, second in itertools.pairwise(branch):
                chord, way = second.place - first.place, place - first.place
                share = np.clip(way * chord @ weights / (chord**2 @ weights or 1.0), 0, 1)
                if length(way - share * chord, place) < _SAME_BRANCH * FIRST_STEP:
                    return True
        return False

    def _follow(self, state: State, stops: list[_Stop]) -> None:
        """To the end of the range, or to a point that is known."""
        self._branches.append(stops)
        stops.append(_Stop(state.place, state.energy, not state.modes.unstable))
        try:
            for new in self._family.following(state):
                is_stable = not (state.modes.unstable and new.modes.unstable)
                for point in critical.between(self._family, state, new):
                    stops.append(_Stop(point.place, point.energy, is_stable))
                    if self._has(point):
                        return
                    self._points.append(point)
                    if not point.kernel.size and any(state.modes.symmetries):
                        return  # beyond it lies the same branch, moved
                state = new
                stops.append(_Stop(new.place, new.energy, not new.modes.unstable))
        except wg.ConvergenceError as error:
            self.failures.append(str(error))

    def _has(self, point: Critical) -> bool:
        gaps = (self._family.length(point.place - one.place, point.place) for one in self._points)
        return any(gap < 3 * SAME_POINT for gap in gaps)

    def diagram(self, seconds: float) -> Diagram:
        scatter = self._geometry.scatter
        branches = (
            Branch(
                parameter=np.array([stop.place[-1] for stop in stops]),
                density=scatter(np.array([stop.place[:-1] for stop in stops])),
                energy=np.array([stop.energy for stop in stops]),
                stable=np.array([stop.stable for stop in stops]),
            )
            for stops in self._branches
        )
        points = (
            CriticalPoint(
                parameter=float(one.place[-1]),
                kind=one.kind,
                energy=one.energy,
                density=scatter(one.place[:-1]),
            )
            for one in sorted(self._points, key=lambda one: one.place[-1])
        )
        return Diagram(
            geometry=self._geometry, branches=tuple(branches), points=tuple(points), seconds=seconds
        )
