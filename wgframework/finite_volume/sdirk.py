"""Implicit steps of second order that need no past: for fixed steps, and `stepping="implicit"`."""

import attrs
import numpy as np

from wgframework.finite_volume.measures import Gauge, scales
from wgframework.finite_volume.newton import NewtonStages
from wgframework.stepping.scheme.second_order import GAMMA, SDIRK2
from wgframework.stepping.staged import Ledger, StageFailure
from wgframework.stepping.stepper import Attempt, Estimate, History
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array

# SDIRK2's error over the second difference of its three slopes, on a linear equation.
_SDIRK_ERROR = 0.14


def sdirk_attempt(
    task: Task,
    stages: NewtonStages,
    gauge: Gauge,
    history: History,
    rate: Array,
    time: float,
    may_fade: bool,
) -> Attempt:
    """One step from the history's last state, which has this rate."""
    ledger = Ledger(task, stages, history.times[-1])
    try:
        new = ledger.advance(SDIRK2(), history, time, keep=2)
    except StageFailure as failure:
        return ledger.attempt(None, failure=str(failure))
    if task.accuracy is None:
        return ledger.attempt(new)
    time_step, density = time - history.times[-1], new.densities[-1]
    # time_step·ρ′ at 0, γ and 1. Their second difference is smoothed as the stages smooth.
    moves = time_step * rate, *(change / GAMMA for change in ledger.changes())
    bend = (moves[2] - moves[1]) / (1 - GAMMA) - (moves[1] - moves[0]) / GAMMA
    error = stages.lasting(_SDIRK_ERROR * bend)
    size, moved = np.abs([error, density - history.densities[-1]]) @ gauge.weights
    mass, moved, _ = scales(density, size, moved, gauge, may_fade)
    carried = stages.carried(history, error, time_step)
    estimate = Estimate(size / mass, moved=moved / mass)
    return ledger.attempt(attrs.evolve(new, error=carried), estimate)
