"""Refuses an analysis that would not fit in memory, before any is spent."""

from __future__ import annotations

import math

import wgframework as wg
from wgframework.support.limits import require_memory

# The bytes of a cell: for its equations on all levels, for each doubling of the cells in a plane's
# factors, and for each mode in the basis of Davidson's method and its images.
_CELL = 2500
_FACTORS = 200
_MODE = 250


def require_room(geometry: wg.Geometry, modes: int = 0) -> None:
    """For a state with so many modes, or a passage."""
    cells = math.prod(geometry.shape)
    factors = _FACTORS * math.log2(cells) * (len(geometry.coordinates) > 1)
    needed = cells * (_CELL + factors + _MODE * min(modes, cells / 8))
    what = f"An analysis of {cells:,} cells" + f" with {modes:,} modes" * bool(modes)
    require_memory(needed, what, "Use fewer cells" + ", or ask for fewer modes" * bool(modes) + ".")
