"""Refine a problem level by level, and fit the order at which its error falls."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from wgframework.drivers.results import Result
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.grid import Grid
from wgframework.model.geometry.refinement import base_of
from wgframework.studies.comparison.rows import Comparison, Row, scored
from wgframework.studies.comparison.sweep import measure, naming, recorded, sweep
from wgframework.studies.comparison.variants import Baseline, Keywords, expand, labelled, product
from wgframework.studies.comparison.worker import Run
from wgframework.studies.comparison.yardstick import Truth, result_truth
from wgframework.support.arrays import number
from wgframework.support.errors import InputError, suggestion

# What can be refined, and what the order is a power of.
_STEPS = {
    "time_step": "time step",
    "cells": "cell width",
    "geometry": "cell width",
    "inner_steps": "inner time step",
    "accuracy": "accuracy",
    "tolerance": "tolerance",
}
# Orders between levels that differ by more than this are not those of one power law.
_SPREAD = 0.3


@attrs.frozen
class Series:
    """One variant at every level: the positions of its rows, their steps, and the fit."""

    name: str
    rows: tuple[int, ...]
    steps: tuple[float, ...]
    step_name: str
    order: float | None
    caveat: str


@attrs.frozen(eq=False, kw_only=True, repr=False)
class ConvergenceStudy(Comparison):
    """A comparison with one row for each variant and level, and the fitted orders."""

    _series: tuple[Series, ...]

    @property
    def orders(self) -> dict[str, float | None]:
        """For each variant the slope of log error over log step; None if a level is not "ok"."""
        return {series.name: series.order for series in self._series}

    @property
    def order(self) -> float:
        """The fitted order of a study of one variant. Raises if there is none."""
        if len(self._series) > 1:
            raise InputError(f"This study has {len(self._series)} variants; read `orders`.")
        (series,) = self._series
        if series.order is None:
            notes = " ".join(dict.fromkeys(row.note for row in self if row.status != "ok"))
            raise InputError(f"No order could be fitted: {series.caveat}. {notes}".strip())
        return series.order

    def _remarks(self) -> list[str]:
        lines = super()._remarks()
        for series in self._series:
            order = "none" if series.order is None else f"{series.order:.2f}"
            owner = f" of {series.name}" if series.name else ""
            caveat = f" ({series.caveat})" if series.caveat else ""
            lines.append(f"Fitted order{owner} in the {series.step_name}: {order}{caveat}.")
        return lines

    def _curves(self) -> list[Any]:
        return list(self._series)


def convergence_study(
    density: Any,
    energy_or_end: Any,
    geometry: Geometry,
    /,
    *,
    refine: Mapping[str, Sequence[Any]],
    variants: Mapping[str, Keywords] | None = None,
    choices: Mapping[str, Any] | None = None,
    exact: Any = None,
    reference: Keywords | Result | None = None,
    jobs: int = 1,
    executor: Any = None,
    folder: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> ConvergenceStudy:
    """`compare` at each level of a refinement, with error ≈ C·step^order fitted to each variant.

    With neither `exact` nor `reference`, each level is measured against the next. That leaves out
    all error that the refinement does not touch, and needs three levels in a constant ratio.

    Args:
        refine: the values, from coarse to fine, of `time_step`, `cells`, `geometry`,
            `inner_steps`, `accuracy` or `tolerance`. Several lists are walked together, and the
            order is that in the first.

    Example:
        >>> heat = "2 + cos(x)", wg.Diffusion(), wg.Grid(bounds=[(0, np.pi)], shape=[64])
        >>> steps = {"time_step": [0.1, 0.05, 0.025]}
        >>> round(wg.convergence_study(*heat, t_end=0.4, scheme="sdirk2", refine=steps).order)
        2
    """
    baseline = Baseline.of(density, energy_or_end, geometry, settings)
    successive = exact is None and reference is None
    levels = _levels(refine, baseline)
    key = next(iter(refine))
    steps = _checked_steps(key, [_step(key, baseline, one) for one in levels.values()], successive)
    named = expand(variants, choices, baseline)
    every = product([named, levels])
    runs, truth, result = sweep(baseline, every, exact, reference, jobs, executor, folder, progress)

    rows: list[Row] = []
    series, names = [], iter(every)
    for name in named:
        own = list(itertools.islice(names, len(levels)))
        scores = [
            _against_next(level, every[level], runs[level], runs.get(finer), baseline)
            if successive
            else scored(level, every[level], runs[level], truth)
            for level, finer in itertools.zip_longest(own, own[1:])
        ]
        scores = _with_orders(scores, steps)
        places = tuple(range(len(rows), len(rows) + len(own)))
        order, caveat = _fit(scores, steps)
        series.append(Series(name, places, steps, _STEPS[key], order, caveat))
        rows += scores
    return ConvergenceStudy(
        rows=tuple(rows),
        measure=measure(baseline, truth, "the next finer level"),
        naming=naming(variants, choices),
        reference=result,
        settings=recorded(baseline, exact, reference),
        truth=truth,
        series=tuple(series),
    )


def _levels(refine: Any, baseline: Baseline) -> dict[str, Keywords]:
    if not (isinstance(refine, Mapping) and refine):
        raise InputError(
            f"refine is {refine!r:.80}; it must be a mapping such as "
            "{'time_step': [0.1, 0.05, 0.025]}."
        )
    baseline.require_variant(refine, "refine")
    first = next(iter(refine))
    if first not in _STEPS:
        raise InputError(f"{first!r} has no step to fit an order to. {suggestion(first, _STEPS)}")
    columns = [labelled(key, values).items() for key, values in refine.items()]
    if len({len(column) for column in columns}) > 1:
        sizes = " and ".join(str(len(column)) for column in columns)
        raise InputError(f"refine has lists of {sizes} values; give each one value a level.")
    return {
        ", ".join(label for label, _ in level): dict(
            zip(refine, (v for _, v in level), strict=True)
        )
        for level in zip(*columns, strict=True)
    }


def _step(key: str, baseline: Baseline, level: Keywords) -> float:
    if key not in ("cells", "geometry"):
        value = number(level[key], key, above=0)
        return 1 / value if key == "inner_steps" else value
    geometry = baseline.task(level).geometry
    geometry = base_of(geometry) or geometry
    return max(geometry.spacing) if isinstance(geometry, Grid) else geometry.graph.spacing


def _checked_steps(key: str, steps: list[float], successive: bool) -> tuple[float, ...]:
    ratios = np.divide(steps[:-1], steps[1:])
    given = f"The levels of {key} have the {_STEPS[key]}s {', '.join(f'{s:.4g}' for s in steps)}"
    if len(steps) < 2 or ratios.min() <= 1:
        raise InputError(f"{given}; give two or more, each finer than the one before.")
    # A mesh's typical cell width halves only roughly.
    allowed = 1.1 if key == "geometry" else 1.02
    if successive and (len(steps) < 3 or ratios.max() > allowed * ratios.min()):
        raise InputError(
            f"{given}; measuring each against the next needs three or more in a constant ratio. "
            "Halve the step each time, or give exact or reference."
        )
    return tuple(steps)


def _against_next(name: str, changes: Any, run: Run, finer: Run | None, baseline: Baseline) -> Row:
    truth: Truth | None = None
    if finer is not None and finer.status == "ok" and finer.result is not None:
        truth = result_truth(finer.result, baseline, "the next finer level")
    elif finer is not None and run.status == "ok":
        run = attrs.evolve(run, status="unscored", note="The next finer level has no solution.")
    return scored(name, changes, run, truth)


def _with_orders(rows: list[Row], steps: Sequence[float]) -> list[Row]:
    for i in range(1, len(rows)):
        if (coarse := rows[i - 1].error) and (fine := rows[i].error):
            order = math.log(coarse / fine) / math.log(steps[i - 1] / steps[i])
            rows[i] = attrs.evolve(rows[i], order=order)
    return rows


def _fit(rows: list[Row], steps: Sequence[float]) -> tuple[float | None, str]:
    """The order, and what is doubtful about it or why there is none."""
    for row in rows:
        if row.status != "ok" or row.error == 0:
            return None, f"{row.name} is {'free of error' if row.error == 0 else row.status}"
    points = [(step, row.error) for step, row in zip(steps, rows, strict=True) if row.error]
    order = float(np.polyfit(*np.log(points).T, 1)[0])  # type: ignore[call-overload]
    local = [row.order for row in rows if row.order is not None]
    if max(local) - min(local) > _SPREAD:
        return order, (
            f"unsettled: between levels it runs from {min(local):.2f} to {max(local):.2f}, so the "
            "levels are too coarse or another error has taken over"
        )
    return order, ""
