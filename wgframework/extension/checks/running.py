"""Find a component's checks and run them: all at once, or one a pytest case."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from wgframework.extension.checks.outcomes import ConformanceError, Outcome, Report
from wgframework.extension.checks.suite import Check, Suite, explained
from wgframework.extension.registry.entries import KINDS, Entry, kind_of
from wgframework.extension.registry.registry import components
from wgframework.model.geometry.base import Geometry
from wgframework.support.errors import InputError, suggestion

# A name that another kind has too, such as "upwind", means that kind's component.
_YIELDING = ("flux", "condition")


def suite(kind: str) -> Suite:
    """The checks of a kind. Each is imported on first use, since it imports the solvers."""
    return importlib.import_module(f"wgframework.extension.checks.{kind}").SUITE


def entries_named(name: str, kind: str | None = None) -> list[Entry]:
    """The registered components of this name: one for each kind that has it."""
    if kind is not None:
        return [components.find(kind, name)]
    everything, bare = components.entries(), name.strip().rpartition(":")[2].lower()
    kinds = dict.fromkeys(entry.kind for entry in everything if entry.name == bare)
    if not kinds:
        broken = "".join(
            f" The plugin {plugin!r} failed to load: {cause}"
            for plugin, cause in components.failures.items()
        )
        choices = suggestion(bare, {entry.name for entry in everything})
        raise InputError(f"Unknown component {name!r}. {choices} `wgf list` shows all.{broken}")
    return [components.find(kind, name) for kind in kinds]


def _instance(component: Any) -> Any:
    if isinstance(component, str):
        entries = entries_named(component)
        first, *others = [entry for entry in entries if entry.kind not in _YIELDING] or entries
        if others:
            raise InputError(
                f"{component!r} names a {first.kind} and a {others[0].kind}. Pass one of their "
                f"classes, {first.cls.__name__} or {others[0].cls.__name__}."
            )
        component = first.cls
    if not isinstance(component, type):
        if not isinstance(component, tuple(KINDS.values())):
            raise InputError(
                f"{component!r:.80} is no component; pass an instance, a class or a name."
            )
        return component
    kind_of(component)
    if inspect.isabstract(component):
        missing = ", ".join(sorted(component.__abstractmethods__))  # type: ignore[attr-defined]
        raise InputError(f"{component.__name__} does not define {missing}.")
    if hasattr(component, "example"):
        example = component.example()
        if not isinstance(example, component):
            raise InputError(
                f"{component.__name__}.example() gave {example!r:.80}; it must return an instance "
                "of that class."
            )
        return example
    try:
        inspect.signature(component).bind()
    except TypeError as error:
        raise InputError(
            f"{component.__name__}() is {error}. Check an instance (on the command line, --set "
            "KEY=VALUE), or give the class a classmethod example() that returns one."
        ) from None
    return component()


def _geometries(component: Any, geometry: Any) -> Mapping[str, Geometry]:
    if isinstance(component, Geometry):
        if geometry is not None:
            raise InputError("A geometry is checked by itself; leave the second one out.")
        return {"": component}
    if geometry is None and hasattr(component, "example_geometry"):
        geometry = component.example_geometry()
    if geometry is None:
        return suite(kind_of(type(component))).geometries()
    return {"": components.resolve("geometry", geometry)}


def report(component: Any, geometry: Geometry | None = None) -> Report:
    """Run all checks of the component's kind, and return their outcomes whether or not they pass.

    Without a geometry or an `example_geometry()` they run on a few small ones.
    """
    component = _instance(component)
    kind, geometries = kind_of(type(component)), _geometries(component, geometry)
    outcomes, blocker = [], None
    for item in suite(kind).checks:
        if blocker:
            outcomes.append(Outcome(item.name, "skipped", f"It needs {blocker!r} to pass."))
            continue
        outcomes.append(item.run(component, geometries))
        if item.essential and outcomes[-1].status == "failed":
            blocker = item.name
    return Report(kind, _name(component), tuple(outcomes))


def entry_report(entry: Entry, options: Mapping[str, Any], geometry: Any = None) -> Report:
    """The report on a registered component. One that has no working example fails."""
    component = entry.create(options) if options else entry.cls
    try:
        component = _instance(component)
        _geometries(component, None)
    except (Exception, SystemExit) as error:
        message = str(error) if isinstance(error, InputError) else explained(error)
        return Report(entry.kind, entry.name, (Outcome("example", "failed", message),))
    return Report(entry.kind, entry.name, report(component, geometry).outcomes)


def check(component: Any, geometry: Geometry | None = None) -> Report:
    """As `report`, but raises `ConformanceError`, an AssertionError, if a check fails.

    Example:
        >>> wg.testing.check(wg.Diffusion(2)).passed
        True
    """
    __tracebackhide__ = True
    result = report(component, geometry)
    if not result.passed:
        raise ConformanceError(result)
    return result


def parametrize(*subjects: Any, geometry: Geometry | None = None) -> Callable[..., Any]:
    """A pytest mark that gives a test's argument `check` each check of each component in turn.

    For example::

        @wg.testing.parametrize(MyEnergy, MyEnergy(strength=3))
        def test_conforms(check):
            check()
    """
    import pytest

    def run(component: Any, item: Check) -> None:
        __tracebackhide__ = True
        outcome = item.run(component, _geometries(component, geometry))
        if outcome.status == "skipped":
            pytest.skip(outcome.message)
        if outcome.status == "failed":
            kind = kind_of(type(component))
            raise ConformanceError(Report(kind, _name(component), (outcome,)))

    if not subjects:
        raise InputError("parametrize got no component; pass at least one.")
    cases = [
        pytest.param(partial(run, component, item), id=f"{type(component).__name__}-{item.name}")
        for component in map(_instance, subjects)
        for item in suite(kind_of(type(component))).checks
    ]
    return pytest.mark.parametrize("check", cases)


def _name(component: Any) -> str:
    name = components.name_of(component)
    return type(component).__name__ if name.endswith(f".{type(component).__qualname__}") else name
