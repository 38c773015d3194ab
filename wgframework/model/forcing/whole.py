"""All of one flow's forcing, checked, with the scales and times that follow from it."""

import math
from bisect import bisect_right
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from wgframework.model.forcing import schedule
from wgframework.model.forcing.conditions import Condition
from wgframework.model.forcing.fields import PointValues, checked
from wgframework.model.forcing.source import Source
from wgframework.model.forcing.walls import FLUX, OpenWalls
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.functions import Signal
from wgframework.model.geometry.wall import Wall
from wgframework.support.arrays import Array, as_array
from wgframework.support.errors import IncompatibleError, InputError

# Errors are relative to the present mass, but to no less than this share of the start's, or after
# an empty start of what flows in.
_OF_START, _OF_INFLOW = 1e-9, 1e-4
# A cell is dry below this share of the peak. A sink in dry cells fails the run if, kept up, it
# would take the second share of the mass.
DRY, UNSUPPLIED = 1e-12, 1e-6
# What flows into an empty domain is looked for at so many times, besides the forcing's turns.
_LOOKS = 17
# A resumed run compares the forcing at these shares of the run, and between its first turns.
_SAMPLED, _FEW_SAMPLED, _MOST_SAMPLED = np.array([0.0, 0.29, 0.61, 0.93]), 5, 12


