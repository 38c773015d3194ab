"""The slowest modes of a steady state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

import wgframework as wg
from wgframework.analysis.linear.eigen import Map, Modes, rightmost
from wgframework.analysis.linear.sparse import solver_of
from wgframework.analysis.linear.wells import WellSolver
from wgframework.analysis.model import Linearised, Model
from wgframework.analysis.states.fronts import front_errors, jacobian_with_fronts
from wgframework.analysis.states.rare import rare_rates
from wgframework.analysis.states.support import bumps
from wgframework.analysis.states.symmetry import Symmetry

# An eigenvalue is blurred by this share of the fastest rate of a cell, and by this share of the
# largest eigenvalue found and of the rate of the interactions.
_OF_FASTEST = 1e-15
_OF_LARGEST = 1e-6
# One within so many times its blur of zero is found again, by a method that keeps its digits.
_RARE = 1e3
# An imaginary part below this share of the largest eigenvalue found is rounding.
_REAL = 1e-5
# Where mass spreads, a cell counts down to this share of the peak.
_THINNEST = 1e-60
# Under forcing, the norm counts each cell as having at least this share of it.
_LEAST_WEIGHT = 1e-6
# Below this share of it, a forced state's ratios between cells may be noise. A flux that depends on
# them could then seem unstable, so those cells get a Markov chain's.
_TAIL = 1e-6
# The Jacobian of an empty piece is taken at this share of a usual density.
_TRACE = 1e-25
# Up to so many cells the whole matrix is used: for a gradient flow, and for one that may oscillate.
_DENSE = 150
_DENSE_IF_FORCED = 450


def occupation(model: Model) -> wg.Array:
    """Where particles that start anywhere spend their time, with peaks of 1.

    A flux that is not linear is linearised there for a passage, or for an empty state. It then
    knows which faces are near equilibrium.
    """
    chain, ones = model.robust.with_forcing(source=None), np.ones(model.volumes.size)
    linear = Linearised(chain, _TRACE * model.scales(0 * ones))
    sinks = _THINNEST * linear.slow * ones
    times = WellSolver(model.geometry, linear.near, linear.exchange, sinks).solve(ones)
    times = np.where(np.isfinite(times) & (times > 0), times, 0.0)
    return np.maximum(times / model.scales(times), _THINNEST)


def slowest_modes(
    model: Model,
    cells: wg.Array,
    count: int,
    start: Any = None,
    frame: Any = None,
    pins: Sequence[Symmetry] = (),
) -> Modes:
    """So many, if there are.

    Args:
        start: modes near these, as rows.
        frame: as `Balanced.frame`.
        pins: symmetries whose modes are left out.
    """
    disturbances = _Disturbances(model, cells, frame, pins)
    values, vectors = disturbances.rightmost(count, start)
    linear = disturbances.linear
    blur = _OF_FASTEST * disturbances.fastest
    blur += _OF_LARGEST * (np.abs(values).max(initial=0.0) + linear.far_rate)
    blurs, is_rare = np.full(values.size, blur), np.abs(values) < _RARE * blur
    if is_rare.any() and not pins and (found := rare_rates(linear, vectors[is_rare])) is not None:
        rates, modes, errors = found
        if (errors < blur).any():
            values[is_rare], vectors[is_rare], blurs[is_rare] = rates, modes, errors
    if model.is_gradient and not model.spreads.all():
        blurs += np.abs(values) * front_errors(model, cells, vectors)
    order = np.argsort(-values.real, kind="stable")
    peaks = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], axis=1)
    return Modes(values[order], (vectors / peaks)[order], blurs[order])


def _profile(model: Model, cells: wg.Array) -> wg.Array:
    """The density over its scale. A species that has all left takes the shape of its last trace."""
    profile = cells / model.scales(cells)
    has_left = (model.peaks(cells) == 0) & model.spreads
    if has_left.any() and not model.is_closed:
        return np.where(has_left, occupation(model), profile)
    return profile


def _linearised(model: Model, cells: wg.Array, profile: wg.Array, frame: Any) -> Linearised:
    """With a trace of each empty species, and with the robust flux in a forced state's tails."""
    has_fronts = model.is_gradient and not model.spreads.all()
    jacobian = jacobian_with_fronts(model, cells) if has_fronts else None
    traced = np.where(model.peaks(cells) == 0, _TRACE * profile * model.scales(cells), cells)
    linear = Linearised(model, traced, frame, jacobian)
    is_tail = model.spreads & (profile < _TAIL) & (profile > 0)
    if is_tail.any() and not model.is_gradient:
        return linear.with_columns(Linearised(model.robust, traced, frame), is_tail)
    return linear


