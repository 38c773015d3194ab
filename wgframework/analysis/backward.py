"""One pass forward through a flow, and one of its adjoint back."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

import wgframework as wg
from wgframework.analysis.adjoint import Adjoint, Transposes
from wgframework.analysis.history import MEMORY, Node, Recording, between, frame_at
from wgframework.analysis.model import Model

# For a time and a density, a number and its first variation.
Misfit = Callable[[float, wg.Array], tuple[float, wg.Array]]

# The flow's derivatives are taken whenever it has moved by this times √accuracy of its mass.
_SPACING = 3.0
# Forcing may jump at a step's end, so it is read this share of the step inside.
_INSIDE = 1e-6


@attrs.frozen(eq=False)
class Gradients:
    """As `Sensitivity`, with one value per cell.

    Attributes:
        variation: the sum over the times of ∫ρ·|first variation of the misfit|.
    """

    value: float
    start: wg.Array
    potential: wg.Array
    flow: wg.Flow
    variation: float


def gradients(
    model: Model, misfit: Misfit, marks: wg.Array, accuracy: float, checkpoints: bool
) -> Gradients:
    """The flow starts from the model's `typical` density."""
    geometry, equation = model.geometry, model.equation

    def run(density: Any, output_times: wg.Array, **others: Any) -> wg.Flow:
        others |= {"t_end": output_times[-1], "output_times": output_times, "accuracy": accuracy}
        others |= {"solver": "finite-volume", **model.forcing}
        return wg.gradient_flow(density, model.energy, geometry, **others)

    spacing, is_timed = _SPACING * math.sqrt(accuracy), equation.depends_on_time
    room = 0 if checkpoints else MEMORY // (8 * geometry.graph.size)
    recording = Recording(geometry, np.r_[0, marks], -1.0 if is_timed else spacing, room)
    flow = run(model.typical, marks, observers=[recording])
    adjoint, totals, pending = Adjoint(geometry, accuracy), np.zeros(2), marks.tolist()

    def add_misfits(now: float) -> None:
        while pending and pending[-1] >= now * (1 - 1e-11):
            density = frame_at(flow, pending[-1])
            value, variation = misfit(pending.pop(), density)
            adjoint.add(geometry.gather(variation) * model.volumes)
            totals[:] += value, geometry.integrate(density * np.abs(variation))

    nodes = recording.backwards(run, is_timed)
    with threadpool_limits(1, "blas"):  # its vectors are too short for threads
        for later, earlier, now, duration in _intervals(model, nodes, spacing):
            add_misfits(now)
            adjoint.cross(later, earlier, duration)
    add_misfits(0.0)
    potential = adjoint.potential / model.volumes * (model.forcing["diffusion"] is None)
    return Gradients(float(totals[0]), adjoint.values / model.volumes, potential, flow, totals[1])


def _intervals(
    model: Model, nodes: Iterator[Node], spacing: float
) -> Iterator[tuple[Transposes, Transposes, float, float]]:
    """From the last: the derivatives at each one's two ends, its later time and its length."""
    known, equation, geometry = None, model.equation, model.geometry
    for step in itertools.pairwise(nodes):
        for later, earlier in itertools.pairwise(between(equation, *step, spacing, geometry)):
            duration = later[0] - earlier[0]
            if known is None or equation.depends_on_time:
                known = Transposes(model, later[0] - _INSIDE * duration, later[1], known)
            ends = known, Transposes(model, earlier[0] + _INSIDE * duration, earlier[1], known)
            yield *ends, later[0], duration
            known = ends[1]
