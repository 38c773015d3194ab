"""A path on fewer cells: on coarser ones for a first guess, and then only where its mass goes."""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from wgframework.model.energy.terms import EnergyTerms, Scaled, Variation
from wgframework.model.geometry.coarsening import Coarsening
from wgframework.model.geometry.corridor import Corridor, widened
from wgframework.primal_dual.constraints.exact import ExactConstraints
from wgframework.primal_dual.discretization.layout import Span
from wgframework.primal_dual.discretization.noisy import NoisySystem
from wgframework.primal_dual.discretization.staggered import StaggeredSystem
from wgframework.primal_dual.discretization.system import DiscreteSystem
from wgframework.primal_dual.method import Method
from wgframework.primal_dual.minimise import Minimum, minimise
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.prox.curve import Curve
from wgframework.primal_dual.running import Running
from wgframework.support.arrays import Array

Watch = Callable[[int, float, Callable[[], Iterate]], None]
Error = Callable[[Problem, Iterate], float]

# The coarsest problem keeps at least so many cells along an axis, and so many inner steps.
_FEWEST_CELLS, _FEWEST_STEPS = 16, 8
# A coarse problem gets at most so many iterations, and at least this tolerance.
_MOST_ITERATIONS, _TIGHTEST = 400, 2e-4
# A corridor holds the cells that ever have this share of a level's peak, and so many more on every
# side. It is used if it leaves out the third share of the cells.
_TRACE, _MARGIN, _WORTHWHILE = 1e-5, 5, 0.35
# Its walls are idle if the cells within so many of them hold no more mass than the tolerance allows
# for. The solution is then one on all cells, at least if the problem is convex.
_RIM = 2


def cascaded(method: Method, problem: Problem) -> Iterate:
    """From coarser problems, where the system has them; else `Problem.first_guess`."""
    geometry = problem.system.geometry
    coarsening = Coarsening.of(geometry, _FEWEST_CELLS) if _carries_over(problem) else None
    if coarsening is None:
        return problem.first_guess()
    steps = problem.system.span.inner_steps
    coarse = _Reduced(
        problem, coarsening, 1 if steps % 2 or steps < 2 * _FEWEST_STEPS else 2
    ).problem
    method = attrs.evolve(
        method,
        max_iterations=min(method.max_iterations, _MOST_ITERATIONS),
        tolerance=max(method.tolerance, _TIGHTEST),
    )
    coarse = attrs.evolve(coarse, tolerance=method.tolerance)
    outcome = minimise_in_corridor(method, coarse, cascaded(method, coarse), error=lambda *_: 0.0)
    if not outcome.finite:
        return problem.first_guess()
    found = on_more_steps(Iterate(outcome.iterate.density, outcome.iterate.dual), problem)
    dual = found.dual.reshape(-1, coarse.start.size)
    return Iterate(coarsening.finer(found.density), coarsening.finer(dual).ravel())


def minimise_in_corridor(
    method: Method,
    problem: Problem,
    guess: Iterate,
    watch: Watch | None = None,
    error: Error | None = None,
) -> Minimum:
    """As `minimise`, but if the guess is a solution on other cells or steps, only near its mass.

    The corridor is widened until the mass keeps clear of its walls.
    """
    graph, margin, spent = problem.system.geometry.graph, _MARGIN, np.zeros(0)
    while True:
        corridor = _corridor(problem, guess, margin)
        left = attrs.evolve(method, max_iterations=max(method.max_iterations - spent.size, 1))
        if corridor is None:
            outcome = minimise(left, problem, guess, watch=_later(watch, spent.size), error=error)
            return attrs.evolve(outcome, residuals=np.r_[spent, outcome.residuals])
        dual = corridor.reduced(guess.dual.reshape(-1, graph.size)).ravel()
        own, start = (
            _Reduced(problem, corridor, 1).problem,
            Iterate(corridor.reduced(guess.density), dual),
        )
        outcome = minimise(left, own, start, watch=_later(watch, spent.size, corridor), error=error)
        guess, spent = _whole(outcome.iterate, corridor), np.r_[spent, outcome.residuals]
        rim = widened(graph, ~corridor.kept, _RIM)
        pressing = (guess.density @ (rim * graph.volumes)).max() / (problem.start @ graph.volumes)
        if not (outcome.converged and pressing > method.tolerance):
            return attrs.evolve(outcome, iterate=guess, residuals=spent, state=None)
        margin *= 2


