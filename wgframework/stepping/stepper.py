"""How the driver's time loop talks to the solver of one flow."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import attrs
import numpy as np

from wgframework.support.arrays import Array


@attrs.frozen(eq=False)
class History:
    """All that a flow needs to go on, and all that a checkpoint holds.

    Attributes:
        times, densities: of the last few steps, with one value per cell of the geometry's graph.
        next_step: the step that the controller would try next, or 0.
        error: the estimated error of the last density, where the flow may amplify errors. It is
            NaN once it has grown too large to estimate.
        totals: for each state of an open flow, what has left by each wall, then what the source has
            added.
        state: the solver's own; see `Step`.
    """

    times: tuple[float, ...]
    densities: tuple[Array, ...]
    next_step: float = 0.0
    error: Array | None = None
    totals: tuple[Array, ...] = ()
    state: Any = None

    def extended(
        self,
        time: float,
        density: Array,
        *,
        keep: int = 2,
        exchanged: Array | None = None,
        error: Array | None = None,
        state: Any = None,
    ) -> "History":
        """With one more step, which `exchanged` these totals, and at most `keep` steps in all."""
        totals = self.totals
        if totals:
            totals = (*totals, totals[-1] if exchanged is None else totals[-1] + exchanged)
        return History(
            times=(*self.times, time)[-keep:],
            densities=(*self.densities, density)[-keep:],
            error=error,
            totals=totals[-keep:],
            state=state,
        )


@attrs.frozen
class Estimate:
    """What one step got wrong. All are L¹ norms over the mass.

    Attributes:
        error: the part that lasts, and so adds up over the steps.
        passing: an error that the next few steps wipe out. It only has to meet the accuracy.
        noise: the error that the solver's tolerance leaves in a step however short.
        moved: the step's movement. If it is given, the error must also be small beside it, which
            resolves a small disturbance before it has grown.
    """

    error: float
    passing: float = attrs.field(default=0.0, kw_only=True)
    noise: float = attrs.field(default=0.0, kw_only=True)
    moved: float = attrs.field(default=math.inf, kw_only=True)


@attrs.frozen(eq=False)
class Attempt:
    """One try at a step.

    Attributes:
        history: ends with the new state; None if the try left none that a flow could go on from.
        residuals: one for each iteration.
        estimate: needed if the task has an `accuracy`.
        failure: completes "The step …" if a solve missed its tolerance.
        mass_defect: the relative error in mass that was scaled away.
        momentum: gives ρv as (axes, cells). It may be called until the next try.
        remark: completes "By t = …" if the step was sound but the user must know something.
        earlier: for a `Stepper.stride`, each step before the last: its end, the iterations up to
            then, and its mass defect.
    """

    history: History | None
    residuals: Array
    estimate: Estimate | None = attrs.field(default=None, kw_only=True)
    failure: str = attrs.field(default="", kw_only=True)
    mass_defect: float = attrs.field(default=0.0, kw_only=True)
    momentum: Callable[[], Array] | None = attrs.field(default=None, kw_only=True)
    remark: str = attrs.field(default="", kw_only=True)
    earlier: tuple[tuple[float, int, float], ...] = attrs.field(default=(), kw_only=True)


class Stepper(ABC):
    """Takes the steps of one flow. It says what a step gives; the controller chooses their lengths.

    Attributes:
        order: its `Estimate` falls like the step to the power order + 1.
        decreases_energy: as in `Solver`.
        settings: what it chose for the driver's keywords, for the result's `config`.
    """

    order: int = 1
    decreases_energy: bool = False
    settings: Mapping[str, Any] = MappingProxyType({})

    @abstractmethod
    def attempt(self, history: History, time: float) -> Attempt:
        """Try a step to `time`. An adaptive step may end sooner, to stay stable."""

    def stride(self, history: History, stop: float, index: int, most: int) -> Attempt | None:
        """Take adaptive steps of its own choosing: at least one, and at most `most`.

        The first has this number, and may try `history.next_step`. None ends after `stop`, up to
        which the forcing does not jump. Returning None leaves one step to the controller and
        `attempt`.
        """
        return None

    def first_step(self, history: History) -> float:
        """A bound on the length of the first adaptive step."""
        return math.inf

    def for_step(self, index: int, wanted: float) -> "Stepper":
        """Who takes the adaptive step with this number and about this length."""
        return self


def halved(step: Callable[[History, float], Attempt], history: History, time: float) -> Attempt:
    """A step in two halves. Its gap from the whole step estimates the error.

    Richardson's factor 1/(2ᵖ − 1) does not belong in that estimate: it fails for rough densities.
    """
    first = step(history, (history.times[-1] + time) / 2)
    if first.history is None or first.failure:
        return first
    second = step(first.history, time)
    return attrs.evolve(second, residuals=np.concatenate([first.residuals, second.residuals]))
