"""The contract of a constraint set."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from wgframework.primal_dual.discretization.system import DiscreteSystem
from wgframework.support.arrays import Array


class ConstraintSet(ABC):
    """A closed convex set C that holds 0, for the constraint Au − b ∈ C.

    Attributes:
        exact: true only if C = {0}, which lets splitters skip the projection.
    """

    exact = False

    @abstractmethod
    def projector(
        self, system: DiscreteSystem, start: Array, end: Array | None
    ) -> Callable[[Array], Array]:
        """The map from a defect Au − b to the nearest point of C, in the system's row weights.

        C must be a product over `system.blocks`, since each block may get its own dual step.
        `start` and `end` are the given densities, one value per cell; a flow has no end.
        """
