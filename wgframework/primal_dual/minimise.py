"""The one loop that runs every splitter: stopping, history and failure."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

from wgframework.primal_dual.equation_check import equation_error
from wgframework.primal_dual.method import Method
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.splitter.residual import optimality_residuals, price
from wgframework.support.arrays import Array

# The equation's error may exceed the tolerance by this factor, since it is an estimate.
MARGIN = 5.0
# If it does, the next goal is the residual times the factor still needed, within these bounds.
_TIGHTEST, _LOOSEST = 1e-3, 0.3


@attrs.frozen(eq=False)
class Minimum:
    """One solve. `residuals` has an entry for each iteration: that of the next check.

    `unmet` is the error by the problem's own equations, if that is what kept it from converging.
    """

    iterate: Iterate
    residuals: Array
    converged: bool
    finite: bool
    state: Any
    unmet: float = 0.0

    def complaint(self, method: Method) -> str:
        """What went wrong, and what may help."""
        if not self.finite:
            return (
                f"met a non-finite value (NaN or infinity) in iteration {self.residuals.size}. "
                "Check the energy's first variation, and leave the splitter's steps to it."
            )
        if self.unmet:
            return (
                f"did not converge: after {self.residuals.size} iterations its own equation still "
                f"shows an error of {self.unmet:.2g} of its movement, above the tolerance "
                f"{method.tolerance:g}. Raise max_iterations, or in a flow shorten the time step; "
                "and check that the constraints admit a solution."
            )
        return (
            f"did not converge: the residual is {self.residuals[-1]:.2g} after "
            f"{self.residuals.size} iterations, above the tolerance {method.tolerance:g}. Raise "
            "max_iterations or tolerance, or in a flow shorten the time step."
        )


def minimise(
    method: Method,
    problem: Problem,
    guess: Iterate,
    previous: Any = None,
    watch: Callable[[int, float, Callable[[], Iterate]], None] | None = None,
    error: Callable[[Problem, Iterate], float] | None = None,
) -> Minimum:
    """Iterate until the residual meets the tolerance, turns non-finite, or iterations run out.

    The answer must also pass `error`, by default `_own_error`. Each time that
    it does not, the iteration goes on to a smaller residual.
    """
    splitter = method.splitter
    residuals: list[float] = []
    residual, goal, unmet = math.inf, method.tolerance, 0.0
    # The paper's own stopping test is there to be studied, and so is left as it is.
    checked = error is not None or getattr(splitter, "stopping", None) != "paper"
    error = error or _own_error
    # A diverging iteration overflows; the residual reports that better than NumPy's warnings.
    with np.errstate(all="ignore"):
        state = splitter.start(problem, guess, previous)
        while len(residuals) < method.max_iterations:
            batch = min(splitter.check_every, method.max_iterations - len(residuals))
            for _ in range(batch):
                splitter.step(problem, state)
            residual = float(splitter.residual(problem, state))
            residuals += [residual] * batch
            if watch is not None:
                watch(len(residuals), residual, partial(splitter.solution, problem, state))
            if residual <= goal:
                own = error(problem, splitter.solution(problem, state)) if checked else 0
                unmet = 0.0 if own <= MARGIN * method.tolerance else own
                if not unmet or not residual > 0:
                    break
                goal = residual * max(_TIGHTEST, min(method.tolerance / own, _LOOSEST))
                problem = attrs.evolve(problem, tolerance=goal)
            elif not residual < math.inf:
                break
        iterate = splitter.solution(problem, state)
        finite = math.isfinite(residual + iterate.density.sum() + iterate.dual.sum())
    converged = finite and residual <= method.tolerance and not unmet
    return Minimum(iterate, np.array(residuals), converged, finite, state, unmet)


def _own_error(problem: Problem, iterate: Iterate) -> float:
    """The error by the problem's own conditions, in which the splitter's steps have no part."""
    errors = [0.0]
    if problem.end is None:
        errors.append(equation_error(problem, iterate))
    if problem._has_general_set:
        errors.extend(optimality_residuals(problem, iterate))
    elif problem.end is not None and not problem.system.has_fast_projection:
        errors.append(_contradiction(problem, iterate))
    return float(np.max(errors))


def _contradiction(problem: Problem, iterate: Iterate) -> float:
    """The constraints' defect if its price outweighs the whole action, and otherwise 0.

    Where rows contradict each other, a factorisation still returns a φ, but a huge one. The
    iterates then come to rest at a point that misses the constraints.
    """
    action = problem.action_value(iterate) + problem.floor * problem._length**2
    if abs(price(problem, iterate)) <= action:
        return 0.0
    return optimality_residuals(problem, iterate)[1]
