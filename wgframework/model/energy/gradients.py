"""Energies of the density's gradient."""

import attrs
import numpy as np
from scipy import sparse

from wgframework.model.energy.base import Energy
from wgframework.model.energy.sampling import per_geometry
from wgframework.model.energy.terms import EnergyTerms, Nonsmooth
from wgframework.model.geometry.base import Geometry
from wgframework.support.arrays import TINY, Array, validator


@attrs.frozen
class FisherInformation(Energy):
    """E = strength·∫|∇ρ|²/ρ = 4·strength·∫|∇√ρ|², with δE/δρ = −4·strength·Δ√ρ/√ρ.

    At strength ½ its flow is the Derrida–Lebowitz–Speer–Spohn equation; see Gianazza, Savaré and
    Toscani, Arch. Ration. Mech. Anal. 194 (2009).
    """

    strength: float = attrs.field(default=1.0, validator=validator(above=0))

    def value(self, density: Array, geometry: Geometry) -> float:
        left, right, conductance = geometry.without_conductivity.graph.faces()
        root = np.sqrt(geometry.gather(density))
        return 4 * self.strength * float(conductance @ (root[left] - root[right]) ** 2)

    def first_variation(self, density: Array, geometry: Geometry) -> Array:
        root = np.sqrt(np.maximum(geometry.gather(density), TINY))
        bend = geometry.without_conductivity.graph.laplacian(root)
        return geometry.scatter(-4 * self.strength * bend / root)


@attrs.frozen(eq=False)
class TotalVariation(Energy):
    """E = strength·∫|∇ρ|, whose flow Carlier and Poon study in ESAIM COCV 25 (2019).

    |∇ρ| in a cell is the length of its drops to lower neighbours, after Chambolle, Levine and
    Lucier, SIAM J. Imaging Sci. 4 (2011). That is right for jumps as well as for slopes.
    """

    strength: float = attrs.field(default=1.0, validator=validator(above=0))

    @per_geometry
    def _drops(self, geometry: Geometry) -> sparse.csr_array:
        """K, with one row for each slot and cell: (ρ − the neighbour's)/distance."""
        graph = geometry.without_conductivity.graph
        own = sparse.vstack([sparse.eye_array(graph.size)] * len(graph.neighbours), format="csr")
        scale = np.sqrt(graph.conductance / graph.volumes).ravel()
        return sparse.csr_array(sparse.diags_array(scale) @ (own - own[graph.neighbours.ravel()]))

    def _slopes(self, density: Array, geometry: Geometry) -> tuple[Array, Array]:
        drops = np.maximum(self._drops(geometry) @ geometry.gather(density), 0)
        drops = drops.reshape(-1, geometry.graph.size)
        return drops, np.linalg.norm(drops, axis=0)

    def value(self, density: Array, geometry: Geometry) -> float:
        return self.strength * float(self._slopes(density, geometry)[1] @ geometry.graph.volumes)

    def first_variation(self, density: Array, geometry: Geometry) -> Array:
        """−strength·div(∇ρ/|∇ρ|). Where ρ is flat this is only one of the subgradients."""
        (drops, lengths), volumes = self._slopes(density, geometry), geometry.graph.volumes
        directions = volumes * drops / np.where(lengths > 0, lengths, 1.0)
        return geometry.scatter(
            self.strength * (directions.ravel() @ self._drops(geometry)) / volumes
        )

    def terms(self, density: Array, geometry: Geometry) -> EnergyTerms:
        graph = geometry.graph

        def onto_unit_balls(values: Array, step: float) -> Array:
            drops = np.maximum(values, 0).reshape(-1, graph.size)
            return (drops / np.maximum(np.linalg.norm(drops, axis=0), 1)).ravel()

        weights = np.tile(graph.volumes, len(graph.neighbours))
        term = Nonsmooth(
            conjugate_prox=onto_unit_balls,
            matrix=self._drops(geometry),
            weights=weights,
            groups=np.arange(weights.size) % graph.size,
        )
        return EnergyTerms(nonsmooth=(term,)).scaled(float(self.strength))
