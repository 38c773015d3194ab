"""The linear constraints Au = b of one discrete problem, as splitters see them."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.discretization.layout import Layout, Projection, Span, Steps
from wgframework.support.arrays import Array

if TYPE_CHECKING:
    from scipy import sparse


class DiscreteSystem(ABC):
    """A, b and the layout of u, on one geometry for one span.

    Every method that is not abstract is written in NumPy from `matrix`, and may be replaced by a
    faster one with the same result. Aᵀ always means the adjoint in the weighted inner products.

    Attributes:
        blocks: the rows of each named constraint. "continuity" comes first.
        row_weights: the inner product's weight for each row.
        source: s > 0 if the continuity equation has a source ζ, at the cost ζ²/(2sρ).
        noise: ν, if that equation has the term νΔρ.
    """

    source = noise = 0.0

    def __init__(
        self,
        geometry: Geometry,
        span: Span,
        layout: Layout,
        blocks: dict[str, slice],
        row_weights: Array,
    ) -> None:
        self.geometry = geometry
        self.span = span
        self.layout = layout
        self.blocks = blocks
        self.row_weights = row_weights

    @property
    def conserves_mass(self) -> bool:
        """Whether there is no source."""
        return self.source == 0

    @property
    @abstractmethod
    def matrix(self) -> "sparse.csr_array":
        """A."""

    @abstractmethod
    def vectors(self, momentum: Array) -> Array:
        """(levels, axes, n): the momentum as one vector per cell, for output."""

    def target(self, start: Array, end: Array | None) -> Array:
        """b, for the densities at the span's ends."""
        return np.zeros(self.row_weights.size)

    def least_defect(self, start: Array, end: Array | None) -> float:
        """The least norm of the continuity block with which the other blocks can hold."""
        return 0.0

    def apply(self, u: Array, out: Array | None = None) -> Array:
        """Au. The result may be written to `out`."""
        return self.matrix @ u

    @cached_property
    def _transpose(self) -> "sparse.csr_array":
        return self.matrix.T.tocsr()

    @cached_property
    def _magnitudes(self) -> "sparse.csr_array":
        """|A|."""
        return abs(self.matrix)

    @cached_property
    def _squares(self) -> "sparse.csr_array":
        """The squares of A's entries."""
        return self.matrix**2

    @cached_property
    def _column_sums(self) -> Array:
        """|Aᵀ|·1."""
        return self.row_weights @ self._magnitudes / self.layout.weights

    def adjoint(self, dual: Array) -> Array:
        """Aᵀφ."""
        return self._transpose @ (self.row_weights * dual) / self.layout.weights

    def density_adjoint(self, dual: Array, out: Array) -> None:
        """Write the density part of Aᵀφ."""
        out[...] = self.layout.split(self.adjoint(dual))[0]

    def momentum_adjoint(self, dual: Array, factor: Array, out: Array) -> None:
        """Write the momentum part of Aᵀφ, times a factor of shape (levels or 1, n or 1)."""
        out[...] = self.layout.on_rows(factor) * self.layout.split(self.adjoint(dual))[1]

    def reflected_squares(self, momentum: Array, dual: Array, steps: Array, out: Array) -> None:
        """Write layout.squares(z − 2λAᵀφ), for the momentum z and its steps λ."""
        pull = np.empty_like(momentum)
        self.momentum_adjoint(dual, steps, pull)
        out[...] = self.layout.squares(momentum - 2 * pull)

    def _forces(self, dual: Array) -> Array:
        """(levels, n): |∇φ|², the `squares` of −Aᵀφ."""
        return self.layout.squares(self.layout.split(self.adjoint(-dual))[1])

    def relax_momentum(
        self,
        momentum: Array,
        dual: Array,
        steps: Array,
        mobility: Array,
        relaxation: float,
        weights: Array | None = None,
    ) -> tuple[float, float]:
        """Add relaxation·(y − x) to the momentum z, and return the L¹ norms of y − x and y.

        Here x = z − λAᵀφ is the projection, and y = M/(M + λ)·(2x − z) the prox of its reflection.
        A step below M(ρ) shrinks y − x without bringing z nearer, so there it counts M/λ times.
        `weights` replace the cells' volumes in the norms.
        """
        pull = np.empty_like(momentum)
        self.momentum_adjoint(dual, steps, pull)
        reflection = self.layout.admissible(momentum - 2 * pull)
        prox = self.layout.on_rows(mobility / (mobility + steps)) * reflection
        gap = prox - (momentum - pull)
        momentum += relaxation * gap
        gap *= self.layout.on_rows(np.maximum(1, mobility / steps))
        weights = self.layout.volumes if weights is None else weights
        return self.layout.momentum_norm(gap, weights), self.layout.momentum_norm(prox, weights)

    def projection(self, steps: Steps, slack: Array | None, stiffness: float) -> Projection:
        """Prepare to minimise ‖x − z‖²/2λ + (stiffness/2)∫|∇x_last|² subject to Ax − b = slack·φ.

        The result takes the defect Az − b, which it may overwrite, and z's last density level. It
        returns φ, and the force f on that level (None for no stiffness): x = z − λ(Aᵀφ + f).
        Given a guess of φ, an iterative solver may just improve on it severalfold.
        """
        from wgframework.primal_dual.discretization.factorised import sparse_projection

        return sparse_projection(self, steps, slack, stiffness)

    @property
    def redundant(self) -> bool:
        """Whether some rows of A may follow from the others."""
        return True

    @property
    def has_fast_projection(self) -> bool:
        """Whether `projection` has ways other than one factorisation over space and inner time."""
        return False

    @cached_property
    def factorisation_cost(self) -> float:
        """Roughly the iterations that a factorisation of AΛAᵀ costs; infinite if too large."""
        graph = self.geometry.graph
        across = max(1.0, graph.size * graph.spacing / self.geometry.diameter)
        separator, rows = across * self.span.inner_steps, self.row_weights.size
        if separator > 700 or rows > 400_000:
            return math.inf
        return (20 if across < 2 else 60) + 2 * separator**3 / rows

    def initial_velocity(self, density: Array, momentum: Array, dual: Array) -> Array:
        """(axes, n): the velocity at inner time 0, which is zero in vacuum."""
        return self.vectors(momentum)[0] / np.where(density[0] > 0, density[0], np.inf)
