"""The contract of a discretization."""

from abc import ABC, abstractmethod
from typing import ClassVar

from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.discretization.layout import Span
from wgframework.primal_dual.discretization.system import DiscreteSystem


class Discretization(ABC):
    """A stencil for ∂ₜρ + div m = 0, with a quadrature for the action.

    Attributes:
        order: the order of accuracy in space.
        flow_inner_steps: the inner steps that a flow takes unless the caller chooses.
        features: "conductivity" if it takes the faces' conductances from the geometry's graph, as
            any `StaggeredSystem` does. Otherwise it is refused on a grid that has one.
    """

    order = 2
    flow_inner_steps = 10
    features: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def assemble(self, geometry: Geometry, span: Span) -> DiscreteSystem:
        """The constraints for this span. Raises `IncompatibleError` for what it cannot do."""
