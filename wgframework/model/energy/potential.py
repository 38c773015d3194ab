"""The energy of an external potential."""

import math
from typing import Any

import attrs
import numpy as np

from wgframework.model.energy.base import Energy
from wgframework.model.energy.sampling import copied, per_geometry, require_one_of, sampled
from wgframework.model.energy.terms import EnergyTerms
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.functions import Signal, SpaceFunction, parameters
from wgframework.support.arrays import Array
from wgframework.support.errors import InputError


def _copied(values: Any) -> Any:
    return copied(values, "The potential")


@attrs.frozen(eq=False)
class Potential(Energy):
    """E = ∫Vρ, with V a function of one array per axis, an array, or a formula in x, y, z, r.

    V depends on time if the formula holds t, or the function has a last parameter t beyond the
    axes.
    """

    values: Any = attrs.field(default=None, converter=_copied)
    expression: str | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        require_one_of("Potential", self.values, "values", self.expression, timed=True)

    @classmethod
    def example(cls) -> "Potential":
        """An instance for the conformance checks."""
        return cls(expression="r**2 / 2")

    @per_geometry
    def _moving(self, geometry: Geometry) -> SpaceFunction | None:
        """V, if it depends on time."""
        given, axes = (
            self.values if self.expression is None else self.expression,
            len(geometry.coordinates),
        )
        if not isinstance(given, str) and not (
            callable(given) and len(parameters(given) or ()) > axes
        ):
            return None
        function = SpaceFunction.of(given, "The potential", axes)
        return function if function.timed else None

    def at_time(self, time: float, geometry: Geometry) -> Energy:
        moving = self._moving(geometry)
        if moving is None:
            return self
        return _Instant(lambda *point: moving(point, time))

    def _signals(self, geometry: Geometry) -> list[Signal]:
        moving = self._moving(geometry)
        return [] if moving is None else [Signal(moving, geometry.coordinates)]

    @per_geometry
    def _sampled(self, geometry: Geometry) -> Array:
        if self._moving(geometry):
            raise InputError(
                "This potential depends on time. Take it at one with energy.at_time(t, geometry); "
                "an energy that holds it must pass `at_time` on to it."
            )
        return sampled(self.values, self.expression, "The potential", geometry)

    def value(self, density: Array, geometry: Geometry) -> float:
        return geometry.integrate(self._sampled(geometry) * density)

    def first_variation(self, density: Array, geometry: Geometry) -> Array:
        return self._sampled(geometry).copy()

    def terms(self, density: Array, geometry: Geometry) -> EnergyTerms:
        return EnergyTerms(linear=self._sampled(geometry))


@attrs.frozen(eq=False)
class _Instant(Potential):
    """A moving potential at one time. A flow makes one for each rate, so it skips the caches."""

    def _moving(self, geometry: Geometry) -> None:
        return None

    def _sampled(self, geometry: Geometry) -> Array:
        values = geometry.sample(self.values, "The potential")
        if geometry.graph.cells is None and math.isfinite(np.vdot(values, values)):
            return values
        return sampled(values, None, "The potential", geometry)
