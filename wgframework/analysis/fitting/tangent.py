"""How the frames change with all the parameters, by the linearised flow.

Its columns share each step's factorisation, so hundreds cost a few dozen flows. Each is driven by
the rate's own change with its parameter. So two parameters that act alike get equal columns,
whatever the error of the steps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy import sparse

import wgframework as wg
from wgframework.analysis.fitting.blocks import solver
from wgframework.analysis.fitting.experiment import Experiment, Simulator
from wgframework.analysis.fitting.unknowns import Parameter, Unknowns
from wgframework.analysis.history import moved

# A parameter's difference, over its size.
_DIFFERENCE = 1e-4
# A field acts locally if its splines, changed in groups, predict a change of all to this share.
_LOCAL = 0.02
# It is felt so many cells away.
_REACH = 2
# A step moves about this share of the mass, and an interval has at least so many: without a field,
# and with one. It never has more than the last number.
_STEPS, _STEPS_WITH_FIELD, _MOST_STEPS = (0.02, 8), (0.15, 2), 60
# That of the flow along which it is linearised.
_ACCURACY = 1e-3
# The far part of the Jacobian is iterated until the tangents change by this share, or so often.
_SETTLED, _MOST_PASSES = 0.03, 8


@attrs.frozen(eq=False)
class _Group:
    """Columns whose parameters act on different cells, so that one equation tells them all."""

    equation: wg.Equation
    step: float
    cells: Any
    columns: Any


class Tangent:
    """At one vector of unknowns."""

    def __init__(
        self, simulator: Simulator, unknowns: Unknowns, vector: wg.Array, typical: wg.Array
    ) -> None:
        self._simulator, self._unknowns, self._vector = simulator, unknowns, vector
        self._typical, self._geometry = typical, simulator.geometry
        self._equation = simulator.equation(unknowns.values(vector), typical)
        self._groups = [group for block in unknowns.blocks for group in self._groups_of(block)]

    def _moved(
        self, block: Parameter, columns: Any, amounts: Any = 1.0
    ) -> tuple[wg.Equation, float]:
        """With these columns of a block a little larger, or at the end of its range smaller."""
        step, change = _DIFFERENCE * block.size(self._vector), np.zeros(self._vector.size)
        change[block.span.start + columns] = amounts

        def by(step: float) -> tuple[wg.Equation, float]:
            values = self._unknowns.values(self._vector + step * change)
            return self._simulator.equation(values, self._typical), step

        try:
            return by(step)
        except ValueError:
            return by(-step)

    def _groups_of(self, block: Parameter) -> list[_Group]:
        first, count = block.span.start, block.basis.shape[1]
        if block.is_field:
            groups = list(self._disjoint(block))
            amounts = np.random.default_rng(0).uniform(0, 1, count)
            whole, step = self._moved(block, np.arange(count), amounts)
            probe = self._typical + self._typical.mean() * (self._typical < self._typical.mean())
            actual = (whole.rate(0.0, probe) - self._equation.rate(0.0, probe)) / step
            missed = (
                self._pushes(groups, 0.0, probe, self._vector.size)[:, block.span] @ amounts
                - actual
            )
            if np.abs(missed).sum() <= _LOCAL * np.abs(actual).sum():
                return groups
        return [_Group(*self._moved(block, k), slice(None), first + k) for k in range(count)]

    def _disjoint(self, block: Parameter) -> Iterator[_Group]:
        graph = self._geometry.graph
        felt = block.basis if graph.cells is None else sparse.csr_array(block.basis)[graph.cells]
        for _ in range(_REACH):
            felt = felt + abs(graph.stiffness).sign() @ felt
        felt = sparse.csc_array(felt)
        overlaps, left = (felt.T @ felt).toarray() > 0, np.diff(felt.indptr) > 0
        while left.any():
            chosen, free = [], left.copy()
            while free.any():
                chosen.append(free.argmax())
                free &= ~overlaps[chosen[-1]]
            left[chosen] = False
            columns, own = np.array(chosen), felt[:, chosen].tocoo()
            yield _Group(*self._moved(block, columns), own.row, block.span.start + columns[own.col])

    def _pushes(self, groups: list[_Group], time: float, cells: wg.Array, count: int) -> wg.Array:
        """(n, count): the rate's derivative by each unknown."""
        rate, found = self._equation.rate(time, cells), np.zeros((cells.size, count))
        for group in groups:
            change = (group.equation.rate(time, cells) - rate) / group.step
            found[group.cells, group.columns] = change[group.cells]
        return found

    def at_snapshots(self, experiment: Experiment, frames: wg.Array) -> list[wg.Array]:
        """For each, (n, unknowns + draws): its changes with the unknowns and the start's noise.

        The steps are backward differences of second order. `frames` are the flow's at the
        snapshots.
        """
        times, values = self._times(experiment, frames), self._unknowns.values(self._vector)
        flow = self._simulator.flow(values, experiment.start, times, _ACCURACY)
        new = np.c_[np.zeros((experiment.start.size, self._vector.size)), experiment.noise]
        old, lengths, found = new, np.diff(flow.times, prepend=-math.inf), []
        for k, (time, frame) in enumerate(zip(flow.times[1:], flow.density[1:], strict=True)):
            length, cells = lengths[k + 1], self._geometry.gather(frame)
            ratio, inside = length / lengths[k], time - 1e-6 * length
            shift, trend = (1 + 2 * ratio) / (1 + ratio) / length, new - old
            right = self._pushes(self._groups, inside, cells, new.shape[1])
            right += shift * new + ratio**2 / (1 + ratio) / length * trend
            jacobian = self._equation.derivatives(inside, cells)[0]
            old, new = new, _solved(jacobian, shift, right, new, ratio * trend)
            if np.isclose(time, experiment.times, rtol=1e-11, atol=0).any():
                found.append(new)
        return found

    def _times(self, experiment: Experiment, frames: wg.Array) -> wg.Array:
        is_coarse = self._unknowns.has_field and not self._equation.depends_on_time
        (share, least), pieces = _STEPS_WITH_FIELD if is_coarse else _STEPS, []
        ends, states = np.r_[0, experiment.times], [experiment.start, *frames]
        for k in range(len(frames)):
            count = math.ceil(moved(states[k], states[k + 1], self._geometry) / share)
            shares = np.linspace(0, 1, 1 + min(max(count, least), _MOST_STEPS) + (k == 0))[1:-1]
            # A flow begins fast.
            pieces += [
                ends[k] + (ends[k + 1] - ends[k]) * shares ** (2 if k == 0 else 1),
                ends[[k + 1]],
            ]
        return np.concatenate(pieces)


def _solved(jacobian: Any, shift: float, right: wg.Array, last: wg.Array, trend: wg.Array) -> Any:
    """(shift − jacobian)x = right, for an x near last + trend."""
    if sparse.issparse(jacobian):
        return solver(jacobian, shift, right.shape[1])(right)
    solve, guess = solver(jacobian.sparse, shift, right.shape[1]), last + trend
    for attempt in range(_MOST_PASSES):
        far = jacobian @ guess - jacobian.sparse @ guess
        before, guess = guess, solve(right + far)
        gain = (
            np.linalg.norm(far) / (shift * np.linalg.norm(before) or 1.0) if before.any() else 1.0
        )
        change = np.linalg.norm(guess - before, axis=0) * (1.0 if attempt else min(gain, 1.0))
        if np.all(change <= _SETTLED * np.linalg.norm(guess, axis=0)):
            break
    return guess
