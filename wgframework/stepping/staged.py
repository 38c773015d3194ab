"""Runs a `Scheme` on any solver of its stages, and estimates each step's error."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from wgframework.stepping.repair import without_deficits
from wgframework.stepping.scheme.base import Scheme
from wgframework.stepping.stepper import Attempt, Estimate, History, Stepper, halved
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array, as_array
from wgframework.support.errors import IncompatibleError

# A scheme that combines stages may leave a negative mass up to this share, which is filled from the
# nearest cells. More than that is an instability.
_DEFICIT = 1e-3
# The error estimate magnifies the stages' own errors by about this factor.
_NOISE = 2.0


class StageFailure(Exception):
    """Ends a step early. The message completes "The step …"."""


@attrs.frozen(eq=False)
class Stage:
    """One solve.

    Attributes:
        density: None if the solve left none that a flow could go on from.
        failure: completes "The step …" if the solve missed its tolerance.
        totals: what the stage adds to an open flow's totals.
    """

    density: Array | None
    residuals: Array
    failure: str = ""
    mass_defect: float = 0.0
    momentum: Callable[[], Array] | None = None
    totals: Array | None = None
    remark: str = ""


class Stages(ABC):
    """Solves the stages of one flow. It may keep what makes the next solve start warm."""

    @abstractmethod
    def begin(self, history: History, time_step: float) -> None:
        """Announce a try at a step."""

    @abstractmethod
    def solve(
        self, start: Array, duration: float, weight: float, potential: Array | None, fraction: float
    ) -> Stage:
        """See `StageSolver.solve`."""

    @abstractmethod
    def lasting(self, error: Array) -> Array:
        """What remains of an error after the latest stage, which damps the stiff part."""

    def carried(self, history: History, error: Array, time_step: float) -> Array | None:
        """The error of the history, taken through the step, plus the step's; None if untracked."""
        return None


class Ledger:
    """The `StageSolver` of one try at a step, which records its stages."""

    def __init__(self, task: Task, stages: Stages, time: float) -> None:
        self._task = task
        self._stages = stages
        self.time = time
        self.solved: list[Stage] = []
        self._starts: list[Array] = []

    def first_variation(self, density: Array) -> Array:
        """δE/δρ, one value per cell."""
        return self._task.first_variation(density, self.time)

    def solve(
        self,
        start: Array,
        duration: float,
        *,
        weight: float = 1.0,
        potential: Array | None = None,
        fraction: float = 1.0,
    ) -> Array:
        """See `StageSolver.solve`."""
        if not start @ self._task.geometry.graph.volumes + self._task.forcing.least_mass > 0:
            raise StageFailure("starts a stage with no mass left. Shorten the time step.")
        stage = self._stages.solve(start, duration, weight, potential, fraction)
        self.solved.append(stage)
        self._starts.append(start)
        if stage.density is None or (stage.failure and not self._task.lenient):
            raise StageFailure(stage.failure)
        return stage.density

    def attempt(
        self, history: History | None, estimate: Estimate | None = None, failure: str = ""
    ) -> Attempt:
        """The try, with the cost of all its stages."""
        solved = self.solved
        return Attempt(
            history,
            np.concatenate([np.zeros(0), *(stage.residuals for stage in solved)]),
            estimate=estimate,
            failure=failure or next((stage.failure for stage in solved if stage.failure), ""),
            mass_defect=max((stage.mass_defect for stage in solved), default=0.0),
            momentum=solved[-1].momentum if solved else None,
            remark=solved[-1].remark if solved else "",
        )

    def advance(self, scheme: Scheme, history: History, time: float, keep: int) -> History:
        """One step of a scheme, after which the history holds at most `keep` steps."""
        time_step, before = time - history.times[-1], len(self.solved)
        self.time = history.times[-1]
        self._stages.begin(history, time_step)
        density = scheme.advance(history.times, history.densities, time_step, self)
        if not (self.solved and density is self.solved[-1].density):
            density = self._admissible(density)
        if not self._task.forcing.is_open:
            return history.extended(time, density, keep=keep)
        if not self.solved[before:]:
            raise IncompatibleError(
                "This scheme solves no stage, so it would ignore the walls and the source. "
                "Leave scheme out."
            )
        replay = _Replay(self.solved[before:])
        exchanged = scheme.advance(history.times, history.totals, time_step, replay)
        return history.extended(time, density, keep=keep, exchanged=exchanged - history.totals[-1])

    def changes(self) -> list[Array]:
        """What each stage added to its start."""
        pairs = zip(self.solved, self._starts, strict=True)
        return [stage.density - start for stage, start in pairs if stage.density is not None]

    def _admissible(self, combined: Array) -> Array:
        """A density that a scheme has combined from its stages, with small deficits filled."""
        graph = self._task.geometry.graph
        density = as_array(combined, "The scheme's density", (graph.size,))
        lacking = -np.minimum(density, 0) @ graph.volumes
        if not lacking <= _DEFICIT * (density @ graph.volumes) < np.inf:
            raise StageFailure(
                f"reached the density {density.min():.3g}, but it must be finite and not "
                "negative. Shorten the time step, or end the scheme's step with a stage."
            )
        return without_deficits(density, graph, 0.0)


