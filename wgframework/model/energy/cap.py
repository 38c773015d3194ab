"""An upper bound on the density."""

from typing import Any

import attrs
import numpy as np

from wgframework.model.energy.base import Energy
from wgframework.model.energy.terms import EnergyTerms
from wgframework.model.geometry.base import Geometry, filled
from wgframework.model.geometry.functions import SpaceFunction
from wgframework.support.arrays import Array, as_array, first_where, number
from wgframework.support.errors import InputError


def _maximum(given: Any) -> Any:
    if isinstance(given, str) or callable(given):
        return given
    if np.ndim(given):
        return np.array(as_array(given, "maximum"))
    number(given, "maximum", above=0)
    return given


@attrs.frozen
class DensityCap(Energy):
    """The constraint ρ ≤ maximum, for crowds: the porous medium energy's limit as m → ∞.

    In `wg.control` the maximum may also be an array, or a function or formula of place and time
    as in `Potential`. It may then be 0, for an obstacle, or infinite.
    """

    maximum: Any = attrs.field(
        default=1.0, converter=_maximum, eq=attrs.cmp_using(eq=np.array_equal), hash=False
    )

    def _function(self, geometry: Geometry) -> SpaceFunction | None:
        if isinstance(self.maximum, str) or callable(self.maximum):
            return SpaceFunction.of(self.maximum, "The cap", len(geometry.coordinates))
        return None

    def at_time(self, time: float, geometry: Geometry) -> Energy:
        function = self._function(geometry)
        if function is None or not function.timed:
            return self
        return DensityCap(lambda *point: function(point, time))

    def _values(self, geometry: Geometry) -> Array:
        function = self._function(geometry)
        given = self.maximum if function is None else function(geometry.coordinates, 0.0)
        values = filled(given, "The cap", geometry.shape)
        if not (geometry.gather(values) >= 0).all():
            index = first_where(~(values >= 0))
            raise InputError(
                f"The cap is {values[index]:g} at index {index}; it must be 0 or more."
            )
        return values

    def value(self, density: Array, geometry: Geometry) -> float:
        is_within = geometry.gather(density - self._values(geometry)) <= 0
        return 0.0 if is_within.all() else np.inf

    def first_variation(self, density: Array, geometry: Geometry) -> Array:
        return np.zeros(geometry.shape)

    def terms(self, density: Array, geometry: Geometry) -> EnergyTerms:
        if self._function(geometry) is None and not np.ndim(self.maximum):
            return EnergyTerms(cap=float(self.maximum))
        return EnergyTerms(ceiling=self._values(geometry))
