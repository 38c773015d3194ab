"""A flow or a geodesic as the user posed it: all that a solver sees."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from wgframework.model.energy.base import Energy, summands
from wgframework.model.energy.terms import EnergyTerms, Nonsmooth, Scaled
from wgframework.model.forcing.whole import Forcing
from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.constraints.base import ConstraintSet
from wgframework.primal_dual.discretization.base import Discretization
from wgframework.primal_dual.discretization.layout import Span
from wgframework.primal_dual.discretization.staggered import Staggered
from wgframework.primal_dual.problem import Problem
from wgframework.primal_dual.prox.base import ProximalOperator
from wgframework.primal_dual.prox.linear import NewtonProx
from wgframework.primal_dual.splitter.base import Splitter
from wgframework.stepping.scheme.base import Scheme
from wgframework.support.arrays import Array
from wgframework.support.errors import IncompatibleError, InputError

COMPONENTS = ("scheme", "discretization", "constraints", "prox", "splitter")
KEYWORDS = (*COMPONENTS, "inner_steps", "tolerance", "max_iterations")
FORCINGS = ("boundary", "drift", "diffusion", "source")
# What a task may hold that not every solver or splitter knows of. Each lists those that it does.
FEATURES = {
    "cost": "the action is not quadratic in the momentum",
    "nonsmooth": "the energy has a term that is known only by a prox",
    "varying-mobility": "the mobility differs from cell to cell",
    "conductivity": "the geometry has a conductivity",
    "time": "the energy depends on time",
    "boundary": "`boundary` opens a wall",
    "drift": "there is a `drift`",
    "diffusion": "there is Itô noise, `diffusion`",
    "source": "there is a `source`",
}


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
    boundary: Any = None
    drift: Any = None
    diffusion: Any = None
    source: Any = None
    # From the driver: the registered name of a component, whether a step that misses its tolerance
    # should still be completed, whether a geodesic's frames are wanted, whom to tell of its
    # progress, and at how many times a flow is looked at, which is 0 if it is at every step.
    _name_of: Callable[[object], str] = lambda component: type(component).__name__
    _lenient: bool = False
    _frames: bool = True
    _watch: Callable[[Any, float], None] = lambda progress, share: None
    _outputs: int = 0

    @cached_property
    def _cells(self) -> Array:
        """The start, with one value a cell of the geometry's graph."""
        return self.geometry.gather(self.start)

    @cached_property
    def _forcing(self) -> Forcing:
        given = {name: getattr(self, name) for name in FORCINGS}
        geometry = self.geometry.without_conductivity
        signals = [] if self.energy is None else self.energy._signals(geometry)
        return Forcing(self.geometry, self.start, self.t_end, given, signals)

    def _energy_at(self, time: float) -> Energy:
        """Its methods take the geometry `without_conductivity`."""
        assert self.energy is not None
        return self.energy.at_time(time, self.geometry.without_conductivity)

    @cached_property
    def _timed_energies(self) -> list[Energy]:
        """The terms of the energy that depend on time."""
        geometry, parts = (
            self.geometry.without_conductivity,
            summands(self.energy) if self.energy else (),
        )
        return [part for part in parts if part.at_time(0.0, geometry) is not part]

    def _timed_linear(self, time: float) -> Array:
        geometry, total = self.geometry.without_conductivity, np.zeros(self.geometry.shape)
        for part in self._timed_energies:
            linear = part.at_time(time, geometry).terms(self._forcing.typical, geometry).linear
            total += 0.0 if linear is None else linear
        return geometry.gather(total)

    @cached_property
    def _first_linear(self) -> Array:
        return self._timed_linear(0.0)

    def _linear_change(self, time: float) -> Array:
        """What δE/δρ has gained since t = 0, one value a cell."""
        return self._timed_linear(time) - self._first_linear

    @cached_property
    def _terms(self) -> EnergyTerms:
        """The energy's terms at t = 0, acting on one value a cell."""
        geometry = self.geometry.without_conductivity
        if self.energy is None:
            return EnergyTerms()
        terms = self._energy_at(0.0).terms(self._forcing.typical.copy(), geometry)
        if terms.dirichlet > 0 and geometry is not self.geometry:  # solvers would weigh its faces
            bending = Scaled(
                -terms.dirichlet,
                lambda rho: geometry.scatter(geometry.graph.laplacian(geometry.gather(rho))),
            )
            terms = attrs.evolve(terms, dirichlet=0.0, quadratic=(*terms.quadratic, bending))
        factors = [*(s for _, s in terms.powers), *(term.factor for term in terms.nonsmooth)]
        if min(factors, default=0) < 0 or terms.dirichlet < 0:
            raise IncompatibleError(
                "The energy holds a diffusion, Dirichlet or nonsmooth term with a negative factor, "
                "and backward diffusion is ill-posed. If another term makes up for it, use one "
                "LocalEnergy for both."
            )

        def on_cells(values: Array) -> Array:
            if np.shape(values) != geometry.shape:
                values = np.broadcast_to(values, geometry.shape)
            return geometry.gather(values)

        return terms.mapped(
            lambda function: lambda cells: on_cells(function(geometry.scatter(cells))),
            lambda linear: np.array(on_cells(linear), dtype=float),
            nonsmooth=tuple(_with_matrix(term, geometry) for term in terms.nonsmooth),
        )

    @cached_property
    def _features(self) -> set[str]:
        """Those of `FEATURES` that it holds."""
        held = {
            "cost": self.prox is not None and not self.prox._quadratic,
            "nonsmooth": bool(self._terms.nonsmooth),
            "varying-mobility": np.ptp(self._mobilities, axis=1).any(),
            "conductivity": self.geometry.without_conductivity is not self.geometry,
            "time": self._timed_energies,
            "boundary": self._forcing.walls.faces is not None,
            **{name: getattr(self, name) is not None for name in FORCINGS[1:]},
        }
        return {name for name, present in held.items() if present}

    @cached_property
    def _mobilities(self) -> Array:
        """(4, 2): the cells' least and largest mobility, at four densities up to the peak."""
        levels, n = self._forcing.typical.max() * np.arange(1, 5) / 5, self.geometry.graph.size
        if self.prox is None:
            return np.outer(NewtonProx().mobility(levels), [1, 1])
        try:
            values = (self.prox.mobility(np.full(n, level)).reshape(n) for level in levels)
            return np.array([(cells.min(), cells.max()) for cells in values])
        except ValueError as error:
            raise InputError(
                f"The mobility failed on a density of shape ({n},): {error}. A density's last axis "
                "runs over the cells, so pass an array of your own through geometry.gather."
            ) from error

    def _first_variation(self, cells: Array, time: float = 0.0) -> Array:
        """δE/δρ, on one value a cell."""
        energy, geometry = self._energy_at(time), self.geometry.without_conductivity
        with np.errstate(all="ignore"):
            values = energy.first_variation(geometry.scatter(cells), geometry)
        return self.geometry.gather(np.broadcast_to(values, self.geometry.shape))

    def _require_plain_fit(self) -> None:
        """Hear the geometry and the energy, who judge a `Problem`, on one with this equation."""
        system = (self.discretization or Staggered()).assemble(self.geometry, Span("implicit"))
        given = system, self.prox or NewtonProx(), np.zeros_like, True
        problem = Problem(*given, self._cells, None, self._terms, 0.0, 1.0)
        self._require_fit(problem, geometry=self.geometry, energy=self.energy)

    def _require_fit(self, problem: Any, **parts: Any) -> None:
        """Raise the first objection that one of the parts has to a discrete problem."""
        for role, part in parts.items():
            objection = None if part is None else part.objection(problem)
            if objection is not None:
                name = "" if role == "energy" else f" {self._name_of(part)!r}"
                raise IncompatibleError(f"The {role}{name} does not fit: {objection.rstrip('.')}.")


