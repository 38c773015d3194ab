"""One start with its later snapshots, and a model's flow through their times."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

import wgframework as wg
from wgframework.analysis.fitting.observations import reweigh, snapshot
from wgframework.analysis.model import smooth_equation

# The start's noise is carried along in so many draws.
_DRAWS = 48
_FORCING = ("boundary", "drift", "diffusion", "source", "prox", "flux")


class Simulator:
    """The user's model, with the forcing that does not depend on its parameters."""

    def __init__(
        self, model: Callable[..., Any], geometry: wg.Geometry, forcing: Mapping[str, Any]
    ) -> None:
        self._model, self.geometry, self._forcing = model, geometry, forcing

    def _parts(self, values: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        answer = self._model(**values)
        parts = dict(answer) if isinstance(answer, Mapping) else {"energy": answer}
        for key in parts.keys() - {"energy", *_FORCING}:
            raise wg.InputError(
                f"The model returned the key {key!r}; it must return an energy, or a dict of "
                f"energy, {', '.join(_FORCING)}."
            )
        return parts.pop("energy", None), {**self._forcing, **parts}

    def equation(self, values: Mapping[str, Any], typical: wg.Array) -> wg.Equation:
        """For these parameters."""
        energy, forcing = self._parts(values)
        with warnings.catch_warnings(action="ignore"):
            return smooth_equation(self.geometry.scatter(typical), energy, self.geometry, forcing)

    def flow(
        self, values: Mapping[str, Any], start: wg.Array, times: wg.Array, accuracy: float
    ) -> wg.Flow:
        """With frames at the times. Its warnings are left to its `message`."""
        energy, forcing = self._parts(values)
        forcing |= {"t_end": times[-1], "output_times": times, "accuracy": accuracy}
        forcing |= {"solver": "finite-volume", "progress": False}
        with warnings.catch_warnings(action="ignore"):
            return wg.gradient_flow(self.geometry.scatter(start), energy, self.geometry, **forcing)


class Experiment:
    """Attributes:
    start, noise: the first snapshot as a density, and draws of its error.
    times, snapshots: the later ones; times count from the first.
    clock: all the times, as they were given.
    is_near: whether a flow has come so near that the residuals were mostly noise.
    """

    def __init__(self, snapshots: Any, times: Any, geometry: wg.Geometry, name: str) -> None:
        marks = np.array([wg.number(one, "An entry of times") for one in times])
        if not (2 <= marks.size == len(snapshots) and np.diff(marks).min() > 1e-9 * np.ptp(marks)):
            raise wg.InputError(
                f"{name} has {len(snapshots)} entries, at the times {marks.tolist()}; it needs two "
                "or more, the start first, each with its own time in rising order. For several "
                "experiments, give a list of times for each."
            )
        first, *later = (snapshot(one, geometry, f"{name}[{k}]") for k, one in enumerate(snapshots))
        self.start, self.noise = first.as_start(_DRAWS)
        self.times, self.snapshots = marks[1:] - marks[0], later
        self.clock, self.is_near = marks, False

    def on_clock(self, flow: wg.Flow) -> wg.Flow:
        """A flow through its times, with those times as they were given."""
        return attrs.evolve(flow, times=self.clock, step_times=flow.step_times + self.clock[0])

    def reweigh(self, frames: wg.Array) -> None:
        """Set the snapshots' weights, for a flow with these frames."""
        self.is_near = reweigh(self.snapshots, frames, self.is_near)


def experiments(snapshots: Any, times: Any, geometry: wg.Geometry) -> list[Experiment]:
    """One, or if the times are a list of lists, one for each."""
    if not all(hasattr(given, "__len__") and len(given) for given in (times, snapshots)):
        raise wg.InputError(f"times is {times!r:.60}; it must list the time of each snapshot.")
    if not np.ndim(times[0]):
        return [Experiment(snapshots, times, geometry, "snapshots")]
    if len(snapshots) != len(times):
        raise wg.InputError(
            f"There are {len(snapshots)} lists of snapshots and {len(times)} of times; give one of "
            "each for every experiment."
        )
    pairs = enumerate(zip(snapshots, times, strict=True))
    return [Experiment(*pair, geometry, f"snapshots[{k}]") for k, pair in pairs]
