"""The Jacobian J in the form that implicit steps need, for solves with 1 − τJ."""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from wgframework.fluxes.balance import Balance
from wgframework.fluxes.jacobian import Jacobian, Slopes
from wgframework.support.arrays import Array
from wgframework.support.linear.conservative import ConservativeMatrix, ConservativePattern
from wgframework.support.linear.krylov import gmres


@attrs.frozen(eq=False)
class Linearisation:
    """1 − τJ at one density.

    Attributes:
        near: solves with the sparse part of J alone.
        far: applies τ times the rest of J, if there is any.
    """

    duration: float
    near: Callable[[Array], Array]
    far: Callable[[Array], Array] | None

    def solve(self, right: Array, tolerance: float) -> Array:
        """x with (1 − τJ)x = right, to a relative tolerance; NaN if that fails."""
        return self._completed(self.near(right), tolerance)

    def increment(self, right: Array, tolerance: float) -> Array:
        """`solve(right) − right`, to a tolerance that is relative to this difference."""
        pushed = right if self.far is None else right + self.far(right)
        return self._completed(self.near(pushed) - right, tolerance)

    def _completed(self, first: Array, tolerance: float) -> Array:
        far = self.far
        return first if far is None else gmres(lambda x: x - self.near(far(x)), first, tolerance)


@attrs.frozen(eq=False)
class StepJacobian:
    """J at one density.

    Attributes:
        losses: the entries of its sparse `matrix` that conserve no mass.
        far: applies the rest of J, if there is any.
    """

    matrix: ConservativeMatrix
    losses: Array
    far: Callable[[Array], Array] | None

    def over(self, duration: float) -> Linearisation:
        """1 − duration·J, factorised."""
        far = self.far
        scaled = None if far is None else lambda change: duration * far(change)
        return Linearisation(duration, self.matrix.factorised(duration), scaled)


class Lineariser:
    """Attributes:
    pattern: of J's sparse part.
    """

    def __init__(self, balance: Balance) -> None:
        self._balance = balance
        self._jacobian = Jacobian(balance)
        near, volumes = self._jacobian.near, balance.volumes
        left, right = balance.faces.cells[:2, near.faces]
        is_second_order = balance.coupling.stencil is None
        losses = near.losses.rows, near.losses.columns
        self.pattern = ConservativePattern(
            volumes, left, right, near.columns, losses, is_second_order
        )
        is_source = near.losses.totals == len(balance.forcing.open_walls.names)
        self._masses = np.where(is_source, -1.0, 1.0) * volumes[near.losses.rows]
        self._places = near.losses.totals * volumes.size + near.losses.columns

    def at(self, density: Array, outer: Array, gain: Array | None = None) -> StepJacobian:
        """See `Jacobian.for_newton`."""
        slopes = self._jacobian.for_newton(density, outer, gain)
        far = None if slopes.field is None else partial(self._far, slopes)
        return StepJacobian(self.pattern.matrix(*slopes.near), slopes.near.losses, far)

    def write_totals(self, jacobian: StepJacobian, out: Array) -> None:
        """(totals, cells): the derivative of an open flow's totals' rates, by the sparse part."""
        out.ravel()[:] = np.bincount(self._places, self._masses * jacobian.losses, out.size)

    def _far(self, slopes: Slopes, change: Array) -> Array:
        """It leaves out the walls, so that the totals balance however roughly it is solved for."""
        field = slopes.far_field(change)
        gain = self._balance.faces.spread(slopes.by_fall, field)
        if self._balance.growth is not None:  # whose entries come first
            gain -= slopes.loss_by_field[: field.size] * field
        return gain
