"""The array type, and the checks that turn a user's numbers into it."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wgframework.support.errors import InputError

Array = NDArray[np.float64]
Index = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

# Stands for 0⁺ where a force is infinite in vacuum; products of two such values stay normal.
TINY = 1e-150


def as_array(values: Any, name: str, shape: tuple[int, ...] | None = None) -> Array:
    """A float64, C-ordered copy of real numbers, of the given shape if there is one."""
    if type(values) is np.ndarray and values.dtype == np.float64 and shape in (None, values.shape):
        return values.copy()
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; every cell needs a value. Use .filled(0).")
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        array = np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} must be a rectangular array of real numbers, but {error}."
        ) from None
    if shape is not None and array.shape != shape:
        remedy = "Transpose it" if array.shape[::-1] == shape else "Sample it on the coordinates"
        raise InputError(
            f"{name} has shape {array.shape}, but the geometry has shape {shape}. {remedy}."
        )
    return array


def first_where(bad: NDArray[np.bool_]) -> tuple[int, ...]:
    """The index of the first true entry."""
    return tuple(int(i) for i in np.argwhere(bad)[0])


def require_finite(array: Array, name: str) -> None:
    """Refuse NaN and infinities, naming the first."""
    bad = ~np.isfinite(array)
    if bad.any():
        index = first_where(bad)
        value = "NaN" if np.isnan(array[index]) else "infinite"
        raise InputError(
            f"{name} is {value} at index {index} ({bad.sum()} such entries); every value must be "
            "finite. Replace those entries."
        )


def number(value: Any, name: str, *, above: float | None = None, least: float = -math.inf) -> float:
    """A finite real number that is greater than `above` and at least `least`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and (abs(value) < 10**308 if isinstance(value, int) else math.isfinite(value))):
        raise InputError(f"{name} is {value!r:.60}; it must be a finite number.")
    result = float(value)
    if above is not None and result <= above:
        raise InputError(f"{name} is {result:g}; it must be greater than {above:g}.")
    if result < least:
        raise InputError(f"{name} is {result:g}; it must be at least {least:g}.")
    return result


def count(value: Any, name: str, *, least: int = 1) -> int:
    """A whole number that is at least `least`; 1e4 stands for 10000."""
    result = number(value, name, least=least)
    if not result.is_integer():
        raise InputError(f"{name} is {value!r}; it must be a whole number.")
    return int(result)


def validator(
    *, above: float | None = None, least: float = -math.inf, optional: bool = False
) -> Callable[[Any, Any, Any], None]:
    """An attrs validator that applies `number` to a field."""

    def check(instance: Any, field: Any, value: Any) -> None:
        if not (optional and value is None):
            number(value, f"{type(instance).__name__}'s {field.name}", above=above, least=least)

    return check
