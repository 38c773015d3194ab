"""Step sizes that follow from the problem, whatever its units.

A splitting converges fastest where each step is the inverse of the objective's curvature: M(ρ) for
the momentum, and 1/(τU″ + |v|²/ρ) for the density. Here "stiffness" is M(ρ) times the curvature
in ρ, which is a length squared. The factors were fitted on flows and geodesics of many kinds
together; none is critical within a factor of two.
"""

import numpy as np

from wgframework.primal_dual.discretization.layout import Steps
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.prox.cells import LocalForce
from wgframework.primal_dual.splitter.density_kernels import widen
from wgframework.support.arrays import Array
from wgframework.support.compiled import over_cells

# A uniform momentum step over the typical mobility. Below 1 it serves the thin cells better.
_FLOW_MOMENTUM, _GEODESIC_MOMENTUM = 0.3, 0.7
# A geodesic's action is flat along translations, so its density takes longer steps. Noise
# stiffens it again.
_GEODESIC_STRETCH = 5.0
# Steps by cell reach so many cells beyond the support while a front moves, and fall by this factor
# with each. Once it has settled they reach one cell, and that skirt has only a share of the weight.
_SKIRT_CELLS, _SKIRT_DECAY, _SETTLED_SKIRT = 4, 0.2, 0.1
# The shortest step by cell, over the typical one. Less is faster in vacuum, but worse conditioned.
_VACUUM_SHARE = 1e-6
# A level that is all but empty or all but saturated counts with this share of the others' mobility.
_THINNEST_LEVEL = 1e-3
# In vacuum φ is not unique, so |∇φ|² counts there only up to this multiple of the typical one.
_FASTEST = 10.0
# Least stiffnesses: in cells squared, since no shorter movement is resolved; over a source's
# strength; and times √(κM) for a Dirichlet energy, where κk² + 1/Mk² is least.
_BY_CELL, _BY_SOURCE, _BY_BENDING = 0.7, 0.1, 5.0
# A saturated region is incompressible: its stiffness is this times the diameter and the cell size.
_SATURATED = 0.25
# λ times a local energy's concavity. The projection reflects some waves, which grow unless this
# stays below 1 − relaxation/2.
_CONCAVE = 0.07
# Where a curvature is 0 or infinite at rest, sizes count from this share of the typical one.
_LEAST = 0.3


def natural_steps(problem: Problem, iterate: Iterate) -> Steps:
    """One density step and one momentum step a level, matched to where the iterate has its mass."""
    cells = _Cells(problem, iterate)
    gain = (
        1.0
        if problem.action.is_quadratic
        else np.exp(cells.typical(np.log(cells.gain) + 0 * cells.share))
    )
    stiffness = cells.typical(cells.speeds) + _least_stiffness(problem, cells) / gain
    stiffness[-1] += cells.share[-1] @ _own_stiffness(problem, cells, cells.mobility[-1], None)
    stiffness += cells.typical(_running_stiffness(problem, cells, cells.mobility, None))
    factor = _GEODESIC_MOMENTUM if problem._is_path else _FLOW_MOMENTUM
    return _finished(problem, cells, cells.usual / stiffness, factor * gain * cells.usual)


def steps_by_cell(
    problem: Problem, iterate: Iterate, settled: bool, vacuum: float = _VACUUM_SHARE
) -> Steps:
    """Steps matched to each cell.

    They keep a skirt beyond the density's support, so that a front can move into it. Once the
    front has `settled`, a narrower skirt converges faster. No step is shorter than that of a cell
    with the share `vacuum` of the typical density.
    """
    cells = _Cells(problem, iterate)
    weight = _widened(problem, cells.mobility, 1 if settled else _SKIRT_CELLS, _SKIRT_DECAY)
    floor, skirt = vacuum * cells.usual * problem.piece_scale, _SETTLED_SKIRT if settled else 1.0
    momentum = floor + ((1 - skirt) * cells.mobility + skirt * weight)
    weight += floor
    tamed = np.minimum(cells.speeds, _FASTEST * cells.typical(cells.speeds))
    stiffness = np.maximum(tamed, cells.speeds * (cells.mobility / weight))
    stiffness += _least_stiffness(problem, cells) / cells.gain
    stiffness[-1] += _own_stiffness(problem, cells, weight[-1], weight[-1] - cells.mobility[-1])
    stiffness += _running_stiffness(problem, cells, weight, weight - cells.mobility)
    return _finished(problem, cells, weight / stiffness, momentum * cells.gain)


def mobility_shares(problem: Problem, iterate: Iterate, reach: int, decay: float) -> Array:
    """(levels, n): the mobility over the typical one, with a skirt of `reach` cells."""
    cells = _Masses(problem, iterate)
    return _widened(problem, cells.mobility, reach, decay) / cells.usual.mean()


def nonsmooth_steps(problem: Problem, density: Array, dual: Array) -> list[float]:
    """For each nonsmooth term F(Kρ), the inverse of its curvature: ‖Kρ‖ over ‖∂F(Kρ)‖."""
    steps, mass = [], np.abs(density) @ problem.layout.volumes
    for rows, term in problem._nonsmooth:
        values = term.matrix @ density
        # No less than for a slow wave, since a flat density has no curvature to go by.
        least = _LEAST * mass / problem._defect_weights[rows].sum()
        size = np.sqrt(np.average(values**2, weights=term.weights)) + least
        slopes = dual[rows] if dual[rows].any() else term.subgradient(values, size)
        force = np.sqrt(np.average(slopes**2, weights=term.weights))
        steps.append(float(size / force) if force else 1 / term.factor)
    return steps


