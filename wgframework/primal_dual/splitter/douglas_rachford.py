"""The default splitter: Douglas–Rachford between the exact projection and the prox."""

import math
from typing import Any

import attrs
import numpy as np

from wgframework.primal_dual.discretization.layout import Span
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.splitter import density_kernels as kernels
from wgframework.primal_dual.splitter.base import Splitter
from wgframework.primal_dual.splitter.escalation import Escalation, ReflectionState
from wgframework.support.arrays import validator
from wgframework.support.compiled import over_cells
from wgframework.support.errors import InputError

# The default tolerances: of a geodesic; of a flow, whose errors add up; and of a flow whose inner
# steps ask for accuracy.
_GEODESIC, _FLOW, _FINE_FLOW = 1e-3, 2e-4, 5e-5


@attrs.frozen
class DouglasRachford(Splitter):
    """Davis–Yin splitting with an exact projection, and steps that it fits to the problem.

        x = projection of z onto Au = b
        y = prox_{λΦ}(2x − z − λ∇E(x))
        z⁺ = z + relaxation·(y − x)

    after Davis and Yin, Set-Valued Var. Anal. 25 (2017); with no ∇E it is Douglas–Rachford. The
    steps start uniform, which suits a fast transform. If that proves slow they follow the density
    cell by cell. A given `density_step` or `momentum_step` stays fixed and uniform.
    """

    density_step: float | None = attrs.field(
        default=None, validator=validator(above=0, optional=True)
    )
    momentum_step: float | None = attrs.field(
        default=None, validator=validator(above=0, optional=True)
    )
    relaxation: float = attrs.field(default=1.7, validator=validator(above=0))

    check_every = 1
    max_iterations = 20_000
    features = ("cost", "nonsmooth", "running")

    def __attrs_post_init__(self) -> None:
        if self.relaxation >= 2:
            raise InputError(f"relaxation is {self.relaxation:g}; it must lie between 0 and 2.")

    def default_tolerance(self, span: Span) -> float:
        if span.kind == "geodesic":
            return _GEODESIC
        return _FLOW if span.inner_steps == 1 else _FINE_FLOW

    def objection(self, problem: Problem) -> str | None:
        system = problem.system
        if not system.has_fast_projection and system.factorisation_cost == math.inf:
            return (
                f"its projection would factorise {system.row_weights.size:,} equations over space "
                "and inner time. Use discretization='staggered' or splitter='pd3o'"
            )
        return None

    def start(self, problem: Problem, guess: Iterate, previous: Any) -> ReflectionState:
        state = previous or ReflectionState(
            problem, Escalation(self.density_step, self.momentum_step)
        )
        state.strategy.begin(problem, state, guess)
        return state

    def step(self, problem: Problem, state: ReflectionState) -> None:
        state.strategy.review(problem, state)
        _project(problem, state)  # x, and 2x − z − λ∇E(x)
        problem.prox_density(state.target, state.squares, state.steps, state.density)  # y
        _relax(problem, state, self.relaxation)  # z⁺, and the gap y − x
        state.strategy.accelerate(problem, state)

    def solution(self, problem: Problem, state: ReflectionState) -> Iterate:
        return attrs.evolve(state.iterate, dual=state.dual.copy())

    def residual(self, problem: Problem, state: ReflectionState) -> float:
        """The gap between projection and prox."""
        return state.residual


def _project(problem: Problem, state: ReflectionState) -> None:
    """Find φ, and with it x = z − λAᵀφ. Of the momentum, the prox needs only the `squares`."""
    system, steps, x = problem.system, state.steps, state.projected
    density, momentum = problem.layout.split(state.u)
    defect = system.apply(state.u, state.defect)
    if state.slack_steps is not None:
        state.slack.subtract(problem, defect)
    elif problem.has_target:
        defect -= problem.target
    state.dual, force = state.projection(defect, density[-1], state.dual)
    system.density_adjoint(state.dual, x)
    if force is not None:
        x[-1] += force
    given = density, steps.density, problem.drift[None], *_free(problem)
    over_cells(kernels.reflect, x.shape[1], x.size, *given, x, state.target)
    if problem.has_explicit:
        state.target[-1] -= steps.density[-1] * problem.explicit(x[-1])
    if (along := problem.running_gradient(x)) is not None:
        state.target -= steps.density * along
    if system.span.kind != "implicit" or not problem.action.is_quadratic:
        system.reflected_squares(momentum, state.dual, steps.momentum, state.squares)


def _relax(problem: Problem, state: ReflectionState, relaxation: float) -> None:
    """Move z by relaxation·(y − x), for the density, the momentum and any slack."""
    density, momentum = problem.layout.split(state.u)
    x, y, step, weights = state.projected, state.density, state.steps.momentum, problem.importance
    given = density, x, y, problem.start, weights, *_free(problem), relaxation
    sums: Any = sum(over_cells(kernels.relax, x.shape[1], x.size, *given))
    secant = problem.action._secant(problem.mobility(y), state.squares, step)
    if not problem.action.is_quadratic:
        pull = np.empty(momentum.shape)
        problem.system.momentum_adjoint(state.dual, step, pull)
        reflection = problem.layout.admissible(momentum - 2 * pull)
        state.momentum = problem.layout.on_rows(secant / (secant + step)) * reflection
    flux_gap, state.flux = problem.system.relax_momentum(
        momentum, state.dual, step, secant, relaxation, weights
    )
    # A shortened step hides errors in the directions that the explicit energy does not feel.
    sums[-2] *= state.shortfall
    mass_gap, state.moved = sums[:-1].max(), sums[-1]
    if state.slack_steps is not None:
        mass_gap += state.slack.relax(problem, state.dual, state.slack_steps, relaxation)
    state.residual = problem.relative(mass_gap, state.moved, flux_gap, state.flux)


def _free(problem: Problem) -> tuple[int, int]:
    return problem.layout.free.start, problem.layout.free.stop
