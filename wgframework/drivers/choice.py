"""Which solver runs a task, and the record of that choice."""

import warnings
from collections.abc import Mapping
from typing import Any

import attrs

from wgframework.extension.registry.describe import describe
from wgframework.extension.registry.registry import components
from wgframework.finite_volume.solver import FiniteVolume, checked_flux
from wgframework.model.dynamics import FEATURES
from wgframework.primal_dual.objections import require_fit_of_equation
from wgframework.primal_dual.solver import PrimalDual
from wgframework.static.solver import Static
from wgframework.stepping.solver import Solver, has_method
from wgframework.stepping.task import COMPONENTS, KEYWORDS, SETTINGS, Task
from wgframework.support import limits
from wgframework.support.arrays import count, number
from wgframework.support.errors import IncompatibleError, InputError, suggestion

# In a result's config, a kind of component that its solver has no use for.
UNUSED = {"type": "none"}
_PRIMAL_DUAL_PARTS = ("discretization", "constraints", "prox", "splitter", "inner_steps")


def named(least_inner_steps: int, **given: Any) -> dict[str, Any]:
    """The keywords that the user gave, checked and resolved, as fields of a `Task`."""
    options = {
        key: value
        for key, value in given.items()
        if value is not None and not (isinstance(value, Mapping) and value == UNUSED)
    }
    for kind in options.keys() & COMPONENTS:
        options[kind] = components.resolve(kind, options[kind])
    if "flux" in options:
        options["flux"] = checked_flux(options["flux"])
    if "tolerance" in options:
        tolerance = options["tolerance"] = number(options["tolerance"], "tolerance", above=0)
        if tolerance >= 1:
            raise InputError(f"tolerance is {tolerance:g}; it is relative and must be below 1.")
    for key, least in (("max_iterations", 1), ("inner_steps", least_inner_steps)):
        if key in options:
            options[key] = count(options[key], key, least=least)
    if options.get("inner_steps", 0) > limits.MAX_INNER_STEPS:
        raise InputError(
            f"inner_steps is {options['inner_steps']:,}; the limit is {limits.MAX_INNER_STEPS:,}."
        )
    return options | {"name_of": components.name_of}


def choose_solver(given: Any, task: Task, earlier: dict[str, Any] | None = None) -> Solver:
    """The given solver if it fits, or else the one that began the `earlier` run, or the best."""
    if given is not None:
        return _fitting([components.resolve("solver", given)], task)
    if earlier is not None and earlier["solver"] == describe(PrimalDual()):
        return _fitting([PrimalDual()], task)
    if task.is_control:
        return _fitting([PrimalDual()], task)
    if task.end is not None:
        return _fitting([Static(), PrimalDual()], task)
    jko = task.time_step is not None and task.scheme is None
    if jko or any(getattr(task, key) is not None for key in _PRIMAL_DUAL_PARTS):
        return _fitting([PrimalDual(), FiniteVolume()], task)
    return _fitting([FiniteVolume(), PrimalDual()], task)


def _fitting(solvers: list[Solver], task: Task) -> Solver:
    """The first that has no objection."""
    reasons = []
    for solver in solvers:
        reason = objection(solver, task)
        if reason is None:
            if task.is_flow and not isinstance(solver, PrimalDual):  # which asks them itself
                require_fit_of_equation(task)
            return solver
        reasons.append((components.name_of(solver), reason.rstrip(".")))
    if len(reasons) == 1:
        raise IncompatibleError("The solver {!r} does not fit: {}.".format(*reasons[0]))
    listed = " ".join(f"For {name!r}, {reason.partition('. ')[0]}." for name, reason in reasons)
    raise IncompatibleError(f"No solver fits. {listed} Leave out one of the two.")


def objection(solver: Solver, task: Task) -> str | None:
    """Why a solver cannot do a task, or would ignore a part of it."""
    _require_known_declarations(solver)
    if not has_method(solver, task):
        kind = "flows" if task.is_flow else "controlled paths" if task.is_control else "geodesics"
        return f"it solves no {kind}. Leave solver out"
    for key in KEYWORDS:
        if getattr(task, key) is not None and key not in solver.keywords:
            other = "primal-dual" if key in PrimalDual.keywords else "finite-volume"
            return f"it has no use for {key}. Leave {key} out, or use solver={other!r}"
    # A solver's `control` takes all that wg.control does, unless it objects.
    for name in () if task.is_control else sorted(task.features - set(solver.features)):
        other = "primal-dual" if name in PrimalDual.features else "finite-volume"
        return f"{FEATURES[name]}, which it would ignore. Use solver={other!r}"
    return solver.objection(task)


def _require_known_declarations(solver: Solver) -> None:
    for field, known in (("features", FEATURES), ("keywords", KEYWORDS)):
        declared = getattr(solver, field)
        start = f"The solver {components.name_of(solver)!r} has the {field} {declared!r}"
        if isinstance(declared, str):
            raise InputError(f"{start}; they must be a tuple, such as ({declared!r},).")
        for name in declared:
            if name not in known:
                raise InputError(f"{start}, but {name!r} is unknown. {suggestion(name, known)}")


def rival(failed: Solver, task: Task) -> str:
    """A sentence that names the other built-in solver of flows, if it can do the task."""
    if not isinstance(failed, PrimalDual):
        return ""
    plain = attrs.evolve(task, scheme=None, splitter=None, constraints=None, inner_steps=None)
    if objection(FiniteVolume(), plain):
        return ""
    return " For stiff energies, solver='finite-volume' with an accuracy is the better method."


def configuration(solver: Solver, task: Task, settings: dict[str, Any]) -> dict[str, Any]:
    """The keywords that would choose the same method again, as JSON data."""
    config: dict[str, Any] = {"solver": solver}
    for key in SETTINGS if task.flux is None else KEYWORDS:
        if key != "scheme" or task.is_flow:
            value = settings.get(key, getattr(task, key))
            config[key] = UNUSED if value is None and key in COMPONENTS else value
    return describe(config)


def caveat(task: Task) -> dict[str, str]:
    """Warn of the geometry's caveat, and give it as an entry of the config."""
    remark = task.geometry.caveat("flow" if task.is_flow else "geodesic")
    if remark is None:
        return {}
    warnings.warn(remark, stacklevel=4)
    return {"caveat": remark}
