"""Solves the stages that a scheme asks for: builds each problem, and starts it warm."""

import math
import warnings

import attrs
import numpy as np

from wgframework.model.energy.terms import EnergyTerms
from wgframework.primal_dual.method import Method
from wgframework.primal_dual.minimise import Minimum, minimise
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.prox.curve import tabulated
from wgframework.primal_dual.smoothing import Smoother
from wgframework.stepping.mass import with_masses
from wgframework.stepping.repair import within_bounds
from wgframework.stepping.staged import Stage, Stages
from wgframework.stepping.stepper import History
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array
from wgframework.support.errors import InputError

# The blocks in which slack stands for a movement of mass.
_MOVING = ("continuity", "boundary", "mass", "initial")
# A stage's solution is no guide to one that is this many times longer.
_FURTHEST = 30.0


@attrs.frozen(eq=False)
class _Solved:
    time: float
    duration: float
    problem: Problem
    iterate: Iterate

    def momentum(self) -> Array:
        """(axes, n): the mean of ρv over the stage."""
        system = self.problem.system
        vectors = system.vectors(self.problem.momentum(self.iterate))
        return np.tensordot(system.span.trapezoid / self.duration, vectors, 1)


class SplitStages(Stages):
    """Solves each stage with the method's splitter."""

    def __init__(self, task: Task, method: Method) -> None:
        self.method = method
        density = task.cells
        terms = task.terms
        self._task = task
        self._geometry = task.geometry
        self._t_end = task.t_end
        self._initial = density
        self._lenient = task.lenient
        self.smooth = Smoother.on(self._geometry)
        self._masses = self._geometry.graph.masses(density)
        self._top = min(terms.cap, method.prox.max_density)
        self._solved: list[_Solved] = []
        self._state: object = None
        self._warned = False
        self._time = self._time_step = 0.0
        terms = tabulated(terms, density, self._top)

        problem = method.problem(density, None, terms, 0.0)
        self._rate, offset = _scales(problem, self._masses)
        # Where mass is kept, a constant in δE/δρ does nothing; without it φ = 0 is a fair start.
        if method.system.conserves_mass and method.constraints.exact:
            terms = terms + EnergyTerms(linear=-offset)
        self._terms = terms

    def begin(self, history: History, time_step: float) -> None:
        self._time, self._time_step = history.times[-1], time_step
        self._solved = [s for s in self._solved if s.time <= self._time + 1e-9 * time_step]

    def solve(
        self, start: Array, duration: float, weight: float, potential: Array | None, fraction: float
    ) -> Stage:
        method, graph = self.method, self._geometry.graph
        floor = self._floor(start, duration)
        start = within_bounds(start, graph, method.tolerance * floor / 2, method.prox.max_density)
        terms = self._terms.scaled(weight * duration)
        time = self._time + fraction * self._time_step
        if "time" in self._task.features:
            inside = self._task.forcing.inside(time, self._time, self._time + self._time_step)
            change = weight * self._task.linear_change(float(inside))
            potential = change if potential is None else potential + change
        if potential is not None:
            if method.system.conserves_mass and method.constraints.exact:
                potential = potential - (potential * start) @ graph.volumes / self._masses.sum()
            terms = terms + EnergyTerms(linear=duration * potential)
        problem = method.problem(start, None, terms, floor, duration)
        outcome = minimise(method, problem, self._guess(problem, time, duration), self._state)
        self._state = outcome.state if outcome.converged else None
        failure = "" if outcome.converged else outcome.complaint(method)
        if not outcome.finite:
            return Stage(None, outcome.residuals, failure)
        solved = _Solved(time, duration, problem, outcome.iterate)
        if outcome.converged or self._lenient:
            self._solved = [*self._solved[-2:], solved]
            if not method.constraints.exact:
                self._watch_slack(problem, outcome)
        density, defect = outcome.iterate.density[-1].copy(), 0.0
        if method.system.conserves_mass:
            density, defect = with_masses(density, self._masses, graph, self._top)
        return Stage(density, outcome.residuals, failure, defect, solved.momentum)

    def _floor(self, start: Array, duration: float) -> float:
        """The movement below which a stage counts as standing still.

        It is the stage's share of all that has moved so far, so the errors of the whole run add up
        to the tolerance times its movement. A start at equilibrium has moved nothing, and takes a
        sliver of what the energy's terms would move if they did not balance.
        """
        volumes, share = self._geometry.graph.volumes, duration / self._t_end
        unbalanced = min(1e-4 * min(1.0, duration * self._rate), share)
        return float((share * np.abs(start - self._initial) + unbalanced * start) @ volumes)

    def _guess(self, problem: Problem, time: float, duration: float) -> Iterate:
        """The paper's Algorithm 3: shift the last solution to the new start, and clip at zero."""
        if not self._solved or duration > _FURTHEST * self._solved[-1].duration:
            return self._first_guess(problem, duration)
        last = self._solved[-1]
        scale, old = duration / last.duration, last.iterate
        change = old.density - last.problem.start
        density = np.clip(problem.start + scale * change, 0, self._top)
        dual = scale * old.dual
        if len(self._solved) == 3 and self._solved[1].time < last.time:
            before = self._solved[1]
            ahead = min((time - last.time) / (last.time - before.time), 3.0)
            trend = dual - duration / before.duration * before.iterate.dual
            # In vacuum φ is not unique, and following its trend would make it run away.
            held = np.minimum(before.iterate.density[-1], old.density[-1])
            trust = ahead * held / (held + 1e-3 * held.max() + 1e-300)
            rows = problem.system.blocks["continuity"]
            dual[rows] += (trend[rows].reshape(-1, held.size) * trust).ravel()
        return Iterate(density, dual, None if old.momentum is None else scale * old.momentum)

    def _first_guess(self, problem: Problem, duration: float) -> Iterate:
        """φ = −τ·δE/δρ, as for a short step, smoothed over the distance that this step moves."""
        guess, system = problem.first_guess(), problem.system
        if len(system.blocks) > 1 or system.source or problem.energy.dirichlet:
            return guess  # φ has other parts, which this would leave out of balance
        reach = duration * self._rate * (self._geometry.diameter / 10) ** 2
        # A force that is infinite in vacuum is taken at the density that will have spread there.
        spread = np.maximum(self.smooth(problem.start, reach) / 2, 1e-6 * problem.start.max())
        potential = -self.smooth(_forces(problem, spread).sum(axis=0), reach)
        return Iterate(guess.density, np.tile(potential, system.span.inner_steps))

    def _watch_slack(self, problem: Problem, outcome: Minimum) -> None:
        if self._warned:
            return
        defect = problem.project(problem.defect(problem.vector(outcome.iterate)))
        # Only these rows move mass. A set may also bound the momentum, or a block of its own.
        blocks = [rows for name, rows in problem.system.blocks.items() if name in _MOVING]
        spent = sum(np.abs(defect[rows]) @ problem.system.row_weights[rows] for rows in blocks)
        moved = np.abs(outcome.iterate.density[-1] - problem.start) @ problem.layout.volumes
        if spent > 0.05 * (moved + problem.floor):
            self._warned = True
            warnings.warn(
                f"The relaxed constraints' slack stands for {spent / (moved + problem.floor):.0%} "
                f"of the step from t = {self._time:g}, and a flow spends it anew at every step. "
                "Use a smaller delta, or constraints='exact'.",
                stacklevel=2,
            )

    def lasting(self, error: Array) -> Array:
        last = self._solved[-1]
        return self.smooth(error, _diffusivity(last.problem, last.iterate.density[-1]))


