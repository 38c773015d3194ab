"""The contract of a splitter."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from wgframework.primal_dual.discretization.layout import Span
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.splitter.residual import optimality_residuals


class Splitter(ABC):
    """An iteration for min Φ(u) + E(u) subject to Au − b ∈ C: a start and a step on its own state.

    The driver owns the loop, the stopping test, the history and the clock.

    Attributes:
        check_every: the iterations between two calls of `residual`.
        max_iterations: the most iterations of one solve, unless the caller chooses.
        features: "cost" if it takes an action that is not quadratic, and "nonsmooth" if it takes
            an energy's terms F(Kρ). One that uses `problem.primal_step` and `dual_step` takes both.
            With "running" it is trusted to take a running cost; without, that is tried first.
    """

    check_every = 10
    max_iterations = 200_000
    features: ClassVar[tuple[str, ...]] = ()

    def default_tolerance(self, span: Span) -> float:
        """The tolerance unless the caller chooses."""
        return 1e-3

    def objection(self, problem: Problem) -> str | None:
        """Why this splitter cannot solve the problem, and what would; None if it can."""
        return None

    @abstractmethod
    def start(self, problem: Problem, guess: Iterate, previous: Any) -> Any:
        """A new state near `guess`, which stays unmodified.

        `previous` is the final state of the run's latest solve on the same system, or None. Its
        steps and buffers may be reused, but not the arrays that `solution` gave out.
        """

    @abstractmethod
    def step(self, problem: Problem, state: Any) -> None:
        """Advance the state by one iteration, in place."""

    @abstractmethod
    def solution(self, problem: Problem, state: Any) -> Iterate:
        """The current iterate. Its density must be the output of a prox, and so not negative."""

    def residual(self, problem: Problem, state: Any) -> float:
        """The number that the driver compares with the tolerance."""
        return sum(optimality_residuals(problem, self.solution(problem, state)))
