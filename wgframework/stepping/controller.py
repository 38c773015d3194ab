"""Where the time steps fall: at fixed distances, or where their estimated errors put them."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from wgframework.stepping.stepper import Attempt, Estimate, History, Stepper
from wgframework.support.compiled import shared
from wgframework.support.errors import InputError
from wgframework.support.struct import Struct

# A movement or an error below this share of the mass is within the reach of rounding.
NEGLIGIBLE = 1e-11
# An error of this size may lead to another state altogether, so its estimate ends there, as NaN.
LOST = 0.1


class Stops(NamedTuple):
    """The next output time or jump in the forcing; and the next of those or a bend in it."""

    smooth_until: float
    landing: float


@attrs.frozen(eq=False)
class FixedSteps:
    """Steps end at the multiples of `time_step`, and at each output time."""

    stepper: Stepper
    time_step: float

    def advance(self, history: History, stops: Stops, index: int, most: int) -> Attempt:
        """Take step number `index`."""
        stop = stops.landing
        time = (math.floor(history.times[-1] / self.time_step + 1e-6) + 1) * self.time_step
        time = stop if time > stop - 1e-6 * self.time_step else time
        return self.stepper.attempt(history, time)


class Rule(Struct):
    """Chooses steps whose estimated errors add up to about `accuracy`, relative and in L¹.

    Step n may add the error accuracy/(n + n₀), where n₀ is about the fewest steps that any problem
    needs. The sum over N steps is log(1 + N/n₀) times the accuracy, so it stays near the accuracy
    however many steps the run turns out to take. If the error that is still present is known, n is
    at most the number of steps that would have summed to it.

    Attributes:
        usual_steps: n₀ is this times accuracy^(−1/order).
        most_share: of the accuracy, for one step of an order above 2. Rough data lowers the order.
        of_movement: a step's error may be at most this times √accuracy of its own movement.
        of_present: the error that is still present counts so many times.
        safety: the next step aims this far below the length that would just use its allowance.
        rejected: a step is rejected if it uses more than this times its allowance.
        growth: the most that a step may exceed the last by.
        shrinking: the least that a rejected step is shortened to.
        retries: how often a solve that fails is tried again, with a quarter of the step.
    """

    accuracy: float
    usual_steps: float = 0.3
    most_share: float = 0.2
    of_movement: float = 0.25
    of_present: float = 3.0
    safety: float = 0.9
    rejected: float = 1.5
    growth: float = 3.0
    shrinking: float = 0.05
    retries: int = 8


@shared
def excess(
    rule: Rule,
    order: int,
    index: int,
    error: float,
    passing: float,
    noise: float,
    moved: float,
    present: float,
) -> float:
    """A step's error over what it may have; infinite if it is not a number. See `Estimate`."""
    accuracy = rule.accuracy
    usual = rule.usual_steps * accuracy ** (-1 / order)
    allowed = accuracy / (index + usual)
    if present < math.inf:
        allowed = max(allowed, accuracy / usual * math.exp(-rule.of_present * present / accuracy))
    if order > 2:
        allowed = min(allowed, rule.most_share * accuracy)
    resolved = rule.of_movement * math.sqrt(accuracy) * moved + NEGLIGIBLE
    lasting, brief = error / max(allowed, noise), passing / accuracy
    # This ratio grows like τ^order, which is one power less than the others do.
    relative = min(error / resolved, 1e100) ** (1 + 1 / order)
    return max(lasting, brief, relative) if lasting + brief + relative < math.inf else math.inf


@shared
def step_factor(rule: Rule, order: int, ratio: float) -> float:
    """How much longer the next try should be than one with this `excess`."""
    return rule.safety / max(ratio, 1e-30) ** (1 / (order + 1))


@shared
def is_too_short(now: float, wanted: float, t_end: float) -> bool:
    """Whether a step would be lost in rounding."""
    return not wanted > 1e-13 * now + 1e-60 * t_end


@shared
def end_of_step(now: float, wanted: float, stop: float) -> float:
    """Near a stop the steps are made equal, so that none is a sliver."""
    pieces = (stop - now) / wanted - 1e-9
    if pieces <= 1:
        return stop
    return now + ((stop - now) / math.ceil(pieces) if pieces <= 3 else wanted)


@attrs.frozen(eq=False)
class Controller:
    """Applies the `Rule` to a stepper's tries, unless the stepper takes a stride by itself."""

    stepper: Stepper
    rule: Rule
    t_end: float

    def advance(self, history: History, stops: Stops, index: int, most: int) -> Attempt:
        """Take step number `index`, or up to `most` steps from it. Rejected tries count too."""
        now = history.times[-1]
        stepper = self.stepper.for_step(index, min(history.next_step, stops.landing - now))
        wanted = history.next_step
        if is_too_short(now, wanted, self.t_end):
            wanted = min(self.rule.accuracy * self.t_end / 2, stepper.first_step(history))
        given = history if wanted == history.next_step else attrs.evolve(history, next_step=wanted)
        stride = stepper.stride(given, stops.smooth_until, index, most)
        return stride or self._step(stepper, history, wanted, stops.landing, index)

    def _step(
        self, stepper: Stepper, history: History, wanted: float, stop: float, index: int
    ) -> Attempt:
        rule, now = self.rule, history.times[-1]
        complaint, failures, spent = "could not meet the accuracy.", 0, [np.zeros(0)]
        while not is_too_short(now, wanted, self.t_end) and failures < rule.retries:
            time = end_of_step(now, wanted, stop)
            attempt = stepper.attempt(history, time)
            spent.append(attempt.residuals)
            new = attempt.history
            if attempt.failure or new is None:
                complaint = attempt.failure
                failures += 1
                wanted = (time - now) / 4
                continue
            ratio = excess(rule, stepper.order, index, *_norms(attempt.estimate), math.inf)
            factor = step_factor(rule, stepper.order, ratio)
            if ratio <= rule.rejected:
                # A solver that ends short of the time asked, to stay stable, must still learn how
                # long a step the accuracy would allow.
                last = time - now if new.times[-1] < time else new.times[-1] - new.times[-2]
                longest = max(rule.growth * last, min(wanted, history.next_step))
                new = attrs.evolve(new, next_step=min((new.times[-1] - now) * factor, longest))
                return attrs.evolve(attempt, history=new, residuals=np.concatenate(spent))
            wanted = (new.times[-1] - now) * max(factor, rule.shrinking)
        failure = f"failed at every step length down to {wanted:.2g}; it {complaint}"
        return Attempt(None, np.concatenate(spent), failure=failure)


def _norms(estimate: Estimate | None) -> tuple[float, float, float, float]:
    if estimate is None:
        raise InputError(
            "The solver's attempt has no estimate, which an accuracy needs. Give it "
            "estimate=wg.Estimate(error), or use time_step."
        )
    return estimate.error, estimate.passing, estimate.noise, estimate.moved
