"""The gradient of a misfit through a flow, with its error."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

import wgframework as wg
from wgframework.analysis.backward import Gradients, Misfit, gradients
from wgframework.analysis.levels.coarser import Level, coarser_models, is_exact
from wgframework.analysis.levels.estimates import error_of, remark, warned
from wgframework.analysis.levels.transfer import places_of
from wgframework.analysis.model import Model

# The steps are tightened by this factor, at most so often, until their error in the gradients is
# below so many times the accuracy asked for.
_TIGHTER = 5.0
_MOST_TIGHTENINGS = 5
_WANTED = 4.0
# This error is small enough in any case.
_ENOUGH = 1e-3
# They are never tighter than this.
_TIGHTEST = 1e-8
# A tightening leaves about this share of its change as error.
_LEFT = 0.5
# Gradients are compared along so many smooth directions.
_WAVES = 24
# Errors are relative, but not to less than these shares of the misfit's own variation: a flow may
# forget its start, and a misfit may not feel a potential.
_OF_START = 1e-2
_OF_POTENTIAL = 1e-7


@attrs.frozen(eq=False, kw_only=True)
class Sensitivity:
    """A misfit and its first variations, which have the geometry's shape.

    Attributes:
        value: the sum over the times.
        start: in the initial density.
        potential: in a potential that is added to the energy; None with `diffusion`, which has
            none.
        error: relative, that of their integrals against smooth changes, from cells and steps; NaN
            if it is unknown.
        message: what it warned of; else empty.
        flow: with frames at 0 and at the times.
    """

    value: float
    start: wg.Array = attrs.field(repr=False)
    potential: wg.Array | None = attrs.field(repr=False)
    flow: wg.Flow
    seconds: float = attrs.field(repr=False)
    error: float = math.nan
    message: str = attrs.field(default="", repr=False)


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

    It first runs on coarser cells, for which `misfit` is given interpolated densities. It warns if
    the `error` is above 5%.

    Args:
        misfit: for a time and the density then, gives a number and its first variation.
        times: at which the misfit is taken. The flow begins at 0.
        accuracy: the steps are tightened until their error in the gradients is about 4 times this,
            or 0.1%.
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
    model = Model(start, energy, geometry, forcing | {"prox": prox, "flux": flux})
    model.equation  # noqa: B018  (checks the input)
    checked = _checking(misfit)
    level, rough = next(coarser_models(model), (None, model))
    rough_misfit = checked if level is None else _carried(checked, level)
    with warnings.catch_warnings(action="ignore"):
        trial, accuracy, by_steps = _tightened(rough, rough_misfit, marks, accuracy, checkpoints)
    found = gradients(model, checked, marks, accuracy, checkpoints)
    by_cells = 0.0 if is_exact(geometry) else math.nan
    if level is not None and trial is not None:
        by_cells = error_of([0.0, _gap(found, trial)])
    error = by_cells + by_steps
    return Sensitivity(
        value=found.value,
        start=geometry.scatter(found.start),
        potential=geometry.scatter(found.potential) if diffusion is None else None,
        flow=found.flow,
        error=error,
        message=warned(remark(error, "the gradient")),
        seconds=time.perf_counter() - clock,
    )


def _tightened(
    model: Model, misfit: Misfit, marks: wg.Array, wanted: float, checkpoints: bool
) -> tuple[Gradients | None, float, float]:
    """The gradients with steps that are tight enough, their accuracy, and the error left."""
    accuracy = wanted
    try:
        looser = gradients(model, misfit, marks, min(_TIGHTER * accuracy, 0.5), checkpoints)
        for remaining in reversed(range(_MOST_TIGHTENINGS)):
            found = gradients(model, misfit, marks, accuracy, checkpoints)
            error = _LEFT * _gap(found, looser)
            if (
                error <= max(_WANTED * wanted, _ENOUGH)
                or accuracy / _TIGHTER < _TIGHTEST
                or not remaining
            ):
                break
            looser, accuracy = found, accuracy / _TIGHTER
    except wg.ConvergenceError:
        return None, accuracy, math.nan
    return found, accuracy, error


def _carried(misfit: Misfit, level: Level) -> Misfit:
    def on_level(now: float, density: wg.Array) -> tuple[float, wg.Array]:
        finer = np.maximum(level.up(level.geometry.gather(density)), 0.0)
        value, variation = misfit(now, level.finer.scatter(finer))
        return value, level.geometry.scatter(level.up.returned(level.finer.gather(variation)))

    return on_level


def _gap(found: Gradients, other: Gradients) -> float:
    """The larger of the two gradients' relative gaps, along waves as wide as the density."""
    geometry = found.flow.geometry
    masses = geometry.gather(found.flow.density.sum(axis=0)) * geometry.graph.volumes
    places, masses = places_of(geometry), masses / (masses.sum() or 1.0)
    centre = places @ masses
    reach = np.maximum(np.sqrt((places.T - centre).T ** 2 @ masses), geometry.graph.spacing)
    own, theirs = (_actions(one, centre, reach) for one in (found, other))
    floors = np.array([_OF_START, _OF_POTENTIAL]) * found.variation * math.sqrt(_WAVES)
    sizes = np.linalg.norm(own, axis=1) + floors
    return float(np.max(np.linalg.norm(own - theirs, axis=1) / np.where(sizes > 0, sizes, 1.0)))


def _actions(found: Gradients, centre: wg.Array, reach: wg.Array) -> wg.Array:
    """(2, waves): the derivatives along relative changes of the start, and along potentials."""
    geometry, rng = found.flow.geometry, np.random.default_rng(0)
    graph, places = geometry.graph, (places_of(geometry).T - centre) / reach
    start = geometry.gather(found.flow.density[0])
    start = start if start.any() else geometry.gather(found.flow.density[-1])
    actions = np.empty((2, _WAVES))
    for k in range(_WAVES):
        wave = np.sin(places @ rng.normal(0, 1, centre.size) + rng.uniform(0, 2 * np.pi))
        change = start * (wave - np.average(wave, weights=start * graph.volumes + 1e-300))
        actions[:, k] = np.array([found.start * change, found.potential * wave]) @ graph.volumes
    return actions


def _checked_times(times: Any) -> wg.Array:
    marks = np.sort([wg.number(one, "An entry of times", least=0) for one in np.ravel(times)])
    if not marks.any():
        raise wg.InputError(f"times is {times!r}; it must hold a time after 0.")
    return marks


def _checking(misfit: Any) -> Misfit:
    return lambda now, density: _checked_misfit(misfit, now, density)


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
