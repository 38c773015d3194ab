"""Snapshots, and the noise in them. All arrays have one value per cell."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

import wgframework as wg

# A cell is weighed as if its density were higher by this share of the peak, since the model's own
# error is relatively large in the tails.
_TAILS = 0.2
# The level of a start's noise is judged where it is above this share of its peak.
_HELD = 0.05
# Noise is taken to be at least this share of the peak.
_LEAST_NOISE = 1e-7
# The median of |x| for a standard normal x.
_MEDIAN = 0.6745
# A start is empty where its mean, smoothed so often, is below so many of that mean's deviations,
# and has been for so many cells.
_SMOOTHINGS, _SIGNIFICANT, _MARGIN = 8, 3.5, 2
# Residuals are mostly the model's misfit if their squares are so many times those of their rough
# part.
_MISFIT = 3.0
# The rounds of weighted least squares that fit the law of noise.
_REWEIGHINGS = 4
# Negative values of a start spread to their neighbours so many times, to find mass to cancel.
_SPREADINGS = 200
# Values on a line look like samples if neighbours correlate less than this, and they span the
# second share of the line.
_UNORDERED, _WIDE = 0.2, 0.05


class Snapshot(ABC):
    """Attributes:
    values: the data, as a density.
    weights, variance: of each cell's residual, for the latest frames given to `reweigh`.
    """

    def __init__(self, values: wg.Array, geometry: wg.Geometry) -> None:
        self.values, self._graph = values, geometry.graph
        self.weights = self.variance = np.ones(values.size)

    @abstractmethod
    def predicted(self, frame: wg.Array) -> wg.Array:
        """What the data would be without noise."""

    @abstractmethod
    def changes(self, frame: wg.Array, tangents: wg.Array) -> wg.Array:
        """Those of `predicted`, for the frame's changes (n, count)."""

    @abstractmethod
    def deviance(self, frame: wg.Array) -> float:
        """−2·log likelihood, up to a constant."""

    @abstractmethod
    def as_start(self, count: int) -> tuple[wg.Array, wg.Array]:
        """A density to begin the flow with, and so many draws (n, count) of its error."""

    def _draws(self, variance: wg.Array, count: int) -> wg.Array:
        normal = np.random.default_rng(0).standard_normal((variance.size, count))
        return np.sqrt(variance)[:, None] * normal


class Measured(Snapshot):
    """A density with independent noise, whose variance is a + b·ρ + c·ρ²."""

    def predicted(self, frame: wg.Array) -> wg.Array:
        return frame

    def changes(self, frame: wg.Array, tangents: wg.Array) -> wg.Array:
        return tangents

    def deviance(self, frame: wg.Array) -> float:
        return float(self.weights @ (self.values - frame) ** 2)

    def as_start(self, count: int) -> tuple[wg.Array, wg.Array]:
        """Its noise is judged by its roughness alone, so that an exact start has none."""
        level, squares = np.maximum(self._smoothed(self.values), 0), self.roughness(self.values)
        variance = _powers(level) @ _variance_law(level[None], squares[None])
        is_held = (level > _HELD * level.max()) & (variance > 0)
        if is_held.any():  # a front is rough too, but only in a few cells
            variance *= min(np.median(squares[is_held] / variance[is_held]) / _MEDIAN**2, 1.0)
        is_kept = self._has_signal()
        return self._without_negatives(self.values * is_kept), self._draws(
            variance * is_kept, count
        )

    @cached_property
    def _rough(self) -> Any:
        """The map to each value less the mean of its neighbours."""
        stiffness = self._graph.stiffness
        return sparse.diags_array(1 / np.maximum(stiffness.diagonal(), 1e-300)) @ stiffness

    def _smoothed(self, values: wg.Array, times: int = 1) -> wg.Array:
        for _ in range(times):
            values = values - self._rough @ values / 2
        return values

    def roughness(self, values: wg.Array) -> wg.Array:
        """Squares that have the mean of the noise's, and little of a smooth signal."""
        twice = self._rough @ self._rough
        return (twice @ values) ** 2 / np.maximum((twice**2).sum(axis=1), 1e-300)

    def _has_signal(self) -> Any:
        """Where the density stands out of any noise that reaches below 0, with a margin."""
        if self.values.min() >= 0:
            return True
        means, noise = (
            self._smoothed(self.values, _SMOOTHINGS),
            np.random.default_rng(0).standard_normal(self.values.size),
        )
        spread = (
            np.sqrt(np.mean(self.values[self.values < 0] ** 2))
            * self._smoothed(noise, _SMOOTHINGS).std()
        )
        return self._smoothed(1.0 * (means > _SIGNIFICANT * spread), _MARGIN) > 0

    def _without_negatives(self, cells: wg.Array) -> wg.Array:
        """Clipping them would add mass, so they cancel the mass that is nearest."""
        graph = self._graph
        pace = np.max(graph.stiffness.diagonal() / graph.volumes) or 1.0
        for _ in range(_SPREADINGS if cells.min() < 0 else 0):
            cells = cells + graph.laplacian(np.minimum(cells, 0)) / pace
        kept = np.maximum(cells, 0)
        scales = np.maximum(graph.masses(cells), 0) / np.maximum(graph.masses(kept), 1e-300)
        return kept * scales[graph.components]


