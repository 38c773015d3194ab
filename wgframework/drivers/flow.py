"""Wasserstein gradient flows."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wgframework.drivers.choice import caveat, choose_solver, configuration, named, rival
from wgframework.drivers.inputs import (
    checked_energy,
    checked_observers,
    checked_policy,
    posed_flow,
    warn_of_seams,
)
from wgframework.drivers.results import Flow
from wgframework.drivers.run import TimeLoop
from wgframework.drivers.store import FlowStep, MemoryStore, Store
from wgframework.drivers.verification import verified
from wgframework.extension.registry.describe import describe
from wgframework.extension.registry.registry import components
from wgframework.model.dynamics import FORCINGS, mobility_samples
from wgframework.model.energy.base import Energy
from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.prox.linear import NewtonProx
from wgframework.stepping.stepper import History
from wgframework.stepping.task import Task
from wgframework.support import limits
from wgframework.support.arrays import Array, as_array, number, require_finite
from wgframework.support.compiled import serial_blas
from wgframework.support.errors import ConvergenceError, ConvergenceWarning, InputError
from wgframework.support.interrupts import interruptible
from wgframework.support.progress import progress_bar

# What a store should expect of adaptive steps.
_USUAL_FRAMES = 100


@serial_blas
def gradient_flow(
    density: ArrayLike,
    energy: Energy | None,
    geometry: Geometry,
    *,
    t_end: float,
    time_step: float | None = None,
    accuracy: float | None = None,
    output_times: ArrayLike | None = None,
    steady_state: float | None = None,
    scheme: Any = None,
    discretization: Any = None,
    splitter: Any = None,
    constraints: Any = None,
    prox: Any = None,
    inner_steps: int | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    observers: Iterable[Callable[[FlowStep], object]] = (),
    progress: bool | None = None,
    on_failure: Literal["raise", "warn"] = "raise",
    store: Store | None = None,
    solver: Any = None,
    verify: bool = False,
    boundary: Mapping[str, Any] | None = None,
    drift: Any = None,
    source: Any = None,
    diffusion: Any = None,
    flux: Any = None,
) -> Flow:
    """Solve ∂ₜρ = div(ρ∇δE/δρ) − div(ρ·drift) + source from `density` at t = 0 up to `t_end`.

    Args:
        energy: E; or None, if the drift, source or diffusion is all that acts.
        time_step: take steps of this length, by default with the JKO scheme.
        accuracy: in place of `time_step`, take adaptive steps that keep the relative L¹ time error
            at about this. Where the flow amplifies errors beyond it, a warning says so.
        output_times: keep frames at these times only, besides 0 and `t_end`; steps land on them.
            By default every step is kept.
        steady_state: stop early once ‖∂ₜρ‖₁/mass falls below this rate.
        scheme, discretization, splitter, constraints, prox: each a registered name, an instance,
            or a mapping with a "type". What is left out is chosen to fit.
        inner_steps: the intervals of inner time in each JKO step.
        tolerance: the residual at which a solve stops, relative to the step's movement.
        max_iterations: the most iterations of one solve.
        observers: called with the start and with each step.
        progress: show a progress bar; by default on a terminal only.
        on_failure: "warn" goes on past an unconverged step with a warning, in place of an error.
        store: where the frames go: in memory, or to a `ResultFile`.
        solver: "finite-volume", "primal-dual", or a plugin's. Left out, it is "primal-dual" if
            one of its components is named or `time_step` comes with no scheme, and else the best
            that fits.
        verify: solve again, more accurately and on a finer grid, to estimate the result's
            `time_error` and `space_error`.
        boundary: for walls such as "x-", "x+", "mask", or "*" for the rest, a `Condition` such as
            `Absorbing`, `FixedDensity`, `FixedFlux` or `Robin`. No flux is the default.
        drift: a velocity: a function of the coordinates that gives one value per axis, or for each
            axis a number, array, formula or function. A last parameter t, beyond the axes, is time.
        source: a number, an array, a formula, or a function of the density, the coordinates and
            perhaps t.
        diffusion: in place of an energy, the noise of `fokker_planck`.
        flux: for finite volumes, as in `FiniteVolume`.

    Returns:
        The frames, with their energy and mass, and the cost of each step.

    Raises:
        InputError: for bad input; `IncompatibleError`, a kind of it, for parts that do not fit.
        ConvergenceError: if a step misses its tolerance. Its `result` holds the flow up to there.

    Example:
        >>> grid = wg.Grid(bounds=[(-4, 4)], shape=[100])
        >>> start = wg.exact.Gaussian(0, 0.5).density(grid)
        >>> flow = wg.gradient_flow(start, wg.Diffusion(2), grid, t_end=1, accuracy=1e-3)
        >>> round(float(flow.density[-1].max()), 2)
        0.34
    """
    geometry = components.resolve("geometry", geometry)
    forcing = {"boundary": boundary, "drift": drift, "source": source, "diffusion": diffusion}
    energy = checked_energy(energy, geometry, forcing)
    lenient, observers = checked_policy(on_failure), checked_observers(observers)
    t_end = number(t_end, "t_end", above=0)
    time_step, accuracy = _checked_stepping(t_end, time_step, accuracy)
    stops = _checked_stops(output_times, t_end)
    if steady_state is not None:
        steady_state = number(steady_state, "steady_state", above=0)
    if store is not None and not isinstance(store, Store):
        raise InputError(f"store is {store!r}; to stream to a file pass wg.ResultFile(file).")
    if not isinstance(verify, bool | np.bool_):
        raise InputError(f"verify is {verify!r}; it must be True or False.")
    options = named(
        1,
        scheme=scheme,
        discretization=discretization,
        constraints=constraints,
        prox=prox,
        splitter=splitter,
        inner_steps=inner_steps,
        tolerance=tolerance,
        max_iterations=max_iterations,
        flux=flux,
        lenient=lenient and accuracy is None,
    )
    timing = {"t_end": t_end, "time_step": time_step, "accuracy": accuracy}
    options["outputs"] = 0 if output_times is None or steady_state else stops.size
    task = posed_flow(density, energy, geometry, options | timing | forcing)
    if steady_state is not None and task.forcing.signals:
        raise InputError(
            "steady_state is given, but the problem depends on time, and may rest before it "
            "changes again. Leave steady_state out."
        )
    warn_of_seams(task)
    store = MemoryStore() if store is None else store
    earlier = store.earlier()
    chosen = choose_solver(solver, task, earlier)
    run = TimeLoop(task, chosen, stops, output_times is None, steady_state)
    # A mobility given as a lambda has no other record, and a resumed run must notice a change.
    samples = mobility_samples(task, task.prox or NewtonProx()).mean(axis=1)
    settings = {
        "geometry": geometry,
        "energy": energy,
        **timing,
        "output_times": None if output_times is None else stops.tolist(),
        "steady_state": steady_state,
        "mobility_samples": [f"{sample:.12g}" for sample in samples],
    }
    if task.features & {"time", *FORCINGS} or boundary is not None:
        settings |= {key: value for key, value in forcing.items() if value is not None}
        settings |= _forcing_record(task, earlier)
    if boundary is not None:
        settings["boundary"] = task.forcing.open_walls.conditions
    config = describe(settings) | configuration(chosen, task, run.settings) | caveat(task)
    frames = _USUAL_FRAMES if time_step is None else math.ceil(t_end / time_step)
    frames = 1 + (frames if output_times is None else stops.size)
    resumed = store.begin(geometry, energy, run.first, config, frames)
    unwatched = store.costs.extend if type(store) is MemoryStore and not observers else None

    try:
        with interruptible(), progress_bar(progress, "flow") as show:
            for observer in () if resumed else observers:
                observer(run.first)
            for step in run.steps(*(resumed or (0, run.first.history)), unwatched):
                if resumed and step.index == resumed[0] + 1:
                    _warn_of_lost_state(resumed[1], step.history)
                store.add(step)
                show(step.time / t_end, f"t = {step.time:.4g}, {step.iterations} iterations")
                for observer in observers:
                    observer(step)
    except BaseException as error:
        store.finish(False, f"The run was broken off by {type(error).__name__}.")
        raise
    message = run.message + (rival(chosen, task) if run.solver_failed else "")
    flow = store.finish(run.finished, message)
    if not flow.converged:
        message = flow.message or "A step before the run was resumed did not converge."
        if not lenient:
            raise ConvergenceError(message, flow)
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return flow
    if run.doubtful:
        warnings.warn(flow.message, ConvergenceWarning, stacklevel=3)
    if verify and flow.time_error is None:
        with interruptible():
            errors = verified(flow, task, chosen)
        store.annotate(errors)
        flow = attrs.evolve(flow, **errors)  # type: ignore[arg-type]
    return flow


def _forcing_record(task: Task, earlier: dict[str, Any] | None) -> dict[str, Any]:
    """The config's samples of the forcing, of the same kind as those of a run that is resumed."""
    if not task.forcing.signals or (earlier is not None and "forcing_scan" not in earlier):
        return {"forcing_samples": task.forcing.samples(first_kind=True)}
    return {"forcing_samples": task.forcing.samples(), "forcing_scan": "probes"}


