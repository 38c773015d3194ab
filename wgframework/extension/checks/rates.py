"""The checks that a stencil moves mass at the right rate, in the limit of small cells."""

from collections.abc import Callable

import numpy as np

from wgframework.extension.checks import system as algebra
from wgframework.extension.checks.limit import BIAS, limit_of
from wgframework.extension.checks.suite import Skip, require
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.grid import Grid
from wgframework.primal_dual.discretization.base import Discretization
from wgframework.primal_dual.discretization.staggered import StaggeredSystem
from wgframework.primal_dual.discretization.system import DiscreteSystem
from wgframework.support.arrays import Array

LENGTH = 3.0
_WAVE = 2 * np.pi / LENGTH
# The cells of an axis along which nothing varies.
_ACROSS = 5


def fitting_grid(
    discretization: Discretization, *shape: int, conductivity: Callable[..., Array] | None = None
) -> Grid:
    """A grid that it takes: periodic if it can be, since a stencil may lose an order at walls.

    Callers give odd sizes, which keep a centred stencil from splitting a ring in two.
    """
    for periodic in (True, False):
        grid = Grid([(0, LENGTH)] * len(shape), shape, periodic=periodic, conductivity=conductivity)
        try:
            algebra.systems(discretization, grid)
        except Skip:
            continue
        return grid
    raise Skip(f"It takes no {len(shape)}D Grid, on which the answer is known.")


def cheapest_flux(system: DiscreteSystem, potential: Array) -> tuple[Array, Array]:
    """The momentum −Aᵀφ for a φ that is constant in time, and its mean divergence."""
    layout, intervals, rows = system.layout, system.span.inner_steps, system.blocks["continuity"]
    if rows.stop - rows.start != intervals * potential.size:
        raise Skip("Its continuity block does not have one row for each interval and cell.")
    dual = np.zeros(system.row_weights.size)
    dual[rows] = np.tile(potential, intervals)
    momentum = layout.admissible(-layout.split(DiscreteSystem.adjoint(system, dual))[1])
    divergence = (system.matrix @ layout.join(0.0, momentum))[rows]
    return momentum, divergence.reshape(intervals, -1).mean(axis=0)


def _ratio(
    discretization: Discretization,
    axis: int,
    axes: int,
    conductivity: Callable[..., Array] | None = None,
) -> float:
    """The limit of −∫φ·div m over ∫κ|∇φ|² for a wave φ along an axis, in the worst span."""

    def error(cells: int) -> Array:
        shape = (cells + 1 if other == axis else _ACROSS for other in range(axes))
        grid = fitting_grid(discretization, *shape, conductivity=conductivity)
        x = grid.coordinates[axis].ravel()
        potential, weight = 1 - np.cos(_WAVE * x), conductivity(x) if conductivity else 1.0
        exact = np.sum(weight * (_WAVE * np.sin(_WAVE * x)) ** 2)
        found = [
            -(cheapest_flux(system, potential)[1] + system.source * potential) @ potential
            for system in algebra.systems(discretization, grid)
        ]
        return np.array(found) / exact - 1

    return 1 + float(max(limit_of(error).error, key=abs))


def known_rate(discretization: Discretization, _: Geometry) -> None:
    """As the cells shrink, mass moves at the right rate along each axis, in 1D and 2D."""
    for axis, axes in ((0, 1), (0, 2), (1, 2)):
        try:
            ratio = _ratio(discretization, axis, axes)
        except Skip:
            if axes == 1:
                raise
            return
        require(
            abs(ratio - 1) < BIAS,
            f"As the cells shrink, mass moves {ratio:.3g} times as fast as it should along axis "
            f"{axis} in {axes}D. Check that axis's spacing, the stencil's coefficients and any "
            "`source`.",
        )


def conductivity(discretization: Discretization, _: Geometry) -> None:
    """If it takes a conductivity, mass moves at the rate that this gives."""
    system = algebra.systems(discretization, fitting_grid(discretization, _ACROSS))[0]
    if "conductivity" not in discretization.features and not isinstance(system, StaggeredSystem):
        raise Skip("Its `features` do not list 'conductivity'.")
    ratio = _ratio(discretization, 0, 1, lambda x: 2.3 + np.cos(2 * _WAVE * x))
    require(
        abs(ratio - 1) < BIAS,
        f"With a conductivity, mass moves {ratio:.3g} times as fast as it should. Take the faces' "
        "conductances from geometry.graph, or take 'conductivity' out of `features`.",
    )
