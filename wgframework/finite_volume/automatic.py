"""Second-order steps that are explicit or implicit, whichever covers the time at less cost."""

import math
from functools import partial
from typing import Any

import attrs
import numpy as np

from wgframework.finite_volume import costs, explicit
from wgframework.finite_volume.control import StepControl
from wgframework.finite_volume.newton import NewtonStages
from wgframework.finite_volume.stability import Bounds
from wgframework.fluxes.balance import Equation, State
from wgframework.stepping.scheme.second_order import GAMMA
from wgframework.stepping.staged import Ledger, StageFailure
from wgframework.stepping.stepper import Attempt, History, Stepper
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array
from wgframework.support.compiled import kernel

# The share of the accuracy for an error that the next few steps wipe out.
_PASSING = 0.5
# A step is at most this times √accuracy of a source's growth time. A front that such growth pulls
# takes its speed from cells too thin for any error estimate to notice.
_OF_GROWTH = 1.0
# SDIRK2's error over the second difference of its three slopes, on a linear equation.
_SDIRK_ERROR = 0.14


class AutomaticStepper(Stepper):
    """Takes Runge–Kutta–Legendre steps, or SDIRK2 steps by Newton's method."""

    order = 2

    def __init__(
        self,
        task: Task,
        equation: Equation,
        stages: NewtonStages,
        control: StepControl,
        stepping: str,
        settings: dict[str, Any],
    ) -> None:
        self._task, self._equation, self._stages = task, equation, stages
        self._forcing, self._control = task._forcing, control
        self._stepping, self.settings = stepping, settings
        self._most_stages = min(explicit.MOST_STAGES, settings["max_iterations"])
        self._accuracy = control.accuracy
        self._bounds = Bounds(equation)
        self._states: list[State] = []

    def _state(self, density: Array, time: float) -> State:
        """Each step's last rate is the next one's first, unless the forcing may jump between."""
        self._equation.at(time)
        for state in () if self._forcing.signals else self._states:
            if state.density is density:
                return state
        with np.errstate(all="ignore"):
            self._states = [*self._states[-1:], self._equation.state(density)]
        return self._states[-1]

    def first_step(self, history: History) -> float:
        """The fastest mode's time scale, unless the density would move far or hardly at all."""
        state, volumes = (
            self._state(history.densities[-1], history.times[-1]),
            self._equation.volumes,
        )
        mass = state.density @ volumes + self._forcing.least_mass
        with np.errstate(all="ignore"):
            moving = self._accuracy * mass / (np.abs(state.rate) @ volumes)
            fastest = np.divide(1, sum(self._bounds(state)))
        return float(np.fmin(moving, max(fastest, 1e-8 * moving))) or math.inf

    def attempt(self, history: History, time: float, allowed: float | None) -> Attempt:
        now = history.times[-1]
        state = self._state(history.densities[-1], self._forcing.inside(now, now, time))
        self._states = [state]
        if self._control.still and self._equation.is_steady(state, self._task.t_end - now):
            momentum = partial(self._equation.momentum, state.density, state.table)
            same = history.extended(time, state.density, 2, history.error)
            return Attempt(same, np.zeros(1), momentum=momentum)
        if allowed is not None and self._equation.exchange is not None:
            growth = self._equation.exchange.growth(state.density)
            if growth * (time - now) > (most := _OF_GROWTH * math.sqrt(self._accuracy)):
                time = now + (time - now) / math.ceil(growth * (time - now) / most)
        if self._stepping == "implicit":
            return self._implicit(history, state, time, allowed)
        with np.errstate(all="ignore"):
            stiffness, speed = self._bounds(state)
        wanted, forced = time - now, self._stepping == "explicit"
        # The pieces into which stability would cut the step.
        pieces = wanted * np.maximum(
            speed, stiffness / max(explicit.reach_of(self._most_stages), 1e-300)
        )
        if not pieces <= (1 if allowed is None else 1e12):
            if forced:
                return Attempt(None, np.zeros(0), failure=_too_stiff(wanted / pieces))
            return self._implicit(history, state, time, allowed)
        pieces = max(math.ceil(pieces), 1)
        reach = stiffness * wanted / pieces
        work = pieces * (explicit.stage_count(reach) + 1)
        if not forced and costs.implicit_is_cheaper(self._equation, self._stages, pieces, work):
            return self._implicit(history, state, time, allowed)
        end = time if pieces == 1 else now + wanted / pieces
        attempt = self._explicit(history, state, end, reach, allowed)
        if allowed is not None or attempt.excess <= 1:
            return attempt
        if forced:
            return Attempt(None, attempt.residuals, failure=_too_stiff(wanted / 2))
        again = self._implicit(history, state, time, None)
        return attrs.evolve(again, residuals=np.r_[attempt.residuals, again.residuals])

    def _explicit(
        self, history: History, state: State, time: float, reach: float, allowed: float | None
    ) -> Attempt:
        equation, time_step = self._equation, time - history.times[-1]
        coefficients, ratio = explicit.method(reach, time_step)
        spent, carried, span = len(coefficients), None, (history.times[-1], time)
        with np.errstate(all="ignore"):
            change, totals = equation.stages(state, coefficients, *span)
            density, clipped, defect = self._control.admissible(state.density, change)
            last = self._forcing.inside(time, *span)
            new = self._state(density, last)
            remark = "" if equation.exchange is None else equation.exchange.remark
            slopes = state.rate, new.rate, time_step / 2, self._stages.weights
            error, moved, mass = _trapezoid_defect(state.density, *slopes, change)
            passing = 0.0
            if equation.box is not None and allowed is not None:
                passing = min(ratio * error, 2 * moved) / (_PASSING * self._accuracy * mass)
                error = equation.box.lasting(change, reach)
            # The defect overstates a stiff mode by its reach, but no error exceeds the movement,
            # unless the stages have missed a change in the forcing.
            error = (
                min(ratio * error, math.inf if self._forcing.signals else 2 * moved) + 2 * clipped
            )
            excess = max(self._control.excess(error, moved, mass, density, allowed), passing)
            if allowed is not None and not equation.contracts and excess < math.inf:
                carried = ratio * change
                if history.error is not None and math.isnan(history.error[0]):
                    carried = history.error
                elif history.error is not None:  # the same step, from the start less its error
                    equation.at(self._forcing.inside(span[0], *span))
                    other = equation.state(
                        self._control.admissible(state.density, -history.error)[0]
                    )
                    carried += (
                        density - other.density - equation.stages(other, coefficients, *span)[0]
                    )
                    equation.at(last)
                    spent *= 2
        momentum = partial(equation.momentum, density, new.table)
        extended = history.extended(time, density, 2, carried, history.plus(totals))
        return Attempt(extended, np.zeros(spent), excess, "", defect, momentum, remark)

    def _implicit(
        self, history: History, state: State, time: float, allowed: float | None
    ) -> Attempt:
        stages, old, time_step = self._stages, state.density, time - history.times[-1]
        ledger, duration = Ledger(self._task, stages, history.times[-1]), GAMMA * time_step
        stages.begin(history, time_step)
        try:
            first = ledger.solve(old, duration, fraction=GAMMA)
            start = old + (1 - GAMMA) / GAMMA * (first - old)
            new = ledger.solve(start, duration)
        except StageFailure as failure:
            return ledger.attempt(None, failure=str(failure))
        one, two = (stage.totals for stage in ledger.solved)
        totals = history.plus(
            None if one is None or two is None else (1 - GAMMA) / GAMMA * one + two
        )
        if allowed is None:
            return ledger.attempt(history.extended(time, new, 2, None, totals))
        # time_step·ρ′ at 0, γ and 1. Their second difference is smoothed as the stages smooth.
        moves = time_step * state.rate, (first - old) / GAMMA, (new - start) / GAMMA
        bend = (moves[2] - moves[1]) / (1 - GAMMA) - (moves[1] - moves[0]) / GAMMA
        error = stages.lasting(_SDIRK_ERROR * bend)
        miss, moved, mass = (float(np.abs(v) @ stages.weights) for v in (error, new - old, new))
        excess = self._control.excess(miss, moved, mass, new, allowed)
        carried = stages.carried(history, error, time_step)
        return ledger.attempt(history.extended(time, new, 2, carried, totals), excess)


def _too_stiff(longest: float) -> str:
    return (
        f"is not stable as an explicit step, which can be at most about {longest:.2g} long. "
        "Shorten it, or leave stepping='explicit' out."
    )


@kernel
def _trapezoid_defect(
    start: Array, first: Array, last: Array, half_step: float, weights: Array, change: Array
) -> tuple[float, float, float]:
    """Overwrite a change with its defect. Returns the L¹ norms of that, the change and start."""
    error = moved = mass = 0.0
    for i in range(start.size):
        moved += weights[i] * abs(change[i])
        change[i] -= half_step * (first[i] + last[i])
        error += weights[i] * abs(change[i])
        mass += weights[i] * start[i]
    return error, moved, mass
