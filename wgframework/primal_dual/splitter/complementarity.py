"""Whether Au − b lies in C with φ normal to C there, for a set known only by its projection P.

Both hold if and only if d = P(d + tφ), for the defect d and any t > 0. The size of d is no guide
to t, since a loose bound makes it as large as one likes. So t comes from A and the natural steps.
No measure here changes if a block's rows are rescaled, or if an idle bound is moved further away.
"""

import numpy as np

from wgframework.primal_dual.discretization.layout import Steps
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.splitter.steps import natural_steps, nonsmooth_steps
from wgframework.support.arrays import Array


def compliance(problem: Problem, steps: Steps) -> Array:
    """For each row, its block's mean of diag(AΛAᵀ): how far a unit of φ moves the defect."""
    system, layout = problem.system, problem.layout
    diagonal = system._squares @ (layout.flat_steps(steps) / layout.weights)
    diagonal *= system.row_weights
    for rows in system.blocks.values():
        diagonal[rows] = diagonal[rows].mean() or 1.0  # rows on pinned levels never move
    return diagonal


def natural_slack_steps(problem: Problem, iterate: Iterate, steps: Steps) -> Array:
    """t: the `compliance`, and on a nonsmooth term's rows the inverse of its curvature."""
    lengths = compliance(problem, steps)
    own = nonsmooth_steps(problem, iterate.density[-1], iterate.dual)
    for (rows, _), length in zip(problem._nonsmooth, own, strict=True):
        lengths[rows] = length
    return lengths


def excess(problem: Problem, image: Array, lengths: Array) -> Array:
    """v − P(v) for v = image − b. On an idle row it is exactly 0, however large b is."""
    values = image - problem.target
    return values - problem._slack_prox(values, lengths)


def violation(problem: Problem, iterate: Iterate) -> Array:
    """d − P(d + tφ)."""
    lengths = natural_slack_steps(problem, iterate, natural_steps(problem, iterate))
    push = lengths * iterate.dual
    image = problem.system.apply(problem.vector(iterate))
    return excess(problem, image + push, lengths) - push


def mass_weights(problem: Problem, iterate: Iterate) -> Array:
    """The rows' weights that turn a violation into a mass, whatever the units of their block.

    A violation as large as the block's response to the iterate's movement counts as that movement.
    """
    layout, system = problem.layout, problem.system
    momentum = problem.momentum(iterate)
    change = layout.join(iterate.density - problem.start, momentum)
    moved = np.abs(iterate.density[-1] - problem.start) @ layout.volumes + problem.floor
    flux = layout.momentum_norm(momentum, layout.volumes) + problem.floor * problem._length
    reach = max(flux / moved, system.geometry.graph.spacing)
    typical = system._magnitudes @ layout.join(1.0, reach) / layout.volumes.sum()
    net = np.abs(system.apply(change))
    gross = system._magnitudes @ np.abs(change)
    # Rows that take differences respond less than their entries say, but no less than to a wave.
    slow = min(system.geometry.graph.spacing / problem._length, 1.0)
    weights = problem._defect_weights.copy()
    for rows in problem._set_blocks[1:]:  # the continuity equation's defect is a mass already
        own = system.row_weights[rows]
        share = max(own @ net[rows] / (own @ gross[rows]), slow) if gross[rows].any() else 1.0
        weights[rows] = own / (share * (own @ typical[rows]) or 1.0)
    return weights
