"""What potentials and interactions share: formulas in space, and one sampling per geometry."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from wgframework.model.geometry.base import Geometry
from wgframework.support.arrays import Array, as_array, require_finite
from wgframework.support.errors import InputError
from wgframework.support.formula import Formula

T = TypeVar("T")


def spatial_function(expression: str, dimension: int) -> Callable[..., Any]:
    """A formula in x, y, z (as far as there are axes) and r, as a function of the coordinates."""
    formula = Formula(expression, (*"xyz"[:dimension], "r"))
    return lambda *point: formula(*point, sum(x**2 for x in point) ** 0.5)


def copied(values: Any, name: str) -> Any:
    """An array of our own, unless the values are left out, a function or text."""
    keep = values is None or callable(values) or isinstance(values, str)
    return values if keep else as_array(values, name)


def sampled(source: Any, expression: str | None, name: str, geometry: Geometry) -> Array:
    """An array, a function or a formula, as finite values on the geometry with 0 in obstacles."""
    if expression is not None:
        source = spatial_function(expression, len(geometry.coordinates))
    if callable(source):
        source = geometry.sample(source, name)
    values = geometry.scatter(geometry.gather(as_array(source, name, geometry.shape)))
    require_finite(values, name)
    return values


def require_one_of(
    owner: str, given: Any, name: str, expression: str | None, timed: bool = False
) -> None:
    """Refuse both or neither of a Python object and a formula, and check the formula."""
    if (given is None) == (expression is None):
        raise InputError(f"{owner} needs exactly one of `{name}` and `expression`.")
    if isinstance(given, str):
        raise InputError(f"{owner} got the text {given!r}; pass it as expression={given!r}.")
    if expression is not None:
        Formula(expression, (*"xyzr", *"t" * timed))


def per_geometry(method: Callable[[Any, Geometry], T]) -> Callable[[Any, Geometry], T]:
    """Remember a method's result for the latest geometry, for as long as its object lives."""
    latest: WeakKeyDictionary[Any, tuple[Geometry, T]] = WeakKeyDictionary()

    @wraps(method)
    def remembered(self: Any, geometry: Geometry) -> T:
        entry = latest.get(self)
        if entry is None or entry[0] is not geometry:
            entry = latest[self] = geometry, method(self, geometry)
        return entry[1]

    return remembered
