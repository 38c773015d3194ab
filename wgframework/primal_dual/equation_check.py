"""How far a stage's density is from solving its own equation, whichever splitter made it.

A splitter's residual is a gap between its iterates. Short steps make that gap small anywhere, and
it overlooks a slow leak through cells that hold almost no mass. So the equation is evaluated anew
at the answer, with the whole of δE/δρ, and its defect is turned into an error by one Newton-like
correction: a proximal step with each cell's own curvature, then the projection in the same metric.
"""

import math
from collections.abc import Callable

import numpy as np

from wgframework.primal_dual.discretization.layout import Steps
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.splitter.complementarity import compliance, excess
from wgframework.primal_dual.splitter.residual import optimality_residuals
from wgframework.primal_dual.splitter.slack import SOFTEST, STIFFEST
from wgframework.primal_dual.splitter.steps import natural_steps, steps_by_cell
from wgframework.support.arrays import TINY, Array

# Cells count as vacuum below this share of the typical density: a barrier of about 30 kT.
_VACUUM_SHARE = 1e-13
# Curvatures are differences over this share of the movement.
_SECANT = 1e-3
# The most iterations that a factorisation for this check may be worth.
_AFFORDABLE = 50
# An energy that is not convex is taken to leave at least this share of the transport's curvature.
_FLATTEST = 0.25


def equation_error(problem: Problem, iterate: Iterate) -> float:
    """The estimated L¹ error of the last density level, over the stage's movement."""
    layout, system, stiffness = problem.layout, problem.system, problem.energy.dirichlet
    too_large = not system.has_fast_projection and system.factorisation_cost == math.inf
    if too_large or problem.energy.nonsmooth:  # which has no curvature to correct with
        return max(optimality_residuals(problem, iterate))
    # An implicit stage's equation has no |v|², and so none of its curvature.
    still = system.span.kind == "implicit" and problem.action.is_quadratic
    at = Iterate(iterate.density, 0 * iterate.dual) if still else iterate
    # A Dirichlet energy has a fast projection with uniform steps only.
    uniform = bool(stiffness) and system.factorisation_cost > _AFFORDABLE
    if uniform:
        steps = natural_steps(problem, at)
    else:
        steps = steps_by_cell(problem, at, True, _VACUUM_SHARE)
    u = problem.vector(iterate)
    pull = system.adjoint(iterate.dual) + problem.gradient(u)
    stepped = problem.prox(u - layout.flat_steps(steps) * pull, steps)
    if uniform and not iterate.density[-1].all():
        # Such steps would let mass flow freely into vacuum, so only the constraints are checked.
        stepped = u
    change = layout.split(stepped)[0][-1] - iterate.density[-1]
    # A fast projection takes one slack step for a whole block.
    by_row = problem._has_general_set and not system.has_fast_projection
    slack = _give(problem, iterate, steps) if by_row else None
    project = system.projection(steps, slack, stiffness)
    defect = problem.defect(stepped)
    if not problem.exact:  # the slack stays as the splitter has spent it
        defect -= problem.project(problem.defect(u))
    dual, force = project(defect, change, np.zeros(iterate.dual.size))
    push = np.empty(layout.density_shape)
    system.density_adjoint(dual, push)
    change -= steps.density[-1] * (push[-1] + (0.0 if force is None else force))
    moved = float(np.abs(iterate.density[-1] - problem.start) @ problem.importance)
    error = float(np.abs(change) @ problem.importance) * _softening(problem, iterate)
    return problem.relative(error, moved, 0.0, 1.0)


def _give(problem: Problem, iterate: Iterate, steps: Steps) -> Array:
    """Slack steps that hold the rows which bind. Held too, an idle bound would hide any error."""
    unit = compliance(problem, steps)
    image = problem.system.apply(problem.vector(iterate))
    binding = excess(problem, image + unit * iterate.dual, unit) != 0
    return unit * np.where(binding, STIFFEST, SOFTEST)


def _softening(problem: Problem, iterate: Iterate) -> float:
    """How much further the answer lies than the correction says, which omits the explicit terms.

    A concave explicit term cancels some of the curvature. It is measured along the movement.
    """
    if not problem.has_explicit:
        return 1.0
    end = np.maximum(iterate.density[-1], TINY)
    back = end + _SECANT * (np.maximum(problem.start, 0) - end)
    weights = (end - problem.start) * problem.layout.volumes * problem.layout.level_weights[-1]

    def curvature(gradient: Callable[[Array], Array]) -> float:
        return (
            float(np.nan_to_num(gradient(end) - gradient(back), posinf=0, neginf=0) @ weights)
            / _SECANT
        )

    transport = 2 * problem.action_value(iterate)
    known = transport + max(curvature(problem.force), 0.0)
    whole = max(known + curvature(problem.explicit), _FLATTEST * transport)
    return known / whole if 0 < whole < known else 1.0
