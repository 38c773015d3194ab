"""A large linear system with a few more unknowns and equations, by block elimination."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

import wgframework as wg
from wgframework.analysis.linear.sparse import Solve

# The part that is not sparse is solved for to this share, in at most so many iterations.
_RESIDUAL = 1e-8
_MOST_ITERATIONS = 150
# Newton's method can use a solve that got only this far.
_USABLE = 1e-2


@attrs.frozen(eq=False, slots=False)
class Bordered:
    """(P + far)x + columnsᵀ·s = b, and rows·x + corner·s = r.

    Attributes:
        inverse: that of P.
        columns, rows: (k, n) each.
        scale: (n,), the size of x's entries.
    """

    inverse: Solve
    far: Solve | None
    columns: wg.Array
    rows: wg.Array
    corner: wg.Array
    scale: wg.Array

    def extended(self, columns: wg.Array, rows: wg.Array) -> Bordered:
        """With more unknowns, which have these columns, and as many more equations."""
        size, columns, rows = self.scale.size, np.atleast_2d(columns), np.atleast_2d(rows)
        return attrs.evolve(
            self,
            columns=np.vstack([self.columns, columns[:, :size]]),
            rows=np.vstack([self.rows, rows[:, :size]]),
            corner=np.vstack([np.hstack([self.corner, columns[:, size:].T]), rows[:, size:]]),
        )

    def solve(self, right: wg.Array) -> wg.Array:
        """x and then s, from b and then r. They are NaN if the system is singular."""
        first, size, far = self._without_far(right), self.scale.size, self.far
        if far is None or not np.isfinite(first).all():
            return first
        zeros = np.zeros(len(self.rows))

        def response(scaled: wg.Array) -> wg.Array:
            return self._without_far(np.concatenate([far(scaled * self.scale), zeros]))

        operator = LinearOperator(
            (size, size), lambda x: x + response(x)[:size] / self.scale, dtype=float
        )
        given = first[:size] / self.scale
        scaled = gmres(operator, given, rtol=_RESIDUAL, restart=_MOST_ITERATIONS, maxiter=1)[0]
        found = first - response(scaled)
        missed = np.linalg.norm(found[:size] / self.scale - scaled)
        found[:size] = scaled * self.scale
        return found if missed <= _USABLE * np.linalg.norm(given) else np.nan * found

    @cached_property
    def _responses(self) -> wg.Array:
        return np.reshape([self.inverse(column) for column in self.columns], self.columns.shape)

    @cached_property
    def _complement(self) -> wg.Array:
        """The inverse of Schur's."""
        small = self.corner - self.rows @ self._responses.T
        units = np.abs(small).max(axis=1, keepdims=True, initial=np.finfo(float).tiny)
        try:
            return np.linalg.inv(small / units) / units.T
        except np.linalg.LinAlgError:
            return np.nan * small

    def _without_far(self, right: wg.Array) -> wg.Array:
        free = self.inverse(right[: self.scale.size])
        extras = self._complement @ (right[self.scale.size :] - self.rows @ free)
        return np.concatenate([free - extras @ self._responses, extras])
