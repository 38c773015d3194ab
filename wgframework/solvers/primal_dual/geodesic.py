"""A geodesic as one minimisation over space and inner time."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from wgframework.arrays import Array
from wgframework.energy.terms import EnergyTerms
from wgframework.problem import Iterate, Problem
from wgframework.solvers.answers import Frames
from wgframework.solvers.mass import balanced, with_masses
from wgframework.solvers.primal_dual.method import choose_method
from wgframework.solvers.primal_dual.minimise import minimise
from wgframework.solvers.task import Task


class GeodesicProgress:
    """What an observer sees at each check. The arrays are computed when read, during the call."""

    def __init__(
        self, problem: Problem, iteration: int, residual: float, iterate: Callable[[], Iterate]
    ) -> None:
        self.iteration, self.residual = iteration, residual
        self._problem, self._get = problem, iterate

    @cached_property
    def _iterate(self) -> Iterate:
        iterate = self._get()
        return Iterate(iterate.density, iterate.dual, self._problem.momentum(iterate))

    @property
    def density(self) -> Array:
        """(frames, *shape)."""
        return self._problem.system.geometry.scatter(self._iterate.density.copy())

    @property
    def momentum(self) -> Array:
        """(frames, axes, *shape)."""
        system = self._problem.system
        return system.geometry.scatter(system.vectors(self._problem.momentum(self._iterate)))

    @property
    def distance(self) -> float:
        """From the Lagrangian, whose error is quadratic in the residual; the action's is linear."""
        problem, iterate = self._problem, self._iterate
        defect = problem.defect(problem.vector(iterate))
        excess = defect - problem.project(defect)
        price = float((iterate.dual * excess) @ problem.system.row_weights)
        value = problem.action_value(iterate) + price
        return math.nan if math.isnan(value) else math.sqrt(max(2 * value, 0.0))


def solve_geodesic(task: Task) -> Frames:
    """min ∫₀¹∫|m|²/M(ρ) subject to the discretization's continuity equation."""
    assert task.end is not None
    geometry, graph = task.geometry, task.geometry.graph
    first, last = task._cells, geometry.gather(task.end)
    top, masses = math.inf if task.prox is None else task.prox.max_density, graph.masses(first)
    scaled = with_masses(last, masses, graph, top)[0]
    method = choose_method(task, "geodesic", scaled, EnergyTerms(), task.tolerance)
    conserved = method.system.conserves_mass
    if conserved:
        last = balanced(first, last, graph, top)
    problem = method.problem(first, last, EnergyTerms(), 0.0)

    def watch(iteration: int, residual: float, iterate: Callable[[], Iterate]) -> None:
        share = math.log(residual) / math.log(method.tolerance) if 0 < residual < math.inf else 0.0
        task._watch(GeodesicProgress(problem, iteration, residual, iterate), share)

    outcome = minimise(method, problem, problem.first_guess(), watch=watch)
    with np.errstate(all="ignore"):
        final = GeodesicProgress(problem, outcome.residuals.size, 0.0, lambda: outcome.iterate)
        density, defects = outcome.iterate.density.copy(), [0.0]
        for frame in density if conserved else ():
            frame[...], defect = with_masses(frame, masses, graph, top)
            defects.append(defect)
        density[0], density[-1] = first, last
        return Frames(
            geometry.scatter(density),
            final.distance,
            residuals=outcome.residuals,
            momentum=final.momentum,
            failure="" if outcome.converged else f"The geodesic {outcome.complaint(method)}",
            transport_map=_transport_map(problem, final._iterate),
            mass_defect=float(np.max(defects)),
            settings=method.settings(),
        )


def _transport_map(problem: Problem, iterate: Iterate) -> Array | None:
    """T(x) = x + v(x, 0), where mass moves in straight lines."""
    system, geometry = problem.system, problem.system.geometry
    linear = np.array_equal(problem.mobility(problem.start), problem.start)
    if not (system.conserves_mass and linear and geometry.has_straight_paths):
        return None
    velocity = system.initial_velocity(iterate.density, problem.momentum(iterate), iterate.dual)
    return np.array(geometry.coordinates) + geometry.scatter(velocity * (problem.start > 0))
