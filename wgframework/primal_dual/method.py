"""The choice of components for a run: what is left out is chosen to fit what is given."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from wgframework.model.dynamics import FEATURES
from wgframework.model.energy.terms import EnergyTerms
from wgframework.primal_dual.constraints.base import ConstraintSet
from wgframework.primal_dual.constraints.exact import ExactConstraints
from wgframework.primal_dual.constraints.padded import Padded
from wgframework.primal_dual.constraints.relaxed import RelaxedConstraints
from wgframework.primal_dual.discretization.base import Discretization
from wgframework.primal_dual.discretization.extended import ExtendedSystem
from wgframework.primal_dual.discretization.layout import Span
from wgframework.primal_dual.discretization.noisy import NoisySystem, takes_noise
from wgframework.primal_dual.discretization.staggered import Staggered, StaggeredSystem
from wgframework.primal_dual.discretization.system import DiscreteSystem
from wgframework.primal_dual.objections import require_fit
from wgframework.primal_dual.problem import Problem
from wgframework.primal_dual.prox.base import ProximalOperator
from wgframework.primal_dual.prox.linear import NewtonProx
from wgframework.primal_dual.running import Running
from wgframework.primal_dual.splitter.base import Splitter
from wgframework.primal_dual.splitter.douglas_rachford import DouglasRachford
from wgframework.primal_dual.splitter.primal_dual import PD3O, ChambollePock
from wgframework.stepping.answers import USUAL_STEPS
from wgframework.stepping.task import Task
from wgframework.support import limits
from wgframework.support.arrays import Array
from wgframework.support.errors import IncompatibleError

# Rounding leaves gaps of about this share of the mass, whatever the tolerance.
_ROUNDING = 1e-13
_TRIAL_ITERATIONS = 3


@attrs.frozen(eq=False)
class Method:
    """The resolved components of a run, and its discrete system."""

    system: DiscreteSystem
    discretization: Discretization
    constraints: ConstraintSet
    prox: ProximalOperator
    splitter: Splitter
    tolerance: float
    max_iterations: int

    def problem(
        self,
        start: Array,
        end: Array | None,
        energy: EnergyTerms,
        floor: float,
        duration: float | None = None,
        running: Running | None = None,
    ) -> Problem:
        """One discrete problem, with the duration of a flow's stage; see `Problem`."""
        floor += _ROUNDING / self.tolerance * float(start @ self.system.layout.volumes)
        action = self.prox if duration is None else self.prox._during(duration)
        exact = self.constraints.exact and not energy.nonsmooth
        parts = self.system, action, self._projector(start, end), exact
        return Problem(*parts, start, end, energy, floor, self.tolerance, running)

    def _projector(self, start: Array, end: Array | None) -> Callable[[Array], Array]:
        system = self.system
        if not isinstance(system, ExtendedSystem):
            return self.constraints.projector(system, start, end)
        return Padded(self.constraints.projector(system.plain, start, end), system.cut)

    def settings(self) -> dict[str, Any]:
        """The keywords that would choose this method again."""
        fields = attrs.asdict(self, recurse=False, filter=lambda field, _: field.name != "system")
        return fields | {"inner_steps": self.system.span.inner_steps}


