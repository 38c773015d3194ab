"""A wall's law that is known only by its `outflow`, on all the faces of that wall."""

from typing import Any, NoReturn

import numpy as np

from wgframework.model.forcing.conditions import Condition
from wgframework.model.geometry.functions import Signal
from wgframework.support.arrays import Array, Index, as_array
from wgframework.support.errors import IncompatibleError, InputError


class _NoTime:
    """A time that cannot be used. A law that takes it does not depend on time."""

    def __bool__(self) -> NoReturn:
        raise TypeError

    def __eq__(self, other: object) -> NoReturn:
        raise TypeError


class WallLaw:
    """Attributes:
    faces: its places among all open faces.
    signals: its dependence on time, at a usual density and in vacuum.
    """

    def __init__(
        self, condition: Condition, name: str, faces: Index, points: Array, usual: Array
    ) -> None:
        """`usual` is a density on the faces, in the shape in which the condition gets one."""
        self.faces = faces
        self._condition = condition
        self._label = f"The outflow of {type(condition).__name__} at the wall {name!r}"
        self._shape = usual.shape
        self._points = points[:, : usual.shape[-1]].copy()
        self._points.flags.writeable = False
        self._require_elementwise(usual.ravel())
        self.signals = self._signals(usual) if self._depends_on_time(usual) else []

    def __call__(self, density: Array, time: Any) -> Array:
        """(faces,): the outflow per unit area, at these densities on the wall."""
        with np.errstate(all="ignore"):
            values = self._condition.outflow(
                density.reshape(self._shape).copy(), self._points, time
            )
        values = as_array(values, self._label)
        try:
            return np.broadcast_to(values, self._shape).ravel()
        except ValueError:
            raise InputError(
                f"{self._label} has shape {values.shape}; it must be one number, or have the "
                f"density's shape {self._shape}."
            ) from None

    def _require_elementwise(self, usual: Array) -> None:
        first, second = usual * np.random.default_rng(0).uniform(0.2, 0.9, (2, usual.size))
        at_first, at_second = self(first, 0.0), self(second, 0.0)
        for density in (first, 0 * first):
            values = self(density, 0.0)
            if not np.isfinite(values).all():
                face = np.isfinite(values).argmin()
                raise InputError(
                    f"{self._label} is {values[face]:g} at the density {density[face]:.3g}; it "
                    "must be finite, also at 0. To hold a density, use wg.FixedDensity."
                )
        for bit in range((usual.size - 1).bit_length()):
            is_first = np.arange(usual.size) >> bit & 1 == 0
            mixed = self(np.where(is_first, first, second), 0.0)
            if not np.allclose(mixed, np.where(is_first, at_first, at_second), rtol=1e-12, atol=0):
                raise IncompatibleError(
                    f"{self._label} depends on the density at other faces, or of other species, "
                    "but a wall's law must be elementwise. Write such a coupling as a `source` in "
                    "the cells beside the wall."
                )

    def _depends_on_time(self, usual: Array) -> bool:
        try:
            self(usual, _NoTime())
        except Exception:
            return True
        return False

    def _signals(self, usual: Array) -> list[Signal]:
        if usual.ndim > 1:  # a scan could not pick among the faces
            return [Signal(lambda _, time: np.r_[self(usual, time), self(0 * usual, time)])]

        def outflow(points: tuple[Array, ...], time: Any, density: Array) -> Any:
            with np.errstate(all="ignore"):
                return self._condition.outflow(density.copy(), np.array(points), time)

        return [Signal(outflow, tuple(self._points), (level,)) for level in (usual, 0 * usual)]
