"""The contract of an energy, and sums and multiples of energies."""

import numbers
import operator
from abc import ABC, abstractmethod
from typing import Any

import attrs
import numpy as np

from wgframework.model.energy.probing import discover_terms
from wgframework.model.energy.terms import EnergyTerms
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.functions import Signal
from wgframework.support.arrays import Array, validator


class Energy(ABC):
    """A functional E(ρ). Supply `value` and `first_variation`; `terms` is an optional fast path."""

    # Keeps NumPy from turning `np.float64(2) * energy` into an array.
    __array_ufunc__ = None

    @abstractmethod
    def value(self, density: Array, geometry: Geometry) -> float:
        """E(ρ), for a density of the geometry's shape."""

    @abstractmethod
    def first_variation(self, density: Array, geometry: Geometry) -> Array:
        """δE/δρ, of the geometry's shape and with no cell volume in it."""

    def terms(self, density: Array, geometry: Geometry) -> EnergyTerms:
        """δE/δρ taken apart for the solver. `density` is the start, and only sets the scale.

        The default finds the structure by probing `first_variation`.
        """
        return discover_terms(
            lambda rho: self.first_variation(rho, geometry), density, type(self).__name__, geometry
        )

    def objection(self, problem: Any) -> str | None:
        """Why this energy does not fit a `wg.Problem`, and what would; None if it does."""
        return None

    def at_time(self, time: float, geometry: Geometry) -> "Energy":
        """The energy at this time; itself unless its `linear` or its `ceiling` changes."""
        return self

    def _signals(self, geometry: Geometry) -> list[Signal]:
        """Its dependence on time, for a scan of its changes."""
        if self.at_time(0.0, geometry) is self:
            return []
        ones = np.ones(geometry.shape)
        return [
            Signal(lambda _, time: self.at_time(time, geometry).first_variation(ones, geometry))
        ]

    def __add__(self, other: "Energy") -> "Energy":
        if not isinstance(other, Energy):
            return NotImplemented
        return Sum((*summands(self), *summands(other)))

    def __radd__(self, other: int) -> "Energy":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()

    def __mul__(self, factor: float) -> "Energy":
        return Multiple(factor, self) if isinstance(factor, numbers.Real) else NotImplemented

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Energy":
        return self * (1 / divisor)

    def __neg__(self) -> "Energy":
        return self * -1.0

    def __sub__(self, other: "Energy") -> "Energy":
        return self + -other


@attrs.frozen
class Sum(Energy):
    """E = Σ Eᵢ."""

    energies: tuple[Energy, ...]

    def value(self, density: Array, geometry: Geometry) -> float:
        return sum(energy.value(density, geometry) for energy in self.energies)

    def first_variation(self, density: Array, geometry: Geometry) -> Array:
        parts = (energy.first_variation(density, geometry) for energy in self.energies)
        return sum(parts, np.zeros(geometry.shape))

    def terms(self, density: Array, geometry: Geometry) -> EnergyTerms:
        return sum((energy.terms(density, geometry) for energy in self.energies), EnergyTerms())

    def objection(self, problem: Any) -> str | None:
        return next(filter(None, (energy.objection(problem) for energy in self.energies)), None)

    def at_time(self, time: float, geometry: Geometry) -> Energy:
        parts = tuple(energy.at_time(time, geometry) for energy in self.energies)
        return self if all(map(operator.is_, parts, self.energies)) else Sum(parts)

    def _signals(self, geometry: Geometry) -> list[Signal]:
        return [signal for energy in self.energies for signal in energy._signals(geometry)]


@attrs.frozen
class Multiple(Energy):
    """E = factor·energy."""

    factor: float = attrs.field(validator=validator())
    energy: Energy

    def value(self, density: Array, geometry: Geometry) -> float:
        return self.factor * self.energy.value(density, geometry)

    def first_variation(self, density: Array, geometry: Geometry) -> Array:
        if self.factor == 0:  # not 0·∞ in vacuum
            return np.zeros(geometry.shape)
        return self.factor * self.energy.first_variation(density, geometry)

    def terms(self, density: Array, geometry: Geometry) -> EnergyTerms:
        return self.energy.terms(density, geometry).scaled(self.factor)

    def objection(self, problem: Any) -> str | None:
        return self.energy.objection(problem)

    def at_time(self, time: float, geometry: Geometry) -> Energy:
        part = self.energy.at_time(time, geometry)
        return self if part is self.energy else Multiple(self.factor, part)

    def _signals(self, geometry: Geometry) -> list[Signal]:
        return self.energy._signals(geometry)


def summands(energy: Energy) -> tuple[Energy, ...]:
    """The terms of a sum, or the energy alone."""
    return energy.energies if isinstance(energy, Sum) else (energy,)
