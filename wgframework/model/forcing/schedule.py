"""The times at which steps must end, so that no change in the forcing passes unseen.

A step's error estimate sees the forcing only at its stages. So whatever depends on time is scanned
beforehand, and a step ends wherever the scan bends away from a straight line.
"""

import math
from collections.abc import Callable, Iterator
from itertools import groupby

import numpy as np

from wgframework.model.forcing.probes import combined, probing_scan
from wgframework.model.geometry.functions import Signal
from wgframework.support.arrays import TINY, Array, Flags
from wgframework.support.compiled import exact, shared

Scan = Callable[[Array], Array]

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
# Each round of that search cuts a span into so many.
_SECTIONS = 40


def turns(signals: list[Signal], t_end: float, by_probes: bool) -> tuple[Array, Array]:
    """The bends of all the signals, and their jumps, each in order.

    With `by_probes`, a signal is scanned at a few points if those can speak for all.
    """
    found, scans = [(np.zeros(0), np.zeros(0))], []
    fine = np.linspace(0, t_end, _FINE[0] + 1) if signals else np.zeros(0)
    for _, group in groupby(signals, lambda signal: signal.function):
        same = list(group)
        if by_probes and (scan := probing_scan(same, fine)):
            scans.append(scan)
        else:
            found += [part for signal in same for part in _complete(signal, t_end)]
    if scans:
        found.append(_turns(scans, fine))
    bends, jumps = (np.unique(np.concatenate(part)) for part in zip(*found, strict=True))
    return bends, jumps[np.diff(jumps, prepend=-np.inf) > INSIDE * t_end / 2]


def _complete(signal: Signal, t_end: float) -> Iterator[tuple[Array, Array]]:
    size = signal.points[0].size if signal.points else 0
    for times, points in (_FINE, _COARSE)[: 1 + (size > _FINE[1])]:
        scan, times = _scanner(signal, points, times, t_end)
        yield _turns([scan], np.linspace(0, t_end, times + 1))


@shared
def horizon(bends: Array, now: float) -> float:
    """The longest step that cannot miss a turn. The bends begin and end with the run's own ends.

    It may end at the next bend, or pass any that are at least its own length from their neighbours.
    """
    low, high = 0, bends.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if bends[middle] <= now else (low, middle)
    longest = math.inf
    for k in range(high, bends.size - 1):
        if bends[k] - now >= longest:
            break
        spacing = min(bends[k] - bends[k - 1], bends[k + 1] - bends[k])
        longest = min(longest, max(bends[k] - now, spacing))
    return longest


def _scanner(
    signal: Signal, most: int, times: int, t_end: float
) -> tuple[Callable[[Array], Array], int]:
    """A map from times to (times, 3) weighted sums of the signal, and how many times it affords."""
    size = signal.points[0].size if signal.points else most
    chosen = np.random.default_rng(0).permutation(size)[:most]
    few = tuple(x.ravel()[chosen] for x in signal.points)
    weights = np.random.default_rng(0).normal(size=(max(most, size), 3))
    first = tuple(x.ravel()[chosen] for x in signal.first)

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


def _turns(scans: list[Scan], times: Array) -> tuple[Array, Array]:
    """Douglas and Peucker's corners of all the scans together, and the jumps between any two."""
    parts = [np.ascontiguousarray(scan(times).T) for scan in scans]
    allowed = [_BEND * np.ptp(part, axis=1).max() + 1e-12 * np.abs(part).max() for part in parts]
    bounds = np.repeat(allowed, [len(part) for part in parts]) + TINY
    is_corner = np.zeros(times.size, dtype=bool)
    _mark_corners(np.concatenate(parts), bounds, is_corner)
    steep = np.flatnonzero(is_corner[1:] & is_corner[:-1])
    jumps = np.zeros(0)
    if steep.size:
        jumps = _jumps(scans, bounds, times[steep], times[steep + 1], _LOCATED * times[-1])
        steep, jumps = steep[~np.isnan(jumps)], jumps[~np.isnan(jumps)]
    is_corner[[0, -1]] = is_corner[steep] = is_corner[steep + 1] = False
    return times[is_corner], jumps


@exact
def _mark_corners(values: Array, bounds: Array, is_corner: Flags) -> None:
    """Split each span where it is furthest from its chord, until all rows are within bounds."""
    low, last = 0, is_corner.size - 1
    is_corner[0] = is_corner[last] = True
    while low < last:
        high, worst, furthest = low + 1, low, 0.0
        while not is_corner[high]:
            high += 1
        for row in range(values.shape[0]):
            first, scale = values[row, low], bounds[0] / bounds[row]
            slope = (values[row, high] - first) / (high - low)
            for k in range(low + 1, high):
                gap = abs(values[row, k] - ((k - low) * slope + first)) * scale
                if gap > furthest:
                    worst, furthest = k, gap
        if furthest > bounds[0]:
            is_corner[worst] = True
        else:
            low = high


def _jumps(scans: list[Scan], bounds: Array, lows: Array, highs: Array, width: float) -> Array:
    """Between each two times, that at which a scan jumps by more than its bound; or NaN."""
    found, spans = np.full(lows.size, np.nan), np.arange(lows.size)
    shares = np.linspace(0, 1, _SECTIONS + 1)
    while spans.size and (highs - lows).max() > width:
        times = lows[:, None] + (highs - lows)[:, None] * shares
        times[:, -1] = highs
        values = np.hstack([scan(times.ravel()) for scan in scans]) / bounds
        changes = np.abs(np.diff(values.reshape(*times.shape, -1), axis=1)).max(axis=2)
        kept = np.flatnonzero(changes.max(axis=1) > 1)
        worst = changes[kept].argmax(axis=1)
        spans, lows, highs = spans[kept], times[kept, worst], times[kept, worst + 1]
    found[spans] = (lows + highs) / 2
    return found
