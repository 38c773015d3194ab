"""A user's values at fixed points, checked, and evaluated again only if they depend on time."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from wgframework.model.geometry.functions import Signal, SpaceFunction, each_axis
from wgframework.support.arrays import Array, as_array, first_where
from wgframework.support.errors import InputError


def checked(values: Any, name: str, points: Any, time: float, least: float = -np.inf) -> Array:
    """One finite value for each point, or a refusal that says where one is not."""
    array = as_array(values, name)
    try:
        array = np.broadcast_to(array, points[0].shape)
    except ValueError:
        raise InputError(
            f"{name} has shape {array.shape}; it must be one number, or have the shape "
            f"{points[0].shape} of the points that it is evaluated at."
        ) from None
    bad = ~(np.isfinite(array) & (array >= least))
    if bad.any():
        index = first_where(bad)
        place = ", ".join(f"{x[index]:g}" for x in points)
        rule = "finite" + f" and at least {least:g}" * (least > -np.inf)
        raise InputError(
            f"{name} is {array[index]:g} at ({place}) and t = {time:g}; it must be {rule}."
        )
    return array


def _require_uncorrelated(given: Any, name: str, shape: tuple[int, ...], axes: int) -> None:
    """Refuse a diffusion that is a matrix. `shape` is that of an array for one axis."""

    def is_row(values: Any) -> bool:
        if isinstance(values, np.ndarray):
            return values.shape[:1] == (axes,) and values.shape != shape
        return isinstance(values, list | tuple) and len(values) == axes != shape[0]

    if name == "diffusion" and axes > 1 and is_row(given) and all(map(is_row, given)):
        raise InputError(
            f"diffusion is a {axes} × {axes} matrix, but correlated noise is not supported: the "
            "fluxes have no mixed derivatives. If the matrix is diagonal, give its diagonal. If it "
            "is constant, take its eigenvectors as the axes."
        )


@attrs.define(eq=False)
class PointValues:
    """One value, or one for each axis, at each of some points (axes, count)."""

    name: str
    functions: list[SpaceFunction]
    points: Array
    components: int
    least: float
    shared: bool
    _latest: tuple[float, Array] | None = None
    _timed: bool = attrs.field(init=False)
    _axes: tuple[Array, ...] = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self._timed = any(function.timed for function in self.functions)
        self._axes = tuple(self.points)

    @classmethod
    def scalar(cls, given: Any, name: str, points: Array, least: float = -np.inf) -> "PointValues":
        """With one value a point."""
        return cls(name, [SpaceFunction.of(given, name, len(points))], points, 0, least, True)

    @classmethod
    def vector(
        cls,
        given: Any,
        name: str,
        points: Array,
        shape: tuple[int, ...],
        from_cells: Callable[[Array], Array],
        least: float = -np.inf,
    ) -> "PointValues":
        """With one value an axis. One that has a `least` value may also be the same on all axes."""
        shared, axes = least > -np.inf, len(points)
        _require_uncorrelated(given, name, shape, axes)
        parts = each_axis(given, name, shape, axes, shared)
        for k, part in enumerate(parts):
            if not (callable(part) or isinstance(part, str)) and np.ndim(part):
                parts[k] = from_cells(as_array(part, name, shape))
        functions = [SpaceFunction.of(part, name, axes) for part in parts]
        return cls(name, functions, points, axes, least, shared)

    @property
    def signals(self) -> list[Signal]:
        """Its parts that depend on time."""
        return [Signal(f, self._axes) for f in self.functions if f.timed]

    def __call__(self, time: float) -> Array:
        """(count,), or (axes, count)."""
        if self._latest is None or (self._timed and self._latest[0] != time):
            self._latest = time, self._evaluated(time)
        return self._latest[1]

    def _evaluated(self, time: float) -> Array:
        found = [function(self._axes, time) for function in self.functions]
        if self.components and len(found) == 1:
            shape = self.points.shape[1:]
            _require_uncorrelated(found[0], self.name, shape, self.components)
            found = each_axis(found[0], self.name, shape, self.components, self.shared)
        values = np.empty((max(self.components, 1), self.points.shape[1]))
        for row, part in enumerate(found):
            values[row if len(found) > 1 else slice(None)] = self._checked(part, time)
        return values if self.components else values[0]

    def _checked(self, values: Any, time: float) -> Any:
        """As `checked`, which is only asked if the values are not plainly sound."""
        if isinstance(values, float):
            is_sound = math.isfinite(values) and values >= self.least
        else:
            is_plain = type(values) is np.ndarray and values.dtype == np.float64
            is_sound = is_plain and values.shape == self.points.shape[1:] and values.size > 0
            is_sound = is_sound and math.isfinite(np.vdot(values, values))
            is_sound = is_sound and (self.least == -np.inf or values.min() >= self.least)
        return values if is_sound else checked(values, self.name, self.points, time, self.least)
