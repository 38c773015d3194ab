"""The flows for all values of one or two parameters, and their steady states.

A place is one vector: the unknowns of `Stationary`, and then the parameters.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import attrs
import numpy as np

import wgframework as wg
from wgframework.analysis.levels.coarser import Level
from wgframework.analysis.linear.bordered import Bordered
from wgframework.analysis.linear.eigen import Modes
from wgframework.analysis.model import FORCING, Model
from wgframework.analysis.states.balanced import Balanced
from wgframework.analysis.states.levelled import Levelled
from wgframework.analysis.states.stationary import Stationary
from wgframework.analysis.states.symmetry import Symmetry

# For the parameters, a model and the values of its conserved masses.
Poser = Callable[..., tuple[Model, wg.Array]]

# The residual's slope by a parameter is a difference over this share of its scale.
_DIFFERENCE = 1e-6
# A correction has converged once it is this short. It fails after so many, or if it grows by so
# many times.
_CONVERGED = 1e-7
_MOST_CORRECTIONS = 15
_DIVERGING = 2.0
# So many modes are watched, beyond those that grow.
_WATCHED = 2


def poser(model: Callable[..., Any], guess: Any, geometry: wg.Geometry, forcing: Any) -> Poser:
    """From a user's function, which gives an energy or a dict. Else the guess gives the masses."""
    cells, given = geometry.gather(np.asarray(guess, dtype=float)), [True]
    known: list[wg.Array] = []

    def posed(*parameters: float) -> tuple[Model, wg.Array]:
        parts = _parts(model(*parameters))
        own = wg.components.resolve("geometry", parts.pop("geometry", geometry))
        if own.shape != geometry.shape or own.graph.size != cells.size:
            raise wg.InputError(
                f"The model's geometry has the shape {own.shape} at {parameters}; it must keep the "
                f"cells of {geometry.shape}. Change only its bounds."
            )
        energy, mass = parts.pop("energy", None), parts.pop("mass", None)
        found = Model(
            guess, energy, own, {**forcing, **parts}, is_given=bool(given and given.pop())
        )
        if found.is_given:
            found.require_autonomous()
        elif not known and not found.is_closed:
            known.append(found.weights)
        found = attrs.evolve(found.smooth, combinations=known[0] if known else None)
        totals = found.weights @ geometry.graph.masses(cells)
        return found, totals if mass is None else _checked_mass(mass, totals)

    return posed


def _parts(answer: Any) -> dict[str, Any]:
    parts = dict(answer) if isinstance(answer, Mapping) else {"energy": answer}
    keys = "energy", "mass", "geometry", *FORCING
    for key in parts.keys() - keys:
        raise wg.InputError(
            f"The model returned the key {key!r}; it must return an energy, or a dict of "
            f"{', '.join(keys)}."
        )
    return parts


def _checked_mass(mass: Any, totals: wg.Array) -> wg.Array:
    masses = np.array([wg.number(one, "The model's mass", above=0) for one in np.ravel(mass)])
    if not totals.size or masses.size not in (1, totals.size):
        raise wg.InputError(
            f"The model gives {masses.size} mass(es), but its flow conserves {totals.size}. Give "
            "their sum or one for each, and none if walls or a source set the mass."
        )
    return masses if masses.size == totals.size else masses * totals / totals.sum()


@attrs.frozen(eq=False, slots=False)
class State:
    """A steady state of a family.

    Attributes:
        tangent: how its place changes along its branch, for a unit of length.
        near: the modes of a state nearby.
    """

    equations: Stationary
    place: wg.Array
    tangent: wg.Array
    count: int
    near: Modes | None

    @property
    def unknowns(self) -> wg.Array:
        """Its place, without the `count` parameters."""
        return self.place[: -self.count]

    @property
    def parameter(self) -> float:
        """The last one."""
        return float(self.place[-1])

    @cached_property
    def cells(self) -> wg.Array:
        """The density."""
        return self.equations.density(self.unknowns)

    @cached_property
    def position(self) -> wg.Array:
        """The density, and then the parameters. Lengths are measured in these."""
        return np.r_[self.cells, self.place[-self.count :]]

    def seen(self, step: wg.Array) -> wg.Array:
        """The change of its `position` along a change of its place."""
        return np.r_[self.equations.change(self.unknowns, step), step[-self.count :]]

    @cached_property
    def heading(self) -> wg.Array:
        """The tangent, as `seen`."""
        return self.seen(self.tangent)

    @cached_property
    def modes(self) -> Modes:
        """Enough of `Stationary.growth` to show how many grow."""
        modes = self.near
        while True:
            count = _WATCHED + (0 if modes is None else unstable(modes))
            modes = self.equations.growth(self.unknowns, count, modes and modes.vectors)
            if modes.values.size < count or unstable(modes) < count:
                return modes


def unstable(modes: Modes) -> int:
    """How many grow."""
    return int(np.count_nonzero(modes.values.real > modes.blurs))


