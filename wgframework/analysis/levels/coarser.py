"""A model posed again on coarser cells.

Functions of position are evaluated anew, and arrays are interpolated. A part that works only on the
given cells, such as a function that holds an array, is called there and its answer carried back.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import sparse

import wgframework as wg
from wgframework.analysis.levels.transfer import Interpolation, base_of
from wgframework.analysis.model import Model


class Level:
    """A model on the `coarser` geometry of another.

    Attributes:
        down, up: from the finer cells to its own, and back.
    """

    def __init__(self, finer: wg.Geometry, geometry: wg.Geometry) -> None:
        self.finer = finer
        self.geometry = geometry
        self.down = Interpolation(finer, geometry)

    @classmethod
    def below(cls, finer: wg.Geometry) -> Level | None:
        """None unless there is a coarser geometry with the same rooms."""
        try:
            geometry = finer.coarser()
        except wg.InputError:  # as when nothing is left of a mask
            return None
        if geometry is None or geometry is finer:
            return None
        level = cls(finer, geometry)
        pieces = finer.graph.components.max() + 1
        return level if np.array_equal(np.sort(level.pieces), np.arange(pieces)) else None

    @cached_property
    def up(self) -> Interpolation:
        """See the class."""
        return Interpolation(self.geometry, self.finer)

    @cached_property
    def pieces(self) -> Any:
        """For each of its connected pieces, the finer geometry's that holds most of it."""
        own, theirs = self.geometry.graph.components, self.down.picked(self.finer.graph.components)
        return np.ravel(sparse.csr_array((np.ones(own.size), (own, theirs))).argmax(axis=1))

    def density(self, cells: wg.Array, top: float = np.inf) -> wg.Array:
        """A finer one on its cells, with the same mass in each piece."""
        graph = self.geometry.graph
        found = np.clip(self.down(cells), 0.0, top) * (self.down.bounded(cells) > 0)
        wanted = self.finer.graph.masses(cells)[self.pieces]
        is_missed = (graph.masses(found) < wanted / 2)[graph.components]  # between the centres
        found = np.where(is_missed, self.up.returned(cells), found) if is_missed.any() else found
        masses = graph.masses(found)
        return np.minimum(found * (wanted / np.where(masses > 0, masses, 1))[graph.components], top)

    def model(self, finer: Model) -> Model | None:
        """None if some part of it cannot be carried."""
        typical = self.density(self.finer.gather(np.asarray(finer.typical, float)), finer.top)
        forcing = {name: self.carried(given) for name, given in finer.forcing.items()}
        known = None if finer.is_closed else finer.weights[:, self.pieces]
        for energy in self._energies(finer):
            for source in self._sources(finer):
                given = self.geometry.scatter(typical), energy, self.geometry
                model = Model(*given, forcing | {"source": source}, known, is_given=False)
                if _runs(model, typical):
                    return model
        return None

    def carried(self, value: Any) -> Any:
        """With each array on the finer cells interpolated, also within a list or a component."""
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, tuple | list):
            is_numbers = all(isinstance(item, int | float) for item in value)
            if is_numbers and len(value) == base_of(self.finer).shape[-1]:
                return self._array(np.array(value, dtype=float))
            return type(value)(map(self.carried, value))
        is_component = isinstance(value, wg.Energy | wg.ProximalOperator)
        if not (is_component and attrs.has(type(value))):
            return value
        fields = (field for field in attrs.fields(type(value)) if field.init)
        return attrs.evolve(
            value, **{f.alias: self.carried(getattr(value, f.name)) for f in fields}
        )

    def _array(self, values: Any) -> Any:
        finer, own = base_of(self.finer), base_of(self.geometry)
        if values.shape[-len(finer.shape) :] == finer.shape:
            return own.scatter(self.down.bounded(finer.gather(values.astype(float))))
        if values.shape == (self.finer.graph.size,):
            return self.down.bounded(values.astype(float))
        return values

    def _energies(self, finer: Model) -> Iterator[Any]:
        with contextlib.suppress(wg.InputError):
            yield self.carried(finer.energy)
        if finer.energy is not None:
            yield _CarriedEnergy(finer, self)

    def _sources(self, finer: Model) -> Iterator[Any]:
        given = finer.forcing.get("source")
        if isinstance(given, np.ndarray) and given.shape == self.finer.shape:
            yield self.geometry.scatter(self.up.returned(self.finer.gather(given.astype(float))))
        if not callable(given):
            yield self.carried(given)
            return
        alone = Model(finer.typical, None, self.finer, {"source": given}, is_given=False)
        ones = self.finer.gather(np.asarray(finer.typical, float))
        is_local = sparse.issparse(alone.equation.jacobian(0.0, ones))
        if is_local:  # one that joins places may name cells by their numbers
            yield given
        carry = self.cell_by_cell if is_local else self.through_finer

        def rate(density: wg.Array, time: float) -> wg.Array:
            return carry(lambda fine: alone.equation.rate(time, fine), density)

        if alone.equation.depends_on_time:
            yield _with_time(rate, len(self.geometry.coordinates))
        else:
            yield lambda density: rate(density, 0.0)

    def cell_by_cell(self, function: Callable[[wg.Array], Any], density: wg.Array) -> wg.Array:
        """A local function of the finer density, read in the nearest finer cells."""
        cells = self.geometry.gather(density)
        fine = self.up.picked(cells)
        fine[self.down.picked(np.arange(fine.size))] = cells
        values = np.broadcast_to(function(self.finer.scatter(fine)), self.finer.shape)
        return self.geometry.scatter(self.down.picked(self.finer.gather(values)))

    def through_finer(self, function: Callable[[wg.Array], Any], density: wg.Array) -> wg.Array:
        """Any function of the finer density, with its integral kept."""
        fine = self.finer.scatter(self.up(self.geometry.gather(density)))
        values = np.broadcast_to(function(fine), self.finer.shape)
        return self.geometry.scatter(self.up.returned(self.finer.gather(values)))


