"""Any flow at rest: the rate vanishes, perhaps in a frame that moves along a symmetry."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

import wgframework as wg
from wgframework.analysis.linear.bordered import Bordered
from wgframework.analysis.linear.eigen import Modes
from wgframework.analysis.linear.implicit import implicit_system
from wgframework.analysis.linear.sparse import ROUGH
from wgframework.analysis.model import Linearised, Model
from wgframework.analysis.states.stability import slowest_modes
from wgframework.analysis.states.stationary import Stationary

# With a pin, each cell loses this share of the slow rate, since the symmetry makes J singular.
_REGULAR = 1e-9
# Where mass spreads, a step leaves a cell at least this share of its density.
_LEFT = 1e-3
# Where it does not, a step has at least this inertia, and this share of the fastest rate as shift.
_LEAST_INERTIA = 0.03
_LEAST_SHIFT = 1e-13


class Balanced(Stationary):
    """The unknowns are the density. Those that `implicit_system` adds stay at 0."""

    def __init__(self, model: Model, cells: wg.Array) -> None:
        super().__init__(model, model.conserved @ cells)
        self._pieces = int(model.geometry.graph.components.max()) + 1
        self._identity = sparse.eye_array(cells.size, format="csr")

    def unknowns(self, cells: wg.Array) -> wg.Array:
        return np.r_[cells, np.zeros(self._pieces + self.totals.size + len(self.pins))]

    def density(self, unknowns: wg.Array) -> wg.Array:
        return unknowns[: self.size]

    def capacity(self, unknowns: wg.Array) -> Any:
        return self._identity

    def frame(self, unknowns: wg.Array) -> Any:
        """The sparse matrix that the moving frame adds to the rate; None if it is at rest."""
        pairs = zip(self.pulls(unknowns), self.pins, strict=True)
        terms = [speed * pin.matrix for speed, pin in pairs if speed]
        return sum(terms[1:], terms[0]) if terms else None

    def residual(self, unknowns: wg.Array) -> wg.Array:
        cells, frame = self.density(unknowns), self.frame(unknowns)
        rate = self.model.rate(cells) + (0.0 if frame is None else frame @ cells)
        excess = self.model.conserved @ cells - self.totals
        return np.concatenate([-rate, np.zeros(self._pieces), excess, self._phases(cells)])

    def linearised(self, unknowns: wg.Array, inertia: float = 0.0) -> Bordered:
        """With the inertia 1, a step of backward Euler would move about the whole mass."""
        model, cells = self.model, self.density(unknowns)
        linear = Linearised(model, cells, self.frame(unknowns))
        # Separate bumps come in families, along which a full step would be singular.
        has_fronts = not model.spreads.all()
        inertia = max(inertia, _LEAST_INERTIA * has_fronts) * cells.any()
        pace = model.share(self.residual(unknowns)[: self.size], cells) if inertia else 0.0
        shift = max(inertia * pace, _LEAST_SHIFT * linear.fastest * has_fronts)
        system = implicit_system(linear, shift, _REGULAR * bool(self.pins), ROUGH)
        for pin, direction in zip(self.pins, self.directions, strict=True):
            zeros = np.zeros(len(system.rows))
            row = np.r_[direction * model.volumes, zeros, 0.0]
            system = system.extended(np.r_[-(pin.matrix @ cells), zeros], row)
        return system

    def moved(self, unknowns: wg.Array, step: wg.Array) -> wg.Array:
        model, before = self.model, self.density(unknowns)
        cells = np.clip(before + step[: self.size], _LEFT * before * model.spreads, model.top)
        moved = self.unknowns(model.with_totals(cells, self.totals))
        self.pulls(moved)[:] = self.pulls(unknowns + step)
        return moved

    def growth(self, unknowns: wg.Array, count: int, start: Any) -> Modes:
        cells, frame = self.density(unknowns), self.frame(unknowns)
        return slowest_modes(self.model, cells, count, start, frame, self.pins)
