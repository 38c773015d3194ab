"""The Jacobian of a source that joins places, which is known only through its products."""

from functools import cached_property

import numpy as np
from scipy import sparse

from wgframework.fluxes.reaction import Reaction
from wgframework.support.arrays import Array
from wgframework.support.differences import STEP, forward_slope

# Up to so many cells, the columns that a transpose needs are kept.
_MOST_KEPT = 4000


class NonlocalSource:
    """At one density and time.

    Attributes:
        near: its slopes within each place, roughly, in the order of `Reaction.by_density`.
    """

    def __init__(self, reaction: Reaction, density: Array) -> None:
        self._reaction = reaction
        self._time = reaction.time
        self._density = density
        self._gain = reaction(density)
        scales = reaction.fine_slopes(density)[1]
        self._shape = scales.size, density.size // scales.size
        self._scales = np.repeat(scales, self._shape[1])
        self.near = np.array([self._own_slopes(species) for species in range(scales.size)])

    def _own_slopes(self, species: int) -> Array:
        """Other places' parts cancel in a change of random signs. Two such must agree."""
        found = []
        for signs in np.random.default_rng(0).choice([-1.0, 1.0], (2, self._shape[1])):
            change = np.zeros(self._shape)
            change[species] = signs
            found.append(self.product(change.ravel()).reshape(self._shape) * signs)
        return np.median([*found, np.zeros(self._shape)], axis=0)

    def product(self, change: Array) -> Array:
        """The gain's derivative along a change. No density is lowered, so none turns negative."""
        return self._along(np.maximum(change, 0)) - self._along(np.maximum(-change, 0))

    def _along(self, rise: Array) -> Array:
        size = (rise / self._scales).max()
        if size == 0:
            return np.zeros(rise.size)

        def response(amount: Array) -> Array:
            return self._reaction(self._density + amount * rise) - self._gain

        now, self._reaction.time = self._reaction.time, self._time
        try:
            return forward_slope(response, STEP / size)
        finally:
            self._reaction.time = now

    def transposed(self, weights: Array) -> Array:
        """The transpose's product, which takes one product for each cell."""
        if weights.size <= _MOST_KEPT:
            return self._columns @ weights
        return np.array([self._column(cell) @ weights for cell in range(weights.size)])

    def _column(self, cell: int) -> Array:
        return self._along(1.0 * (np.arange(self._density.size) == cell))

    @cached_property
    def _columns(self) -> sparse.csr_array:
        return sparse.csr_array([self._column(cell) for cell in range(self._density.size)])
