"""How far an iterate is from optimal, measured the same way whichever splitter made it."""

import numpy as np

from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.splitter.complementarity import mass_weights, violation
from wgframework.primal_dual.splitter.steps import natural_steps, nonsmooth_steps
from wgframework.support.arrays import Array


def optimality_residuals(problem: Problem, iterate: Iterate) -> tuple[float, float]:
    """The relative L¹ sizes of one proximal step from the iterate, and of its constraints' defect.

    The step has the problem's natural size, so a splitter with tiny steps cannot pass by creeping.
    """
    layout, system, weights = problem.layout, problem.system, problem.importance
    steps = natural_steps(problem, iterate)
    u = problem.vector(iterate)
    density, momentum = layout.split(u)
    change = problem.primal_step(u, iterate.dual, steps)
    change -= u
    gaps, flux_gaps = layout.split(change)
    moved = float(np.abs(density[-1] - problem.start) @ weights)
    flux_gap, flux = (layout.momentum_norm(values, weights) for values in (flux_gaps, momentum))
    stationarity = problem.relative(float((np.abs(gaps) @ weights).max()), moved, flux_gap, flux)

    if problem._has_general_set:
        defect, masses = violation(problem, iterate), mass_weights(problem, iterate)
    else:
        defect, masses = _ball_violation(problem, iterate, u), problem._defect_weights
    continuity = defect[system.blocks["continuity"]].reshape(-1, weights.size)
    continuity /= problem.piece_scale
    lost = float(np.abs(defect) @ masses)
    return stationarity, problem.relative(lost, moved, 0.0, flux)


def price(problem: Problem, iterate: Iterate) -> float:
    """What the Lagrangian adds to the objective: φ times the constraints' violation."""
    if problem._has_general_set:
        excess = violation(problem, iterate)
    else:
        defect = problem.defect(problem.vector(iterate))
        excess = defect - problem.project(defect)
    return float((iterate.dual * excess) @ problem.system.row_weights)


def _ball_violation(problem: Problem, iterate: Iterate, u: Array) -> Array:
    """d − P(d + tφ) for balls about 0, whose scale is that of the defect: t = ‖d‖/‖φ‖."""
    defect = problem.defect(u)
    if problem.exact:
        return defect
    reach = np.empty(defect.size)
    for rows in problem.system.blocks.values():
        sizes = np.linalg.norm(defect[rows]), np.linalg.norm(iterate.dual[rows])
        reach[rows] = iterate.dual[rows] * (sizes[0] / sizes[1] if sizes[1] else 0.0)
    lengths = np.ones(defect.size)
    own = nonsmooth_steps(problem, iterate.density[-1], iterate.dual)
    for (rows, _), length in zip(problem._nonsmooth, own, strict=True):
        reach[rows], lengths[rows] = length * iterate.dual[rows], length
    return defect - problem._slack_prox(defect + reach, lengths)
