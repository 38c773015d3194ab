"""Safeguarded Anderson acceleration of a fixed-point iteration."""

import numpy as np

from wgframework.support.arrays import Array

MEMORY = 5
# The history holds this many vectors of the iterate's size.
VECTORS = 2 * MEMORY + 4


class Anderson:
    """Extrapolates z ↦ T(z) from its last few steps, in the norm ‖scale·z‖."""

    def __init__(self, z: Array, scale: Array) -> None:
        self._scale = scale
        self._before = z.copy()
        self._plain = np.empty(z.size)
        self._change = np.empty(z.size)
        self._images, self._changes = np.empty((2, MEMORY, z.size))
        self._gram = np.zeros((MEMORY, MEMORY))
        self._count = -1
        self._norm = np.inf

    def improve(self, z: Array) -> None:
        """Replace z, the plain image of the last point, with the next point."""
        change = self._before
        np.subtract(z, change, out=change)
        change *= self._scale
        norm = float(change @ change)
        if self._count > 0 and not norm <= self._norm:  # the extrapolation did harm: undo it
            z[...] = self._plain
            self._count = -1
        else:
            slot = self._count % MEMORY
            if self._count >= 0:
                np.subtract(z, self._plain, out=self._images[slot])
                np.subtract(change, self._change, out=self._changes[slot])
            self._plain[...], self._change[...] = z, change
            self._count, self._norm = self._count + 1, norm
            if self._count > 0:
                self._extrapolate(z, slot)
        self._before[...] = z

    def _extrapolate(self, z: Array, slot: int) -> None:
        used = min(self._count, MEMORY)
        changes = self._changes[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = changes @ changes[slot]
        gram = self._gram[:used, :used]
        # The second term damps the jump where the changes are all but equal, as in a steady drift.
        ridge = 1e-10 * np.trace(gram) + 1e-8 * self._norm
        if 0 < ridge < np.inf:
            weights = np.linalg.solve(gram + ridge * np.eye(used), changes @ self._change)
            z -= np.dot(weights, self._images[:used], out=self._before)
