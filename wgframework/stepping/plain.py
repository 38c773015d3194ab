"""Runs a solver that supplies only `step`: checks each answer, and estimates its error."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from wgframework.stepping.answers import Step
from wgframework.stepping.mass import with_masses
from wgframework.stepping.stepper import Attempt, History, Stepper
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array, as_array
from wgframework.support.errors import InputError

# A negative density within this share of the peak is rounding, and is set to zero.
_ROUNDING = 1e-12
# A relative error in mass up to this is scaled away and recorded. A larger one fails the step.
_MASS_DEFECT = 1e-3


class PlainStepper(Stepper):
    """With an accuracy it takes each step whole and in two halves, and keeps the halves."""

    def __init__(
        self, task: Task, step: Callable[..., Step], order: int, decreases_energy: bool
    ) -> None:
        self._task, self._step = task, step
        self.order, self.decreases_energy, self.settings = order, decreases_energy, {}
        task._require_plain_fit()
        self._masses = task.geometry.graph.masses(task._cells)
        # The solver's state for each density that a step may start from.
        self._states: list[tuple[Array, Any]] = []

    def attempt(self, history: History, time: float, allowed: float | None) -> Attempt:
        self._states = [pair for pair in self._states if pair[0] is history.densities[-1]]
        whole = self._one(history, time)
        if allowed is None or whole.failure or whole.history is None:
            return whole
        spent, last = [whole.residuals], attrs.evolve(whole, history=history)
        for end in ((history.times[-1] + time) / 2, time):
            if last.history is not None and not last.failure:
                last = self._one(last.history, end)
                spent.append(last.residuals)
        last = attrs.evolve(last, residuals=np.concatenate(spent))
        if last.history is None or last.failure:
            return last
        # Richardson's factor 1/(2ᵖ − 1) is left out, since it fails where the density is rough.
        gap = np.abs(last.history.densities[-1] - whole.history.densities[-1])
        error = gap @ self._task.geometry.graph.volumes / self._masses.sum()
        return attrs.evolve(last, excess=float(error / allowed))

    def _one(self, history: History, time: float) -> Attempt:
        geometry, old, now = self._task.geometry, history.densities[-1], history.times[-1]
        given = geometry.scatter(old.view())
        given.flags.writeable = False
        previous = next((state for density, state in self._states if density is old), None)
        step = self._step(self._task, given, now, time - now, previous)
        if not isinstance(step, Step):
            raise InputError(
                f"The solver's step returned a {type(step).__name__}; it must return "
                "wg.Step(density)."
            )
        density = geometry.gather(as_array(step.density, "The solver's density", geometry.shape))
        residuals, failure = step._history(), step.failure and f"failed: {step.failure}"
        if fault := self._fault(density):
            return Attempt(None, residuals, failure=failure or fault)
        # Rescaling must not lift a density over its cap, nor hide one that the solver left there.
        top = max(self._task._terms.cap, float(density.max()) * (1 - _ROUNDING))
        density, defect = with_masses(np.maximum(density, 0), self._masses, geometry.graph, top)
        self._states.append((density, step.state))
        attempt = Attempt(history.extended(time, density, 2), residuals, 0.0, failure, defect)
        if step.momentum is None:
            return attempt
        shape = (len(geometry.coordinates), *geometry.shape)
        momentum = geometry.gather(as_array(step.momentum, "The solver's momentum", shape))
        return attrs.evolve(attempt, momentum=lambda: momentum)

    def _fault(self, density: Array) -> str:
        remedy = "Shorten the time step, or mend the solver."
        if not np.isfinite(density).all():
            return f"gave a non-finite density (NaN or infinity). {remedy}"
        if density.min() < -_ROUNDING * density.max():
            return f"gave the negative density {density.min():.3g}. {remedy}"
        change = np.abs(self._task.geometry.graph.masses(density) - self._masses).sum()
        if change > _MASS_DEFECT * self._masses.sum():
            return f"changed the mass by a relative {change / self._masses.sum():.2g}. {remedy}"
        return ""