def _corridor(problem: Problem, guess: Iterate, margin: int) -> Corridor | None:
    geometry = problem.system.geometry
    if problem.system.noise or not (problem._is_refined(guess) and _carries_over(problem)):
        return None
    held = (guess.density > _TRACE * guess.density.max(axis=1, keepdims=True)).any(axis=0)
    held |= (problem.start > 0) | (problem.end is not None and problem.end > 0)
    kept = widened(geometry.graph, held, margin)
    return Corridor.of(geometry, kept) if kept.mean() < 1 - _WORTHWHILE else None


def _whole(iterate: Iterate, corridor: Corridor) -> Iterate:
    dual = iterate.dual.reshape(-1, iterate.density.shape[1])[:, corridor.nearest]
    return Iterate(corridor.spread(iterate.density), dual.ravel())


def _later(watch: Watch | None, spent: int, corridor: Corridor | None = None) -> Watch | None:
    """It counts on from the iterations spent, and sees all the cells."""

    def shown(iteration: int, residual: float, iterate: Callable[[], Iterate]) -> None:
        assert watch is not None
        watch(
            spent + iteration,
            residual,
            lambda: _whole(iterate(), corridor) if corridor else iterate(),
        )

    return watch and shown


def on_more_steps(iterate: Iterate, problem: Problem) -> Iterate:
    """An iterate on as many inner steps as the problem has, from as many or half as many."""
    levels, n = problem.layout.density_shape[0], iterate.density.shape[1]
    if len(iterate.density) == levels:
        return iterate
    density = np.repeat(iterate.density, 2, axis=0)
    dual = iterate.dual.reshape(-1, n)
    slope = np.asarray(np.gradient(dual, axis=0)) / 4
    halves = np.stack([dual - slope, dual + slope], axis=1)
    momentum = None if iterate.momentum is None else np.repeat(iterate.momentum, 2, axis=0)
    return Iterate((density[1:] + density[:-1]) / 2, halves.ravel(), momentum)


def _plain(system: DiscreteSystem) -> DiscreteSystem:
    return system.plain if isinstance(system, NoisySystem) else system


def _carries_over(problem: Problem) -> bool:
    """Whether the stencil, the constraints and the mobility are the same on other cells."""
    if not (type(_plain(problem.system)) is StaggeredSystem and problem.exact):
        return False
    probe = np.full(1, min(problem.start.max(), problem.action.max_density / 2))
    try:  # a mobility with an array for its cells fails on one cell, or gives more
        return problem.action.is_quadratic and np.shape(problem.mobility(probe)) == (1,)
    except (ValueError, IndexError):
        return False


@attrs.frozen(eq=False)
class _Reduced:
    """The problem on fewer cells, and on every `stride`-th level."""

    whole: Problem
    cells: Coarsening | Corridor
    stride: int

    @cached_property
    def problem(self) -> Problem:
        whole, reduced = self.whole, self.cells.reduced
        span = Span(whole.system.span.kind, whole.system.span.inner_steps // self.stride)
        system: DiscreteSystem = StaggeredSystem(
            self.cells.part, span, whole.system.source, whole.layout.nonnegative
        )
        if whole.system.noise:
            system = NoisySystem(system, whole.system.noise)
        start, end = reduced(whole.start), None if whole.end is None else reduced(whole.end)
        return attrs.evolve(
            whole,
            system=system,
            project=ExactConstraints().projector(system, start, end),
            start=start,
            end=end,
            energy=self._terms(whole.energy),
            running=whole.running and self._running(whole.running),
        )

    def _terms(self, terms: EnergyTerms) -> EnergyTerms:
        cells = self.cells

        def through_whole(function: Variation) -> Variation:
            def own(density: Array) -> Array:
                return cells.reduced(function(cells.spread(density)))

            if isinstance(function, Scaled) and isinstance(function.function, Curve):
                return Scaled(
                    function.factor,
                    attrs.evolve(function.function, function=through_whole(function.function)),
                )
            return own

        return terms.mapped(through_whole, cells.reduced)

    def _running(self, running: Running) -> Running:
        def reduced(values: Array) -> Array:
            kept = values[:: self.stride]
            return kept if kept.shape[1] == 1 else self.cells.reduced(kept)

        caps = None if running.caps is None else reduced(running.caps)
        graph = self.cells.part.graph
        return Running(graph, self._terms(running.terms), reduced(running.linear), caps)