def _with_time(rate: Callable[[wg.Array, float], wg.Array], axes: int) -> Callable[..., wg.Array]:
    """With the parameters by which a source shows that it depends on time."""
    forms: list[Callable[..., wg.Array]] = [
        lambda rho, x, t: rate(rho, t),
        lambda rho, x, y, t: rate(rho, t),
        lambda rho, x, y, z, t: rate(rho, t),
    ]
    return forms[axes - 1]


class _CarriedEnergy(wg.Energy):
    """Its terms are those of the finer model, called on the finer cells."""

    def __init__(self, finer: Model, level: Level) -> None:
        self._finer = finer
        self._level = level

    def value(self, density: wg.Array, geometry: wg.Geometry) -> float:
        return self._finer.value(np.maximum(self._level.up(geometry.gather(density)), 0))

    def first_variation(self, density: wg.Array, geometry: wg.Geometry) -> wg.Array:
        own = Model(density, self, geometry, {})
        return geometry.scatter(
            own.local(geometry.gather(density)) + own.field(geometry.gather(density))
        )

    def terms(self, density: wg.Array, geometry: wg.Geometry) -> wg.EnergyTerms:
        terms, level = self._finer.terms, self._level
        if self._finer.equation.depends_on_time:
            raise wg.InputError("An energy that depends on time cannot be carried.")

        def local(term: Any) -> Any:
            return lambda density: level.cell_by_cell(term, density)

        def linear(term: Any) -> Any:
            return lambda density: level.through_finer(term, density)

        def smooth(term: Any) -> Any:
            return linear(lambda fine: term(np.maximum(fine, np.finfo(float).tiny)))

        return attrs.evolve(
            terms,
            linear=level.carried(terms.linear),
            local=tuple(map(local, terms.local)),
            quadratic=tuple(map(linear, terms.quadratic)),
            smooth=tuple(map(smooth, terms.smooth)),
        )


def _runs(model: Model, typical: wg.Array) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            return bool(np.isfinite(model.rate(typical)).all())
    except (ValueError, IndexError, TypeError):  # an array of another shape, or an InputError
        return False


def coarser_models(model: Model) -> Iterator[tuple[Level, Model]]:
    """Each below the one before, for as long as there is one."""
    while (level := Level.below(model.geometry)) and (coarser := level.model(model)):
        yield level, coarser
        model = coarser


def is_exact(geometry: wg.Geometry) -> bool:
    """Whether its cells are no approximation."""
    try:
        return geometry.coarser() is geometry
    except wg.InputError:
        return False
