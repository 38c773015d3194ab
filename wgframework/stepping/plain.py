"""Runs a solver that supplies only `step`: checks each answer, and keeps the books of the mass."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from wgframework.stepping.answers import Step, residual_history
from wgframework.stepping.mass import with_masses
from wgframework.stepping.stepper import Attempt, Estimate, History, Stepper, halved
from wgframework.stepping.task import Task
from wgframework.support.arrays import TINY, Array, as_array
from wgframework.support.errors import InputError, suggestion

# A negative density within this share of the peak is rounding, and is set to zero.
_ROUNDING = 1e-12
# A relative error in mass up to this is scaled away and recorded. A larger one fails the step.
_MASS_DEFECT = 1e-3
_REMEDY = "Shorten the time step, or mend the solver."


class PlainStepper(Stepper):
    """If a step gives no error of its own, an accuracy has it taken whole and in two halves."""

    def __init__(
        self, task: Task, step: Callable[..., Step], order: int, decreases_energy: bool
    ) -> None:
        self._task = task
        self._step = step
        self._graph = task.geometry.graph
        self._masses = self._graph.masses(task.cells)
        self.order = order
        self.decreases_energy = decreases_energy

    def attempt(self, history: History, time: float) -> Attempt:
        whole = self._one(history, time)
        if self._task.accuracy is None or whole.estimate or whole.failure or whole.history is None:
            return whole
        halves = halved(self._one, history, time)
        halves = attrs.evolve(halves, residuals=np.r_[whole.residuals, halves.residuals])
        if halves.history is None or halves.failure:
            return halves
        density = halves.history.densities[-1]
        error = self._relative(density - whole.history.densities[-1], density)
        return attrs.evolve(halves, estimate=Estimate(error))

    def _one(self, history: History, time: float) -> Attempt:
        geometry, old, now = self._task.geometry, history.densities[-1], history.times[-1]
        given = geometry.scatter(old.view())
        given.flags.writeable = False
        step = self._step(self._task, given, now, time - now, history.state)
        if not isinstance(step, Step):
            raise InputError(
                f"The solver's step returned a {type(step).__name__}; it must return "
                "wg.Step(density)."
            )
        density = self._on_cells(step.density, "density")
        residuals, failure = residual_history(step), step.failure and f"failed: {step.failure}"
        exchanged = self._exchanged(step, old, density)
        masses, scale = self._balance(old, density, exchanged)
        defect = float(np.abs(self._graph.masses(density) - masses).sum() / scale)
        if fault := _fault(density, defect, exchanged is not None):
            return Attempt(None, residuals, failure=failure or fault)
        # Rescaling must not lift a density over its cap, nor hide one that the solver left there.
        top = max(self._task.terms.cap, float(density.max()) * (1 - _ROUNDING))
        density = with_masses(np.maximum(density, 0), masses, self._graph, top)[0]
        return Attempt(
            history.extended(time, density, exchanged=exchanged, state=step.state),
            residuals,
            estimate=self._estimate(step.error, density),
            failure=failure,
            mass_defect=defect,
            momentum=self._momentum(step.momentum),
        )

    def _on_cells(self, values: Any, name: str, *leading: int) -> Array:
        geometry = self._task.geometry
        shape = (*leading, *geometry.shape)
        return geometry.gather(as_array(values, f"The solver's {name}", shape))

    def _momentum(self, given: Any) -> Callable[[], Array] | None:
        if given is None:
            return None
        momentum = self._on_cells(given, "momentum", len(self._task.geometry.coordinates))
        return lambda: momentum

    def _estimate(self, error: Any, density: Array) -> Estimate | None:
        if error is None:
            return None
        if np.ndim(error):
            return Estimate(self._relative(self._on_cells(error, "error"), density))
        return Estimate(abs(float(as_array(error, "The solver's error"))))

    def _relative(self, change: Array, density: Array) -> float:
        volumes = self._graph.volumes
        return float(np.abs(change) @ volumes / (density @ volumes + self._task.forcing.least_mass))

    def _exchanged(self, step: Step, old: Array, density: Array) -> Array | None:
        """What the step adds to the totals of an open flow; None for a closed one."""
        forcing = self._task.forcing
        if not forcing.is_open:
            return None
        names = forcing.open_walls.names
        exchanged = np.zeros(len(names) + 1)
        if step.outflow is None and step.produced is None:
            ways = [*np.unique(forcing.open_walls.owners)]
            ways += [len(names)] if "source" in self._task.features else []
            if len(ways) > 1:
                raise InputError(
                    "The solver's step gives neither outflow nor produced, but mass enters or "
                    f"leaves in {len(ways)} ways. Return wg.Step(density, outflow={{wall: mass}}, "
                    "produced=mass)."
                )
            gained = (density - old) @ self._graph.volumes
            exchanged[ways[0]] = gained if ways[0] == len(names) else -gained
            return exchanged
        for name, mass in (step.outflow or {}).items():
            if name not in names:
                raise InputError(
                    f"The solver's outflow names the wall {name!r}. {suggestion(name, names)}"
                )
            exchanged[names.index(name)] = as_array(mass, f"The solver's outflow at {name!r}", ())
        exchanged[-1] = as_array(step.produced or 0.0, "The solver's produced", ())
        return exchanged

    def _balance(self, old: Array, density: Array, exchanged: Array | None) -> tuple[Array, float]:
        """The mass that each connected piece must have, and what a defect is relative to."""
        if exchanged is None:
            return self._masses, float(self._masses.sum())
        before, found = old @ self._graph.volumes, self._graph.masses(np.maximum(density, 0))
        total = before + exchanged[-1] - exchanged[:-1].sum()
        shares = found / found.sum() if found.any() else np.full(found.size, 1 / found.size)
        return max(total, 0.0) * shares, before + np.abs(exchanged).sum() + TINY


def _fault(density: Array, defect: float, is_open: bool) -> str:
    """Completes "The step …" if no flow can go on from this density."""
    if not np.isfinite(density).all():
        return f"gave a non-finite density (NaN or infinity). {_REMEDY}"
    if density.min() < -_ROUNDING * density.max():
        return f"gave the negative density {density.min():.3g}. {_REMEDY}"
    if not defect <= _MASS_DEFECT:
        beyond = " more than its outflow and produced account for" if is_open else ""
        return f"changed the mass by a relative {defect:.2g}{beyond}. {_REMEDY}"
    return ""
