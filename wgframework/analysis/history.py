"""A flow's states in reverse order, from memory that grows like the root of its steps."""

from __future__ import annotations

import bisect
import gc
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import wgframework as wg

# A time, and a density with one value per cell.
Node = tuple[float, wg.Array]
# Runs the flow from a density, with `output_times` that end it and `observers`.
Runner = Callable[..., wg.Flow]

# Up to so many bytes of states are kept, unless checkpoints are asked for.
MEMORY = 2**28
# The time since the start may grow by so many times the spacing, as a share, between two notes.
_AGEING = 10.0


class Recording:
    """An observer that notes a flow as it moves by `spacing` or ages, and at the `marks`.

    It keeps the states of every `stride`-th note, and doubles that stride as its room fills up.

    Attributes:
        times: of the notes.
    """

    def __init__(self, geometry: wg.Geometry, marks: wg.Array, spacing: float, room: int) -> None:
        self._geometry, self._marks, self._spacing = geometry, set(marks.tolist()), spacing
        self._room, self._stride = room, 1
        self._kept: dict[int, wg.Array] = {}
        self._latest: Node | None = None
        self._noted = np.zeros(0)
        self.times: list[float] = []

    def __call__(self, step: Any) -> None:
        cells = np.array(self._geometry.gather(step.density))
        if self._latest is not None and self._is_far(step.time, cells):
            self._note(*self._latest)
        self._latest = step.time, cells
        if not self.times or step.time in self._marks:
            self._note(*self._latest)
            self._latest = None

    def _is_far(self, time: float, cells: wg.Array) -> bool:
        """A start relaxes on every scale of time, perhaps only where there is little mass."""
        has_aged = time > (1 + _AGEING * self._spacing) * self.times[-1]
        return has_aged or moved(self._noted, cells, self._geometry) > self._spacing

    def _note(self, time: float, cells: wg.Array) -> None:
        if len(self.times) % self._stride == 0:
            self._kept[len(self.times)] = cells
        self.times.append(time)
        self._noted = cells
        if len(self._kept) > max(self._room, 2 * self._stride):
            self._stride *= 2
            self._kept = {k: one for k, one in self._kept.items() if k % self._stride == 0}

    def backwards(self, run: Runner, is_timed: bool) -> Iterator[Node]:
        """Each note, with the flow run again from a kept state for those in between.

        A flow that depends on time can only begin at 0, so all its runs do.
        """
        length = self._stride * max(self._room // self._stride, 1) if self._stride > 1 else 1
        for first in reversed(range(0, len(self.times), length)):
            times, origin = self.times[first + 1 : first + length], first * (not is_timed)
            if times:
                later = np.subtract(times, self.times[origin])
                flow = run(self._geometry.scatter(self._kept[origin]), output_times=later)
                for k in reversed(range(len(times))):
                    yield times[k], self._geometry.gather(frame_at(flow, later[k]))
                del flow
                gc.collect()  # a solver's arrays lie in circles of references
            yield self.times[first], self._kept[first]


def frame_at(flow: wg.Flow, time: float) -> wg.Array:
    """The frame of one of its output times, which it may have merged with a near one."""
    return flow.density[bisect.bisect_left(flow.times, time * (1 - 1e-11))]


def moved(first: wg.Array, second: wg.Array, geometry: wg.Geometry) -> float:
    """Their L¹ gap over the larger mass, in the connected piece in which that is largest."""
    masses = geometry.graph.masses
    sizes = np.maximum(masses(first), masses(second))
    return float(np.max(masses(np.abs(first - second)) / np.where(sizes > 0, sizes, 1.0)))


def between(
    equation: wg.Equation, later: Node, earlier: Node, spacing: float, geometry: wg.Geometry
) -> list[Node]:
    """The ends of a step, and if it is long, states on the cubic that has their rates."""
    pieces = math.ceil(moved(later[1], earlier[1], geometry) / spacing - 0.5)
    if pieces < 2 or equation.depends_on_time:
        return [later, earlier]
    length, chord = earlier[0] - later[0], earlier[1] - later[1]
    first, last = (length * equation.rate(*node) - chord for node in (later, earlier))
    # A rate with stiff ripples says nothing of the whole step.
    most = np.abs(chord) + np.abs(chord)[geometry.graph.neighbours].max(axis=0)
    first, last = np.clip(first, -most, most), np.clip(last, -most, most)
    inner = [
        (later[0] + s * length, later[1] + s * (chord + (1 - s) * ((1 - s) * first - s * last)))
        for s in np.arange(1, pieces) / pieces
    ]
    return [later, *inner, earlier]
