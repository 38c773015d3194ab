"""How Douglas–Rachford gets its steps: uniform, then cell by cell, then accelerated."""

import math

import numpy as np

from wgframework.primal_dual.discretization.layout import Steps
from wgframework.primal_dual.discretization.system import DiscreteSystem, Projection
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.splitter import anderson
from wgframework.primal_dual.splitter.curvature import CurvatureProbe
from wgframework.primal_dual.splitter.slack import BallSlack, ConvexSlack, Slack
from wgframework.primal_dual.splitter.steps import natural_steps, steps_by_cell
from wgframework.support.arrays import Array

# Steps are fitted anew at doubling intervals, from the first review up to the longest wait.
_FIRST_REVIEW, _LONGEST_WAIT = 4, 256
# By so many iterations a front has found its place. A warm start's uniform steps wait that long.
_SETTLED = 16
# Uniform steps cost a fraction of steps by cell, but converge like 1/k near vacuum. They get so
# many iterations: in a geodesic, in a flow, and in a flow of so few rows that multigrid is cheap.
_GEODESIC_PATIENCE, _FLOW_PATIENCE, _SMALL_PATIENCE, _SMALL = 64, 16, 4, 3000
# A factorisation is cheap if it costs at most so many iterations.
_CHEAP = 500
# The hardest solve is often the first, so uniform steps are tried again: after so many solves by
# cell, and after that many times as many if they fail again.
_RETRY = 4
# A geodesic starts with φ = 0. For so many iterations, density and momentum steps shortened by
# these factors build φ, and so the distance, sooner.
_OPENING, _OPENING_DENSITY, _OPENING_MOMENTUM = 32, 0.12, 0.45
# The old steps and their projection stay while the new ones are within these factors.
_CLOSE_UNIFORM, _CLOSE_BY_CELL = 1.3, 2.0
# A step this many times shorter than the natural one keeps the gap small by keeping the iterate
# still, so beyond it the gap is scaled up.
_SHORT = 2.0
# λ times the explicit energy's curvature: the bound of the proof for a convex energy.
_CURVATURE_BOUND = 2.0
# That curvature may grow on the way, as the Fisher information's does. If the residual explodes by
# the first factor, the solve starts again with the bound cut by the second, down to the third.
_EXPLODED, _CUT, _LEAST_BOUND = 1e3, 4.0, 2e-3
# Anderson acceleration costs more than an iteration with a fast transform. It starts after so many
# iterations with steps by cell, and at most so many with uniform ones, if its history fits.
_ACCELERATE_BY_CELL, _ACCELERATE_UNIFORM, _ANDERSON_BYTES = 10, 128, 2**29


class ReflectionState:
    """z = (u, slack), the densities x (`projected`) and y (`density`), φ, and the steps.

    Attributes:
        momentum: that of y, unless the cost is quadratic; it then follows from φ.
        slack: s = Au − b ∈ C. It has no values if the constraints are exact.
        target, squares: the argument of the prox; see `CellProblems`.
        shortfall: the factor by which the last level's gap counts more, for a shortened step.
        moved, flux: the L¹ sizes of the movement and of the momentum.
    """

    steps: Steps
    projection: Projection
    density: Array
    dual: Array
    momentum: Array | None

    def __init__(self, problem: Problem, strategy: "Escalation") -> None:
        layout, rows = problem.layout, problem.system.row_weights.size
        self.strategy = strategy
        self.z = np.empty(layout.size + (0 if problem.exact else rows))
        self.u = self.z[: layout.size]
        kind = ConvexSlack if problem._has_general_set else BallSlack
        self.slack: Slack = kind(self.z[layout.size :])
        self.projected, self.target, self.squares = np.zeros((3, *layout.density_shape))
        self.defect = np.empty(rows)
        self.slack_steps: Array | None = None
        self.shortfall = 1.0
        self.residual = math.inf
        self.moved = 0.0
        self.flux = 0.0

    @property
    def iterate(self) -> Iterate:
        """y and φ, not copied."""
        return Iterate(self.density, self.dual, self.momentum)

    def rebuild(self, problem: Problem) -> None:
        """Make z so that, with the present steps, `density` and `dual` are its projection."""
        self.dual = self.dual.copy()  # it may share the defect's buffer, and is now a guess
        system, iterate = problem.system, self.iterate
        density, momentum = problem.layout.split(self.u)
        system.density_adjoint(self.dual, density)
        if problem.energy.dirichlet:
            density[-1] += problem.bending(self.density[-1])
        density *= self.steps.density
        density += self.density
        problem.pin(density)
        if problem.layout.nonnegative or not problem.action.is_quadratic:
            system.momentum_adjoint(self.dual, self.steps.momentum, momentum)
            momentum += problem.momentum(iterate)
        else:
            factor = self.steps.momentum - problem.mobility(self.density)
            system.momentum_adjoint(self.dual, factor, momentum)
        if self.slack_steps is not None:
            self.slack.rebuild(problem, iterate, self.slack_steps)


