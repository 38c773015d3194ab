"""The contract of the equations of a steady state, which Newton's method solves."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

import wgframework as wg
from wgframework.analysis.linear.bordered import Bordered
from wgframework.analysis.linear.eigen import Modes
from wgframework.analysis.model import Model
from wgframework.analysis.states.symmetry import Symmetry


class Stationary(ABC):
    """The unknowns are one for each cell, then some of the equations' own, then one for each pin.

    A pin holds the state in place along a symmetry, and its unknown is the pull or speed that this
    takes (Beyn and Thümmler, SIAM J. Appl. Dyn. Syst. 3, 2004).

    Attributes:
        totals: the masses that it keeps.
        pins: the motions that change the reference density.
        directions: (pins, n), those changes, each over its species' peak squared and of norm 1.
    """

    def __init__(self, model: Model, totals: wg.Array) -> None:
        self.model = model
        self.totals = totals
        self.size = model.volumes.size
        self.pins: Sequence[Symmetry] = ()
        self.directions = np.zeros((0, self.size))
        self._reference = np.zeros(self.size)

    def of(self, model: Model, totals: wg.Array) -> Self:
        """With the same unknowns, for a nearby model."""
        other = copy.copy(self)
        other.model = model
        other.totals = totals
        if model.geometry is not self.model.geometry:
            other.pins = [Symmetry.on(model.geometry, pin.shift, pin.turn) for pin in self.pins]
        return other

    def pinned(self, pins: Sequence[Symmetry], cells: wg.Array) -> Self:
        """With pins that hold it where this density is. They must be `distinct` there."""
        other, scales = copy.copy(self), self.model.scales(cells)
        other.pins = pins
        changes = np.reshape([pin.matrix @ cells / scales for pin in other.pins], (-1, self.size))
        sizes = np.sqrt(changes**2 @ self.model.volumes * self.model.volumes.sum())
        other.directions = changes / sizes[:, None] / scales
        other._reference = cells
        return other

    def repinned(self, unknowns: wg.Array, pins: Sequence[Symmetry]) -> wg.Array:
        """The unknowns for other pins. Those that stay keep their pulls."""
        pulls = np.zeros(len(pins))
        for own, pull in zip(self.pins, self.pulls(unknowns), strict=True):
            pulls[[pin.is_like(own) for pin in pins]] = pull
        return np.r_[unknowns[: unknowns.size - len(self.pins)], pulls]

    def pulls(self, unknowns: wg.Array) -> wg.Array:
        """The pins' unknowns."""
        return unknowns[unknowns.size - len(self.pins) :]

    def _phases(self, cells: wg.Array) -> wg.Array:
        return self.directions @ ((cells - self._reference) * self.model.volumes)

    @abstractmethod
    def unknowns(self, cells: wg.Array) -> wg.Array:
        """For a guess."""

    @abstractmethod
    def density(self, unknowns: wg.Array) -> wg.Array:
        """(n,)."""

    @abstractmethod
    def capacity(self, unknowns: wg.Array) -> Any:
        """The density's derivative by the cells' unknowns, as a sparse matrix."""

    def change(self, unknowns: wg.Array, step: wg.Array) -> wg.Array:
        """The density's derivative along a step of the unknowns."""
        return self.capacity(unknowns) @ step[: self.size]  # type: ignore[no-any-return]

    @abstractmethod
    def residual(self, unknowns: wg.Array) -> wg.Array:
        """One entry for each unknown."""

    @abstractmethod
    def linearised(self, unknowns: wg.Array, inertia: float = 0.0) -> Bordered:
        """The residual's derivative. `inertia` may shorten its steps to those of the flow."""

    @abstractmethod
    def moved(self, unknowns: wg.Array, step: wg.Array) -> wg.Array:
        """After a step, within the density's range and with the totals kept."""

    @abstractmethod
    def growth(self, unknowns: wg.Array, count: int, start: Any) -> Modes:
        """So many modes in the cells' unknowns, other than the pins'. Those above 0 grow."""
