"""Paths of least action with costs on the way: bridges, crowds and mean-field games."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wgframework.drivers.choice import caveat, choose_solver, configuration, named
from wgframework.drivers.geodesic import posed
from wgframework.drivers.inputs import checked_density, checked_observers, checked_policy
from wgframework.drivers.paths import Stopwatch, path_fields, reported
from wgframework.drivers.results import Control
from wgframework.extension.registry.describe import describe
from wgframework.extension.registry.registry import components
from wgframework.model.energy.base import Energy
from wgframework.model.geometry.base import Geometry
from wgframework.stepping.answers import Frames
from wgframework.stepping.task import Task
from wgframework.support.arrays import as_array, number
from wgframework.support.compiled import serial_blas
from wgframework.support.errors import InputError

_STATIONARY = (
    "The problem is not known to be convex, so this is a stationary point; a cheaper path may "
    "exist."
)


@serial_blas
def control(
    start: ArrayLike,
    geometry: Geometry,
    end: ArrayLike | None = None,
    terminal: Energy | None = None,
    running: Energy | None = None,
    diffusion: float = 0,
    t_end: float = 1,
    *,
    inner_steps: int | None = None,
    normalize: bool = False,
    discretization: Any = None,
    splitter: Any = None,
    constraints: Any = None,
    prox: Any = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    observers: Iterable[Callable[[Any], object]] = (),
    progress: bool | None = None,
    on_failure: Literal["raise", "warn"] = "raise",
    solver: Any = None,
) -> Control:
    """min ∫₀ᵀ(∫|m|²/2ρ + running(ρ)) dt + terminal(ρ_T) subject to ∂ₜρ + div m = diffusion·Δρ.

    The keywords after `t_end` are those of `geodesic`.

    Args:
        start: a density of the geometry's shape.
        end, terminal: exactly one: the density at `t_end`, or an energy that it costs.
        running: the energy that each moment costs. Its potentials and caps may depend on time.
        diffusion: the strength of the noise, one number.
        inner_steps: the number of time intervals, 32 by default; there is one frame more.

    Returns:
        The frames, their `cost`, and the `value` function, whose slope is the best velocity.

    Raises:
        InputError: for bad input, such as an end that a cap or a wall puts out of reach.
        ConvergenceError: if the solve misses its tolerance. Its `result` holds the last iterate.

    Example:
        >>> grid = wg.Grid(bounds=[(-4, 4)], shape=[100])
        >>> start = wg.exact.Gaussian(-1, 0.5).density(grid)
        >>> bridge = wg.control(start, grid, end=start[::-1], diffusion=0.2)
        >>> round(bridge.cost, 1)
        2.1
    """
    clock = time.perf_counter()
    geometry = components.resolve("geometry", geometry)
    lenient, observers = checked_policy(on_failure), checked_observers(observers)
    if (end is None) == (terminal is None):
        raise InputError(
            "A path needs exactly one of end, a density, and terminal, an energy. For an end that "
            "is free and costs nothing, pass terminal=wg.Potential(0)."
        )
    if isinstance(end, Energy):
        raise InputError("end is an energy, but must be a density. Pass it as terminal.")
    costs = {"energy": _energy(running, "running"), "terminal": _energy(terminal, "terminal")}
    numbers = {
        "diffusion": number(diffusion, "diffusion", least=0),
        "t_end": number(t_end, "t_end", above=0),
    }
    options = named(
        2,
        discretization=discretization,
        constraints=constraints,
        prox=prox,
        splitter=splitter,
        inner_steps=inner_steps,
        tolerance=tolerance,
        max_iterations=max_iterations,
    )
    checked_density(start, geometry, "The start density", math.inf)
    task = posed(start, start if end is None else end, geometry, normalize, options)
    own: dict[str, Any] = {"end": None if end is None else task.end, **costs, **numbers}
    task = attrs.evolve(task, is_control=True, **own)
    remarks, chosen = caveat(task), choose_solver(solver, task)
    with Stopwatch(clock, progress, "control", observers) as watch:
        frames = chosen.control(attrs.evolve(task, watch=watch))

    given = {"geometry": geometry, "running": task.energy, "terminal": task.terminal, **numbers}
    config = describe(given | {"normalize": bool(normalize)})
    config |= configuration(chosen, task, frames.settings) | remarks
    result = Control(**_fields(frames, task), seconds=watch.seconds, config=config)
    reported(
        result,
        lenient,
        lambda: f"Use more cells, and more than {len(result.times) - 1} inner_steps",
    )
    return result


def _energy(given: Any, name: str) -> Energy | None:
    if isinstance(given, np.ndarray):
        raise InputError(f"{name} is an array, but must be an energy, such as wg.Potential(array).")
    return None if given is None else components.resolve("energy", given)


def _fields(frames: Frames, task: Task) -> dict[str, Any]:
    fields = path_fields(frames, task, "cost")
    value = np.full(fields["density"].shape, np.nan) if frames.value is None else frames.value
    if fields["converged"] and frames.gap is None:
        fields["message"] = _STATIONARY
    return fields | {
        "cost": float(frames.cost),
        "value": as_array(value, "The solver's value", fields["density"].shape),
        "gap": frames.gap,
    }