def _may_change(linear: Linearised, cells: wg.Array, profile: wg.Array) -> Any:
    """Whether each cell holds mass and has room, reacts, or is one to which forced mass spreads."""
    model = linear.model
    holds_mass = (profile > _THINNEST * model.spreads) & (cells < model.top)
    reacts = abs(linear.exchange).sum(axis=0) > 0
    is_reached = model.spreads & (model.peaks(cells) != 0) & (not model.is_gradient)
    return holds_mass | reacts | is_reached


def _conserved(model: Model, is_kept: Any) -> wg.Array:
    """The weights of each conserved mass on the kept cells, as columns."""
    masses = model.conserved[:, is_kept].T
    if model.is_closed and not (model.spreads.all() and model.top == np.inf):
        numbers = bumps(model, is_kept)[is_kept]  # nothing passes between these either
        masses = (numbers[:, None] == np.unique(numbers)) * model.volumes[is_kept, None]
    return masses[:, masses.any(axis=0)]


class _Disturbances:
    """Those of the cells that hold mass or may gain some, with no change in any conserved mass.

    They are scaled to the norm in which a diffusion's Jacobian is symmetric.
    """

    def __init__(self, model: Model, cells: wg.Array, frame: Any, pins: Sequence[Symmetry]) -> None:
        profile = _profile(model, cells)
        self.linear = _linearised(model, cells, profile, frame)
        is_kept = _may_change(self.linear, cells, profile)
        self._kept = kept = np.flatnonzero(is_kept)

        least = 0.0 if model.is_gradient else _LEAST_WEIGHT
        weights = np.where(model.spreads, profile + least, 1.0) / model.volumes
        scale = (model.scales(cells) * np.sqrt(weights))[kept]
        self._scale = scale[:, None]
        near = self.linear.near[kept][:, kept]
        self._near = sparse.diags_array(1 / scale) @ near @ sparse.diags_array(scale)
        self.fastest = float(np.abs(near.diagonal()).max(initial=0.0))

        masses = _conserved(model, is_kept) * self._scale
        moves = [(pin.matrix @ cells)[kept] / scale for pin in pins]
        excluded = np.column_stack([masses, *moves])
        self._excluded = np.linalg.qr(excluded / np.abs(excluded).max(axis=0, initial=0.0))[0]

    def _whole(self, columns: Any) -> Any:
        whole = np.zeros((self.linear.cells.size, columns.shape[1]), columns.dtype)
        whole[self._kept] = columns * self._scale
        return whole

    def _apply(self, columns: wg.Array) -> wg.Array:
        images = self._near @ columns
        if self.linear.has_far_part:
            far = np.transpose([self.linear.far(change) for change in self._whole(columns).T])
            images += far[self._kept] / self._scale
        return images - self._excluded @ (self._excluded.T @ images)  # type: ignore[no-any-return]

    def _inverse(self, shift: float) -> Map:
        matrix = shift * sparse.eye_array(self._kept.size) - self._near
        return solver_of(matrix, self.linear.model.geometry).roughly

    def rightmost(self, count: int, start: Any) -> tuple[Any, Any]:
        """The eigenvalues, and their modes as rows."""
        linear = self.linear
        dense = _DENSE if linear.model.is_gradient else _DENSE_IF_FORCED
        columns = None if start is None else start.T[self._kept] / self._scale
        values, columns = rightmost(
            self._apply, self._inverse, linear.slow, self._excluded, count, columns, dense
        )
        vectors = self._whole(columns).T
        is_real = np.abs(values.imag).max(initial=0) <= _REAL * np.abs(values).max(initial=0)
        if is_real or linear.model.is_gradient:
            # Rounding may turn a double eigenvalue into a pair, whose parts are its two modes.
            return values.real, np.where(values.imag[:, None] < 0, vectors.imag, vectors.real)
        return values, vectors
