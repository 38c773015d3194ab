"""One flow's equation on its cells, and its linearisation."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import sparse

import wgframework as wg

# The one flux that is linear in the density, where the equation is. It makes a Markov chain.
LINEAR_FLUX = "scharfetter-gummel"
# The keywords of `wg.equation`.
FORCING = ("boundary", "drift", "diffusion", "source", "prox", "flux")
# In vacuum, a rate below this comes from the floor under the fluxes' logarithm.
_FLOOR = 1e-90
# The slope of the local terms is a difference over this share of the density.
_STEP = 1e-4


def smooth_equation(
    typical: Any, energy: Any, geometry: wg.Geometry, forcing: Mapping[str, Any]
) -> wg.Equation:
    """`wg.equation`. What it refuses has no derivative, and no other solver would help."""
    try:
        return wg.equation(typical, energy, geometry, **forcing)
    except wg.IncompatibleError as error:
        reason, other_solver, _ = str(error).partition(" Solve the flow with")
        if not other_solver:
            raise
        raise wg.IncompatibleError(
            f"{reason} Such a flow has no derivative. Use a smooth term in its place: for a "
            "DensityCap, wg.Diffusion with a high exponent."
        ) from None


def _energy(given: Any) -> wg.Energy | None:
    return None if given is None else wg.components.resolve("energy", given)  # type: ignore[no-any-return]


@attrs.frozen(eq=False, slots=False)
class Model:
    """Densities have one value per cell.

    Attributes:
        typical: a density of the geometry's shape, which sets the scale.
        forcing: keywords of `wg.equation`.
        combinations: those of `Equation.conserved`, if they are known.
        is_given: whether the user posed it. Only then does it warn of its input.
    """

    typical: Any
    energy: wg.Energy | None = attrs.field(converter=_energy)
    geometry: wg.Geometry
    forcing: Mapping[str, Any]
    combinations: wg.Array | None = None
    is_given: bool = True

    def with_forcing(self, **changes: Any) -> Model:
        """Another, in which these keywords differ."""
        return attrs.evolve(self, forcing={**self.forcing, **changes}, is_given=False)

    @cached_property
    def equation(self) -> wg.Equation:
        """Making it checks the input."""
        typical = self.typical
        is_refused = self.is_closed and self.is_given
        if not (is_refused or np.any(typical)):
            typical = self.geometry.scatter(np.full(self.volumes.size, min(1.0, self.top / 2)))
        if self.is_given:
            return smooth_equation(typical, self.energy, self.geometry, self.forcing)
        with warnings.catch_warnings(action="ignore"):
            return smooth_equation(typical, self.energy, self.geometry, self.forcing)

    @cached_property
    def smooth(self) -> Model:
        """With `Flux.smoothed`."""
        flux = wg.FiniteVolume(flux=self.forcing.get("flux", "limited")).flux
        if callable(flux):
            return self
        forcing = {**self.forcing, "flux": wg.components.resolve("flux", flux).smoothed()}
        return attrs.evolve(self, forcing=forcing, is_given=False)

    @cached_property
    def robust(self) -> Model:
        """With a flux of low order, which keeps Newton's iterates positive."""
        return self.with_forcing(flux=LINEAR_FLUX if self.spreads.all() else "upwind")

    @property
    def volumes(self) -> wg.Array:
        """Of the cells."""
        return self.geometry.graph.volumes

    @property
    def is_closed(self) -> bool:
        """Whether it has neither open walls nor a source."""
        return not self.forcing.get("boundary") and self.forcing.get("source") is None

    @property
    def is_gradient(self) -> bool:
        """Whether it has no drift or noise either. δE/δρ is then level at rest."""
        is_pushed = any(self.forcing.get(name) is not None for name in ("drift", "diffusion"))
        return self.is_closed and not is_pushed

    @cached_property
    def top(self) -> float:
        """The mobility's largest density."""
        prox = self.forcing.get("prox")
        return math.inf if prox is None else float(wg.components.resolve("prox", prox).max_density)

    def require_autonomous(self) -> None:
        """Refuse an equation that depends on time."""
        if self.equation.depends_on_time:
            raise wg.InputError(
                "The energy or the forcing depends on time, so the flow need never rest. Fix t at "
                "one value."
            )

    def rate(self, cells: wg.Array) -> wg.Array:
        """∂ₜρ."""
        rate = self.equation.rate(0.0, cells)
        return np.where((cells == 0) & (np.abs(rate) < _FLOOR), 0.0, rate)

    def norm(self, cells: wg.Array) -> float:
        """In L¹."""
        return float(np.abs(cells) @ self.volumes)

    def share(self, change: wg.Array, cells: wg.Array) -> float:
        """A change's L¹ norm over the mass, in the species or room in which that is largest."""
        moved, masses = map(self.geometry.graph.masses, (np.abs(change), np.abs(cells)))
        return float(np.max(moved / np.where(masses > 0, masses, np.where(moved > 0, moved, 1.0))))

    def peaks(self, cells: wg.Array) -> wg.Array:
        """In each cell, the largest density of its species and room."""
        graph = self.geometry.graph
        if graph.connected:
            return np.full(cells.size, cells.max())
        peaks = np.zeros(graph.components.max() + 1)
        np.maximum.at(peaks, graph.components, cells)
        return peaks[graph.components]

    def scales(self, cells: wg.Array) -> wg.Array:
        """The `peaks`, with a usual density for a piece that is empty."""
        peaks = self.peaks(cells)
        return np.where(peaks > 0, peaks, peaks.max() or np.max(self.typical) or 1.0)

    @cached_property
    def weights(self) -> wg.Array:
        """(combinations, pieces), as `Equation.conserved`."""
        if self.is_closed:
            return np.eye(self.geometry.graph.components.max() + 1)
        return self.equation.conserved if self.combinations is None else self.combinations

    @cached_property
    def conserved(self) -> wg.Array:
        """(combinations, n): each row's product with the density does not change."""
        return self.weights[:, self.geometry.graph.components] * self.volumes

    def with_totals(self, cells: wg.Array, totals: wg.Array) -> wg.Array:
        """The least relative change of the cells that gives the conserved masses these values."""
        changes = self.conserved / self.volumes * cells
        gram, excess = changes @ self.conserved.T, totals - self.conserved @ cells
        units = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        amounts = np.linalg.lstsq(gram / units / units[:, None], excess / units, rcond=None)[0]
        return np.clip(cells + amounts / units @ changes, 0.0, self.top)

    def value(self, cells: wg.Array) -> float:
        """The energy; NaN if there is none."""
        if self.energy is None:
            return math.nan
        geometry = self.geometry.without_conductivity
        return float(self.energy.value(geometry.scatter(cells), geometry))

    def variation(self, cells: wg.Array) -> wg.Array:
        """δE/δρ; 0 if there is no energy."""
        geometry = self.geometry.without_conductivity
        if self.energy is None:
            return np.zeros(cells.size)
        with np.errstate(all="ignore"):
            values = self.energy.first_variation(geometry.scatter(cells), geometry)
        return geometry.gather(np.broadcast_to(values, geometry.shape))

    @cached_property
    def terms(self) -> wg.EnergyTerms:
        """The energy's."""
        if self.energy is None:
            return wg.EnergyTerms()
        typical = np.asarray(self.typical, dtype=float)
        typical = typical if typical.any() else self.geometry.scatter(np.ones(self.volumes.size))
        geometry = self.geometry.without_conductivity
        return self.energy.at_time(0.0, geometry).terms(typical, geometry)

    def local(self, cells: wg.Array) -> wg.Array:
        """The part of δE/δρ that depends on each cell's own density."""
        total = np.zeros(cells.size)
        with np.errstate(all="ignore"):
            for exponent, strength in self.terms.powers:
                if exponent == 1:
                    total += strength * np.log(cells)
                else:
                    total += strength * exponent / (exponent - 1) * cells ** (exponent - 1)
        return total + self._sum(self.terms.local, cells)

    def local_slope(self, cells: wg.Array) -> wg.Array:
        """Its derivative; 0 at either end of the density's range."""
        step = _STEP * np.minimum(cells, self.top - cells)
        with np.errstate(all="ignore"):
            slopes = (self.local(cells + step) - self.local(cells - step)) / (2 * step)
        return np.where(step > 0, slopes, 0.0)

    def field(self, cells: wg.Array) -> wg.Array:
        """The rest of δE/δρ, up to a constant in each piece of the domain."""
        terms, graph = self.terms, self.geometry.without_conductivity.graph
        total = self._potential + self._sum(terms.quadratic + terms.smooth, cells)
        return total - terms.dirichlet * graph.laplacian(cells) if terms.dirichlet else total

    @cached_property
    def _potential(self) -> wg.Array:
        if self.terms.linear is None:
            return np.zeros(self.volumes.size)
        values = self.geometry.gather(np.broadcast_to(self.terms.linear, self.geometry.shape))
        return values + self.peaks(values.max() - values) - values.max()

    def _sum(self, functions: Any, cells: wg.Array) -> wg.Array:
        density = self.geometry.scatter(cells)
        with np.errstate(all="ignore"):
            parts = (np.broadcast_to(function(density), density.shape) for function in functions)
            return sum(map(self.geometry.gather, parts), np.zeros(cells.size))

    @cached_property
    def spreads(self) -> Any:
        """For each cell, whether mass fills a vacuum there at once."""
        usual = self.scales(self.geometry.gather(np.asarray(self.typical, dtype=float)))
        thin, thinner, thinnest = (self.local(usual * share) for share in (1e-4, 1e-8, 1e-12))
        with np.errstate(invalid="ignore"):
            is_unbounded = (thin > thinner) & (thinner - thinnest > 0.9 * (thin - thinner))
        return is_unbounded | (self.forcing.get("diffusion") is not None)

    @cached_property
    def at_wall(self) -> Any:
        """For each cell, whether it touches a wall or an obstacle."""
        touches = np.zeros(self.volumes.size, dtype=bool)
        for wall in self.geometry.boundaries().values():
            touches[wall.cells] = True
        return touches


