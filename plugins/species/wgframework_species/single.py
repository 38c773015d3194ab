"""Any energy, applied to one species."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

import wgframework as wg
from wgframework_species.geometry import Species, require_species

Variation = Callable[[wg.Array], wg.Array]


def as_energy(value: Any) -> wg.Energy:
    """An energy from itself, its name or its table, or the sum of a list of these."""
    parts = value if isinstance(value, list | tuple) and value else [value]
    first, *rest = (wg.components.resolve("energy", part) for part in parts)
    return sum(rest, first)


def as_index(value: Any) -> int:
    """A species' number."""
    return wg.count(value, "A species' index", least=0)


@attrs.frozen(eq=False)
class OneSpecies(wg.Energy):
    """E(ρ₀, ρ₁, …) = energy(ρ_index), for any energy of the base geometry.

    Local terms stay implicit. A cap, a Dirichlet and a nonsmooth term hold for all or for none.
    """

    index: int = attrs.field(converter=as_index)
    energy: wg.Energy = attrs.field(converter=as_energy)

    @classmethod
    def example(cls) -> "OneSpecies":
        """For `wgf check`."""
        return cls(1, wg.Diffusion(2) + wg.Potential(expression="x**2"))

    @classmethod
    def example_geometry(cls) -> Species:
        """For `wgf check`."""
        return Species.example()

    def _base(self, geometry: wg.Geometry) -> wg.Geometry:
        return require_species(geometry, "OneSpecies", self.index).base

    def _placed(self, values: wg.Array, geometry: wg.Geometry) -> wg.Array:
        full = np.zeros(geometry.shape)
        full[self.index] = values
        return full

    def value(self, density: wg.Array, geometry: wg.Geometry) -> float:
        base = self._base(geometry)
        return self.energy.value(density[self.index], base)

    def first_variation(self, density: wg.Array, geometry: wg.Geometry) -> wg.Array:
        base = self._base(geometry)
        return self._placed(self.energy.first_variation(density[self.index], base), geometry)

    def terms(self, density: wg.Array, geometry: wg.Geometry) -> wg.EnergyTerms:
        base = self._base(geometry)
        # The density only sets the scale, which an empty species lacks.
        own = density[self.index] if density[self.index].any() else density.sum(axis=0)
        terms = self.energy.terms(own, base)
        self._refuse_unmappable(terms, base)
        # The solver's powers act on every cell, so one species' powers become local terms.
        powers = (
            partial(wg.Diffusion(*pair).first_variation, geometry=base) for pair in terms.powers
        )
        terms = attrs.evolve(terms, powers=(), local=(*terms.local, *powers))

        def lifted(function: Variation) -> Variation:
            return lambda rho: self._placed(function(rho[self.index]), geometry)

        return terms.mapped(lifted, lambda linear: self._placed(linear, geometry))

    def at_time(self, time: float, geometry: wg.Geometry) -> wg.Energy:
        energy = self.energy.at_time(time, self._base(geometry))
        return self if energy is self.energy else attrs.evolve(self, energy=energy)

    def _refuse_unmappable(self, terms: wg.EnergyTerms, base: wg.Geometry) -> None:
        for name, present in (
            ("density cap", terms.cap < math.inf or terms.ceiling is not None),
            ("Dirichlet term", terms.dirichlet),
            ("nonsmooth term", terms.nonsmooth),
        ):
            if present:
                raise wg.IncompatibleError(
                    f"The energy of species {self.index} holds a {name}, which the solver applies "
                    "to all species or to none. Add it outside OneSpecies, where it acts on each."
                )
        if any(strength < 0 for _, strength in terms.powers):
            raise wg.IncompatibleError(
                f"The energy of species {self.index} holds a diffusion with a negative factor, and "
                "backward diffusion is ill-posed. Give each species its own positive strength."
            )

    def objection(self, problem: wg.Problem) -> str | None:
        return self.energy.objection(problem)
