"""Runs a `Scheme` on any solver of its stages, and estimates each step's error."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from wgframework.stepping.repair import without_deficits
from wgframework.stepping.scheme.base import Scheme
from wgframework.stepping.stepper import Attempt, History, Stepper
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
        self._task, self._stages, self.time = task, stages, time
        self.solved: list[Stage] = []

    def first_variation(self, density: Array) -> Array:
        """δE/δρ, one value a cell."""
        return self._task._first_variation(density, self.time)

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
        if not start @ self._task.geometry.graph.volumes + self._task._forcing.least_mass > 0:
            raise StageFailure("starts a stage with no mass left. Shorten the time step.")
        stage = self._stages.solve(start, duration, weight, potential, fraction)
        self.solved.append(stage)
        if stage.density is None or (stage.failure and not self._task._lenient):
            raise StageFailure(stage.failure)
        return stage.density

    def attempt(self, history: History | None, excess: float = 0.0, failure: str = "") -> Attempt:
        """The try, with the cost of all its stages."""
        solved = self.solved
        return Attempt(
            history,
            np.concatenate([np.zeros(0), *(stage.residuals for stage in solved)]),
            excess,
            failure or next((stage.failure for stage in solved if stage.failure), ""),
            max((stage.mass_defect for stage in solved), default=0.0),
            solved[-1].momentum if solved else None,
            solved[-1].remark if solved else "",
        )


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
        self, task: Task, scheme: Scheme, stages: Stages, settings: dict[str, Any]
    ) -> None:
        self._task, self._scheme, self._stages = task, scheme, stages
        self.order, self.decreases_energy = scheme.order, scheme.decreases_energy
        self.settings = {"scheme": scheme} | settings

    def attempt(self, history: History, time: float, allowed: float | None) -> Attempt:
        ledger = Ledger(self._task, self._stages, history.times[-1])
        try:
            if allowed is None:
                return ledger.attempt(self._step(history, time, ledger))
            new, error = self._estimated(history, time, ledger)
        except StageFailure as failure:
            return ledger.attempt(None, failure=str(failure))
        volumes, density = self._task.geometry.graph.volumes, new.densities[-1]
        # An error that the next step wipes out does not add up: it only has to meet the accuracy.
        passing = np.abs(error) @ volumes / float(self._task.accuracy or allowed)
        if ledger.solved:
            error = self._stages.lasting(error)
        # No step, however short, shows less error than the stages' tolerance leaves in it.
        noise = self.settings["tolerance"] * (np.abs(density - history.densities[-1]) @ volumes)
        mass = density @ volumes + self._task._forcing.least_mass
        lasting = np.abs(error) @ volumes / max(allowed, _NOISE * noise / mass)
        excess = float(max(passing, lasting) / mass)
        if ledger.solved:
            carried = self._stages.carried(history, error, time - history.times[-1])
            new = attrs.evolve(new, error=carried)
        return ledger.attempt(new, excess)

    def _step(self, history: History, time: float, ledger: Ledger) -> History:
        time_step, graph = time - history.times[-1], self._task.geometry.graph
        self._stages.begin(history, time_step)
        ledger.time, before = history.times[-1], len(ledger.solved)
        density = self._scheme.advance(history.times, history.densities, time_step, ledger)
        if not (ledger.solved and density is ledger.solved[-1].density):
            density = as_array(density, "The scheme's density", (graph.size,))
            lacking = -np.minimum(density, 0) @ graph.volumes
            if not lacking <= _DEFICIT * (density @ graph.volumes) < np.inf:
                raise StageFailure(
                    f"reached the density {density.min():.3g}, but it must be finite and not "
                    "negative. Shorten the time step, or end the scheme's step with a stage."
                )
            density = without_deficits(density, graph, 0.0)
        totals = None
        if self._task._forcing.is_open:
            if not ledger.solved[before:]:
                raise IncompatibleError(
                    "This scheme solves no stage, so it would ignore the walls and the source. "
                    "Leave scheme out."
                )
            replay = _Replay(ledger.solved[before:])
            totals = self._scheme.advance(history.times, history.totals, time_step, replay)
        return history.extended(time, density, self.order + 2, None, totals)

    def _estimated(self, history: History, time: float, ledger: Ledger) -> tuple[History, Array]:
        """A step and the estimate of its error."""
        order, now = self.order, history.times[-1]
        if len(history.times) <= order:  # too little history: compare one step with two halves
            whole = self._step(history, time, ledger)
            new = self._step(self._step(history, (now + time) / 2, ledger), time, ledger)
            return new, new.densities[-1] - whole.densities[-1]
        new = self._step(history, time, ledger)
        times = (np.array(new.times) - now) / (time - now)
        gaps = times[:, None] - times + np.eye(times.size)
        weights = self._scheme.error_constant * math.factorial(order + 1) / gaps.prod(axis=1)
        return new, sum(w * rho for w, rho in zip(weights, new.densities, strict=True))  # type: ignore[return-value]
