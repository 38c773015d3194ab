"""Energies of the form ∫U(ρ, x)."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from wgframework.model.energy.base import Energy
from wgframework.model.energy.terms import EnergyTerms, Variation, power_variation
from wgframework.model.geometry.base import Geometry, filled
from wgframework.model.geometry.functions import SpaceFunction
from wgframework.support.arrays import Array, validator
from wgframework.support.errors import InputError
from wgframework.support.formula import Formula


@attrs.frozen
class Diffusion(Energy):
    """∂ₜρ = strength·Δρᵐ: E = strength·∫ρᵐ/(m − 1), or the entropy strength·∫ρ·log ρ at m = 1."""

    exponent: float = attrs.field(default=1.0, validator=validator(above=0))
    strength: float = attrs.field(default=1.0, validator=validator(least=0))

    def value(self, density: Array, geometry: Geometry) -> float:
        if self.exponent == 1:
            return self.strength * geometry.integrate(density * np.log(density + (density == 0)))
        if self.exponent in (3, 4):  # far faster than a general power
            power = np.square(density)
            power *= density if self.exponent == 3 else power
        else:
            power = density**self.exponent
        return self.strength / (self.exponent - 1) * geometry.integrate(power)

    def first_variation(self, density: Array, geometry: Geometry) -> Array:
        if self.strength == 0:  # not 0·∞ in vacuum
            return np.zeros(geometry.shape)
        return power_variation(density, self.exponent, self.strength)

    def terms(self, density: Array, geometry: Geometry) -> EnergyTerms:
        return EnergyTerms(powers=((float(self.exponent), 1.0),)).scaled(float(self.strength))


def _of_density(function: Any) -> Callable[..., Any]:
    if isinstance(function, str):
        placed = Formula(function, ("rho", "x", "y", "z", "r"))
        return placed if placed.used - {"rho"} else Formula(function, ("rho",))
    if not callable(function):
        raise InputError(
            f"LocalEnergy got {function!r}; it needs a function of the density, or a formula in "
            "rho such as 'rho**3'."
        )
    return function


@attrs.frozen
class LocalEnergy(Energy):
    """E = ∫U(ρ, x), from U and ∂U/∂ρ as elementwise functions or as formulas in rho, x, y, z, r.

    A function takes the density alone, or the density and then one array for each axis.
    """

    function: Callable[..., Any] = attrs.field(converter=_of_density)
    derivative: Callable[..., Any] = attrs.field(converter=_of_density)

    @classmethod
    def example(cls) -> "LocalEnergy":
        """An instance for the conformance checks."""
        return cls("(2 + x) * rho**3", "3 * (2 + x) * rho**2")

    def value(self, density: Array, geometry: Geometry) -> float:
        return geometry.integrate(_on(self.function, "U", geometry)(density))

    def first_variation(self, density: Array, geometry: Geometry) -> Array:
        return _on(self.derivative, "U′", geometry)(density)

    def terms(self, density: Array, geometry: Geometry) -> EnergyTerms:
        function, derivative = (
            _on(self.function, "U", geometry),
            _on(self.derivative, "U′", geometry),
        )

        def at(method: Variation, levels: Array) -> Array:
            return np.array([geometry.gather(method(np.full(geometry.shape, x))) for x in levels])

        levels, step = density.max() * np.array([0.23, 0.47, 0.81]), 1e-5 * density.max()
        up, down = at(function, levels + step), at(function, levels - step)
        slopes, given = (up - down) / (2 * step), at(derivative, levels)
        allowed = 1e-3 * np.abs(slopes).max() + 1e-13 * np.abs(up).max() / step
        # The median passes over a kink that one of the three levels happens to straddle.
        if not np.median(np.abs(slopes - given), axis=0).max() <= allowed:
            worst = np.unravel_index(np.argmax(np.abs(slopes - given)), given.shape)
            raise InputError(
                f"LocalEnergy's derivative is {given[worst]:.6g} at ρ = {levels[worst[0]]:.6g}, "
                f"but its function has slope {slopes[worst]:.6g} there. Correct one of the two."
            )
        return EnergyTerms(local=(derivative,))


def _on(given: Callable[..., Any], name: str, geometry: Geometry) -> Variation:
    """U or U′ as a function of the density alone."""
    function = SpaceFunction.of(
        given, f"LocalEnergy's {name}", len(geometry.coordinates), True, False
    )
    if function.timed:
        raise InputError(
            f"LocalEnergy's {name} takes t, but only a Potential may depend on time. Leave t out."
        )

    def values(density: Array) -> Array:
        return filled(function(geometry.coordinates, 0.0, density), name, density.shape)

    return values
