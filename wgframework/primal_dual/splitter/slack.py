"""Douglas–Rachford's slack s = Au − b ∈ C: its part of z, its steps, and its half of the prox."""

from abc import ABC, abstractmethod

import numpy as np

from wgframework.primal_dual.discretization.layout import Steps
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.splitter.complementarity import compliance, excess, mass_weights
from wgframework.primal_dual.splitter.steps import nonsmooth_steps
from wgframework.support.arrays import Array

# A nonsmooth term's step follows the size of each group's Kρ, down to this share of the typical.
_FLAT = 1e-3
# The range of the slack's steps, over the density's and the momentum's as A sees them.
STIFFEST, SOFTEST = 1e-9, 1e3
# A secant is an estimate, so one review follows it by at most this factor.
_LARGEST_CHANGE = 10.0
# After so many reviews that limit shrinks like 1/k², as steps that never settle never converge.
_FREE_REVIEWS = 5


class Slack(ABC):
    """`values` is the slack's part of z, and is changed in place."""

    def __init__(self, values: Array) -> None:
        self.values = values

    @abstractmethod
    def begin(self) -> None:
        """Forget the iterates of the last solve."""

    def steps(self, problem: Problem, iterate: Iterate, primal: Steps) -> Array:
        """One step for each row, the same within each block of C."""
        steps = self._set_steps(problem, iterate, compliance(problem, primal))
        density = iterate.density[-1]
        own = nonsmooth_steps(problem, density, iterate.dual)
        for (rows, term), step in zip(problem._nonsmooth, own, strict=True):
            steps[rows] = step
            if term.groups is not None:
                squares = np.bincount(term.groups, (term.matrix @ density) ** 2)[term.groups]
                typical = np.average(squares, weights=term.weights)
                steps[rows] *= _FLAT + (np.sqrt(squares / typical) if typical else 1.0)
        return steps

    @abstractmethod
    def _set_steps(self, problem: Problem, iterate: Iterate, unit: Array) -> Array:
        """The steps on the blocks of C, given their `compliance`."""

    @abstractmethod
    def rebuild(self, problem: Problem, iterate: Iterate, steps: Array) -> None:
        """Make the values so that the iterate is their projection."""

    @abstractmethod
    def subtract(self, problem: Problem, image: Array) -> None:
        """Overwrite Au with Au − b − s."""

    @abstractmethod
    def relax(self, problem: Problem, dual: Array, steps: Array, relaxation: float) -> float:
        """Move the values by relaxation·(y − x), and return the size of y − x as a mass."""


class BallSlack(Slack):
    """For balls about 0. A block's step is the inverse curvature there: the radius over ‖φ‖."""

    def begin(self) -> None:
        """The steps depend on the present iterate alone."""

    def _set_steps(self, problem: Problem, iterate: Iterate, unit: Array) -> Array:
        steps = np.empty(unit.size)
        edge = problem.project(unit * SOFTEST**2 * iterate.dual)
        for rows in problem._set_blocks:
            size = np.linalg.norm(iterate.dual[rows])
            ratio = np.linalg.norm(edge[rows]) / size if size > 0 else 0.0
            steps[rows] = np.clip(ratio, STIFFEST * unit[rows], SOFTEST * unit[rows])
        return steps

    def rebuild(self, problem: Problem, iterate: Iterate, steps: Array) -> None:
        push = steps * iterate.dual
        defect = problem.defect(problem.vector(iterate))
        self.values[...] = problem._slack_prox(defect + push, steps) - push

    def subtract(self, problem: Problem, image: Array) -> None:
        if problem.has_target:
            image -= problem.target
        image -= self.values

    def relax(self, problem: Problem, dual: Array, steps: Array, relaxation: float) -> float:
        push = steps * dual
        gap = problem._slack_prox(self.values + 2 * push, steps)
        gap -= self.values + push
        self.values += relaxation * gap
        return float(np.abs(gap) @ problem._defect_weights)


class ConvexSlack(Slack):
    """For any closed convex set, which may be flat or unbounded, and so have no radius.

    A block's step follows the secant ‖Δs‖/‖Δφ‖ between reviews, so it grows while the block is
    idle and shrinks while it binds. The values are b + s, where a distant b costs no digits.
    """

    def __init__(self, values: Array) -> None:
        super().__init__(values)
        self._factors = np.ones(values.size)
        self._probe = np.random.default_rng(0).standard_normal(values.size)
        self._weights = np.zeros(values.size)
        self._reviews = 0
        # Points b + s of b + C, each with a normal there: the latest, and the last review's.
        self._latest: tuple[Array, Array] | None = None
        self._reviewed: tuple[Array, Array] | None = None

    def begin(self) -> None:
        self._latest = self._reviewed = None
        self._reviews = 0

    def _set_steps(self, problem: Problem, iterate: Iterate, unit: Array) -> Array:
        self._weights = mass_weights(problem, iterate)
        self._follow_secants(problem, unit)
        ceilings = self._ceilings(problem, iterate, unit)
        self._factors = np.clip(np.minimum(self._factors, ceilings), STIFFEST, SOFTEST)
        return self._factors * unit

    def _follow_secants(self, problem: Problem, unit: Array) -> None:
        """Move each block's step half way to its secant, on a logarithmic scale."""
        old, new = self._reviewed, self._latest
        self._reviewed = new
        if old is None or new is None:
            return
        self._reviews += 1
        limit = _LARGEST_CHANGE ** min(_FREE_REVIEWS / self._reviews, 1.0) ** 2
        moves = new[0] - old[0]
        pushes = (new[1] - old[1]) * self._factors * unit
        for rows in problem._set_blocks:
            move, push = np.linalg.norm(moves[rows]), np.linalg.norm(pushes[rows])
            if move or push:
                change = np.sqrt(move / push) if push else np.inf
                self._factors[rows] *= np.clip(change, 1 / limit, limit)

    def _ceilings(self, problem: Problem, iterate: Iterate, unit: Array) -> Array:
        """The factors at which tφ would reach across half of C. They are 0 where C = {0}."""
        pushes = unit * iterate.dual
        if not pushes.any():  # a cold start: φ will have to balance the rows' terms
            pushes = problem.system._magnitudes @ np.abs(problem.vector(iterate))
        sizes = np.zeros(unit.size)
        for rows in problem._set_blocks:
            sizes[rows] = np.linalg.norm(pushes[rows])
        far = self._probe * np.where(sizes > 0, SOFTEST * sizes, 1.0)
        across = problem.project(far) - problem.project(-far)
        ceilings = np.full(unit.size, SOFTEST)
        for rows in problem._set_blocks:
            radius, size = np.linalg.norm(across[rows]) / 2, sizes[rows.start]
            if size or not radius:
                ceilings[rows] = radius / (size or 1.0)
        return ceilings

    def rebuild(self, problem: Problem, iterate: Iterate, steps: Array) -> None:
        image = problem.system.apply(problem.vector(iterate))
        self.values[...] = image - excess(problem, image + steps * iterate.dual, steps)

    def subtract(self, problem: Problem, image: Array) -> None:
        image -= self.values

    def relax(self, problem: Problem, dual: Array, steps: Array, relaxation: float) -> float:
        push = steps * dual
        reflection = self.values + 2 * push
        outside = excess(problem, reflection, steps)
        self._latest = reflection - outside, outside / steps
        gap = push - outside
        self.values += relaxation * gap
        return float(np.abs(gap) @ self._weights)