class Forcing:
    """The walls, drift, noise and source of a flow, and the parts of its energy that take time.

    What was not given evaluates to zeros.

    Attributes:
        open_walls, reaction: the walls as flat lists, and the source on the cells or None.
        signals: the parts that depend on time.
        reacts_in_time: whether the source depends on both time and the density.
        is_open: whether mass may enter or leave. A flow then keeps totals: one for each of the
            walls' `names`, of what has left, and last of what the source has added.
    """

    def __init__(
        self,
        geometry: Geometry,
        start: Array,
        t_end: float,
        given: dict[str, Any],
        energy: list[Signal],
    ) -> None:
        self._geometry = geometry
        self._start = start
        self._t_end = t_end
        self._given = given
        self.open_walls = OpenWalls(given["boundary"], geometry, start)
        self.reaction = None if given["source"] is None else Source(given["source"], geometry)
        self.is_open = self.reaction is not None or self.open_walls.faces is not None
        source = self.reaction
        self.reacts_in_time = source is not None and source.reacts and source.is_timed
        self._energy = energy
        self.signals = energy + self.open_walls.signals
        if self.reaction is not None:
            cells = geometry.gather(start)
            checked(self.reaction(cells, 0.0), "source", self._centres, 0.0)
            self.signals += self.reaction.signals(start if start.any() else start + 1)
        if given["drift"] is not None or given["diffusion"] is not None:
            if not geometry.coordinates:
                raise IncompatibleError(
                    "A drift or a diffusion needs directions, but this geometry has no "
                    "coordinates. Give it positions, or use a Potential."
                )
            for field in self._at_centres:
                self.signals += [] if field is None else field.signals

    def drift(self, time: float, points: Any = None) -> Array:
        """The drift, as (axes, *shape) in the cells, or as (axes, count) at such points."""
        return self._vectors(0, time, points)

    def diffusion(self, time: float, points: Any = None) -> Array:
        """The Itô noise along each axis, shaped like `drift`."""
        return self._vectors(1, time, points)

    def source(self, time: float, density: Array) -> Array:
        """The rate at which density appears, from and in the geometry's shape."""
        geometry = self._geometry
        if self.reaction is None:
            return np.zeros(geometry.shape)
        cells = geometry.gather(as_array(density, "The density", geometry.shape))
        return geometry.scatter(np.array(self.reaction(cells, time), dtype=float))

    def walls(self, time: float) -> dict[str, tuple[Wall, Condition]]:
        """The open walls by name, each with its condition; see `OpenWalls.at`."""
        return self.open_walls.at(time)

    def _vectors(self, which: int, time: float, points: Any) -> Array:
        if points is None:
            field = self._at_centres[which]
            values = np.zeros(self._centres.shape) if field is None else np.array(field(time))
            return self._geometry.scatter(values)
        places = as_array(points, "points")
        if places.ndim != 2 or len(places) != len(self._centres):
            raise InputError(
                f"points has shape {places.shape}; it must be ({len(self._centres)}, count), with "
                "one row for each axis."
            )
        field = (self.drift_at, self.noise_at)[which](places, partial(self._nearest, places))
        return np.zeros(places.shape) if field is None else np.array(field(time))

    def _nearest(self, points: Array, values: Array) -> Array:
        """An array's values in the cells whose centres are nearest to some points."""
        return self._geometry.gather(values)[self._tree.query(points.T)[1]]

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._centres.T)

    @cached_property
    def _at_centres(self) -> tuple[PointValues | None, PointValues | None]:
        where = self._centres, self._geometry.gather
        return self.drift_at(*where), self.noise_at(*where)

    @cached_property
    def _centres(self) -> Array:
        geometry = self._geometry
        return geometry.gather(np.reshape(geometry.coordinates, (-1, *geometry.shape)))

    def drift_at(self, points: Array, from_cells: Any) -> PointValues | None:
        """At some points; see `PointValues.vector`."""
        return self._field("drift", -np.inf, points, from_cells)

    def noise_at(self, points: Array, from_cells: Any) -> PointValues | None:
        """Likewise."""
        return self._field("diffusion", 0.0, points, from_cells)

    def _field(self, name: str, least: float, points: Array, from_cells: Any) -> PointValues | None:
        if (given := self._given[name]) is None:
            return None
        return PointValues.vector(given, name, points, self._geometry.shape, from_cells, least)

    @cached_property
    def _turns(self) -> tuple[Array, Array]:
        return schedule.turns(self.signals, self._t_end, by_probes=True)

    @cached_property
    def _complete_turns(self) -> Array:
        """From a scan of all points, which the first releases' files hold samples of."""
        return np.union1d(*schedule.turns(self.signals, self._t_end, by_probes=False))

    def landings(self, time_step: float | None) -> Array:
        """Where steps must end. Fixed steps keep their length through bends that they resolve."""
        bends, jumps = self._turns
        if not self.signals:
            return bends
        if time_step is not None:
            close = np.diff(bends) < time_step / 2
            bends = bends[np.r_[close, False] | np.r_[False, close]] if bends.size else bends
        return np.union1d(bends, jumps)

    @property
    def bends(self) -> Array:
        """The times at which it bends away from a straight line."""
        return self._turns[0]

    @property
    def jumps(self) -> Array:
        """The times at which it jumps."""
        return self._turns[1]

    @property
    def timed_parts(self) -> int:
        """How many of the user's functions a change of time calls, besides the source."""
        return sum(not signal.first for signal in self.signals)

    @cached_property
    def _jumps(self) -> list[float]:
        return [-math.inf, *self._turns[1].tolist()]

    def last_jump(self, time: float) -> float:
        """A time just before the latest jump up to this time; −∞ if there is none."""
        margin = schedule.INSIDE * self._t_end / 2
        return self._jumps[bisect_right(self._jumps, time + margin) - 1] - margin

    def inside(self, time: float, begin: float, end: float) -> float:
        """A time within a step, moved just off its ends, at which the forcing may jump."""
        margin = min(schedule.INSIDE * self._t_end, (end - begin) / 2)
        return float(min(max(time, begin + margin), end - margin))

    @cached_property
    def typical(self) -> Array:
        """The start, or if that is empty a uniform density of about what flows in; perhaps 0."""
        if self._start.any() or not self.is_open:
            return self._start
        times, walls = (
            np.union1d(np.linspace(0, self._t_end, _LOOKS), self._complete_turns),
            self.open_walls,
        )
        empty, volumes = self._geometry.gather(self._start), self._geometry.graph.volumes
        level = mass = 0.0
        for time, step in zip((times[1:] + times[:-1]) / 2, np.diff(times), strict=True):
            if walls.faces is not None:
                areas, is_given = walls.faces.areas * walls.faces.shares, walls.kinds != FLUX
                mass += step * (walls.inflows(float(time)) @ areas)
                level = max(level, walls.values(float(time))[0, is_given].max(initial=0.0))
            if self.reaction is not None:
                mass += step * (np.maximum(self.reaction(empty, float(time)), 0) @ volumes)
        return self._geometry.scatter(empty + max(level, mass / volumes.sum()))

    @cached_property
    def least_mass(self) -> float:
        """What is added to the mass that errors are relative to."""
        share = _OF_START if self._start.any() else _OF_INFLOW
        return share * self._geometry.integrate(self.typical) if self.is_open else 0.0

    def samples(self, first_kind: bool = False) -> list[float]:
        """Sums of its values at a few times, which tell apart two functions that share a name.

        The `first_kind` has the times of the first releases.
        """
        times = [0.0]
        if self.signals:
            turns = self._complete_turns if first_kind else self.landings(None)
            turns = turns[: _MOST_SAMPLED if first_kind else _FEW_SAMPLED]
            times = np.union1d(self._t_end * _SAMPLED, (turns[1:] + turns[:-1]) / 2).tolist()
        parts: list[Callable[[float], Any]] = [self.open_walls.values]
        parts += [field for field in self._at_centres if field]
        if self.reaction is not None:
            cells = self._geometry.gather(self.typical)
            levels = (level * cells + 0.1 * level * cells.max() for level in (0, 0.7))
            parts += [partial(self.reaction, level) for level in levels]
        for law in self.open_walls.laws:
            parts += [
                partial(law, np.full(law.faces.size, x * self.typical.max())) for x in (0, 0.7)
            ]
        parts += [signal.at for signal in self._energy]
        sums = []
        for part in parts:
            values = np.array([part(time) for time in times], dtype=float).reshape(len(times), -1)
            values *= 2 + np.sin(np.arange(values.shape[1]))
            sums.append(np.abs(values).sum(axis=1) + values.sum(axis=1) / 2)
        return np.nan_to_num(np.transpose(sums)).ravel().tolist()

    def revival(self, density: Array, time: float) -> str:
        """Completes "By t = …" if the mass is too small to follow, or the source multiplies it."""
        reaction, volumes = self.reaction, self._geometry.graph.volumes
        if not self._start.any() or density @ volumes > self.least_mass:
            return ""
        if reaction is None or not reaction.is_timed:
            return (
                f"the mass had fallen below {_OF_START:g} of the start's, where the steps no "
                "longer follow it. From then on it is right only to within that share. For the "
                "rate of decay, see the first eigenvalue of wg.steady_state."
            )
        trace = np.full(density.size, self.least_mass / volumes.sum())
        if not (reaction(trace, time) > reaction(0 * trace, time)).any():
            return ""
        return (
            f"the mass had fallen below {_OF_START:g} of the start's, where the steps no longer "
            "follow it, and the source could make it grow again. The mass from then on may be far "
            "off. Take short fixed steps with time_step."
        )

    def draining(self, density: Array, time: float) -> str:
        """A hint for a step that failed, if the source would take mass even from empty cells."""
        if self.reaction is None or self.reaction(0 * density, time).min() >= 0:
            return ""
        return " If the source has emptied a cell, make the sink vanish with the density."

    def unsupplied(self, density: Array, time: float) -> str:
        """Completes "The step …" if the source takes mass from cells that have none."""
        if self.reaction is None or density.min() > DRY * density.max():
            return ""
        dry, volumes = density <= DRY * density.max(), self._geometry.graph.volumes
        sink = np.minimum(self.reaction(density * ~dry, time), 0) * dry
        if -self._t_end * (sink @ volumes) <= UNSUPPLIED * (density @ volumes + self.least_mass):
            return ""
        place = ", ".join(f"{x:g}" for x in self._centres[:, sink.argmin()])
        return (
            f"has emptied the cell at ({place}), where the source is still {sink.min():.3g}; a "
            "density cannot go negative. Make the sink vanish with the density, as "
            "-rho/(rho + 0.01) does."
        )
