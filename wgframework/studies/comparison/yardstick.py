"""The error of a result, against an exact solution or another result."""

from abc import ABC, abstractmethod
from typing import Any

import attrs
import numpy as np

from wgframework.drivers.results import Control, Flow, Geodesic, Result
from wgframework.model.geometry.base import Geometry
from wgframework.studies.comparison.fields import coarsened, interpolated, is_function, sampled
from wgframework.studies.comparison.variants import Baseline
from wgframework.support.arrays import Array, as_array, number, require_finite
from wgframework.support.errors import ConvergenceError, InputError


class Truth(ABC):
    """What the variants are measured against. `label` completes "the error against …"."""

    label: str

    @abstractmethod
    def frames(self, geometry: Geometry, times: Array | None) -> Array | None:
        """(frames, *shape): a path at these shares of its time, or for None a flow's end."""

    def error(self, result: Result) -> float:
        """‖ρ − truth‖₁/‖truth‖₁, at a flow's end, or over a geodesic's space and time."""
        geometry, is_flow = result.geometry, isinstance(result, Flow)
        truth: Any = self.frames(geometry, None if is_flow else result.times / result.times[-1])
        own = result.density[-1:] if is_flow else result.density
        gap, size = (
            geometry.gather(np.abs(v)) @ geometry.graph.volumes for v in (own - truth, truth)
        )
        return float(gap[0] / size[0] if is_flow else np.trapezoid(gap) / np.trapezoid(size))


@attrs.frozen(eq=False)
class _Function(Truth):
    source: Any
    t_end: float | None
    label = "the exact solution"

    def frames(self, geometry: Geometry, times: Array | None) -> Array:
        moments: Any = [self.t_end] if times is None else times * (self.t_end or 1)
        name = "The exact solution, a function of the coordinates and then t,"
        return _checked(np.stack([sampled(self.source, geometry, name, float(t)) for t in moments]))


@attrs.frozen(eq=False)
class _Frames(Truth):
    """Frames at equal steps from 0 to 1, or a flow's last; linear in time between them."""

    density: Array
    geometry: Geometry
    label: str

    def frames(self, geometry: Geometry, times: Array | None) -> Array:
        values = self.density
        if times is not None:
            values = interpolated(values, times * (len(values) - 1), 0)
        return coarsened(values, self.geometry, geometry, self.label.capitalize())


@attrs.frozen
class _Distance(Truth):
    distance: float
    label = "the exact distance"

    def frames(self, geometry: Geometry, times: Array | None) -> None:
        return None

    def error(self, result: Any) -> float:
        return float(abs(result.distance / self.distance - 1))


@attrs.frozen
class _Cost(Truth):
    cost: float
    label = "the exact cost"

    def frames(self, geometry: Geometry, times: Array | None) -> None:
        return None

    def error(self, result: Any) -> float:
        return float(abs(result.cost - self.cost) / (abs(self.cost) or 1.0))


def exact_truth(exact: Any, baseline: Baseline) -> Truth:
    """From a function or formula of space and time, a flow's last density, a distance or a cost."""
    geometry, t_end = baseline.keywords["geometry"], baseline.keywords.get("t_end")
    if is_function(exact):
        truth = _Function(exact, t_end)
        truth.frames(geometry, None if baseline.is_flow else np.array([0.0, 0.5, 1.0]))
        return truth
    if baseline.is_flow:
        end = as_array(exact, "The exact density at t_end", geometry.shape)
        return _Frames(_checked(end[None]), geometry, "the exact solution")
    if baseline.driver.__name__ == "control" and not np.ndim(exact):
        return _Cost(number(exact, "The exact cost"))
    if np.ndim(exact):
        raise InputError(
            "exact is an array, but for a geodesic it must be the distance, or a function or "
            "formula of the coordinates and t."
        )
    return _Distance(number(exact, "The exact distance", above=0))


def result_truth(result: Result, baseline: Baseline, label: str = "the reference") -> Truth:
    """From a converged result of the same task."""
    wanted = "flow" if baseline.is_flow else baseline.driver.__name__
    if not isinstance(result, {"flow": Flow, "geodesic": Geodesic, "control": Control}[wanted]):
        raise InputError(f"reference is {result!r}; it must be a {wanted}, as the variants are.")
    if not result.converged:
        raise ConvergenceError(f"The reference did not converge. {result.message}", result)
    if not baseline.is_flow:
        return _Frames(result.density, result.geometry, label)
    t_end, last = baseline.keywords["t_end"], result.times[-1]
    steady = last < t_end <= result.config.get("t_end", last)
    if not (steady or np.isclose(last, t_end, rtol=1e-9, atol=0)):
        raise InputError(f"The reference ends at t = {last:g}; it must end at t_end = {t_end:g}.")
    return _Frames(result.density[-1:], result.geometry, label)


def _checked(frames: Array) -> Array:
    for frame in frames:
        require_finite(frame, "The exact solution")
        if not frame.any():
            raise InputError("The exact solution is zero everywhere; it must have positive mass.")
    return frames
