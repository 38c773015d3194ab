"""Run methods up the ladder of each problem, through `compare`."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from threading import Event
from typing import Any

import attrs
import numpy as np

from wgframework import problems as catalogue
from wgframework.extension.registry.registry import components
from wgframework.studies.catalogue.base import Case
from wgframework.studies.comparison.dispatch import checked_executor, local_pool
from wgframework.studies.comparison.rows import Row
from wgframework.studies.comparison.sweep import compare
from wgframework.studies.comparison.worker import Run
from wgframework.studies.scoring.averages import averaged
from wgframework.studies.scoring.methods import Method, completed, with_rivals
from wgframework.studies.scoring.orders import STUDIES, observed_orders
from wgframework.studies.scoring.scoreboard import Scoreboard
from wgframework.studies.scoring.scores import Findings, Ladder
from wgframework.support.arrays import number
from wgframework.support.errors import IncompatibleError, InputError, suggestion
from wgframework.support.progress import progress_bar

# Every method climbs this many sizes, which give an order. The quick size stops there.
_LEAST_SIZES = 2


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
    accuracy: float | None = None,
) -> Scoreboard:
    """Score methods on the standard problems of `wg.problems`.

    Args:
        methods: for each name, keywords of the drivers, such as `{"splitter": "mine"}`. The solver
            is "primal-dual" unless named. By default all built-in methods and installed solvers
            are run.
        problems: names or instances; by default the whole catalogue, or its quick part.
        size: "quick", the first two sizes of each ladder, or "full", all of them.
        rivals: also run the default method, and the built-ins of the kinds that `methods` name.
        limit: past its second size, a method stops climbing once a run takes so many seconds.
        jobs, executor, folder, progress: as in `wg.compare`.
        accuracy: adaptive steps for all methods, in place of the problems' fixed ones. It holds at
            each ladder's first size, and falls with the square of the cell width. A method may
            have its own; methods are compared only with those that take the same kind of step.

    Returns:
        The scores. A problem that a method refuses or fails is among them, with the reason.

    Example:
        >>> board = wg.bench({"mine": {"scheme": "bdf2"}}, problems=["barenblatt"], rivals=False)
        >>> board.write("bench").name
        'report.html'
    """
    if size not in ("quick", "full"):
        raise InputError(f"size is {size!r}. {suggestion(size, ('quick', 'full'))}")
    limit, (jobs, executor) = number(limit, "limit", above=0), checked_executor(jobs, executor)
    chosen = with_rivals(methods, rivals, accuracy)
    ready = {name: completed(method) for name, method in chosen.items()}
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
        total = len(cases) + len(STUDIES)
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
        studied = each(lambda axis: observed_orders(axis, ready, where), STUDIES)
        ladders = tuple(ladder for part in climbed for ladder in shown(part))
        return Scoreboard(ladders, dict(zip(STUDIES, map(shown, studied), strict=True)), cases)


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
    runs: dict[str, list[tuple[Row, Findings]]] = {method: [] for method in methods}
    climbing = dict(methods)
    for rung, cells in enumerate(sizes, 1):
        if stop.is_set():
            break
        for cell_averages in (False, True):
            alike = {
                method: _refined(keywords, sizes[0] / cells)
                for method, keywords in climbing.items()
                if bool(keywords["solver"].cell_averages) == cell_averages
            }
            for row, findings in _rung(case, cells, alike, cell_averages, where) if alike else ():
                runs[row.name].append((row, findings))
        last = {method: runs[method][-1][0] for method in climbing}
        climbing = {
            method: methods[method]
            for method, row in last.items()
            if row.status == "ok" and (rung < _LEAST_SIZES or (row.seconds or 0) < limit)
        }
    return [
        Ladder(
            name,
            method,
            sizes[: len(own)],
            tuple(row for row, _ in own),
            findings=tuple(findings for _, findings in own),
            accuracy=methods[method].get("accuracy"),
            cell_averages=bool(methods[method]["solver"].cell_averages),
        )
        for method, own in runs.items()
    ]


def _refined(method: Method, width: float) -> Method:
    """For cells of this width, relative to the ladder's first."""
    if "accuracy" not in method:
        return method
    return {**method, "accuracy": method["accuracy"] * width**2}


def _rung(
    case: Case,
    cells: int,
    methods: Mapping[str, Method],
    cell_averages: bool,
    where: dict[str, Any],
) -> Iterator[tuple[Row, Findings]]:
    """One size of a problem, for methods whose densities are of one kind."""
    try:
        case, posed = (
            averaged(case, cells) if cell_averages else (case, catalogue.pose(case, cells))
        )
    except IncompatibleError as reason:
        if not cell_averages:
            raise
        yield from (_refusal(method, str(reason)) for method in methods)
        return
    variants = {}
    for method, keywords in methods.items():
        if posed.is_flow:
            variants[method] = keywords
        elif unused := sorted(keywords.keys() & {"scheme", "flux", "condition"}):
            yield _refusal(method, f"A {unused[0]} has no part in a geodesic or a controlled path.")
        else:
            variants[method] = {key: item for key, item in keywords.items() if key != "accuracy"}
    second = posed.energy if posed.final is None else posed.final
    given = posed.density, second, posed.geometry
    for row in compare(*given, variants=variants, **posed.options, **where) if variants else ():
        yield _scored(row, case)


def _refusal(method: str, reason: str) -> tuple[Row, Findings]:
    return Row(name=method, status="incompatible", note=reason), Findings()


def _scored(row: Row, case: Case) -> tuple[Row, Findings]:
    """With its error, and without its frames, which would fill the memory."""
    if row.status != "ok" or row.result is None:
        return attrs.evolve(row, result=None), Findings()
    result: Any = row.result
    try:
        distance_error = _distance_error(row, case)
        error = float(case.error(result)) + (distance_error or 0.0)
        if not math.isfinite(error):
            raise InputError(f"The problem gives the error {error}.")
    except Exception as fault:  # the reference solution may be a plugin's code
        return Row(name=row.name, status="unscored", note=Run.of_error(fault).note), Findings()
    forced = "forcing_samples" in result.config
    rise = None if forced else row.energy_rise  # a forced flow's energy need not fall
    steps = len(result.mass_defect) if np.ndim(result.mass_defect) else len(result.times) - 1
    findings = Findings(
        distance_error=distance_error,
        mass_leak=float(np.sum(result.mass_defect)),
        mass_allowance=steps * (row.tolerance or 0.0),
    )
    return attrs.evolve(row, error=error, energy_rise=rise, result=None), findings


def _distance_error(row: Row, case: Case) -> float | None:
    """Relative; None for a flow, and for a geodesic whose W₂ the problem does not give."""
    if row.distance is None or (distance := case.distance()) is None:
        return None
    return abs(row.distance / number(distance, "The problem's distance", above=0) - 1)
