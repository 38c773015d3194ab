"""How far an iterate is from optimal, measured the same way whichever splitter made it."""

import numpy as np

from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.splitter.steps import natural_steps, nonsmooth_steps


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

    defect = problem.defect(u)
    if not problem.exact:
        # Zero only if the defect lies in C and φ is normal to C there.
        reach = np.empty(defect.size)
        for rows in system.blocks.values():
            sizes = np.linalg.norm(defect[rows]), np.linalg.norm(iterate.dual[rows])
            reach[rows] = iterate.dual[rows] * (sizes[0] / sizes[1] if sizes[1] else 0.0)
        lengths = np.ones(defect.size)
        own = nonsmooth_steps(problem, density[-1], iterate.dual)
        for (rows, _), length in zip(problem._nonsmooth, own, strict=True):
            reach[rows], lengths[rows] = length * iterate.dual[rows], length
        defect -= problem._slack_prox(defect + reach, lengths)
    continuity = defect[system.blocks["continuity"]].reshape(-1, weights.size)
    continuity /= problem.piece_scale
    lost = float(np.abs(defect) @ problem._defect_weights)
    return stationarity, problem.relative(lost, moved, 0.0, flux)