def _widened(problem: Problem, values: Array, reach: int, decay: float) -> Array:
    neighbours = problem.system.geometry.graph.neighbours
    for _ in range(reach):
        narrow, values = values, np.empty(values.shape)
        over_cells(widen, problem.start.size, values.size, narrow, neighbours, decay, values)
    return values


class _Masses:
    """The iterate's density and mobility on each level and cell, and each level's `usual` one."""

    def __init__(self, problem: Problem, iterate: Iterate) -> None:
        self.density = np.maximum(iterate.density, 0)
        self.top = min(problem.force.cap, problem.action.max_density)
        self.mobility = problem.mobility(self.density)
        self.share = self.density * problem.layout.volumes
        self.share += 1e-300
        self.share /= self.share.sum(axis=1, keepdims=True)
        usual = self.typical(self.mobility)
        largest = max(self.typical(self.density).max(), usual.max())
        self.usual = np.maximum(usual, _THINNEST_LEVEL * largest)

    def typical(self, values: Array) -> Array:
        """(levels, 1): the mean over each level's mass."""
        return np.einsum("li,li->l", self.share, values)[:, None]


class _Cells(_Masses):
    """With speed times force in each cell (`speeds`), and speed over force (`gain`)."""

    def __init__(self, problem: Problem, iterate: Iterate) -> None:
        super().__init__(problem, iterate)
        self.speeds = problem.system._forces(iterate.dual)
        self.gain = np.ones((1, 1))
        self.bending = problem.energy.dirichlet
        if problem._nonsmooth:
            steps = nonsmooth_steps(problem, iterate.density[-1], iterate.dual)
            self.bending += sum(1 / step for step in steps)
        if not problem.action.is_quadratic:
            self.gain = self._gain(problem, iterate)
            self.speeds *= self.gain

    def _gain(self, problem: Problem, iterate: Iterate) -> Array:
        """From the iterate's own speeds, since a cost may make speed a steep function of force."""
        squares = problem.layout.squares(problem.momentum(iterate))
        speeds = squares / (self.mobility + _THINNEST_LEVEL * self.usual) ** 2
        speed, force = self.typical(speeds).max(), self.typical(self.speeds).max()
        if not speed * force > 0:  # at rest: that of a typical movement
            length = np.full((1, 1), problem._length**2)
            return length / (2 * problem.action._action(np.ones((1, 1)), length))
        return np.sqrt((speeds + _LEAST**2 * speed) / (self.speeds + _LEAST**2 * force))


def _least_stiffness(problem: Problem, cells: _Cells) -> Array:
    """(levels, 1): what bounds a step that nothing else does."""
    system, weights = problem.system, problem.layout.level_weights
    least = _BY_CELL * system.geometry.graph.spacing**2
    if system.source and not problem._is_path:
        least += _BY_SOURCE / system.source
    stiffness = least * system.span.inner_steps / weights
    stiffness[-1] += _BY_BENDING * np.sqrt(cells.bending * cells.mobility[-1].max()) / weights[-1]
    return stiffness[:, None]


def _own_stiffness(problem: Problem, cells: _Cells, weight: Array, lift: Array | None) -> Array:
    """(n,): the local energy's stiffness on the last level, at the density raised by `lift`."""
    density, geometry = cells.density[-1], problem.system.geometry
    stiffness = np.zeros(density.size)
    if problem.force:
        raised = density + (1e-12 * cells.usual[-1] if lift is None else lift)
        if cells.top < np.inf:
            np.minimum(raised, np.maximum(density, cells.top / 2), out=raised)
        np.multiply(weight, np.abs(problem.force.slope(raised)), out=stiffness)
    if problem.force.cap < np.inf:
        rate = problem.system.span.inner_steps / problem.layout.level_weights[-1]
        stiffness[density >= problem.force.cap] += (
            _SATURATED * geometry.diameter * geometry.graph.spacing * rate
        )
    return stiffness


def _running_stiffness(problem: Problem, cells: _Cells, weight: Array, lift: Array | None) -> Array:
    """(levels, n): as `_own_stiffness`, for the running cost."""
    running, density, geometry = problem.running, cells.density, problem.system.geometry
    stiffness = np.zeros(density.shape)
    if running is not None and running.force:
        raised = density + (1e-12 * cells.usual if lift is None else lift)
        np.minimum(raised, np.maximum(density, cells.top / 2), out=raised)
        stiffness[:-1] = weight[:-1] * np.abs([*map(running.force.slope, raised[:-1])])
    if running is not None and running.caps is not None:
        rate = problem.system.span.inner_steps / problem.layout.level_weights[:, None]
        saturated = _SATURATED * geometry.diameter * geometry.graph.spacing * rate
        stiffness += saturated * (density >= running.caps)
    return stiffness


def _finished(problem: Problem, cells: _Cells, density: Array, momentum: Array) -> Steps:
    """The steps, shortened where a local energy is concave."""
    if problem._is_path and not problem.system.noise:
        density *= _GEODESIC_STRETCH
    density[-1] = np.minimum(density[-1], _longest(problem.force, cells.density[-1], cells.top))
    if problem.running is not None:
        longest = _longest(problem.running.force, cells.density.max(axis=0), cells.top)
        density[:-1] = np.minimum(density[:-1], longest)
    return Steps(density, momentum)


def _longest(force: LocalForce, density: Array, top: float) -> float:
    """The step that a local force allows where it is concave, near densities like these."""
    if not force.functions:
        return np.inf
    levels = np.linspace(0, min(2 * density.max(), top), 13)[1:-1]
    if force._tabulated is None:  # it may differ from cell to cell
        concavity = -min(force.slope(np.full(density.size, x)).min() for x in levels)
    else:
        concavity = -force.slope(levels).min()
    return _CONCAVE / concavity if concavity > 0 else np.inf
