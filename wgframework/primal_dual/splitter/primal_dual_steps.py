"""How Chambolle–Pock and PD3O get their steps λ and σ: as given, or from the problem."""

import warnings
from functools import partial
from typing import Any

import attrs
import numpy as np

from wgframework.primal_dual.constraints.balls import Balls
from wgframework.primal_dual.discretization.layout import Steps
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.splitter.curvature import CurvatureProbe
from wgframework.primal_dual.splitter.norm import balanced_row_sums, row_sums, squared_norm
from wgframework.primal_dual.splitter.residual import optimality_residuals
from wgframework.primal_dual.splitter.steps import mobility_shares, natural_steps
from wgframework.support.arrays import Array

# λσ‖A‖², just inside the bound of the convergence proof.
_PRODUCT = 0.99
# λ over the natural step, at first and at least. It is below 1 since σ has no exact projection.
_FIRST_BALANCE, _LEAST_BALANCE = 0.3, 1e-4
# A review moves λ by (stationarity/defect/_RESIDUAL_RATIO)^_EAGERNESS, within a factor
# _LARGEST_CHANGE. More eagerness finds the balance sooner, but follows the residuals' oscillation.
_RESIDUAL_RATIO, _EAGERNESS, _LARGEST_CHANGE = 2.0, 0.25, 3.0
# Reviews come at doubling intervals up to the usual one, and later after this share of the
# iterations so far. Each costs about ten iterations, and steps that never settle never converge.
_FIRST_REVIEW, _USUAL_WAIT, _LATE_WAIT = 30, 240, 0.25
# In vacuum λ is this share of the typical one. Less clears the vacuum sooner, but holds up a front.
_VACUUM = 1e-3
# The steps reach so many cells beyond the support, and fall by this factor with each.
_SKIRT = 3, 0.5
# Bounds on λ times the energy's curvature. The proof allows 2 for a convex energy, but with an
# attractive kernel the iterates oscillate and grow from about 1.
_GRADIENT_BOUND, _NONLOCAL_BOUND = 1.0, 0.1
# Attraction rewards sheer mass and feeds slow oscillations, and only a long σ holds these back. So
# λ gets a ceiling if an iterate has gained this share of the mass, or if the residual has grown to
# this multiple of its least. Each new solve lifts the ceiling by the last factor.
_RUNAWAY, _GROWTH, _LIFT = 0.1, 2.0, 1.1
# A path is one solve, so its ceiling lifts whenever stationarity lags the defect by this factor.
_CALM = 10.0


class PrimalDualState:
    """The paper's u, ū (`ahead`) and φ (`dual`), with ∇E(u) and the steps.

    Attributes:
        local: whether the local energy goes into the prox, and not into ∇E.
        along: the `running_gradient` at u.
    """

    steps: Steps
    dual_steps: Array

    def __init__(
        self, problem: Problem, guess: Iterate, strategy: "GivenSteps | BalancedSteps", local: bool
    ) -> None:
        self.strategy = strategy
        self.local = local
        self.u = problem.vector(guess)
        density = problem.layout.split(self.u)[0]
        problem.pin(density)
        self.ahead = self.u.copy()
        self.gradient = problem.last_gradient(density[-1], not self.local)
        self.along: Any = problem.running_gradient(density)
        self.dual = self.dual_before = guess.dual
        self.gradient_before = self.gradient

    def advance(self, u: Array, ahead: Array, dual: Array, gradient: Array) -> None:
        """Take the next iterate. The paper's stopping test needs the old φ and ∇E."""
        self.gradient_before, self.dual_before = self.gradient, self.dual
        self.u, self.ahead, self.dual, self.gradient = u, ahead, dual, gradient


@attrs.define
class GivenSteps:
    """One λ and one σ. If one is left out, it follows from ‖A‖, which is estimated once a run."""

    primal: float | None
    dual: float | None
    _checked: bool = False

    def begin(self, problem: Problem, state: PrimalDualState) -> None:
        """Set the steps of a new solve."""
        if self.primal is None or self.dual is None:
            other = _PRODUCT / (squared_norm(problem) * float(self.primal or self.dual or 0))
            self.primal, self.dual = self.primal or other, self.dual or other
        elif not self._checked and self.primal * self.dual * row_sums(problem).max() > 1:
            product = self.primal * self.dual * squared_norm(problem)
            if product > 1:
                warnings.warn(
                    f"primal_step·dual_step·‖A‖² is {product:.3g}; convergence is proved only "
                    "below 1. Leave out one step to have it chosen.",
                    stacklevel=2,
                )
        self._checked = True
        state.steps = Steps(*np.full((2, 1, 1), float(self.primal)))
        state.dual_steps = np.full(state.dual.size, float(self.dual))

    def review(self, problem: Problem, state: PrimalDualState) -> None:
        """Given steps stay."""


