"""The checks of a wall's condition."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from wgframework.drivers.equation import equation
from wgframework.extension.checks.hints import require_close
from wgframework.extension.checks.samples import grids
from wgframework.extension.checks.shared import portable
from wgframework.extension.checks.suite import Failure, Skip, Suite, require, unmodified
from wgframework.model.energy.local import Diffusion
from wgframework.model.forcing import conditions
from wgframework.model.forcing.conditions import Condition
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.grid import Grid
from wgframework.support.arrays import Array
from wgframework.support.errors import IncompatibleError

SUITE = Suite(grids)
_LEVELS = (0.0, 1e-9, 0.03, 0.7, 3.0, 40.0)
# The built-in condition that each set of coefficients stands for.
_LINEAR: dict[frozenset[str], Callable[..., Condition]] = {
    frozenset({"density"}): conditions.FixedDensity,
    frozenset({"inflow"}): conditions.FixedFlux,
    frozenset({"rate", "outside"}): conditions.Robin,
}


def _points(geometry: Geometry) -> Array:
    walls = geometry.boundaries()
    if not walls:
        raise Skip("The geometry has no walls.")
    return np.hstack([wall.points for wall in walls.values()])


def _outflow(condition: Condition, density: Array, points: Array, time: float = 0.0) -> Array:
    values = np.asarray(condition.outflow(density.copy(), points.copy(), time), dtype=float)
    require(
        values.shape in ((), density.shape),
        f"outflow has shape {values.shape}; it must be a number, or have the density's shape "
        f"{density.shape}.",
    )
    return np.broadcast_to(values, density.shape)


@SUITE.add(essential=True)
def interface(condition: Condition, geometry: Geometry) -> None:
    """`outflow` is elementwise, and finite from vacuum up unless it holds a density."""
    ones = geometry.scatter(np.ones(geometry.graph.size))
    points = _points(geometry)
    try:
        equation(ones, Diffusion(), geometry, boundary={"*": condition})
    except IncompatibleError as reason:
        raise Failure(str(reason)) from None
    for level in _LEVELS:
        values = _outflow(condition, np.full(points.shape[1], level), points)
        require(
            np.isfinite(values).all() or "density" in (condition.coefficients() or ()),
            f"outflow is NaN or infinite at the density {level:g}.",
        )


@SUITE.add()
def coefficients(condition: Condition, geometry: Geometry) -> None:
    """`coefficients` describe the same law as `outflow`."""
    given = condition.coefficients()
    if given is None:
        raise Skip("It has none.")
    linear, points = _LINEAR[frozenset(given)](**given), _points(geometry)
    for level, time in zip(_LEVELS, np.linspace(0, 1.3, len(_LEVELS)), strict=True):
        density = np.full(points.shape[1], level)
        found, expected = (_outflow(law, density, points, time) for law in (condition, linear))
        require(
            np.allclose(found, expected, rtol=1e-9, atol=0),
            f"At the density {level:g}, outflow gives {found[0]:g} and the coefficients "
            f"{expected[0]:g}. The solver would use the coefficients. Is the sign right?",
        )


@SUITE.add(once=True)
def vacuum(condition: Condition, geometry: Geometry) -> None:
    """A law that depends on the density lets nothing out of an empty domain."""
    points = _points(geometry)
    empty, full = (_outflow(condition, np.full(points.shape[1], x), points) for x in (0.0, 0.7))
    require(
        not ((empty > 0) & (empty != full)).any(),
        f"outflow is {empty.max():g} at the density 0, where there is nothing to leave. It counts "
        "what leaves as positive: is the sign right?",
    )


@SUITE.add(once=True)
def steady_flux(condition: Condition, _: Geometry) -> str:
    """Between it and a held density, the straight profile that meets the law is at rest."""
    line, held = Grid([(0.0, 1.1)], [15]), 0.8

    def excess(at_wall: float) -> float:
        leaving = _outflow(condition, np.array([at_wall]), np.array([[1.1]]))[0]
        return float(np.arctan(leaving - (held - at_wall) / 1.1))

    if not excess(0.0) <= 0 < excess(1e6):
        raise Skip("No such profile meets the law.")
    at_wall = brentq(excess, 0.0, 1e6, xtol=1e-14, maxiter=500)
    density = held + (at_wall - held) * line.coordinates[0] / 1.1
    walls = {"x-": conditions.FixedDensity(held), "x+": condition}
    found = equation(density, Diffusion(), line, boundary=walls).outflow(0.0, density)["x+"]
    require_close(
        np.array([held + found]),
        np.array([held + (held - at_wall) / 1.1]),
        "The solver's outflow differs from the law's",
        advice="Does the law fall so steeply that several densities at the wall meet it?",
    )
    return f"outflow {found:.3g}"


@SUITE.add(once=True)
def inputs_unmodified(condition: Condition, geometry: Geometry) -> None:
    """The density and the points are not written to."""
    points = _points(geometry)
    density = np.full(points.shape[1], 0.7)
    with unmodified("outflow", density=density, points=points):
        condition.outflow(density, points, 0.0)


SUITE.add(once=True)(portable)
