"""The default splitter: Douglas–Rachford between the exact projection and the prox."""

import math
from typing import Any

import attrs
import numpy as np

from wgframework.arrays import Array, validator
from wgframework.compiled import over_cells
from wgframework.discretization.layout import Span, Steps
from wgframework.discretization.system import Projection
from wgframework.errors import InputError
from wgframework.problem import Iterate, Problem
from wgframework.splitter import anderson
from wgframework.splitter import density_kernels as kernels
from wgframework.splitter.base import Splitter
from wgframework.splitter.curvature import CurvatureProbe
from wgframework.splitter.steps import natural_steps, steps_by_cell

_ANDERSON_BYTES = 2**29
_UNACCELERATED = 10


class _State:
    """z, the buffers of one iteration, and what the solver has learnt about its steps."""

    steps: Steps
    projection: Projection
    patience: float

    def __init__(self, problem: Problem) -> None:
        layout, rows = problem.layout, problem.system.row_weights.size
        self.z = np.empty(layout.size + (0 if problem.exact else rows))
        self.u, self.slack = self.z[: layout.size], self.z[layout.size :]
        self.projected, self.target, self.squares = np.zeros((3, *layout.density_shape))
        self.defect = np.empty(rows)
        self.slack_steps: Array | None = None
        self.stiffness = math.nan
        self.probe = CurvatureProbe(keep_mass=True)
        self.by_cell = False
        self.spell = self.spell_left = 1
        self.caution = self.shortfall = 1.0

    def begin(self, problem: Problem, guess: Iterate) -> None:
        self.guess = guess
        self.density, self.dual = guess.density.copy(), guess.dual
        problem.pin(self.density)
        self.count, self.review = 0, 4
        self.residual = self.best = self.best_before = math.inf
        self.moved = self.flux = 0.0
        self.anderson: anderson.Anderson | None = None

    def natural_steps(self, problem: Problem, settled: bool) -> Steps:
        iterate = Iterate(self.density, self.dual)
        if self.by_cell:
            return steps_by_cell(problem, iterate, settled)
        return natural_steps(problem, iterate)


