"""Implicit stages, ρ − start = τ·rate(ρ), by Newton's method."""

import math
from functools import cached_property, partial

import numpy as np

from wgframework.finite_volume.corrector import ROUNDING, SLOW, TRUSTED, within_reach
from wgframework.finite_volume.linearisation import Linearisation, Lineariser
from wgframework.finite_volume.measures import Gauge
from wgframework.fluxes.balance import Balance
from wgframework.model.energy.terms import EnergyTerms
from wgframework.stepping.mass import with_masses
from wgframework.stepping.repair import within_bounds
from wgframework.stepping.staged import Stage, Stages
from wgframework.stepping.stepper import History
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array

# Iterations before a guess is given up. With adaptive steps a shorter step is then cheaper.
_PATIENCE, _ADAPTIVE_PATIENCE = 40, 15
# The shortest share of a stage that continuation tries.
_LEAST_SHARE = 1e-12
# Long-range terms need a Krylov solve, to this relative tolerance; to the second for an estimate.
_KRYLOV, _ROUGH = 1e-3, 0.03


class NewtonStages(Stages):
    """Solves stages with a Jacobian that is kept through a step while it converges fast."""

    def __init__(
        self, task: Task, balance: Balance, gauge: Gauge, tolerance: float, most: int
    ) -> None:
        self._task = task
        self._balance = balance
        self.tolerance = tolerance
        self.most_iterations = most
        self._graph = task.geometry.graph
        self.masses = gauge.masses
        self.weights = gauge.weights
        self._linearisation: Linearisation | None = None
        # The latest density, its place in the step and its rate, and the step's length.
        self._latest: tuple[Array, float, Array | float] = task.cells, 0.0, 0.0
        self._now = self._time_step = 0.0

    @cached_property
    def jacobian(self) -> Lineariser:
        """Made at the first implicit stage."""
        return Lineariser(self._balance)

    def begin(self, history: History, time_step: float) -> None:
        self._linearisation, self._now, self._time_step = None, history.times[-1], time_step
        self._latest = history.densities[-1], 0.0, 0.0
        if len(history.times) > 1:
            (old, new), (before, now) = history.densities[-2:], history.times[-2:]
            self._latest = new, 0.0, (new - old) / (now - before)

    def solve(
        self, start: Array, duration: float, weight: float, potential: Array | None, fraction: float
    ) -> Stage:
        balance = self._balance
        if potential is not None or weight != 1:
            terms = self._task.terms.scaled(weight) + EnergyTerms(linear=potential)
            balance, self._linearisation = balance.for_terms(terms, weight), None
        now, step = self._now, self._time_step
        balance.at(self._task.forcing.inside(now + fraction * step, now, now + step))
        given, start = start, within_bounds(start, self._graph, 0.0, balance.top)
        residuals: list[float] = []
        with np.errstate(all="ignore"):
            density, converged = self._continued(balance, start, duration, fraction, residuals)
        failure = "" if converged else _complaint(residuals, self.tolerance)
        if not np.isfinite(density).all():
            return Stage(None, np.array(residuals), failure)
        defect, totals, remark = 0.0, None, ""
        if balance.exchange is not None:
            tables = partial(_table_and_loss, balance)
            with np.errstate(all="ignore"):
                density, totals, defect = balance.exchange.settled(given, density, duration, tables)
            density, remark = np.minimum(density, balance.top), balance.exchange.remark
        elif balance.growth is None:
            density, defect = with_masses(density, self.masses, self._graph, balance.top)
        self._latest = density, fraction, (density - start) / duration
        return Stage(
            density,
            np.array(residuals),
            failure,
            defect,
            partial(balance.momentum, density),
            totals,
            remark,
        )

    def _continued(
        self,
        balance: Balance,
        start: Array,
        duration: float,
        fraction: float,
        residuals: list[float],
    ) -> tuple[Array, bool]:
        """If a fixed step's stage fails, it is reached from the latest density in strides."""
        latest, place, slope = self._latest
        known, reached, stride = latest, 0.0, 1.0
        guess = latest + (fraction - place) * self._time_step * slope
        guess = within_reach(guess, np.array(latest), balance.top)
        while True:
            share = min(reached + stride, 1.0)
            origin = start if share == 1 else latest + share * (start - latest)
            density, converged = self._iterate(balance, origin, share * duration, guess, residuals)
            if converged and share == 1:
                return density, True
            stride *= 3 if converged else 1 / 8
            if converged:
                known, reached = density, share
            if (
                self._task.accuracy
                or len(residuals) >= self.most_iterations
                or stride < _LEAST_SHARE
            ):
                return density, False
            guess, self._linearisation = known, None

    def _iterate(
        self,
        balance: Balance,
        start: Array,
        duration: float,
        density: Array,
        residuals: list[float],
    ) -> tuple[Array, bool]:
        weights, before = self.weights, math.inf
        floor = ROUNDING * (start @ weights + self._task.forcing.least_mass) / self.tolerance
        jacobian = self.jacobian if balance is self._balance else Lineariser(balance)
        patience = _ADAPTIVE_PATIENCE if self._task.accuracy else _PATIENCE
        for _ in range(min(patience, self.most_iterations - len(residuals))):
            outer = balance.outer(density)
            table = balance.table(density, outer)
            defect = start - density + duration * balance.rate_of(table)
            linear = self._linearisation
            if linear is None or not math.isclose(linear.duration, duration, rel_tol=1e-9):
                linear = self._linearisation = jacobian.at(density, outer).over(duration)
            change = linear.solve(defect, _KRYLOV)
            size = np.abs(change)
            error = (size + np.abs(defect) * (size > TRUSTED * density)) @ weights
            density = within_reach(density + change, density, balance.top)
            residuals.append(float(error / (np.abs(density - start) @ weights + floor)))
            if not self.tolerance < residuals[-1] < math.inf:
                return density, residuals[-1] <= self.tolerance
            if error > SLOW * before:
                self._linearisation = None
            before = error
        return density, False

    def lasting(self, error: Array) -> Array:
        assert self._linearisation is not None
        with np.errstate(all="ignore"):
            return self._linearisation.near(error)

    def carried(self, history: History, error: Array, time_step: float) -> Array | None:
        """Backward Euler stages of the linearised flow, as many as make up the step."""
        linear, carried = self._linearisation, history.error
        if self._balance.contracts or linear is None:
            return None
        if carried is None or math.isnan(carried[0]):
            return error if carried is None else carried
        stages = time_step / linear.duration
        with np.errstate(all="ignore"):
            for stage in range(math.ceil(stages - 1e-9)):
                carried = carried + min(stages - stage, 1.0) * linear.increment(carried, _ROUGH)
        return carried + error


def _complaint(residuals: list[float], tolerance: float) -> str:
    """Completes "The step …" for Newton iterations that have failed."""
    if not math.isfinite(residuals[-1]):
        return (
            f"met a non-finite value (NaN or infinity) in iteration {len(residuals)}. Check "
            "the energy's first variation, also near vacuum."
        )
    return (
        f"did not converge: Newton's residual is {residuals[-1]:.2g} after {len(residuals)} "
        f"iterations, above the tolerance {tolerance:g}. Raise max_iterations or "
        "tolerance, or shorten the time step."
    )


def _table_and_loss(balance: Balance, density: Array) -> tuple[Array, Array | float]:
    table = balance.table(density)
    return table, 0.0 if balance.growth is None else balance.growth(table)
