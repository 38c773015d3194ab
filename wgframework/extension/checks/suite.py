"""A named check, and the list of them that belongs to one kind of component."""

import inspect
import sysconfig
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from wgframework.extension.checks.outcomes import Outcome
from wgframework.model.geometry.base import Geometry
from wgframework.support.arrays import Array
from wgframework.support.errors import ConvergenceError, IncompatibleError

CheckFunction = Callable[[Any, Geometry], str | None]


class Failure(Exception):
    """The component breaks its contract. The message gives the evidence and the likely slip."""


class Skip(Exception):
    """The check does not apply. The message says what in the component's interface rules it out."""


def require(condition: object, message: str) -> None:
    """Fail the check unless the condition holds."""
    if not condition:
        raise Failure(message)


@contextmanager
def unmodified(method: str, **arrays: Array) -> Iterator[None]:
    """Fail the check if the block writes to one of the arrays."""
    before = {name: array.copy() for name, array in arrays.items()}
    yield
    for name, array in arrays.items():
        require(
            np.array_equal(array, before[name], equal_nan=True),
            f"{method} modifies its input `{name}`. Look for an in-place operation such as "
            "`x *= 2` or `x[x < 0] = 0`, and work on a copy.",
        )


@contextmanager
def explaining(advice: str) -> Iterator[None]:
    """Fail the check with this advice if a solve in the block does not converge."""
    try:
        yield
    except ConvergenceError as error:
        raise Failure(f"{advice} {error}") from error


@attrs.frozen
class Check:
    """A function of a component and a geometry, which raises `Failure` or `Skip`.

    Attributes:
        once: run it on the first geometry that it applies to, not on all.
        essential: the other checks mean nothing unless this one passes, so it may not be skipped.
    """

    function: CheckFunction
    once: bool = False
    essential: bool = False

    @property
    def name(self) -> str:
        """The function's name, with hyphens."""
        return self.function.__name__.strip("_").replace("_", "-")

    @property
    def summary(self) -> str:
        """The first line of the function's docstring."""
        return inspect.cleandoc(self.function.__doc__ or "").partition("\n")[0]

    def run(self, component: Any, geometries: Mapping[str, Geometry]) -> Outcome:
        """It fails if it fails on any geometry, and is skipped if it applies to none."""
        notes, reasons = [], []
        for label, geometry in geometries.items():
            try:
                # The checks probe vacuum and extremes, and judge the values, not the warnings.
                with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                    notes.append(self.function(component, geometry) or "")
            except (Skip, IncompatibleError) as reason:
                reasons.append(str(reason))
            except (Exception, SystemExit) as error:
                where = f" (On {label}.)" if label and not self.once else ""
                return Outcome(self.name, "failed", explained(error) + where)
            if notes and self.once:
                break
        if notes:
            return Outcome(self.name, "passed", notes[0])
        if self.essential:
            remedy = "If it needs a special geometry, give it a classmethod example_geometry()."
            return Outcome(self.name, "failed", f"It refuses every case: {reasons[0]} {remedy}")
        return Outcome(self.name, "skipped", reasons[0])


@attrs.define
class Suite:
    """The checks of one kind in order, and the geometries that they run on by default."""

    geometries: Callable[[], Mapping[str, Geometry]] = dict
    checks: list[Check] = attrs.Factory(list)

    def add(self, **options: bool) -> Callable[[CheckFunction], CheckFunction]:
        """A decorator that appends a check; the options are those of `Check`."""

        def append(function: CheckFunction) -> CheckFunction:
            self.checks.append(Check(function, **options))
            return function

        return append


def explained(error: BaseException) -> str:
    """A failure's message; for any other error also its type, and the component's line."""
    if isinstance(error, Failure | ConvergenceError):
        return str(error)
    frames = [f for f in traceback.extract_tb(error.__traceback__) if not _is_library(f.filename)]
    place = ""
    if frames:
        place = f" in {frames[-1].name} ({Path(frames[-1].filename).name}:{frames[-1].lineno})"
    return f"{type(error).__name__}{place}: {str(error).rstrip('.')}."


def _is_library(file: str) -> bool:
    path = Path(file)
    if "site-packages" not in path.parts and path.is_relative_to(sysconfig.get_path("stdlib")):
        return True
    ours = path.is_relative_to(Path(__file__).parents[2])
    return ours or file.startswith("<") or bool({"numpy", "scipy", "numba"} & set(path.parts))