def _warn_of_lost_state(resumed: History, following: History) -> None:
    if len(resumed.times) > 1 and resumed.state is None and following.state is not None:
        warnings.warn(
            f"The run resumed at t = {resumed.times[-1]:g} without the solver's state, so it may "
            "differ from an unbroken run. A state is saved only if it is a dict of arrays and "
            "numbers.",
            stacklevel=4,
        )


def _checked_stepping(
    t_end: float, time_step: Any, accuracy: Any
) -> tuple[float | None, float | None]:
    if (time_step is None) == (accuracy is None):
        raise InputError(
            f"time_step is {time_step} and accuracy is {accuracy}; give exactly one: time_step for "
            "fixed steps, or accuracy (such as 1e-3) for adaptive ones."
        )
    if time_step is None:
        accuracy = number(accuracy, "accuracy", least=1e-8)
        if accuracy >= 1:
            raise InputError(f"accuracy is {accuracy:g}; it is relative and must be below 1.")
        return None, accuracy
    time_step = number(time_step, "time_step", above=0)
    if t_end / time_step > limits.MAX_STEPS:
        raise InputError(
            f"t_end/time_step asks for {t_end / time_step:.3g} steps; the limit is "
            f"{limits.MAX_STEPS:,}. Use a longer time_step, or accuracy."
        )
    return time_step, None


def _checked_stops(output_times: Any, t_end: float) -> Array:
    """The times after 0 that steps must land on, in order and ending with t_end."""
    times = as_array([] if output_times is None else output_times, "output_times").ravel()
    require_finite(times, "output_times")
    outside = times[(times < 0) | (times > t_end * (1 + 1e-12))]
    if outside.size:
        raise InputError(
            f"output_times holds {outside[0]:g}; each must lie between 0 and t_end = {t_end:g}."
        )
    times = np.unique(np.r_[times[(times > 0) & (times < t_end)], t_end])
    return times[np.r_[np.diff(times) > 1e-12 * times[1:], True]]
