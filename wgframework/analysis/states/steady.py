"""Steady states, stable or not."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

import wgframework as wg
from wgframework.analysis.levels.coarser import Level, coarser_models, is_exact
from wgframework.analysis.levels.estimates import LARGE, Gaps, remark, warned
from wgframework.analysis.linear.eigen import Modes
from wgframework.analysis.model import Model
from wgframework.analysis.results import SteadyState
from wgframework.analysis.sizes import require_room
from wgframework.analysis.states.newton import Root
from wgframework.analysis.states.search import nearby, settled
from wgframework.analysis.states.spectrum import Judgement, aligned, judged
from wgframework.analysis.states.stability import slowest_modes
from wgframework.analysis.states.symmetry import Symmetry, distinct, motions_of

# So many modes are found beyond the symmetries' and beyond those asked for, since their order may
# differ on other cells.
_SPARE = 2
_REPLACED = (
    "Newton's method failed with this flux, so one of low order took its place. The errors allow "
    "for that."
)


def steady_state(
    guess: ArrayLike,
    energy: wg.Energy | None,
    geometry: wg.Geometry,
    *,
    modes: int = 6,
    boundary: Mapping[str, Any] | None = None,
    drift: Any = None,
    diffusion: Any = None,
    source: Any = None,
    prox: Any = None,
    flux: Any = "limited",
) -> SteadyState:
    """The steady state of a flow near a guess, stable or not, with its slowest modes and errors.

    It warns if an error is above 5%, or if the verdict is undecided.

    Args:
        guess: a density of the geometry's shape. The state keeps the masses that the flow does.
        energy, boundary, drift, diffusion, source, prox: as in `equation`.
        modes: how many eigenvalues and modes to give.
        flux: as in `equation`. It is used in its `smoothed` form.

    Raises:
        ConvergenceError: if none is found, near the guess or along its flow.

    Example:
        >>> grid = wg.Grid(bounds=[(-6, 6)], shape=[200])
        >>> energy = wg.Diffusion() + wg.Potential(lambda x: x**2 / 2)
        >>> state = wg.steady_state(np.ones(200), energy, grid, modes=3)
        >>> state.verdict, state.eigenvalues.round(1).tolist()
        ('stable', [-1.0, -2.0, -3.0])
    """
    clock, count = time.perf_counter(), wg.count(modes, "modes", least=0)
    geometry = wg.components.resolve("geometry", geometry)
    require_room(geometry, count)
    forcing = {"boundary": boundary, "drift": drift, "diffusion": diffusion, "source": source}
    model = Model(guess, energy, geometry, forcing | {"prox": prox, "flux": flux})
    model.require_autonomous()
    model = model.smooth
    with threadpool_limits(1, "blas"):  # its vectors are too short for threads
        found = settled(model, geometry.gather(np.asarray(guess, dtype=float)))
        is_replaced = found.equations.model is not model
        motions = motions_of(model, found.cells)
        states, levels = _on_coarser_cells(found, motions)
        pins = distinct(model, motions, found.cells)
        unseen = 0.0 if is_exact(geometry) else math.nan
        all_modes = _modes(states, levels, pins, max(count, len(pins) + _SPARE))
        spectrum = judged(model, found.cells, all_modes, unseen)
    error = (_error(states, levels) if levels else unseen) + found.precision
    vectors = spectrum.modes.vectors[:count]
    shaped = geometry.scatter(vectors.real)
    return SteadyState(
        geometry=geometry,
        density=geometry.scatter(found.cells),
        energy=model.value(found.cells),
        stable=spectrum.verdict == "stable",
        verdict=spectrum.verdict,
        eigenvalues=spectrum.modes.values[:count],
        eigenvalue_errors=spectrum.errors[:count],
        modes=shaped + 1j * geometry.scatter(vectors.imag) if np.iscomplexobj(vectors) else shaped,
        symmetries=spectrum.symmetries[:count],
        error=error,
        message=warned(_REPLACED * is_replaced, remark(error, "the density"), _remark_on(spectrum)),
        seconds=time.perf_counter() - clock,
    )


def _on_coarser_cells(found: Root, motions: Sequence[Symmetry]) -> tuple[list[Root], list[Level]]:
    """The state on its own cells and on up to two coarser levels, and those levels."""
    states, levels = [found], []
    model = found.equations.model
    model = attrs.evolve(model, typical=model.geometry.scatter(found.cells), is_given=False)
    for level, coarser in itertools.islice(coarser_models(model), 2):
        guess = level.density(states[-1].cells, model.top)
        own = [Symmetry.on(level.geometry, motion.shift, motion.turn) for motion in motions]
        if (state := nearby(coarser, guess, own, is_near=True)) is None:
            break
        states.append(state)
        levels.append(level)
    return states, levels


def _modes(
    states: Sequence[Root], levels: Sequence[Level], pins: Sequence[Symmetry], count: int
) -> list[tuple[Modes, list[str]]]:
    """On each level, as `judged` takes them. The coarsest go first, and give the next its start."""
    found: list[tuple[Modes, list[str]]] = []
    start = None
    for depth, state in reversed(list(enumerate(states))):
        wanted = count + _SPARE * bool(depth)
        try:
            modes = slowest_modes(state.equations.model, state.cells, wanted, start)
        except wg.ConvergenceError:
            if not depth:
                raise
            found, start = [], None
            continue
        if modes.values.size or not depth:
            model = state.equations.model
            own = [Symmetry.on(model.geometry, pin.shift, pin.turn) for pin in pins]
            found.insert(0, (modes, aligned(model, state.cells, own, modes.vectors)))
        start = levels[depth - 1].up(modes.vectors) if depth and modes.values.size else None
    return found


def _error(states: Sequence[Root], levels: Sequence[Level]) -> float:
    gaps = Gaps()
    for finer, coarser, level in zip(states, states[1:], levels, strict=False):
        model, carried = coarser.equations.model, level.down(finer.cells)
        gap = coarser.cells - carried
        gaps.add(
            model.share(gap, carried), float(gap @ model.volumes) / (model.norm(carried) or 1.0)
        )
    return gaps.error


def _remark_on(spectrum: Judgement) -> str:
    if "" not in spectrum.symmetries:
        return ""
    leading = spectrum.symmetries.index("")
    value, error = spectrum.modes.values[leading], spectrum.errors[leading]
    figure = f"{value:.3g} ± {error:.2g}"
    if spectrum.verdict == "undecided":
        return (
            f"Stability is undecided: the leading eigenvalue is {figure}. Use more cells. If that "
            "does not help, the state is at a critical point or is one of a family."
        )
    return f"The leading eigenvalue is {figure}. Use more cells." * bool(error > LARGE * abs(value))
