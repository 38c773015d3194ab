"""Step sizes that follow from the problem, whatever its units.

A splitting converges fastest where each step is the inverse of the objective's curvature: M(ρ) for
the momentum, and 1/(τU″ + |v|²/ρ) for the density. Here "stiffness" is M(ρ) times the curvature
in ρ, which is a length squared. The factors were fitted on flows and geodesics of many kinds
together; none is critical within a factor of two.
"""

import numpy as np

from wgframework.arrays import Array
from wgframework.compiled import over_cells
from wgframework.discretization.layout import Steps
from wgframework.problem import Iterate, Problem
from wgframework.splitter.density_kernels import widen

# A geodesic's action is flat along translations, so its density takes longer steps.
_GEODESIC_STRETCH = 5.0
_SKIRT_DECAY = 0.2
_VACUUM_SHARE = 1e-6


def natural_steps(problem: Problem, iterate: Iterate) -> Steps:
    """One density step and one momentum step a level, matched to where the iterate has its mass."""
    cells = _Cells(problem, iterate)
    stiffness = cells.typical(cells.speeds) + _least_stiffness(problem, cells)
    stiffness[-1] += cells.share[-1] @ _own_stiffness(problem, cells, cells.mobility[-1], None)
    factor = 0.3 if problem.end is None else 0.7
    return _finished(problem, cells, cells.usual / stiffness, factor * cells.usual)


def steps_by_cell(
    problem: Problem, iterate: Iterate, settled: bool, vacuum: float = _VACUUM_SHARE
) -> Steps:
    """Steps matched to each cell.

    They keep a skirt beyond the density's support, so that a front can move into it. Once the
    front has `settled`, a narrower skirt converges faster. No step is shorter than that of a cell
    with the share `vacuum` of the typical density.
    """
    cells = _Cells(problem, iterate)
    neighbours, weight = problem.system.geometry.graph.neighbours, cells.mobility
    for _ in range(1 if settled else 4):
        narrow, weight = weight, np.empty(weight.shape)
        over_cells(widen, problem.start.size, weight.size, narrow, neighbours, _SKIRT_DECAY, weight)
    floor = vacuum * cells.usual * problem.piece_scale
    momentum = floor + (0.9 * cells.mobility + 0.1 * weight if settled else weight)
    weight += floor
    # In vacuum φ is not unique. Its gradient there may be anything, and must not freeze the cell.
    tamed = np.minimum(cells.speeds, 10 * cells.typical(cells.speeds))
    stiffness = np.maximum(tamed, cells.speeds * (cells.mobility / weight))
    stiffness += _least_stiffness(problem, cells)
    stiffness[-1] += _own_stiffness(problem, cells, weight[-1], weight[-1] - cells.mobility[-1])
    return _finished(problem, cells, weight / stiffness, momentum)


class _Cells:
    """The iterate's density, mobility and squared speed on each level and cell."""

    def __init__(self, problem: Problem, iterate: Iterate) -> None:
        layout = problem.layout
        self.density = np.maximum(iterate.density, 0)
        self.top = min(problem.force.cap, problem.action.max_density)
        self.mobility = problem.mobility(self.density)
        self.speeds = np.empty(layout.density_shape)
        problem.system.reflected_squares(
            layout.rest, iterate.dual, np.full((1, 1), 0.5), self.speeds
        )
        self.share = self.density * layout.volumes
        self.share += 1e-300
        self.share /= self.share.sum(axis=1, keepdims=True)
        usual = self.typical(self.mobility)
        # Bounded below, for a level that is all but empty or all but saturated.
        self.usual = np.maximum(usual, 1e-3 * max(self.typical(self.density).max(), usual.max()))

    def typical(self, values: Array) -> Array:
        """(levels, 1): the mean over each level's mass."""
        return np.einsum("li,li->l", self.share, values)[:, None]


def _least_stiffness(problem: Problem, cells: _Cells) -> Array:
    """(levels, 1): what bounds a step that nothing else does."""
    system, weights = problem.system, problem.layout.level_weights
    least = 0.7 * system.geometry.graph.spacing**2  # no movement is resolved below one cell
    if system.source and problem.end is None:
        least += 0.1 / system.source
    stiffness = least * system.span.inner_steps / weights
    if problem.energy.dirichlet:  # κk² + 1/Mk² is least at the wave number where the two agree
        stiffness[-1] += (
            5 * np.sqrt(problem.energy.dirichlet * cells.mobility[-1].max()) / weights[-1]
        )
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
    if problem.force.cap < np.inf:  # a saturated region is incompressible: stiffer than any cell
        rate = problem.system.span.inner_steps / problem.layout.level_weights[-1]
        stiffness[density >= problem.force.cap] += (
            geometry.diameter * geometry.graph.spacing * rate / 4
        )
    return stiffness


def _finished(problem: Problem, cells: _Cells, density: Array, momentum: Array) -> Steps:
    """The steps, shortened where a local energy is concave."""
    if problem.end is not None:
        density *= _GEODESIC_STRETCH
    if problem.force.functions:
        levels = np.linspace(0, min(2 * cells.density[-1].max(), cells.top), 13)[1:-1]
        if problem.force._tabulated is None:  # it may differ from cell to cell
            slopes = [problem.force.slope(np.full(problem.start.size, x)).min() for x in levels]
            concavity = -min(slopes)
        else:
            concavity = -problem.force.slope(levels).min()
        # The projection reflects some waves, which grow unless λ·concavity < 1 − relaxation/2.
        if concavity > 0:
            density[-1] = np.minimum(density[-1], 0.07 / concavity)
    return Steps(density, momentum)
