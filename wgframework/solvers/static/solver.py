"""The static solver."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from wgframework import limits
from wgframework.arrays import Array
from wgframework.solvers.answers import USUAL_STEPS, Frames
from wgframework.solvers.base import Solver
from wgframework.solvers.static import quantiles
from wgframework.solvers.static.ascent import MOST_ROUNDS, TOLERANCE, Ascent, Plan
from wgframework.solvers.static.frames import Interpolation
from wgframework.solvers.static.points import Shipments
from wgframework.solvers.static.view import View, unfit
from wgframework.solvers.task import Task

_TOO_FINE = (
    "The geodesic did not converge: the ends differ by a rough change that moves mass less than "
    "half a cell, which a map cannot show. Use solver='primal-dual'."
)


@attrs.frozen
class Static(Solver):
    """Geodesics from the optimal map: exact on a line or circle, by dual ascent on a box.

    Mass moves in straight lines, so every frame is as sharp as the map, however far it goes.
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
        times = np.linspace(0, 1, steps + 1 if task._frames else 2)
        limits.require_memory(
            (times.size + 10) * task.start.nbytes * (1 + len(task.geometry.shape)),
            f"A geodesic of {times.size} frames on {task.start.size:,} cells",
            "Use fewer cells or inner steps.",
        )
        ends = view.masses(task.start), view.masses(task.end)
        tolerance, most = task.tolerance or TOLERANCE, task.max_iterations or MOST_ROUNDS
        solve = _on_a_line if len(view.axes) == 1 else _on_a_box
        frames = solve(task, view, ends, times, Ascent(tolerance, most, task._frames))
        settings = {"inner_steps": steps, "tolerance": tolerance, "max_iterations": most}
        return attrs.evolve(frames, settings=settings)


def _scaled(task: Task, view: View, masses: Array, momenta: Array, cost: float) -> Frames:
    """In the task's own units. It overwrites the arrays."""
    total = task.start.sum()
    masses *= total
    momenta *= total
    density = masses.reshape(-1, *task.geometry.shape)
    density[0], density[-1] = task.start, task.end
    return Frames(density, _distance(task, view, cost), momentum=view.vectors(momenta))


def _distance(task: Task, view: View, cost: float) -> float:
    return view.unit * math.sqrt(cost * task.start.sum() * math.prod(view.grid.spacing))


def _map(task: Task, view: View, moves: Array) -> Array:
    return np.array(task.geometry.coordinates) + view.vectors(moves[None])[0] * (task.start > 0)


def _on_a_line(
    task: Task, view: View, ends: tuple[Array, Array], times: Array, _: Ascent
) -> Frames:
    pieces, n = quantiles.matched(*ends, view.grid.periodic[view.axes[0]]), ends[0].size
    masses, momenta = np.swapaxes([pieces.blended(np.array([1 - t, t]), n) for t in times], 0, 1)
    frames = _scaled(task, view, masses.copy(), momenta[:, None].copy(), pieces.cost())
    moves = np.interp(np.arange(n) + 0.5, pieces.ends[0].T.ravel(), pieces.moves.T.ravel())
    return _exact(task, view, frames, moves[None])


def _exact(task: Task, view: View, frames: Frames, moves: Array) -> Frames:
    frames = attrs.evolve(frames, transport_map=_map(task, view, moves), frame_error=0.0)
    task._watch(_Progress(1, 0.0, frames.distance, lambda: frames), 1.0)
    return frames


def _on_a_box(
    task: Task, view: View, ends: tuple[Array, Array], times: Array, ascent: Ascent
) -> Frames:
    lattice = view.lattice
    if shipments := Shipments.between(lattice, *ends):
        masses, momenta = map(np.array, zip(*map(shipments.at, times), strict=True))
        moves = momenta[0] / np.where(ends[0] > 0, ends[0], 1.0)
        return _exact(task, view, _scaled(task, view, masses, momenta, shipments.cost), moves)

    def drawn(plan: Plan) -> Frames:
        if plan.lattice.shape != lattice.shape:  # an observer asks while a coarser one is solved
            first = lattice.conjugate(plan.potentials[1])
            potentials = first, lattice.conjugate(first)
            plan = attrs.evolve(plan, lattice=lattice, masses=ends, potentials=potentials)
        interpolation = Interpolation(plan)
        masses, momenta = interpolation.frames(times)
        error = interpolation.error(masses)
        moves = interpolation.places[0] - np.indices(lattice.shape)
        frames = _scaled(task, view, masses, momenta, plan.cost)
        return attrs.evolve(frames, transport_map=_map(task, view, moves), frame_error=error)

    def watch(plan: Plan) -> None:
        distance, count = _distance(task, view, plan.cost), len(ascent.residuals)
        progress = _Progress(count, ascent.residuals[-1], distance, lambda: drawn(plan))
        task._watch(progress, math.prod(plan.lattice.shape) / ends[0].size / 2)

    plan = ascent.solve(lattice, *ends, watch)
    if task._frames:
        frames = drawn(plan)
    else:
        frames = Frames(np.array([task.start, task.end]), _distance(task, view, plan.cost))
    failure = _TOO_FINE if plan.is_too_fine else ascent.complaint()
    return attrs.evolve(frames, residuals=np.array(ascent.residuals), failure=failure)


@attrs.define
class _Progress:
    """What an observer sees after each round. The arrays are computed when read."""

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
