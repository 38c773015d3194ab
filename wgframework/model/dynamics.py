"""What follows from a flow's geometry, energy, mobility and forcing, with one value per cell."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from wgframework.model.energy.base import Energy, summands
from wgframework.model.energy.terms import EnergyTerms, Nonsmooth, Scaled
from wgframework.model.forcing.whole import Forcing
from wgframework.model.geometry.base import Geometry
from wgframework.support.arrays import Array
from wgframework.support.errors import IncompatibleError, InputError

FORCINGS = ("boundary", "drift", "diffusion", "source")
# What a task may hold that not every solver or splitter knows of. Each lists those that it does.
FEATURES = {
    "cost": "the action is not quadratic in the momentum",
    "nonsmooth": "the energy has a term that is known only by a prox",
    "varying-mobility": "the mobility differs from cell to cell",
    "conductivity": "the geometry has a conductivity",
    "time": "the energy depends on time",
    "boundary": "`boundary` opens a wall",
    "condition": "a wall has a law that is not linear",
    "drift": "there is a `drift`",
    "diffusion": "there is Itô noise, `diffusion`",
    "source": "there is a `source`",
}


class Dynamics:
    """The part of a `Task` that says what is to be solved."""

    geometry: Geometry
    start: Array
    energy: Energy | None
    prox: Any
    t_end: float
    is_control = False

    @cached_property
    def cells(self) -> Array:
        """The start, with one value per cell."""
        return self.geometry.gather(self.start)

    @cached_property
    def forcing(self) -> Forcing:
        """The drift, noise, source and walls, checked and ready to evaluate."""
        given = {name: getattr(self, name) for name in FORCINGS}
        geometry = self.geometry.without_conductivity
        signals = [] if self.energy is None else self.energy._signals(geometry)
        return Forcing(self.geometry, self.start, self.t_end, given, signals)

    @cached_property
    def features(self) -> set[str]:
        """What it holds that a solver must list in its own `features`."""
        held = {
            "cost": self.prox is not None and not self.prox.is_quadratic,
            "nonsmooth": bool(self.terms.nonsmooth),
            "varying-mobility": self.prox is not None
            and np.ptp(mobility_samples(self, self.prox), axis=1).any(),
            "conductivity": self.geometry.without_conductivity is not self.geometry,
            "time": self._timed_energies,
            "boundary": self.forcing.open_walls.faces is not None,
            "condition": self.forcing.open_walls.laws,
            **{name: getattr(self, name) is not None for name in FORCINGS[1:]},
        }
        return {name for name, present in held.items() if present}

    @cached_property
    def terms(self) -> EnergyTerms:
        """The energy's terms at t = 0, acting on one value per cell."""
        if self.energy is None:
            return EnergyTerms()
        geometry = self.geometry.without_conductivity
        terms = self.energy.at_time(0.0, geometry).terms(self.forcing.typical.copy(), geometry)
        _require_forward_diffusion(terms)
        if terms.ceiling is not None and not self.is_control:
            raise IncompatibleError(
                "The energy has a cap that depends on place or time, which only wg.control takes. "
                "In a flow, give the cap one number, and use a mask or a potential for obstacles."
            )
        if terms.dirichlet > 0 and geometry is not self.geometry:  # solvers would weigh its faces
            bending = Scaled(
                -terms.dirichlet,
                lambda rho: geometry.scatter(geometry.graph.laplacian(geometry.gather(rho))),
            )
            terms = attrs.evolve(terms, dirichlet=0.0, quadratic=(*terms.quadratic, bending))
        return _on_cells(terms, geometry)

    def linear_change(self, time: float) -> Array:
        """What δE/δρ has gained since t = 0, with one value per cell."""
        return self._timed_linear(time) - self._first_linear

    def linear_at(self, time: float) -> Array:
        """(n,) or (1,): the energy's `linear` term at this time."""
        first = np.zeros(1) if self.terms.linear is None else self.terms.linear
        return first + self.linear_change(time) if self._timed_energies else first

    def cap_at(self, time: float) -> Array:
        """(n,) or (1,): the largest density that the energy allows at this time."""
        terms, geometry = self.terms, self.geometry.without_conductivity
        if self.energy is not None and terms.ceiling is not None and self._timed_energies:
            now = self.energy.at_time(time, geometry)
            terms = _on_cells(now.terms(self.forcing.typical.copy(), geometry), geometry)
        return np.minimum(terms.cap, [np.inf] if terms.ceiling is None else terms.ceiling)

    def energy_at(self, cells: Array, time: float) -> float:
        """The energy's value at this time, from one value per cell; 0 if there is none."""
        if self.energy is None:
            return 0.0
        geometry = self.geometry.without_conductivity
        return float(self.energy.at_time(time, geometry).value(geometry.scatter(cells), geometry))

    def first_variation(self, cells: Array, time: float = 0.0) -> Array:
        """δE/δρ at this time, from and with one value per cell."""
        assert self.energy is not None
        geometry = self.geometry.without_conductivity
        energy = self.energy.at_time(time, geometry)
        with np.errstate(all="ignore"):
            values = energy.first_variation(geometry.scatter(cells), geometry)
        return geometry.gather(np.broadcast_to(values, geometry.shape))

    @cached_property
    def _timed_energies(self) -> list[Energy]:
        geometry = self.geometry.without_conductivity
        parts = summands(self.energy) if self.energy else ()
        return [part for part in parts if part.at_time(0.0, geometry) is not part]

    def _timed_linear(self, time: float) -> Array:
        geometry = self.geometry.without_conductivity
        total = np.zeros(geometry.shape)
        for part in self._timed_energies:
            linear = part.at_time(time, geometry).terms(self.forcing.typical, geometry).linear
            total += 0.0 if linear is None else linear
        return geometry.gather(total)

    @cached_property
    def _first_linear(self) -> Array:
        return self._timed_linear(0.0)