def choose_method(
    task: Task,
    kind: Any,
    end: Array | None,
    terms: EnergyTerms,
    tolerance: float | None,
    tightening: float = 1.0,
    running: Running | None = None,
) -> Method:
    """Fill in the components, or refuse the combination with the reason."""
    geometry, start, prox = task.geometry, task.cells, task.prox or NewtonProx()
    discretization = task.discretization or Staggered()
    span = Span(kind, _inner_steps(kind, task.inner_steps, discretization))
    unknowns = span.inner_steps * geometry.graph.size * (1 + 2 * len(geometry.graph.neighbours))
    limits.require_memory(
        32 * unknowns,
        f"A solve on {geometry.graph.size:,} cells with {span.inner_steps} inner steps",
        "Use fewer cells or inner steps.",
    )
    system = discretization.assemble(geometry, span)
    aware = isinstance(system, StaggeredSystem) or "conductivity" in discretization.features
    if geometry.without_conductivity is not geometry and not aware:
        raise IncompatibleError(
            f"The discretization {task.name_of(discretization)!r} does not fit: "
            f"{FEATURES['conductivity']}, and its `features` do not list 'conductivity'. Use "
            "discretization='staggered'."
        )
    if running is not None and task.diffusion:
        system = _with_noise(task, system, discretization)
    constraints = task.constraints
    if constraints is None:
        constraints = (
            RelaxedConstraints() if system.least_defect(start, end) else ExactConstraints()
        )
    if terms.nonsmooth:
        system = ExtendedSystem(system, terms.nonsmooth)
    defaults = DouglasRachford(), ChambollePock(), PD3O()
    for splitter in defaults if task.splitter is None else [task.splitter]:
        parts = discretization, constraints, prox, splitter
        method = Method(
            system,
            *parts,
            float(tolerance or tightening * splitter.default_tolerance(span)),
            task.max_iterations or splitter.max_iterations,
        )
        problem = method.problem(start, end, terms, 0.0, running=running)
        if splitter.objection(problem) is None:
            break
    held = {"cost": not prox.is_quadratic, "nonsmooth": terms.nonsmooth}
    lacking = [name for name in held if held[name] and name not in splitter.features]
    if lacking:
        raise IncompatibleError(
            f"The splitter {task.name_of(splitter)!r} does not fit: {FEATURES[lacking[0]]}, and "
            f"its `features` do not list {lacking[0]!r}. Leave splitter out."
        )
    require_fit(task, problem, splitter=splitter, geometry=geometry, prox=prox, energy=task.energy)
    require_fit(task, problem, energy=task.terminal)
    if "running" not in splitter.features and _ignores_running(splitter, problem):
        raise IncompatibleError(
            f"The splitter {task.name_of(splitter)!r} does not fit: it would leave out a part of "
            "the running cost. Build it on problem.primal_step, or leave splitter out."
        )
    return method


def _with_noise(task: Task, system: DiscreteSystem, discretization: Discretization) -> NoisySystem:
    if not takes_noise(system):
        raise IncompatibleError(
            f"The discretization {task.name_of(discretization)!r} does not fit: noise is added to "
            "one row (ρₜ₊₁ − ρₜ)/Δt + div m for each interval and cell, and it has others. Use "
            "discretization='staggered'."
        )
    return NoisySystem(system, task.diffusion * task.t_end)


def _ignores_running(splitter: Splitter, problem: Problem) -> bool:
    """Whether a few iterations go just the same with another running cost in either part."""
    running = problem.running
    if running is None:
        return False

    def reached(variant: Running) -> Array:
        posed = attrs.evolve(problem, running=variant)
        state = splitter.start(posed, problem.first_guess(), None)
        for _ in range(_TRIAL_ITERATIONS):
            splitter.step(posed, state)
        return splitter.solution(posed, state).density

    # A constant force changes no step size, so only its own effect can show.
    push = np.random.default_rng(0).standard_normal(problem.start.size) * problem._length**2
    variants = []
    if not running.is_local_zero:
        variants.append(attrs.evolve(running, linear=running.linear + push))
    if running.has_explicit:
        terms = running.terms + EnergyTerms(smooth=(lambda _: push,))
        variants.append(attrs.evolve(running, terms=terms))
    with np.errstate(all="ignore"):
        return any(np.allclose(reached(one), reached(running), 1e-9, 0) for one in variants)


def _inner_steps(kind: str, given: int | None, discretization: Discretization) -> int:
    if given is None:
        defaults = {"geodesic": USUAL_STEPS, "implicit": 1}
        return defaults.get(kind, discretization.flow_inner_steps)
    if kind == "implicit" and given > 1:
        raise IncompatibleError(
            f"inner_steps is {given}, but this scheme's implicit stages have no inner time. Leave "
            "inner_steps out, or use scheme='jko'."
        )
    return given
