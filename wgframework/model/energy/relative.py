"""The entropy relative to a reference density."""

from typing import Any

import attrs
import numpy as np

from wgframework.model.energy.base import Energy
from wgframework.model.energy.local import Diffusion
from wgframework.model.energy.potential import Potential
from wgframework.model.energy.sampling import copied, per_geometry, require_one_of, sampled
from wgframework.model.energy.terms import EnergyTerms
from wgframework.model.geometry.base import Geometry
from wgframework.support.arrays import Array, first_where, validator
from wgframework.support.errors import InputError


def _copied(values: Any) -> Any:
    return copied(values, "The reference")


@attrs.frozen(eq=False)
class RelativeEntropy(Energy):
    """E = strength·∫ρ·log(ρ/π), the Kullback–Leibler divergence from a reference π.

    The flow tends to a multiple of π, which is a positive array, a function of one array per axis,
    or a formula in x, y, z, r. See Jordan, Kinderlehrer and Otto, SIAM J. Math. Anal. 29 (1998).
    """

    reference: Any = attrs.field(default=None, converter=_copied)
    strength: float = attrs.field(default=1.0, validator=validator(above=0))
    expression: str | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        require_one_of("RelativeEntropy", self.reference, "reference", self.expression)

    @classmethod
    def example(cls) -> "RelativeEntropy":
        """An instance for the conformance checks."""
        return cls(expression="exp(-r**2)")

    @per_geometry
    def _parts(self, geometry: Geometry) -> Energy:
        values = sampled(self.reference, self.expression, "The reference", geometry)
        empty = geometry.scatter(np.where(geometry.gather(values) <= 0, 1.0, 0.0)) > 0
        if empty.any():
            index = first_where(empty)
            raise InputError(
                f"The reference is {values[index]:g} at index {index}; it must be positive. Mask "
                "such cells, or use Diffusion() + Potential(V) with V = −log π."
            )
        potential = geometry.scatter(-self.strength * np.log(geometry.gather(values)))
        return Diffusion(1, self.strength) + Potential(potential)

    def value(self, density: Array, geometry: Geometry) -> float:
        return self._parts(geometry).value(density, geometry)

    def first_variation(self, density: Array, geometry: Geometry) -> Array:
        return self._parts(geometry).first_variation(density, geometry)

    def terms(self, density: Array, geometry: Geometry) -> EnergyTerms:
        return self._parts(geometry).terms(density, geometry)
