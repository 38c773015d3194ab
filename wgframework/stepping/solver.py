"""The contract of a solver."""

from abc import ABC
from typing import Any, ClassVar

from wgframework.stepping.answers import Frames, Step
from wgframework.stepping.plain import PlainStepper
from wgframework.stepping.stepper import Stepper
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array


class Solver(ABC):  # noqa: B024  (any one of the methods is enough)
    """A whole method. Supply `step` or `stepper` for flows, `geodesic` for geodesics, or both.

    The driver checks the input, places the time steps, and owns stores, observers and the clock.

    Attributes:
        order: the order of `step` in time, by which the driver meets an `accuracy`.
        decreases_energy: whether no step can raise the energy. The driver fails one that does.
        keywords: those of the driver's keywords, from `scheme` to `max_iterations`, that it reads
            from the task. The driver refuses any other that a user gives.
        features: those of "cost", "nonsmooth", "varying-mobility", "conductivity", "time", "drift",
            "diffusion", "boundary" and "source" that it takes into account. The driver refuses a
            task with any other.
        cell_averages: whether its densities are averages over the cells, and not values at their
            centres. `wg.bench` gives it a start of that kind, and a reference.
    """

    order: ClassVar[int] = 1
    decreases_energy: ClassVar[bool] = False
    keywords: ClassVar[tuple[str, ...]] = ()
    features: ClassVar[tuple[str, ...]] = ()
    cell_averages: ClassVar[bool] = False

    def objection(self, task: Task) -> str | None:
        """Why this solver cannot do the task, and what would; None if it can."""
        return None

    def step(
        self, task: Task, density: Array, time: float, time_step: float, previous: Any
    ) -> Step:
        """One step of a flow from `density`, which has the geometry's shape and is read-only.

        `previous` is the `state` of the step that gave this density, and None at the start. It is
        used again if the driver rejects a step, so it must stay unmodified.
        """
        raise NotImplementedError

    def stepper(self, task: Task) -> Stepper:
        """What takes the steps of one flow. The default calls `step`, and checks its answers.

        Replace it to keep a workspace through the run, use past steps, or end a step early.
        """
        return PlainStepper(task, self.step, self.order, self.decreases_energy)

    def geodesic(self, task: Task) -> Frames:
        """The geodesic from `task.start` to `task.end`."""
        raise NotImplementedError

    def control(self, task: Task) -> Frames:
        """The path of `wg.control`, with its `cost`. `task.energy` is the running cost."""
        raise NotImplementedError


def has_method(solver: Solver, task: Task) -> bool:
    """Whether a solver supplies a method for this kind of task."""
    names = ("step", "stepper") if task.is_flow else ("control" if task.is_control else "geodesic",)
    return any(getattr(type(solver), name) is not getattr(Solver, name) for name in names)
