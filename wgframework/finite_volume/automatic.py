"""Second-order steps that are explicit or implicit, whichever covers the time at less cost."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np

from wgframework.finite_volume import costs, explicit
from wgframework.finite_volume.forms import Form, State
from wgframework.finite_volume.measures import Measures
from wgframework.finite_volume.newton import NewtonStages
from wgframework.stepping.controller import NEGLIGIBLE
from wgframework.stepping.scheme.second_order import GAMMA, SDIRK2
from wgframework.stepping.staged import Ledger, StageFailure
from wgframework.stepping.stepper import Attempt, Estimate, History, Stepper
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array
from wgframework.support.compiled import kernel

# An explicit step's passing error is held to this share of the accuracy.
_PASSING = 0.5
# A step is at most this times √accuracy of a source's growth time. A front that such growth pulls
# takes its speed from cells too thin for any error estimate to notice.
_OF_GROWTH = 1.0
# SDIRK2's error over the second difference of its three slopes, on a linear equation.
_SDIRK_ERROR = 0.14
# A fixed explicit step with an error above this share of its movement is taken implicitly instead.
_UNSTABLE = 0.2


class AutomaticStepper(Stepper):
    """Takes Runge–Kutta–Legendre steps, or SDIRK2 steps by Newton's method."""

    order = 2

    def __init__(
        self,
        task: Task,
        form: Form,
        stages: NewtonStages,
        measures: Measures,
        stepping: str,
        settings: Mapping[str, Any],
    ) -> None:
        self.settings = settings
        self._task = task
        self._form = form
        self._balance = form.balance
        self._stages = stages
        self._measures = measures
        self._stepping = stepping
        self._most_stages = min(explicit.MOST_STAGES, settings["max_iterations"])
        self._states: list[State] = []

    def first_step(self, history: History) -> float:
        """The fastest mode's time scale, unless the density would move far or hardly at all."""
        state, volumes = (
            self._state(history.densities[-1], history.times[-1]),
            self._balance.volumes,
        )
        mass = state.density @ volumes + self._task.forcing.least_mass
        with np.errstate(all="ignore"):
            moving = float(self._task.accuracy or 0) * mass / (np.abs(state.rate) @ volumes)
            fastest = np.divide(1, sum(self._form.bounds(state)))
        return float(np.fmin(moving, max(fastest, 1e-8 * moving))) or math.inf

    def attempt(self, history: History, time: float) -> Attempt:
        now = history.times[-1]
        state = self._state(history.densities[-1], self._task.forcing.inside(now, now, time))
        self._states = [state]
        remaining = self._task.t_end - now
        if self._measures.still and self._balance.is_steady(state.density, remaining):
            same = history.extended(time, state.density, error=history.error)
            momentum = partial(self._form.momentum, state)
            return Attempt(same, np.zeros(1), estimate=Estimate(0.0), momentum=momentum)
        time = self._within_growth(state, now, time)
        if self._stepping == "implicit":
            return self._implicit(history, state, time)
        with np.errstate(all="ignore"):
            return self._cheaper(history, state, time)

    def _state(self, density: Array, time: float) -> State:
        """Each step's last rate is the next one's first, unless the forcing may jump between."""
        self._balance.at(time)
        for state in () if self._task.forcing.signals else self._states:
            if state.density is density:
                return state
        with np.errstate(all="ignore"):
            self._states = [*self._states[-1:], self._form.state(density)]
        return self._states[-1]

    def _within_growth(self, state: State, now: float, time: float) -> float:
        """The end of an adaptive step that a growing source allows; see _OF_GROWTH."""
        if self._task.accuracy is None or self._balance.exchange is None:
            return time
        growth = self._balance.exchange.growth(state.density) * (time - now)
        pieces = growth / (_OF_GROWTH * math.sqrt(self._task.accuracy))
        return now + (time - now) / math.ceil(pieces) if pieces > 1 else time

    def _cheaper(self, history: History, state: State, time: float) -> Attempt:
        """An explicit step, as far as it is stable; or an implicit one, if that costs less."""
        now, is_fixed = history.times[-1], self._task.accuracy is None
        wanted, only_explicit = time - now, self._stepping == "explicit"
        stiffness, speed = self._form.bounds(state)
        most_reach = max(explicit.reach_of(self._most_stages), 1e-300)
        pieces = wanted * np.maximum(speed, stiffness / most_reach)
        if not pieces <= (1 if is_fixed else 1e12):
            if only_explicit:
                return Attempt(None, np.zeros(0), failure=_too_stiff(wanted / pieces))
            return self._implicit(history, state, time)
        pieces = max(math.ceil(pieces), 1)
        reach = stiffness * wanted / pieces
        rates = pieces * (explicit.stage_count(reach) + 1)
        if not only_explicit and costs.implicit_is_cheaper(self._form, self._stages, pieces, rates):
            return self._implicit(history, state, time)
        end = time if pieces == 1 else now + wanted / pieces
        attempt = self._explicit(history, state, end, reach)
        if not is_fixed or _is_stable(attempt):
            return attempt
        if only_explicit:
            return Attempt(None, attempt.residuals, failure=_too_stiff(wanted / 2))
        again = self._implicit(history, state, time)
        return attrs.evolve(again, residuals=np.r_[attempt.residuals, again.residuals])

    def _explicit(self, history: History, state: State, time: float, reach: float) -> Attempt:
        now, exchange = history.times[-1], self._balance.exchange
        coefficients, ratio = explicit.method(reach, time - now)
        change, exchanged = self._form.stages(state, coefficients, now, time)
        density, clipped, mass_defect = self._measures.admissible(state.density, change)
        new = self._state(density, self._task.forcing.inside(time, now, time))
        remark = "" if exchange is None else exchange.remark
        estimate = self._explicit_estimate(state, new, change, time - now, reach, ratio, clipped)
        spent, carried = len(coefficients), None
        if self._task.accuracy and not self._balance.contracts and estimate.error < math.inf:
            carried = ratio * change  # which now holds the trapezoid rule's defect
            if history.error is not None and math.isnan(history.error[0]):
                carried = history.error
            elif history.error is not None:
                carried += density - self._from_corrected_start(history, coefficients, time)
                spent *= 2
        return Attempt(
            history.extended(time, density, exchanged=exchanged, error=carried),
            np.zeros(spent),
            estimate=estimate,
            mass_defect=mass_defect,
            momentum=partial(self._form.momentum, new),
            remark=remark,
        )

    def _explicit_estimate(
        self,
        old: State,
        new: State,
        change: Array,
        time_step: float,
        reach: float,
        ratio: float,
        clipped: float,
    ) -> Estimate:
        """From the trapezoid rule's defect, which replaces the change."""
        slopes = old.rate, new.rate, time_step / 2, self._measures.weights
        defect, moved, mass = _trapezoid_defect(old.density, *slopes, change)
        # The defect overstates a stiff mode by its reach, but no error exceeds the movement, unless
        # the stages have missed a change in the forcing.
        most = math.inf if self._task.forcing.signals else 2 * moved
        error, passing = min(ratio * defect, most), 0.0
        if self._task.accuracy and (lasting := self._form.lasting(change, reach)) is not None:
            error, passing = min(ratio * lasting, most), error / _PASSING
        return self._measures.estimate(new.density, error + 2 * clipped, moved, mass, passing)

    def _from_corrected_start(self, history: History, coefficients: Array, time: float) -> Array:
        """Where the same step ends from its start less the estimated error."""
        assert history.error is not None
        now, forcing = history.times[-1], self._task.forcing
        self._balance.at(forcing.inside(now, now, time))
        start = self._form.state(
            self._measures.admissible(history.densities[-1], -history.error)[0]
        )
        change = self._form.stages(start, coefficients, now, time)[0]
        self._balance.at(forcing.inside(time, now, time))
        return start.density + change

    def _implicit(self, history: History, state: State, time: float) -> Attempt:
        ledger = Ledger(self._task, self._stages, history.times[-1])
        try:
            new = ledger.advance(SDIRK2(), history, time, keep=2)
        except StageFailure as failure:
            return ledger.attempt(None, failure=str(failure))
        if self._task.accuracy is None:
            return ledger.attempt(new)
        time_step, density = time - history.times[-1], new.densities[-1]
        # time_step·ρ′ at 0, γ and 1. Their second difference is smoothed as the stages smooth.
        moves = time_step * state.rate, *(change / GAMMA for change in ledger.changes())
        bend = (moves[2] - moves[1]) / (1 - GAMMA) - (moves[1] - moves[0]) / GAMMA
        error = self._stages.lasting(_SDIRK_ERROR * bend)
        norms = (self._measures.norm(v) for v in (error, density - state.density, density))
        estimate = self._measures.estimate(density, *norms)
        carried = self._stages.carried(history, error, time_step)
        return ledger.attempt(attrs.evolve(new, error=carried), estimate)


def _is_stable(attempt: Attempt) -> bool:
    assert attempt.estimate is not None
    return attempt.estimate.error <= _UNSTABLE * attempt.estimate.moved + NEGLIGIBLE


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
