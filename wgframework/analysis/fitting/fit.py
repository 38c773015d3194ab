"""The call, and its result."""

from __future__ import annotations

import inspect
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from tqdm import tqdm

import wgframework as wg
from wgframework.analysis.fitting.descent import Descent, Trial
from wgframework.analysis.fitting.experiment import Experiment, Simulator, experiments
from wgframework.analysis.fitting.unknowns import Unknowns


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Fit:
    """The parameters that explain the snapshots best.

    Attributes:
        parameters, errors: by name, the values and their standard errors. An error is infinite if
            the data cannot tell that parameter.
        smoothing: for each array, the weight of its roughness.
        flows: the fitted one of each experiment, with frames at its snapshots. Their time begins at
            0.
        message: why it did not converge, and what the data cannot tell; else empty.
    """

    parameters: dict[str, Any]
    errors: dict[str, Any]
    smoothing: dict[str, float]
    flows: tuple[wg.Flow, ...]
    converged: bool
    message: str
    seconds: float

    @property
    def flow(self) -> wg.Flow:
        """The first of `flows`."""
        return self.flows[0]

    def __repr__(self) -> str:
        parts = (
            f"{name} of shape {value.shape}"
            if np.ndim(value)
            else f"{name} = {value:.5g} ± {self.errors[name]:.2g}"
            for name, value in self.parameters.items()
        )
        return f"<Fit: {', '.join(parts)}; converged={self.converged}>"


def fit(
    snapshots: Any,
    times: Any,
    geometry: wg.Geometry,
    *,
    model: Callable[..., Any],
    guess: Mapping[str, Any],
    smoothing: float | Mapping[str, float] | None = None,
    accuracy: float = 1e-4,
    max_iterations: int = 100,
    progress: bool | None = None,
    boundary: Mapping[str, Any] | None = None,
    drift: Any = None,
    diffusion: Any = None,
    source: Any = None,
    prox: Any = None,
    flux: Any = "limited",
) -> Fit:
    """Fit a model's parameters to snapshots of its flow. Ctrl-C returns the best fit so far.

    Args:
        snapshots: the first is the start. Each is a density of the geometry's shape, or samples of
            shape (count, axes). For several experiments give a list of such lists, and of times.
        times: one for each snapshot. If the model depends on time, the first must be 0.
        model: takes the parameters by name. It gives an energy, or a dict that may hold "energy"
            and the keywords below.
        guess: for each parameter, a number or an array. Arrays are smoothed, and one of the
            geometry's shape is a field.
        smoothing: the weight of an array's roughness, or one for each by name. By default it is
            chosen from the data.
        accuracy: of the flows.
        progress: show it; by default on a terminal only.
        boundary, drift, diffusion, source, prox, flux: as in `equation`, if they are known.

    Raises:
        ConvergenceError: if it does not converge. Its `result` holds the best fit.

    Example:
        >>> grid, times = wg.Grid(bounds=[(-6, 6)], shape=[120]), [0, 0.5, 1]
        >>> data = [wg.exact.Gaussian(0, 0.5).flow(t, strength=0.3).density(grid) for t in times]
        >>> found = wg.fit(data, times, grid, model=lambda d: wg.Diffusion(1, d), guess={"d": 1})
        >>> round(found.parameters["d"], 2)
        0.3
    """
    clock, geometry = time.perf_counter(), wg.components.resolve("geometry", geometry)
    if not callable(model):
        raise wg.InputError(
            f"model is a {type(model).__name__}; it must be a function of the parameters, such as "
            "lambda d: wg.Diffusion(1, d)."
        )
    forcing = {"boundary": boundary, "drift": drift, "diffusion": diffusion, "source": source}
    simulator, unknowns = (
        Simulator(model, geometry, forcing | {"prox": prox, "flux": flux}),
        Unknowns(guess, geometry),
    )
    _require_names(model, guess)
    data, given = experiments(snapshots, times, geometry), _checked_smoothing(smoothing, unknowns)
    most = wg.count(max_iterations, "max_iterations")
    search = Descent(simulator, data, unknowns, given, wg.number(accuracy, "accuracy", above=0))
    ends: list[Trial] = []
    try:
        failure, is_interrupted = _run(search, most, progress, ends), False
    except KeyboardInterrupt:
        failure, is_interrupted = "The fit was interrupted, and this is its best so far.", True
        search.best = min([search.best, *ends], key=search.misfit)
    values = unknowns.values(search.best.vector)
    errors, remarks = {name: np.nan * value for name, value in values.items()}, [failure]
    if not failure:
        errors, remarks = search.errors()
        remarks += search.doubt()
    result = Fit(
        parameters=values,
        errors=errors,
        smoothing=dict(search.posterior.smoothing) if search.posterior else {},
        flows=tuple(map(Experiment.on_clock, data, search.best.flows)),
        converged=not failure,
        message=" ".join(remarks),
        seconds=time.perf_counter() - clock,
    )
    if failure and not is_interrupted:
        raise wg.ConvergenceError(failure, result)
    if failure or any(np.isinf(error).any() for error in errors.values()):
        warnings.warn(
            result.message, wg.ConvergenceWarning if failure else UserWarning, stacklevel=2
        )
    return result


def _require_names(model: Callable[..., Any], guess: Mapping[str, Any]) -> None:
    signature = inspect.signature(model)
    try:
        signature.bind(**guess)
    except TypeError:
        raise wg.InputError(
            f"guess names {list(guess)}, but the model takes {list(signature.parameters)}. Give "
            "each of those a guess, by the same name."
        ) from None


def _run(search: Descent, most: int, progress: bool | None, ends: list[Trial]) -> str:
    """Why it has not converged; empty if it has. `ends` gets those of the searches it gives up."""
    layout = "fit: step {n}, {elapsed}{postfix}"
    is_hidden = None if progress is None else not progress
    with tqdm(bar_format=layout, delay=1, leave=False, disable=is_hidden) as bar:

        def show() -> None:
            bar.set_postfix_str(f"{search.promise**0.5:.2g} standard errors to go", refresh=False)
            bar.update()

        if search.descend(most, show, may_give_up=True):
            return search.failure
        ends.append(search.best)
        for start in search.other_starts():
            search.begin(start)
            if search.descend(most, show, may_give_up=True):
                return search.failure
            ends.append(search.best)
        search.begin(min(ends, key=search.misfit))
        search.descend(most, show, may_give_up=False)
    return search.failure


def _checked_smoothing(smoothing: Any, unknowns: Unknowns) -> dict[str, float]:
    names = [block.name for block in unknowns.arrays]
    if smoothing is None:
        return {}
    given = smoothing if isinstance(smoothing, Mapping) else dict.fromkeys(names, smoothing)
    for name in given.keys() - set(names):
        raise wg.InputError(f"smoothing names {name!r}, but the guess's arrays are {names}.")
    return {name: wg.number(value, "smoothing", least=0) for name, value in given.items()}
