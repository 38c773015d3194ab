"""Newton's method for a steady state.

Its first steps are those of backward Euler, which lengthen as the rate falls (Kelley and Keyes,
SIAM J. Numer. Anal. 35, 1998). They are long from the start, so that an unstable state attracts
them too. Only a full step that is small ends it: a small rate alone would miss a slow leak.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

import wgframework as wg
from wgframework.analysis.states.stationary import Stationary


@attrs.frozen(eq=False)
class Root:
    """Attributes:
    precision: the share of the mass that the last full step moved.
    """

    equations: Stationary
    unknowns: wg.Array
    precision: float

    @property
    def cells(self) -> wg.Array:
        """The density."""
        return self.equations.density(self.unknowns)


@attrs.frozen(kw_only=True)
class Newton:
    """Sizes are shares of the mass, in the species or room in which they are largest.

    Attributes:
        inertia: of the first steps; see `Stationary.linearised`.
        near: below this size the steps are full ones.
        converged: a full step of this size ends it.
        stalled: so does one of this size, if the steps have stopped falling.
        longest: a larger step is cut, unless it lowers the residual.
        patience: it gives up after so many steps without a smaller one.
        most_steps: or after so many in all.
        emptied: a piece whose mass falls below this share of the guess's is tried empty.
    """

    inertia: float = 0.03
    near: float = 1e-3
    converged: float = 1e-8
    stalled: float = 1e-4
    longest: float = 0.5
    patience: int = 12
    most_steps: int = 200
    emptied: float = 1e-8

    def solve(self, equations: Stationary, unknowns: wg.Array) -> Root | None:
        """None if it fails."""
        with np.errstate(all="ignore"):
            return self._iterated(equations, unknowns)

    def _iterated(self, equations: Stationary, unknowns: wg.Array) -> Root | None:
        given = equations.model.geometry.graph.masses(equations.density(unknowns))
        sizes, damping, inertia = [math.inf], 1.0, self.inertia
        for _ in range(self.most_steps):
            residual = equations.residual(unknowns)
            if not residual.any():
                return Root(equations, unknowns, 0.0)
            system = equations.linearised(unknowns, inertia)
            step = system.solve(-residual)
            if not np.isfinite(step).all():
                return None
            size = self._size(equations, unknowns, step)
            if len(sizes) == 1 and size > self.longest and system.far is not None:
                # A rough guess first settles in its own field, which keeps its side of a saddle.
                step = np.nan_to_num(attrs.evolve(system, far=None).solve(-residual))
            has_stalled = size <= self.stalled and size > 0.7 * sizes[-1] > 0.5 * sizes[-2]
            if not inertia and (size <= self.converged or has_stalled):
                return Root(equations, equations.moved(unknowns, step), size)
            if len(sizes) - np.argmin([*sizes, size]) > self.patience:
                return None
            is_cycling = len(sizes) > 2 and 0.9 < size / sizes[-2] < 1.1
            damping = damping / 2 if is_cycling and size < self.longest else min(2 * damping, 1.0)
            moved = self._cut(equations, unknowns, max(damping, 0.25) * step, residual)
            if moved is None:
                return None
            unknowns = self._with_empty_pieces(equations, moved, given)
            inertia = self.inertia if size > self.near and inertia else 0.0
            sizes.append(size)
        return None

    def _size(self, equations: Stationary, unknowns: wg.Array, step: wg.Array) -> float:
        """The larger of what a step moves to first order, and in full."""
        model, cells = equations.model, equations.density(unknowns)
        whole = equations.density(equations.moved(unknowns, step)) - cells
        return max(model.share(whole, cells), model.share(equations.change(unknowns, step), cells))

    def _cut(
        self, equations: Stationary, unknowns: wg.Array, step: wg.Array, residual: wg.Array
    ) -> wg.Array | None:
        cells = equations.density(unknowns)
        before = np.linalg.norm(residual[: cells.size])
        for _ in range(30):
            moved = equations.moved(unknowns, step)
            after = np.linalg.norm(equations.residual(moved)[: cells.size])
            is_short = (
                equations.model.share(equations.density(moved) - cells, cells) <= self.longest
            )
            if after < before or (is_short and math.isfinite(after)):
                return moved
            if not cells.any() and math.isfinite(after):
                return moved
            step = step / 2
        return None

    def _with_empty_pieces(
        self, equations: Stationary, unknowns: wg.Array, given: wg.Array
    ) -> wg.Array:
        model, cells = equations.model, equations.density(unknowns)
        graph = model.geometry.graph
        is_emptied = (graph.masses(cells) < self.emptied * given)[graph.components]
        if model.is_closed or not cells[is_emptied].any():
            return unknowns
        emptied = np.where(is_emptied, 0.0, cells)
        return unknowns if model.rate(emptied)[is_emptied].any() else equations.unknowns(emptied)
