"""Hears the components that judge a `Problem`, before a run starts."""

from typing import Any

import numpy as np

from wgframework.primal_dual.discretization.layout import Span
from wgframework.primal_dual.discretization.staggered import Staggered
from wgframework.primal_dual.problem import Problem
from wgframework.primal_dual.prox.linear import NewtonProx
from wgframework.stepping.task import Task
from wgframework.support.errors import IncompatibleError


def require_fit(task: Task, problem: Problem, **parts: Any) -> None:
    """Raise the first objection that one of the parts has to a problem."""
    for role, part in parts.items():
        objection = None if part is None else part.objection(problem)
        if objection is not None:
            name = "" if role == "energy" else f" {task.name_of(part)!r}"
            raise IncompatibleError(f"The {role}{name} does not fit: {objection.rstrip('.')}.")


def require_fit_of_equation(task: Task) -> None:
    """For another solver's flow, show the geometry and the energy one backward Euler step of it."""
    problem = Problem(
        system=(task.discretization or Staggered()).assemble(task.geometry, Span("implicit")),
        action=task.prox or NewtonProx(),
        project=np.zeros_like,
        exact=True,
        start=task.cells,
        end=None,
        energy=task.terms,
        floor=0.0,
        tolerance=1.0,
    )
    require_fit(task, problem, geometry=task.geometry, energy=task.energy)
