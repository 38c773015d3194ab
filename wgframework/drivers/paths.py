"""What the drivers of geodesics and of controlled paths share."""

import math
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any

import numpy as np

from wgframework.drivers.results import Control, Geodesic
from wgframework.stepping.answers import Frames, residual_history
from wgframework.stepping.task import Task
from wgframework.support.arrays import as_array
from wgframework.support.errors import ConvergenceError, ConvergenceWarning, InputError
from wgframework.support.interrupts import interruptible
from wgframework.support.progress import progress_bar

# A frame error above this gets a warning.
_BLURRED = 0.1


class Stopwatch(ExitStack):
    """Within its block it is a task's `watch`. Its `seconds` leave out the observers' time."""

    def __init__(
        self,
        began: float,
        progress: bool | None,
        label: str,
        observers: Iterable[Callable[[Any], object]],
    ) -> None:
        super().__init__()
        self._began, self._observers = began, observers
        self.enter_context(interruptible())
        self._show = self.enter_context(progress_bar(progress, label))

    def __call__(self, seen: Any, share: float) -> None:
        paused = time.perf_counter()
        self._show(share, f"residual {seen.residual:.1e}")
        for observer in self._observers:
            observer(seen)
        self._began += time.perf_counter() - paused

    @property
    def seconds(self) -> float:
        """Since it began."""
        return time.perf_counter() - self._began


def failure_of(frames: Frames, measure: str = "distance") -> str:
    """Why a solver's answer is not converged; empty if it is. `measure` names its one number."""
    if not isinstance(frames, Frames):
        raise InputError(
            f"The solver's geodesic returned a {type(frames).__name__}; it must return "
            "wg.Frames(density, distance)."
        )
    is_finite = math.isfinite(getattr(frames, measure) + np.max(frames.density))
    if frames.failure or (np.min(frames.density) >= 0 and is_finite):
        return frames.failure
    return f"The solver's frames or {measure} are negative or not finite. Mend the solver."


def path_fields(frames: Frames, task: Task, measure: str) -> dict[str, Any]:
    """The fields that any path's result takes from the solver's answer."""
    failure, geometry = failure_of(frames, measure), task.geometry
    density = np.asarray(frames.density, dtype=float)
    if density.shape[1:] != geometry.shape or len(density) < 2:
        raise InputError(
            f"The solver's frames have shape {density.shape}; they must be two or more densities "
            f"of shape {geometry.shape}."
        )
    shape = (len(density), len(geometry.coordinates), *geometry.shape)
    momentum = np.full(shape, np.nan) if frames.momentum is None else frames.momentum
    if np.shape(momentum) != shape:
        momentum = as_array(momentum, "The solver's momentum", shape)
    residuals = residual_history(frames)
    return {
        "geometry": geometry,
        "times": np.linspace(0, task.t_end, len(density)),
        "density": density,
        "momentum": momentum,
        "mass": geometry.gather(density) @ geometry.graph.volumes,
        "iterations": residuals.size,
        "residuals": residuals,
        "mass_defect": float(frames.mass_defect),
        "frame_error": frames.frame_error,
        "converged": not failure,
        "message": failure,
    }


def reported(result: Geodesic | Control, lenient: bool, remedy: Callable[[], str]) -> None:
    """Raise or warn if it did not converge; and warn, with the remedy, if it is blurred."""
    if not result.converged:
        if not lenient:
            raise ConvergenceError(result.message, result)
        warnings.warn(result.message, ConvergenceWarning, stacklevel=4)
    elif (result.frame_error or 0) > _BLURRED:
        warnings.warn(
            f"The frames have an estimated relative L¹ error of {result.frame_error:.2g}. "
            f"{remedy()}.",
            stacklevel=4,
        )