class _Replay:
    """Stands for the solver of a step's stages, so that the scheme combines their totals alike."""

    def __init__(self, stages: list[Stage]) -> None:
        self._stages = iter(stages)

    def first_variation(self, density: Array) -> Array:
        return np.zeros(density.size)

    def solve(self, start: Array, duration: float, **_: Any) -> Array:
        return start + np.asarray(next(self._stages).totals)


class SchemeStepper(Stepper):
    """Estimates the error by divided differences of the last few states."""

    def __init__(
        self, task: Task, scheme: Scheme, stages: Stages, settings: Mapping[str, Any]
    ) -> None:
        self._task = task
        self._scheme = scheme
        self._stages = stages
        self.order = scheme.order
        self.decreases_energy = scheme.decreases_energy
        self.settings = {"scheme": scheme, **settings}

    def attempt(self, history: History, time: float) -> Attempt:
        ledger = Ledger(self._task, self._stages, history.times[-1])
        try:
            if self._task.accuracy is None:
                return ledger.attempt(self._step(ledger, history, time))
            new, error = self._estimated(ledger, history, time)
        except StageFailure as failure:
            return ledger.attempt(None, failure=str(failure))
        volumes, density = self._task.geometry.graph.volumes, new.densities[-1]
        mass = density @ volumes + self._task.forcing.least_mass
        lasting = error
        if ledger.solved:
            lasting = self._stages.lasting(error)
            carried = self._stages.carried(history, lasting, time - history.times[-1])
            new = attrs.evolve(new, error=carried)
        moved = np.abs(density - history.densities[-1]) @ volumes
        estimate = Estimate(
            float(np.abs(lasting) @ volumes / mass),
            passing=float(np.abs(error) @ volumes / mass),
            noise=float(_NOISE * self.settings["tolerance"] * moved / mass),
        )
        return ledger.attempt(new, estimate)

    def _step(self, ledger: Ledger, history: History, time: float) -> History:
        return ledger.advance(self._scheme, history, time, keep=self.order + 2)

    def _estimated(self, ledger: Ledger, history: History, time: float) -> tuple[History, Array]:
        """A step and the estimate of its error."""
        order, now = self.order, history.times[-1]
        new = self._step(ledger, history, time)
        if len(history.times) <= order:  # too little history for a divided difference
            halves = halved(lambda *step: ledger.attempt(self._step(ledger, *step)), history, time)
            assert halves.history is not None
            return halves.history, halves.history.densities[-1] - new.densities[-1]
        times = (np.array(new.times) - now) / (time - now)
        gaps = times[:, None] - times + np.eye(times.size)
        weights = self._scheme.error_constant * math.factorial(order + 1) / gaps.prod(axis=1)
        return new, sum(w * rho for w, rho in zip(weights, new.densities, strict=True))  # type: ignore[return-value]
