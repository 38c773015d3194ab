"""A cost that acts along the whole path, on every level of inner time."""

import math
from functools import cached_property

import attrs
import numpy as np

from wgframework.model.energy.terms import EnergyTerms
from wgframework.model.geometry.graph import CellGraph
from wgframework.primal_dual.prox.cells import LocalForce
from wgframework.support.arrays import Array


@attrs.frozen(eq=False)
class Running:
    """Σ level_weights·F(ρ) over all levels but the last, whose share is in `Problem.energy`.

    Attributes:
        terms: those of F that are the same on every level.
        linear: (levels, n or 1), the part of δF/δρ that does not depend on the density.
        caps: (levels, n or 1), the largest densities allowed, on the last level too; or None.
    """

    graph: CellGraph
    terms: EnergyTerms
    linear: Array
    caps: Array | None

    @cached_property
    def force(self) -> LocalForce:
        """The local part of δF/δρ, which the prox treats implicitly."""
        return LocalForce(self.terms.powers, self.terms.local)

    @cached_property
    def is_local_zero(self) -> bool:
        """Whether it leaves the action's prox as it is."""
        return not (self.force or self.linear.any() or self.caps is not None)

    @property
    def has_explicit(self) -> bool:
        """Whether a part of δF/δρ couples the cells, and so takes gradient steps."""
        return bool(self.terms.quadratic or self.terms.smooth or self.terms.dirichlet)

    def cap(self, level: int) -> Array | float:
        """On one level."""
        return math.inf if self.caps is None else self.caps[level]

    def on_level(self, density: Array) -> Array:
        """(n,): the part of δF/δρ that couples the cells, at one level's density."""
        total = sum(
            (function(density) for function in self.terms.quadratic), np.zeros(density.size)
        )
        with np.errstate(all="ignore"):
            for function in self.terms.smooth:
                total += function(np.maximum(density, 0))
        if self.terms.dirichlet:
            total -= self.terms.dirichlet * self.graph.laplacian(density)
        return total

    def explicit(self, density: Array) -> Array:
        """(levels, n): `on_level` for each level but the last."""
        return np.array([*map(self.on_level, density[:-1]), np.zeros(density.shape[1])])
