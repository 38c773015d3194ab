"""A method's observed order in space or in time, from each level of a refinement to the next."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wgframework import problems as catalogue
from wgframework.studies.catalogue.base import Case
from wgframework.studies.catalogue.wording import steps, table
from wgframework.studies.comparison.rows import Row
from wgframework.studies.comparison.sweep import compare
from wgframework.studies.scoring.averages import averaged, cell_means
from wgframework.studies.scoring.methods import Method, declared_orders
from wgframework.studies.scoring.scores import ROUNDING, Order

# For each axis: the end, the ratio between levels, and each level's cells and time step. Cells a
# third as wide have the same centres, so that no interpolation limits the order.
STUDIES = {
    "space": (0.1, 3, [(21, 0.1), (63, 0.1), (189, 0.1)]),
    "time": (0.4, 2, [(64, 0.1), (64, 0.05), (64, 0.025)]),
}
_TOLERANCE = 1e-5


class _Heat(Case):
    """The heat equation from Poisson's kernel, which holds every cosine mode."""

    def statement(self, cells: int) -> str:
        return (
            table("grid", bounds=[[0, math.pi]], shape=[cells])
            + table("initial", expression="1 / (1.49 - 1.4 * cos(x))")
            + table("energy", type="diffusion")
            + steps(1.0, cells)
        )


def observed_orders(
    axis: str, methods: Mapping[str, Method], where: Mapping[str, Any]
) -> dict[str, Order]:
    """With fixed steps and a tight tolerance, on the first smooth problem that a method takes."""
    found: dict[str, Order] = {}
    waiting = dict(methods)
    for case in (catalogue.get("wgframework:ornstein-uhlenbeck"), _Heat()):
        for name, rows in _levels(case, axis, waiting, where).items():
            found[name] = _order(rows, axis, methods[name])
            if rows[0].status != "incompatible":
                del waiting[name]
        if not waiting:
            break
    return found


def _levels(
    case: Case, axis: str, methods: Mapping[str, Method], where: Mapping[str, Any]
) -> dict[str, list[Row]]:
    """Each method's runs, from coarse to fine."""
    end, _, levels = STUDIES[axis]
    rows: dict[str, list[Row]] = {name: [] for name in methods}
    for cells, time_step in levels:
        posed, variants = catalogue.pose(case, cells), {}
        for name, keywords in methods.items():
            own = {key: value for key, value in keywords.items() if key != "accuracy"}
            if "tolerance" in own["solver"].keywords:
                own["tolerance"] = _TOLERANCE
            if own["solver"].cell_averages:
                own["density"] = averaged(case, cells)[1].density
            variants[name] = own | {"time_step": time_step}
        given = posed.density, posed.energy, posed.geometry
        for row in compare(*given, variants=variants, t_end=end, time_step=time_step, **where):
            rows[row.name].append(row)
    return rows


def _order(rows: Sequence[Row], axis: str, method: Method) -> Order:
    declared = declared_orders(method)[axis == "time"]
    for row in rows:
        if row.status != "ok":
            return Order(None, declared, "" if row.status == "incompatible" else row.note)
    averages = method["solver"].cell_averages
    coarse, fine = (_gap(*pair, averages) for pair in itertools.pairwise(rows))
    if max(coarse, fine) < ROUNDING:
        return Order(None, declared, gaps=(coarse, fine))
    fall = max(coarse, ROUNDING) / max(fine, ROUNDING)
    return Order(math.log(fall, STUDIES[axis][1]), declared, gaps=(coarse, fine))


def _gap(coarse: Any, fine: Any, cell_averages: bool) -> float:
    """The relative L¹ difference at the end, with the finer run carried to the coarser cells."""
    own, finer = coarse.result.density[-1], fine.result.density[-1]
    parts = finer.size // own.size
    weights = np.full(parts, 1 / parts) if cell_averages else np.eye(parts)[parts // 2]
    truth = cell_means(finer, weights)
    return float(np.abs(own - truth).sum() / truth.sum())
