"""The checks of a constraint set."""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from wgframework.drivers.geodesic import geodesic
from wgframework.extension.checks.hints import require_close, require_shape
from wgframework.extension.checks.samples import UnevenLine, grids, random, smooth_pair
from wgframework.extension.checks.shared import portable
from wgframework.extension.checks.suite import Skip, Suite, require, unmodified
from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.constraints.base import ConstraintSet
from wgframework.primal_dual.discretization.centred import CrankNicolsonStencil
from wgframework.primal_dual.discretization.layout import Span
from wgframework.primal_dual.discretization.staggered import Staggered
from wgframework.primal_dual.discretization.system import DiscreteSystem
from wgframework.support.arrays import Array
from wgframework.support.errors import IncompatibleError

SUITE = Suite(lambda: grids() | {"a line of uneven cells": UnevenLine()})


@attrs.frozen
class _Case:
    system: DiscreteSystem
    raw: Callable[[Array], Array]

    def project(self, defect: Array) -> Array:
        return np.array(self.raw(defect.copy()))

    def defects(self) -> Iterator[Array]:
        """From far inside a set of any usual size to far outside it."""
        for seed, power in enumerate(range(-8, 4)):
            yield 10.0**power * random(self.system.row_weights.size, seed)


def _cases(constraints: ConstraintSet, geometry: Geometry) -> list[_Case]:
    """Projectors for a system of one block and for one of several, as far as the set takes them."""
    start, end, _ = smooth_pair(geometry)
    cases, reason = [], ""
    for discretization in (Staggered(), CrankNicolsonStencil()):
        for span, last in ((Span("geodesic", 3), end), (Span("step", 2), None)):
            try:
                system = discretization.assemble(geometry, span)
                with unmodified("projector", start=start, end=end):
                    cases.append(_Case(system, constraints.projector(system, start, last)))
            except IncompatibleError as error:
                reason = reason or str(error)
    if not cases:
        raise Skip(reason)
    return cases


@SUITE.add(essential=True)
def interface(constraints: ConstraintSet, geometry: Geometry) -> None:
    """`projector` gives a function from a defect to a finite array of the same shape."""
    for case in _cases(constraints, geometry):
        require(callable(case.raw), "projector must return a function of the defect.")
        for defect in case.defects():
            nearest = case.raw(defect)
            require_shape(nearest, defect.shape, "The projection")
            require(np.isfinite(nearest).all(), "The projection of a finite defect is not finite.")


@SUITE.add()
def holds_zero(constraints: ConstraintSet, geometry: Geometry) -> None:
    """The set holds 0, and nothing else if it says that it is `exact`."""
    for case in _cases(constraints, geometry):
        require(
            not case.project(np.zeros(case.system.row_weights.size)).any(),
            "The projection of 0 is not 0. Is the defect divided by its norm, or shifted by b?",
        )
        require(
            not constraints.exact or not any(case.project(d).any() for d in case.defects()),
            "`exact` is true, so splitters skip the projection, but the set holds more than 0.",
        )


@SUITE.add()
def idempotence(constraints: ConstraintSet, geometry: Geometry) -> None:
    """Projecting twice is projecting once."""
    for case in _cases(constraints, geometry):
        for nearest in map(case.project, case.defects()):
            require_close(
                case.project(nearest),
                nearest,
                "P(P(d)) differs from P(d)",
                tolerance=1e-7,
                advice="A point that is in the set already must stay where it is.",
            )


@SUITE.add()
def nearest_point(constraints: ConstraintSet, geometry: Geometry) -> None:
    """No point of the set is nearer to the defect than its projection, in the row weights."""
    for case in _cases(constraints, geometry):
        weights = case.system.row_weights
        for defect in case.defects():
            nearest = case.project(defect)
            normal = defect - nearest
            size, length = (np.sqrt(v**2 @ weights) for v in (nearest, normal))
            if length <= 1e-9 * size or size == 0:
                continue
            # In a convex set, no direction from the nearest point leads towards the defect.
            nudges = [normal / length, *random((4, defect.size), 20) / np.sqrt(weights.sum())]
            for nudge in (sign * 1e-3 * size * v for v in nudges for sign in (1, -1)):
                towards = (normal * (case.project(nearest + nudge) - nearest)) @ weights
                require(
                    towards <= 1e-7 * size * length,
                    "The set has a point that is nearer to a defect than its projection. Is the "
                    "set convex, and are distances weighed by system.row_weights?",
                )


@SUITE.add()
def separate_blocks(constraints: ConstraintSet, geometry: Geometry) -> None:
    """The projection of one block does not depend on the others."""
    cases = [case for case in _cases(constraints, geometry) if len(case.system.blocks) > 1]
    if not cases:
        raise Skip("It takes no system of more than one block here.")
    for case in cases:
        for defect in case.defects():
            for name, rows in case.system.blocks.items():
                alone = np.zeros(defect.size)
                alone[rows] = defect[rows]
                require_close(
                    case.project(alone)[rows],
                    case.project(defect)[rows],
                    f"With the other blocks at 0, the projection of the block {name!r} changes",
                    tolerance=1e-7,
                    advice="Project each slice of system.blocks by itself.",
                )


@SUITE.add()
def inputs_unmodified(constraints: ConstraintSet, geometry: Geometry) -> None:
    """Neither the densities nor the defect are written to."""
    for case in _cases(constraints, geometry):
        for defect in case.defects():
            with unmodified("The projection", defect=defect):
                case.raw(defect)


@SUITE.add(once=True)
def shorter_geodesic(constraints: ConstraintSet, geometry: Geometry) -> str:
    """A geodesic converges, and is no longer than with exact constraints."""
    start, end = (geometry.scatter(values) for values in smooth_pair(geometry)[:2])
    found, exact = (
        geodesic(start, end, geometry, inner_steps=4, constraints=c, progress=False).distance
        for c in (constraints, "wgframework:exact")
    )
    require(
        found <= 1.005 * exact,
        f"A geodesic has length {found:.4g} with this set and {exact:.4g} with exact constraints; "
        "a set that holds 0 can only shorten it.",
    )
    return f"{found / exact:.1%} of the exact length"


SUITE.add(once=True)(portable)
