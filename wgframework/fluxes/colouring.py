"""A sparse Jacobian from few evaluations, by moving columns that share no row together.

The method is Curtis, Powell and Reid's (1974).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from wgframework.support.arrays import Array, Flags, Index
from wgframework.support.compiled import kernel


class Stencil:
    """A symmetric sparse pattern, with its columns coloured so that no row holds a colour twice.

    Attributes:
        starts, columns, rows: its entries, in compressed rows.
        colours: how many there are.
    """

    def __init__(self, pattern: sparse.csr_array) -> None:
        self.starts = pattern.indptr.astype(np.intp)
        self.columns = pattern.indices.astype(np.intp)
        self.rows = np.repeat(np.arange(pattern.shape[0]), np.diff(self.starts))
        self._colours = _coloured(self.starts, self.columns)
        self.colours = int(self._colours.max()) + 1

    def matrix(self, entries: Array) -> sparse.csr_array:
        """With these entries."""
        return sparse.csr_array((entries, self.columns, self.starts))

    def entries(self, response: Callable[[Flags], Array], steps: Array) -> Array:
        """From a function's response to moving the chosen columns, each by its own step."""
        with np.errstate(all="ignore"):
            changes = np.array([response(self._colours == k) for k in range(self.colours)])
            return changes[self._colours[self.columns], self.rows] / steps[self.columns]

    def in_rows(self, rows: Index) -> tuple[Index, Index]:
        """For all entries of these rows in turn: the row's place in the list, and the entry's."""
        counts = np.diff(self.starts)[rows]
        places = np.repeat(np.arange(rows.size), counts)
        offsets = np.arange(places.size) - np.repeat(np.cumsum(counts) - counts, counts)
        return places, self.starts[rows][places] + offsets


@kernel
def _coloured(starts: Index, columns: Index) -> Index:
    """Greedily, for a symmetric pattern."""
    n = starts.size - 1
    colours = np.empty(n, dtype=np.int64)
    taken = np.empty(n + 1, dtype=np.int64)
    for i in range(n + 1):
        taken[i] = -1
    for i in range(n):
        for p in range(starts[i], starts[i + 1]):
            row = columns[p]
            for q in range(starts[row], starts[row + 1]):
                if columns[q] < i:
                    taken[colours[columns[q]]] = i
        colours[i] = 0
        while taken[colours[i]] == i:
            colours[i] += 1
    return colours
