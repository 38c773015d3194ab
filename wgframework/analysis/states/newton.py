"""Newton's method for a steady state, with the flow itself to bring a poor guess within reach.

Each step is a backward Euler step whose length grows as the rate falls (Kelley and Keyes, SIAM J.
Numer. Anal. 35, 1998). It is long from the start, so that an unstable state attracts it too. Being
finite, it keeps every conserved mass, and does not slide along a symmetry's family of states.
"""

from __future__ import annotations

import math
import warnings

import numpy as np

import wgframework as wg
from wgframework.analysis.model import THIN, Linearised, Model, factorised

# One over the step's length is this times the rate over the mass, and at least the second number
# times the fastest rate, which keeps the solve clear of rounding.
_SHIFT, _LEAST_SHIFT = 0.03, 1e-13
# It has converged once a step moves this share of the mass; or the second share, if the rate is
# down to the third share of the fastest.
_STILL, _NEARLY_STILL, _ROUNDING = 1e-10, 1e-5, 1e-14
# A steep Jacobian makes a step small too, so the rate must be below this share in any case.
_SMALL = 1e-9
# A step moves at most this share of the mass.
_LONGEST = 0.5
# It gives up after so many steps, or after the second number without a smaller one.
_MOST_STEPS, _PATIENCE = 60, 8
# The flow then runs for so many times, each so many times longer than the last.
_FLOWS, _LONGER = 12, 4.0
# Below this share of the peak even a tail is empty.
_UNDERFLOW = 1e-100
# δE/δρ is level if levelling it moves at most this share of the mass. That is tried so often.
_LEVEL, _LEVELLINGS = 1e-6, 30
# A rate below this share of the fastest is left to the levelling.
_LEAK = 1e-12


def settled(model: Model, guess: wg.Array) -> wg.Array:
    """A steady state near the guess, or else near where the flow takes it."""
    rough = model.robust()
    cells, duration = guess, model.norm(guess) / (model.norm(model.rate(guess)) or 1.0) or 1.0
    for _ in range(_FLOWS):
        if (near := _newton(rough, cells)) is not None:
            cells = _levelled(rough, near)
            if (found := cells if model.is_gradient else _newton(model, cells)) is not None:
                return found
        cells, duration = _flowed(model, cells, duration), _LONGER * duration
    raise wg.ConvergenceError(
        "No steady state was found near the guess, nor along its flow. There may be none: mass may "
        "grow without end, or gather in single cells. Look at wg.gradient_flow of the guess, and "
        "try a guess nearer to the state, or more cells if it is narrow."
    )


def _flowed(model: Model, cells: wg.Array, duration: float) -> wg.Array:
    geometry, forcing = model.geometry, dict(model.forcing)
    solver = wg.FiniteVolume(flux=forcing.pop("flux"))
    with warnings.catch_warnings(action="ignore"):  # it is only a guess
        flow = wg.gradient_flow(
            geometry.scatter(cells),
            model.energy,
            geometry,
            t_end=duration,
            accuracy=1e-2,
            output_times=[],
            solver=solver,
            progress=False,
            on_failure="warn",
            **forcing,
        )
    return geometry.gather(flow.density[-1])


def _shift(linear: Linearised, rate: wg.Array, mass: float) -> float:
    """One over the length of the next step."""
    pace = linear.model.norm(rate) / mass if mass else 0.0
    return max(_SHIFT * pace, least_shift(linear))


def least_shift(linear: Linearised) -> float:
    """One over the longest step that rounding allows."""
    return _LEAST_SHIFT * linear.fastest or 1.0


def has_converged(linear: Linearised, rate: wg.Array, moved: float) -> bool:
    """Whether a step from this rate, which moved so much mass, was the last."""
    mass = linear.model.norm(linear.cells)
    defect, scale = linear.model.norm(rate), linear.fastest * mass
    most = _NEARLY_STILL if defect <= _ROUNDING * scale else _STILL
    return moved <= most * mass and defect <= _SMALL * scale


def stepped(linear: Linearised, change: wg.Array) -> wg.Array:
    """The density after a change, within its range and with its conserved masses."""
    cells = np.clip(linear.cells + change, 0.0, linear.model.top)
    return linear.model.with_masses(cells, linear.cells)


def without_traces(model: Model, cells: wg.Array) -> wg.Array:
    """With a true vacuum beyond a front, and tails that are right relative to their own size."""
    is_thin = cells <= THIN * model.peaks(cells)
    given, cells, tail = cells, cells * ~is_thin, np.flatnonzero(is_thin & model.spreads)
    if tail.size and cells.any():
        inflow = model.rate(cells)[tail]
        filled = factorised(Linearised(model, cells).near[tail][:, tail], 0.0)(inflow)
        is_sound = (filled > _UNDERFLOW * cells.max()) & (filled < 10 * THIN * cells.max())
        cells[tail] = np.where(is_sound, filled, 0.0)
    return model.with_masses(cells, given)


def _newton(model: Model, guess: wg.Array) -> wg.Array | None:
    cells, given, least, waited = guess, model.norm(guess), math.inf, 0
    for _ in range(_MOST_STEPS):
        linear, rate, mass = Linearised(model, cells), model.rate(cells), model.norm(cells)
        change = linear.solver(_shift(linear, rate, max(mass, given)))(rate)
        moved = model.norm(change)
        least, waited = min(least, moved), 0 if moved < least else waited + 1
        if waited > _PATIENCE or not math.isfinite(moved):
            return None
        most = _LONGEST * max(mass, given) if model.conserved.any() and mass else math.inf
        cells = stepped(linear, change * min(1.0, most / (moved or 1.0)))
        only_leaks = _can_level(model) and model.norm(rate) <= _LEAK * linear.fastest * mass
        if only_leaks or has_converged(linear, rate, moved):
            return without_traces(model, cells)
        if model.norm(cells) < _UNDERFLOW * given:  # all has left, unless more then comes
            cells = np.zeros(cells.size)
    return None


def _can_level(model: Model) -> bool:
    return bool(model.is_gradient and model.top == math.inf and model.spreads.all())


def _levelled(model: Model, cells: wg.Array) -> wg.Array:
    """A gradient flow's state with the right masses on both sides of any high barrier.

    So little crosses one that the rate does not show it, but δE/δρ then differs between the sides.
    """
    if not _can_level(model):
        return cells
    graph = model.geometry.graph
    pieces, masses = graph.components, graph.masses(cells)
    for _ in range(_LEVELLINGS):
        held = np.maximum(cells, _UNDERFLOW * cells.max())
        level = model.variation(held)
        rise = (level - model.variation(held / 2))[held.argmin()] / math.log(2)
        excess = level - (graph.masses(cells * level) / np.where(masses, masses, 1.0))[pieces]
        exponents = np.log(held) - excess / abs(rise)
        even = np.exp(exponents - exponents.max())
        even = even * (masses / np.maximum(graph.masses(even), 1e-300))[pieces]
        if model.norm(even - cells) <= _LEVEL * masses.sum():
            return cells
        cells = even
        found = _newton(model, cells)
        cells = cells if found is None else found
    raise wg.ConvergenceError(
        "The flow is all but at rest, yet δE/δρ is not level: a barrier is too high for rounding "
        "to tell how the mass divides. Try a guess with about the right mass on each side."
    )
