"""The methods that are scored, as keywords of the drivers."""

from collections.abc import Mapping
from typing import Any

from wgframework.extension.registry.hooks import PROJECT
from wgframework.extension.registry.registry import components
from wgframework.primal_dual.solver import PrimalDual
from wgframework.stepping.task import COMPONENTS
from wgframework.support.errors import InputError

Method = Mapping[str, Any]

# An adaptive method's accuracy is that at a ladder's first size, and falls with the cells' square.
_SHIPPED: dict[str, Method] = {
    "primal-dual": {"solver": "primal-dual"},
    "finite-volume": {"solver": "finite-volume", "accuracy": 1e-2},
    "static": {"solver": "static"},
    "upwind": {"discretization": "upwind"},
    "crank-nicolson stencil": {"discretization": "crank-nicolson"},
    "forward-euler": {"discretization": "forward-euler"},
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
# The iterations after which a solve of the primal-dual solver counts as failed.
MOST_ITERATIONS = 20_000


def with_rivals(own: Mapping[str, Method] | None, rivals: bool) -> dict[str, Method]:
    """The given methods, then the built-in ones that vary the same kinds of component.

    With none given, they are all built-in methods and the installed plugins' solvers.
    """
    if own is None:
        others = [e for e in components.entries("solver") if e.origin != PROJECT]
        complete = [
            e for e in others if all(p.default is not p.empty for p in e.parameters.values())
        ]
        return _SHIPPED | {e.name: {"solver": f"{e.origin}:{e.name}"} for e in complete}
    if not (isinstance(own, Mapping) and own and all(isinstance(m, Mapping) for m in own.values())):
        raise InputError(
            f"methods is {own!r:.80}; it must map names to keywords, such as "
            "{'mine': {'splitter': 'pd3o'}}."
        )
    kinds = {key for method in own.values() for key in method}
    chosen = {n: _SHIPPED.get(n, m) if m == {"solver": n} else m for n, m in own.items()}
    for name, method in _SHIPPED.items() if rivals else ():
        varies = method.keys() & {*COMPONENTS, "solver"}
        if (name == "primal-dual" or varies <= kinds) and method not in chosen.values():
            chosen[f"{name} (built-in)" if name in own else name] = method
    return chosen


def completed(method: Method) -> dict[str, Any]:
    """With instances for names. Left out, the solver is the one that has components."""
    keywords = {"solver": "primal-dual"} | dict(method)
    for kind in keywords.keys() & {*COMPONENTS, "solver"}:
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
    return None, getattr(keywords.get("scheme"), "order", vars(type(solver)).get("order"))
