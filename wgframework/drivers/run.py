"""The time loop of a flow: takes the steps, judges each, and says how they ended."""

import math
import time
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise

import attrs
import numpy as np

from wgframework.drivers.store import Cost, FlowStep
from wgframework.fluxes.equation import momentum_of
from wgframework.model.dynamics import FORCINGS
from wgframework.model.forcing.schedule import INSIDE
from wgframework.stepping.controller import LOST, Controller, FixedSteps, Rule, Stops
from wgframework.stepping.solver import Solver
from wgframework.stepping.stepper import Attempt, History
from wgframework.stepping.task import Task
from wgframework.support import limits
from wgframework.support.arrays import TINY, Array
from wgframework.support.errors import IncompatibleError, InputError

Unwatched = Callable[[list[Cost]], None]

# A frame whose estimated error exceeds the accuracy by this factor shows an unstable flow.
_AMPLIFIED = 2.0
# For a solver that states no tolerance, the share of its fall so far by which the energy may rise.
_RISE = 1e-3
# At equilibrium nothing has fallen yet; this share of the size of the energy's terms stands in.
_AT_REST = 1e-3


class TimeLoop:
    """One flow on one solver.

    Attributes:
        settings: what the solver chose for the driver's keywords.
        first: the start, as a step.
        finished: whether the steps reached their end.
        solver_failed: whether a step missed its tolerance.
        doubtful: whether `message` holds a warning, as when the flow amplified errors.
    """

    def __init__(
        self, task: Task, solver: Solver, stops: Array, keep_all: bool, steady: float | None
    ) -> None:
        self._task = task
        self._stops = stops.tolist()
        self._keep_all = keep_all
        self._steady = steady
        self._geometry = task.geometry
        self._stepper = solver.stepper(task)
        self._pace: FixedSteps | Controller
        if task.time_step is None:
            self._pace = Controller(
                self._stepper, Rule(accuracy=float(task.accuracy or 0)), task.t_end
            )
        else:
            self._pace = FixedSteps(self._stepper, task.time_step)
        self.settings = dict(self._stepper.settings)
        self.finished = self.solver_failed = self.doubtful = False
        self.message = ""
        self._worst = 0.0
        self._remark = ""
        self._landings = _with_turns(stops, task.forcing.landings(task.time_step), task.t_end)
        self._breaks = _with_turns(stops, task.forcing.jumps, task.t_end)
        energy = self._energy(task.cells, 0.0)
        if not math.isfinite(energy):
            raise InputError(
                f"The energy of the initial density is {energy}; it must be finite. Check the "
                "energy's value."
            )
        rest = np.zeros((len(self._geometry.coordinates), self._geometry.graph.size))
        names = task.forcing.open_walls.names
        totals = (np.zeros(len(names) + 1),) if names or task.forcing.is_open else ()
        history = History((0.0,), (task.cells,), totals=totals)
        start = Attempt(history, np.zeros(0), momentum=lambda: rest)
        self.first = self._record(0, start, energy, True, "", None)

    def steps(
        self, index: int, history: History, unwatched: Unwatched | None = None
    ) -> Iterator[FlowStep]:
        """The steps after number `index`, which left this history.

        If nobody needs every step, `unwatched` gets the costs of those that a solver takes in one
        stride, in place of their states.
        """
        energy, is_watched = None, unwatched is None or self._keep_all or self._steady is not None
        while history.times[-1] < self._stops[-1] and not self._is_steady(history):
            clock, now = time.perf_counter(), history.times[-1]
            stop, *ahead = (
                times[bisect_right(times, now)]
                for times in (self._stops, self._breaks, self._landings)
            )
            where = f"The step from t = {now:g}"
            if index >= limits.MAX_STEPS:
                self.message = f"{where} passes the limit of {limits.MAX_STEPS:,} steps."
                return
            most = 1 if is_watched else limits.MAX_STEPS - index
            try:
                attempt = self._pace.advance(history, Stops(*ahead), index, most)
            except IncompatibleError as error:
                if index == 0:
                    raise
                self.message = f"{where} failed. {error}"
                return
            new, failure = attempt.history, attempt.failure
            if new is not None:
                before = self._energy(history.densities[-1], now) if energy is None else energy
                energy = self._energy(new.densities[-1], new.times[-1])
                if not math.isfinite(energy):
                    self.message = (
                        f"{where} reached a density whose energy is {energy}. Check its formula."
                    )
                    return
                failure = failure or self._rise(before, energy, new.densities[-1])
                if dry := self._task.forcing.unsupplied(new.densities[-1], new.times[-1]):
                    self.message = f"{where} {dry}"
                    return
                self._remark = self._remark or self._remark_on(attempt, new)
            if failure:
                ends = new is None or not self._task.lenient
                if ends or not self.solver_failed:
                    hint = self._task.forcing.draining(history.densities[-1], now)
                    self.message = f"{where} {failure}{hint}"
                self.solver_failed = True
                if ends:
                    return
            assert new is not None and energy is not None
            history, index = new, index + 1 + len(attempt.earlier)
            if attempt.earlier and unwatched is not None:
                attempt, clock = _handed_over(attempt, clock, unwatched)
            keep = self._keep_all or new.times[-1] == stop or self._is_steady(new)
            if new.error is not None:
                history = self._judged(new, keep)
                attempt = attrs.evolve(attempt, history=history)
            step = self._record(
                index, attempt, energy, keep, failure and f"{where} {failure}", clock
            )
            yield step
        self.finished = True
        if history.times[-1] < self._stops[-1] and not self.solver_failed:
            steady = f"Reached a steady state at t = {history.times[-1]:g}."
            self.message = f"{steady} {self.message}".strip()
        if self._remark:
            self.message, self.doubtful = f"{self.message} {self._remark}".strip(), True

    def _remark_on(self, attempt: Attempt, new: History) -> str:
        """What the user must know of a sound step, if anything."""
        remark = attempt.remark
        if not remark and self._task.accuracy is not None:
            remark = self._task.forcing.revival(new.densities[-1], new.times[-1])
        return remark and f"By t = {new.times[-1]:g} {remark}"

    def _judged(self, history: History, keep: bool) -> History:
        """Note an estimated error that the flow has amplified beyond the accuracy."""
        assert history.error is not None and self._task.accuracy is not None
        volumes, accuracy = self._geometry.graph.volumes, self._task.accuracy
        mass = history.densities[-1] @ volumes + self._task.forcing.least_mass
        error = float(np.abs(history.error) @ volumes / mass)
        if not error <= max(LOST, _AMPLIFIED * accuracy):
            error, size = math.inf, f"more than {LOST:g}"
            history = attrs.evolve(history, error=np.full(volumes.size, np.nan))
        elif keep and error > _AMPLIFIED * accuracy:
            size = f"about {error:.1g}"
        else:
            return history
        if error > self._worst:
            self.doubtful, self._worst = True, error
            self.message = (
                f"The dynamics are unstable: by t = {history.times[-1]:g} they amplify the steps' "
                f"errors to {size}, above the accuracy {accuracy:g}. verify=True measures the "
                "error at the end."
            )
        return history

    def _rise(self, before: float, after: float, density: Array) -> str:
        """The failure of a step that raises an energy which its method promises to lower."""
        forced = self._task.features & {"time", *FORCINGS}
        if not self._stepper.decreases_energy or after <= before or forced:
            return ""
        tolerance = self.settings.get("tolerance") or self._task.tolerance or _RISE
        work = np.abs(density * self._task.first_variation(np.maximum(density, TINY)))
        size = abs(after) + np.where(np.isfinite(work), work, 0.0) @ self._geometry.graph.volumes
        fallen = max(self.first.energy - before, 0.0)
        if after - before <= tolerance * (fallen + _AT_REST * size) + 1e-13 * size:
            return ""
        return (
            f"raised the energy by {after - before:.3g}, from {before:.6g}, although its method "
            "declares that it never does. Check that the energy's value and first variation "
            "agree, or lower the tolerance."
        )

    def _is_steady(self, history: History) -> bool:
        if self._steady is None or len(history.times) < 2:
            return False
        (old, new), volumes = history.densities[-2:], self._geometry.graph.volumes
        allowed = self._steady * (history.times[-1] - history.times[-2]) * (new @ volumes)
        return bool(np.abs(new - old) @ volumes <= allowed)

    def _shown(self, cells: Array) -> Array:
        density = self._geometry.scatter(cells.view())
        density.flags.writeable = False
        return density

    def _energy(self, cells: Array, time: float) -> float:
        assert self._task.energy is not None
        geometry, density = self._geometry.without_conductivity, self._shown(cells)
        value = self._task.energy.at_time(time, geometry).value
        with np.errstate(all="ignore"):
            energy = float(value(density, geometry))
            if math.isnan(energy):  # a plain ρ·log ρ is 0·∞ in vacuum
                return float(value(np.maximum(density, TINY), geometry))
        return energy

    def _record(
        self,
        index: int,
        attempt: Attempt,
        energy: float,
        keep: bool,
        failure: str,
        clock: float | None,
    ) -> FlowStep:
        history, momentum = attempt.history, None
        assert history is not None
        cells, totals = history.densities[-1], history.totals[-1].tolist() if history.totals else []
        if keep:
            momentum = (
                attempt.momentum()
                if attempt.momentum
                else _plain_momentum(self._task, cells, history.times[-1])
            )
        return FlowStep(
            index=index,
            time=history.times[-1],
            density=self._shown(cells),
            momentum=None if momentum is None else self._geometry.scatter(momentum),
            energy=energy,
            mass=float(cells @ self._geometry.graph.volumes),
            residuals=attempt.residuals,
            converged=not failure,
            mass_defect=attempt.mass_defect,
            seconds=0.0 if clock is None else time.perf_counter() - clock,
            history=history,
            message=failure,
            outflow=dict(zip(self._task.forcing.open_walls.names, totals, strict=False)),
            produced=totals[-1] if totals else None,
        )


