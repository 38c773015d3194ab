"""A path with costs along it, as one minimisation over space and inner time.

In the inner time s = t/T the problem is T times the user's: the action, T²·running and
T·terminal, with the noise T·ν. Its multiplier is φ = −T·value.
"""

import math
from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from wgframework.model.energy.terms import EnergyTerms
from wgframework.primal_dual.cascade import cascaded, minimise_in_corridor
from wgframework.primal_dual.certificate import is_convex, relative_gap
from wgframework.primal_dual.frame_error import frame_errors
from wgframework.primal_dual.geodesic import GeodesicProgress, with_exact_masses
from wgframework.primal_dual.method import choose_method
from wgframework.primal_dual.minimise import MARGIN, Minimum
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.prox.curve import tabulated
from wgframework.primal_dual.reach import require_reachable
from wgframework.primal_dual.running import Running
from wgframework.primal_dual.splitter.douglas_rachford import DouglasRachford
from wgframework.primal_dual.splitter.escalation import takes_steps_by_cell
from wgframework.primal_dual.splitter.residual import optimality_residuals, price
from wgframework.stepping.answers import Frames
from wgframework.stepping.mass import balanced, with_masses
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array
from wgframework.support.errors import IncompatibleError

# The inner steps N unless the user chooses.
_USUAL_STEPS = 32
# The default tolerance stays below the steps' error: it is the first number over N², between the
# other two. Where the steps cannot follow the density, further digits come slowly, and it is the
# last.
_OF_STEPS, _TIGHTEST, _LOOSEST = 0.03, 1e-5, 1e-3
# The relative duality gap may be this, or `MARGIN` times a tolerance that the user gives.
_USUAL_GAP = 1e-3
# A residual is relative to the movement from start to end, and to this share of the mass, since
# the path may come back.
_ROUND_TRIP = 0.1


def solve_control(task: Task) -> Frames:
    """min ∫(∫|m|²/2M(ρ) + running(ρ)) dt + terminal(ρ_T) subject to ∂ₜρ + div m = νΔρ."""
    path = _Path(task)
    method, problem = path.method, path.problem
    guess = cascaded(method, problem) if task.splitter is None else problem.first_guess()

    def watch(iteration: int, residual: float, iterate: Callable[[], Iterate]) -> None:
        share = math.log(residual, method.tolerance) if 0 < residual < math.inf else 0.0
        task.watch(GeodesicProgress(problem, iteration, residual, iterate), share)

    return path.frames(minimise_in_corridor(method, problem, guess, watch, path.error), guess)


