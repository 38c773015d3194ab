"""Where the time steps fall: at fixed distances, or where an error estimate puts them."""

import math

import attrs
import numpy as np

from wgframework.stepping.stepper import Attempt, History, Stepper

# Step n may add the error _BUDGET·accuracy/(n + n₀), where n₀ = _USUAL_STEPS·accuracy^(−1/order) is
# about the fewest steps that any problem needs. The sum over N steps is _BUDGET·log(1 + N/n₀)
# times the accuracy, so it stays near the accuracy however many steps the run turns out to take.
_BUDGET, _USUAL_STEPS = 1.0, 0.3
# The next step aims this far below the length that would just use its allowance,
_SAFETY = 0.9
# and a step is rejected only if it uses more than this times the allowance.
_REJECTED = 1.5
# One step over the last, at most; a rejected step's second try over its first, at least.
_GROWTH, _SHRINKING = 3.0, 0.05
# A solve that fails is tried again with a quarter of the step, this often.
_RETRIES = 8


@attrs.frozen(eq=False)
class FixedSteps:
    """Steps end at the multiples of `time_step`, and at each output time."""

    stepper: Stepper
    time_step: float

    def advance(self, history: History, stop: float, index: int) -> Attempt:
        """Take step number `index`, which ends at `stop` or before."""
        time = (math.floor(history.times[-1] / self.time_step + 1e-6) + 1) * self.time_step
        time = stop if time > stop - 1e-6 * self.time_step else time
        return self.stepper.attempt(history, time, None)


@attrs.frozen(eq=False)
class AdaptiveSteps:
    """Steps whose estimated errors add up to about `accuracy`, relative and in L¹."""

    stepper: Stepper
    accuracy: float
    t_end: float

    def advance(self, history: History, stop: float, index: int) -> Attempt:
        """Take step number `index`, which ends at `stop` or before. Rejected tries count too."""
        now = history.times[-1]
        stepper = self.stepper.for_step(index, min(history.next_step, stop - now))
        order = stepper.order
        allowed = _BUDGET * self.accuracy / (index + _USUAL_STEPS * self.accuracy ** (-1 / order))
        wanted = history.next_step or min(
            self.accuracy * self.t_end / 2, stepper.first_step(history)
        )
        complaint, failures, spent = "could not meet the accuracy.", 0, [np.zeros(0)]
        while wanted > 1e-13 * now + 1e-60 * self.t_end and failures < _RETRIES:
            # Equal steps up to a stop that is near, so that none is a sliver.
            pieces = math.ceil((stop - now) / wanted - 1e-9)
            time = stop if pieces <= 1 else now + ((stop - now) / pieces if pieces < 4 else wanted)
            attempt = stepper.attempt(history, time, allowed)
            spent.append(attempt.residuals)
            if attempt.failure or attempt.history is None:
                complaint, failures, wanted = attempt.failure, failures + 1, (time - now) / 4
                continue
            new = attempt.history
            factor = _SAFETY / max(attempt.excess, 1e-30) ** (1 / (order + 1))
            if attempt.excess <= _REJECTED:
                # A solver that ends short of the time asked, to stay stable, must still learn how
                # long a step the accuracy would allow.
                last = time - now if new.times[-1] < time else new.times[-1] - new.times[-2]
                longest = max(_GROWTH * last, min(wanted, history.next_step))
                new = attrs.evolve(new, next_step=min((new.times[-1] - now) * factor, longest))
                return attrs.evolve(attempt, history=new, residuals=np.concatenate(spent))
            wanted = (new.times[-1] - now) * (factor if factor > _SHRINKING else _SHRINKING)
        failure = f"failed at every step length down to {wanted:.2g}; it {complaint}"
        return Attempt(None, np.concatenate(spent), failure=failure)
