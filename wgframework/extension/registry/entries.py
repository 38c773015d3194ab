"""The kinds of component, and one registered component."""

import inspect
from collections.abc import Mapping
from typing import Any

import attrs

from wgframework.fluxes.flux import Flux
from wgframework.model.energy.base import Energy
from wgframework.model.forcing.conditions import Condition
from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.constraints.base import ConstraintSet
from wgframework.primal_dual.discretization.base import Discretization
from wgframework.primal_dual.prox.base import ProximalOperator
from wgframework.primal_dual.splitter.base import Splitter
from wgframework.stepping.scheme.base import Scheme
from wgframework.stepping.solver import Solver
from wgframework.studies.catalogue.base import Case
from wgframework.support.errors import InputError, suggestion

# Each kind is named as the keyword that takes it. Conditions go into `boundary`.
KINDS: dict[str, type] = {
    "geometry": Geometry,
    "discretization": Discretization,
    "energy": Energy,
    "constraints": ConstraintSet,
    "prox": ProximalOperator,
    "splitter": Splitter,
    "scheme": Scheme,
    "solver": Solver,
    "flux": Flux,
    "condition": Condition,
}
# A standard problem is registered like a component, but takes no part in a solve.
BASES = KINDS | {"problem": Case}


def kind_of(cls: Any) -> str:
    """The kind of a component class."""
    for kind, base in BASES.items():
        if isinstance(cls, type) and issubclass(cls, base):
            return kind
    bases = ", ".join(base.__name__ for base in BASES.values())
    raise InputError(f"{cls!r} is no component class; it must be a subclass of one of {bases}.")


@attrs.frozen
class Entry:
    """A component class under its name. `origin` is the plugin that supplies it."""

    kind: str
    name: str
    origin: str
    cls: type

    @property
    def summary(self) -> str:
        """The first line of the class's own docstring."""
        return inspect.cleandoc(self.cls.__doc__ or "").partition("\n")[0]

    @property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        """The constructor's parameters: for an attrs class, its fields."""
        return inspect.signature(self.cls).parameters

    def create(self, options: Mapping[str, Any]) -> Any:
        """An instance with these options, or an error that names the faulty one."""
        parameters, owner = self.parameters, f"The {self.kind} {self.name!r}"
        named = {
            k: p for k, p in parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        }
        if len(named) == len(parameters):
            for key in options.keys() - named.keys():
                raise InputError(f"{owner} has no option {key!r}. {suggestion(key, named)}")
        missing = [k for k, p in named.items() if p.default is p.empty and k not in options]
        if missing:
            raise InputError(f"{owner} needs a value for {' and '.join(missing)}.")
        try:
            return self.cls(**options)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            cause = error.args[0] if error.args else error
            raise InputError(f"{owner} refuses the options {dict(options)}: {cause}") from error
