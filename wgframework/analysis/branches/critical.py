"""The critical points between two states of a branch, and their errors."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy.interpolate import CubicHermiteSpline

import wgframework as wg
from wgframework.analysis.branches.family import Family, State, unstable
from wgframework.analysis.levels.coarser import Level, is_exact
from wgframework.analysis.levels.estimates import error_of
from wgframework.analysis.states.stationary import Stationary
from wgframework.analysis.states.symmetry import Symmetry

# A point is bracketed to this length, with at most so many states.
_LOCATED = 1e-3
_MOST_TRIES = 8
# Interpolation within the bracket leaves about this length.
_INTERPOLATED = 3e-6
# Crossings within this length are one point.
_MULTIPLE = 1e-4
# So are those within this length, if a symmetry turns this share of one's mode into the other's.
_SPLIT = 0.1
_LINKED = 0.3
# A mode is a fold's if its angle with the branch has at least this cosine.
_ALONG = 0.9
# A branch is vertical while its parameter changes by less than this share of its length.
_VERTICAL = 1e-5
# An eigenvalue is complex if its imaginary part is more than this share of its change in the step.
_COMPLEX = 0.5


@attrs.frozen(eq=False)
class Critical:
    """Attributes:
    state: at the point, with the tangent of the branch that found it.
    values, kernel: the eigenvalues that cross there and their modes. The tip of a pitchfork that
        is reached along its prongs has none.
    ends, rank: states on its two sides, and the number of an eigenvalue that crosses.
    sides: the first states of that branch, if it has not been followed.
    width: the length over which the cells split its crossings.
    """

    kind: str
    state: State
    values: Any
    kernel: Any
    ends: tuple[State, State]
    rank: int | None
    sides: tuple[State, ...] = ()
    width: float = 0.0


def tip(state: State, ends: tuple[State, State]) -> Critical:
    """A branch point at which no eigenvalue crosses."""
    return Critical("branch", state, np.zeros(0), np.zeros((0, state.cells.size)), ends, None)


def between(family: Family, first: State, second: State) -> list[Critical]:
    """In their order along the branch."""
    segment = _Segment(family, first, second)
    counts = sorted(unstable(end.modes) for end in (first, second))
    paces = first.tangent[-1] / family.scales[0], second.tangent[-1] / family.scales[0]
    turns = paces[0] * paces[1] < 0
    if counts[0] == counts[1]:
        is_tip = turns and min(map(abs, paces)) > _VERTICAL
        return [tip(segment.turning(), (first, second))] if is_tip else []
    clusters: list[list[tuple[float, int]]] = []
    for length, rank in sorted((segment.crossing(rank), rank) for rank in range(*counts)):
        if not clusters or length - clusters[-1][-1][0] > _MULTIPLE:
            clusters.append([])
        clusters[-1].append((length, rank))
    # A turn with one crossing is a fold, however nearly another mode crosses too.
    is_fold = turns and counts[1] == counts[0] + 1
    return [_classified(family, segment, cluster, is_fold) for cluster in clusters]


def _classified(
    family: Family, segment: _Segment, cluster: list[tuple[float, int]], is_fold: bool
) -> Critical:
    lengths, ranks = zip(*cluster, strict=True)
    near = segment.nearest(lengths[0])
    chosen = np.unique(np.minimum(ranks, near.modes.values.size - 1))
    values, kernel = near.modes.values[chosen], near.modes.vectors[chosen]
    first, second = (growth(end, ranks[0]) for end in segment.ends)
    change = min(abs(first - second), abs(first) + abs(values[0].real))
    if np.abs(values.imag).max() > _COMPLEX * change + near.modes.blurs[0]:
        kind = "hopf"
    elif is_fold or _cosine(family, near, kernel.real) > _ALONG:
        kind = "fold"
    else:
        kind = "branch"
    state = segment.at(float(np.mean(lengths)))
    return Critical(kind, state, values, kernel, segment.ends, ranks[0])


def _cosine(family: Family, state: State, modes: wg.Array) -> float:
    """Of the angle between a state's branch and the span of some modes."""
    root = np.sqrt(family.weights(state)[:-1])
    changes = root[:, None] * (state.equations.capacity(state.unknowns) @ modes.T)
    return float(np.linalg.norm(state.heading[:-1] * root @ np.linalg.qr(changes)[0]))


