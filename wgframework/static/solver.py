"""The static solver."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from wgframework.static import quantiles
from wgframework.static.frames import Path
from wgframework.static.search import Goal, bytes_per_cell
from wgframework.static.view import View, unfit
from wgframework.stepping.answers import USUAL_STEPS, Frames
from wgframework.stepping.mass import shared_evenly
from wgframework.stepping.solver import Solver
from wgframework.stepping.task import Task
from wgframework.support import limits
from wgframework.support.arrays import Array

# With only the distance wanted, only lattices of up to so many cells are solved beyond the
# tolerance.
_CHEAP_CELLS = 2**15


@attrs.frozen
class Static(Solver):
    """Geodesics from an optimal plan: exact on a line or circle, by dual ascent on a box or torus.

    Mass moves in straight lines, so every frame is as sharp as the plan, however far it goes.
    `inner_steps` only sets the number of frames.
    """

    keywords = ("inner_steps", "tolerance", "max_iterations")

    def objection(self, task: Task) -> str | None:
        reason = unfit(task.geometry)
        return (
            reason and f"it needs straight paths in a box, and {reason}. Use solver='primal-dual'"
        )

    def geodesic(self, task: Task) -> Frames:
        assert task.end is not None
        view, steps = View(task.geometry), task.inner_steps or USUAL_STEPS  # type: ignore[arg-type]
        times = np.linspace(0, 1, steps + 1 if task.frames else 2)
        limits.require_memory(
            times.size * task.start.nbytes * (1 + len(task.geometry.shape))
            + task.start.size * bytes_per_cell(view.lattice),
            f"A geodesic of {times.size} frames on {task.start.size:,} cells",
            "Use fewer cells or inner steps.",
        )
        ends = view.masses(task.start), view.masses(task.end)
        goal = _goal(task)
        if len(view.axes) == 1:
            frames = _on_a_line(task, view, ends, times)
        else:
            frames = _on_a_box(task, view, ends, times, goal)
        settings = {
            "inner_steps": steps,
            "tolerance": goal.tolerance,
            "max_iterations": goal.max_iterations,
        }
        return attrs.evolve(frames, settings=settings)


def _goal(task: Task) -> Goal:
    usual = Goal()
    return Goal(
        tolerance=task.tolerance or usual.tolerance,
        max_iterations=task.max_iterations or usual.max_iterations,
        polished_cells=math.inf if task.frames or task.potentials else _CHEAP_CELLS,
    )


def _scaled(task: Task, view: View, masses: Array, momenta: Array, cost: float) -> Frames:
    """In the task's own units. It overwrites the arrays."""
    total = task.start.sum()
    masses *= total
    momenta *= total
    density = view.on_grid(masses)
    density[0], density[-1] = task.start, task.end
    return Frames(density, _distance(task, view, cost), momentum=view.vectors(momenta))


def _distance(task: Task, view: View, cost: float) -> float:
    return view.unit * math.sqrt(cost * task.start.sum() * math.prod(view.grid.spacing))


def _map(task: Task, view: View, moves: Array) -> Array:
    return np.array(task.geometry.coordinates) + view.vectors(moves[None])[0] * (task.start > 0)


def _with_potentials(task: Task, view: View, frames: Frames, potentials: Array) -> Frames:
    assert task.end is not None
    geometry, ends = task.geometry, np.array([task.start, task.end])
    cells = geometry.gather(view.unit**2 * view.on_grid(potentials))
    cells = shared_evenly(cells, geometry.gather(ends), geometry.graph, frames.distance**2 / 2)
    return attrs.evolve(frames, potentials=geometry.scatter(cells))


def _on_a_line(task: Task, view: View, ends: tuple[Array, Array], times: Array) -> Frames:
    circle, n = view.grid.periodic[view.axes[0]], ends[0].size
    pieces = quantiles.matched(*ends, circle)
    masses, momenta = np.swapaxes([pieces.blended(np.array([1 - t, t]), n) for t in times], 0, 1)
    frames = _scaled(task, view, masses.copy(), momenta[:, None].copy(), pieces.cost())
    moves = np.interp(np.arange(n) + 0.5, pieces.ends[0].T.ravel(), pieces.moves.T.ravel())
    frames = attrs.evolve(frames, transport_map=_map(task, view, moves[None]), frame_error=0.0)
    if task.potentials:
        frames = _with_potentials(task, view, frames, pieces.potentials(n, circle))
    task.watch(_Progress(1, 0.0, frames.distance, lambda: frames), 1.0)
    return frames


def _on_a_box(
    task: Task, view: View, ends: tuple[Array, Array], times: Array, goal: Goal
) -> Frames:
    gaps: list[float] = []

    def drawn(path: Path) -> Frames:
        masses, momenta = path.frames(times)
        error = path.error(masses[1:-1]) if task.frames else None
        moves = momenta[0] / np.where(masses[0] > 0, masses[0], 1.0)
        frames = _scaled(task, view, masses, momenta, path.solution.cost)
        return attrs.evolve(frames, transport_map=_map(task, view, moves), frame_error=error)

    def watch(path: Path) -> None:
        gaps.append(path.solution.gap)
        distance = _distance(task, view, path.solution.cost)
        share = min(path.solution.plan.pair.source.size / ends[0].size, 1.0) / 2
        task.watch(_Progress(len(gaps), gaps[-1], distance, lambda: drawn(path)), share)

    path = Path.between(view.lattice, *ends, goal, watch)
    if task.frames:
        frames = drawn(path)
    else:
        frames = Frames(np.array([task.start, task.end]), _distance(task, view, path.solution.cost))
    if task.potentials:
        frames = _with_potentials(task, view, frames, path.potentials())
    return attrs.evolve(frames, residuals=np.array(gaps), failure=path.failure)


@attrs.define
class _Progress:
    """What an observer sees after each iteration. The arrays are computed when read."""

    iteration: int
    residual: float
    distance: float
    _draw: Callable[[], Frames]

    @cached_property
    def _frames(self) -> Frames:
        return self._draw()

    @property
    def density(self) -> Array:
        return self._frames.density

    @property
    def momentum(self) -> Any:
        return self._frames.momentum
