"""Which modes of a steady state only move it along a family of copies."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

import wgframework as wg
from wgframework.analysis.model import Model

# A mode is a symmetry's if this share of it, squared, lies along the symmetries' directions.
_ALONG = 0.5
# A motion changes a state if it does so by this share of what it could, beyond what others do.
_DISTINCT = 0.15
# A state that changes by less than this share over the domain has no such direction.
_UNIFORM = 1e-6
# A shift by one cell is a symmetry if it leaves a rate below this share of the other modes'.
_SHIFTED = 1e-3
# The cells spoil any other symmetry. Its eigenvalue must be below this share of the other modes',
# and a potential must change along it by less than the second share of its slope.
_SPOILT, _INVARIANT = 0.1, 0.02


class Directions:
    """The changes of a state under the translations and rotations of space.

    Attributes:
        count: the most symmetries that it may have.
    """

    def __init__(self, model: Model, cells: wg.Array) -> None:
        self._model, self._cells = model, cells
        geometry = self._geometry = model.geometry
        self._places = np.array([geometry.gather(x) for x in geometry.coordinates])
        is_uniform = np.ptp(cells) <= _UNIFORM * cells.max()
        self.count = 0 if is_uniform else math.comb(len(self._places) + 1, 2)

    def _motions(self) -> Iterator[tuple[str, wg.Array]]:
        """Each with its velocity (axes, n). A rotation's centre is the state's or the domain's."""
        unit, volumes = (
            np.eye(len(self._places))[:, :, None] + 0 * self._places,
            self._model.volumes,
        )
        yield from (("translation", along) for along in unit)
        for weights in (self._cells * volumes, volumes):
            places = self._places - (self._places @ weights / weights.sum())[:, None]
            for a, b in itertools.combinations(range(len(unit)), 2):
                yield "rotation", self._recentred(unit[a] * places[b] - unit[b] * places[a])

    @cached_property
    def _force(self) -> wg.Array:
        """The slope of the energy's potential, times the density."""
        energy, geometry = self._model.energy, self._geometry.without_conductivity
        linear = energy and energy.terms(geometry.scatter(self._cells), geometry).linear
        if linear is None:
            return 0 * self._places
        return self._cells * self._slope(geometry.gather(np.broadcast_to(linear, geometry.shape)))

    def _recentred(self, rotation: wg.Array) -> wg.Array:
        """About the centre for which it changes the potential least."""
        change = (rotation * self._force).sum(axis=0)
        return rotation - np.linalg.lstsq(self._force.T, change, _INVARIANT)[0][:, None]

    def _slope(self, values: wg.Array) -> wg.Array:
        graph = self._geometry.without_conductivity.graph
        rises = graph.conductance * (values[graph.neighbours] - values) / (2 * graph.volumes)
        return np.einsum("aki,ki->ai", self._geometry.offsets(), rises)

    def names(self, values: Any, vectors: Any) -> tuple[str, ...]:
        """For each mode, the symmetry that it belongs to, or ""."""
        names, root = [""] * len(values), np.sqrt(self._model.volumes)
        changes = self._changes(np.abs(values).max()) if len(values) and self.count else {}
        units = vectors * root / np.linalg.norm(vectors * root, axis=1, keepdims=True)
        spanned = np.zeros((root.size, 0))
        for kind, own in changes.items():
            before = spanned.shape[1]
            spanned = linalg.orth(np.c_[spanned, np.transpose(own * root)], _DISTINCT)
            shares = np.sum(np.abs(units @ spanned) ** 2, axis=1) * [not name for name in names]
            chosen = [
                k for k in np.argsort(-shares)[: spanned.shape[1] - before] if shares[k] > _ALONG
            ]
            others = [
                abs(values[k]) for k, name in enumerate(names) if not name and k not in chosen
            ]
            for k in chosen:
                if kind == "translation" or abs(values[k]) <= _SPOILT * min(others, default=0):
                    names[k] = kind
        return tuple(names)

    def _changes(self, pace: float) -> dict[str, list[wg.Array]]:
        """For each kind of motion, the state's unit changes under those that may be symmetries."""
        found: dict[str, list[wg.Array]] = {}
        slope, volumes = self._slope(self._cells) * (self._cells > 0), self._model.volumes
        for axis, (kind, velocity) in enumerate(self._motions()):
            change = (velocity * slope).sum(axis=0)
            most = np.linalg.norm(velocity, axis=0) * np.linalg.norm(slope, axis=0)
            size = np.sqrt(change**2 @ volumes)
            if size <= _DISTINCT * np.sqrt(most**2 @ volumes):
                continue  # the state has this symmetry itself
            if kind == "translation":
                holds = self._shifts_freely(axis, pace)
            else:
                holds = self._model.forcing.get("drift") is None
            if holds and self._keeps_potential(velocity):
                found.setdefault(kind, []).append(change / size)
        return found

    def _shifts_freely(self, axis: int, others: float) -> bool:
        """Whether the state, moved by one cell along a grid's axis, is steady too."""
        geometry, model = self._geometry, self._model
        if len(geometry.shape) < len(self._places):
            return False
        for step in (1, -1):  # one of them may push it through a wall
            moved = np.roll(geometry.scatter(self._cells), step, axis - len(self._places))
            moved = geometry.gather(moved)
            if model.norm(model.rate(moved)) < _SHIFTED * others * model.norm(moved - self._cells):
                return True
        return False

    def _keeps_potential(self, velocity: wg.Array) -> bool:
        most = np.linalg.norm(velocity, axis=0) * np.linalg.norm(self._force, axis=0)
        change = (velocity * self._force).sum(axis=0)
        return self._model.norm(change) <= _INVARIANT * self._model.norm(most)
