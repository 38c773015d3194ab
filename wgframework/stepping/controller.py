"""Where the time steps fall: at fixed distances, or where their estimated errors put them."""

import math

import attrs
import numpy as np

from wgframework.stepping.stepper import Attempt, Estimate, History, Stepper
from wgframework.support.errors import InputError

# A movement or an error below this share of the mass is within the reach of rounding.
NEGLIGIBLE = 1e-11


@attrs.frozen(eq=False)
class FixedSteps:
    """Steps end at the multiples of `time_step`, and at each output time."""

    stepper: Stepper
    time_step: float

    def advance(self, history: History, stop: float, index: int) -> Attempt:
        """Take step number `index`, which ends at `stop` or before."""
        time = (math.floor(history.times[-1] / self.time_step + 1e-6) + 1) * self.time_step
        time = stop if time > stop - 1e-6 * self.time_step else time
        return self.stepper.attempt(history, time)


@attrs.frozen(eq=False)
class Controller:
    """Chooses steps whose estimated errors add up to about `accuracy`, relative and in L¹.

    Step n may add the error accuracy/(n + n₀), where n₀ is about the fewest steps that any problem
    needs. The sum over N steps is log(1 + N/n₀) times the accuracy, so it stays near the accuracy
    however many steps the run turns out to take.

    Attributes:
        usual_steps: n₀ is this times accuracy^(−1/order).
        most_share: of the accuracy, for one step of an order above 2. Rough data lowers the order.
        of_movement: a step's error may be at most this times √accuracy of its own movement.
        safety: the next step aims this far below the length that would just use its allowance.
        rejected: a step is rejected if it uses more than this times its allowance.
        growth: the most that a step may exceed the last by.
        shrinking: the least that a rejected step is shortened to.
        retries: how often a solve that fails is tried again, with a quarter of the step.
    """

    stepper: Stepper
    accuracy: float
    t_end: float
    usual_steps: float = 0.3
    most_share: float = 0.2
    of_movement: float = 0.25
    safety: float = 0.9
    rejected: float = 1.5
    growth: float = 3.0
    shrinking: float = 0.05
    retries: int = 8

    def advance(self, history: History, stop: float, index: int) -> Attempt:
        """Take step number `index`, which ends at `stop` or before. Rejected tries count too."""
        now = history.times[-1]
        stepper = self.stepper.for_step(index, min(history.next_step, stop - now))
        wanted = history.next_step
        if not wanted:
            wanted = min(self.accuracy * self.t_end / 2, stepper.first_step(history))
        complaint, failures, spent = "could not meet the accuracy.", 0, [np.zeros(0)]
        while wanted > 1e-13 * now + 1e-60 * self.t_end and failures < self.retries:
            time = _end_of_step(now, wanted, stop)
            attempt = stepper.attempt(history, time)
            spent.append(attempt.residuals)
            new = attempt.history
            if attempt.failure or new is None:
                complaint = attempt.failure
                failures += 1
                wanted = (time - now) / 4
                continue
            excess = self._excess(attempt.estimate, stepper.order, index)
            factor = self.safety / max(excess, 1e-30) ** (1 / (stepper.order + 1))
            if excess <= self.rejected:
                # A solver that ends short of the time asked, to stay stable, must still learn how
                # long a step the accuracy would allow.
                last = time - now if new.times[-1] < time else new.times[-1] - new.times[-2]
                longest = max(self.growth * last, min(wanted, history.next_step))
                new = attrs.evolve(new, next_step=min((new.times[-1] - now) * factor, longest))
                return attrs.evolve(attempt, history=new, residuals=np.concatenate(spent))
            wanted = (new.times[-1] - now) * max(factor, self.shrinking)
        failure = f"failed at every step length down to {wanted:.2g}; it {complaint}"
        return Attempt(None, np.concatenate(spent), failure=failure)

    def _excess(self, estimate: Estimate | None, order: int, index: int) -> float:
        """A step's error over what it may have; infinite if it is not a number."""
        if estimate is None:
            raise InputError(
                "The solver's attempt has no estimate, which an accuracy needs. Give it "
                "estimate=wg.Estimate(error), or use time_step."
            )
        allowed = self.accuracy / (index + self.usual_steps * self.accuracy ** (-1 / order))
        if order > 2:
            allowed = min(allowed, self.most_share * self.accuracy)
        resolved = self.of_movement * math.sqrt(self.accuracy) * estimate.moved + NEGLIGIBLE
        ratios = (
            estimate.error / max(allowed, estimate.noise),
            estimate.passing / self.accuracy,
            # This ratio grows like τ^order, which is one power less than the others do.
            min(estimate.error / resolved, 1e100) ** (1 + 1 / order),
        )
        return max(ratios) if sum(ratios) < math.inf else math.inf


def _end_of_step(now: float, wanted: float, stop: float) -> float:
    """Near a stop the steps are made equal, so that none is a sliver."""
    pieces = math.ceil((stop - now) / wanted - 1e-9)
    if pieces <= 1:
        return stop
    return now + ((stop - now) / pieces if pieces < 4 else wanted)