@attrs.frozen
class DouglasRachford(Splitter):
    """Davis–Yin splitting with an exact projection, and steps that it fits to the problem.

        x = projection(z),  y = prox(2x − z − λ∇E(x)),  z += relaxation·(y − x)

    The steps start uniform, which suits a fast transform. If that proves slow they follow the
    density cell by cell. A given `density_step` or `momentum_step` stays fixed and uniform.
    """

    density_step: float | None = attrs.field(
        default=None, validator=validator(above=0, optional=True)
    )
    momentum_step: float | None = attrs.field(
        default=None, validator=validator(above=0, optional=True)
    )
    relaxation: float = attrs.field(default=1.7, validator=validator(above=0))

    check_every = 1
    max_iterations = 20_000

    def __attrs_post_init__(self) -> None:
        if self.relaxation >= 2:
            raise InputError(f"relaxation is {self.relaxation:g}; it must lie between 0 and 2.")

    @property
    def _automatic(self) -> bool:
        return self.density_step is None and self.momentum_step is None

    def default_tolerance(self, span: Span) -> float:
        """Tighter in a flow, whose errors add up; more so where inner steps ask for accuracy."""
        if span.kind == "geodesic":
            return 1e-3
        return 2e-4 if span.inner_steps == 1 else 5e-5

    def objection(self, problem: Problem) -> str | None:
        system = problem.system
        if not system.has_fast_projection and system.factorisation_cost == math.inf:
            return (
                f"its projection would factorise {system.row_weights.size:,} equations over space "
                "and inner time. Use discretization='staggered' or splitter='pd3o'"
            )
        return None

    def start(self, problem: Problem, guess: Iterate, previous: Any) -> _State:
        state = previous or _State(problem)
        state.caution = min(1.0, 1.5 * state.caution)
        state.patience = _patience(problem)
        # Uniform steps get another try after ever longer spells, since the start is often hardest.
        state.spell_left -= 1
        state.by_cell = self._automatic and (state.spell_left > 0 or state.patience == 0)
        state.begin(problem, guess)
        if previous is not None and not state.by_cell:  # a warm start's steps need no early review
            state.review = max(state.review, int(min(state.patience, 16)))
        self._tune(problem, state, restart=True)
        return state

    def _steps(self, problem: Problem, state: _State) -> Steps:
        natural = steps = state.natural_steps(problem, settled=state.count >= 16)
        if problem.end is not None and state.count < 32 and not state.by_cell:
            # A geodesic starts with φ = 0. Short steps build φ, and so the distance, sooner.
            natural = steps = Steps(0.12 * steps.density, 0.45 * steps.momentum)
        if problem.has_explicit:
            bound = 2 * state.caution
            steps = state.probe.limited(problem, problem.explicit, state.density[-1], steps, bound)
        state.shortfall = max(1.0, natural.density[-1, 0] / steps.density[-1, 0] / 2)
        if self._automatic:
            return steps
        return Steps(
            *(
                own if given is None else np.full(own.shape, float(given))
                for own, given in zip(
                    (steps.density, steps.momentum),
                    (self.density_step, self.momentum_step),
                    strict=True,
                )
            )
        )

    def _tune(self, problem: Problem, state: _State, restart: bool = False) -> None:
        """Fit the steps to the iterate, and build z so that the iterate is its projection."""
        steps = self._steps(problem, state)
        stiffness = problem.energy.dirichlet
        if not (
            problem.exact and stiffness == state.stiffness and _close(steps, state.steps, problem)
        ):
            state.steps, state.stiffness = steps, stiffness
            state.slack_steps = None if problem.exact else _slack_steps(problem, state)
            state.projection = problem.system.projection(steps, state.slack_steps, stiffness)
        elif not restart:
            return
        steps, state.anderson = state.steps, None
        state.dual = state.dual.copy()  # it may share the defect's buffer, and is now a guess
        density, momentum = problem.layout.split(state.u)
        problem.system.density_adjoint(state.dual, density)
        if stiffness:
            density[-1] += problem.bending(state.density[-1])
        density *= steps.density
        density += state.density
        problem.pin(density)
        factor = steps.momentum - problem.mobility(state.density)
        problem.system.momentum_adjoint(state.dual, factor, momentum)
        if state.slack_steps is not None:
            defect = problem.defect(problem.vector(Iterate(state.density, state.dual)))
            state.slack[...] = problem.project(defect + state.slack_steps * state.dual)
            state.slack -= state.slack_steps * state.dual

    def _review(self, problem: Problem, state: _State) -> None:
        """At doubling intervals: refit the steps, and do more if progress is slow."""
        state.review += min(state.review, 256)
        stalled = state.count >= 32 and state.best > 0.9 * state.best_before
        if stalled and problem.has_explicit:  # a non-convex energy makes long steps oscillate
            state.caution = max(state.caution / 2, 1e-3)
        state.best_before, state.best = state.best, math.inf
        # Steps by cell cost severalfold, so uniform ones that are nearly there may finish.
        nearly = problem.end is None and state.residual < 4 * problem.tolerance and state.count < 32
        if self._automatic and not state.by_cell and state.count >= state.patience and not nearly:
            state.by_cell = True
            state.spell = state.spell_left = 4 * state.spell
        self._tune(problem, state)

    def step(self, problem: Problem, state: _State) -> None:
        if state.count == state.review:
            self._review(problem, state)
        # Acceleration costs more than an iteration with a fast transform, so it is the last resort.
        waiting = self._automatic and not state.by_cell
        after = min(2 * state.patience, 128) if waiting else _UNACCELERATED
        if state.anderson is None and state.count >= after:
            state.anderson = _accelerator(problem, state)
        state.count += 1
        self._iterate(problem, state)
        exploded = not state.residual < 1e3 * max(state.best, 1.0)
        if exploded and problem.has_explicit and self._automatic and state.caution > 1e-3:
            state.caution /= 4
            state.begin(problem, state.guess)
            self._tune(problem, state, restart=True)
            state.residual = 1.0
            return
        state.best = min(state.best, state.residual)
        if state.anderson is not None:
            state.anderson.improve(state.z)

    def _iterate(self, problem: Problem, state: _State) -> None:
        system, layout, steps = problem.system, problem.layout, state.steps
        density, momentum = layout.split(state.u)
        cells, free = (layout.volumes.size, density.size), (layout.free.start, layout.free.stop)
        x, y = state.projected, state.density

        defect = system.apply(state.u, state.defect)
        if problem.has_target:
            defect -= problem.target
        if state.slack_steps is not None:
            defect -= state.slack
        state.dual, force = state.projection(defect, density[-1], state.dual)
        system.density_adjoint(state.dual, x)
        if force is not None:
            x[-1] += force
        drift = problem.drift[None]
        over_cells(kernels.reflect, *cells, density, steps.density, drift, *free, x, state.target)
        if problem.has_explicit:
            state.target[-1] -= steps.density[-1] * problem.explicit(x[-1])
        if system.span.kind != "implicit":
            system.reflected_squares(momentum, state.dual, steps.momentum, state.squares)

        problem.prox_density(state.target, state.squares, steps, y)

        measure = problem.start, problem.importance
        sums: Any = sum(
            over_cells(kernels.relax, *cells, density, x, y, *measure, *free, self.relaxation)
        )
        flux_gap, state.flux = system.relax_momentum(
            momentum,
            state.dual,
            steps.momentum,
            problem.mobility(y),
            self.relaxation,
            problem.importance,
        )
        # A shortened step hides errors in the directions that the explicit energy does not feel.
        sums[-2] *= state.shortfall
        mass_gap, state.moved = sums[:-1].max(), sums[-1]
        if state.slack_steps is not None:
            push = state.slack_steps * state.dual
            gap = problem.project(state.slack + 2 * push) - (state.slack + push)
            state.slack += self.relaxation * gap
            mass_gap += np.abs(gap) @ system.row_weights
        state.residual = problem.relative(mass_gap, state.moved, flux_gap, state.flux)

    def solution(self, problem: Problem, state: _State) -> Iterate:
        return Iterate(state.density, state.dual.copy())

    def residual(self, problem: Problem, state: _State) -> float:
        """The gap between projection and prox, checked again before it may end a solve."""
        if not state.residual <= problem.tolerance or (self._automatic and not state.by_cell):
            return state.residual
        # A step far below the natural one keeps the gap small by keeping the iterate still.
        natural = state.natural_steps(problem, settled=True)
        free = problem.layout.free
        shortfall = natural.density / state.steps.density
        if self._automatic:  # the explicit energy's bound shortens all of a level's steps alike
            shortfall[-1] /= state.shortfall
        gaps = np.abs(state.density - state.projected) * np.maximum(shortfall / 2, 1)
        gap = float((gaps[free] @ problem.importance).max())
        checked = max(state.residual, problem.relative(gap, state.moved, 0.0, state.flux))
        if checked > problem.tolerance and self._automatic and checked > 2 * state.residual:
            self._tune(problem, state)
        return checked