class _Path:
    """The discrete problem of a task, and what its solution says in the task's units."""

    def __init__(self, task: Task) -> None:
        steps = task.inner_steps or _USUAL_STEPS
        self._task = task = attrs.evolve(task, inner_steps=steps)
        self._times = np.linspace(0, task.t_end, steps + 1)
        self._top = math.inf if task.prox is None else task.prox.max_density
        self._gap: float | None = None
        _require_supported(task)
        graph, start = task.geometry.graph, task.cells
        end = None if task.end is None else task.geometry.gather(task.end)
        scaled = None if end is None else with_masses(end, graph.masses(start), graph, self._top)[0]
        kind, running = "step" if end is None else "geodesic", self._running()
        # The last level's weight, and so its share of the running cost, is the stencil's to say.
        method = choose_method(task, kind, scaled, self._last(1.0), _LOOSEST, running=running)
        system, tolerance = method.system, task.tolerance or _LOOSEST
        is_quick = isinstance(method.splitter, DouglasRachford) and takes_steps_by_cell(system)
        if task.tolerance is None and is_quick:
            tolerance = min(max(_OF_STEPS / steps**2, _TIGHTEST), _LOOSEST)
        self.method = attrs.evolve(method, tolerance=tolerance)
        self._allowed = max(MARGIN * tolerance, 0.0 if task.tolerance else _USUAL_GAP)
        if system.conserves_mass:
            end = None if end is None else balanced(start, end, graph, self._top)
            if running.caps is not None:
                require_reachable(task.geometry, start, end, running.caps, self._times)
        floor = _ROUND_TRIP * float(start @ graph.volumes)
        last = self._last(system.layout.level_weights[-1])
        self.problem = self.method.problem(start, end, last, floor, running=running)

    @cached_property
    def _ending(self) -> Task:
        """The task whose energy is the terminal cost."""
        task, geometry = self._task, self._task.geometry.without_conductivity
        return attrs.evolve(
            task, energy=task.terminal and task.terminal.at_time(task.t_end, geometry)
        )

    def _running(self) -> Running:
        task, factor = self._task, self._task.t_end**2
        terms = attrs.evolve(task.terms, linear=None, cap=math.inf, ceiling=None).scaled(factor)
        linear = np.array([factor * task.linear_at(time) for time in self._times])
        linear[-1] = 0.0
        caps = [task.cap_at(time) for time in self._times]
        caps[-1] = np.minimum(caps[-1], self._ending.cap_at(0.0))
        table = np.array(np.broadcast_arrays(*caps))
        terms = tabulated(terms, task.cells, self._top).scaled(1.0)  # as the prox expects it
        return Running(task.geometry.graph, terms, linear, table if table.min() < np.inf else None)

    def _last(self, weight: float) -> EnergyTerms:
        """The terminal cost, and the running one for a level of this weight."""
        task = self._task
        if task.end is not None:
            return EnergyTerms()
        running = attrs.evolve(task.terms, linear=task.linear_at(task.t_end) + 0 * task.cells)
        both = running.scaled(weight * task.t_end**2) + self._ending.terms.scaled(task.t_end)
        both = attrs.evolve(both, cap=math.inf, ceiling=None)
        return tabulated(both, task.cells, self._top)

    def error(self, problem: Problem, iterate: Iterate) -> float:
        """As a residual: the duality gap if the problem is convex, and else its stationarity."""
        is_bounded = is_convex(problem, float(iterate.density.max()))
        self._gap = relative_gap(problem, iterate) if is_bounded else None
        own = max(optimality_residuals(problem, iterate)) if self._gap is None else self._gap
        return own * MARGIN * self.method.tolerance / self._allowed

    def _complaint(self, outcome: Minimum) -> str:
        if not outcome.finite:
            return f"The path {outcome.complaint(self.method)}"
        found = f"the residual is {outcome.residuals[-1]:.2g}, above {self.method.tolerance:.2g}"
        if outcome.unmet and self._gap is not None:
            found = f"the duality gap is {self._gap:.2g}, above {self._allowed:.2g}"
        elif outcome.unmet:
            found = "it is not stationary"
        return (
            f"The path did not converge: after {outcome.residuals.size:,} iterations {found}. "
            "Raise max_iterations or tolerance; or weaken a cost that attracts mass to itself."
        )

    def frames(self, outcome: Minimum, guess: Iterate) -> Frames:
        """One for each level. A guess from coarser cells shows their error, at second order."""
        task, problem, geometry = self._task, self.problem, self._task.geometry
        with np.errstate(all="ignore"):
            final = GeodesicProgress(problem, 0, 0.0, lambda: outcome.iterate)
            caps = None if problem.running is None else problem.running.caps
            tops = np.minimum(
                self._top, np.full((self._times.size, 1), np.inf) if caps is None else caps
            )
            density, defect = with_exact_masses(problem, outcome.iterate.density, tops)
            error = math.hypot(*frame_errors(density, geometry.graph))
            if problem.system.has_fast_projection and problem._is_refined(guess):
                gaps = np.abs(density - guess.density)[1:-1] @ geometry.graph.volumes
                error = max(error, gaps.max() / 3 / (problem.start @ geometry.graph.volumes))
            return Frames(
                geometry.scatter(density),
                math.nan,
                residuals=outcome.residuals,
                momentum=final.momentum / task.t_end,
                failure="" if outcome.converged else self._complaint(outcome),
                mass_defect=defect,
                frame_error=min(error, 2.0),
                settings=self.method.settings(),
                cost=self._cost(outcome.iterate),
                value=geometry.scatter(self._value(outcome.iterate)),
                gap=self._gap if outcome.converged else None,
            )

    def _cost(self, iterate: Iterate) -> float:
        """From the Lagrangian, whose error is quadratic in the residual."""
        task, problem = self._task, self.problem
        density, weights = np.maximum(iterate.density, 0), problem.layout.level_weights
        running = weights @ [
            task.energy_at(*level) for level in zip(density, self._times, strict=True)
        ]
        action = problem.action_value(iterate) + price(problem, iterate)
        terminal = self._ending.energy_at(density[-1], 0.0)
        return float(action / task.t_end + task.t_end * running + terminal)

    def _value(self, iterate: Iterate) -> Array:
        """(levels, n), from φ, which lies between the levels."""
        system, layout = self.problem.system, self.problem.layout
        dual = iterate.dual[system.blocks["continuity"]].reshape(-1, layout.volumes.size)
        if "mass" in system.blocks:  # its multipliers have taken a function of time out of φ
            only, pull = np.zeros(iterate.dual.size), np.empty(layout.density_shape)
            only[system.blocks["mass"]] = iterate.dual[system.blocks["mass"]]
            system.density_adjoint(only, pull)
            dual = dual + np.cumsum((layout.level_weights * pull[:, 0])[:0:-1])[::-1, None]
        beyond = np.pad(dual, [(1, 1), (0, 0)], "reflect", reflect_type="odd")
        value = -(beyond[1:] + beyond[:-1]) / (2 * self._task.t_end)
        end, graph = self.problem.end, system.geometry.graph
        is_capped = self.problem.running and self.problem.running.caps is not None
        if end is None and not (is_capped or self.problem.energy.nonsmooth):  # no pressure adds
            last = self._ending.first_variation(np.maximum(iterate.density[-1], 0))
            value[-1] = np.where(np.isfinite(last), last, value[-1])
        if end is not None and system.conserves_mass:  # it is free up to a constant on each piece
            value -= (graph.masses(end * value[-1]) / np.maximum(graph.masses(end), 1e-300))[
                graph.components
            ]
        return value


def _require_supported(task: Task) -> None:
    if task.prox is not None and not task.prox.is_quadratic:
        raise IncompatibleError(
            f"The prox {task.name_of(task.prox)!r} does not fit: wg.control needs an action that "
            "is quadratic in the momentum. Use a mobility, or leave prox out."
        )
    if task.terms.nonsmooth:
        raise IncompatibleError(
            f"The running energy {task.name_of(task.energy)!r} has a term that is known only by a "
            "prox, which only a terminal cost may have. Smooth it, or make it the terminal cost."
        )
