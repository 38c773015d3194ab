"""The checks of a solver's geodesics."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from wgframework.drivers.geodesic import geodesic
from wgframework.drivers.results import Geodesic
from wgframework.extension.checks.limit import BIAS, limit_of, size
from wgframework.extension.checks.line_flows import Mobility
from wgframework.extension.checks.reference import CENTRES, EDGES, WIDTH, averaged, line, mass_below
from wgframework.extension.checks.samples import distance, smooth_pair
from wgframework.extension.checks.suite import Skip, require
from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.prox.cost import PowerCost
from wgframework.stepping.solver import Solver, has_method
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array
from wgframework.support.errors import IncompatibleError

_CELLS_PER_INNER_STEP = 4
# Frames count as a cross-fade if they are nearer to it than this share of their error.
_ALIKE = 0.2
_POWER = 3.0


def _hill(centre: float, width: float) -> Array:
    density = 0.05 + np.exp(-(((CENTRES - centre) / width) ** 2) / 2)
    return 1.3 * density / (density.sum() * WIDTH)


_ENDS = _hill(-0.9, 0.3), _hill(0.8, 0.4)
_MASS = _ENDS[0].sum() * WIDTH
_SHARES = (np.arange(4000) + 0.5) / 4000
_FROM, _TO = (np.interp(_SHARES, np.r_[0, end.cumsum()] / end.sum(), EDGES) for end in _ENDS)


def short_geodesic(solver: Solver, geometry: Geometry) -> str:
    """Between near densities the distance is the weighted H⁻¹ norm, and the frames fade evenly."""
    start, end, time = smooth_pair(geometry)
    start, end = 0.6 * start + 0.4 * end, 0.4 * start + 0.6 * end
    ends = [geometry.scatter(values) for values in (start, end)]
    if not has_method(solver, Task(geometry=geometry, start=ends[0], end=ends[1])):
        raise Skip("It solves no geodesics.")
    path = geodesic(ends[0], ends[1], geometry, solver=solver, progress=False)
    exact = math.sqrt(time * (end - start) ** 2 @ geometry.graph.volumes / start.mean())
    ratio, frames = path.distance / exact, geometry.gather(path.density)
    require(abs(ratio - 1) < 0.1, f"Its distance is {ratio:.3g} times W₂. Is it squared or halved?")
    error = distance(frames, np.linspace(start, end, len(frames)), geometry)
    require(error < 0.03, f"A frame is a relative {error:.2g} off. Do they run from start to end?")
    return f"{ratio:.3f} of the exact distance"


def _distant(solver: Solver, cells: int, geometry: Geometry | None = None, **how: Any) -> Geodesic:
    """Between two hills that hardly overlap."""
    geometry = geometry or line(cells)
    start, end = (averaged(density, cells) for density in _ENDS)
    if not has_method(solver, Task(geometry=geometry, start=start, end=end)):
        raise Skip("It solves no geodesics.")
    if "inner_steps" in solver.keywords:
        how["inner_steps"] = cells // _CELLS_PER_INNER_STEP
    return geodesic(start, end, geometry, solver=solver, progress=False, **how)


def _length(moves: Array, power: float = 2.0) -> float:
    return float((_MASS * np.mean(np.abs(moves) ** power)) ** (1 / power))


def _ratio(path: Callable[[int], Geodesic], exact: float) -> float:
    """The limit of the distance over the exact one."""
    return 1 + float(limit_of(lambda cells: np.array([path(cells).distance / exact - 1])).error[0])


def long_geodesic(solver: Solver, _: Geometry) -> str:
    """Between distant densities the distance converges to that of their quantiles."""
    ratio = _ratio(partial(_distant, solver), _length(_TO - _FROM))
    require(
        abs(ratio - 1) < BIAS,
        f"Between distant densities its distance tends to {ratio:.3g} times W₂. Is it linearised, "
        "scaled, or taken for a mass of 1?",
    )
    return f"{ratio:.3f} of the exact distance"


def _displaced(time: float) -> Array:
    """`mass_below` of the exact frame."""
    places = (1 - time) * _FROM + time * _TO
    return mass_below(np.diff(np.interp(EDGES, places, _MASS * _SHARES, 0, _MASS)) / WIDTH)


def geodesic_frames(solver: Solver, _: Geometry) -> str:
    """Between distant densities the frames converge to the displacement interpolation."""
    first, last = map(mass_below, _ENDS)
    from_fade = []

    def error(cells: int) -> Array:
        frames = _distant(solver, cells).density
        if len(frames) < 3:
            raise Skip("It gives no frames between the ends.")
        inner = np.round(np.array([0.25, 0.5, 0.75]) * (len(frames) - 1)).astype(int)
        times = inner / (len(frames) - 1)
        found = np.array([mass_below(frames[index]) for index in inner])
        yardstick = size(np.outer(times, last - first))
        from_fade.append(size(found - first - np.outer(times, last - first)) / yardstick)
        return np.ravel(found - [_displaced(time) for time in times]) / yardstick

    bias = size(limit_of(error).error)
    slip = "Are they at equal times from 0 to 1?"
    if from_fade[-1] < _ALIKE * bias:
        slip = "They are a cross-fade of the two ends, in which no mass travels."
    require(
        bias < BIAS,
        f"Under refinement its frames miss the displacement interpolation by {bias:.1%} of the "
        f"movement. {slip}",
    )
    return f"bias {bias:.1%}"


def _ease(x: Array) -> Array:
    return np.exp(x / 2 + 0.5)


def geodesic_features(solver: Solver, _: Geometry) -> str:
    """The distance follows a conductivity, a varying mobility and a cost, if it declares them."""
    # In the coordinate ∫dx/√κ, a conductivity or a weight κ on the mobility is 1.
    weighted = _length(4 / np.sqrt(_ease(_FROM)) - 4 / np.sqrt(_ease(_TO)))
    cases: dict[str, tuple[Callable[[int], Geodesic], float]] = {
        "conductivity": (lambda n: _distant(solver, n, line(n, _ease)), weighted),
        "varying-mobility": (
            lambda n: _distant(solver, n, prox=Mobility(weight=_ease(*line(n).coordinates))),
            weighted,
        ),
        "cost": (partial(_distant, solver, prox=PowerCost(_POWER)), _length(_TO - _FROM, _POWER)),
    }
    passed = []
    for feature in filter(solver.features.__contains__, cases):
        try:
            ratio = _ratio(*cases[feature])
        except IncompatibleError:
            continue
        require(
            abs(ratio - 1) < BIAS,
            f"It declares {feature!r}, but with that its distance tends to {ratio:.3g} times the "
            "exact one. If `geodesic` ignores it, object to it when task.end is given.",
        )
        passed.append(feature)
    if not passed:
        raise Skip(f"It takes a geodesic with none of the features {', '.join(cases)}.")
    return ", ".join(passed)
