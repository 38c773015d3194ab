"""The balance of mass in each cell: ρ′ = −div F − source·M(ρ)·ξ + exchange."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wgframework.fluxes import flux_kernels, rules
from wgframework.fluxes import table as rows
from wgframework.fluxes.coupling import Coupling
from wgframework.fluxes.exchange import Exchange
from wgframework.fluxes.faces import NO_LINEAR_FACES, Faces, LinearFaces, put_linear_fluxes
from wgframework.fluxes.motion import Motion
from wgframework.model.dynamics import Dynamics
from wgframework.model.energy.terms import EnergyTerms
from wgframework.model.forcing.walls import FLUX
from wgframework.model.geometry.grid import Grid
from wgframework.model.geometry.refinement import base_of
from wgframework.support.arrays import Array
from wgframework.support.compiled import over_cells
from wgframework.support.errors import IncompatibleError, InputError

# Rounding leaves differences of up to this share in ξ.
_LEVEL = 1e-14


class Balance:
    """The rate of any density, which has one value per cell. `Equation` is its public face.

    Args:
        prox: gives the mobility, unless that is ρ.
        source: the strength of an unbalanced discretization's source.

    Attributes:
        peak, duration: of a usual density, and of the flow.
        contracts: whether two solutions never move apart, so that no error is ever amplified.
        forced: whether it has open walls, a drift, noise, a source, or depends on time.
        linear: the part of ξ that does not depend on the density, at the present time.
        exchange: what enters and leaves it, if it is open.
        walls: its open walls, if it has any.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        terms: EnergyTerms,
        *,
        prox: Any = None,
        source: float = 0.0,
        flux: Any = "limited",
    ) -> None:
        geometry, forcing = dynamics.geometry, dynamics.forcing
        typical = geometry.gather(forcing.typical)
        self.geometry = geometry
        self.peak = float(typical.max())
        self.duration = dynamics.t_end
        self.volumes = geometry.graph.volumes
        self.forcing = forcing
        self.source = source
        self.flux_rule = flux
        self.top = np.inf if prox is None else float(prox.max_density)
        self.coupling = Coupling(terms, geometry, self.peak, self.top)
        cushion, pieces = self.coupling.cushion(), geometry.graph.components
        self.cells = rows.CellTable(terms, prox, cushion, typical, pieces)
        self.linear = np.zeros(typical.size) if terms.linear is None else terms.linear
        self.exchange = Exchange(dynamics, self.cells) if forcing.is_open else None
        self.walls = None if self.exchange is None else self.exchange.walls
        self._dynamics = dynamics
        self._prox = prox
        self._first_linear = self.linear
        self._weight = 1.0
        self._time = 0.0
        self._pushed = bool(dynamics.features & {"drift", "diffusion"})
        self.forced = forcing.is_open or self._pushed or bool(forcing.signals)
        reacts = forcing.reaction is not None and forcing.reaction.reacts
        self.contracts = not (self.coupling or terms.local or source or reacts)
        self._require_determined_walls()
        if self._pushed:
            self._motion  # noqa: B018  (sets the faces)
        if not self.contracts or terms.linear is not None:
            self._require_finite_potential(typical)

    def _require_determined_walls(self) -> None:
        if self.coupling.diffuses and (self.forcing.open_walls.kinds != FLUX).any():
            raise IncompatibleError(
                "The energy has a term that joins neighbouring cells or species, such as a "
                "gradient or cross-diffusion term, and one density at a wall does not determine "
                "its flux there. Use FixedFlux at its walls."
            )

    def _require_finite_potential(self, density: Array) -> None:
        with np.errstate(all="ignore"):
            potential = self.potential(self.table(density))
        if not np.isfinite(potential[density > 0]).all():
            raise InputError(
                "The energy's first variation is not finite (NaN or infinite) at the initial "
                "density; it must be finite wherever the density is positive. Check its formula."
            )

    def for_terms(self, terms: EnergyTerms, weight: float) -> "Balance":
        """The same balance with another energy, in which the flow's has this weight."""
        other = Balance(
            self._dynamics, terms, prox=self._prox, source=self.source, flux=self.flux_rule
        )
        other.faces = self.faces
        other._motion = self._motion
        other._weight = weight
        other._time = math.nan
        other.at(self._time)
        return other

    @property
    def has_one_species(self) -> bool:
        """Whether no source could join cells that share a place."""
        return base_of(self.geometry) is None

    @cached_property
    def faces(self) -> Faces:
        """Made when first needed, which on a box may be never."""
        return Faces.of(self.geometry, self._pushed)

    @cached_property
    def _motion(self) -> Motion | None:
        return Motion(self._dynamics, self.faces, self._offsets) if self._pushed else None

    def at(self, time: float) -> None:
        """From now on, take the forcing of this time."""
        if time == self._time or not self.forcing.signals:
            return
        self._time = time
        for part in (self._motion, self.exchange):
            if part is not None:
                part.at(time)
        if "time" in self._dynamics.features:
            self.linear = self._first_linear + self._weight * self._dynamics.linear_change(time)

    def field(self, density: Array) -> Array | None:
        """The coupling's part of ξ, if there is one."""
        if not self.coupling:
            return None
        inside = density if self.coupling.is_signed else self.cells.interior(density)
        return self.coupling(density, inside)

    def outer(self, density: Array) -> Array:
        """The part of ξ that is not local."""
        field = self.field(density)
        return self.linear if field is None else self.linear + field

    def table(self, density: Array, outer: Array | None = None) -> Array:
        """What the flux needs of each cell; see `table.py`."""
        outer = self.outer(density) if outer is None else outer
        return self.cells.fill(density, outer, np.empty((self.cells.rows, density.size)))

    @staticmethod
    def potential(table: Array) -> Array:
        """ξ = δE/δρ."""
        return table[rows.POWER] + table[rows.REST]

    def mobility(self, table: Array) -> Array:
        """M(ρ)."""
        density = table[rows.DENSITY]
        return density if self.cells.mobility is None else self.cells.mobility(density)

    def fluxes(
        self, tables: tuple[Array, Array, Array, Array], forward: NDArray[np.bool_], frozen: bool
    ) -> Array:
        """One flux per face; see `flux_kernels.face_fluxes`."""
        faces, out = self.faces, np.empty(forward.size)
        rule = (
            rules.RULES.get(self.flux_rule) if isinstance(self.flux_rule, str) else self.flux_rule
        )
        values = np.empty((rules.VALUE_COUNT, 0 if rule is None else out.size))
        given = faces.cells, faces.conductance, faces.push, *tables, self.top, forward, frozen
        over_cells(flux_kernels.face_fluxes, out.size, 6 * out.size, *given, values, out)
        if rule is not None:
            out *= rules.face_densities(rule, values)
        return self._with_linear(out, tables[0], tables[1])

    @property
    def linear_faces(self) -> LinearFaces:
        """See `Motion`. They have the mobility ρ, so any other has none."""
        if self._motion is None or not self.cells.is_short:
            return NO_LINEAR_FACES
        return self._motion.linear_faces

    def _with_linear(self, flux: Array, left: Array, right: Array) -> Array:
        if self._pushed and (linear := self.linear_faces).count:
            densities = left[rows.DENSITY], right[rows.DENSITY]
            put_linear_fluxes(linear, self.faces.cells, *densities, flux)
        return flux

    def flux(self, table: Array) -> Array:
        """The fluxes of one table."""
        faces = self.faces
        if self.flux_rule != "limited":
            return self.fluxes((table,) * 4, np.empty(faces.size, dtype=np.bool_), False)
        out = np.empty(faces.size)
        given = faces.runs, faces.cells, faces.conductance, faces.push, table
        if self.cells.is_short:
            over_cells(flux_kernels.short_fluxes, out.size, 2 * out.size, *given, out)
        else:
            over_cells(flux_kernels.long_fluxes, out.size, 4 * out.size, *given, self.top, out)
        return self._with_linear(out, table, table)

    def loss(self, table: Array) -> Array:
        """source·M(ρ)·ξ."""
        return self.source * self.mobility(table) * self.potential(table)

    def rates(self, table: Array) -> tuple[Array, Array | None]:
        """ρ′ from a table, and the rates of an open flow's totals."""
        rate, loss = self.faces.gain(self.flux(table)), self.loss(table) if self.source else None
        if loss is not None:
            rate -= loss
        return rate, None if self.exchange is None else self.exchange.add(table, rate, loss)

    def rate_of(self, table: Array) -> Array:
        """ρ′ from a table."""
        return self.rates(table)[0]

    def is_steady(self, density: Array, duration: float) -> bool:
        """Whether ξ is level to rounding, except across faces that pass nothing in all this time.

        A small rate alone would not show it, since a leak over a barrier is smaller than rounding.
        """
        if self.source or self.forced:
            return False
        table = self.table(density)
        sizes = np.abs(table[rows.POWER]) + np.abs(table[rows.REST])
        noise = _LEVEL * (sizes + sizes @ density / density.sum())
        uneven = np.abs(self.faces.drop(self.potential(table))) > noise[self.faces.cells[0]]
        passed = duration * np.abs(self.flux(table)[uneven]).sum()
        return bool(passed <= _LEVEL * (density @ self.volumes))

    def momentum(self, density: Array, table: Array | None = None) -> Array:
        """(axes, n): ρv, as the mean of the fluxes through each cell's faces."""
        faces, table = self.faces, self.table(density) if table is None else table
        half = self.flux(table) / 2
        momentum = np.array([faces.total(offsets * half) for offsets in self._offsets])
        momentum = momentum.reshape(-1, density.size)
        if self.exchange is not None:
            self.exchange.add_momentum(table, momentum)
        return momentum

    @cached_property
    def _offsets(self) -> Array:
        """(axes, faces): from the left cell to the right one."""
        geometry, faces = self.geometry, self.faces
        if type(geometry) is Grid:  # the same for all cells
            steps = np.kron(np.diag(geometry.spacing), [-1, 1]).astype(float)
            return steps.take(faces.slots, axis=1)
        return geometry.offsets()[:, faces.slots, faces.cells[0]]
