"""A user's number, function or formula of position, and perhaps of the density and of time."""

import inspect
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from wgframework.support.arrays import Array
from wgframework.support.errors import InputError
from wgframework.support.formula import Formula

_AXES = "xyz"


def parameters(function: Callable[..., Any]) -> list[str] | None:
    """The names that a call must give by position; None if there may be any number."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    if any(p.kind is p.VAR_POSITIONAL for p in found):
        return None
    by_position = (p for p in found if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD))
    return [p.name for p in by_position if p.default is p.empty]


@attrs.frozen(eq=False)
class SpaceFunction:
    """Calls a function with those of (ρ, the coordinates, t) that it takes.

    Attributes:
        placed, timed: whether it depends on position, and on time.
    """

    name: str
    function: Callable[..., Any]
    placed: bool
    timed: bool

    @classmethod
    def of(
        cls, given: Any, name: str, axes: int, of_density: bool = False, strict: bool = True
    ) -> "SpaceFunction":
        """From a formula, a function, or a constant.

        A function takes one array per axis, after the density if it is `of_density`; such a one may
        take the density alone. A last parameter t, beyond the axes, is time. Unless `strict` is
        false, a parameter t or x in another's place is refused.
        """
        first = ("rho",) * of_density
        if isinstance(given, str | Formula):
            text = given if isinstance(given, str) else given.text
            return cls._of_formula(Formula(text, (*first, *_AXES[:axes], "r", "t")), name, first)
        if not callable(given):
            return cls(name, lambda *_: given, False, False)
        names, usual = parameters(given), len(first) + axes
        if names is None:
            return cls(name, given, not of_density, False)
        # A name that belongs to another place, as in lambda x, t for a source, is surely a slip.
        misplaced = strict and ("t" in names[:usual] or (of_density and names[:1] == ["x"]))
        if of_density and len(names) <= 1 and not misplaced:
            return cls(name, given, False, False)
        timed = len(names) == usual + 1 and names[-1] == "t"
        if not misplaced and (timed or _takes(given, usual)):
            return cls(name, given, True, timed)
        wanted = ", ".join((*first, *_AXES[:axes]))
        raise InputError(
            f"{name} takes ({', '.join(names)}), but the geometry has {axes} "
            f"{'axis' if axes == 1 else 'axes'}, so it must take ({wanted}), or with time "
            f"({wanted}, t). The last parameter is time only if it is named t."
        )

    @classmethod
    def _of_formula(cls, formula: Formula, name: str, first: tuple[str, ...]) -> "SpaceFunction":
        timed, radial = "t" in formula.used, "r" in formula.used
        named = len(formula.variables) - 2  # axes beyond z have no name

        def function(*values: Any) -> Array:
            *rest, time = values if timed else (*values, 0.0)
            radius = np.sqrt(sum(x**2 for x in rest[len(first) :])) if radial else 0.0
            return formula(*rest[:named], radius, time)

        return cls(name, function, True, timed)

    def __call__(self, points: tuple[Array, ...], time: float = 0.0, *first: Array) -> Any:
        """Whatever the function returns."""
        try:
            with np.errstate(all="ignore"):
                return self.function(*first, *points * self.placed, *(time,) * self.timed)
        except TypeError as error:
            raise InputError(
                f"{self.name} must work elementwise on arrays (np.exp, not math.exp); calling it "
                f"so gave: {error}."
            ) from error


def _takes(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    return True


def each_axis(
    given: Any, name: str, shape: tuple[int, ...], axes: int, shared: bool = False
) -> list[Any]:
    """One entry for each axis, or one entry for all; a number or array only if `shared` or in 1D.

    `shape` is that of an array that stands for one axis.
    """
    if callable(given) or isinstance(given, str):
        return [given]
    listed = isinstance(given, list | tuple) or np.ndim(given) > 0
    if isinstance(given, np.ndarray) and given.shape == shape:
        listed = False
    if listed and len(given) == axes:
        return list(given)
    if (shared or axes == 1) and (not listed or len(given) == shape[0]):
        return [given]
    found = f"has {len(given)} entries" if listed else "is one number or array"
    raise InputError(
        f"{name} {found}, but the geometry has {axes} {'axis' if axes == 1 else 'axes'}. Give one "
        f"for each axis{', or one for all' * shared}."
    )


@attrs.frozen(eq=False)
class Signal:
    """Something that depends on time, as function(points, t, *first), for a scan of its changes."""

    function: Callable[..., Any]
    points: tuple[Array, ...] = ()
    first: tuple[Array, ...] = ()

    def at(self, time: float) -> Any:
        """Its values at all its points."""
        return self.function(self.points, time, *self.first)