class Family:
    """Args:
    bounds: (parameters, 2), beyond which no model is posed.
    scales: for each parameter, the change that has the length 1.
    cells: a density, below whose size lengths are no longer relative.
    """

    def __init__(self, posed: Poser, bounds: wg.Array, scales: wg.Array, cells: wg.Array) -> None:
        self.posed = lru_cache(16)(posed)
        self.bounds = bounds
        self.scales = scales
        self._cells = cells

    def below(self, level: Level, model: Model) -> Family:
        """On the cells of a level below one of its models."""

        def posed(*parameters: float) -> tuple[Model, wg.Array]:
            finer, totals = self.posed(*parameters)
            own = level if finer.geometry is model.geometry else Level.below(finer.geometry)
            if own is None or (coarser := own.model(finer)) is None:
                raise wg.ConvergenceError("The model cannot be posed on coarser cells.")
            return coarser, totals[level.pieces] if finer.is_closed else totals

        return Family(posed, self.bounds, self.scales, level.density(self._cells))

    def equations(self, parameters: Any, cells: wg.Array, pins: Sequence[Symmetry]) -> Stationary:
        """Those that suit it, near a density."""
        model, totals = self.posed(*map(float, parameters))
        equations: Stationary = Balanced(model, cells)
        if model.is_gradient:
            levelled = Levelled(model, cells, model.geometry.graph.components, averages=True)
            equations = levelled if levelled.chart.is_firm else equations
        return equations.of(model, totals).pinned(pins, cells)

    def weights(self, near: State) -> wg.Array:
        """Those of the inner product of positions. Each species counts relative to its own size."""
        model = near.equations.model
        graph = model.geometry.graph
        sizes = np.maximum(graph.masses(near.cells**2), graph.masses(self._cells**2))
        usual = sizes.max() or graph.volumes.sum()
        sizes = np.where(sizes > 0, sizes, usual) * sizes.size
        return np.r_[graph.volumes / sizes[graph.components], self.scales**-2]

    def length(self, vector: wg.Array, near: State) -> float:
        """Of a change in position."""
        return math.sqrt(vector**2 @ self.weights(near))

    def at(self, equations: Stationary, place: wg.Array, near: Modes | None = None) -> State:
        """A place brought within its bounds, which need not be steady."""
        parameters = np.clip(place[-self.scales.size :], *self.bounds.T)
        own = equations.of(*self.posed(*parameters.tolist()))
        unknowns = place[: -parameters.size]
        place = np.r_[own.moved(unknowns, 0 * unknowns), parameters]
        return State(own, place, 0 * place, parameters.size, near)

    def corrected(self, guess: State, normals: wg.Array) -> State | None:
        """The steady state in the plane through a guess with these normals; None if none is found.

        There is one normal for each parameter. The tangent leads along the last.
        """
        try:
            with np.errstate(all="ignore"):
                return self._corrected(guess, np.atleast_2d(normals) * self.weights(guess))
        except (wg.InputError, np.linalg.LinAlgError):  # as for a source that overflows
            return None

    def _corrected(self, guess: State, across: wg.Array) -> State | None:
        pins, count = guess.equations.pins, guess.count
        state, before = (
            attrs.evolve(guess, equations=guess.equations.pinned(pins, guess.cells)),
            1.0,
        )
        for _ in range(_MOST_CORRECTIONS):
            residual = state.equations.residual(state.unknowns)
            system = self._system(state, residual, across)
            step = system.solve(np.r_[-residual, across @ (guess.position - state.position)])
            size = self.length(state.seen(step), state)
            if not size < _DIVERGING * before:
                return None
            parameters = np.clip(state.place[-count:] + step[-count:], *self.bounds.T)
            equations = state.equations.of(*self.posed(*parameters.tolist()))
            place = np.r_[equations.moved(state.unknowns, step[:-count]), parameters]
            moved = attrs.evolve(state, equations=equations, place=place)
            if max(size, self.length(moved.position - state.position, state)) < _CONVERGED:
                tangent = system.solve(1.0 * (np.arange(place.size) == place.size - 1))
                tangent /= self.length(moved.seen(tangent), moved)
                return attrs.evolve(moved, tangent=tangent) if np.isfinite(tangent).all() else None
            state, before = moved, max(size, 1e3 * _CONVERGED)
        return None

    def _system(self, state: State, residual: wg.Array, across: wg.Array) -> Bordered:
        equations, parameters = state.equations, state.place[-state.count :]
        columns = []
        for k, scale in enumerate(self.scales):
            step = (
                _DIFFERENCE * scale * (1 if parameters[k] + scale / 2 < self.bounds[k, 1] else -1)
            )
            nudged = parameters + step * (np.arange(state.count) == k)
            other = equations.of(*self.posed(*nudged.tolist()))
            columns.append((other.residual(state.unknowns) - residual) / step)
        rows = np.zeros((state.count, state.place.size))
        capacity = equations.capacity(state.unknowns)
        rows[:, : equations.size] = (capacity.T @ across[:, : equations.size].T).T
        rows[:, -state.count :] = across[:, equations.size :]
        return equations.linearised(state.unknowns).extended(np.array(columns), rows)

    def along(self, state: State, index: int, sign: float = 1.0) -> wg.Array:
        """The unit change of position in which only one parameter changes."""
        vector = np.zeros(state.position.size)
        vector[state.equations.size + index] = math.copysign(self.scales[index], sign)
        return vector

    def repinned(self, state: State, pins: Sequence[Symmetry]) -> State:
        """The same place and tangent, with other pins."""
        equations, count = state.equations, state.count
        place, tangent = (
            np.r_[equations.repinned(vector[:-count], pins), vector[-count:]]
            for vector in (state.place, state.tangent)
        )
        with np.errstate(all="ignore"):  # a pin may not yet change the state
            return State(equations.pinned(pins, state.cells), place, tangent, count, None)
