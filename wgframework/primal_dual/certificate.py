"""The duality gap of a path with costs along it, and whether its problem is convex.

For any multiplier φ, the least of the Lagrangian over all densities is a lower bound on the cost.
It is taken over those with the iterate's masses and at most `_HEADROOM` times its peak, since it is
−∞ without some such bound. With the best momentum put in, the Lagrangian is a sum over the cells,
once terms that couple them are replaced by their tangents, which is a lower bound if they are
convex. Each cell's range is cut into pieces, and the mass fills the cheapest.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from wgframework.model.geometry.graph import CellGraph
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.prox.cells import LocalForce
from wgframework.primal_dual.splitter.residual import price
from wgframework.support.arrays import TINY, Array

_HEADROOM = 2.0
# With noise no cell is empty, and φ is never accurate in the far tails. There a density is held to
# this times the iterate's, plus the second number times its peak.
_NEAR_FACTOR, _NEAR_SHARE = 10.0, 1e-3
# Where the pieces end, as shares of the way from the iterate to either end of its range.
_CUTS = np.r_[0, 4.0 ** np.arange(-5, 1)]
# A path at rest counts as if it moved by this share of a cell.
_LEAST_MOVE = 0.03
# Lanczos's steps in the search for a direction of negative curvature; and what counts as such,
# relative to the largest curvature.
_LANCZOS_STEPS, _NEGATIVE = 40, 1e-7
# The densities, over the peak, at which a local energy's curvature is sampled.
_SAMPLED = np.r_[np.geomspace(1e-4, 0.1, 7), np.linspace(0.15, _HEADROOM, 38)]


def relative_gap(problem: Problem, iterate: Iterate) -> float:
    """The cost less the lower bound, and the price of any defect, over the cost's own scale.

    That scale is the action, plus the spread of the energies' first variations over the mass.
    """
    layout, density = problem.layout, np.maximum(iterate.density, 0)
    pull, forces = np.empty(density.shape), problem.system._forces(iterate.dual)
    problem.system.density_adjoint(iterate.dual, pull)
    action, top = problem.action_value(iterate), _HEADROOM * density.max()
    gap = abs(price(problem, iterate)) + _momentum_gap(problem, iterate, forces)
    scale = action + problem.start @ layout.volumes * (_LEAST_MOVE * _graph(problem).spacing) ** 2
    for level, force, constant, cap in _levels(problem, density):

        def slope(rho: Array, level: int = level, force: LocalForce = force) -> Array:
            return force(rho) - problem.action.mobility_slope(rho) * forces[level] / 2

        here, weight = density[level], layout.level_weights[level]
        most = np.minimum(np.minimum(cap, problem.action.max_density), top)
        if problem.system.noise:
            most = np.minimum(most, _NEAR_FACTOR * here + _NEAR_SHARE * here.max())
        gap += weight * _saving(problem, here, most, slope, pull[level] + constant)
        scale += weight * _spread(force(np.maximum(here, TINY)) + constant, here * layout.volumes)
    return float(gap / scale)


def _graph(problem: Problem) -> CellGraph:
    return problem.system.geometry.graph


def _levels(
    problem: Problem, density: Array
) -> Iterator[tuple[int, LocalForce, Array, Array | float]]:
    """Each free level with its local force, the rest of its first variation, and its cap."""
    running, last = problem.running, len(density) - 1
    assert running is not None
    for level in range(*problem.layout.free.indices(len(density))):
        if level < last:
            constant = running.linear[level] + running.on_level(density[level])
            yield level, running.force, constant, running.cap(level)
        else:
            cap = np.minimum(running.cap(level), problem.force.cap)
            yield level, problem.force, problem.last_gradient(density[level]), cap


def _momentum_gap(problem: Problem, iterate: Iterate, forces: Array) -> float:
    """What the Lagrangian saves by the best momentum for this density and φ."""
    if iterate.momentum is None:
        return 0.0
    layout = problem.layout
    pull = np.empty(layout.momentum_shape)
    problem.system.momentum_adjoint(iterate.dual, np.ones((1, 1)), pull)
    work = layout.row_weights @ (pull * iterate.momentum).sum(axis=1) @ layout.volumes
    least = layout.level_weights @ (problem.mobility(iterate.density) * forces) @ layout.volumes
    return max(problem.action_value(iterate) + float(work + least / 2), 0.0)


def _spread(values: Array, masses: Array) -> float:
    """∫ρ·|values − their mean|."""
    held = masses > 0
    values, masses = values[held], masses[held]
    return float(np.abs(values - values @ masses / masses.sum()) @ masses) if held.any() else 0.0


def _saving(
    problem: Problem, density: Array, most: Array, slope: Callable[[Array], Array], constant: Array
) -> float:
    """How far ∫f(ρ) can fall from this density, where f′ = constant + slope(ρ) and ρ ≤ most."""
    graph, room = _graph(problem), np.maximum(most - density, 0)
    slopes, sizes = [], []
    for way in (-density, room):
        for near, far in itertools.pairwise(_CUTS):
            slopes.append(constant + slope(np.maximum(density + (near + far) / 2 * way, TINY)))
            sizes.append((far - near) * way * graph.volumes)
    prices, masses = np.array(slopes), np.array(sizes)  # held pieces have negative masses
    prices[masses == 0] = 0.0
    if problem.system.conserves_mass:
        for piece in range(graph.components.max() + 1):
            cells = graph.components == piece
            prices[:, cells] -= _marginal(prices[:, cells].ravel(), masses[:, cells].ravel())
    return float(np.maximum(-prices * masses, 0).sum())


def _marginal(prices: Array, masses: Array) -> float:
    """The price of the last piece that is filled, if the held mass takes the cheapest."""
    order = np.argsort(prices)
    filled = np.cumsum(np.abs(masses[order]))
    return float(prices[order[filled[:-1].searchsorted(-masses[masses < 0].sum())]])


def is_convex(problem: Problem, peak: float) -> bool:
    """Whether the energies are shown to be convex, among densities of equal masses.

    A `smooth` term may be anything, and so is not.
    """
    assert problem.running is not None
    top = min(_HEADROOM * peak, problem.action.max_density)
    for terms in (problem.running.terms, problem.energy):
        force, n = LocalForce(terms.powers, terms.local), problem.start.size
        levels = _SAMPLED[_SAMPLED * peak < top] * peak if terms.local else ()
        slopes = np.array([force.slope(np.full(n, level)) for level in levels] or [np.zeros(n)])
        if terms.smooth or slopes.min() < -_NEGATIVE * np.abs(slopes).max():
            return False
        if terms.quadratic and _bends_down(problem, terms.quadratic, force, top):
            return False
    return True


def _bends_down(
    problem: Problem, maps: tuple[Callable[[Array], Array], ...], force: LocalForce, top: float
) -> bool:
    """Whether these linear maps, with the local energy's least curvature, have a negative mode."""
    graph, n = _graph(problem), problem.start.size
    least = np.min([force.slope(np.full(n, top * share / _HEADROOM)) for share in _SAMPLED[:-1]], 0)
    extents = graph.masses(np.ones(n))

    def kept(values: Array) -> Array:
        means = graph.masses(values) / extents * problem.system.conserves_mass
        return values - means[graph.components]

    basis: list[Array] = []
    diagonal: list[Any] = []
    off: list[Any] = []
    vector = kept(np.random.default_rng(0).standard_normal(n))
    for _ in range(min(_LANCZOS_STEPS, n - extents.size)):
        size = np.sqrt(vector**2 @ graph.volumes)
        if basis and size <= _NEGATIVE * np.abs(diagonal).max():
            break
        basis.append(vector / size)
        off.append(size)
        vector = kept(sum(function(basis[-1]) for function in maps) + least * basis[-1])
        diagonal.append(vector * basis[-1] @ graph.volumes)
        for earlier in basis:
            vector -= earlier * (vector * earlier @ graph.volumes)
    curvatures = eigvalsh_tridiagonal(diagonal, off[1:]) if basis else np.zeros(1)
    return bool(curvatures[0] < -_NEGATIVE * np.abs(curvatures).max())