def _with_turns(stops: Array, turns: Array, t_end: float) -> list[float]:
    """The stops, and the turns that are not next to one or to the start."""
    if not turns.size:
        return stops.tolist()
    nearest = (stops.searchsorted(turns)[:, None] - np.arange(2)).clip(0, stops.size - 1)
    apart = np.minimum(np.abs(turns[:, None] - stops[nearest]).min(axis=1), turns)
    return np.union1d(stops, turns[apart > INSIDE * t_end / 2]).tolist()


def _handed_over(stride: Attempt, clock: float, unwatched: Unwatched) -> tuple[Attempt, float]:
    """Pass on all steps but the last. Returns that one, and when it would have begun."""
    ends, counts, defects = zip(*stride.earlier, strict=True)
    seconds = (time.perf_counter() - clock) / (len(ends) + 1)
    parts = (stride.residuals[low:high] for low, high in pairwise((0, *counts)))
    unwatched(
        [
            (end, part, True, defect, seconds)
            for end, part, defect in zip(ends, parts, defects, strict=True)
        ]
    )
    last = attrs.evolve(stride, residuals=stride.residuals[counts[-1] :], earlier=())
    return last, clock + seconds * len(ends)


def _plain_momentum(task: Task, density: Array, time: float) -> Array:
    """(axes, n): ρv for a step that brings no momentum of its own."""
    if task.features & {"boundary", "drift", "diffusion"}:
        with suppress(IncompatibleError):  # a cap, say, which the equation lacks
            return momentum_of(task.equation, time, density)
    graph = task.geometry.graph
    potential = task.first_variation(np.maximum(density, TINY), time)
    mobility = density if task.prox is None else task.prox.mobility(density)
    slopes = graph.conductance * (potential[graph.neighbours] - potential) / (2 * graph.volumes)
    # The lesser mobility where a neighbour is empty, since δE/δρ may be singular there.
    slopes *= mobility * (mobility[graph.neighbours] > 0)
    return -np.einsum("aki,ki->ai", task.geometry.offsets(), slopes)
