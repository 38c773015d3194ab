"""The times at which steps must end, so that no change in the forcing passes unseen.

A step's error estimate sees the forcing only at its stages. So whatever depends on time is scanned
beforehand, and a step ends wherever the scan bends away from a straight line.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from wgframework.model.geometry.functions import Signal
from wgframework.support.arrays import Array

# A scan has so many times, at so many of the points at most. With more points there is a second,
# coarser one that covers more of them.
_FINE, _COARSE = (20_000, 1000), (1000, 20_000)
# Values in one call of a function; and in a whole scan, where it must be called at all points.
_BATCH, _BUDGET = 200_000, 2e7
# A scan counts as straight within this share of all that it varies.
_BEND = 0.01
# A jump is located within this share of the run, and steps evaluate the forcing this far inside
# their ends, so that each sees its own side of it.
_LOCATED, INSIDE = 1e-14, 1e-12


def turns(signals: list[Signal], t_end: float) -> tuple[Array, Array]:
    """The bends of all the signals, and their jumps, each in order."""
    found = [(np.zeros(0), np.zeros(0))]
    for signal in signals:
        size = signal.points[0].size if signal.points else 0
        for times, points in (_FINE, _COARSE)[: 1 + (size > _FINE[1])]:
            scan, times = _scanner(signal, points, times, t_end)
            found.append(_turns(scan, np.linspace(0, t_end, times + 1)))
    bends, jumps = (np.unique(np.concatenate(part)) for part in zip(*found, strict=True))
    return bends, jumps[np.diff(jumps, prepend=-np.inf) > INSIDE * t_end / 2]


def _scanner(
    signal: Signal, most: int, times: int, t_end: float
) -> tuple[Callable[[Array], Array], int]:
    """A map from times to (times, 3) weighted sums of the signal, and how many times it affords."""
    size = signal.points[0].size if signal.points else most
    chosen = np.random.default_rng(0).permutation(size)[:most]
    few = tuple(x.ravel()[chosen] for x in signal.points)
    weights = np.random.default_rng(0).normal(size=(max(most, size), 3))
    first = tuple(x.ravel()[chosen] for x in signal.first)

    def combined(values: Any) -> Any:
        if isinstance(values, tuple | list):  # a vector's components
            return sum((k + 1) * part for k, part in enumerate(values))
        return values

    def sums(values: Array) -> Array:
        flat = values.reshape(len(values), -1)
        return np.nan_to_num(flat @ np.resize(weights, (flat.shape[1], 3)), posinf=0.0, neginf=0.0)

    def batches(times: Array, width: int) -> list[Array]:
        return np.array_split(times, min(1 + times.size * width // _BATCH, times.size))

    def one_by_one(
        points: tuple[Array, ...], leading: tuple[Array, ...]
    ) -> Callable[[Array], Array]:
        shape = np.broadcast_shapes(
            np.shape(combined(signal.function(points, 0.0, *leading))), *map(np.shape, points)
        )

        def scan(batch: Array) -> Array:
            values = np.empty((batch.size, *shape))
            for row, time in enumerate(batch.tolist()):
                values[row] = combined(signal.function(points, time, *leading))
            return sums(values)

        return lambda times: np.concatenate(
            [scan(batch) for batch in batches(times, math.prod(shape))]
        )

    def at_once(times: Array) -> Array:
        def scan(batch: Array) -> Array:
            values = combined(signal.function(few, batch[:, None], *first))
            return sums(np.broadcast_to(values, (batch.size, chosen.size)))

        return np.concatenate([scan(batch) for batch in batches(times, chosen.size)])

    # A function need not take an array of times, nor other points than its own.
    trial = t_end * np.array([0.0, 0.31, 0.77])
    try:
        some = one_by_one(few, first)
        expected = some(trial) if signal.points else None
    except Exception:
        expected = None
    if expected is None:
        cost = max(size, _FINE[1] * 10)
        return one_by_one(signal.points, signal.first), int(
            np.clip(_BUDGET / cost, _COARSE[0], times)
        )
    try:
        same = np.allclose(at_once(trial), expected, rtol=1e-9, atol=1e-9 * np.abs(expected).max())
    except Exception:
        same = False
    return (at_once if same else some), times


def _turns(scan: Callable[[Array], Array], times: Array) -> tuple[Array, Array]:
    """Douglas and Peucker's corners of the scan. A jump between two times is found by bisection."""
    values = scan(times)
    allowed = _BEND * np.ptp(values, axis=0).max() + 1e-12 * np.abs(values).max()
    corners, spans = {0, times.size - 1}, [(0, times.size - 1)]
    while spans:
        low, high = spans.pop()
        gaps = np.abs(
            values[low : high + 1] - np.linspace(values[low], values[high], high - low + 1)
        )
        worst = low + int(gaps.max(axis=1).argmax())
        if gaps.max() > allowed:
            corners.add(worst)
            spans += [(low, worst), (worst, high)]
    found = []
    for k in [k for k in sorted(corners) if k + 1 in corners]:
        jump = _jump(
            scan, times[k : k + 2].copy(), values[k : k + 2].copy(), allowed, _LOCATED * times[-1]
        )
        found += [] if jump is None else [(k, jump)]
    corners -= {0, times.size - 1} | {k + side for k, _ in found for side in (0, 1)}
    return times[sorted(corners)], np.array([jump for _, jump in found])


def _jump(
    scan: Callable[[Array], Array], ends: Array, values: Array, least: float, width: float
) -> float | None:
    """The time between two at which the scan jumps by more than `least`, if it does."""
    while np.abs(values[1] - values[0]).max() > least:
        if ends[1] - ends[0] <= width:
            return float(ends.mean())
        (middle,) = scan(ends.mean(keepdims=True))
        side = int(np.abs(middle - values).max(axis=1).argmin())
        ends[side], values[side] = ends.mean(), middle
    return None
