"""Exact transport between a few scattered cells, which no map on the lattice can describe."""

import attrs
import numpy as np

from wgframework.arrays import Array
from wgframework.solvers.static.ascent import blur
from wgframework.solvers.static.lattice import Lattice

# Masses count as scattered from this `blur` on: in 2D a lone cell has 2/3, a 3 × 3 block 0.2.
_SCATTERED = 0.3
# The most pairs of cells for which the linear programme takes about a second.
_MOST_PAIRS = 10**5


@attrs.frozen(eq=False)
class Shipments:
    """Each shipment is a cell's shape, moved rigidly.

    Attributes:
        masses: (shipments,).
        starts, moves: (axes, shipments), in cells.
        cost: W₂², as between the cells' centres.
    """

    lattice: Lattice
    masses: Array
    starts: Array
    moves: Array
    cost: float

    @classmethod
    def between(cls, lattice: Lattice, start: Array, end: Array) -> "Shipments | None":
        """The optimal plan, if both masses lie in few, scattered cells."""
        counts = int(np.count_nonzero(start)), int(np.count_nonzero(end))
        if counts[0] * counts[1] > _MOST_PAIRS or min(blur(start), blur(end)) < _SCATTERED:
            return None
        from scipy import sparse
        from scipy.optimize import linprog

        here, there = np.array(np.nonzero(start)), np.array(np.nonzero(end))
        moves = (there[:, None, :] - here[:, :, None]).reshape(len(here), -1).astype(float)
        costs = lattice.spacing**2 @ moves**2
        eyes, ones = [sparse.eye_array(n) for n in counts], [np.ones((1, n)) for n in counts]
        sums = sparse.vstack([sparse.kron(eyes[0], ones[1]), sparse.kron(ones[0], eyes[1])])
        scale = max(counts)  # masses of order 1 suit the programme's absolute tolerances
        solved = linprog(costs, A_eq=sums, b_eq=scale * np.r_[start[start > 0], end[end > 0]])
        if not solved.success:
            return None
        used = np.flatnonzero(solved.x > 0)
        masses = solved.x[used] / solved.x[used].sum()
        starts = here[:, used // counts[1]].astype(float)
        return cls(lattice, masses, starts, moves[:, used], float(masses @ costs[used]))

    def at(self, time: float) -> tuple[Array, Array]:
        """The cells' masses, and their momenta (axes, *shape) in cells."""
        shape = self.lattice.shape
        low, beyond = np.divmod(self.starts + time * self.moves, 1.0)
        found = np.zeros((1 + len(shape), int(np.prod(shape))))
        for corner in np.ndindex((2,) * len(shape)):
            upper = np.array(corner)[:, None]
            masses = self.masses * np.where(upper, beyond, 1 - beyond).prod(axis=0)
            cells = np.ravel_multi_index(tuple((low + upper).astype(np.intp)), shape, mode="clip")
            for row, values in zip(found, (1.0, *self.moves), strict=True):
                row += np.bincount(cells, masses * values, row.size)
        return found[0].reshape(shape), found[1:].reshape(-1, *shape)
