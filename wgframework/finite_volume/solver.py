"""The finite-volume solver."""

from collections.abc import Mapping
from typing import Any, Literal

import attrs

from wgframework.fluxes import equation
from wgframework.fluxes.flux import Flux
from wgframework.primal_dual.discretization.layout import Span
from wgframework.primal_dual.discretization.staggered import Staggered, StaggeredSystem
from wgframework.primal_dual.prox.linear import CubicProx, NewtonProx
from wgframework.stepping.solver import Solver
from wgframework.stepping.stepper import Stepper
from wgframework.stepping.task import Task
from wgframework.support import lookup
from wgframework.support.errors import IncompatibleError, InputError, suggestion

_STEPPING = ("automatic", "explicit", "implicit")
# Newton's tolerance with fixed steps: far below the error of any step that is worth taking.
_FIXED_TOLERANCE = 1e-6
_MAX_ITERATIONS = 5000


def checked_flux(given: Any) -> Any:
    """A function or a built-in's name as it is; anything else as an instance of `Flux`."""
    is_function = callable(given) and not isinstance(given, type)
    if is_function or (isinstance(given, str) and lookup.built_in("flux", given) is not None):
        return given
    if not isinstance(given, str | Mapping | Flux | type):
        raise InputError(
            f"flux is {given!r:.60}; it must be a wg.Flux, a table, a rule's name or a function."
        )
    return lookup.component("flux", given)


def _stepping(instance: Any, field: Any, value: Any) -> None:
    if value not in _STEPPING:
        raise InputError(f"stepping is {value!r}. {suggestion(value, _STEPPING)}")


@attrs.frozen
class FiniteVolume(Solver):
    """Flows by the flux F = M(ρ_face)·(ξᵢ − ξⱼ) across each face, where ξ = δE/δρ.

    Any face density of at least 0 makes the energy fall and keeps the steady states exact.

    Attributes:
        flux: the rule for the face density: a `Flux`, a registered name such as "limited",
            "upwind", "scharfetter-gummel" or "central", a table, or a function of a `Face`.
        stepping: "explicit" takes Runge–Kutta–Legendre steps, "implicit" solves stages by Newton's
            method, and "automatic" takes whichever is cheaper at each step, or for a linear
            equation with `output_times` long steps of a higher order.
    """

    flux: Any = attrs.field(default="limited", converter=checked_flux)
    stepping: Literal["automatic", "explicit", "implicit"] = attrs.field(
        default="automatic", validator=_stepping
    )

    order = 2
    keywords = ("scheme", "discretization", "prox", "tolerance", "max_iterations", "flux")
    features = equation.COVERED

    def objection(self, task: Task) -> str | None:
        other = "Use solver='primal-dual'"
        if task.scheme is not None and task.scheme.kind != "implicit":
            return f"this scheme's stages are minimisations. {other}, or scheme='bdf2'"
        if task.scheme is not None and self.stepping == "explicit":
            return "a scheme's stages are implicit. Leave out the scheme or stepping='explicit'"
        if isinstance(task.prox, CubicProx):
            return f"it takes only the mobility from a prox, and would ignore 'cubic'. {other}"
        if task.flux is not None and self.flux != FiniteVolume().flux:
            return (
                "it has a flux of its own. Give the flux to the solver or to the call, not to both"
            )
        if reason := equation.objection(task):
            return f"{reason}. {other}"
        try:
            system = _system(task)
        except IncompatibleError:
            system = None
        if type(system) is not StaggeredSystem or system.layout.nonnegative:
            return f"it has its own stencil, and would ignore this discretization. {other}"
        return None

    def stepper(self, task: Task) -> Stepper:
        # Imported here, so that listing the components loads no kernel.
        from wgframework.finite_volume.automatic import AutomaticStepper
        from wgframework.finite_volume.extrapolation import with_extrapolation
        from wgframework.finite_volume.forms import fastest_form
        from wgframework.finite_volume.measures import gauge_of
        from wgframework.finite_volume.newton import NewtonStages
        from wgframework.fluxes.balance import Balance
        from wgframework.stepping.staged import SchemeStepper

        tolerance = task.tolerance or task.accuracy or _FIXED_TOLERANCE
        most = task.max_iterations or _MAX_ITERATIONS
        settings = {"tolerance": tolerance, "max_iterations": most}
        prox = None if isinstance(task.prox, NewtonProx) else task.prox
        flux = self.flux if task.flux is None else task.flux
        balance = Balance(task, task.terms, prox=prox, source=_system(task).source, flux=flux)
        gauge = gauge_of(task, balance)
        stages = NewtonStages(task, balance, gauge, tolerance, most)
        if task.scheme is not None:
            return SchemeStepper(task, task.scheme, stages, settings)
        form = fastest_form(balance)
        plain = AutomaticStepper(task, form, gauge, stages, self.stepping, settings)
        if self.stepping != "automatic":
            return plain
        return with_extrapolation(task, form, gauge, plain)


def _system(task: Task) -> Any:
    """The discretization's system, from which only the source is taken."""
    return (task.discretization or Staggered()).assemble(task.geometry, Span("implicit"))
