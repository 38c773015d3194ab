"""The first states of the branches that leave a critical point."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import linalg

import wgframework as wg
from wgframework.analysis.branches.critical import Critical
from wgframework.analysis.branches.family import Family, State
from wgframework.analysis.branches.forms import form
from wgframework.analysis.levels.transfer import places_of
from wgframework.analysis.model import Model
from wgframework.analysis.states.symmetry import Symmetry, distinct

# A branch is sought at these lengths from the point, and must lie within so many times that.
_LENGTHS = 0.01, 0.002
_NEAR = 8.0
# Near a point that the cells split, branches are not the problem's. So many widths are added.
_WIDTHS = 6.0
# An extreme pattern is sought from so many starts, by so many gradient steps of this length.
_STARTS = 8
_ASCENTS = 300
_ASCENT = 0.2
# Two unit patterns are the same if they, or under a symmetry their forms, agree to this.
_SAME = 0.03
# Modes belong to different wave numbers if those differ by this share.
_WAVE_NUMBERS = 0.05
# A state at a tip is uniform if it varies by less than this share of what the one before did.
_VANISHED = 0.2
# A motion only shifts a mode's phase if it does so to within this share.
_ONLY_SHIFTED = 0.1
# A change is negative if it is so by this share of its peak.
_NEGATIVE = 1e-3


def leaving(family: Family, point: Critical, motions: Sequence[Symmetry]) -> Iterator[State | None]:
    """One for each way that is tried, or None where that finds no branch."""
    yield from point.sides
    if point.kind == "hopf":
        yield from _waves(family, point, motions)
    elif point.rank is None:
        yield from trunk(family, point, motions)
    elif point.kind == "branch" or len(point.kernel) > 1:
        for mode in _patterns(point, bool(motions)):
            yield _along(family, point, mode, motions)


def trunk(family: Family, point: Critical, motions: Sequence[Symmetry]) -> list[State | None]:
    """The simpler branch through a tip, below its parameter and above."""
    state, model, before = point.state, point.state.equations.model, point.ends[0].cells
    is_extinct = model.peaks(state.cells) < _VANISHED * model.peaks(before)
    cells = np.where(is_extinct, 0.0, state.cells)
    scales = model.scales(cells)
    is_uniform = np.ptp(cells / scales) < _VANISHED * np.ptp(before / scales)
    state = family.repinned(state, [] if is_uniform else distinct(model, motions, cells))
    unknowns = state.equations.unknowns(cells) if is_extinct.any() else state.unknowns
    found = []
    for sign in (-1.0, 1.0):
        normal = family.along(state, 0, sign)
        place = np.r_[unknowns, state.parameter + _LENGTHS[0] * normal[-1]]
        found.append(family.corrected(family.at(state.equations, place), normal))
    return found


def _along(
    family: Family, point: Critical, mode: wg.Array, motions: Sequence[Symmetry], speeds: Any = ()
) -> State | None:
    """The state that lies across the known branch, in the direction of a mode."""
    state = point.state
    model, change = state.equations.model, state.equations.change(state.unknowns, mode)
    # Which symmetries the mode breaks shows once it is as large as the state's own pattern.
    scales = model.scales(state.cells)
    size = max(model.share(state.cells - model.peaks(state.cells), scales), 0.1)
    pins = distinct(model, motions, state.cells + change * size / model.share(change, scales))
    state = family.repinned(state, pins)
    place, step = state.place.copy(), np.zeros(state.place.size)
    for motion, speed in speeds:
        state.equations.pulls(place[:-1])[[pin.is_like(motion) for pin in pins]] = speed
    step[: mode.size] = mode
    step -= state.tangent * (state.seen(step) * state.heading @ family.weights(state))
    step /= family.length(state.seen(step), state) or 1.0
    if is_negative(model, state.cells, state.seen(step)[:-1]):
        return None
    for length in np.add(_LENGTHS, _WIDTHS * point.width):
        guess = family.at(state.equations, place + length * step, state.near)
        found = family.corrected(guess, state.seen(step))
        if found and family.length(found.position - state.position, state) < _NEAR * length:
            return found
    return None


def _waves(family: Family, point: Critical, motions: Sequence[Symmetry]) -> Iterator[State | None]:
    """A mode that a motion only shifts in phase is at rest in a frame that moves along it."""
    state = point.state
    is_upper = point.values.imag > 0
    modes, frequency = point.kernel[is_upper], np.abs(point.values.imag).mean()
    if state.equations.pins or not len(modes):
        return
    for motion in motions:
        images = np.array([motion.matrix @ mode for mode in modes])
        numbers, mixes = linalg.eig(np.linalg.lstsq(modes.T, images.T, rcond=None)[0])
        ordered = [motion, *(other for other in motions if other is not motion)]
        for k in np.argsort(numbers.imag):
            number, mode = numbers[k], mixes[:, k] @ modes
            missed = np.linalg.norm(motion.matrix @ mode - number * mode)
            if missed < _ONLY_SHIFTED * abs(number.imag) * np.linalg.norm(mode):
                phased = mode * np.conj(mode @ _probes(state)[0])
                speeds = [(motion, -frequency / number.imag)]
                yield _along(family, point, phased.real, ordered, speeds)


def is_negative(model: Model, cells: wg.Array, change: wg.Array) -> bool:
    """Whether a change would make a species negative that is absent."""
    own = change[model.peaks(cells) == 0]
    return bool((own < -_NEGATIVE * np.abs(own).max(initial=0.0)).any())


def _probes(state: State) -> wg.Array:
    """Fixed fields. The first is a peak at the origin, so that a pattern has one there."""
    geometry = state.equations.model.geometry
    places, rng = places_of(geometry).T, np.random.default_rng(0)
    centres = [np.zeros(places.shape[1]), *places[rng.integers(len(places), size=3 * _STARTS)]]
    squares = np.array([np.sum((places - centre) ** 2, axis=1) for centre in centres])
    bumps = np.exp(-(squares - squares.min(axis=1, keepdims=True)) / geometry.graph.spacing**2)
    mixes = rng.standard_normal((_STARTS - 1, len(bumps))) @ bumps
    return np.vstack([bumps[0], mixes]) / (1 + geometry.graph.components)


def _patterns(point: Critical, has_symmetry: bool) -> Iterator[wg.Array]:
    """Mixes of the kernel's modes along which branches may leave, whatever its basis.

    Such mixes are symmetric, and so are those with extreme moments: stripes, squares or spots.
    """
    state, model = point.state, point.state.equations.model
    volumes = model.volumes / model.volumes.sum()
    kernel = np.where(point.values.imag[:, None] < 0, point.kernel.imag, point.kernel.real)
    changes = np.array([state.equations.change(state.unknowns, mode) for mode in kernel])
    changes /= model.scales(state.cells)
    waves = changes @ (model.geometry.without_conductivity.graph.stiffness @ changes.T)
    squares, mixes = linalg.eigh(waves, changes * volumes @ changes.T)
    basis, kernel = mixes.T @ changes, mixes.T @ kernel
    groups = np.split(
        np.arange(len(basis)), 1 + np.flatnonzero(np.diff(squares) > _WAVE_NUMBERS * squares[1:])
    )
    seen: list[wg.Array] = []
    for group in [*groups, np.arange(len(basis))]:
        for mix in _extremes(basis[group], volumes, _probes(state)):
            for sign in (1.0, -1.0):
                pattern = sign * mix @ basis[group]
                mark = (
                    form(pattern, model.geometry).ravel()
                    if has_symmetry
                    else pattern * np.sqrt(volumes)
                )
                if all(
                    np.linalg.norm(mark - other) > _SAME * np.linalg.norm(mark) for other in seen
                ):
                    seen.append(mark)
                    yield sign * mix @ kernel[group]


def _extremes(basis: wg.Array, volumes: wg.Array, probes: wg.Array) -> Iterator[wg.Array]:
    """The unit mixes of orthonormal modes with the least and most ∫u⁴, and the most ∫u³."""
    starts = probes @ basis.T
    starts = starts[np.linalg.norm(starts, axis=1) > 1e-6 * np.linalg.norm(starts)]
    for power, sign in ((4, -1.0), (4, 1.0), (3, 1.0)):
        mixes = starts / np.linalg.norm(starts, axis=1, keepdims=True)
        for _ in range(_ASCENTS * (len(basis) > 1)):
            patterns = mixes @ basis
            slopes = (patterns * patterns * (patterns if power == 4 else 1.0) * volumes) @ basis.T
            slopes -= mixes * np.sum(slopes * mixes, axis=1, keepdims=True)
            if np.abs(slopes).max() < 1e-6:
                break
            mixes = mixes + sign * _ASCENT * slopes
            mixes /= np.linalg.norm(mixes, axis=1, keepdims=True)
        yield from mixes
