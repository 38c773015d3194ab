"""The translations and rotations of space with which a flow's equation commutes.

Walls count only where the density reaches them, so a bump in a large box may be moved.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import linalg, sparse

import wgframework as wg
from wgframework.analysis.levels.coarser import coarser_models
from wgframework.analysis.levels.transfer import base_of, gradients, places_of
from wgframework.analysis.model import Model

# A density reaches a wall if it has this share of its peak there.
REACHED = 1e-3
# A shift commutes with the rate if the two orders agree to this share.
_ROUNDING = 1e-8
# A flux at a wall reaches so many cells inwards.
_LAYERS = 4
# A rotation is tried on so many densities, each with so many weights.
_DENSITIES = 3
_WEIGHTS = 8
# Its defect comes from the cells if it is below so many times its change on coarser ones, and below
# this share of the terms that cancel in it.
_OF_CHANGE = 3.0
_OF_TERMS = 0.8
# A motion changes a density if it does so by this share of what it could, beyond what others do.
_DISTINCT = 0.1
# A density that varies by less than this share is uniform.
_UNIFORM = 1e-7


@attrs.frozen(eq=False)
class Symmetry:
    """The velocity field shift + turn·x.

    Attributes:
        velocity: (axes, n).
        slopes: the geometry's `gradients`.
        matrix: the derivative along it.
    """

    shift: wg.Array
    turn: wg.Array
    velocity: wg.Array
    slopes: list[Any]
    matrix: Any

    @classmethod
    def on(
        cls, geometry: wg.Geometry, shift: wg.Array, turn: wg.Array, slopes: Any = None
    ) -> Symmetry:
        """On a geometry's cells."""
        slopes = slopes or gradients(geometry)
        velocity = shift[:, None] + turn @ places_of(geometry)
        terms = (sparse.diags_array(v) @ slope for v, slope in zip(velocity, slopes, strict=True))
        return cls(shift, turn, velocity, slopes, sparse.csr_array(sum(terms)))

    def is_like(self, other: Symmetry) -> bool:
        """Whether it is the same field, perhaps on other cells."""
        return np.array_equal(self.shift, other.shift) and np.array_equal(self.turn, other.turn)

    @property
    def kind(self) -> str:
        """As in `SteadyState.symmetries`."""
        return "rotation" if self.turn.any() else "translation"


def motions_of(model: Model, cells: wg.Array) -> list[Symmetry]:
    """The symmetries of the equation, for densities that lie where this one does."""
    geometry, axes = model.geometry, len(model.geometry.coordinates)
    shifts = [
        np.eye(axes)[axis] for axis in range(axes) if _commutes_with_shift(model, cells, axis)
    ]
    fields = [(shift, np.zeros((axes, axes))) for shift in shifts]
    if axes > 1 and cells.any():
        fields += _rotations(model, cells)
    slopes = gradients(geometry) if fields else None
    return [Symmetry.on(geometry, *field, slopes) for field in fields]


def wall_share(model: Model, cells: wg.Array) -> float:
    """The largest density at a wall, over its species' peak."""
    return float((cells / model.scales(cells))[model.at_wall].max(initial=0.0))


def _commutes_with_shift(model: Model, cells: wg.Array, axis: int) -> bool:
    """By one cell of a grid, which is exact."""
    geometry, grid = model.geometry, base_of(model.geometry)
    if not isinstance(grid, wg.Grid) or grid.shape[axis] < 3:
        return False

    def shifted(values: wg.Array) -> wg.Array:
        return geometry.gather(np.roll(geometry.scatter(values), 1, axis - len(grid.shape)))

    blocked = np.zeros(cells.size, dtype=bool)
    for wall in geometry.boundaries().values():
        blocked[wall.cells[wall.normals[axis] != 0]] = True
    scales = model.scales(cells)
    if (cells / scales)[blocked].max(initial=0.0) > REACHED or (blocked.any() and not cells.any()):
        return False
    for _ in range(_LAYERS):
        blocked |= blocked[geometry.graph.neighbours].any(axis=0)
    trial = np.minimum(scales, model.top) * np.random.default_rng(0).uniform(0.3, 0.6, cells.size)
    trial *= ~blocked
    first, second = model.rate(shifted(trial)) / scales, shifted(model.rate(trial)) / scales
    if not first[~blocked].any():
        return False
    return bool(np.abs(first - second)[~blocked].max() <= _ROUNDING * np.abs(first[~blocked]).max())


