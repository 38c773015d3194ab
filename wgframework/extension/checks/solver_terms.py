"""The checks that a solver converges to the right flow, for each kind of term and each feature."""

import numpy as np

from wgframework.drivers.results import Flow
from wgframework.extension.checks import line_flows as flows
from wgframework.extension.checks.limit import BIAS, LEVELS, limit_of, size
from wgframework.extension.checks.reference import (
    T_END,
    LineFlow,
    averaged,
    line,
    mass_below,
    solved,
)
from wgframework.extension.checks.solver_runs import run_flow
from wgframework.extension.checks.suite import CheckFunction, Failure, Skip
from wgframework.model.energy.local import Diffusion
from wgframework.model.geometry.base import Geometry
from wgframework.stepping.solver import Solver
from wgframework.support.arrays import Array
from wgframework.support.errors import ConvergenceError, IncompatibleError

_CELLS_PER_STEP = 4
# A method with a limit on its steps gets so many times more of them.
_MORE_STEPS = (1, 8, 64)
# The relative change in a term or the clock by which the answer's sensitivity is measured.
_NUDGE = 0.03
# A slip is named if it leaves less than this share of the error unexplained.
_UNEXPLAINED = 0.3
_DENSITY, _LEDGER = slice(LEVELS[0]), slice(LEVELS[0], None)
_ENTRIES = ("outflow['x-']", "outflow['x+']", "produced")


def converges(solver: Solver, flow: LineFlow) -> str:
    """Fail unless the solver's answer tends to the reference as cells and steps shrink."""
    for more in _MORE_STEPS[:-1]:
        try:
            return _judged(solver, flow, more)
        except ConvergenceError:
            continue
    return _judged(solver, flow, _MORE_STEPS[-1])


def _judged(solver: Solver, flow: LineFlow, more_steps: int) -> str:
    def error(cells: int) -> Array:
        found = _run(solver, flow, cells, more_steps * cells // _CELLS_PER_STEP)
        return (_answer(found) - solved(flow)) / _yardstick(flow)

    limit = limit_of(error)
    bias = size(limit.error)
    if bias < BIAS:
        return f"bias {bias:.1%}"
    if bias < limit.doubt:
        return f"still converging on {LEVELS[-1]} cells"
    raise Failure(_slip(flow, limit.error))


def _run(solver: Solver, flow: LineFlow, cells: int, steps: int) -> Flow:
    how = flow.pose(cells)
    geometry, energy = how.pop("geometry", line(cells)), how.pop("energy", None)
    if flow.diffusivity:
        entropy = Diffusion(1, flow.diffusivity)
        energy = entropy if energy is None else entropy + energy
    start = np.ones(geometry.shape) * averaged(flow.start, cells)
    return run_flow(solver, geometry, start, energy, t_end=T_END, time_step=T_END / steps, **how)


def _answer(found: Flow) -> Array:
    """In the layout of `solved`."""
    ledger = [*map((found.outflow or {}).get, ("x-", "x+")), found.produced]
    totals = [0.0 if entry is None else entry[-1] for entry in ledger]
    along = np.atleast_2d(found.density[-1]).mean(axis=0)
    return np.r_[mass_below(along), totals]


def _sensitivity(flow: LineFlow, **nudged: float) -> Array:
    return (solved(flow, **nudged) - solved(flow)) / _NUDGE


def _yardstick(flow: LineFlow) -> Array:
    """What each entry's error is relative to: the term's effect, or the mass exchanged."""
    exact = solved(flow)
    # An effect that saturates, as a wall's does, hardly follows the term's strength.
    effect = size((exact - solved(flow, strength=0.0))[_DENSITY]) / 2
    moved = max(size(_sensitivity(flow, strength=1 + _NUDGE)[_DENSITY]), effect)
    yardstick = np.full(exact.size, moved)
    yardstick[_LEDGER] = size(exact[_LEDGER]) or 1.0
    return yardstick


def _slip(flow: LineFlow, limit: Array) -> str:
    """Name the neighbouring problem whose answer the solver tends to."""
    exact, error = solved(flow), limit * _yardstick(flow)
    if size(limit[_DENSITY]) < _UNEXPLAINED * size(limit):
        worst = np.abs(error[_LEDGER]).argmax()
        right = exact[_LEDGER][worst]
        return (
            f"Its density is right, but its total {_ENTRIES[worst]} tends to "
            f"{right + error[_LEDGER][worst]:.3g}, not {right:.3g}. Book under each wall's name "
            "the mass that left by it in the step, and under produced only what the source added."
        )
    if size(exact + error - solved(flow, strength=0.0)) < _UNEXPLAINED**2 * size(error):
        return f"It ignores {flow.term}: its flow is the one without. {flow.advice}"
    clock = "Its clock runs {:.3g} times as fast as it should. Does a step cover exactly time_step?"
    strength = f"It takes {flow.term} about {{:.3g}} times as strongly as it should. {flow.advice}"
    slips = {clock: _sensitivity(flow, clock=1 + _NUDGE)}
    if flow is not flows.HEAT:  # there the two slips are one
        slips[strength] = _sensitivity(flow, strength=1 + _NUDGE)
    fits = [(text, way, way @ error / (way @ way)) for text, way in slips.items()]
    text, way, share = min(fits, key=lambda fit: size(error - fit[2] * fit[1]))
    if size(error - share * way) < _UNEXPLAINED * size(error):
        return text.format(1 + share)
    return (
        f"As cells and steps shrink, its flow stays off by {size(limit):.1%} of the effect of "
        f"{flow.term}. {flow.advice}"
    )


def _check(name: str, summary: str, *cases: LineFlow) -> CheckFunction:
    """A check of those of the flows that a solver does not refuse."""

    def check(solver: Solver, _: Geometry) -> str:
        notes, reasons = [], []
        for flow in cases:
            try:
                notes.append(converges(solver, flow))
            except IncompatibleError as reason:
                reasons.append(str(reason))
        if not notes:
            raise Skip(reasons[0])
        return ", ".join(notes)

    check.__name__, check.__doc__ = name, f"It converges to the right flow with {summary}."
    return check


CHECKS = (
    _check("clock", "an entropy alone", flows.HEAT),
    _check("powers", "a power of the density", flows.POWER),
    _check("potential", "a `linear` term", flows.POTENTIAL),
    _check("local_terms", "a `local` term", flows.LOCAL),
    _check("interaction", "a `quadratic` term", flows.INTERACTION),
    _check("smooth_terms", "a `smooth` term", flows.SMOOTH),
    _check("gradient_terms", "a `dirichlet` term", flows.GRADIENT),
    _check("mobility", "a concave mobility", flows.MOBILITY),
    _check("cost", "a cost that is not quadratic", flows.COST),
    _check("nonsmooth", "a term that is known by its prox", flows.NONSMOOTH),
    _check("varying_mobility", "a mobility that depends on position", flows.VARYING_MOBILITY),
    _check("conductivity", "a conductivity", flows.CONDUCTIVITY),
    _check("time", "a potential that depends on time", flows.TIME),
    _check("drift", "a drift", flows.DRIFT),
    _check("diffusion", "Itô noise", flows.NOISE),
    _check("boundary", "each kind of open wall", flows.ABSORBING_AND_FLUX, flows.DENSITY_AND_ROBIN),
    _check("condition", "a wall that has a law of its own", flows.OWN_CONDITION),
    _check("source", "a source", flows.SOURCE, flows.SOURCE_AND_WALL),
    _check("second_axis", "a force along y", flows.POTENTIAL_IN_STRIP, flows.DRIFT_IN_STRIP),
)
