"""A flow or a geodesic as the user posed it: all that a solver sees."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs

from wgframework.fluxes.equation import Equation
from wgframework.model.dynamics import Dynamics
from wgframework.model.energy.base import Energy
from wgframework.model.geometry.base import Geometry
from wgframework.stepping.scheme.base import Scheme
from wgframework.support.arrays import Array
from wgframework.support.errors import IncompatibleError

COMPONENTS = ("scheme", "discretization", "constraints", "prox", "splitter")
# The keywords that every result's config holds, and all those that a solver may take.
SETTINGS = (*COMPONENTS, "inner_steps", "tolerance", "max_iterations")
KEYWORDS = (*SETTINGS, "flux")


@attrs.frozen(eq=False, kw_only=True)
class Task(Dynamics):
    """A flow, which has an `energy`, or a geodesic, which has an `end`. Its input is checked.

    The fields from `scheme` to `source` are the driver's keywords of those names, as the user gave
    them, or None. `forcing` and `equation` evaluate the last four.

    Attributes:
        start, end: densities of the geometry's shape. They must stay unmodified.
        energy: with `diffusion`, the entropy that the result records. It is then no part of the
            equation: the noise alone spreads the mass.
        t_end, time_step, accuracy: of a flow, which has exactly one of the last two.
        name_of: gives a component's registered name, for messages.
        lenient: whether a step that misses its tolerance should still be completed.
        frames, potentials: whether these are wanted of a geodesic, beside its distance.
        watch: takes a geodesic's progress, for the observers, and the share of the work done.
        outputs: at how many times a flow is looked at; 0 if it is at every step.
        is_control, terminal: whether it is from `wg.control`, and then any terminal cost. `energy`
            is the running cost, and `diffusion` a number.
        flux: the driver's keyword, or None. `equation` uses it.
    """

    geometry: Geometry
    start: Array
    end: Array | None = None
    energy: Energy | None = None
    t_end: float = 1.0
    time_step: float | None = None
    accuracy: float | None = None
    scheme: Scheme | None = None
    discretization: Any = None
    constraints: Any = None
    prox: Any = None
    splitter: Any = None
    inner_steps: int | None = None
    tolerance: float | None = None
    max_iterations: int | None = None
    boundary: Any = None
    drift: Any = None
    diffusion: Any = None
    source: Any = None
    name_of: Callable[[object], str] = lambda component: type(component).__name__
    lenient: bool = False
    frames: bool = True
    watch: Callable[[Any, float], None] = lambda progress, share: None
    outputs: int = 0
    is_control: bool = False
    potentials: bool = True
    terminal: Energy | None = None
    flux: Any = None

    @property
    def is_flow(self) -> bool:
        """Whether it is neither a geodesic nor a controlled path."""
        return self.end is None and not self.is_control

    @cached_property
    def equation(self) -> Equation:
        """The flow's finite-volume equation, for a solver that brings only its time steps."""
        if self.discretization is not None:
            raise IncompatibleError(
                "task.equation has its own stencil, and would ignore the discretization "
                f"{self.name_of(self.discretization)!r}. Leave discretization out."
            )
        return Equation(self) if self.flux is None else Equation(self, self.flux)
