"""The balance of mass in each cell: ρ′ = −div F − source·M(ρ)·ξ + exchange."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from wgframework.fluxes import table as rows
from wgframework.fluxes.coupling import Coupling
from wgframework.fluxes.exchange import Exchange
from wgframework.fluxes.face_rule import face_rule
from wgframework.fluxes.faces import NO_LINEAR_FACES, Faces, LinearFaces
from wgframework.fluxes.growth import Growth
from wgframework.fluxes.motion import Motion
from wgframework.fluxes.part import LossPart
from wgframework.fluxes.transport import Transport
from wgframework.model.dynamics import Dynamics
from wgframework.model.energy.terms import EnergyTerms
from wgframework.model.forcing.walls import FLUX
from wgframework.model.geometry.grid import Grid
from wgframework.model.geometry.refinement import base_of, species_peaks
from wgframework.support.arrays import Array
from wgframework.support.errors import IncompatibleError, InputError

# Rounding leaves differences of up to this share in ξ.
_LEVEL = 1e-14


class Balance:
    """The rate of any density, which has one value per cell. `Equation` is its public face.

    Args:
        prox: gives the mobility, unless that is ρ.
        source: the strength of an unbalanced discretization's source.
        flux: a `Flux`, a built-in's name, or a function of a `Face`.

    Attributes:
        usual: in each cell, the peak of a usual density of its species.
        species, duration: their number, and the flow's length.
        contracts: whether two solutions never move apart, so that no error is ever amplified.
        forced: whether it has open walls, a drift, noise, a source, or depends on time.
        linear: the part of ξ that does not depend on the density, at the present time.
        exchange: what enters and leaves it, if it is open.
        walls, reaction, growth: the parts through which cells lose mass; None for one it lacks.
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
        self.usual = species_peaks(typical, geometry)
        self.species = 1 if base_of(geometry) is None else geometry.shape[0]
        self.duration = dynamics.t_end
        self.volumes = geometry.graph.volumes
        self.forcing = forcing
        self.rule = face_rule(flux)
        self.top = np.inf if prox is None else float(prox.max_density)
        self.coupling = Coupling(terms, geometry, self.usual, self.top)
        cushion, pieces = self.coupling.cushion(), geometry.graph.components
        self.cells = rows.CellTable(terms, prox, cushion, self.usual, pieces)
        self.linear = np.zeros(typical.size) if terms.linear is None else terms.linear
        self.exchange = Exchange(dynamics, self.cells, self.usual) if forcing.is_open else None
        self.walls = None if self.exchange is None else self.exchange.walls
        self.reaction = None if self.exchange is None else self.exchange.reaction
        total = len(forcing.open_walls.names)
        self.growth = Growth(source, self.cells, typical.size, total) if source else None
        self._dynamics = dynamics
        self._options = {"prox": prox, "source": source, "flux": flux}
        self._first_linear = self.linear
        self._weight = 1.0
        self._time = 0.0
        self._pushed = bool(dynamics.features & {"drift", "diffusion"})
        self.forced = forcing.is_open or self._pushed or bool(forcing.signals)
        reacts = forcing.reaction is not None and forcing.reaction.reacts
        reacts |= bool(forcing.open_walls.laws)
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
            potential = rows.potential(self.table(density))
        if not np.isfinite(potential[density > 0]).all():
            raise InputError(
                "The energy's first variation is not finite (NaN or infinite) at the initial "
                "density; it must be finite wherever the density is positive. Check its formula."
            )

    def for_terms(self, terms: EnergyTerms, weight: float) -> "Balance":
        """The same balance with another energy, in which the flow's has this weight."""
        other = Balance(self._dynamics, terms, **self._options)
        other.faces = self.faces
        other._motion = self._motion
        other._weight = weight
        other._time = math.nan
        other.at(self._time)
        return other

    @property
    def losses(self) -> list[LossPart]:
        """Those of its three such parts that it has."""
        return [part for part in (self.growth, self.walls, self.reaction) if part is not None]

    @cached_property
    def faces(self) -> Faces:
        """Made when first needed, which on a box may be never."""
        return Faces.of(self.geometry, self._pushed, self.rule.is_wide)

    @cached_property
    def transport(self) -> Transport:
        """The part that moves mass between cells."""
        return Transport(self.faces, self.rule, self.cells, self.linear_faces)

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

    @property
    def linear_faces(self) -> LinearFaces:
        """See `Motion`. They have the mobility ρ, so any other has none."""
        if self._motion is None or not self.cells.is_short:
            return NO_LINEAR_FACES
        return self._motion.linear_faces

    def rates(self, table: Array) -> tuple[Array, Array | None]:
        """ρ′ from a table, and the rates of an open flow's totals."""
        rate = self.faces.gain(self.transport.fluxes(table))
        loss = None if self.growth is None else self.growth(table)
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
        if self.growth or self.forced:
            return False
        table = self.table(density)
        sizes = np.abs(table[rows.POWER]) + np.abs(table[rows.REST])
        noise = _LEVEL * (sizes + sizes @ density / density.sum())
        uneven = np.abs(self.faces.drop(rows.potential(table))) > noise[self.faces.cells[0]]
        passed = duration * np.abs(self.transport.fluxes(table)[uneven]).sum()
        return bool(passed <= _LEVEL * (density @ self.volumes))

    def momentum(self, density: Array) -> Array:
        """(axes, n): ρv, as the mean of the fluxes through each cell's faces."""
        faces, table = self.faces, self.table(density)
        half = self.transport.fluxes(table) / 2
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