def _diffusivity(problem: Problem, density: Array) -> float:
    slope = problem.force.slope(np.maximum(density, 1e-12 * density.max()))
    mass = density * problem.layout.volumes
    return float(
        mass @ (problem.mobility(density) * slope) / mass.sum() * problem.layout.level_weights[-1]
    )


def _forces(problem: Problem, least: Array | float) -> Array:
    """(3, n): the local, linear and explicit parts of δE/δρ at the start, raised to `least`."""
    density = problem.start
    with np.errstate(all="ignore"):
        local = problem.force(np.maximum(density, least))
    local[np.isposinf(local)] = 0.0  # a saturated cell at a barrier
    parts = np.broadcast_arrays(local, problem.drift, problem.explicit(density))
    return problem.layout.level_weights[-1] * np.array(parts)


def _scales(problem: Problem, masses: Array) -> tuple[float, Array]:
    """How fast the energy's terms would move the start if unbalanced, and δE/δρ's mean."""
    density, graph = problem.start, problem.system.geometry.graph
    parts = _forces(problem, 1e-12 * density.max())
    if not np.isfinite(parts).all():
        raise InputError(
            "The energy's first variation is not finite (NaN or infinite) at the initial density; "
            "it must be finite wherever the density is positive. Check its formula."
        )
    pieces = slice(None) if masses.size == 1 else graph.components
    means = np.array([graph.masses(density * part) for part in parts]) / np.maximum(masses, 1e-300)
    spread = np.sum(np.abs(parts - means[:, pieces]) @ (density * graph.volumes)) / masses.sum()
    length = problem.system.geometry.diameter / 10
    rate = (spread + abs(_diffusivity(problem, density))) / length**2
    rate += problem.energy.dirichlet * density.max() / length**4
    return (rate if math.isfinite(rate) else 0.0), means.sum(axis=0)[pieces]
