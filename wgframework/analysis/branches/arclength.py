"""One branch of steady states, followed by its arclength (Keller, 1977)."""

from __future__ import annotations

import math
from collections.abc import Generator

import attrs
import numpy as np

from wgframework.analysis.branches.family import Family, State

# A pattern is vanishing if its change has this cosine with its own negative.
_SAME_SHAPE = 0.9
_EXTINCT = "empty in some species or room"


@attrs.frozen(eq=False)
class Ending:
    """Why a branch stops.

    Attributes:
        is_early: whether it goes on beyond that, unseen.
        meeting: where it runs into a simpler branch, such as the uniform or the empty one.
        is_open: whether it leaves the range.
    """

    words: str
    is_early: bool = False
    meeting: State | None = None
    is_open: bool = False


INTERRUPTED = Ending("It was interrupted.", is_early=True)


@attrs.frozen(kw_only=True)
class Pace:
    """Lengths are relative to the density and to the parameter's range.

    Attributes:
        first, longest, shortest: lengths of a step.
        bent: a step is halved if its correction is more than this share of it.
        onward: or if the cosine of its turn is less than this.
        straight: it grows by the factor `growth` if that is less than this share.
        kink: below this length a corner, as where a front forms, is passed however sharp it is,
            unless the correction is `jump` times the step.
        beyond: a step goes at most so many times the way to where an eigenvalue seems to cross 0.
        meeting: a simpler branch is reached by extrapolation from within this length. Until then a
            step goes the share `approach` of the way.
        most: of them on one branch.
    """

    first: float = 0.01
    longest: float = 0.06
    shortest: float = 1e-6
    bent: float = 0.15
    onward: float = 0.5
    straight: float = 0.05
    growth: float = 1.6
    kink: float = 2e-3
    jump: float = 5.0
    beyond: float = 1.5
    meeting: float = 4e-3
    approach: float = 0.7
    most: int = 1000

    def following(self, family: Family, state: State) -> Generator[State, State | None, Ending]:
        """The states after this one. One that is sent back takes the place of the latest."""
        step, (low, high) = self.first, family.bounds[0]
        for _ in range(self.most):
            pace = state.tangent[-1]
            edge = high if pace > 0 else low
            if abs(edge - state.parameter) <= self.shortest * (high - low):
                return Ending(f"It reaches the end of the range, at {edge:g}.", is_open=True)
            to_edge = (edge - state.parameter) / pace if pace else math.inf
            to_simpler, simpler = _to_simpler(family, state)
            if to_simpler < min(self.meeting, to_edge):
                return _meeting(family, state, to_simpler, simpler)
            step = min(step, self.approach * to_simpler, to_edge)
            new, bend = self._tried(family, state, step, edge if step == to_edge else None)
            if new is None and step < 2 * self.shortest:
                cause = "Newton's method fails however short the step"
                return Ending(f"It is lost at {state.parameter:.6g}, where {cause}.", is_early=True)
            if new is None:
                step /= 2
                continue
            to_crossing = _to_crossing(state, new) * step
            if bend < self.straight or step < self.kink:
                step *= self.growth
            step = min(step, self.longest, max(self.beyond * to_crossing, self.first))
            state = (yield new) or new
        return Ending(f"It is cut off after {self.most:,} steps.", is_early=True)

    def _tried(
        self, family: Family, state: State, step: float, edge: float | None
    ) -> tuple[State | None, float]:
        """The next state if it is acceptable, and its correction as a share of the step."""
        place, normal = state.place + step * state.tangent, state.heading
        if edge is not None:
            place[-1], normal = edge, family.along(state, 0, state.tangent[-1])
        new = family.corrected(family.at(state.equations, place, state.modes), normal)
        if new is None:
            return None, math.inf
        bend = family.length(new.position - state.position - step * state.heading, state) / step
        is_onward = new.heading * state.heading @ family.weights(state) > self.onward
        is_smooth = bend <= self.bent and is_onward
        is_corner = step <= self.kink and bend < self.jump
        return (new if is_smooth or is_corner else None), bend


def _meeting(family: Family, state: State, length: float, simpler: str) -> Ending:
    """A mass vanishes in proportion to the parameter, and a pattern as its root."""
    place = state.place + length * state.tangent
    if simpler != _EXTINCT:
        place[-1] = (place[-1] + state.parameter) / 2
    words = f"It meets a branch of states that are {simpler}."
    return Ending(words, meeting=family.at(state.equations, place))


def _to_crossing(before: State, state: State) -> float:
    """In how many more such steps the first eigenvalue would cross 0."""
    count = min(before.modes.values.size, state.modes.values.size)
    old, new = (one.modes.values.real[:count] for one in (before, state))
    is_nearing = (
        (np.abs(new) < np.abs(old)) & (old * new > 0) & (np.abs(new) > state.modes.blurs[:count])
    )
    return float(np.min(new[is_nearing] / (old - new)[is_nearing], initial=math.inf))


def _to_simpler(family: Family, state: State) -> tuple[float, str]:
    """The length after which a species dies out or a pinned pattern vanishes; and which it is."""
    model, cells, change = state.equations.model, state.cells, state.heading[:-1]
    graph, found = model.geometry.graph, [(math.inf, "")]
    masses, gains = graph.masses(cells), graph.masses(change)
    for piece in np.flatnonzero((masses > 0) & (gains < 0) & (not model.is_closed)):
        is_own = graph.components == piece
        if not model.rate(cells * ~is_own)[is_own].any():
            found.append((-masses[piece] / gains[piece], _EXTINCT))
    if pins := state.equations.pins:
        root = np.sqrt(family.weights(state)[:-1])
        slopes, rates = (np.array([pin.matrix @ v * root for pin in pins]) for v in (cells, change))
        mixes, sizes, patterns = np.linalg.svd(slopes, full_matrices=False)
        rate = mixes[:, -1] @ rates
        if (fall := -rate @ patterns[-1]) > _SAME_SHAPE * np.linalg.norm(rate):
            found.append((sizes[-1] / fall, "more symmetric"))
    return min(found)
