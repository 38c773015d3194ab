"""The paper's splitters: Chambolle–Pock (Algorithm 1) and PD3O (Algorithm 2)."""

from typing import Any, Literal

import attrs
import numpy as np

from wgframework.primal_dual.discretization.layout import Span
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.splitter.base import Splitter
from wgframework.primal_dual.splitter.density_kernels import extrapolate
from wgframework.primal_dual.splitter.primal_dual_steps import (
    BalancedSteps,
    GivenSteps,
    PrimalDualState,
)
from wgframework.support.arrays import Array, validator
from wgframework.support.errors import InputError, suggestion


def _stopping(instance: Any, field: Any, value: Any) -> None:
    if value not in ("residual", "paper"):
        raise InputError(f"stopping is {value!r}. {suggestion(value, ('residual', 'paper'))}")


@attrs.frozen
class _PrimalDual(Splitter):
    primal_step: float | None = attrs.field(
        default=None, validator=validator(above=0, optional=True)
    )
    dual_step: float | None = attrs.field(default=None, validator=validator(above=0, optional=True))
    stopping: Literal["residual", "paper"] = attrs.field(default="residual", validator=_stopping)

    check_every = 20
    features = ("cost", "nonsmooth", "running")

    def default_tolerance(self, span: Span) -> float:
        return 1e-5 if self.stopping == "paper" else super().default_tolerance(span)

    def _local_in_prox(self, problem: Problem) -> bool:
        return True

    def start(self, problem: Problem, guess: Iterate, previous: Any) -> PrimalDualState:
        strategy: GivenSteps | BalancedSteps
        if previous is not None:
            strategy = previous.strategy
        elif self.primal_step is None and self.dual_step is None:
            strategy = BalancedSteps()
        else:
            strategy = GivenSteps(self.primal_step, self.dual_step)
        state = PrimalDualState(problem, guess, strategy, self._local_in_prox(problem))
        strategy.begin(problem, state)
        return state

    def solution(self, problem: Problem, state: PrimalDualState) -> Iterate:
        return problem.iterate(state.u, state.dual)

    def residual(self, problem: Problem, state: PrimalDualState) -> float:
        if self.stopping == "paper":
            return _paper_monitors(problem, state)
        return super().residual(problem, state)


@attrs.frozen
class ChambollePock(_PrimalDual):
    """The paper's Algorithm 1, for geodesics and for energies that are local or linear.

        φ⁺ = prox_{σι*}(φ + σAū)
        u⁺ = prox_{λΦ}(u − λAᵀφ⁺)
        ū⁺ = 2u⁺ − u

    after Chambolle and Pock, J. Math. Imaging Vis. 40 (2011); ι is the indicator of b + C, and a
    flow's energy is part of Φ. `primal_step` and `dual_step` are λ and σ; given one, the other
    makes λσ‖A‖² = 0.99. `stopping="paper"` stops on the change between iterates, which does not
    prove convergence.
    """

    def objection(self, problem: Problem) -> str | None:
        is_coupled = problem.running is not None and problem.running.has_explicit
        if problem.has_explicit or problem.energy.dirichlet or is_coupled:
            return (
                "it takes no gradient steps, and this energy has a term that is not local. Use "
                "splitter='pd3o' or 'douglas-rachford'"
            )
        return None

    def step(self, problem: Problem, state: PrimalDualState) -> None:
        state.strategy.review(problem, state)
        dual = problem.dual_step(state.dual, state.ahead, state.dual_steps)
        u = problem.primal_step(state.u, dual, state.steps, state.gradient)
        ahead = extrapolate(u, state.u)
        state.advance(u, ahead, dual, state.gradient)


@attrs.frozen
class PD3O(_PrimalDual):
    """The paper's Algorithm 2: Chambolle–Pock with a gradient step on the energy.

        φ⁺ = prox_{σι*}(φ + σAū)
        u⁺ = prox_{λΦ}(u − λ∇E(u) − λAᵀφ⁺)
        ū⁺ = 2u⁺ − u + λ∇E(u) − λ∇E(u⁺)

    after Yan, J. Sci. Comput. 76 (2018). Its fields are those of `ChambollePock`. Diffusion of
    exponent 2 or more is part of E, as in the paper; other local energies have no Lipschitz
    gradient, and are part of Φ.
    """

    def _local_in_prox(self, problem: Problem) -> bool:
        force = problem.force
        return not force or bool(force.functions) or any(m < 2 for m, _ in force.powers)

    def step(self, problem: Problem, state: PrimalDualState) -> None:
        state.strategy.review(problem, state)
        dual = problem.dual_step(state.dual, state.ahead, state.dual_steps)
        u = problem.primal_step(state.u, dual, state.steps, state.gradient, state.local)
        gradient = problem.last_gradient(_last(problem, u), not state.local)
        ahead = extrapolate(u, state.u)
        _last(problem, ahead)[...] += state.steps.density[-1] * (state.gradient - gradient)
        if (along := problem.running_gradient(problem.layout.split(u)[0])) is not None:
            problem.layout.split(ahead)[0][...] += state.steps.density * (state.along - along)
            state.along = along
        state.advance(u, ahead, dual, gradient)


def _last(problem: Problem, u: Array) -> Array:
    """The last level's density, on which alone the energy acts."""
    return u[problem.layout.cut - problem.start.size : problem.layout.cut]


def _paper_monitors(problem: Problem, state: PrimalDualState) -> float:
    """The largest of the paper's monitors: the changes in u, φ and Φ, and the defect."""

    def change(new: Any, old: Any) -> float:
        return float(np.linalg.norm(new - old) / (np.linalg.norm(new) + 1e-300))

    def objective(u: Array) -> float:
        return problem.action_value(problem.iterate(u, state.dual))

    before = 2 * state.u - state.ahead
    _last(problem, before)[...] += state.steps.density[-1] * (
        state.gradient_before - state.gradient
    )
    defect = problem.defect(state.u)
    excess = np.sqrt((defect - problem.project(defect)) ** 2 @ problem.system.row_weights)
    monitors = [
        change(state.u, before),
        change(state.dual, state.dual_before),
        change(objective(state.u), objective(before)),
        float(excess / np.sqrt(problem.start**2 @ problem.layout.volumes)),
    ]
    return float(np.max(monitors))
