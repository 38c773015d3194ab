"""A few points that speak for a whole field, in a scan of how it changes with time.

Most fields are sums of a few products a(x)·b(t). Then as many points show every change. They are
found from the whole field at a few times. Those must include any short pulse, wherever in space it
acts; so the function is first run at one point and all times, with a record of every value that it
computes on the way. A pulse shows as a turn in one of them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from wgframework.model.geometry.functions import Signal
from wgframework.support.arrays import Array, Index

# A field may have so many products, to within this share of all that it varies.
_MOST_PRODUCTS, _ROUNDING = 4, 1e-9
# It is looked at at these shares of the run, and at so many turns of each value on the way.
_LOOKS, _MOST_TURNS = np.array([0.0, 0.09, 0.23, 0.41, 0.58, 0.79, 0.97]), 6


class _Recorded(np.ndarray):
    """An array that adds all that is computed from it to its `record`."""

    record: list[Array]

    def __array_finalize__(self, origin: Any) -> None:
        self.record = getattr(origin, "record", [])

    def __array_wrap__(self, values: Any, *_: Any) -> Any:  # type: ignore[override]
        self.record.append(np.asarray(values))
        recorded = np.asarray(values).view(_Recorded)
        recorded.record = self.record
        return recorded

    def __array_function__(self, *call: Any) -> Any:
        result = super().__array_function__(*call)
        return self.__array_wrap__(result) if type(result) is np.ndarray else result


def combined(values: Any) -> Any:
    """A vector's components as one value."""
    if isinstance(values, tuple | list):
        return sum((k + 1) * part for k, part in enumerate(values))
    return values


def probing_scan(signals: list[Signal], times: Array) -> Callable[[Array], Array] | None:
    """A map from times to (times, probes) values, for signals that share one function.

    It is None if the field has too many products, or if the function does not take other points and
    an array of times.
    """
    if not signals[0].points:
        return None
    function, axes = signals[0].function, len(signals[0].points)
    columns = zip(*((*signal.points, *signal.first) for signal in signals), strict=True)
    arguments = [np.concatenate([x.ravel() for x in column]) for column in columns]

    def at(chosen: Index | slice, when: Array) -> Any:
        given = [x[chosen] for x in arguments]
        return combined(function(tuple(given[:axes]), when[:, None], *given[axes:]))

    def scan(chosen: Index | slice, when: Array) -> Array:
        values = np.empty((when.size, arguments[0][chosen].size))
        values[:] = at(chosen, when)
        return values

    try:
        looks = _telling_times(lambda when: at(slice(-1, None), when), times)
        field = scan(slice(None), looks)
        alone = combined(signals[-1].at(float(looks[-1])))
        alone = np.broadcast_to(alone, signals[-1].points[0].shape).ravel()
        gap = np.abs(field[-1, -alone.size :] - alone).max()
        probes = _pivots(field[1:] - field[0]) if gap <= _ROUNDING * np.abs(alone).max() else None
        if probes is None or not np.allclose(scan(probes, looks), field[:, probes], _ROUNDING, 0):
            return None
    except Exception:  # the complete scan will meet any fault of the function's own
        return None
    return lambda when: np.nan_to_num(scan(probes, when), copy=False, posinf=0.0, neginf=0.0)


def _telling_times(function: Callable[[Array], Any], times: Array) -> Array:
    """The `_LOOKS`, and the times round the turns of all that the function computes."""
    recorded = times.view(_Recorded)
    if not isinstance(function(recorded), _Recorded):
        raise TypeError("The function has left the record.")
    chosen = [(_LOOKS * (times.size - 1)).astype(np.intp)]
    for values in recorded.record:
        if values.size == times.size:
            series = values.ravel()
            rises, falls = series[1:] > series[:-1], series[1:] < series[:-1]
            turns = np.flatnonzero((rises[1:] != rises[:-1]) | (falls[1:] != falls[:-1])) + 1
            chosen.append(turns[:: turns.size // (_MOST_TURNS + 1) + 1 | 1])
    return times[np.unique(np.concatenate(chosen))]


def _pivots(changes: Array) -> Index | None:
    """The columns from which all follow, by elimination with full pivoting."""
    found: list[int] = []
    least = _ROUNDING * np.abs(changes).max()
    while True:
        row, column = divmod(int(np.abs(changes).argmax()), changes.shape[1])
        if abs(changes[row, column]) <= least:
            return np.array(found or [0])
        if len(found) == _MOST_PRODUCTS or not np.isfinite(least):
            return None
        found.append(column)
        changes -= np.outer(changes[:, column] / changes[row, column], changes[row])
