"""Estimates of a flow's errors in time and in space, by solving it again."""

import warnings
from typing import Any

import attrs
import numpy as np

from wgframework.drivers.choice import objection
from wgframework.drivers.results import Flow
from wgframework.drivers.run import TimeLoop
from wgframework.finite_volume.solver import FiniteVolume
from wgframework.model.energy.base import Energy
from wgframework.model.geometry.refinement import Refinement
from wgframework.primal_dual.discretization.layout import Span
from wgframework.stepping.mass import with_masses
from wgframework.stepping.solver import Solver
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array
from wgframework.support.errors import ConvergenceError, InputError

# The reference asks this share of the result's accuracy, or of its error once that is known,
_TIGHTER = 0.03
# within these bounds.
_LOOSEST, _TIGHTEST = 1e-3, 1e-8
# The same method asks this share, and agrees with the result within this share of that.
_OWN_TIGHTER, _AGREE = 0.1, 0.02
# Halving the cells removes 3/4 of an error of second order, 1/2 of one of first order and about 0.4
# of that at a jump. This figure is within a factor 1.5 of all three.
_REMOVED = 0.6
# A method is repeated with this share of its time step.
_SHORTER = 0.25


def verified(flow: Flow, task: Task, solver: Solver) -> dict[str, float | None]:
    """`time_error` and `space_error`. One that cannot be estimated is None, with a warning."""
    task = attrs.evolve(task, t_end=float(flow.times[-1]), lenient=False)
    check = _Check(task, solver, np.array(flow.density[-1], dtype=float), flow.config["tolerance"])
    errors: dict[str, float | None] = {}
    for name in ("time_error", "space_error"):
        try:
            with warnings.catch_warnings(action="ignore"):  # the run itself has given them
                errors[name] = getattr(check, name)()
        except (ConvergenceError, InputError) as error:
            errors[name] = None
            warnings.warn(f"{name} could not be estimated. {error}", stacklevel=4)
    return errors