class Counted(Snapshot):
    """Independent samples of the density over its mass, binned on the cells."""

    def __init__(self, points: Any, geometry: Any) -> None:
        super().__init__(geometry.gather(wg.from_samples(points, geometry)), geometry)
        self._count = len(points)

    def predicted(self, frame: wg.Array) -> wg.Array:
        """One sample may lie anywhere, so that a stray one has a finite cost."""
        volumes, stray = self._graph.volumes, 1 / (self._count + 1)
        return (1 - stray) * frame / (frame @ volumes or 1.0) + stray / volumes.sum()

    def changes(self, frame: wg.Array, tangents: wg.Array) -> wg.Array:
        mass = frame @ self._graph.volumes or 1.0
        return (tangents - np.outer(frame / mass, self._graph.volumes @ tangents)) / mass

    def deviance(self, frame: wg.Array) -> float:
        counts = self._count * self._graph.volumes * self.values
        return float(-2 * counts @ np.log(self.predicted(frame)))

    def as_start(self, count: int) -> tuple[wg.Array, wg.Array]:
        draws = self._draws(self.values / (self._count * self._graph.volumes), count)
        return self.values, self.changes(self.values, draws)

    def reweigh(self, frame: wg.Array) -> None:
        """By the variance of the counts."""
        self.variance = self.predicted(frame) / (self._count * self._graph.volumes)
        self.weights = 1 / self.variance


def reweigh(snapshots: list[Snapshot], frames: wg.Array, is_near: bool) -> bool:
    """Set the weights of one experiment, whose densities share a law of noise.

    That law comes from the residuals, once these are mostly noise. Returns whether they are, or
    were before, which is `is_near`.
    """
    pairs = list(zip(snapshots, frames, strict=True))
    if measured := [(one, frame) for one, frame in pairs if isinstance(one, Measured)]:
        levels = np.array([frame for _, frame in measured])
        squares = (np.array([one.values for one, _ in measured]) - levels) ** 2
        rough = np.mean([one.roughness(one.values - frame) for one, frame in measured])
        is_near = is_near or bool(squares.mean() < _MISFIT * rough)
        law = _variance_law(levels, squares, _REWEIGHINGS * is_near)
    for one, frame in pairs:
        if isinstance(one, Counted):
            one.reweigh(frame)
        else:
            one.variance, one.weights = _powers(frame) @ law, 1 / (_powers(_raised(frame)) @ law)
    return is_near


def _powers(levels: wg.Array) -> wg.Array:
    return levels[..., None] ** np.arange(3)


def _raised(levels: wg.Array) -> wg.Array:
    return levels + _TAILS * levels.max(axis=-1, keepdims=True)


def _variance_law(levels: wg.Array, squares: wg.Array, rounds: int = _REWEIGHINGS) -> wg.Array:
    """a, b and c, from squared errors (snapshots, n) at these densities; only a with no rounds."""
    units = (levels.max() or 1.0) ** np.arange(3)
    powers, raised = (_powers(x).reshape(-1, 3) / units for x in (levels, _raised(levels)))
    least = np.array([_LEAST_NOISE**2 * units[2], 0, 0])
    law = least + np.array([squares.mean(), 0, 0])
    for _ in range(rounds):
        spread = raised @ law
        law = (
            least
            + nnls(powers * (spread.max() / spread)[:, None], squares.ravel() / spread)[0]
            * spread.max()
        )
    return law / units


def snapshot(data: Any, geometry: wg.Geometry, name: str) -> Snapshot:
    """A density if it has the geometry's shape, and otherwise samples."""
    values, axes = np.asarray(data, dtype=float), len(geometry.coordinates)
    if values.shape != geometry.shape:
        if values.shape[1:] != (axes,) and not values.ndim == axes == 1:
            raise wg.InputError(
                f"{name} has shape {values.shape}; it must be a density of shape {geometry.shape}, "
                f"or samples of shape (count, {axes})."
            )
        if values.ndim == 1 and _is_ordered(values):
            raise wg.InputError(
                f"{name} has {values.size} values that vary smoothly, but a density needs one for "
                f"each of the {geometry.shape[0]} cells. Interpolate it to grid.axes[0]; or if "
                "these are samples, give them as a column, points[:, None]."
            )
        return Counted(values, geometry)
    cells = geometry.gather(values)
    if not np.isfinite(cells).all():
        raise wg.InputError(f"{name} holds NaN or infinite values. Fill them in, or mask them.")
    if values.ndim == axes == 1 and _looks_sampled(values, geometry.coordinates[0]):
        warnings.warn(
            f"{name} has one value for each cell, so it is read as a density, but it looks like "
            "samples. Give samples as a column, points[:, None].",
            stacklevel=2,
        )
    return Measured(cells, geometry)


def _looks_sampled(values: wg.Array, places: wg.Array) -> bool:
    is_within = places.min() <= values.min() and values.max() <= places.max()
    if not (is_within and np.ptp(values) > _WIDE * np.ptp(places)):
        return False
    return not _is_ordered(values)


def _is_ordered(values: wg.Array) -> bool:
    """Whether neighbours correlate more than samples would."""
    centred = values - values.mean()
    least = _UNORDERED + 3 / np.sqrt(values.size)
    return bool(centred[1:] @ centred[:-1] >= least * (centred @ centred))