class BalancedSteps:
    """Steps that follow the density, and that balance stationarity against the constraints.

    λ is the natural step, times each cell's share of the typical mobility, times one number that
    is adapted. Each row's σ then follows from Gershgorin's bound. This is the diagonal
    preconditioning of Pock and Chambolle (ICCV 2011): the same iteration in another norm.
    """

    def __init__(self) -> None:
        self._balance = _FIRST_BALANCE
        self._ceiling = 1.0
        self._probes = CurvatureProbe(keep_mass=False), CurvatureProbe(keep_mass=False)
        self._along = CurvatureProbe(keep_mass=False)
        self._count = self._next_review = 0
        self._least = np.inf

    def begin(self, problem: Problem, state: PrimalDualState) -> None:
        """Set the steps of a new solve."""
        self._count, self._next_review = 0, _FIRST_REVIEW
        self._least, self._ceiling = np.inf, min(_LIFT * self._ceiling, 1.0)
        self._fit(problem, state)

    def review(self, problem: Problem, state: PrimalDualState) -> None:
        """Count an iteration, and now and then fit the steps again."""
        self._count += 1
        if self._count < self._next_review:
            return
        self._next_review += max(min(self._count, _USUAL_WAIT), int(_LATE_WAIT * self._count))
        stationarity, defect = optimality_residuals(problem, problem.iterate(state.u, state.dual))
        residual = max(stationarity, defect)
        self._least = min(self._least, residual)
        if problem.running is not None and stationarity > _CALM * defect:
            self._ceiling = min(_LARGEST_CHANGE * self._ceiling, 1.0)
        if problem.has_explicit and (
            residual > _GROWTH * self._least or _gained_mass(problem, state) > _RUNAWAY
        ):
            self._ceiling = max(self._balance / _LARGEST_CHANGE, _LEAST_BALANCE)
            self._least = residual
        if stationarity > 0 and defect > 0:  # longer λ serves the first, and longer σ the second
            change = (stationarity / defect / _RESIDUAL_RATIO) ** _EAGERNESS
            change = min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
            self._balance = min(max(self._balance * change, _LEAST_BALANCE), self._ceiling)
        self._fit(problem, state)

    def _fit(self, problem: Problem, state: PrimalDualState) -> None:
        layout, system = problem.layout, problem.system
        iterate = problem.iterate(state.u, state.dual)
        natural = natural_steps(problem, iterate)
        momentum = natural.momentum.mean(keepdims=True) * self._balance
        # Beyond this the time derivative, not the divergence, would set the norm of A.
        level = layout.level_weights[:, None] / system.span.inner_steps
        density = np.minimum(
            natural.density * self._balance, momentum * level / system.geometry.graph.spacing**2
        )
        # Only the built-in constraint sets take a σ that varies within a block.
        by_row = isinstance(problem.project, Balls)
        share = _VACUUM + mobility_shares(problem, iterate, *_SKIRT) if by_row else np.ones((1, 1))
        steps, last = Steps(density * share, momentum * share), iterate.density[-1]
        if problem.has_explicit:
            steps = self._probes[0].limited(problem, problem.explicit, last, steps, _NONLOCAL_BOUND)
        if not state.local or problem.energy.dirichlet:
            gradient = partial(problem.last_gradient, local=not state.local)
            steps = self._probes[1].limited(problem, gradient, last, steps, _GRADIENT_BOUND)
        steps = self._along.limited_along(problem, iterate.density, steps, _NONLOCAL_BOUND)
        sums = (balanced_row_sums if problem._has_general_set else row_sums)(problem, steps)
        for rows in system.blocks.values():
            most = sums[rows].max()
            sums[rows] = np.where(by_row & (sums[rows] > 0), sums[rows], most or 1.0)
        state.steps, state.dual_steps = steps, _PRODUCT / sums
        state.ahead[...] = state.u


def _gained_mass(problem: Problem, state: PrimalDualState) -> float:
    """The mass that the continuity equation does not account for, as a share of the start's."""
    rows = problem.system.blocks["continuity"]
    gained = problem.defect(state.u)[rows] @ problem.system.row_weights[rows]
    return abs(float(gained / (problem.start @ problem.layout.volumes)))