def _with_matrix(term: Nonsmooth, geometry: Geometry) -> Nonsmooth:
    """A nonsmooth term as F(Kρ) for one value a cell, also if K is the identity."""
    from scipy import sparse

    volumes = geometry.graph.volumes
    if term.matrix is None:
        name, function = (
            ("prox", term.prox) if term.prox else ("conjugate_prox", term.conjugate_prox)
        )

        def on_cells(cells: Array, step: Any) -> Array:
            assert function is not None
            if np.ndim(step):  # an obstacle's cells need some step too
                step = geometry.scatter(step) + (geometry.scatter(step) == 0)
            return geometry.gather(function(geometry.scatter(cells), step))

        given: dict[str, Any] = {name: on_cells}
        if term.groups is not None:
            given["groups"] = geometry.gather(np.reshape(term.groups, geometry.shape))
        return attrs.evolve(
            term, matrix=sparse.eye_array(volumes.size, format="csr"), weights=volumes, **given
        )
    if term.matrix.shape[1] != volumes.size:
        raise InputError(
            f"A nonsmooth term's matrix has {term.matrix.shape[1]} columns; it needs one for each "
            f"of the {volumes.size} cells of geometry.graph."
        )
    return attrs.evolve(
        term, matrix=sparse.csr_array(term.matrix), weights=np.asarray(term.weights, dtype=float)
    )
