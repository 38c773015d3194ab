"""How the unknowns of one discrete problem lie in one flat vector."""

import math
from functools import cached_property
from typing import Literal, Protocol

import attrs
import numpy as np
from numpy.typing import NDArray

from wgframework.support.arrays import Array


@attrs.frozen
class Span:
    """What one discrete problem covers of the inner time [0, 1].

    Attributes:
        kind: "geodesic" has both ends given. "step" has a free end, as in JKO. "implicit" is one
            interval with a free end, whose momentum belongs to the end alone and whose start may
            be negative: a backward Euler stage.
        inner_steps: N, the number of intervals.
    """

    kind: Literal["geodesic", "step", "implicit"]
    inner_steps: int = 1

    @property
    def trapezoid(self) -> Array:
        """(N + 1,), the trapezoid rule's weights."""
        weights = np.full(self.inner_steps + 1, 1 / self.inner_steps)
        weights[[0, -1]] /= 2
        return weights


@attrs.frozen(eq=False)
class Steps:
    """Primal step sizes. Each has the shape (levels or 1, cells or 1)."""

    density: Array
    momentum: Array

    @property
    def uniform(self) -> bool:
        """Whether the steps are the same in all cells."""
        return self.density.shape[1] == self.momentum.shape[1] == 1


@attrs.frozen(eq=False)
class Layout:
    """u = (density, momentum), of shapes (levels, n) and (rows, slots, n).

    The action is Σ_r row_weights[r] Σᵢ volumes[i]·|momentum[r, :, i]|²/(2ρ), with ρ the density of
    cell i on level row_levels[r]. The inner product has the same weights, and level_weights for
    the densities.

    Attributes:
        free: the levels that are unknown. The others are pinned to the given start and end.
        nonnegative: whether the momentum must be at least 0, as a cell's outflow is in an upwind
            stencil. The prox then takes m⁺ for m.
    """

    volumes: Array
    level_weights: Array
    row_levels: NDArray[np.intp]
    row_weights: Array
    slots: int
    free: slice
    nonnegative: bool = False

    @property
    def least_momentum(self) -> float:
        """0 or −∞."""
        return 0.0 if self.nonnegative else -math.inf

    @cached_property
    def shares(self) -> Array:
        """(rows,): each row's weight over that of its level."""
        return self.row_weights / self.level_weights[self.row_levels]

    @cached_property
    def density_shape(self) -> tuple[int, int]:
        """(levels, n)."""
        return self.level_weights.size, self.volumes.size

    @cached_property
    def momentum_shape(self) -> tuple[int, int, int]:
        """(rows, slots, n)."""
        return self.row_weights.size, self.slots, self.volumes.size

    @cached_property
    def size(self) -> int:
        """The length of u."""
        return (self.level_weights.size + self.row_weights.size * self.slots) * self.volumes.size

    @cached_property
    def cut(self) -> int:
        """Where in u the momentum begins."""
        return self.level_weights.size * self.volumes.size

    def split(self, u: Array) -> tuple[Array, Array]:
        """Views of u's density and momentum."""
        cut = self.cut
        return u[:cut].reshape(self.density_shape), u[cut:].reshape(self.momentum_shape)

    def join(self, density: Array | float, momentum: Array | float) -> Array:
        """A new u, from parts that broadcast to the two shapes."""
        u = np.empty(self.size)
        first, second = self.split(u)
        first[...], second[...] = density, momentum
        return u

    def on_rows(self, values: Array) -> Array:
        """(levels or 1, n or 1) to an array that broadcasts against the momentum."""
        return (values if len(values) == 1 else values[self.row_levels])[:, None, :]

    @cached_property
    def rest(self) -> Array:
        """A momentum of zeros. It must stay unwritten, and then takes up no memory."""
        return np.zeros(self.momentum_shape)

    @cached_property
    def weights(self) -> Array:
        """The inner product's weight for each entry of u."""
        density = self.level_weights[:, None] * self.volumes
        return self.join(density, self.row_weights[:, None, None] * self.volumes)

    def moving(self, density_steps: Array) -> Array:
        """(levels, n or 1): density steps, set to zero on the pinned levels."""
        levels = self.level_weights.size
        steps = np.zeros((levels, density_steps.shape[1]))
        steps[self.free] = np.broadcast_to(density_steps, steps.shape)[self.free]
        return steps

    def flat_steps(self, steps: Steps) -> Array:
        """One step for each entry of u."""
        return self.join(self.moving(steps.density), self.on_rows(steps.momentum))

    def squares(self, momentum: Array) -> Array:
        """(levels, n): the q for which the action is Σ level_weights·volumes·q/(2ρ)."""
        squares = np.zeros(self.density_shape)
        rows = self.admissible(momentum)
        for row, level, share in zip(rows, self.row_levels, self.shares, strict=True):
            squares[level] += share * np.einsum("ki,ki->i", row, row)
        return squares

    def admissible(self, momentum: Array) -> Array:
        """m, or m⁺ if it must not be negative."""
        return np.maximum(momentum, 0) if self.nonnegative else momentum

    def momentum_norm(self, momentum: Array, cells: Array) -> float:
        """The L¹ norm with the rows' weights, and the given ones for the cells."""
        return float(self.row_weights @ (np.abs(momentum) @ cells).sum(axis=1))


class Projection(Protocol):
    """See `DiscreteSystem.projection`."""

    def __call__(
        self, defect: Array, last: Array, guess: Array | None = None
    ) -> tuple[Array, Array | None]: ...
