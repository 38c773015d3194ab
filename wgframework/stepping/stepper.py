"""How the driver's time loop talks to the solver of one flow."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from wgframework.stepping.task import Task
from wgframework.support.arrays import TINY, Array


@attrs.frozen(eq=False)
class History:
    """All that a flow needs to go on. Densities have one value a cell.

    Attributes:
        next_step: the step that it would try next, or 0.
        error: the estimated error of the last density, where the flow may amplify errors. It is
            NaN once it has grown too large to estimate.
        totals: for each state of an open flow, what has left by each wall, then what the source has
            added.
    """

    times: tuple[float, ...]
    densities: tuple[Array, ...]
    next_step: float = 0.0
    error: Array | None = None
    totals: tuple[Array, ...] = ()

    def extended(
        self,
        time: float,
        density: Array,
        keep: int,
        error: Array | None = None,
        totals: Array | None = None,
    ) -> "History":
        """With one more state, and at most `keep` in all. Totals that are left out stay."""
        kept = (*self.totals, self.totals[-1] if totals is None else totals) if self.totals else ()
        states = (*self.times, time)[-keep:], (*self.densities, density)[-keep:]
        return History(*states, 0.0, error, kept[-keep:])

    def plus(self, change: Array | None) -> Array | None:
        """The latest totals after this change, if there is one."""
        return None if change is None else self.totals[-1] + change


@attrs.frozen(eq=False)
class Attempt:
    """One try at a step.

    Attributes:
        history: ends with the new state; None if the try left none that a flow could go on from.
        residuals: one for each iteration.
        excess: the estimated error over what was allowed.
        failure: completes "The step …" if a solve missed its tolerance.
        momentum: gives (axes, n). It may be called until the next try.
        remark: completes "By t = …" if the step was sound but the user must know something.
    """

    history: History | None
    residuals: Array
    excess: float = 0.0
    failure: str = ""
    mass_defect: float = 0.0
    momentum: Callable[[], Array] | None = None
    remark: str = ""


class Stepper(ABC):
    """Takes the steps of one flow.

    Attributes:
        settings: what it chose for the driver's keywords.
    """

    order: int
    decreases_energy = False
    settings: dict[str, Any]

    @abstractmethod
    def attempt(self, history: History, time: float, allowed: float | None) -> Attempt:
        """Try a step to `time`.

        With an `allowed` error, relative and in L¹, it estimates its own, and may end sooner.
        """

    def first_step(self, history: History) -> float:
        """A bound on the length of the first adaptive step."""
        return np.inf

    def for_step(self, index: int, wanted: float) -> "Stepper":
        """Who takes the adaptive step with this number and about this length."""
        return self


def plain_momentum(task: Task, density: Array, time: float) -> Array:
    """(axes, n): −M(ρ)∇δE/δρ, for a step that brings no momentum of its own."""
    graph = task.geometry.graph
    potential = task._first_variation(np.maximum(density, TINY), time)
    mobility = density if task.prox is None else task.prox.mobility(density)
    slopes = graph.conductance * (potential[graph.neighbours] - potential) / (2 * graph.volumes)
    # The lesser mobility where a neighbour is empty, since δE/δρ may be singular there.
    slopes *= mobility * (mobility[graph.neighbours] > 0)
    return -np.einsum("aki,ki->ai", task.geometry.offsets(), slopes)
