"""The finite-volume solver."""

from collections.abc import Callable
from typing import Any, Literal

import attrs

from wgframework.fluxes import equation
from wgframework.fluxes.rules import RULES
from wgframework.primal_dual.discretization.layout import Span
from wgframework.primal_dual.discretization.staggered import Staggered, StaggeredSystem
from wgframework.primal_dual.prox.linear import CubicProx, NewtonProx
from wgframework.stepping.solver import Solver
from wgframework.stepping.stepper import Stepper
from wgframework.stepping.task import Task
from wgframework.support.errors import IncompatibleError, InputError, suggestion

_STEPPING = ("automatic", "explicit", "implicit")
# Newton's tolerance with fixed steps: far below the error of any step that is worth taking.
_FIXED_TOLERANCE = 1e-6
_MAX_ITERATIONS = 5000


def _flux(instance: Any, field: Any, value: Any) -> None:
    if not callable(value) and not (isinstance(value, str) and value in RULES):
        raise InputError(
            f"flux is {value!r}; it must be a rule's name or a function. {suggestion(value, RULES)}"
        )


def _stepping(instance: Any, field: Any, value: Any) -> None:
    if value not in _STEPPING:
        raise InputError(f"stepping is {value!r}. {suggestion(value, _STEPPING)}")


@attrs.frozen
class FiniteVolume(Solver):
    """Flows by the flux F = M(ρ_face)·(ξᵢ − ξⱼ) across each face, where ξ = δE/δρ.

    Any face density of at least 0 makes the energy fall and keeps the steady states exact.

    Attributes:
        flux: the rule for the face density: "limited", "upwind", "scharfetter-gummel", "central",
            or a function of the faces' values; see docs/finite-volumes.md.
        stepping: "explicit" takes Runge–Kutta–Legendre steps, "implicit" solves stages by Newton's
            method, and "automatic" takes whichever is cheaper at each step, or for a linear
            equation with `output_times` long steps of a higher order.
    """

    flux: str | Callable[..., Any] = attrs.field(default="limited", validator=_flux)
    stepping: Literal["automatic", "explicit", "implicit"] = attrs.field(
        default="automatic", validator=_stepping
    )

    order = 2
    keywords = ("scheme", "discretization", "prox", "tolerance", "max_iterations")
    features = equation.COVERED

    def objection(self, task: Task) -> str | None:
        other = "Use solver='primal-dual'"
        if task.scheme is not None and task.scheme.kind != "implicit":
            return f"this scheme's stages are minimisations. {other}, or scheme='bdf2'"
        if task.scheme is not None and self.stepping == "explicit":
            return "a scheme's stages are implicit. Leave out the scheme or stepping='explicit'"
        if isinstance(task.prox, CubicProx):
            return f"it takes only the mobility from a prox, and would ignore 'cubic'. {other}"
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
        balance = Balance(task, task.terms, prox=prox, source=_system(task).source, flux=self.flux)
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
