"""One branch of steady states, followed by its arclength (Keller, 1977).

A place on it is one vector: the density's cells, and then the parameter.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import attrs
import numpy as np

import wgframework as wg
from wgframework.analysis.model import Linearised, Model
from wgframework.analysis.newton import has_converged, least_shift, stepped, without_traces
from wgframework.analysis.stability import Modes, slowest_modes

# Lengths are relative to the density and to the parameter's range: the first step, and the
# longest and shortest.
FIRST_STEP, _LONGEST, _SHORTEST = 0.01, 0.04, 1e-6
# A step is halved if its correction is more than this share of it, and grows by the factor if that
# is less than the second share.
_BENT, _STRAIGHT, _GROWTH = 0.15, 0.04, 1.6
# Below this length a kink, as where a front enters a cell, is passed however sharp it is.
_KINK = 2e-3
_MOST_ITERATIONS, _MOST_STATES = 14, 2000
# The rate's slope by the parameter is a difference over this share of its range.
_DIFFERENCE = 1e-4
# With a symmetry the solves are shifted by this share of a slow mode's rate, or they would slide
# along it. The cells' own pull along it may leave a rate of the second share.
_SHIFT, _SLIDING = 1e-6, 1e-9
# So many modes are watched, beyond those that grow.
_WATCHED = 3


@attrs.frozen(eq=False)
class State:
    """A place on a branch, with the branch's unit tangent there."""

    place: wg.Array
    tangent: wg.Array
    modes: Modes
    energy: float

    @property
    def parameter(self) -> float:
        """The place's last entry."""
        return float(self.place[-1])


class Family:
    """The flows for all values of a parameter from `low` to `high`."""

    def __init__(self, model_at: Callable[[float], Model], low: float, high: float) -> None:
        self.model_at = lru_cache(8)(model_at)
        self.low, self.high = low, high
        self._volumes, self._floor = self.model_at(low).volumes, 0.0

    def weights(self, place: wg.Array) -> wg.Array:
        """Those of the inner product near a place."""
        size = float(place[:-1] ** 2 @ self._volumes)
        self._floor = self._floor or size or self._volumes.sum()
        return np.r_[self._volumes / max(size, self._floor), (self.high - self.low) ** -2]

    def length(self, vector: wg.Array, near: wg.Array) -> float:
        """In that inner product."""
        return math.sqrt(vector**2 @ self.weights(near))

    def _slope(self, cells: wg.Array, parameter: float) -> wg.Array:
        step = _DIFFERENCE * (self.high - self.low)
        step = step if parameter < (self.low + self.high) / 2 else -step
        rates = [self.model_at(parameter + change).rate(cells) for change in (0.0, step)]
        return (rates[1] - rates[0]) / step

    def corrected(self, guess: wg.Array, normal: wg.Array, near: Modes | None) -> State | None:
        """The state in the plane through the guess that has this normal; None if none is found."""
        across, place = normal * self.weights(guess), guess.copy()
        slope, before = None, math.inf
        for iteration in range(_MOST_ITERATIONS):
            parameter = float(np.clip(place[-1], self.low, self.high))
            model, cells = self.model_at(parameter), np.maximum(place[:-1], 0)
            if not iteration:  # the guess may be negative, and has the right masses
                cells = model.with_masses(cells, place[:-1])
            linear, rate = Linearised(model, cells), model.rate(cells)
            slope = self._slope(cells, parameter) if iteration < 3 or slope is None else slope
            may_slide = near is None or any(near.symmetries)
            solve = linear.solver(_SHIFT * linear.slow if may_slide else least_shift(linear))
            change, tangent = np.r_[solve(rate), 0.0], np.r_[solve(slope), 1.0]
            off = across @ (np.r_[cells, parameter] + change - guess)
            change -= off / (across @ tangent) * tangent if across @ tangent else 0.0
            size = self.length(change, guess)
            is_level = may_slide and model.norm(rate) <= _SLIDING * linear.slow * model.norm(cells)
            is_still = has_converged(linear, rate, model.norm(change[:-1]))
            if (is_level or is_still) and abs(change[-1]) < _SHORTEST * (self.high - self.low):
                place = np.r_[without_traces(model, cells), parameter]
                tangent *= math.copysign(1 / self.length(tangent, place), across @ tangent)
                count = _WATCHED + (near.unstable if near else 0)
                modes = slowest_modes(Linearised(model, place[:-1]), count, near)
                return State(place, tangent, modes, model.value(place[:-1]))
            if not size < min(1.0, 3 * before):
                return None
            place, before = np.r_[stepped(linear, change[:-1]), parameter + change[-1]], size
        return None

    def along_parameter(self, sign: float) -> wg.Array:
        """The unit vector in which only the parameter changes."""
        return np.r_[0 * self._volumes, sign * (self.high - self.low)]

    def following(self, state: State) -> Iterator[State]:
        """The states after this one, up to an end of the parameter's range."""
        step = FIRST_STEP
        for _ in range(_MOST_STATES):
            edge = self.high if state.tangent[-1] > 0 else self.low
            to_edge = (
                (edge - state.parameter) / state.tangent[-1] if state.tangent[-1] else math.inf
            )
            if to_edge <= _SHORTEST:
                return
            is_last = to_edge <= step
            step = min(step, to_edge)
            guess = state.place + step * state.tangent
            guess[-1] = edge if is_last else guess[-1]
            normal = self.along_parameter(state.tangent[-1]) if is_last else state.tangent
            new = self.corrected(guess, normal, state.modes)
            bend = math.inf if new is None else self.length(new.place - guess, guess) / step
            if new is not None and bend <= (_BENT if step > _KINK else 3.0):
                state = new
                yield state
                step = min(step * (_GROWTH if bend < _STRAIGHT or step < _KINK else 1.0), _LONGEST)
            elif (step := step / 2) < _SHORTEST:
                break
        raise wg.ConvergenceError(
            f"A branch could not be followed past the parameter {state.parameter:.6g}. Its state "
            "may be too narrow for the cells there. Use more cells, or end `between` before it."
        )
