"""Regions that end a particle's passage."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from scipy import sparse

import wgframework as wg
from wgframework.analysis.levels.coarser import Level
from wgframework.analysis.levels.transfer import places_of
from wgframework.analysis.model import Model
from wgframework.support.formula import Formula

# An edge is found by so many bisections, and lies at least this share of the way to a centre.
_BISECTIONS = 12
_NEAREST = 1e-3


@attrs.frozen(eq=False)
class Target:
    """Attributes:
    inside: for each cell.
    holds: for points (axes, count), whether they are inside; None for an array.
    """

    inside: Any
    holds: Callable[[wg.Array], Any] | None

    def on(self, level: Level) -> Target:
        """On coarser cells."""
        if self.holds is not None:
            return Target(self.holds(places_of(level.geometry)), self.holds)
        return Target(level.up.returned(1.0 * self.inside) > 0.5, None)

    def reaches(self, geometry: wg.Geometry, cells: Any, slots: Any) -> wg.Array:
        """From cells outside it to its edge, as a share of the way to these neighbours inside."""
        low, high = np.zeros(cells.size), np.ones(cells.size)
        if self.holds is not None:
            starts, ways = places_of(geometry)[:, cells], geometry.offsets()[:, slots, cells]
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                is_inside = self.holds(starts + middle * ways)
                low, high = np.where(is_inside, low, middle), np.where(is_inside, middle, high)
        return np.maximum((low + high) / 2, _NEAREST)


def checked_targets(given: Any, model: Model) -> dict[str, Target]:
    """By name."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise wg.InputError(
            f"targets is {given!r:.60}; it must map names to regions, such as {{'a': 'x < 0'}}."
        )
    targets = {name: _target(name, region, model.geometry) for name, region in given.items()}
    taken = np.zeros(model.volumes.size, dtype=bool)
    for name, target in targets.items():
        if name in model.equation.outflow(0.0, 1.0 * ~taken):
            raise wg.InputError(f"The target {name!r} has the name of a wall. Give it another.")
        if not target.inside.any():
            raise wg.InputError(
                f"The target {name!r} holds no cell's centre. Make it larger, or use more cells."
            )
        if (taken & target.inside).any():
            raise wg.InputError(f"The target {name!r} overlaps another; a cell may be in only one.")
        taken |= target.inside
    return targets


def _target(name: str, region: Any, geometry: wg.Geometry) -> Target:
    def checked(values: Any, shape: tuple[int, ...]) -> Any:
        array = np.asarray(values)
        if array.shape != shape or not np.isin(array, (0, 1)).all():
            raise wg.InputError(
                f"The target {name!r} gives {array.dtype} values of shape {array.shape}; it must "
                f"be true or false, with the shape {shape}. Compare it, as in x < 0.5."
            )
        return array.astype(bool)

    if not (callable(region) or isinstance(region, str)):
        return Target(geometry.gather(checked(region, geometry.shape)), None)
    function = region if callable(region) else _of_formula(region, len(geometry.coordinates))

    def holds(points: wg.Array) -> Any:
        return checked(function(*points), points.shape[1:])

    return Target(holds(places_of(geometry)), holds)


def _of_formula(text: str, axes: int) -> Callable[..., Any]:
    formula = Formula(text, (*"xyz"[:axes], "r"))
    return lambda *points: formula(*points[:3], np.linalg.norm(points, axis=0))


def absorbing(
    model: Model, jacobian: Any, cells: wg.Array, targets: Mapping[str, Target]
) -> tuple[Any, dict[str, wg.Array], Any]:
    """The Jacobian outside the targets; the rates of arrival in each; and which cells are outside.

    The flux across a target's edge is Scharfetter and Gummel's, over the true distance to it.
    """
    graph, jacobian = model.geometry.graph, sparse.csr_array(jacobian)
    is_outside = ~np.any([0 * cells, *(target.inside for target in targets.values())], axis=0)
    if not targets:
        return jacobian, {}, is_outside
    chain = sparse.csr_array(model.robust.equation.jacobian(0.0, np.ones(cells.size)))
    outside = sparse.diags_array(1.0 * is_outside)
    # Beside a target the flux sees no cell within it: that column is lumped onto the diagonal.
    is_near = (~is_outside)[graph.neighbours].any(axis=0)
    is_near |= is_near[graph.neighbours].any(axis=0)
    jacobian = jacobian @ sparse.diags_array(1.0 * ~is_near) + chain @ sparse.diags_array(
        1.0 * is_near
    )
    arrivals, added = {}, np.zeros(cells.size)
    for name, target in targets.items():
        slots, own = np.nonzero(target.inside[graph.neighbours] & is_outside)
        other = graph.neighbours[slots, own].astype(np.intp)
        there = chain[other, own] * graph.volumes[other] / graph.volumes[own]
        rates = _shortened(there, chain[own, other], target.reaches(model.geometry, own, slots))
        arrivals[name] = np.bincount(own, rates, cells.size).astype(float)
        added += np.bincount(own, rates - there, cells.size)
    return outside @ (jacobian - sparse.diags_array(added)) @ outside, arrivals, is_outside


def _shortened(there: wg.Array, back: wg.Array, share: wg.Array) -> wg.Array:
    """The rate of a jump over a share of the way, from those of the whole jump and its reverse."""
    with np.errstate(all="ignore"):
        peclet = np.log(np.maximum(there, 0) / np.maximum(back, 0))
        rates = (there - back) / -np.expm1(-share * peclet)
    return np.where(np.abs(peclet) > 1e-6, rates, np.where(there > 0, there / share, 0.0))
