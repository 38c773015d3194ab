"""The slowest modes of a steady state."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from scipy.sparse.csgraph import connected_components

import wgframework as wg
from wgframework.analysis.eigen import Map, rightmost
from wgframework.analysis.model import THIN, Linearised, factorised
from wgframework.analysis.symmetry import Directions

# A real part below this share of the fastest rate, and an imaginary one below the second share of
# the largest eigenvalue found, are rounding.
_ZERO, _REAL = 1e-13, 1e-5
# The Jacobian's differences blur an eigenvalue by this share of the interactions' rate.
_BLURRED = 1e-8
# A thin cell counts only if its inflow and outflow agree to this share.
_SETTLED = 1e-3


@attrs.frozen(eq=False)
class Modes:
    """By falling real part. `vectors` is (modes, n), and `symmetries` as in `SteadyState`."""

    values: Any
    vectors: Any
    symmetries: tuple[str, ...]
    zero: float

    @property
    def proper(self) -> Any:
        """The numbers of those that are no symmetry's."""
        return np.flatnonzero([not name for name in self.symmetries])

    @property
    def unstable(self) -> int:
        """How many grow."""
        return int(np.sum(self.values[self.proper].real > self.zero))


def slowest_modes(linear: Linearised, count: int, near: Modes | None = None) -> Modes:
    """At least so many, if there are; and enough to show how many grow."""
    disturbances, directions = _Disturbances(linear), Directions(linear.model, linear.cells)
    wanted = max(count, directions.count + 2)
    while True:
        values, vectors = disturbances.rightmost(wanted, near)
        names = directions.names(values, vectors)
        near = Modes(values, vectors, names, _ZERO * linear.fastest + _BLURRED * linear.far_rate)
        if values.size < wanted or near.unstable < near.proper.size:
            return near
        wanted *= 2


class _Disturbances:
    """Those of the cells that hold mass, with no change in any conserved mass.

    They are scaled to the norm in which a diffusion's Jacobian is symmetric.
    """

    def __init__(self, linear: Linearised) -> None:
        model, cells, graph = linear.model, linear.cells, linear.model.geometry.graph
        may_fill = model.forcing.get("source") is not None or not cells.any()
        may_fill = may_fill | (model.spreads & (not model.is_closed))
        is_settled = np.abs(model.rate(cells)) < _SETTLED * np.abs(linear.near.diagonal()) * cells
        self._kept = np.flatnonzero((cells > THIN * model.peaks(cells)) | is_settled | may_fill)
        weights = np.where(model.spreads & model.is_closed, cells / (cells.max() or 1.0), 1.0)
        self._scale = np.sqrt(weights / model.volumes)[self._kept, None]
        self._linear, self._near = linear, linear.near[self._kept][:, self._kept]
        links = graph.stiffness[self._kept][:, self._kept]
        pieces = connected_components(links, directed=False)[1]
        masses = model.conserved[:, self._kept].T
        if model.is_closed:  # nothing passes between the parts of the support either
            masses = (pieces[:, None] == np.unique(pieces)) * model.volumes[self._kept, None]
        masses = masses[:, masses.any(axis=0)] * self._scale
        self._masses = np.linalg.qr(masses)[0]

    def _whole(self, columns: Any) -> Any:
        whole = np.zeros((self._linear.cells.size, columns.shape[1]), columns.dtype)
        whole[self._kept] = columns * self._scale
        return whole

    def _apply(self, columns: wg.Array) -> wg.Array:
        return (self._linear.whole @ self._whole(columns))[self._kept] / self._scale

    def _inverse(self, shift: float) -> Map:
        solve = factorised(self._near, shift)
        return lambda columns: solve(columns * self._scale) / self._scale

    def rightmost(self, count: int, near: Modes | None) -> tuple[Any, Any]:
        """The eigenvalues, and their modes (count, n) with peaks of 1."""
        shift, start = self._linear.slow, None
        if near is not None and near.values.size:
            shift = max(2 * near.values[0].real, np.abs(near.values).max() / 2) or shift
            start = near.vectors.T[self._kept] / self._scale
        values, columns = rightmost(self._apply, self._inverse, shift, self._masses, count, start)
        vectors = self._whole(columns).T
        if np.abs(values.imag).max(initial=0) <= _REAL * np.abs(values).max(initial=0):
            # Rounding may turn a double eigenvalue into a pair, whose parts are its two modes.
            vectors = np.where(values.imag[:, None] < 0, vectors.imag, vectors.real)
            values = values.real
        peaks = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], axis=1)
        return values, vectors / peaks