def mobility_samples(dynamics: Dynamics, prox: Any) -> Array:
    """(4, 2): the cells' least and largest mobility, at four densities up to the peak."""
    levels = dynamics.forcing.typical.max() * np.arange(1, 5) / 5
    n = dynamics.geometry.graph.size
    try:
        values = (prox.mobility(np.full(n, level)).reshape(n) for level in levels)
        return np.array([(cells.min(), cells.max()) for cells in values])
    except ValueError as error:
        raise InputError(
            f"The mobility failed on a density of shape ({n},): {error}. A density's last axis "
            "runs over the cells, so pass an array of your own through geometry.gather."
        ) from error


def _require_forward_diffusion(terms: EnergyTerms) -> None:
    strengths = [strength for _, strength in terms.powers]
    if min([terms.dirichlet, *strengths, *(term.factor for term in terms.nonsmooth)]) < 0:
        raise IncompatibleError(
            "The energy holds a diffusion, Dirichlet or nonsmooth term with a negative factor, "
            "and backward diffusion is ill-posed. If another term makes up for it, use one "
            "LocalEnergy for both."
        )


def _on_cells(terms: EnergyTerms, geometry: Geometry) -> EnergyTerms:
    def gathered(values: Array) -> Array:
        if getattr(values, "shape", None) != geometry.shape:
            values = np.broadcast_to(values, geometry.shape)
        return geometry.gather(values)

    def wrapped(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        if len(geometry.shape) == 1 and geometry.graph.cells is None:
            return lambda cells: gathered(function(cells))
        return lambda cells: gathered(function(geometry.scatter(cells)))

    return terms.mapped(
        wrapped,
        lambda linear: np.array(gathered(linear), dtype=float),
        ceiling=None if terms.ceiling is None else gathered(terms.ceiling),
        nonsmooth=tuple(_with_matrix(term, geometry) for term in terms.nonsmooth),
    )


def _with_matrix(term: Nonsmooth, geometry: Geometry) -> Nonsmooth:
    """A nonsmooth term as F(Kρ) for one value per cell, also if K is the identity."""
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
