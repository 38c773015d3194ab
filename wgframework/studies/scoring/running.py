"""Run methods up the ladder of each problem, through `compare`."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from threading import Event
from typing import Any

import attrs

from wgframework import problems as catalogue
from wgframework.drivers.progress import progress_bar
from wgframework.extension.registry.registry import components
from wgframework.studies.catalogue.base import Case
from wgframework.studies.comparison.convergence import convergence_study
from wgframework.studies.comparison.dispatch import checked_executor, local_pool
from wgframework.studies.comparison.rows import Row
from wgframework.studies.comparison.sweep import compare
from wgframework.studies.comparison.worker import Run
from wgframework.studies.scoring.methods import Method, completed, declared_orders, with_rivals
from wgframework.studies.scoring.scoreboard import Scoreboard
from wgframework.studies.scoring.scores import Ladder, Order
from wgframework.support.arrays import number
from wgframework.support.errors import InputError, suggestion

# Every method climbs this many sizes, which give an order. The quick size stops there.
_LEAST_SIZES = 2
# The orders in space and time come from this problem, with each size against the next. Cells a
# third as wide have the same centres, so that no interpolation limits the order.
_SMOOTH = "wgframework:ornstein-uhlenbeck"
_STUDIES: dict[str, dict[str, Any]] = {
    "space": {"t_end": 0.1, "time_step": 0.1, "refine": {"cells": [21, 63, 189]}},
    "time": {"t_end": 0.4, "refine": {"time_step": [0.1, 0.05, 0.025]}},
}
_STUDY_CELLS, _STUDY_TOLERANCE = 64, 1e-5


def bench(
    methods: Mapping[str, Method] | None = None,
    *,
    problems: Iterable[str | Case] | None = None,
    size: str = "quick",
    rivals: bool = True,
    limit: float = 10.0,
    jobs: int = 1,
    executor: Any = None,
    folder: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Scoreboard:
    """Score methods on the standard problems of `wg.problems`.

    Args:
        methods: for each name, keywords of the drivers, such as `{"splitter": "mine"}`. The solver
            is "primal-dual" unless named. An `accuracy` replaces the problems' time steps; it holds
            at each ladder's first size, and falls with the square of the cell width. By default
            all built-in methods and installed solvers are run.
        problems: names or instances; by default the whole catalogue, or its quick part.
        size: "quick", the first two sizes of each ladder, or "full", all of them.
        rivals: also run the default method, and the built-ins of the kinds that `methods` name.
        limit: past its second size, a method stops climbing once a run takes so many seconds.
        jobs, executor, folder, progress: as in `wg.compare`.

    Returns:
        The scores. A problem that a method refuses or fails is among them, with the reason.
    """
    if size not in ("quick", "full"):
        raise InputError(f"size is {size!r}. {suggestion(size, ('quick', 'full'))}")
    limit, (jobs, executor) = number(limit, "limit", above=0), checked_executor(jobs, executor)
    ready = {name: completed(method) for name, method in with_rivals(methods, rivals).items()}
    cases = _cases(problems, size)
    stop = Event()
    with ExitStack() as stack, progress_bar(progress, "bench") as show:
        if jobs > 1:
            executor = stack.enter_context(local_pool(jobs))
        where = {"executor": executor, "folder": folder, "progress": False}
        rungs = _LEAST_SIZES if size == "quick" else None
        climbs = [
            partial(_climb, name, case, case.sizes[:rungs], ready, limit, where, stop)
            for name, case in cases.items()
        ]
        each: Any = map
        total = len(cases) + len(_STUDIES)
        if executor is not None:  # the threads only wait, so that all problems feed the workers
            feeders = ThreadPoolExecutor(total)
            stack.callback(feeders.shutdown, wait=False)
            stack.callback(stop.set)
            each = feeders.map
        done = itertools.count(1)

        def shown(part: Any) -> Any:
            show((count := next(done)) / total, f"{count} of {total}")
            return part

        climbed = each(lambda climb: climb(), climbs)
        studied = each(lambda axis: _orders(axis, ready, where), _STUDIES)
        ladders = tuple(ladder for part in climbed for ladder in shown(part))
        return Scoreboard(ladders, dict(zip(_STUDIES, map(shown, studied), strict=True)), cases)


def _cases(problems: Any, size: str) -> dict[str, Case]:
    if problems is None:
        entries = components.entries("problem")
        every = (entry.create({}) for entry in entries)
        problems = [case for case in every if case.quick or size == "full"]
    cases: dict[str, Case] = {}
    for problem in [problems] if isinstance(problems, str | Case) else problems:
        case = catalogue.get(problem)
        name = components.name_of(case).rpartition(".")[2]
        cases[f"{name}-{len(cases) + 1}" if name in cases else name] = case
    if not cases:
        raise InputError("problems is empty; name some of wg.problems.names(), or leave it out.")
    return cases


def _climb(
    name: str,
    case: Case,
    sizes: tuple[int, ...],
    methods: Mapping[str, Method],
    limit: float,
    where: dict[str, Any],
    stop: Event,
) -> list[Ladder]:
    rows: dict[str, list[Row]] = {method: [] for method in methods}
    climbing = dict(methods)
    for rung, cells in enumerate(sizes, 1):
        posed, variants = catalogue.pose(case, cells), {}
        for method, keywords in climbing.items():
            own = dict(keywords)
            if posed.final is not None and "scheme" in own:
                why = "A scheme has no part in a geodesic."
                rows[method].append(Row(name=method, status="incompatible", note=why))
                continue
            if (accuracy := own.pop("accuracy", None)) and posed.final is None:
                own["accuracy"] = accuracy * (sizes[0] / cells) ** 2
            variants[method] = own
        if stop.is_set() or not variants:
            break
        second = posed.energy if posed.final is None else posed.final
        given = posed.density, second, posed.geometry
        for row in compare(*given, variants=variants, **posed.options, **where):
            rows[row.name].append(_scored(row, case))
        climbing = {
            method: methods[method]
            for method in variants
            if (last := rows[method][-1]).status == "ok"
            and (rung < _LEAST_SIZES or (last.seconds or 0) < limit)
        }
    return [Ladder(name, method, sizes[: len(own)], tuple(own)) for method, own in rows.items()]


def _scored(row: Row, case: Case) -> Row:
    """With its error, and without its frames, which would fill the memory."""
    try:
        error = float(case.error(row.result)) if row.status == "ok" else None
        if error is not None and not math.isfinite(error):
            raise InputError(f"The problem gives the error {error}.")
    except Exception as fault:  # the reference solution may be a plugin's code
        return Row(name=row.name, status="unscored", note=Run.of_error(fault).note)
    forced = row.result is not None and "forcing_samples" in row.result.config
    rise = None if forced else row.energy_rise  # a forced flow's energy need not fall
    return attrs.evolve(row, error=error, energy_rise=rise, result=None)


def _orders(axis: str, methods: Mapping[str, Method], where: dict[str, Any]) -> dict[str, Order]:
    """The observed order in space or in time, with fixed steps and a tight tolerance."""
    case, variants = catalogue.get(_SMOOTH), {}
    for name, keywords in methods.items():
        variants[name] = {key: value for key, value in keywords.items() if key != "accuracy"}
        if "tolerance" in keywords["solver"].keywords:
            variants[name]["tolerance"] = _STUDY_TOLERANCE
    posed = catalogue.pose(case, _STUDY_CELLS)
    start = partial(case.solution, time=0.0)
    study = convergence_study(
        start, posed.energy, posed.geometry, variants=variants, **_STUDIES[axis], **where
    )
    found = {}
    for series in study._series:
        faults = (row.note for k in series.rows if (row := study.rows[k]).status != "ok")
        declared = declared_orders(methods[series.name])[axis == "time"]
        found[series.name] = Order(series.order, declared, next(faults, ""))
    return found