class Escalation:
    """Fits the steps to the iterate, and turns to costlier ones while progress is slow.

    A given density or momentum step stays fixed and uniform.
    """

    def __init__(self, density_step: float | None, momentum_step: float | None) -> None:
        self._given = density_step, momentum_step
        self._automatic = self._given == (None, None)
        self._probe = CurvatureProbe(keep_mass=True)
        self._along = CurvatureProbe(keep_mass=True)
        # The Dirichlet factor in the state's projection; NaN while there is none.
        self._stiffness = math.nan
        # The solves by cell between two tries of uniform steps, and those of them that are left.
        self._between = self._left = 1

    def begin(self, problem: Problem, state: ReflectionState, guess: Iterate) -> None:
        """Start a solve at the guess."""
        self._guess, self._bound, self._patience = guess, _CURVATURE_BOUND, _patience(problem)
        # A path that starts from a solution on other cells or steps knows where its mass goes.
        self._is_refined = problem._is_refined(guess)
        if self._is_refined and problem.system.has_fast_projection and self._patience < math.inf:
            self._patience = 0
        self._left -= 1
        self._by_cell = self._automatic and (self._left > 0 or self._patience == 0)
        self._restart(problem, state)

    def _restart(self, problem: Problem, state: ReflectionState) -> None:
        guess, self._best = self._guess, math.inf
        self._count, self._next_review = 0, _FIRST_REVIEW
        if not (math.isnan(self._stiffness) or self._by_cell):
            self._next_review = max(_FIRST_REVIEW, int(min(self._patience, _SETTLED)))
        self._anderson: anderson.Anderson | None = None
        state.density, state.dual, state.residual = guess.density.copy(), guess.dual, math.inf
        state.momentum = None if problem.action.is_quadratic else guess.momentum
        problem.pin(state.density)
        state.slack.begin()
        self._fit(problem, state)
        state.rebuild(problem)

    def review(self, problem: Problem, state: ReflectionState) -> None:
        """Before an iteration: now and then fit the steps again, and escalate."""
        if self._count == self._next_review:
            self._next_review += min(self._next_review, _LONGEST_WAIT)
            if self._automatic and not self._by_cell and self._count >= self._patience:
                self._by_cell = True
                self._between = self._left = _RETRY * self._between
            self._refit(problem, state)
        wait: float = _ACCELERATE_BY_CELL
        if self._automatic and not self._by_cell:
            wait = min(2 * self._patience, _ACCELERATE_UNIFORM)
        if self._anderson is None and self._count >= wait:
            self._anderson = _accelerator(problem, state)
        self._count += 1

    def accelerate(self, problem: Problem, state: ReflectionState) -> None:
        """After an iteration: extrapolate z, and see that no bad step ends the solve."""
        exploded = not state.residual < _EXPLODED * max(self._best, 1.0)
        is_explicit = problem.has_explicit or (problem.running and problem.running.has_explicit)
        if exploded and is_explicit and self._automatic and self._bound > _LEAST_BOUND:
            self._bound /= _CUT
            self._restart(problem, state)
            state.residual = 1.0
            return
        self._best = min(self._best, state.residual)
        if self._anderson is not None:
            self._anderson.improve(state.z)
        if state.residual <= problem.tolerance and (self._by_cell or not self._automatic):
            gap, state.residual = state.residual, self._at_natural_steps(problem, state)
            if self._automatic and state.residual > max(problem.tolerance, _SHORT * gap):
                self._refit(problem, state)

    def _natural(self, problem: Problem, state: ReflectionState, settled: bool) -> Steps:
        iterate = state.iterate
        if self._by_cell:
            return steps_by_cell(problem, iterate, settled)
        return natural_steps(problem, iterate)

    def _steps(self, problem: Problem, state: ReflectionState) -> Steps:
        natural = steps = self._natural(problem, state, self._count >= _SETTLED)
        is_opening = problem._is_path and self._count < _OPENING and not self._is_refined
        if is_opening and not self._by_cell:
            steps = Steps(_OPENING_DENSITY * steps.density, _OPENING_MOMENTUM * steps.momentum)
        state.shortfall = 1.0
        if problem.has_explicit:
            steps = self._probe.limited(
                problem, problem.explicit, state.density[-1], steps, self._bound
            )
            state.shortfall = max(1.0, natural.density[-1, 0] / steps.density[-1, 0] / _SHORT)
        steps = self._along.limited_along(problem, state.density, steps, self._bound)
        pairs = zip((steps.density, steps.momentum), self._given, strict=True)
        return Steps(
            *(own if given is None else np.full(own.shape, float(given)) for own, given in pairs)
        )

    def _fit(self, problem: Problem, state: ReflectionState) -> bool:
        """Give the state new steps and their projection, unless its own are near enough."""
        steps, stiffness = self._steps(problem, state), problem.energy.dirichlet
        slack = None if problem.exact else state.slack.steps(problem, state.iterate, steps)
        if stiffness == self._stiffness and _close(problem, state, steps, slack):
            return False
        state.steps, state.slack_steps, self._stiffness = steps, slack, stiffness
        state.projection = problem.system.projection(steps, slack, stiffness)
        return True

    def _refit(self, problem: Problem, state: ReflectionState) -> None:
        if self._fit(problem, state):
            self._anderson = None
            state.rebuild(problem)

    def _at_natural_steps(self, problem: Problem, state: ReflectionState) -> float:
        """The residual, with each cell's gap scaled up where its step is too short."""
        shortfall = self._natural(problem, state, True).density / state.steps.density
        if self._automatic:  # the explicit energy's bound shortens all of a level's steps alike
            shortfall[-1] /= state.shortfall
        gaps = np.abs(state.density - state.projected) * np.maximum(shortfall / _SHORT, 1)
        gap = float((gaps[problem.layout.free] @ problem.importance).max())
        return max(state.residual, problem.relative(gap, state.moved, 0.0, state.flux))


