"""Where a flow's steps go as they are made."""

from abc import ABC, abstractmethod
from typing import Any

import attrs
import numpy as np

from wgframework.drivers.results import Flow
from wgframework.model.energy.base import Energy
from wgframework.model.geometry.base import Geometry
from wgframework.stepping.answers import savable
from wgframework.stepping.stepper import History
from wgframework.support import limits
from wgframework.support.arrays import Array

# A step's end, its residuals, whether it converged, its defect in mass, and its seconds.
Cost = tuple[float, Array, bool, float, float]


@attrs.frozen(eq=False, kw_only=True)
class FlowStep:
    """One state of a flow, as observers and stores get it. Its arrays must stay unmodified.

    Attributes:
        index: the number of steps taken; 0 at the start.
        momentum: (axes, *shape) if this state is kept as a frame, else None.
        message: why it did not converge; else empty.
        history: what the flow needs to go on from here.
        outflow, produced: as in `Flow`, up to this time.
    """

    index: int
    time: float
    density: Array
    momentum: Array | None
    energy: float
    mass: float
    residuals: Array
    converged: bool
    mass_defect: float
    seconds: float
    history: History
    message: str = ""
    outflow: dict[str, float] = attrs.field(factory=dict)
    produced: float | None = None

    @property
    def iterations(self) -> int:
        """The iterations of this step."""
        return self.residuals.size


class Store(ABC):
    """Takes a flow's steps one by one, and makes the result."""

    @abstractmethod
    def begin(
        self,
        geometry: Geometry,
        energy: Energy,
        first: FlowStep,
        config: dict[str, Any],
        frames: int,
    ) -> tuple[int, History] | None:
        """Take the start, and expect about so many frames. To resume, return a step's index and
        history instead."""

    @abstractmethod
    def add(self, step: FlowStep) -> None:
        """Take one more step."""

    @abstractmethod
    def finish(self, finished: bool, message: str) -> Flow:
        """Close the store, also after a failure or an interrupt, and give what it holds."""

    def earlier(self) -> dict[str, Any] | None:
        """The `config` of the run that `begin` would resume, if there is one."""
        return None

    def annotate(self, errors: dict[str, float | None]) -> None:  # noqa: B027
        """Keep the verified errors with a finished run."""


class MemoryStore(Store):
    """Keeps the frames in memory, and the `costs` of all steps."""

    def begin(
        self,
        geometry: Geometry,
        energy: Energy,
        first: FlowStep,
        config: dict[str, Any],
        frames: int,
    ) -> None:
        limits.require_memory(
            2 * frames * first.density.nbytes * (1 + len(geometry.coordinates)),
            f"Keeping {frames:,} frames",
            "Keep fewer with output_times, or stream them to a file with store=.",
        )
        self._geometry, self._config = geometry, config
        self._frames: list[tuple[Any, ...]] = []
        self.costs: list[Cost] = []
        self.add(first)

    def add(self, step: FlowStep) -> None:
        self._latest = step
        if step.momentum is not None:
            self._keep(step, step.momentum)
        if step.index > 0:
            self.costs.append(
                (step.time, step.residuals, step.converged, step.mass_defect, step.seconds)
            )

    def _keep(self, step: FlowStep, momentum: Array) -> None:
        totals = [*step.outflow.values(), step.produced or 0.0]
        self._frames.append((step.time, step.density, momentum, step.energy, step.mass, totals))

    def finish(self, finished: bool, message: str) -> Flow:
        last = self._latest
        if last.momentum is None:  # a run that broke off ends with its last good state
            self._keep(last, np.full_like(self._frames[0][2], np.nan))
        times, density, momentum, energy, mass, totals = map(
            np.array, zip(*self._frames, strict=True)
        )
        ends, residuals, converged, defects, seconds = (
            zip(*self.costs, strict=True) if self.costs else [()] * 5
        )
        return Flow(
            geometry=self._geometry,
            times=times,
            density=density,
            momentum=momentum,
            energy=energy,
            mass=mass,
            step_times=np.array(ends),
            iterations=np.array([history.size for history in residuals], dtype=np.int64),
            residuals=tuple(residuals),
            mass_defect=np.array(defects),
            step_seconds=np.array(seconds),
            converged=finished and all(converged),
            message=message,
            seconds=float(sum(seconds)),
            config=self._config,
            outflow=dict(zip(last.outflow, totals.T, strict=False)),
            produced=None if last.produced is None else totals[:, -1],
            state=dict(savable(last.history.state) or {}),
        )
