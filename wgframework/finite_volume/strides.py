"""Runs the compiled steps of a flow with an accuracy, between one `History` and the next."""

from bisect import bisect_left
from functools import cached_property, partial

import numpy as np

from wgframework.finite_volume import explicit_steps, multistep
from wgframework.finite_volume import run as runs
from wgframework.finite_volume.costs import Costs
from wgframework.finite_volume.forms import Form
from wgframework.finite_volume.linear import Linear
from wgframework.finite_volume.measures import Gauge
from wgframework.finite_volume.newton import NewtonStages
from wgframework.finite_volume.run import Course
from wgframework.finite_volume.window import Window, has_windows
from wgframework.stepping.controller import Rule
from wgframework.stepping.stepper import Attempt, History
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array

# A window is made anew after so many steps, since the support may have shrunk.
_WINDOW_STEPS = 12
# A call takes steps for about so many cells in all, so that Ctrl-C and the progress bar get a turn.
_CELLS_A_CALL = 2_000_000
_NO_RIM = np.zeros(0, dtype=np.intp)


class Strides:
    """Keeps the run's arrays for as long as it is handed back its own latest history."""

    def __init__(
        self, task: Task, form: Form, gauge: Gauge, stages: NewtonStages, costs: Costs, only: bool
    ) -> None:
        self._task = task
        self._form = form
        self._gauge = gauge
        self._stages = stages
        self._costs = costs
        self._run = Course(
            rule=Rule(accuracy=float(task.accuracy or 0)),
            prices=costs.prices,
            bends=np.concatenate([[0.0], task.forcing.bends, [task.t_end]]),
            is_timed=bool(task.forcing.signals),
            reacts_in_time=task.forcing.reacts_in_time,
            only_explicit=only,
            log=np.empty((3, runs.MOST_STEPS)),
        )
        self._has_windows = has_windows(form)
        self._is_implicit = False
        self._latest: History | None = None
        self._window: Window | None = None
        self._window_ends = self._widening = 1
        self._work: explicit_steps.ExplicitWork

    @property
    def is_still(self) -> bool:
        """Whether the latest step moved next to nothing."""
        return self._run.still > 0

    def take(self, history: History, stop: float, index: int, most: int) -> Attempt | None:
        """At least one step, and at most so many. None if the implicit ones can take none."""
        run, spent = self._run, [np.zeros(0)]
        if not self._is_current(history):
            run.index, run.wanted = index, history.next_step
            if len(history.times) > 2 and not (self._is_implicit or run.only_explicit):
                self._resume_implicitly()
            self._load(history)
        most = max(min(most, runs.MOST_STEPS, _CELLS_A_CALL // history.densities[-1].size), 1)
        while True:
            run.steps = run.iterations = 0
            reason, residuals = self._call(history.times[-1], stop, most)
            before = sum(map(len, spent))
            spent.append(residuals)
            taken = run.steps
            new = self._history(history) if taken else history
            if reason == runs.FAILED and not taken:
                self._latest = None
                return self._failure(spent) if run.only_explicit else None
            self._widening = self._widening + 1 if reason == runs.OUTGROWN and not taken else 1
            self._latest = new
            if reason == runs.SWITCHED:
                self._switch(new)
            elif reason == runs.OUTGROWN or self._window_ends <= run.index:
                self._load(new)
            if taken:
                return self._attempt(new, np.concatenate(spent), before)

    def _is_current(self, history: History) -> bool:
        latest, now = self._latest, history.times[-1]
        if latest is None or len(history.times) < 2:
            return False
        if history.densities[-1] is not latest.densities[-1]:
            return False
        has_jumped = self._task.forcing.last_jump(now) > history.times[-2]
        return history.error is latest.error and not has_jumped

    def _call(self, now: float, stop: float, most: int) -> tuple[int, Array]:
        run, forcing = self._run, self._task.forcing
        run.system.earliest = forcing.inside(now, now, stop)
        run.system.latest = forcing.inside(stop, now, stop)
        if self._is_implicit:
            work = self._implicit
            reason = multistep.implicit_steps(run, work, stop, most)
            return reason, work.corrector.residuals[: run.iterations].copy()
        most = min(most, max(self._window_ends - run.index, 1))
        reason = explicit_steps.explicit_steps(run, self._work, stop, most)
        return reason, np.zeros(run.iterations)

    @cached_property
    def _implicit(self) -> multistep.ImplicitWork:
        stages = self._stages
        linear = Linear(self._form, stages.jacobian)
        self._costs.price_implicit(stages.jacobian.pattern, linear.is_compiled)
        return multistep.work_for(linear.totals, stages.tolerance, stages.most_iterations)

    def _resume_implicitly(self) -> None:
        """A checkpoint with more than two states was left by implicit steps."""
        self._implicit  # noqa: B018
        self._is_implicit, self._run.chosen, self._costs.prices.pieces = True, self._run.index, 0

    def _switch(self, history: History) -> None:
        """To the other kind of step, unless the true price of implicit ones is only now found."""
        run, prices = self._run, self._costs.prices
        if not self._costs.is_complete:
            self._implicit  # noqa: B018
            return
        self._is_implicit = not self._is_implicit
        if self._is_implicit:
            prices.pieces, run.chosen = 0, run.index + 1
        else:
            prices.pieces, prices.lately = 1, prices.usual
            prices.reluctance *= 2
        self._load(history)

    def _load(self, history: History) -> None:
        """Make the arrays for the present kind of step, from the states since the last jump."""
        run, first = self._run, self._first_state(history)
        self._window, self._window_ends = None, np.iinfo(np.intp).max
        if self._has_windows and not self._is_implicit:
            self._window = Window.round(self._form, history.densities[-1], self._widening)
            self._window_ends = run.index + _WINDOW_STEPS
        window, form = self._window, self._window or self._form
        cells = slice(None) if window is None else window.cells
        rows = multistep.MOST_ORDER + 2 if self._is_implicit else 2
        count, n = min(len(history.times) - first, rows), form.system.given.size
        run.system = form.system
        run.gauge = self._gauge if window is None else window.gauge(self._gauge)
        run.times, run.densities = np.zeros(rows), np.empty((rows, n))
        run.totals = np.zeros((rows, form.system.totals.size))
        run.error = np.empty(n) if history.error is None else np.array(history.error[cells])
        for k in range(count):
            run.times[k], run.densities[k] = history.times[-1 - k], history.densities[-1 - k][cells]
            if run.totals.size:
                run.totals[k] = history.totals[-1 - k]
        run.states, run.has_rate, run.change = count, False, np.inf
        run.has_error, run.surveyed = history.error is not None, -runs.MOST_STEPS
        if history.error is not None:
            mass = history.densities[-1] @ self._gauge.weights + self._gauge.least_mass
            run.present = float(np.abs(history.error) @ self._gauge.weights / mass)
        self._costs.price_explicit(form)
        if self._is_implicit:
            self._implicit.corrector.has_jacobian = False
        else:
            rim = (_NO_RIM, 0.0) if window is None else (window.rim, window.vacuum)
            self._work = explicit_steps.work_for(form.system, *rim)

    def _first_state(self, history: History) -> int:
        return bisect_left(history.times, self._task.forcing.last_jump(history.times[-1]))

    def _history(self, old: History) -> History:
        """The run's states, oldest first."""
        run, window = self._run, self._window
        kept = slice(run.states - 1, None, -1)
        error = run.error.copy() if run.has_error else None
        if window is not None and error is not None:
            error = window.whole(error, np.zeros(old.densities[-1].size))
        copied = np.copy if window is None else window.whole
        totals = (
            tuple(run.totals[kept].copy())
            if run.totals.size
            else old.totals[-1:] * len(run.times[kept])
        )
        return History(
            times=tuple(run.times[kept].tolist()),
            densities=tuple(map(copied, run.densities[kept])),
            next_step=run.wanted,
            error=error,
            totals=totals,
        )

    def _attempt(self, history: History, residuals: Array, before: int) -> Attempt:
        """The steps of the latest call, which followed so many iterations of others."""
        run, form, time = self._run, self._form, history.times[-1]
        ends, counts, defects = run.log[:, : run.steps - 1].tolist()
        time = self._task.forcing.inside(time, history.times[-2], time)
        remark = "" if run.was_starved else form.remark(history.densities[-1], time)
        run.was_starved |= bool(remark)
        return Attempt(
            history,
            residuals,
            mass_defect=run.mass_defect,
            momentum=partial(form.momentum, history.densities[-1], time),
            remark=remark,
            earlier=tuple(
                zip(ends, [before + int(count) for count in counts], defects, strict=True)
            ),
        )

    def _failure(self, spent: list[Array]) -> Attempt:
        failure = (
            "cannot be both stable and accurate as an explicit step. Leave stepping='explicit' out."
        )
        return Attempt(None, np.concatenate(spent), failure=failure)
