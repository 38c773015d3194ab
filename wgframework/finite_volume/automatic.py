"""Steps that are explicit or implicit, whichever covers the time at less cost."""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np

from wgframework.finite_volume import explicit, stages
from wgframework.finite_volume.costs import Costs, StepPlan, explicit_cost, plan_step
from wgframework.finite_volume.forms import Form
from wgframework.finite_volume.measures import Gauge, admit
from wgframework.finite_volume.newton import NewtonStages
from wgframework.finite_volume.run import longest_in_growth
from wgframework.finite_volume.sdirk import sdirk_attempt
from wgframework.finite_volume.strides import Strides
from wgframework.stepping.controller import NEGLIGIBLE
from wgframework.stepping.stepper import Attempt, Estimate, History, Stepper
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array

# A fixed explicit step with an error above this share of its movement is taken implicitly instead.
_UNSTABLE = 0.2


class AutomaticStepper(Stepper):
    """With an accuracy it takes `Strides`. A step on its own is explicit, or else SDIRK2's."""

    order = 2

    def __init__(
        self,
        task: Task,
        form: Form,
        gauge: Gauge,
        newton: NewtonStages,
        stepping: str,
        settings: Mapping[str, Any],
    ) -> None:
        self.settings = settings
        self._task = task
        self._form = form
        self._gauge = gauge
        self._balance = form.balance
        self._newton = newton
        self._stepping = stepping
        most_stages = min(explicit.MOST_STAGES, newton.most_iterations)
        self._costs = Costs(form, most_stages, task.accuracy is not None)
        self._was_still = False
        # The end of the latest fixed explicit step, with its rate and those of its totals.
        self._ahead: tuple[Array, Array, Array] | None = None

    @cached_property
    def _strides(self) -> Strides:
        parts = self._task, self._form, self._gauge, self._newton, self._costs
        return Strides(*parts, only=self._stepping == "explicit")

    @cached_property
    def _stages(self) -> stages.StageRoom:
        return stages.stages_for(self._form.system)

    def first_step(self, history: History) -> float:
        """The fastest mode's time scale, unless the density would move far or hardly at all."""
        density, system, volumes = history.densities[-1], self._form.system, self._balance.volumes
        with np.errstate(all="ignore"):
            rate = self._rates(density, history.times[-1], self._task.t_end)[0]
            mass = density @ volumes + self._task.forcing.least_mass
            moving = float(self._task.accuracy or 0) * mass / (np.abs(rate) @ volumes)
            fastest = np.divide(1, system.decay + system.drift + system.leak + system.coupling)
        return float(np.fmin(moving, max(fastest, 1e-8 * moving))) or math.inf

    def stride(self, history: History, stop: float, index: int, most: int) -> Attempt | None:
        # One iteration cannot show how fast an old Jacobian converges.
        if self._stepping == "implicit" or self._newton.most_iterations < 2:
            return None
        with np.errstate(all="ignore"):
            if self._strides.is_still and (rest := self._rest(history, stop)):
                return rest
            return self._strides.take(history, stop, index, most)

    def attempt(self, history: History, time: float) -> Attempt:
        with np.errstate(all="ignore"):
            if self._task.accuracy is None:
                return self._fixed(history, time)
            if self._stepping == "explicit":
                return Attempt(None, np.zeros(0), failure=_too_stiff(0.0))
            if self._was_still and (rest := self._rest(history, time)):
                return rest
            now, rate = (
                history.times[-1],
                self._rates(history.densities[-1], history.times[-1], time)[0],
            )
            longest = longest_in_growth(self._form.system.growth, self._task.accuracy, 2)
            pieces = math.ceil((time - now) / longest)
            time = now + (time - now) / pieces if pieces > 1 else time
            attempt = self._implicit(history, rate, time)
        self._was_still = attempt.estimate is not None and attempt.estimate.moved <= NEGLIGIBLE
        return attempt

    def _rest(self, history: History, time: float) -> Attempt | None:
        """A step that changes nothing, if the density is steady."""
        density, remaining = history.densities[-1], self._task.t_end - history.times[-1]
        if not self._balance.is_steady(density, remaining):
            return None
        same = history.extended(time, density, error=history.error)
        momentum = partial(self._form.momentum, density, time)
        same = attrs.evolve(same, next_step=time - history.times[-1])
        return Attempt(same, np.zeros(1), estimate=Estimate(0.0), momentum=momentum)

    def _rates(self, density: Array, now: float, time: float) -> tuple[Array, Array]:
        """ρ′ and the totals' rates at the start of a step. It sets all the system's bounds."""
        forcing, system = self._task.forcing, self._form.system
        system.earliest, system.latest = (
            forcing.inside(now, now, time),
            forcing.inside(time, now, time),
        )
        if self._ahead is not None and self._ahead[0] is density and not forcing.signals:
            rates = self._ahead[1:]
        else:
            rates = self._evaluated(np.array(density), now)
        self._form.survey(density, system.earliest)
        return rates

    def _evaluated(self, density: Array, time: float) -> tuple[Array, Array]:
        rate, totals = np.empty(density.size), np.empty(self._form.system.totals.size)
        stages.rate_at(self._form.system, time, density, rate, totals)
        return rate, totals

    def _implicit(self, history: History, rate: Array, time: float) -> Attempt:
        may_fade = not self._form.system.amplifies
        return sdirk_attempt(self._task, self._newton, self._gauge, history, rate, time, may_fade)

    def _fixed(self, history: History, time: float) -> Attempt:
        now, only_explicit = history.times[-1], self._stepping == "explicit"
        rate, totals = self._rates(history.densities[-1], now, time)
        plan = plan_step(self._costs.prices, self._form.system, time - now, math.inf, False, False)
        is_whole = plan.pieces == 1 and plan.length >= time - now
        if only_explicit and not is_whole:
            return Attempt(None, np.zeros(0), failure=_too_stiff(plan.length / max(plan.pieces, 1)))
        if not only_explicit and (not is_whole or self._prefers_implicit(plan)):
            return self._implicit(history, rate, time)
        attempt, is_stable = self._explicit(history, rate, totals, time, plan.reach)
        if is_stable:
            return attempt
        if only_explicit:
            return Attempt(None, attempt.residuals, failure=_too_stiff((time - now) / 2))
        again = self._implicit(history, rate, time)
        return attrs.evolve(again, residuals=np.r_[attempt.residuals, again.residuals])

    def _prefers_implicit(self, plan: StepPlan) -> bool:
        prices = self._costs.prices
        if self._stepping == "implicit":
            return True
        # On a line solves are cheap. Many stages would save little, and would change the error in
        # time from one grid of a refinement to the next.
        if len(self._task.geometry.shape) == 1 and not explicit.is_third_order(plan.reach):
            return True
        cost = explicit_cost(prices, plan, 1.0)
        if cost > prices.usual and not self._costs.is_complete:
            self._costs.price_implicit(self._newton.jacobian.pattern, is_compiled=False)
        return bool(cost > prices.usual)

    def _explicit(
        self, history: History, rate: Array, totals: Array, time: float, reach: float
    ) -> tuple[Attempt, bool]:
        """A fixed step, and whether it was stable."""
        now, start, system = history.times[-1], np.array(history.densities[-1]), self._form.system
        stages.take_stages(self._stages, start, rate, totals, (now, 0.0, time - now, reach))
        change, exchanged = self._stages.room[stages.CHANGE], self._stages.sums[stages.CHANGE]
        density, weights = start + change, self._gauge.weights
        clipped, mass_defect = admit(density, self._gauge)
        self._ahead = density, *self._evaluated(density, time)
        defect = np.abs(change - (time - now) / 2 * (rate + self._ahead[1])) @ weights
        moved, exchange = np.abs(change) @ weights, self._balance.exchange
        most = math.inf if self._task.forcing.signals else 2 * moved
        error = min(explicit.error_ratio(reach) * defect, most) + 2 * clipped
        end = system.latest
        attempt = Attempt(
            history.extended(time, density, exchanged=None if exchange is None else exchanged),
            np.zeros(explicit.stage_count(reach)),
            mass_defect=mass_defect,
            momentum=partial(self._form.momentum, density, end),
            remark=self._form.remark(density, end),
        )
        return attempt, error <= _UNSTABLE * moved + NEGLIGIBLE * (start @ weights + moved)


def _too_stiff(longest: float) -> str:
    return (
        f"is not stable as an explicit step, which can be at most about {longest:.2g} long. "
        "Shorten it, or leave stepping='explicit' out."
    )
