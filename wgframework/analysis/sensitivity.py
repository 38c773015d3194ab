"""The gradient of a misfit through a flow."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

import wgframework as wg
from wgframework.analysis.adjoint import Adjoint, Transposes
from wgframework.analysis.history import MEMORY, Node, Recording, between, frame_at
from wgframework.analysis.model import smooth_equation

# The flow's derivatives are taken whenever it has moved by this times √accuracy of its mass.
_SPACING = 3.0
# The error allowed in a step of the adjoint is this times the accuracy.
_TOLERANCE = 1.0
# Forcing may jump at a step's end, so it is read this share of the step inside.
_INSIDE = 1e-6


@attrs.frozen(eq=False, kw_only=True)
class Sensitivity:
    """A misfit and its first variations, which have the geometry's shape.

    Attributes:
        value: the sum over the times.
        start: in the initial density.
        potential: in a potential that is added to the energy; None with `diffusion`, which has
            none.
        flow: with frames at 0 and at the times.
    """

    value: float
    start: wg.Array = attrs.field(repr=False)
    potential: wg.Array | None = attrs.field(repr=False)
    flow: wg.Flow
    seconds: float = attrs.field(repr=False)


def sensitivity(
    start: ArrayLike,
    energy: wg.Energy | None,
    geometry: wg.Geometry,
    *,
    misfit: Callable[[float, wg.Array], tuple[float, ArrayLike]],
    times: ArrayLike,
    accuracy: float = 1e-3,
    checkpoints: bool = False,
    boundary: Mapping[str, Any] | None = None,
    drift: Any = None,
    diffusion: Any = None,
    source: Any = None,
    prox: Any = None,
    flux: Any = "limited",
) -> Sensitivity:
    """A misfit of a flow, with its gradients in the start and in a potential, by the adjoint.

    Args:
        misfit: for a time and the density then, gives a number and its first variation.
        times: at which the misfit is taken. The flow begins at 0.
        accuracy: of the flow. The gradients' relative error is some tens of times as large.
        checkpoints: keep only about the root of the steps' number of states, and run the flow again
            for the rest. That begins in any case once they fill 256 MiB.
        energy, boundary, drift, diffusion, source, prox, flux: as in `equation`.

    Example:
        >>> grid = wg.Grid(bounds=[(-6, 6)], shape=[120])
        >>> (x,), start = grid.coordinates, wg.exact.Gaussian().density(grid)
        >>> def mean(time, density):
        ...     return grid.integrate(x * density), x
        >>> found = wg.sensitivity(start, wg.Diffusion(), grid, misfit=mean, times=[0.5])
        >>> round(grid.integrate(found.potential * x), 2)  # the potential x moves it by −t
        -0.5
    """
    clock, geometry = time.perf_counter(), wg.components.resolve("geometry", geometry)
    marks, accuracy = _checked_times(times), wg.number(accuracy, "accuracy", above=0)
    forcing = {"boundary": boundary, "drift": drift, "diffusion": diffusion, "source": source}
    forcing["prox"] = prox
    equation = smooth_equation(start, energy, geometry, forcing | {"flux": flux})
    method: dict[str, Any] = {"accuracy": accuracy, "solver": wg.FiniteVolume(flux=flux), **forcing}

    def run(density: Any, output_times: wg.Array, **others: Any) -> wg.Flow:
        timing: dict[str, Any] = {"t_end": output_times[-1], "output_times": output_times}
        return wg.gradient_flow(density, energy, geometry, **timing, **method, **others)

    spacing, is_timed = _SPACING * math.sqrt(accuracy), equation.depends_on_time
    room = 0 if checkpoints else MEMORY // (8 * geometry.graph.size)
    recording = Recording(geometry, np.r_[0, marks], -1.0 if is_timed else spacing, room)
    flow = run(start, marks, observers=[recording])
    adjoint, value, pending = Adjoint(geometry, _TOLERANCE * accuracy), 0.0, marks.tolist()

    def add_misfits(now: float) -> float:
        total = 0.0
        while pending and pending[-1] >= now * (1 - 1e-11):
            own, variation = _checked_misfit(misfit, pending[-1], frame_at(flow, pending.pop()))
            adjoint.add(geometry.gather(variation) * geometry.graph.volumes)
            total += own
        return total

    nodes = recording.backwards(run, is_timed)
    with threadpool_limits(1, "blas"):  # its vectors are too short for threads
        for later, earlier, now, duration in _intervals(equation, nodes, spacing, geometry):
            value += add_misfits(now)
            adjoint.cross(later, earlier, duration)
    value += add_misfits(0.0)
    first, second = geometry.scatter(
        np.array([adjoint.values, adjoint.potential]) / geometry.graph.volumes
    )
    return Sensitivity(
        value=value,
        start=first,
        potential=second if diffusion is None else None,
        flow=flow,
        seconds=time.perf_counter() - clock,
    )


def _intervals(
    equation: wg.Equation, nodes: Iterator[Node], spacing: float, geometry: wg.Geometry
) -> Iterator[tuple[Transposes, Transposes, float, float]]:
    """From the last: the derivatives at each one's two ends, its later time and its length."""
    known = None
    for step in itertools.pairwise(nodes):
        for later, earlier in itertools.pairwise(between(equation, *step, spacing, geometry)):
            duration = later[0] - earlier[0]
            if known is None or equation.depends_on_time:
                known = Transposes(equation, later[0] - _INSIDE * duration, later[1], known)
            ends = known, Transposes(equation, earlier[0] + _INSIDE * duration, earlier[1], known)
            yield *ends, later[0], duration
            known = ends[1]


def _checked_times(times: Any) -> wg.Array:
    marks = np.sort([wg.number(one, "An entry of times", least=0) for one in np.ravel(times)])
    if not marks.any():
        raise wg.InputError(f"times is {times!r}; it must hold a time after 0.")
    return marks


def _checked_misfit(misfit: Any, now: float, density: wg.Array) -> tuple[float, wg.Array]:
    answer = misfit(now, density.copy())
    if not (isinstance(answer, tuple | list) and len(answer) == 2):
        raise wg.InputError(
            f"misfit returned a {type(answer).__name__}; it must return a pair: its value, and its "
            "first variation, such as density − data for ∫(density − data)²/2."
        )
    variation = np.asarray(answer[1], dtype=float)
    if variation.shape not in ((), density.shape) or not np.isfinite(variation).all():
        raise wg.InputError(
            f"At t = {now:g} the misfit's first variation has shape {variation.shape}; it must be "
            f"finite, and have the density's shape {density.shape}."
        )
    return wg.number(answer[0], "The misfit's value"), np.broadcast_to(variation, density.shape)