def merged(
    family: Family, first: Critical, second: Critical, motions: Sequence[Symmetry]
) -> Critical | None:
    """One point for two in a row, if only the cells split them. Else None."""
    state, way = first.state, second.state.position - first.state.position
    length = family.length(way, state)
    if (
        length > _SPLIT
        or first.kind != second.kind
        or not (first.values.size and second.values.size)
    ):
        return None
    root = np.sqrt(family.weights(state)[:-1])
    old, new = (
        (state.equations.capacity(state.unknowns) @ one.kernel.T).T for one in (first, second)
    )
    free = [m for m in motions if not any(m.is_like(pin) for pin in state.equations.pins)]
    turned = np.array([motion.matrix @ mode * root for motion in free for mode in old])
    span = np.linalg.qr((new * root).T)[0]
    if not free or np.linalg.norm(turned.conj() @ span) <= _LINKED * np.linalg.norm(turned):
        return None
    share = second.values.size / (first.values.size + second.values.size)
    middle = family.at(state.equations, state.place + share * (second.state.place - state.place))
    return attrs.evolve(
        first,
        state=attrs.evolve(middle, tangent=state.tangent),
        values=np.r_[first.values, second.values],
        kernel=np.r_[first.kernel, second.kernel],
        width=first.width + length,
    )


def growth(state: State, rank: int) -> float:
    """The real part of the eigenvalue of this number, beyond its blur."""
    modes = state.modes
    if rank >= modes.values.size:
        modes = state.equations.growth(state.unknowns, rank + 1, modes.vectors)
    rank = min(rank, modes.values.size - 1)
    return float(modes.values[rank].real - modes.blurs[rank])


class _Segment:
    """The states that are known between two, by their length along the chord."""

    def __init__(self, family: Family, first: State, second: State) -> None:
        self._family = family
        self.ends = first, second
        chord = second.position - first.position
        self._lengths = [0.0, family.length(chord, first)]
        self._chord = chord / self._lengths[1]
        self._states = [first, second]

    def _curve(self) -> Any:
        weights = self._chord * self._family.weights(self.ends[0])
        slopes = [one.tangent / max(float(one.heading @ weights), 0.3) for one in self._states]
        return CubicHermiteSpline(self._lengths, [one.place for one in self._states], slopes)

    def nearest(self, length: float) -> State:
        return self._states[np.abs(np.subtract(self._lengths, length)).argmin()]

    def at(self, length: float) -> State:
        """Interpolated, since Newton's method is singular at a branch point."""
        near = self.nearest(length)
        state = self._family.at(near.equations, self._curve()(length), near.modes)
        return attrs.evolve(state, tangent=near.tangent)

    def turning(self) -> State:
        """Where the parameter turns back."""
        lengths = np.linspace(0, self._lengths[-1], 2001)
        known = [one.parameter for one in self._states]
        paces = [one.tangent[-1] for one in self._states]
        parameters = CubicHermiteSpline(self._lengths, known, paces)(lengths)
        return self.at(lengths[np.argmax(parameters * self.ends[0].tangent[-1])])

    def crossing(self, rank: int) -> float:
        """Where the eigenvalue of this number is 0, by false position."""
        for _ in range(_MOST_TRIES):
            values = np.array([growth(state, rank) for state in self._states])
            k = int(np.argmax((values[:-1] > 0) != (values[1:] > 0)))
            low, high = self._lengths[k : k + 2]
            share = float(np.clip(values[k] / (values[k] - values[k + 1] or 1.0), 0, 1))
            root = low + share * (high - low)
            if high - low < 2 * _LOCATED or (root - low) * (high - root) < _LOCATED**2 / 4:
                break
            # A little to the far side of the estimate, so that both ends close in.
            aim = root + math.copysign(max(_LOCATED / 3, 0.02 * (high - low)), 0.5 - share)
            if (state := self._family.corrected(self.at(aim), self._chord)) is None:
                break
            place = bisect.bisect(self._lengths, aim)
            self._lengths.insert(place, aim)
            self._states.insert(place, state)
        return root


