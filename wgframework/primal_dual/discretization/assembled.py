"""A discrete system given as sparse matrices: the short way to a new stencil."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np

from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.discretization.layout import Layout, Span
from wgframework.primal_dual.discretization.system import DiscreteSystem
from wgframework.support.arrays import Array
from wgframework.support.errors import InputError

if TYPE_CHECKING:
    from scipy import sparse


@attrs.frozen(eq=False)
class Block:
    """The rows of one named constraint: matrix·u = target(start, end), or 0 with no target."""

    matrix: "sparse.sparray"
    weights: Array
    target: Callable[[Array, Array], Array] | None = None


class SparseSystem(DiscreteSystem):
    """A system of named blocks, whose momentum has one slot for each axis of space.

    "continuity" comes first, with rows (ρₜ₊₁ − ρₜ)/Δt + div m of weight Δt·volume.
    """

    def __init__(
        self, geometry: Geometry, span: Span, layout: Layout, blocks: Mapping[str, Block]
    ) -> None:
        if next(iter(blocks), None) != "continuity":
            raise InputError(f"The blocks are {list(blocks)}; 'continuity' must come first.")
        rows, first = {}, 0
        for name, block in blocks.items():
            if block.matrix.shape != (block.weights.size, layout.size):
                raise InputError(
                    f"Block {name!r} has shape {block.matrix.shape}; it needs one row a weight "
                    f"and one column an unknown: {(block.weights.size, layout.size)}."
                )
            rows[name] = slice(first, first + block.weights.size)
            first += block.weights.size
        weights = np.concatenate([block.weights for block in blocks.values()])
        super().__init__(geometry, span, layout, rows, weights)
        self._parts = dict(blocks)

    @cached_property
    def matrix(self) -> "sparse.csr_array":
        from scipy import sparse

        stacked = sparse.csr_array(sparse.vstack([block.matrix for block in self._parts.values()]))
        stacked.eliminate_zeros()
        return stacked

    def target(self, start: Array, end: Array | None) -> Array:
        target = super().target(start, end)
        for name, block in self._parts.items():
            if block.target is not None:
                target[self.blocks[name]] = block.target(start, start if end is None else end)
        return target

    def vectors(self, momentum: Array) -> Array:
        """Each level takes the momentum row that is nearest to it."""
        levels = np.arange(self.layout.density_shape[0])
        return momentum[np.abs(levels[:, None] - self.layout.row_levels).argmin(axis=1)]