class Linearised:
    """The Jacobian at one density.

    Args:
        added: a sparse matrix to add to it.
        jacobian: in place of the equation's, in the same form.

    Attributes:
        near, exchange: its sparse part, and the part of that which conserves no mass.
    """

    def __init__(
        self, model: Model, cells: wg.Array, added: Any = None, jacobian: Any = None
    ) -> None:
        self.model = model
        self.cells = cells
        self._whole = model.equation.jacobian(0.0, cells) if jacobian is None else jacobian
        self.has_far_part = not sparse.issparse(self._whole)
        own = sparse.csr_array(self._whole.sparse if self.has_far_part else self._whole)
        self.near = own if added is None else sparse.csr_array(own + added)
        self.exchange = self._whole.exchange if added is None else self._whole.exchange + added

    def with_columns(self, other: Linearised, is_taken: Any) -> Linearised:
        """With another's sparse part for the changes in some cells. Each column keeps the mass."""
        mixed = copy.copy(self)
        taken, kept = sparse.diags_array(1.0 * is_taken), sparse.diags_array(1.0 * ~is_taken)
        mixed.near = sparse.csr_array(self.near @ kept + other.near @ taken)
        return mixed

    def far(self, change: wg.Array) -> wg.Array:
        """The part that is not sparse, applied to a vector."""
        return self._whole.far(change)  # type: ignore[no-any-return]

    @cached_property
    def far_rate(self) -> float:
        """About the norm of that part."""
        scales, rate = self.model.scales(self.cells), 0.0
        vector = np.random.default_rng(0).standard_normal(self.cells.size) * self.cells / scales
        for _ in range(3 * self.has_far_part):
            if not vector.any():
                break
            vector = self.far(vector / np.linalg.norm(vector) * scales) / scales
            rate = float(np.linalg.norm(vector))
        return rate

    @cached_property
    def fastest(self) -> float:
        """The rate at which a cell changes itself, on average over the mass."""
        shares = self.cells / self.model.scales(self.cells) if self.cells.any() else 1.0
        paces = np.abs(self.near.diagonal())
        return float(np.average(paces, weights=self.model.volumes * shares)) + self.far_rate

    @property
    def slow(self) -> float:
        """About the rate of a mode that spans the domain; 1 if nothing moves."""
        geometry = self.model.geometry
        diffusion = self.fastest * (np.pi * geometry.graph.spacing / geometry.diameter) ** 2
        return self.far_rate + diffusion or 1.0
