"""The contract of a standard problem."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from wgframework.model.geometry.base import Geometry
from wgframework.support.arrays import Array


class Case(ABC):
    """A problem that methods are scored on. A plugin registers one as it does a component.

    Attributes:
        source: where the problem and its reference solution come from.
        sizes: the ladder of cells along an axis, from coarse to fine.
        measure: what `error` gives, in a few words.
        quick: whether `wgf bench` runs it at its quick size.
    """

    source: ClassVar[str] = ""
    sizes: ClassVar[tuple[int, ...]] = (25, 50, 100, 200)
    measure: ClassVar[str] = "relative L¹ error"
    quick: ClassVar[bool] = True

    @abstractmethod
    def statement(self, cells: int) -> str:
        """The text of a problem file for this size. Its time step should shrink with the cells."""

    def solution(self, geometry: Geometry, time: float) -> Array:
        """The reference density at the cells' centres. A flow's is asked for only at its end."""
        raise NotImplementedError(f"{type(self).__name__} must define solution or error.")

    def distance(self) -> float | None:
        """A geodesic's W₂, if it is known. The bench adds a method's relative error in it."""
        return None

    def error(self, result: Any) -> float:
        """By default ‖ρ − solution‖₁/‖solution‖₁, at a flow's end or over a path's frames."""
        geometry = result.geometry
        frames = slice(-1, None) if hasattr(result, "energy") else slice(1, -1)
        truth = np.array([self.solution(geometry, float(t)) for t in result.times[frames]])
        gap = np.abs(result.density[frames] - truth)
        return geometry.integrate(gap.sum(axis=0)) / geometry.integrate(truth.sum(axis=0))
