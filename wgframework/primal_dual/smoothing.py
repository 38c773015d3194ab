"""A low-pass filter on any geometry."""

import attrs
import numpy as np

from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.discretization.layout import Span, Steps
from wgframework.primal_dual.discretization.staggered import StaggeredSystem
from wgframework.support.arrays import Array


@attrs.frozen(eq=False)
class Smoother:
    """Applies (1 − reach·Δ)⁻¹, which is the projection of an implicit staggered stage."""

    _system: StaggeredSystem

    @classmethod
    def on(cls, geometry: Geometry) -> "Smoother":
        """The filter for one value a cell of this geometry."""
        return cls(StaggeredSystem(geometry, Span("implicit")))

    def __call__(self, values: Array, reach: float) -> Array:
        """The values with all that is shorter than √reach damped."""
        graph = self._system.geometry.graph
        if not reach > 0:
            return values
        # Steps given by cell choose multigrid, where uniform ones would need a factorisation.
        ones = np.ones((1, graph.size if self._system.geometry.spectrum is None else 1))
        reach = min(reach, 100 * self._system.geometry.diameter**2)
        project = self._system.projection(Steps(ones, reach * ones), None, 0.0)
        return project(values.copy(), values)[0]
