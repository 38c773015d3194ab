"""Gauss–Newton steps towards the best fit, with the noise and the smoothing renewed at each."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

import wgframework as wg
from wgframework.analysis.fitting.experiment import Experiment, Simulator
from wgframework.analysis.fitting.observations import Snapshot
from wgframework.analysis.fitting.posterior import Normal, Posterior
from wgframework.analysis.fitting.tangent import Tangent
from wgframework.analysis.fitting.unknowns import Unknowns
from wgframework.analysis.history import moved

# It has converged once a step promises less than this for each unknown, in units of χ².
_CONVERGED = 0.01
# A step that promises less than this for each unknown is taken unless it loses as much, since the
# Jacobian is not exact. If none succeeds, a promise below the second share of the data counts as
# none.
_SLIGHT, _STALLED = 0.3, 0.02
# The damping after a first failure, and its factor; and the most tries of one step.
_FIRST_DAMPING, _DAMPER, _MOST_TRIES = 1e-3, 8.0, 8
# With a field, the Jacobian is kept until the frames have moved by this share of their mass, or a
# step has left more than the second share of its promise.
_STALE, _SLOW = 0.05, 0.5
# A poor search is given up once so many steps have left more than this share of its misfit.
_PATIENCE, _PROGRESS = 4, 0.9
# Beyond this, the squares of a Jacobian could overflow.
_OVERFLOW = 1e100
# Residuals are no independent noise if neighbours correlate more than this, beyond so many times
# what the start's noise explains on average.
_CORRELATED, _CARRIED = 0.3, 4.0
# A smooth misfit above this share of the data is poor. So many other starts are then sampled,
# within this factor of the guess, and the last number of them are tried.
_POOR, _SAMPLED, _WIDTH, _RESTARTS = 0.03, 32, 4.0, 3
# The Jacobian is checked over a change of about this share of the frames, and may be off by the
# second.
_PROBE, _DOUBTFUL = 0.01, 0.3


@attrs.frozen(eq=False)
class Trial:
    """A vector of unknowns with its flows, and their frames at the snapshots, per cell."""

    vector: wg.Array
    flows: list[wg.Flow]
    frames: list[wg.Array]


class Descent:
    """Attributes:
    best: the latest trial that was accepted.
    posterior: the latest one; None at first.
    promise: the fall in χ² that a full step promises.
    failure: why it has ended without converging; else empty.
    """

    def __init__(
        self,
        simulator: Simulator,
        experiments: list[Experiment],
        unknowns: Unknowns,
        smoothing: Mapping[str, float],
        accuracy: float,
    ) -> None:
        self._simulator, self._experiments, self._unknowns = simulator, experiments, unknowns
        self._smoothing, self._accuracy, self._geometry = smoothing, accuracy, simulator.geometry
        self._snapshots = [one for experiment in experiments for one in experiment.snapshots]
        data = sum((np.maximum(one.values, 0) for one in self._snapshots), experiments[0].start)
        self._mass = self._geometry.scatter(data * self._geometry.graph.volumes).ravel()
        self._typical = experiments[0].start
        equation = simulator.equation(unknowns.values(np.zeros(unknowns.size)), self._typical)
        if equation.depends_on_time and (
            late := [one.clock[0] for one in experiments if one.clock[0]]
        ):
            raise wg.InputError(
                f"The model depends on time, and a flow begins at t = 0, but the first snapshot is "
                f"at {late[0]:g}. Take that from the times, and add it to t in the model."
            )
        self.begin(self._trial(np.zeros(unknowns.size)))

    def begin(self, trial: Trial) -> None:
        """Afresh, from this trial."""
        for experiment in self._experiments:
            experiment.is_near = False
        self.best = self._linearised = trial
        self._changes: list[wg.Array] = []
        self.posterior: Posterior | None = None
        self.promise, self.failure, self._damping = math.inf, "", 0.0

    def _trial(self, vector: wg.Array) -> Trial:
        values, run = self._unknowns.values(vector), self._simulator.flow
        flows = [run(values, one.start, one.times, self._accuracy) for one in self._experiments]
        return Trial(vector, flows, [self._geometry.gather(flow.density[1:]) for flow in flows])

    def _pairs(self, trial: Trial) -> Iterator[tuple[Snapshot, wg.Array]]:
        return zip(self._snapshots, np.concatenate(trial.frames), strict=True)

    def _linearise(self) -> None:
        best, tangents = self.best, []
        tangent = Tangent(self._simulator, self._unknowns, best.vector, self._typical)
        for experiment, frames in zip(self._experiments, best.frames, strict=True):
            tangents += tangent.at_snapshots(experiment, frames)
        pairs = zip(self._pairs(best), tangents, strict=True)
        self._changes, self._linearised = (
            [one.changes(frame, own) for (one, frame), own in pairs],
            best,
        )

    def _gap(self, first: Trial, second: Trial) -> float:
        pairs = zip(np.concatenate(first.frames), np.concatenate(second.frames), strict=True)
        return max(moved(*pair, self._geometry) for pair in pairs)

    def _weigh(self) -> Posterior:
        for experiment, frames in zip(self._experiments, self.best.frames, strict=True):
            experiment.reweigh(frames)
        size = self._unknowns.size
        information, pull = np.zeros((size, size)), np.zeros(size)
        for (one, frame), changes in zip(self._pairs(self.best), self._changes, strict=True):
            scaled = np.sqrt(one.weights)[:, None] * changes[:, :size]
            information += scaled.T @ scaled
            pull += np.sqrt(one.weights) * (one.values - one.predicted(frame)) @ scaled
        smoothing = self._smoothing, self.posterior.smoothing if self.posterior else {}
        normal = Normal(information, pull)
        return Posterior(self._unknowns, self.best.vector, normal, smoothing, self._mass)

    def _advance(self) -> bool:
        """Take one step. Returns whether there is reason to go on."""
        size = self._unknowns.size
        is_kept = self._unknowns.has_field and self._gap(self.best, self._linearised) < _STALE
        if not (self._changes and (is_kept or self.promise < _SLIGHT * size)):
            with np.errstate(all="ignore"):
                self._linearise()
        if not all(np.abs(changes).max() < _OVERFLOW for changes in self._changes):
            self.failure = (
                "The flow's derivative by the parameters is not finite. Try another guess."
            )
            return False
        self.posterior, earlier = self._weigh(), self.promise
        self.promise = self.posterior.step(0.0)[1]
        if self._linearised is not self.best and self.promise > max(
            _SLOW * earlier, _SLIGHT * size
        ):
            self._changes = []
            return True
        if self.promise < _CONVERGED * size:
            return False
        before, self._damping = self.best, self._damping / _DAMPER**2
        for _ in range(_MOST_TRIES):
            if self._try(self.posterior):
                return (
                    self._damping > _FIRST_DAMPING
                    or self._gap(before, self.best) > self._accuracy / 10
                )
            if self._linearised is not self.best and self._damping > _FIRST_DAMPING:
                self._changes = []
                return True
            self._damping = max(_DAMPER * self._damping, _FIRST_DAMPING)
        if self.promise > _STALLED * len(self._snapshots) * self._geometry.graph.size:
            self.failure = (
                "No step improves the fit, though the data ask for one. A parameter may be at the "
                "end of its range, or the flow may fail beyond it. Try another guess."
            )
        return False

    def _try(self, posterior: Posterior) -> bool:
        """Whether the step with the present damping is accepted."""
        step, promise = posterior.step(self._damping)
        while not self._unknowns.allows(self.best.vector, step):
            self._damping = max(2 * self._damping, _FIRST_DAMPING / _DAMPER**2)
            step, promise = posterior.step(self._damping)
        if (trial := self._tried(self.best.vector + step)) is None:
            return False
        old, new = (
            posterior.penalty(own.vector)
            + sum(one.deviance(frame) for one, frame in self._pairs(own))
            for own in (self.best, trial)
        )
        slight = _SLIGHT * self._unknowns.size
        if not new < old + (slight if self.promise < slight else -promise / 100):
            return False
        self.best = trial
        return True

    def _tried(self, vector: wg.Array) -> Trial | None:
        """None where the model or its flow fails."""
        try:
            with np.errstate(all="ignore"):
                return self._trial(vector)
        except (ValueError, ArithmeticError, wg.ConvergenceError):
            return None

    def misfit(self, trial: Trial) -> float:
        """In L², relative to the data. Unlike a deviance it needs no law of noise."""
        gaps = np.array([one.values - one.predicted(frame) for one, frame in self._pairs(trial)])
        return float(np.linalg.norm(gaps) / np.linalg.norm([one.values for one in self._snapshots]))

    def descend(self, most: int, show: Callable[[], None], may_give_up: bool) -> bool:
        """Take at most so many steps. Returns false if another start may do better."""
        misfits = [math.inf] * _PATIENCE
        has_others = bool(self._unknowns.numbers) and not self._unknowns.has_field
        for _ in range(most):
            if not self._advance():
                return not (has_others and (self.failure or self._is_poor()))
            show()
            misfits.append(self.misfit(self.best))
            is_stuck = misfits[-1] > _PROGRESS * misfits[-1 - _PATIENCE]
            if may_give_up and has_others and is_stuck and self._is_poor():
                return False
        self.failure = (
            f"The fit did not converge in {most} steps. Raise max_iterations, or improve the guess."
        )
        return True

    def _is_poor(self) -> bool:
        return self._widening() > 1 and self.misfit(self.best) > _POOR

    def other_starts(self) -> list[Trial]:
        """The best of many trials whose numbers are a few times their guess, or a fraction."""
        from scipy.stats import qmc  # which is slow to import

        numbers = self._unknowns.numbers
        found: list[Trial] = []
        for powers in 2 * qmc.Sobol(len(numbers), seed=0).random(_SAMPLED) - 1:
            vector = np.zeros(self._unknowns.size)
            for block, power in zip(numbers, powers, strict=True):
                vector[block.span] = block.guess * (_WIDTH**power - 1)
            if (trial := self._tried(vector)) is not None:
                found = sorted([*found, trial], key=self.misfit)[:_RESTARTS]
        return found

    def errors(self) -> tuple[dict[str, Any], list[str]]:
        """The standard errors, from the noise in all snapshots and in the starts; and remarks."""
        assert self.posterior is not None
        size, changes = self._unknowns.size, iter(self._changes)
        scatter = np.zeros((size, size))
        for experiment in self._experiments:
            draws = np.zeros((size, experiment.noise.shape[1]))
            for one, own in zip(experiment.snapshots, changes, strict=False):
                weighted = one.weights[:, None] * own[:, :size]
                scatter += weighted.T @ (one.variance[:, None] * weighted)
                draws += weighted.T @ own[:, size:]
            scatter += draws @ draws.T / draws.shape[1]
        widening = self._widening()
        errors, remarks = self.posterior.errors(widening * scatter)
        if widening > 1:
            remarks.append(
                "The residuals are smooth, so the model or its cells limit the fit, and not noise. "
                "The errors are widened for that, but are rough."
            )
        return errors, remarks

    def _widening(self) -> float:
        """About how many cells share one independent residual."""
        left, right, _ = self._geometry.graph.faces()
        pairs = self._pairs(self.best)
        scaled = np.array(
            [np.sqrt(one.weights) * (one.values - one.predicted(own)) for one, own in pairs]
        )
        size, known = self._unknowns.size, zip(self._snapshots, self._changes, strict=False)
        # The start's noise makes smooth residuals too, and is counted already.
        carried = sum(one.weights @ np.mean(own[:, size:] ** 2, axis=1) for one, own in known)
        shared = np.mean(scaled[:, left] * scaled[:, right]) - _CARRIED * carried / scaled.size
        likeness = shared / (np.mean(scaled**2) or 1.0)
        if likeness < _CORRELATED:
            return 1.0
        run = (1 + likeness) / max(1 - likeness, 1e-9)
        return float(min(run ** (left.size / scaled.shape[1]), scaled.size))

    def doubt(self) -> list[str]:
        """A remark if one more flow does not bear out the Jacobian."""
        size, direction = self._unknowns.size, np.zeros(self._unknowns.size)
        for block in self._unknowns.blocks:
            direction[block.span] = (
                self.best.vector[block.span] if block.guess.ndim else block.size(self.best.vector)
            )
        expected = np.array([changes[:, :size] @ direction for changes in self._changes])
        now = np.array([one.predicted(frame) for one, frame in self._pairs(self.best)])
        share = min(_PROBE * np.abs(now).sum() / (np.abs(expected).sum() or 1.0), 10 * _PROBE)
        if share * np.abs(expected).sum() < 10 * self._accuracy * np.abs(now).sum():
            return []
        if (trial := self._tried(self.best.vector + share * direction)) is None:
            return []
        actual = np.array([one.predicted(frame) for one, frame in self._pairs(trial)]) - now
        off = np.abs(actual - share * expected).sum() / np.abs(actual).sum()
        if off <= _DOUBTFUL:
            return []
        return [f"The linearised flow is {off:.0%} off, and so may the errors be. Add snapshots."]
