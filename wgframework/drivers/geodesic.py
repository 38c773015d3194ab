"""Wasserstein geodesics."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wgframework.drivers.choice import caveat, choose_solver, configuration, named
from wgframework.drivers.inputs import checked_density, checked_observers, checked_policy
from wgframework.drivers.paths import Stopwatch, failure_of, path_fields, reported
from wgframework.drivers.results import Geodesic
from wgframework.extension.registry.describe import describe
from wgframework.extension.registry.registry import components
from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.solver import PrimalDual
from wgframework.static.solver import Static
from wgframework.stepping.answers import Frames
from wgframework.stepping.mass import balanced
from wgframework.stepping.solver import Solver
from wgframework.stepping.task import SETTINGS, Task
from wgframework.support.arrays import Array, as_array
from wgframework.support.compiled import serial_blas
from wgframework.support.errors import ConvergenceError, InputError, suggestion
from wgframework.support.interrupts import interruptible

# Two solvers agree if their distances differ by at most this share.
_AGREEMENT = 0.02


@serial_blas
def geodesic(
    start: ArrayLike,
    end: ArrayLike,
    geometry: Geometry,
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
    frames: bool = True,
) -> Geodesic:
    """The shortest path between two densities: min ∫₀¹∫|m|²/ρ subject to ∂ₜρ + div m = 0.

    Args:
        start, end: densities of the geometry's shape and of equal mass.
        inner_steps: the number of time intervals; there is one frame more. Left out, there are 17
            frames, and a solver that steps through time takes as many steps as the data need.
        normalize: first rescale both densities to mass 1.
        discretization, splitter, constraints, prox: each a registered name, an instance, or a
            mapping with a "type". What is left out is chosen to fit.
        tolerance: the relative residual at which the solve stops.
        observers: called at each check of the residual.
        progress: show a progress bar; by default on a terminal only.
        on_failure: "warn" returns an unconverged result with a warning, in place of an error.
        solver: a registered name, an instance or a mapping; by default the best that fits.
        frames: False keeps only the two ends, for when the distance and `potentials` are enough.

    Returns:
        The frames from t = 0 to 1, the `distance` W₂, and where there is one the transport map.

    Raises:
        InputError: for bad input, such as unequal masses.
        ConvergenceError: if the solve misses its tolerance. Its `result` holds the last iterate.

    Example:
        >>> grid = wg.Grid(bounds=[(-4, 4)], shape=[100])
        >>> start = wg.exact.Gaussian(-1, 0.5).density(grid)
        >>> round(wg.geodesic(start, start[::-1], grid).distance, 3)
        2.0
    """
    clock = time.perf_counter()
    geometry = components.resolve("geometry", geometry)
    lenient, observers = checked_policy(on_failure), checked_observers(observers)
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
    task = posed(start, end, geometry, normalize, options | {"frames": bool(frames)})
    remarks = caveat(task)

    with Stopwatch(clock, progress, "geodesic", observers) as watch:
        chosen, answer = _solved(solver, attrs.evolve(task, watch=watch))

    fields = path_fields(answer, task, "distance")
    fields |= {"distance": float(answer.distance), "transport_map": answer.transport_map}
    if answer.potentials is not None:
        found = as_array(answer.potentials, "The solver's potentials", (2, *geometry.shape))
        fields["potentials"] = _unscaled(found, (start, end), geometry) if normalize else found
    if not frames:
        fields["frame_error"] = None
    config = {"geometry": describe(geometry), "normalize": bool(normalize)}
    config |= configuration(chosen, task, answer.settings) | remarks
    result = Geodesic(**fields, seconds=watch.seconds, config=config)
    is_static = isinstance(chosen, Static)
    reported(result, lenient, lambda: "Use more cells" if is_static else _sharper(task, answer))
    return result


def _unscaled(potentials: Array, given: tuple[ArrayLike, ArrayLike], geometry: Geometry) -> Array:
    """The variations in two densities, from those in their copies of mass 1."""
    ends, cells = geometry.gather(np.array(given, dtype=float)), geometry.gather(potentials)
    volumes = geometry.graph.volumes
    masses = (ends @ volumes)[:, None]
    return geometry.scatter((cells - (cells * ends @ volumes)[:, None] / masses) / masses)


def _solved(given: Any, task: Task) -> tuple[Solver, Frames]:
    """The solver that ran, and its answer."""
    chosen = choose_solver(given, task)
    frames = chosen.geodesic(task)
    if given is None and isinstance(chosen, Static) and frames.failure:
        with suppress(InputError):  # it may lack the memory
            second = PrimalDual().geodesic(task)
            if not second.failure and _within_bounds(second.distance, frames):
                return PrimalDual(), second
    return chosen, frames


def _within_bounds(distance: float, static: Frames) -> bool:
    """Whether a distance agrees with the bounds that an unconverged static solve has proved."""
    gap = static.residuals[-1]
    highest = static.distance / math.sqrt(1 - gap) if gap < 1 else math.inf
    return bool(static.distance / (1 + _AGREEMENT) <= distance <= highest * (1 + _AGREEMENT))


def _sharper(task: Task, frames: Frames) -> str:
    """What would sharpen a dynamic solver's frames."""
    plain = task.prox is None and task.discretization is None
    if plain and not Static().objection(task):
        return "Use solver='static', which moves mass along the map"
    steps = frames.settings.get("inner_steps", len(frames.density) - 1)
    return f"Use more cells, and more than {steps} inner_steps"


@serial_blas
def distance(
    start: ArrayLike, end: ArrayLike, geometry: Geometry, *, normalize: bool = False, **method: Any
) -> float:
    """W₂ between two densities, neither squared nor halved, with no frames made.

    Args:
        start, end: densities of the geometry's shape and of equal mass.
        normalize: first rescale both densities to mass 1.
        method: `solver`, `tolerance` and the other keywords of `geodesic` that choose the method.

    Raises:
        ConvergenceError: if the solve misses its tolerance.

    Example:
        >>> grid = wg.Grid(bounds=[(-4, 4)], shape=[100])
        >>> narrow, wide = (wg.exact.Gaussian(0, s).density(grid) for s in (0.3, 0.8))
        >>> round(wg.distance(narrow, wide, grid, normalize=True), 2)
        0.5
    """
    solver, known = method.pop("solver", None), set(SETTINGS) - {"scheme"}
    for key in method.keys() - known:
        raise InputError(f"distance has no keyword {key!r}. {suggestion(key, known | {'solver'})}")
    options = named(2, **method) | {"frames": False, "potentials": False}
    task = posed(start, end, components.resolve("geometry", geometry), normalize, options)
    caveat(task)
    with interruptible():
        frames = _solved(solver, task)[1]
    if failure := failure_of(frames):
        raise ConvergenceError(failure)
    return float(frames.distance)


def posed(
    start: ArrayLike, end: ArrayLike, geometry: Geometry, normalize: bool, options: dict[str, Any]
) -> Task:
    """The task of a geodesic, from checked ends."""
    top = options["prox"].max_density if "prox" in options else math.inf
    ends = []
    for values, name in ((start, "The start density"), (end, "The end density")):
        if normalize:
            cells = checked_density(values, geometry, name, math.inf)
            values = geometry.scatter(cells / (cells @ geometry.graph.volumes))
        ends.append(checked_density(values, geometry, name, top))
    first, last = ends
    if "discretization" not in options:  # a discretization may have a source, and then decides
        last = balanced(first, last, geometry.graph, top)
    return Task(
        geometry=geometry, start=geometry.scatter(first), end=geometry.scatter(last), **options
    )
