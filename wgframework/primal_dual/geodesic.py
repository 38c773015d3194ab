"""A geodesic as one minimisation over space and inner time."""

import math
from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from wgframework.model.energy.terms import EnergyTerms
from wgframework.primal_dual.frame_error import frame_errors
from wgframework.primal_dual.method import choose_method
from wgframework.primal_dual.minimise import minimise
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.splitter.residual import price
from wgframework.stepping.answers import USUAL_STEPS, Frames
from wgframework.stepping.mass import balanced, with_masses
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array

# An error from inner time or from the solver is worth another solve if it is above this, and above
# this share of the error from space, which no such solve removes.
_SHARP, _BESIDE_SPACE = 0.02, 0.4
# The most inner steps; and the inner steps times cells beyond which they are not doubled.
_MOST_STEPS, _MOST_WORK = 128, 2**20
# The tolerance of those further solves.
_TIGHT = 5e-5
# The solver's error is about what the frames have moved since the residual was this times as large.
_EARLY = 4.0


class GeodesicProgress:
    """What an observer sees at each check. The arrays are computed when read, during the call."""

    def __init__(
        self, problem: Problem, iteration: int, residual: float, iterate: Callable[[], Iterate]
    ) -> None:
        self.iteration = iteration
        self.residual = residual
        self._problem = problem
        self._get = iterate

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
        value = problem.action_value(iterate) + price(problem, iterate)
        return math.nan if math.isnan(value) else problem.action._distance(max(value, 0.0))


def solve_geodesic(task: Task) -> Frames:
    """min ∫₀¹∫|m|²/M(ρ) subject to the discretization's continuity equation.

    Unless the user has chosen the inner steps or a splitter, it doubles the steps and tightens the
    tolerance, each time from the last solution, while that would sharpen the frames.
    """
    assert task.end is not None
    solve = _Solve(task, task.tolerance, None, [])
    free = task.inner_steps is None and task.splitter is None and task.frames
    while free and solve.outcome.converged and solve.method.system.has_fast_projection:
        (in_time, in_space, of_solver), steps = solve.errors, solve.method.system.span.inner_steps
        worthwhile = max(_SHARP, _BESIDE_SPACE * in_space)
        more = in_time > worthwhile and steps < _MOST_STEPS and steps * task.start.size < _MOST_WORK
        tighter = task.tolerance is None and solve.method.tolerance > _TIGHT
        if not (more or (tighter and of_solver > worthwhile)):
            break
        finer = attrs.evolve(task, inner_steps=steps * (1 + more))
        solve = _Solve(finer, task.tolerance or _TIGHT, solve.outcome.iterate, solve.residuals)
    return solve.frames(USUAL_STEPS if task.inner_steps is None else task.inner_steps)


class _Solve:
    """One minimisation.

    Attributes:
        residuals: of this solve and those before it.
        errors: the frames' relative L¹ errors from inner time, from space and from the solver.
    """

    def __init__(
        self, task: Task, tolerance: float | None, earlier: Iterate | None, before: list[float]
    ) -> None:
        assert task.end is not None
        graph, first, last = task.geometry.graph, task.cells, task.geometry.gather(task.end)
        self._top = math.inf if task.prox is None else task.prox.max_density
        scaled = with_masses(last, graph.masses(first), graph, self._top)[0]
        method = self.method = choose_method(task, "geodesic", scaled, EnergyTerms(), tolerance)
        if method.system.conserves_mass:
            last = balanced(first, last, graph, self._top)
        problem = self._problem = method.problem(first, last, EnergyTerms(), 0.0)
        guess = problem.first_guess() if earlier is None else _resampled(earlier, problem)
        snapshots: list[Array] = []

        def watch(iteration: int, residual: float, iterate: Callable[[], Iterate]) -> None:
            if not snapshots and residual <= _EARLY * method.tolerance:
                snapshots.append(iterate().density.copy())
            share = math.log(residual, method.tolerance) if 0 < residual < math.inf else 0.0
            task.watch(GeodesicProgress(problem, len(before) + iteration, residual, iterate), share)

        self.outcome = minimise(method, problem, guess, watch=watch)
        self.residuals = [*before, *self.outcome.residuals]
        density = self.outcome.iterate.density
        with np.errstate(all="ignore"):
            moved = np.abs(density - (snapshots or [guess.density])[0]) @ graph.volumes
            of_solver = float(moved.max() / np.mean(density @ graph.volumes))
            self.errors = *frame_errors(density, graph), of_solver

    def frames(self, intervals: int) -> Frames:
        """Every frame, or every second, fourth or eighth."""
        problem, outcome, system = self._problem, self.outcome, self.method.system
        graph, kept = system.geometry.graph, slice(None, None, system.span.inner_steps // intervals)
        with np.errstate(all="ignore"):
            final = GeodesicProgress(problem, 0, 0.0, lambda: outcome.iterate)
            density, defects = outcome.iterate.density[kept].copy(), [0.0]
            for frame in density if system.conserves_mass else ():
                frame[...], defect = with_masses(
                    frame, graph.masses(problem.start), graph, self._top
                )
                defects.append(defect)
            density[0], density[-1] = problem.start, problem.end
            return Frames(
                system.geometry.scatter(density),
                final.distance,
                residuals=np.array(self.residuals),
                momentum=np.ascontiguousarray(final.momentum[kept]),
                failure=""
                if outcome.converged
                else f"The geodesic {outcome.complaint(self.method)}",
                transport_map=_transport_map(problem, final._iterate),
                mass_defect=float(np.max(defects)),
                frame_error=min(math.hypot(*self.errors), 2.0),
                settings=self.method.settings(),
            )


def _resampled(iterate: Iterate, problem: Problem) -> Iterate:
    """An iterate on as many inner steps as the problem has, or on half as many."""
    levels, n = problem.layout.density_shape
    if len(iterate.density) == levels:
        return iterate
    density = np.repeat(iterate.density, 2, axis=0)
    dual = iterate.dual.reshape(-1, n)
    slope = np.asarray(np.gradient(dual, axis=0)) / 4
    halves = np.stack([dual - slope, dual + slope], axis=1)
    momentum = None if iterate.momentum is None else np.repeat(iterate.momentum, 2, axis=0)
    return Iterate((density[1:] + density[:-1]) / 2, halves.ravel(), momentum)


def _transport_map(problem: Problem, iterate: Iterate) -> Array | None:
    """T(x) = x + v(x, 0), where mass moves in straight lines."""
    system, geometry = problem.system, problem.system.geometry
    linear = problem.action.is_quadratic and np.array_equal(
        problem.mobility(problem.start), problem.start
    )
    if not (system.conserves_mass and linear and geometry.has_straight_paths):
        return None
    velocity = system.initial_velocity(iterate.density, problem.momentum(iterate), iterate.dual)
    return np.array(geometry.coordinates) + geometry.scatter(velocity * (problem.start > 0))