class Levels:
    """A family on up to two coarser levels. Each keeps one chart, so that growths compare."""

    def __init__(self, family: Family, state: State) -> None:
        model = state.equations.model
        self.families = [family]
        self._levels: list[Level] = []
        self._equations: dict[int, Stationary] = {}
        self.unseen = 0.0 if is_exact(model.geometry) else math.nan
        while len(self._levels) < 2 and (level := Level.below(model.geometry)):
            self.families.append(self.families[-1].below(level, model))
            self._levels.append(level)
            model = attrs.evolve(model, geometry=level.geometry)

    def carried(
        self, state: State, depth: int, normals: Sequence[wg.Array]
    ) -> tuple[State, Any] | None:
        """A state of the level above this depth, corrected in the same plane; and its normals."""
        family, level, size = self.families[depth], self._levels[depth - 1], state.cells.size
        parameters = state.place[-state.count :]
        normals = [np.r_[level.down(normal[:size]), normal[size:]] for normal in normals]
        try:
            model = family.posed(*parameters.tolist())[0]
        except wg.ConvergenceError:
            return None
        cells = level.density(state.cells, model.top)
        pins = [Symmetry.on(model.geometry, pin.shift, pin.turn) for pin in state.equations.pins]
        if depth not in self._equations:
            self._equations[depth] = family.equations(parameters, cells, ())
        equations = (
            self._equations[depth].of(*family.posed(*parameters.tolist())).pinned(pins, cells)
        )
        unknowns = equations.unknowns(cells)
        equations.pulls(unknowns)[:] = state.equations.pulls(state.unknowns)
        found = family.corrected(
            family.at(equations, np.r_[unknowns, parameters]), np.array(normals)
        )
        return None if found is None else (found, normals)

    def _normal(self, state: State) -> wg.Array:
        """At an end of the range the parameter stays as it is."""
        family = self.families[0]
        return family.along(state, 0) if state.parameter in family.bounds else state.heading

    def gap(self, state: State) -> float:
        """The share of its mass by which a state differs on the first level; NaN if unknown."""
        found = self.carried(state, 1, [self._normal(state)]) if self._levels else None
        if found is None:
            return math.inf if self._levels else self.unseen
        cells = self._levels[0].down(state.cells)
        return found[0].equations.model.share(found[0].cells - cells, cells)

    def error(self, point: Critical) -> float:
        """That of its parameter. The same two states on each level give it by interpolation."""
        pairs = [(end, [self._normal(end)]) for end in point.ends]
        parameters = [_interpolated(point, point.ends)]
        for depth in range(1, len(self.families)):
            carried = [self.carried(end, depth, normals) for end, normals in pairs]
            pairs = [pair for pair in carried if pair]
            if len(pairs) < len(carried):
                break
            parameters.append(_interpolated(point, [end for end, _ in pairs]))
        split = (point.width / 2 + _INTERPOLATED) * self.families[0].scales[0]
        return float(split + (error_of(parameters) if self._levels else self.unseen))


def _interpolated(point: Critical, ends: Sequence[State]) -> float:
    """The point's parameter, up to an error that is the same on all levels."""
    if point.rank is None or point.kind == "fold":
        return (ends[0].parameter + ends[1].parameter) / 2
    first, second = (growth(end, point.rank) for end in ends)
    return ends[0].parameter + first / (first - second or 1.0) * (
        ends[1].parameter - ends[0].parameter
    )
