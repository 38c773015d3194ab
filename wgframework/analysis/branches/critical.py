"""The critical points between two states of a branch, and the ways that lead from one."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import attrs
import numpy as np

import wgframework as wg
from wgframework.analysis.arclength import Family, State

# A point is located to this share of the step that passed it, with at most so many states.
_LOCATED, _MOST_TRIES = 1e-3, 12
# Points this near to each other are one.
SAME_POINT = 1e-3
# The search for an extreme pattern takes so many gradient steps, of this length.
_ASCENTS, _ASCENT = 400, 0.1


@attrs.frozen(eq=False)
class Critical:
    """`tangent` is that of its first branch, and `kernel` (modes, n) its zero modes."""

    kind: str
    place: wg.Array
    energy: float
    tangent: wg.Array
    kernel: wg.Array


def between(family: Family, first: State, second: State) -> list[Critical]:
    """In their order along the branch."""
    counts = sorted([first.modes.unstable, second.modes.unstable])
    turns = first.tangent[-1] * second.tangent[-1] < 0
    chord, points = second.place - first.place, []
    if counts[0] == counts[1] and turns:  # the tip of a pitchfork, passed along its prongs
        place, near = _zero(family, first, second, lambda state: state.tangent[-1])
        if _is_singular(near, first, second):
            points.append(
                Critical("branch", place, near.energy, chord, np.zeros((0, place.size - 1)))
            )
    for rank in range(*counts):

        def growth(state: State, rank: int = rank) -> float:
            proper = state.modes.proper
            return float(state.modes.values[proper[min(rank, proper.size - 1)]].real)

        place, near = _zero(family, first, second, growth)
        index = near.modes.proper[min(rank, near.modes.proper.size - 1)]
        kernel = near.modes.vectors[[index]].real
        is_complex = abs(near.modes.values[index].imag) > abs(growth(first) - growth(second)) / 100
        kind = (
            "hopf" if is_complex else "fold" if turns and counts[1] == counts[0] + 1 else "branch"
        )
        if points and family.length(place - points[-1].place, place) < SAME_POINT:
            points[-1] = attrs.evolve(points[-1], kernel=np.r_[points[-1].kernel, kernel])
        else:
            energy = family.model_at(float(place[-1])).value(place[:-1])
            points.append(Critical(kind, place, energy, chord, kernel))
    return sorted(points, key=lambda point: family.length(point.place - first.place, first.place))


def _is_singular(near: State, *ends: State) -> bool:
    """Whether some eigenvalue is nearer to 0 there than at a step's farther end, by far."""

    def least(state: State) -> float:
        return float(np.abs(state.modes.values[state.modes.proper]).min(initial=np.inf))

    return least(near) < max(map(least, ends)) / 4


def _zero(
    family: Family, first: State, second: State, measure: Callable[[State], float]
) -> tuple[wg.Array, State]:
    """Where the measure changes sign, by false position; and the nearest state that was found.

    No try goes to the very place, where Newton's method is singular.
    """
    chord, ends = second.place - first.place, [first, second]
    length = family.length(chord, first.place)

    def share() -> float:
        values = [measure(end) for end in ends]
        return float(np.clip(values[0] / (values[0] - values[1] or 1.0), 0, 1))

    for attempt in range(_MOST_TRIES):
        way = ends[1].place - ends[0].place
        if family.length(way, first.place) < 10 * _LOCATED * length:
            break
        # A little to the far side of the estimate, so that both ends close in.
        aim = share() + np.copysign(0.02 if attempt < 6 else 0.2, 0.5 - share())
        new = family.corrected(ends[0].place + aim * way, chord, ends[0].modes)
        if new is None or family.length(new.place - ends[0].place, first.place) > 2 * length:
            break
        ends[int((measure(new) > 0) != (measure(ends[0]) > 0))] = new
    return ends[0].place + share() * (ends[1].place - ends[0].place), ends[int(share() > 0.5)]


def directions(family: Family, point: Critical, geometry: wg.Geometry) -> Iterator[wg.Array]:
    """Unit vectors across the known branch, along which others may leave a branch point."""
    weights = family.weights(point.place)
    known = point.tangent / family.length(point.tangent, point.place)
    for candidate in _candidates(family, point, geometry):
        across = candidate - known * (candidate * known @ weights)
        yield across / family.length(across, point.place)


def _candidates(family: Family, point: Critical, geometry: wg.Geometry) -> Iterator[wg.Array]:
    if not len(point.kernel):
        yield from map(family.along_parameter, (1.0, -1.0))
        return
    root = np.sqrt(geometry.graph.volumes)
    basis = np.linalg.qr((point.kernel * root).T)[0].T / root
    # The first is the mode that is largest at the origin, so that a peak on a circle lies there.
    distances = sum(geometry.gather(x) ** 2 for x in geometry.coordinates)
    at_origin = basis @ np.exp(-(distances - np.min(distances)) / geometry.graph.spacing**2)
    turned = np.linalg.qr(np.c_[at_origin, np.eye(len(basis))])[0].T
    basis = turned @ basis * (np.sign(turned[0] @ at_origin) or 1.0)
    mixes = [*np.eye(len(basis))]
    mixes += [a + sign * b for a, b in itertools.combinations(mixes, 2) for sign in (1, -1)]
    if len(basis) > 2:  # the mixes need not hit the patterns that are most and least peaked
        mixes[1:1] = (_extreme(basis, geometry.graph.volumes, sign) for sign in (-1.0, 1.0))
    yield from (np.r_[sign * mix @ basis, 0.0] for mix in mixes for sign in (1, -1))


def _extreme(basis: wg.Array, volumes: wg.Array, sign: float) -> wg.Array:
    """The unit mix of orthonormal modes with the most or least ∫u⁴, such as spots or stripes."""
    mix = np.random.default_rng(0).standard_normal(len(basis))
    for _ in range(_ASCENTS):
        mix /= np.linalg.norm(mix)
        slope = basis @ (volumes * (mix @ basis) ** 3)
        mix += sign * _ASCENT * (slope / (slope @ mix) - mix)
    return mix
