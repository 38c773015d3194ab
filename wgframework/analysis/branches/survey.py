"""Follows every branch that is joined to a first one, each once."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import attrs
import numpy as np

import wgframework as wg
from wgframework.analysis.branches import critical, switching
from wgframework.analysis.branches.arclength import INTERRUPTED, Ending, Pace
from wgframework.analysis.branches.critical import Critical
from wgframework.analysis.branches.family import Family, State, unstable
from wgframework.analysis.branches.forms import Metric
from wgframework.analysis.states.balanced import Balanced
from wgframework.analysis.states.symmetry import REACHED, Symmetry, distinct, motions_of, wall_share

# Points within this length of each other are one, unless one branch passes both.
_SAME_POINT = 3e-3
# A state lies on a known branch if it is within this share of its distance from its point.
_SAME_BRANCH = 0.06
# Two folds in a row within this share of the range are a ripple from the cells.
_RIPPLE = 1e-3
# A point that the cells split leaves false ones within so many of its widths.
_ECHO = 15.0
# A speed below this share of the domain in the time of the leading mode is the cells' pull.
_STILL = 1e-6


@attrs.frozen(eq=False)
class Stop:
    """A state of a diagram. Observers are given each as it is found.

    Attributes:
        branch: its number.
    """

    branch: int
    parameter: float
    density: wg.Array
    energy: float
    stable: bool
    speed: wg.Array


@attrs.define(eq=False)
class Trace:
    """A branch so far, with its states as `Metric.vector`s, and the last of them."""

    stops: list[Stop] = attrs.Factory(list)
    vectors: list[wg.Array] = attrs.Factory(list)
    points: list[Critical] = attrs.Factory(list)
    last: State | None = None
    ending: Ending = INTERRUPTED


class Explorer:
    """Attributes:
    remarks: what it had to leave undone.
    """

    def __init__(
        self, family: Family, motions: Sequence[Symmetry], watch: Callable[[Stop], None]
    ) -> None:
        self._family = family
        self._motions = list(motions)
        self._metric = Metric(family, bool(motions))
        self._watch = watch
        self.traces: list[Trace] = []
        self.points: list[Critical] = []
        self.remarks: list[str] = []

    def explore(self, start: State, most: int) -> None:
        """With at most so many branches."""
        self._follow(start, None)
        for point in self.points:  # which grows on the way
            is_left = point.kind != "branch"
            for state in switching.leaving(self._family, point, self._motions):
                is_left |= state is not None
                if state is None or self._is_known(state, point):
                    continue
                if len(self.traces) >= most:
                    self.remarks.append(
                        f"The diagram is cut off at {most} branches. Raise most_branches, or "
                        "narrow `between`."
                    )
                    return
                self._follow(state, point)
            if not is_left:
                self.remarks.append(
                    f"No new branch was found at the branch point {point.state.parameter:.6g}."
                )

    def _is_known(self, state: State, point: Critical) -> bool:
        reach = _SAME_BRANCH * self._metric.distance(state, point.state)
        return any(self._metric.to_curve(state, np.array(t.vectors)) < reach for t in self.traces)

    def _follow(self, state: State, origin: Critical | None) -> None:
        trace = Trace()
        self.traces.append(trace)
        if origin is not None:
            self._add(trace, origin.state, not unstable(state.modes), state)
        self._add(trace, state, not unstable(state.modes))
        steps, latest = Pace().following(self._family, state), None
        while True:
            try:
                new = steps.send(latest)  # type: ignore[arg-type]
            except StopIteration as stop:
                trace.ending = stop.value
                break
            except wg.ConvergenceError as error:
                trace.ending = Ending(
                    f"It is lost at {state.parameter:.6g}. {error}", is_early=True
                )
                break
            if ending := self._passed(trace, state, new):
                trace.ending = ending
                return
            self._add(trace, new, not unstable(new.modes))
            state = latest = self._with_walls(state, new)
        if (meeting := trace.ending.meeting) is not None:
            self._meet(trace, state, meeting)

    def _meet(self, trace: Trace, last: State, meeting: State) -> None:
        """End a branch on a simpler one."""
        point = self._resolved(critical.tip(meeting, (last, last)))
        end = (self._known(point, trace) or self._noted(point, trace)).state
        if self._motions:  # the known point may be a moved copy
            end = self._family.at(meeting.equations, np.r_[meeting.unknowns, end.parameter])
        self._add(trace, end, trace.stops[-1].stable, last)

    def _passed(self, trace: Trace, state: State, new: State) -> Ending | None:
        """Note the points between two states. Gives the branch's ending if it has one there."""
        is_stable = not (unstable(state.modes) and unstable(new.modes))
        for found in critical.between(self._family, state, new):
            if _is_negative(found) or self._is_echo(found, trace):
                continue
            point = found if found.rank is not None else self._resolved(found)
            if point.rank is None and not any(switching.trunk(self._family, point, self._motions)):
                continue  # a corner, and no pitchfork
            self._add(trace, found.state, is_stable)
            if (whole := self._merged(point, trace)) is not None:
                self.points[self.points.index(trace.points[-1])] = whole
                trace.points[-1] = whole
            elif self._is_ripple(point, trace):
                self.points.remove(trace.points.pop())
            elif (known := self._known(point, trace)) is not None:
                return Ending(f"It joins a branch that is known, at {known.state.parameter:.6g}.")
            else:
                self._noted(point, trace)
                if found.rank is None and self._motions:
                    return Ending("It meets a branch of states that are more symmetric.")
        return None

    def _resolved(self, tip: Critical) -> Critical:
        """A tip as the simpler branch sees it: at its true place, and with its kernel."""
        below, above = switching.trunk(self._family, tip, self._motions)
        if below is None or above is None:
            return tip
        points = critical.between(self._family, attrs.evolve(below, tangent=-below.tangent), above)
        points = [point for point in points if point.rank is not None]
        if not points:
            return tip
        point = min(points, key=lambda point: abs(point.state.parameter - tip.state.parameter))
        return attrs.evolve(point, sides=(below, above))

    def _merged(self, point: Critical, trace: Trace) -> Critical | None:
        if not trace.points:
            return None
        return critical.merged(self._family, trace.points[-1], point, self._motions)

    def _is_echo(self, point: Critical, trace: Trace) -> bool:
        """Whether it belongs to another branch's multiple point, which the cells have split."""
        split = (one for one in self.points if one.width and one not in trace.points)
        return any(
            self._metric.distance(point.state, one.state) < _ECHO * one.width for one in split
        )

    def _is_ripple(self, point: Critical, trace: Trace) -> bool:
        if point.kind != "fold" or not trace.points or trace.points[-1].kind != "fold":
            return False
        last = trace.points[-1].state
        gap = abs(last.parameter - point.state.parameter) / self._family.scales[0]
        return bool(gap < _RIPPLE and not last.cells.all())

    def _known(self, point: Critical, trace: Trace) -> Critical | None:
        others = [
            one for one in self.points if one not in trace.points[-1:] and one.kind == point.kind
        ]
        gaps = [
            self._metric.distance(point.state, one.state) / (_SAME_POINT + one.width + point.width)
            for one in others
        ]
        return others[np.argmin(gaps)] if min(gaps, default=np.inf) < 1 else None

    def _noted(self, point: Critical, trace: Trace) -> Critical:
        self.points.append(point)
        trace.points.append(point)
        return point

    def _with_walls(self, before: State, state: State) -> State:
        """A state that has left the walls may be moved, and one that has reached them may not."""
        model = state.equations.model
        reaches = [wall_share(model, one.cells) > REACHED for one in (before, state)]
        if reaches[0] == reaches[1]:
            return state
        pins = distinct(model, motions_of(model, state.cells), state.cells)
        return self._family.repinned(state, pins)

    def _add(
        self, trace: Trace, state: State, is_stable: bool, moving: State | None = None
    ) -> None:
        """The speed may be that of another state."""
        model = state.equations.model
        stop = Stop(
            branch=len(self.traces) - 1,
            parameter=state.parameter,
            density=model.geometry.scatter(state.cells),
            energy=model.value(state.cells),
            stable=is_stable,
            speed=_speed(moving or state),
        )
        trace.stops.append(stop)
        trace.vectors.append(self._metric.vector(state))
        trace.last = state if moving is None else trace.last
        self._watch(stop)


def _is_negative(point: Critical) -> bool:
    """Whether each of its modes changes sign in a species that is absent, and so is no density."""
    model, cells = point.state.equations.model, point.state.cells
    signed = (sign * mode for mode in point.kernel.real for sign in (1, -1))
    return bool(point.kernel.size) and all(switching.is_negative(model, cells, m) for m in signed)


def _speed(state: State) -> wg.Array:
    equations, geometry = state.equations, state.equations.model.geometry
    speed = np.zeros(len(geometry.coordinates))
    if isinstance(equations, Balanced) and not equations.model.is_gradient and equations.pins:
        for pull, pin in zip(equations.pulls(state.unknowns), equations.pins, strict=True):
            speed += pull * pin.shift * (pin.kind == "translation")
        pace = np.abs((state.near or state.modes).values).max(initial=0.0)
        speed *= np.abs(speed) > _STILL * pace * geometry.diameter
    return speed
