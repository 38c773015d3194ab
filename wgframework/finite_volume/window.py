"""The cells round a density's support, as an equation of their own with closed walls.

Where the density has fronts, explicit steps work on such a window until the mass reaches its rim.
"""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

from wgframework.finite_volume import parts
from wgframework.finite_volume.forms import BoxForm, CompiledForm, Form
from wgframework.finite_volume.measures import Gauge
from wgframework.fluxes.faces import runs_of
from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import kernel

# A window leaves out cells below this share of the peak, and reaches so many faces beyond the rest.
_VACUUM, _MARGIN = 1e-14, 3
# It is used if it has at most this share of the cells, and there are at least so many of those.
_MOST_SHARE, _LEAST_CELLS = 0.8, 1000


def has_windows(form: Form) -> bool:
    """Whether the flow is left to itself, on many cells, and slow to enter vacuum."""
    balance = form.balance
    if isinstance(form, BoxForm) or balance.exchange is not None or balance.forcing.signals:
        return False
    is_plain = parts.covers(balance) and balance.cells.is_short
    is_plain &= balance.coupling.is_smooth or not balance.coupling
    has_fronts = balance.cells.powers[:, 0].min(initial=math.inf) > 1
    return is_plain and has_fronts and balance.volumes.size >= _LEAST_CELLS


class Window(CompiledForm):
    """Attributes:
    cells: its cells, in order.
    rim, vacuum: the places of the outermost, and the change that counts as reaching them.
    """

    def __init__(self, whole: Form, density: Array, depths: Index, margin: int) -> None:
        self.cells = np.flatnonzero(depths <= margin)
        self.rim = np.flatnonzero(depths[self.cells] == margin)
        self.vacuum = _VACUUM * float(density.max())
        self._density = density
        balance, faces = whole.balance, whole.balance.faces
        chosen, cells = _faces_among(self.cells, faces.cells, depths.size)
        own = attrs.evolve(
            faces,
            cells=cells,
            conductance=faces.conductance[chosen],
            push=faces.push[chosen] if faces.push.size else faces.push,
            runs=runs_of(cells),
            volumes=faces.volumes[self.cells],
        )
        super().__init__(balance, own, balance.linear[self.cells])
        self.stability = whole.stability

    @classmethod
    def round(cls, whole: Form, density: Array, widening: int) -> "Window | None":
        """With so many times the usual margin; None if it would be too large."""
        neighbours, margin = whole.balance.faces.neighbours, widening * _MARGIN
        depths, count = _depths(density, _VACUUM * density.max(), neighbours, margin)
        return cls(whole, density, depths, margin) if count <= _MOST_SHARE * density.size else None

    def gauge(self, whole: Gauge) -> Gauge:
        """The flow's, on these cells."""
        cells, density = self.cells, self._density[self.cells]
        pieces = whole.pieces[cells] if whole.pieces.size else whole.pieces
        owners = pieces if pieces.size else np.zeros(cells.size, dtype=np.intp)
        return Gauge(
            weights=whole.weights[cells],
            volumes=whole.volumes[cells],
            pieces=pieces,
            masses=np.bincount(owners, whole.volumes[cells] * density, whole.masses.size),
            start=whole.start[cells],
            room=whole.room,
            top=whole.top,
            keeps_mass=True,
        )

    def whole(self, values: Array, outside: Array | None = None) -> Array:
        """On all cells. Outside they are those of the density that it was made for, or as given."""
        full = (self._density if outside is None else outside).copy()
        full[self.cells] = values
        return full

    def given(self) -> Array:
        return self.whole(self._given)

    def _field(self, _: float) -> None:
        field = self.balance.field(self.given())
        assert field is not None
        field.take(self.cells, out=self._answer)


@kernel
def _depths(density: Array, least: float, neighbours: Index, most: int) -> tuple[Index, int]:
    """Each cell's faces to one above `least`, up to most + 1; and how many are within `most`."""
    n = density.size
    depths, queue, length = np.empty(n, dtype=np.int32), np.empty(n, dtype=np.uint32), 0
    for i in range(n):
        depths[i] = most + 1
        if density[i] > least:
            depths[i], queue[length] = 0, i
            length += 1
    head = 0
    while head < length and depths[queue[head]] < most:
        i = queue[head]
        head += 1
        for slot in range(neighbours.shape[0]):
            j = neighbours[slot, i]
            if depths[j] > most:
                depths[j], queue[length] = depths[i] + 1, j
                length += 1
    return depths, length


@kernel
def _faces_among(
    chosen: Index, cells: NDArray[np.uint32], n: int
) -> tuple[Index, NDArray[np.uint32]]:
    """The faces between chosen cells, and their `Faces.cells` by the places in that list."""
    places = np.empty(n, dtype=np.int32)
    for i in range(n):
        places[i] = -1
    for k in range(chosen.size):
        places[chosen[k]] = k
    faces, count = np.empty(cells.shape[1], dtype=np.int64), 0
    for f in range(cells.shape[1]):
        faces[count] = f
        count += (places[cells[0, f]] >= 0) & (places[cells[1, f]] >= 0)
    own = np.empty((cells.shape[0], count), dtype=np.uint32)
    for row in range(cells.shape[0]):
        for k in range(count):
            place = places[cells[row, faces[k]]]
            own[row, k] = place if place >= 0 else own[row - 2, k]
    return faces[:count], own
