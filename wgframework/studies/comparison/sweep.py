"""Named variants of one problem, side by side."""

import contextlib
import os
from collections.abc import Mapping
from typing import Any

import attrs

from wgframework.drivers.results import Result
from wgframework.extension.registry.entries import KINDS
from wgframework.model.geometry.base import Geometry
from wgframework.studies.comparison.dispatch import checked_executor, dispatch
from wgframework.studies.comparison.rows import Comparison, scored
from wgframework.studies.comparison.shelf import Shelf
from wgframework.studies.comparison.variants import Baseline, Job, Keywords, described, expand
from wgframework.studies.comparison.worker import Run
from wgframework.studies.comparison.yardstick import Truth, exact_truth, result_truth
from wgframework.support.errors import ConvergenceError, InputError
from wgframework.support.progress import progress_bar

# No variant has an empty name.
_REFERENCE = ""


def compare(
    density: Any,
    energy_or_end: Any,
    geometry: Geometry,
    /,
    *,
    variants: Mapping[str, Keywords] | None = None,
    choices: Mapping[str, Any] | None = None,
    exact: Any = None,
    reference: Keywords | Result | None = None,
    jobs: int = 1,
    executor: Any = None,
    folder: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Comparison:
    """Run variants of `gradient_flow(density, energy, geometry, **settings)`, and score them.

    With a second density in place of the energy, they are variants of `geodesic`; or of
    `control`, if any of its own keywords is given. Beside `terminal`, that place holds None.
    A density is an
    array, or a function or formula of the coordinates, which each variant samples on its geometry.
    The error is ‖ρ − truth‖₁/‖truth‖₁: at `t_end` for a flow, over space and time for a geodesic.
    A variant that fails is a row with its reason; a reference that fails is an error.

    Args:
        variants: for each name, the keywords that replace the shared ones. Besides the driver's
            own, `energy` and `geometry` among them, `cells` gives the grid another shape.
        choices: for each keyword a list of values, or a mapping from names to values. Every
            combination is run, with each of the `variants` if there are any.
        exact: a function of the coordinates and then t, or a formula in x, y, z, r and t, or a list
            with one for each species. Or a flow's density at `t_end`, a geodesic's distance or a
            path's cost.
        reference: in place of `exact`, the keywords of a refined run, or a finished result.
        jobs: the number of local worker processes; with 1 all runs in this process.
        executor: in place of `jobs`, a `concurrent.futures` executor or a Dask client.
        folder: keep each finished run here, and run only those that are not yet there.
        progress: show a progress bar; by default on a terminal only.

    Example:
        >>> heat = "2 + cos(x)", wg.Diffusion(), wg.Grid(bounds=[(0, np.pi)], shape=[64])
        >>> given = dict(t_end=0.5, time_step=0.1, exact="2 + exp(-t) * cos(x)")
        >>> first, second = wg.compare(*heat, choices={"scheme": ["jko", "bdf2"]}, **given)
        >>> bool(second.error < first.error / 3)
        True
    """
    baseline = Baseline.of(density, energy_or_end, geometry, settings)
    if variants is None and choices is None:
        raise InputError(
            "There is nothing to compare. Give variants={name: keywords}, or "
            "choices={keyword: values}."
        )
    named = expand(variants, choices, baseline)
    runs, truth, result = sweep(baseline, named, exact, reference, jobs, executor, folder, progress)
    return Comparison(
        rows=tuple(scored(name, changes, runs[name], truth) for name, changes in named.items()),
        measure=measure(baseline, truth),
        naming=naming(variants, choices),
        reference=result,
        settings=recorded(baseline, exact, reference),
        truth=truth,
    )


def sweep(
    baseline: Baseline,
    variants: Mapping[str, Keywords],
    exact: Any,
    reference: Any,
    jobs: Any,
    executor: Any,
    folder: Any,
    progress: bool | None,
) -> tuple[dict[str, Run], Truth | None, Result | None]:
    """The run of each variant, what to measure them against, and the reference result."""
    jobs, executor = checked_executor(jobs, executor)
    if exact is not None and reference is not None:
        raise InputError("Both exact and reference are given; there is one yardstick. Drop one.")
    truth = None if exact is None else exact_truth(exact, baseline)
    tasks: dict[str, Job] = {}
    runs: dict[str, Run] = {}
    if isinstance(reference, Result):
        truth = result_truth(reference, baseline)
    elif reference is not None:
        baseline.require_variant(reference, "The reference")
        tasks[_REFERENCE] = baseline.task(reference)
    for name, changes in variants.items():
        try:
            tasks[name] = baseline.task(changes)
        except Exception as error:
            runs[name] = Run.of_error(error)

    shelf = None if folder is None else Shelf(folder)
    # All keys are taken before anything runs, since running fills caches.
    keys = {name: shelf and shelf.key(name or "reference", task) for name, task in tasks.items()}
    for name, key in keys.items():
        if shelf and key and (run := shelf.get(key)):
            runs[name] = _completed(run, tasks[name])
    _require_reference(runs)
    pending = {name: task for name, task in tasks.items() if name not in runs}
    with (
        progress_bar(progress, "compare") as show,
        contextlib.closing(dispatch(pending, jobs, executor)) as finished,
    ):
        for done, (name, run) in enumerate(finished, 1):
            runs[name] = _completed(run, tasks[name])
            if shelf and (key := keys[name]):
                shelf.put(key, name or "reference", runs[name])
            _require_reference(runs)
            show(done / len(pending), f"{done} of {len(pending)}")
    if _REFERENCE in runs:
        reference = runs.pop(_REFERENCE).result
        truth = result_truth(reference, baseline)
    return runs, truth, reference


def _completed(run: Run, task: Job) -> Run:
    """With the caller's geometry, and with the names of components that no worker registered."""
    if run.result is None:
        return run
    given = {key: item for key, item in task.keywords.items() if key in KINDS and item is not None}
    config = run.result.config | described(given)
    return attrs.evolve(run, result=attrs.evolve(run.result, geometry=task.geometry, config=config))


def _require_reference(runs: Mapping[str, Run]) -> None:
    run = runs.get(_REFERENCE)
    if run is not None and run.status == "unconverged":
        raise ConvergenceError(f"The reference did not converge. {run.note}", run.result)
    if run is not None and run.status != "ok":
        raise InputError(f"The reference could not be computed. {run.note}")


def measure(baseline: Baseline, truth: Truth | None, label: str | None = None) -> str:
    """What the error is, as a sentence."""
    label = label if truth is None else truth.label
    if label is None:
        return "No error is measured: give an exact solution or a reference."
    if label.endswith(("distance", "cost")):
        return f"The error is relative, against {label}."
    t_end = baseline.keywords.get("t_end")
    where = f"at t = {t_end:g}" if baseline.is_flow else "over space and time"
    return f"The error is relative, in L¹ {where}, against {label}."


def naming(variants: Any, choices: Any) -> str:
    """What the parts of a row's name stand for, where there are several."""
    parts = ["variant"] * bool(variants) + list(choices or ())
    return f"A name reads: {' / '.join(parts)}." if len(parts) > 1 else ""


def recorded(baseline: Baseline, exact: Any, reference: Any) -> dict[str, Any]:
    """The shared settings and the truth, as JSON data."""
    if isinstance(reference, Result):
        reference = reference.config
    elif reference is not None:
        reference = described(reference)
    given = baseline.keywords | {"exact": exact, "reference": reference}
    return described({key: value for key, value in given.items() if value is not None})
