"""The methods that are scored, as keywords of the drivers."""

import itertools
from collections.abc import Mapping
from typing import Any

from wgframework.extension.registry.hooks import PROJECT
from wgframework.extension.registry.registry import components
from wgframework.primal_dual.solver import PrimalDual
from wgframework.stepping.task import COMPONENTS
from wgframework.support.arrays import number
from wgframework.support.errors import InputError

Method = Mapping[str, Any]

_SHIPPED: dict[str, Method] = {
    "primal-dual": {"solver": "primal-dual"},
    "finite-volume": {"solver": "finite-volume"},
    "static": {"solver": "static"},
    "upwind": {"discretization": "upwind"},
    "crank-nicolson stencil": {"discretization": "crank-nicolson"},
    "forward-euler": {"discretization": "forward-euler"},
    "upwind flux": {"flux": "upwind"},
    "scharfetter-gummel": {"flux": "scharfetter-gummel"},
    "central": {"flux": "central"},
    "chambolle-pock": {"splitter": "chambolle-pock"},
    "pd3o": {"splitter": "pd3o"},
    "bdf2": {"scheme": "bdf2"},
    "sdirk2": {"scheme": "sdirk2"},
    "crank-nicolson scheme": {"scheme": "crank-nicolson"},
    "paper": {
        "discretization": "crank-nicolson",
        "constraints": "relaxed",
        "prox": "cubic",
        "splitter": "pd3o",
        "tolerance": 5e-3,
    },
}
_PARTS = {*COMPONENTS, "solver", "flux", "condition"}
# The iterations after which a solve of the primal-dual solver counts as failed.
MOST_ITERATIONS = 20_000


def with_rivals(
    own: Mapping[str, Method] | None, rivals: bool, accuracy: float | None = None
) -> dict[str, Method]:
    """The given methods, then the built-in ones that vary the same kinds of component.

    With none given, they are the built-in methods, with the default flux, and the installed
    plugins' solvers. `accuracy` goes to each method that has none. The rivals take each kind of
    step that a given method takes.
    """
    if own is None:
        others = [e for e in components.entries("solver") if e.origin != PROJECT]
        complete = [
            e for e in others if all(p.default is not p.empty for p in e.parameters.values())
        ]
        every = {name: method for name, method in _SHIPPED.items() if "flux" not in method}
        every |= {e.name: {"solver": f"{e.origin}:{e.name}"} for e in complete}
        return {name: _stepping(method, accuracy) for name, method in every.items()}
    if not (isinstance(own, Mapping) and own and all(isinstance(m, Mapping) for m in own.values())):
        raise InputError(
            f"methods is {own!r:.80}; it must map names to keywords, such as "
            "{'mine': {'splitter': 'pd3o'}}."
        )
    kinds = {key for method in own.values() for key in method}
    defaults = {_default_solver(method) for method in own.values()}
    chosen = {name: _stepping(method, accuracy) for name, method in own.items()}
    accuracies = dict.fromkeys(method.get("accuracy") for method in chosen.values())
    for shared, (name, shipped) in itertools.product(
        accuracies if rivals else (), _SHIPPED.items()
    ):
        varies = shipped.keys() & _PARTS
        method = _stepping(shipped, shared)
        if (name in defaults or varies <= kinds) and method not in chosen.values():
            label = f"{name} (accuracy {shared:g})" if shared and len(accuracies) > 1 else name
            chosen[f"{label} (built-in)" if label in own else label] = method
    return chosen


def _stepping(method: Method, accuracy: float | None) -> Method:
    """With its own accuracy, or else this one; without the key if it takes fixed steps."""
    keywords = dict(method)
    if (own := keywords.pop("accuracy", None)) is not None:
        accuracy = own
    if accuracy is not None:
        keywords["accuracy"] = number(accuracy, "accuracy", above=0)
    return keywords


def _default_solver(method: Method) -> str:
    """The one that has the method's components."""
    return "finite-volume" if method.keys() & {"flux", "condition"} else "primal-dual"


def completed(method: Method) -> dict[str, Any]:
    """With instances for names. Left out, the solver is the one that has components."""
    keywords = {"solver": _default_solver(method)} | dict(method)
    for kind in keywords.keys() & _PARTS:
        is_function = kind == "flux" and not isinstance(keywords[kind], str | Mapping)
        if not is_function:
            keywords[kind] = components.resolve(kind, keywords[kind])
    if isinstance(keywords["solver"], PrimalDual):
        keywords.setdefault("max_iterations", MOST_ITERATIONS)
    return keywords


def declared_orders(keywords: Method) -> tuple[int | None, int | None]:
    """The orders in space and in time that its components claim."""
    solver = keywords["solver"]
    if isinstance(solver, PrimalDual):
        stencil = keywords.get("discretization") or components.resolve(
            "discretization", "staggered"
        )
        return stencil.order, getattr(keywords.get("scheme"), "order", 1)
    in_time = getattr(keywords.get("scheme"), "order", vars(type(solver)).get("order"))
    return getattr(keywords.get("flux"), "order", None), in_time