class _Check:
    """The further solves of one flow, whose last density is `result`."""

    def __init__(self, task: Task, solver: Solver, result: Array, tolerance: float | None) -> None:
        self._task = task
        self._solver = solver
        self._result = result
        self._tolerance = tolerance
        self._space_error: float | None = None
        # The run whose space error is the result's, with its end.
        self._spatial = task, solver, result

    def time_error(self) -> float:
        """Against an accurate finite-volume run, which shares no time step with the result.

        Another solver has another stencil, so that gap holds the space errors of both. It counts as
        far as it exceeds them, and the solver is also compared with itself at shorter steps.
        """
        if isinstance(self._solver, FiniteVolume):
            solver = attrs.evolve(self._solver, stepping="automatic")
            task, end = self._reference(solver, self._task)
            error = self._gap(self._result, end)
            if self._task.accuracy is None:
                self._spatial = task, solver, end
            return error
        own, plain = self._repeated(), self._plain()
        if objection(FiniteVolume(), plain):
            return own
        task, end = self._reference(FiniteVolume(), plain)
        gap = self._gap(self._result, end)
        if gap <= 2 * own:
            return max(own, gap) if gap > own / 2 else own
        try:
            stencils = self._halving(task, FiniteVolume(), end) + self.space_error()
        except InputError:  # no finer grid tells the two apart
            stencils = 0.0
        return max(own, gap - stencils)

    def space_error(self) -> float:
        """From the same method with cells half as wide. Most of the two time errors cancels."""
        if self._space_error is None:
            self._space_error = self._halving(*self._spatial)
        return self._space_error

    def _plain(self) -> Task:
        """The task with only the components that define its equation."""
        task = self._task
        methods = ["scheme", "splitter", "constraints", "inner_steps"]
        if (
            task.prox
            and task.prox.is_quadratic
            and np.array_equal(task.prox.mobility(task.cells), task.cells)
        ):
            methods.append("prox")
        stencil = task.discretization
        if stencil and stencil.assemble(task.geometry, Span("step")).conserves_mass:
            methods.append("discretization")
        return attrs.evolve(task, **dict.fromkeys(methods))  # type: ignore[arg-type]

    def _reference(self, solver: Solver, task: Task) -> tuple[Task, Array]:
        """A run whose own error is well below its distance from the result."""
        task = attrs.evolve(task, time_step=None, scheme=None, tolerance=None, max_iterations=None)
        # As if every step were kept, so that it does not extrapolate as the result may have.
        task = attrs.evolve(task, outputs=0)
        if task.accuracy is not None and solver == self._solver:
            return self._tighter(task, solver)
        accuracy, gap = np.inf, task.accuracy or _LOOSEST / _TIGHTER
        while gap < accuracy and accuracy > _TIGHTEST:
            accuracy = float(np.clip(_TIGHTER * gap, _TIGHTEST, _LOOSEST))
            task = attrs.evolve(task, accuracy=accuracy)
            end = _end(task, solver)
            # A run's true error is usually a tenth of its accuracy or less.
            gap = 3 * self._gap(self._result, end)
        return task, end

    def _tighter(self, task: Task, solver: Solver) -> tuple[Task, Array]:
        """`_reference` by the result's own method, whose error falls with its accuracy.

        It does not while stability sets the steps. So if the two runs all but agree, there is a
        third.
        """
        for _ in range(2):
            accuracy = max(_OWN_TIGHTER * float(task.accuracy or 0), _TIGHTEST)
            task = attrs.evolve(task, accuracy=accuracy)
            end = _end(task, solver)
            if self._gap(self._result, end) > _AGREE * accuracy:
                break
        return task, end

    def _repeated(self) -> float:
        """The time error by Richardson's rule, from the same method with shorter steps."""
        task, tolerance = self._task, self._tolerance and self._tolerance * _SHORTER**2
        if "tolerance" in self._solver.keywords:
            task = attrs.evolve(task, tolerance=tolerance)
        if task.time_step is not None:
            task = attrs.evolve(task, time_step=min(task.time_step, task.t_end) * _SHORTER)
        else:
            task = attrs.evolve(task, accuracy=float(task.accuracy or 0) * _SHORTER**2)
        return self._gap(self._result, _end(task, self._solver)) / (1 - _SHORTER)

    def _halving(self, task: Task, solver: Solver, end: Array) -> float:
        refinement = Refinement.of(task.geometry)
        if refinement is None:
            raise InputError(
                f"Only a grid can be refined, not a {type(task.geometry).__name__}. Use "
                "wg.convergence_study with geometries of your own."
            )
        fine, graph = refinement.fine, task.geometry.graph
        start = fine.gather(refinement.refined(task.start))
        top = min(task.terms.cap, task.prox.max_density if task.prox else np.inf)
        start = with_masses(np.minimum(start, top), graph.masses(task.cells), fine.graph, top)[0]
        names, shape = ("energy", "drift", "diffusion", "source"), task.geometry.shape
        parts = {name: _refined(getattr(task, name), refinement, shape) for name in names}
        finer = attrs.evolve(task, geometry=fine, start=fine.scatter(start), **parts)
        try:
            other = refinement.coarsened(_end(finer, solver))
        except (ValueError, IndexError) as error:
            raise InputError(
                f"The flow does not run on a finer grid: {str(error).rstrip('.')}. An energy must "
                "take its spacing and coordinates from the geometry that it is given."
            ) from error
        return self._gap(end, other) / _REMOVED

    def _gap(self, density: Array, other: Array) -> float:
        geometry = self._task.geometry
        return geometry.integrate(np.abs(density - other)) / (
            geometry.integrate(other) + self._task.forcing.least_mass
        )


def _end(task: Task, solver: Solver) -> Array:
    run = TimeLoop(task, solver, np.array([task.t_end]), False, None)
    last = run.first
    for step in run.steps(0, last.history, lambda costs: None):
        last = step
    if not run.finished:
        raise ConvergenceError(f"A further solve failed. {run.message}")
    return last.density


def _refined(value: Any, refinement: Refinement, shape: tuple[int, ...]) -> Any:
    """An energy with every array on the grid that it holds, such as a potential, refined."""
    if isinstance(value, np.ndarray) and value.shape in (shape, refinement.grid.shape):
        return refinement.refined_field(value)
    if isinstance(value, tuple | list):
        return type(value)(_refined(item, refinement, shape) for item in value)
    if not (isinstance(value, Energy) and attrs.has(type(value))):
        return value
    cls: Any = type(value)
    fields = {f.alias: getattr(value, f.name) for f in attrs.fields(cls) if f.init}
    return attrs.evolve(value, **{k: _refined(v, refinement, shape) for k, v in fields.items()})  # type: ignore[misc]
