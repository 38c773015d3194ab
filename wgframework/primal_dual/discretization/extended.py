"""A system with further rows Kρ, on the last level, for the energy's nonsmooth terms F(Kρ)."""

from functools import cached_property

import numpy as np
from scipy import sparse

from wgframework.model.energy.terms import Nonsmooth
from wgframework.primal_dual.discretization.system import DiscreteSystem
from wgframework.support.arrays import Array


class ExtendedSystem(DiscreteSystem):
    """The blocks of `plain`, then one for each term.

    Attributes:
        cut: the number of rows of `plain`.
    """

    def __init__(self, plain: DiscreteSystem, terms: tuple[Nonsmooth, ...]) -> None:
        self.plain = plain
        self.source = plain.source
        self.cut = plain.row_weights.size
        stops = self.cut + np.cumsum([term.weights.size for term in terms])
        blocks = {
            f"energy {k}": slice(int(stop) - term.weights.size, int(stop))
            for k, (term, stop) in enumerate(zip(terms, stops, strict=True))
        }
        weights = np.concatenate([plain.row_weights, *(term.weights for term in terms)])
        super().__init__(plain.geometry, plain.span, plain.layout, plain.blocks | blocks, weights)
        self._rows = sparse.csr_array(sparse.vstack([term.matrix for term in terms]))
        last = plain.layout.level_weights[-1] * plain.layout.volumes
        self._back = sparse.csr_array(
            sparse.diags_array(1 / last) @ self._rows.T @ sparse.diags_array(weights[self.cut :])
        )

    @cached_property
    def matrix(self) -> sparse.csr_array:
        levels, n = self.layout.density_shape
        last = sparse.eye_array(n, self.layout.size, k=(levels - 1) * n)
        return sparse.csr_array(sparse.vstack([self.plain.matrix, self._rows @ last]))

    def target(self, start: Array, end: Array | None) -> Array:
        return np.r_[self.plain.target(start, end), np.zeros(self._rows.shape[0])]

    def apply(self, u: Array, out: Array | None = None) -> Array:
        return np.concatenate([self.plain.apply(u), self._rows @ self.layout.split(u)[0][-1]])

    def adjoint(self, dual: Array) -> Array:
        result = self.plain.adjoint(dual[: self.cut])
        self.layout.split(result)[0][-1] += self._back @ dual[self.cut :]
        return result

    def density_adjoint(self, dual: Array, out: Array) -> None:
        self.plain.density_adjoint(dual[: self.cut], out)
        out[-1] += self._back @ dual[self.cut :]

    def momentum_adjoint(self, dual: Array, factor: Array, out: Array) -> None:
        self.plain.momentum_adjoint(dual[: self.cut], factor, out)

    def vectors(self, momentum: Array) -> Array:
        return self.plain.vectors(momentum)

    @property
    def redundant(self) -> bool:
        return self.plain.redundant