def _rotations(model: Model, cells: wg.Array) -> Iterator[tuple[wg.Array, wg.Array]]:
    """No rotation is exact on the cells, so its defect must be seen to vanish with their width."""
    level, coarser = next(coarser_models(model), (None, None))
    if level is None or coarser is None:
        return
    places, axes = places_of(model.geometry), len(model.geometry.coordinates)
    masses = cells / model.scales(cells) * model.volumes
    centre = places @ masses / masses.sum()
    reach = float(np.sqrt(np.sum((places.T - centre) ** 2, axis=1) @ masses / masses.sum()))
    reach = max(reach, model.geometry.graph.spacing)
    turns = [
        (np.outer(a, b) - np.outer(b, a)) / reach
        for a, b in itertools.combinations(np.eye(axes), 2)
    ]
    fields = [(-turn @ centre, turn) for turn in turns]
    fields += [(shift, np.zeros((axes, axes))) for shift in np.eye(axes)]
    own, terms = _defects(model, cells, fields, centre, reach)
    change = own - _defects(coarser, level.density(cells, model.top), fields, centre, reach)[0]
    if not np.isfinite(change).all() or not terms.any():
        return
    rounding = _ROUNDING**2 * np.sum(terms**2) * np.eye(len(fields))
    squares, mixes = linalg.eigh(own.T @ own, change.T @ change + rounding)
    sizes = np.linalg.norm(terms @ mixes, axis=0)
    is_small = np.linalg.norm(own @ mixes, axis=0) <= _OF_TERMS * sizes
    null = linalg.orth(mixes[:, (squares <= _OF_CHANGE**2) & is_small])
    _, turning, directions = np.linalg.svd(null[: len(turns)])
    for mix in directions[: np.count_nonzero(turning > _DISTINCT / 2)] @ null.T:
        shifts, matrices = map(np.array, zip(*fields, strict=True))
        yield mix @ shifts, np.tensordot(mix, matrices, 1)


def _defects(
    model: Model, cells: wg.Array, fields: Sequence[Any], centre: wg.Array, reach: float
) -> tuple[wg.Array, wg.Array]:
    """(trials, fields): how ∫w·rate(u) changes as w and u move together; and as u alone does."""
    rng, slopes = np.random.default_rng(0), gradients(model.geometry)
    places = (places_of(model.geometry).T - centre) / reach
    motions = [Symmetry.on(model.geometry, shift, turn, slopes).matrix for shift, turn in fields]

    def wave() -> wg.Array:
        return np.sin(places @ rng.normal(0, 1, places.shape[1]) + rng.uniform(0, 2 * np.pi))

    defects, terms = [], []
    for _ in range(_DENSITIES):
        trial = cells * np.exp((wave() - 1) / 2)
        weights = np.array([wave() for _ in range(_WEIGHTS)])
        shares = model.volumes / _masses(model, cells)
        jacobian, rate = model.equation.jacobian(0.0, trial), model.rate(trial)
        moved = np.transpose([jacobian @ (motion @ trial * (trial > 0)) for motion in motions])
        terms.append(weights * shares @ moved)
        defects.append(terms[-1] + np.transpose([rate * shares @ (m @ weights.T) for m in motions]))
    return np.vstack(defects), np.vstack(terms)


def _masses(model: Model, cells: wg.Array) -> wg.Array:
    """In each cell, the mass of its piece; infinite if that is empty."""
    graph = model.geometry.graph
    masses = graph.masses(cells)
    return np.where(masses > 0, masses, np.inf)[graph.components]


def distinct(model: Model, motions: Sequence[Symmetry], cells: wg.Array) -> list[Symmetry]:
    """Those that change this density, each in a way that the ones before do not."""
    shares, root = cells / model.scales(cells), np.sqrt(model.volumes)
    varies = np.abs(shares[model.geometry.graph.neighbours] - shares).max() > _UNIFORM * (
        model.geometry.graph.spacing / model.geometry.diameter
    )
    if not (motions and varies):
        return []
    steepness = np.linalg.norm([slope @ shares for slope in motions[0].slopes], axis=0)
    left = {
        motion: motion.matrix
        @ shares
        * root
        / np.linalg.norm(np.linalg.norm(motion.velocity, axis=0) * steepness * root)
        for motion in motions
    }
    found = []
    for kind in ("translation", "rotation"):
        while sizes := {m: np.linalg.norm(change) for m, change in left.items() if m.kind == kind}:
            best = max(sizes, key=sizes.__getitem__)
            unit = left.pop(best) / (sizes[best] or 1.0)
            if sizes[best] > _DISTINCT:
                found.append(best)
                left = {m: change - unit * (unit @ change) for m, change in left.items()}
    return found
