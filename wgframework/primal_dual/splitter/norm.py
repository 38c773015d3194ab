"""The norm of the constraints' matrix, which bounds the steps of a primal-dual iteration."""

import numpy as np

from wgframework.primal_dual.discretization.layout import Steps
from wgframework.primal_dual.problem import Problem
from wgframework.primal_dual.splitter.complementarity import compliance
from wgframework.support.arrays import Array

# Lanczos stops at this relative accuracy, and approaches from below; the margin covers the rest.
_ACCURACY, _MARGIN = 3e-3, 1.005
_UNIT = Steps(np.ones((1, 1)), np.ones((1, 1)))


def squared_norm(
    problem: Problem, steps: Steps | None = None, dual_steps: Array | float = 1.0
) -> float:
    """‖A‖² on the free unknowns, or with steps Λ and Σ that of Σ^½·A·Λ^½; at most 0.5% too large.

    A primal-dual iteration converges if this is below 1. It costs about a hundred products with A.
    """
    from scipy.sparse.linalg import LinearOperator, eigsh

    system, primal = problem.system, problem.layout.flat_steps(steps or _UNIT)
    into, out = np.sqrt(dual_steps / system.row_weights), np.sqrt(dual_steps * system.row_weights)

    def normal(vector: Array) -> Array:
        return out * system.apply(primal * system.adjoint(into * vector.ravel()))

    if out.size == 1:
        return float(normal(np.ones(1))[0])
    operator = LinearOperator((out.size, out.size), normal, dtype=float)
    start = np.random.default_rng(0).standard_normal(out.size)
    largest = eigsh(operator, 1, v0=start, tol=_ACCURACY, return_eigenvectors=False)[0]
    return _MARGIN * float(largest)


def row_sums(problem: Problem, steps: Steps = _UNIT) -> Array:
    """|A|·Λ·|Aᵀ|·1, from two products. The largest bounds ‖AΛAᵀ‖, by Gershgorin's theorem."""
    system, layout = problem.system, problem.layout
    return system._magnitudes @ (layout.flat_steps(steps) * system._column_sums)


def balanced_row_sums(problem: Problem, steps: Steps) -> Array:
    """|A|·Λ·|Aᵀ|·w/w, for the w that scales all blocks alike. Its inverse is as safe a σ.

    With w = 1, a block written in large units would shorten the dual steps of all the others.
    """
    system, layout = problem.system, problem.layout
    scales = 1 / np.sqrt(compliance(problem, steps))
    columns = (system.row_weights * scales) @ system._magnitudes / layout.weights
    return system._magnitudes @ (layout.flat_steps(steps) * columns) / scales