def _patience(problem: Problem) -> float:
    """The iterations to spend on uniform steps, which are cheaper, before steps by cell."""
    system = problem.system
    if problem.energy.dirichlet:  # it couples the cells, so no step by cell matches its curvature
        return math.inf
    if not system.has_fast_projection:
        return system.factorisation_cost
    if problem.piece_scale.size > 1:
        return 0
    if problem.end is not None:
        return 64
    if system.geometry.spectrum is None:
        return 0
    return 4 if system.row_weights.size < 3000 else 16


def _close(new: Steps, old: Steps, problem: Problem) -> bool:
    """Whether the old steps are near enough to the new to keep their projection."""
    if new.density.shape != old.density.shape:
        return False
    ratios = (new.density / old.density)[problem.layout.free], new.momentum / old.momentum
    limit = 1.3 if new.uniform else 2.0
    return all(1 / limit < ratio.min() and ratio.max() < limit for ratio in ratios)


def _slack_steps(problem: Problem, state: _State) -> Array:
    """One step a block for the slack s = Au − b ∈ C: the radius of C over the size of φ."""
    system = problem.system
    stiff = system.matrix**2 @ (problem.layout.flat_steps(state.steps) / problem.layout.weights)
    stiff *= system.row_weights
    steps = np.empty(state.dual.size)
    for rows in system.blocks.values():
        steps[rows] = 1e-9 * stiff[rows].mean()
    edge = problem.project(steps * 1e15 * state.dual)
    for rows in system.blocks.values():
        size = np.linalg.norm(state.dual[rows])
        if size > 0:
            steps[rows] = np.clip(
                np.linalg.norm(edge[rows]) / size, steps[rows], 1e12 * steps[rows]
            )
    return steps


def _accelerator(problem: Problem, state: _State) -> anderson.Anderson | None:
    """Anderson acceleration in the norm that the iteration contracts, if its history fits."""
    if state.z.nbytes * anderson.VECTORS > _ANDERSON_BYTES:
        return None
    steps = problem.layout.flat_steps(state.steps)
    metric = problem.layout.weights / np.where(steps > 0, steps, np.inf)
    if state.slack_steps is not None:
        metric = np.r_[metric, problem.system.row_weights / state.slack_steps]
    return anderson.Anderson(state.z, np.sqrt(metric))
