"""A problem's start and reference as cell averages, for solvers whose densities are such."""

import copy
from typing import Any

import attrs
import numpy as np

from wgframework import problems as catalogue
from wgframework.files.problems.problem_file import ProblemFile
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.grid import Grid
from wgframework.studies.catalogue.base import Case
from wgframework.support.arrays import Array
from wgframework.support.errors import IncompatibleError

# Maclaurin's rule, on the centres of five equal parts. It is of sixth order, and its weights are
# positive, so that a jump gives no negative density.
_RULE = np.array([275, 100, 402, 100, 275]) / 1152
# On a line, where points are cheap, the rule is applied to so many pieces of each cell.
_PIECES_ON_A_LINE = 9


def averaged(case: Case, cells: int) -> tuple[Case, ProblemFile]:
    """The problem with cell averages for its `solution`, and posed with them at this size.

    Both are sampled from the same problem on a finer grid, so a problem needs no code for it.
    """
    posed = catalogue.pose(case, cells)
    grid = posed.geometry
    if not isinstance(grid, Grid) or grid.mask is not None:
        raise IncompatibleError(
            "The solver declares cell_averages, which the bench computes only on a Grid without a "
            "mask. Set cell_averages = False to score it against point values."
        )
    pieces = _PIECES_ON_A_LINE if len(grid.shape) == 1 else 1
    weights = np.tile(_RULE, pieces) / pieces
    fine = catalogue.pose(case, cells * weights.size)
    shape = tuple(count * weights.size for count in grid.shape)
    if fine.geometry.shape != shape or getattr(fine.geometry, "bounds", None) != grid.bounds:
        raise IncompatibleError(
            "The solver declares cell_averages, but this problem does not cut the same box into "
            "finer cells as its size grows. Make every axis of its shape a multiple of `cells`."
        )
    start = cell_means(fine.density, weights)
    final = None
    if fine.final is not None:
        final = cell_means(fine.final, weights)
        final *= start.sum() / final.sum()  # the rule's error differs between the two ends

    def solution(geometry: Geometry, time: float) -> Array:
        return cell_means(case.solution(fine.geometry, time), weights)

    # On a copy, so that a problem's own `error` reads the averages too. It may be frozen.
    twin: Any = copy.copy(case)
    object.__setattr__(twin, "solution", solution)
    return twin, attrs.evolve(posed, density=start, final=final)


def cell_means(values: Array, weights: Array) -> Array:
    """The weighted sum over each block of `weights.size` cells along every axis."""
    for axis in range(values.ndim):
        rows = np.moveaxis(values, axis, -1)
        values = np.moveaxis(rows.reshape(*rows.shape[:-1], -1, weights.size) @ weights, -1, axis)
    return values
