"""A geodesic as one minimisation over space and inner time."""

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from wgframework.model.energy.terms import EnergyTerms
from wgframework.primal_dual.cascade import cascaded, minimise_in_corridor, on_more_steps
from wgframework.primal_dual.frame_error import frame_errors
from wgframework.primal_dual.method import choose_method
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.splitter.residual import price
from wgframework.stepping.answers import USUAL_STEPS, Frames
from wgframework.stepping.mass import balanced, shared_evenly, with_masses
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array

# An error from inner time or from the solver is worth another solve if it is above this, and above
# this share of the error from space, which no such solve removes.
_SHARP, _BESIDE_SPACE = 0.02, 0.4
# The most inner steps; and beyond these inner steps times cells they are not doubled: the first
# number counts the cells that ever hold mass, and the second all.
_MOST_STEPS, _MOST_WORK, _MOST_SIZE = 128, 2**20, 2**22
# The frames' error may be so many times the residual. No tolerance is below the second number.
_OVER_RESIDUAL, _TIGHT = 400.0, 5e-5
# The solver's error is about what the frames have moved since the residual was this times as large.
_EARLY = 4.0
# A guess from coarser cells has a smooth error, which the residual underrates so many times.
_UNDERRATED = 3.0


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
    free = task.inner_steps is None and task.splitter is None and (task.frames or task.potentials)
    has_doubled = False
    while free and solve.outcome.converged and solve.method.system.has_fast_projection:
        (in_time, in_space, of_solver), steps = solve.errors, solve.method.system.span.inner_steps
        if in_time > max(_SHARP, _BESIDE_SPACE * in_space) and solve.may_double:
            steps, tolerance, has_doubled = 2 * steps, task.tolerance, True
        else:
            # A solve that began at another's solution has moved too little to show its own error.
            worthwhile = max(_SHARP, _BESIDE_SPACE * max(in_space, in_time))
            tolerance = max(worthwhile / _OVER_RESIDUAL, _TIGHT)
            is_settled = not has_doubled and of_solver <= worthwhile
            if is_settled or task.tolerance or solve.method.tolerance < 2 * tolerance:
                break
        finer = attrs.evolve(task, inner_steps=steps)
        solve = _Solve(finer, tolerance, solve.outcome.iterate, solve.residuals)
    return solve.frames((task.inner_steps or USUAL_STEPS) if task.frames else 1)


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
        if earlier is not None:
            guess = on_more_steps(earlier, problem)
        else:
            guess = cascaded(method, problem) if task.splitter is None else problem.first_guess()
        if tolerance is None and problem._is_refined(guess) and earlier is None:
            method = self.method = attrs.evolve(method, tolerance=method.tolerance / _UNDERRATED)
            problem = self._problem = attrs.evolve(problem, tolerance=method.tolerance)
        snapshots: list[Array] = []

        def watch(iteration: int, residual: float, iterate: Callable[[], Iterate]) -> None:
            if not snapshots and residual <= _EARLY * method.tolerance:
                snapshots.append(iterate().density.copy())
            share = math.log(residual, method.tolerance) if 0 < residual < math.inf else 0.0
            task.watch(GeodesicProgress(problem, len(before) + iteration, residual, iterate), share)

        self.outcome = minimise_in_corridor(method, problem, guess, watch)
        self.residuals = [*before, *self.outcome.residuals]
        density = self.outcome.iterate.density
        with np.errstate(all="ignore"):
            moved = np.abs(density - (snapshots or [guess.density])[0]) @ graph.volumes
            of_solver = float(moved.max() / np.mean(density @ graph.volumes))
            self.errors = *frame_errors(density, graph), of_solver

    @property
    def may_double(self) -> bool:
        """Whether twice the inner steps are within the limits."""
        density = self.outcome.iterate.density
        steps, held = len(density) - 1, np.count_nonzero(density.any(axis=0))
        is_small = steps * held < _MOST_WORK and steps * density.shape[1] < _MOST_SIZE
        return bool(steps < _MOST_STEPS and is_small)

    def frames(self, intervals: int) -> Frames:
        """Every frame, or every second, fourth or eighth."""
        problem, outcome, system = self._problem, self.outcome, self.method.system
        kept = slice(None, None, system.span.inner_steps // intervals)
        with np.errstate(all="ignore"):
            final = GeodesicProgress(problem, 0, 0.0, lambda: outcome.iterate)
            tops = itertools.repeat(self._top)
            density, defect = with_exact_masses(problem, outcome.iterate.density[kept], tops)
            return Frames(
                system.geometry.scatter(density),
                final.distance,
                residuals=np.array(self.residuals),
                momentum=np.ascontiguousarray(final.momentum[kept]),
                failure=""
                if outcome.converged
                else f"The geodesic {outcome.complaint(self.method)}",
                transport_map=_transport_map(problem, final._iterate),
                potentials=_potentials(problem, outcome.iterate, final.distance),
                mass_defect=defect,
                frame_error=min(math.hypot(*self.errors), 2.0),
                settings=self.method.settings(),
            )


def with_exact_masses(problem: Problem, frames: Array, tops: Any) -> tuple[Array, float]:
    """With the given ends and the start's masses, under each frame's top; and the worst defect."""
    graph, density, defects = problem.system.geometry.graph, frames.copy(), [0.0]
    for frame, top in zip(density if problem.system.conserves_mass else (), tops, strict=False):
        frame[...], defect = with_masses(frame, graph.masses(problem.start), graph, top)
        defects.append(defect)
    density[0], density[-1] = problem.start, density[-1] if problem.end is None else problem.end
    return density, float(np.max(defects))


def _is_plain(problem: Problem) -> bool:
    """Whether the action is |m|²/2ρ."""
    is_linear = np.array_equal(problem.mobility(problem.start), problem.start)
    return problem.action.is_quadratic and is_linear


def _potentials(problem: Problem, iterate: Iterate, distance: float) -> Array | None:
    """The Lagrangian's variations in the two end levels, if they are pinned.

    The paper's stencils relax them instead, and their φ differs freely between odd and even cells.
    """
    system, layout, geometry = problem.system, problem.layout, problem.system.geometry
    if not (problem.action.is_quadratic and problem.exact and layout.free.start):
        return None
    pull = np.empty(layout.density_shape)
    system.density_adjoint(iterate.dual, pull)
    ends = np.array([problem.start, problem.end])
    slopes = np.nan_to_num(problem.action.mobility_slope(ends), posinf=0.0)
    drag = slopes * system._forces(iterate.dual)[[0, -1]] / 2
    cells = layout.level_weights[[0, -1], None] * (pull[[0, -1]] - drag)
    if system.conserves_mass:
        total = distance**2 / 2 if _is_plain(problem) else None
        cells = shared_evenly(cells, ends, geometry.graph, total)
    return geometry.scatter(cells)


def _transport_map(problem: Problem, iterate: Iterate) -> Array | None:
    """T(x) = x + v(x, 0), where mass moves in straight lines."""
    system, geometry = problem.system, problem.system.geometry
    if not (system.conserves_mass and _is_plain(problem) and geometry.has_straight_paths):
        return None
    velocity = system.initial_velocity(iterate.density, problem.momentum(iterate), iterate.dual)
    return np.array(geometry.coordinates) + geometry.scatter(velocity * (problem.start > 0))
