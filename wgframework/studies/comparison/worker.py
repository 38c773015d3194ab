"""One variant, run in whichever process: warmed up, timed, and never raising."""

import contextlib
import os
import pickle
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
import scipy.linalg  # noqa: F401  (threadpoolctl limits only the libraries that are loaded)
from numba.core import event
from threadpoolctl import threadpool_limits

from wgframework.drivers.flow import gradient_flow
from wgframework.drivers.results import Result
from wgframework.drivers.store import FlowStep, MemoryStore
from wgframework.studies.comparison.variants import Job
from wgframework.support.arrays import Array
from wgframework.support.errors import ConvergenceError, IncompatibleError, InputError

# Variants on threads of one process would wait for each other's GIL, and spoil each other's times.
_ONE_AT_A_TIME = threading.RLock()
_WARM_UP_STEPS, _WARM_UP_ITERATIONS = 2, 5


@attrs.frozen(eq=False)
class Run:
    """How a variant ended.

    Attributes:
        status: "ok", "unconverged", "incompatible" or "failed".
        note: the reason, and any warnings.
        watched: a flow's scores over every step, kept as a frame or not.
        kept: whether it was read from the folder.
    """

    status: str
    note: str = ""
    result: Result | None = None
    watched: dict[str, Any] = attrs.field(factory=dict)
    kept: bool = False

    @classmethod
    def of_error(cls, error: BaseException) -> "Run":
        """The run that this exception ended."""
        if isinstance(error, ConvergenceError):
            return cls("unconverged", str(error), error.result)
        if isinstance(error, IncompatibleError):
            return cls("incompatible", str(error))
        if isinstance(error, InputError):
            return cls("failed", str(error))
        last = traceback.extract_tb(error.__traceback__)[-1:]
        where = "".join(f" ({os.path.basename(at.filename)}, line {at.lineno})" for at in last)
        return cls("failed", f"{type(error).__name__}: {error}{where}")


def work(task: Job | bytes, threads: int | None, ticket: str = "") -> Run:
    """The result comes without its geometry, which the caller has.

    `ticket` makes each call unique, for executors that would answer it from an earlier one.
    """
    with _ONE_AT_A_TIME, _limited(threads):
        try:
            run = _timed(pickle.loads(task) if isinstance(task, bytes) else task)
        except (Exception, SystemExit) as error:
            run = Run.of_error(error)
    if run.result is None:
        return run
    return attrs.evolve(run, result=attrs.evolve(run.result, geometry=None))  # type: ignore[arg-type]


@contextlib.contextmanager
def _limited(threads: int | None) -> Iterator[None]:
    if threads is None:
        yield
        return
    before = os.environ.get("WGF_THREADS")
    os.environ["WGF_THREADS"] = str(threads)
    try:
        with threadpool_limits(threads):
            yield
    finally:
        del os.environ["WGF_THREADS"]
        if before is not None:
            os.environ["WGF_THREADS"] = before


def _timed(task: Job) -> Run:
    _warm_up(task)
    compiling: list[float] = []
    modules = len(sys.modules)
    with event.install_timer("numba:compiler_lock", compiling.append):
        run = _solve(task)
    # A kernel or an import that the warm-up did not reach. An import counts as 0.1 s.
    overhead = sum(compiling) + 0.1 * (len(sys.modules) > modules)
    if run.status == "ok" and run.result is not None and overhead > 0.01 * run.result.seconds:
        return _solve(task)
    return run


class _Enough(Exception):
    """Raised by an observer to end a flow."""


def _warm_up(task: Job) -> None:
    """A few iterations of a few steps, on the real data so that the same kernels are compiled."""

    def stop(step: FlowStep) -> None:
        if step.index >= _WARM_UP_STEPS:
            raise _Enough

    brief: dict[str, Any] = {"on_failure": "warn", "progress": False}
    solver = task.keywords.get("solver")
    if solver is None or "max_iterations" in solver.keywords:
        brief["max_iterations"] = _WARM_UP_ITERATIONS
    # Any fault will come again in the real run, which reports it.
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
        if task.is_flow:
            gradient_flow(**task.keywords | brief, observers=[stop])
        else:
            task.driver(**task.keywords | brief)


def _solve(task: Job) -> Run:
    with warnings.catch_warnings(record=True, action="always") as caught:
        result, mass, watched = _flow(task) if task.is_flow else _path(task)
    watched["mass_drift"] = np.abs(mass - mass[0]).max() / (mass[0] or np.max(result.mass))
    said = (str(warning.message) for warning in caught or ())
    notes = [result.message, *(f"Warning: {words}" for words in said if words != result.message)]
    note = " ".join(dict.fromkeys(filter(None, notes)))
    return Run("ok", note, result, {name: float(value) for name, value in watched.items()})


def _path(task: Job) -> tuple[Result, Array, dict[str, Any]]:
    path = task.driver(**task.keywords, progress=False)
    return path, path.mass, {"min_density": task.geometry.gather(path.density[1:-1]).min()}


def _flow(task: Job) -> tuple[Result, Array, dict[str, Any]]:
    steps: list[tuple[float, float, float]] = []

    def watch(step: FlowStep) -> None:
        if not step.converged:
            raise _Enough(step.message)
        balance = step.mass + sum(step.outflow.values()) - (step.produced or 0.0)
        steps.append((step.energy, balance, task.geometry.gather(step.density).min()))

    # Stopping by an observer keeps the residuals of the step that fails; an error would not.
    store = MemoryStore()
    try:
        flow = gradient_flow(
            **task.keywords, observers=[watch], on_failure="warn", store=store, progress=False
        )
    except _Enough as failure:
        flow = store.finish(False, str(failure))
    if not flow.converged:
        raise ConvergenceError(flow.message, flow)
    energy, mass, least = np.array(steps).T
    rise = max(np.diff(energy).max(), 0.0)
    watched = {"energy_rise": rise and rise / np.ptp(energy), "min_density": least[1:].min()}
    return flow, mass, watched
