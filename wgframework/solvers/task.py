"""A flow or a geodesic as the user posed it: all that a solver sees."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from wgframework.arrays import Array
from wgframework.constraints.base import ConstraintSet
from wgframework.discretization.base import Discretization
from wgframework.energy.base import Energy
from wgframework.energy.terms import EnergyTerms
from wgframework.errors import IncompatibleError
from wgframework.geometry.base import Geometry
from wgframework.prox.base import ProximalOperator
from wgframework.scheme.base import Scheme
from wgframework.splitter.base import Splitter

COMPONENTS = ("scheme", "discretization", "constraints", "prox", "splitter")
KEYWORDS = (*COMPONENTS, "inner_steps", "tolerance", "max_iterations")


@attrs.frozen(eq=False, kw_only=True)
class Task:
    """A flow, which has an `energy`, or a geodesic, which has an `end`. Its input is checked.

    The fields from `scheme` on are the driver's keywords of those names. Each is None unless the
    user gave it.

    Attributes:
        start, end: densities of the geometry's shape. They must stay unmodified.
        t_end, time_step, accuracy: of a flow, which has exactly one of the last two.
    """

    geometry: Geometry
    start: Array
    end: Array | None = None
    energy: Energy | None = None
    t_end: float = 1.0
    time_step: float | None = None
    accuracy: float | None = None
    scheme: Scheme | None = None
    discretization: Discretization | None = None
    constraints: ConstraintSet | None = None
    prox: ProximalOperator | None = None
    splitter: Splitter | None = None
    inner_steps: int | None = None
    tolerance: float | None = None
    max_iterations: int | None = None
    # From the driver: the registered name of a component, whether a step that misses its tolerance
    # should still be completed, whether a geodesic's frames are wanted, and whom to tell of its
    # progress.
    _name_of: Callable[[object], str] = lambda component: type(component).__name__
    _lenient: bool = False
    _frames: bool = True
    _watch: Callable[[Any, float], None] = lambda progress, share: None

    @cached_property
    def _cells(self) -> Array:
        """The start, with one value a cell of the geometry's graph."""
        return self.geometry.gather(self.start)

    @cached_property
    def _terms(self) -> EnergyTerms:
        """The energy's terms, acting on one value a cell."""
        geometry = self.geometry
        if self.energy is None:
            return EnergyTerms()
        terms = self.energy.terms(self.start.copy(), geometry)
        if terms.dirichlet < 0 or any(strength < 0 for _, strength in terms.powers):
            raise IncompatibleError(
                "The energy holds a diffusion or Dirichlet term with a negative factor, and "
                "backward diffusion is ill-posed. If another term makes up for it, use one "
                "LocalEnergy for both."
            )

        def on_cells(values: Array) -> Array:
            if np.shape(values) != geometry.shape:
                values = np.broadcast_to(values, geometry.shape)
            return geometry.gather(values)

        return terms.mapped(
            lambda function: lambda cells: on_cells(function(geometry.scatter(cells))),
            lambda linear: np.array(on_cells(linear), dtype=float),
        )

    def _first_variation(self, cells: Array) -> Array:
        """δE/δρ, on one value a cell."""
        assert self.energy is not None
        with np.errstate(all="ignore"):
            values = self.energy.first_variation(self.geometry.scatter(cells), self.geometry)
        return self.geometry.gather(np.broadcast_to(values, self.geometry.shape))

    def _require_fit(self, problem: Any, **parts: Any) -> None:
        """Raise the first objection that one of the parts has to a discrete problem."""
        for role, part in parts.items():
            objection = None if part is None else part.objection(problem)
            if objection is not None:
                name = "" if role == "energy" else f" {self._name_of(part)!r}"
                raise IncompatibleError(f"The {role}{name} does not fit: {objection.rstrip('.')}.")