def takes_steps_by_cell(system: DiscreteSystem) -> bool:
    """With noise, multigrid does not apply, and such steps need a cheap factorisation."""
    return not system.noise or system.factorisation_cost <= _CHEAP


def _patience(problem: Problem) -> float:
    """The iterations to spend on uniform steps, which are cheaper, before steps by cell."""
    system = problem.system
    if problem.energy.dirichlet:  # it couples the cells, so no step by cell matches its curvature
        return math.inf
    if system.noise:
        return system.factorisation_cost if takes_steps_by_cell(system) else math.inf
    if not system.has_fast_projection:
        return system.factorisation_cost
    if problem.piece_scale.size > 1:
        return 0
    if problem._is_path:
        return _GEODESIC_PATIENCE
    if system.geometry.spectrum is None:
        return 0
    return _SMALL_PATIENCE if system.row_weights.size < _SMALL else _FLOW_PATIENCE


def _close(problem: Problem, state: ReflectionState, new: Steps, slack: Array | None) -> bool:
    """Whether the state's steps are near enough to the new ones to keep their projection."""
    old = state.steps
    if new.density.shape != old.density.shape:
        return False
    ratios = [(new.density / old.density)[problem.layout.free], new.momentum / old.momentum]
    if slack is not None and state.slack_steps is not None:
        ratios.append(slack / state.slack_steps)
    limit = _CLOSE_UNIFORM if new.uniform else _CLOSE_BY_CELL
    return all(1 / limit < ratio.min() and ratio.max() < limit for ratio in ratios)


def _accelerator(problem: Problem, state: ReflectionState) -> anderson.Anderson | None:
    """Anderson acceleration in the norm that the iteration contracts, if its history fits."""
    if state.z.nbytes * anderson.VECTORS > _ANDERSON_BYTES:
        return None
    steps = problem.layout.flat_steps(state.steps)
    metric = problem.layout.weights / np.where(steps > 0, steps, np.inf)
    if state.slack_steps is not None:
        metric = np.r_[metric, problem.system.row_weights / state.slack_steps]
    return anderson.Anderson(state.z, np.sqrt(metric))
