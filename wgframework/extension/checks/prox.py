"""The checks of a proximal operator."""

import math

import attrs
import numpy as np

from wgframework.extension.checks.hints import require_close, require_shape
from wgframework.extension.checks.samples import grids
from wgframework.extension.checks.shared import portable, reach_minimiser
from wgframework.extension.checks.suite import Failure, Skip, Suite, require, unmodified
from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.prox.base import ProximalOperator
from wgframework.primal_dual.prox.cells import CellProblems, LocalForce
from wgframework.primal_dual.prox.cost import TransportCost
from wgframework.support.arrays import Array

SUITE = Suite(grids)
_CELLS = 120


def _range(prox: ProximalOperator) -> float:
    return prox.max_density if prox.max_density < math.inf else 4.0


def _require_action(prox: ProximalOperator) -> None:
    if not prox.is_concave:
        raise Skip("is_concave is false, so only its mobility is used.")


def _in_each_cell(levels: Array, geometry: Geometry) -> Array:
    """(levels, n), since the mobility may differ from cell to cell."""
    return levels[:, None] * np.ones(geometry.graph.size)


def _problems(prox: ProximalOperator, geometry: Geometry) -> dict[str, CellProblems]:
    """Targets on both sides of the domain, over several decades, with each sort of force."""
    rng, top = np.random.default_rng(0), _range(prox)
    varies = np.ptp(prox.mobility(_in_each_cell(np.array([top / 2]), geometry)))
    n = geometry.graph.size if varies else _CELLS

    def spread(*shape: int) -> Array:
        return top * 10 ** rng.uniform(-2, 1, shape)

    def cells(levels: int, steps: tuple[int, int], force: LocalForce) -> CellProblems:
        target = top * rng.uniform(-0.5, 1.3, (levels, n))
        squares = top * spread(levels, n) * (rng.random((levels, n)) > 0.1)
        return CellProblems(target, squares, spread(*steps), spread(*steps), force)

    each = (1, n)
    return {
        "one step for all cells": cells(2, (1, 1), LocalForce()),
        "one step a level": cells(3, (3, 1), LocalForce()),
        "one step per cell": cells(3, (3, n), LocalForce()),
        "a cap": cells(1, each, LocalForce(cap=0.6 * top)),
        "a quadratic energy": cells(1, each, LocalForce(((2.0, 0.3 / top),))),
        "an entropy and a cap": cells(1, each, LocalForce(((1.0, 0.1),), cap=0.6 * top)),
        "a local function": cells(1, each, LocalForce(functions=(lambda rho: (rho / top) ** 3,))),
    }


def _solved(prox: ProximalOperator, cells: CellProblems, guess: Array) -> Array:
    density = guess.copy()
    prox.solve(cells, density)
    return density


def _pull(prox: ProximalOperator, cells: CellProblems, rho: Array) -> Array:
    """How fast the action falls as ρ grows, with the best momentum for each ρ."""
    step = cells.momentum_step
    if not isinstance(prox, TransportCost):
        return cells.squares * prox.mobility_slope(rho) / (2 * (prox.mobility(rho) + step) ** 2)
    low, high = np.zeros(rho.shape), np.sqrt(cells.squares) / step
    for _ in range(40):
        force = (low + high) / 2
        short = rho * prox.speed(force) + step * force < np.sqrt(cells.squares)
        low, high = np.where(short, force, low), np.where(short, high, force)
    return force * prox.speed(force) - prox.cost(prox.speed(force))


def _bisected(prox: ProximalOperator, cells: CellProblems) -> Array:
    """The minimisers, by bisection on the sign of the objective's derivative."""
    low = np.zeros(cells.target.shape)
    high = np.full(low.shape, min(prox.max_density, cells.force.cap, 1e4 * _range(prox)))
    for _ in range(55):
        rho = (low + high) / 2
        slope = (
            (rho - cells.target) / cells.density_step + cells.force(rho) - _pull(prox, cells, rho)
        )
        low, high = np.where(slope < 0, rho, low), np.where(slope < 0, high, rho)
    return (low + high) / 2


@SUITE.add(once=True, essential=True)
def interface(prox: ProximalOperator, geometry: Geometry) -> None:
    """The mobility is elementwise, finite, and positive between 0 and `max_density`."""
    require(prox.max_density > 0, f"max_density is {prox.max_density}; it must be positive.")
    density = _in_each_cell(np.linspace(0, _range(prox), 42), geometry)
    mobility = prox.mobility(density.copy())
    require_shape(mobility, density.shape, "mobility")
    require(
        np.isfinite(mobility).all() and mobility.min() >= 0 and mobility[1:-1].min() > 0,
        f"mobility is NaN, infinite or not positive somewhere between 0 and {_range(prox):g}. If "
        "its domain ends, say where with the property max_density.",
    )


@SUITE.add(once=True)
def concavity(prox: ProximalOperator, geometry: Geometry) -> None:
    """The mobility is concave, which makes the action convex."""
    _require_action(prox)
    for top in _range(prox) * np.array([1e-2, 1.0, 1.0 if prox.max_density < math.inf else 1e2]):
        density = np.linspace(0, top, 101)
        mobility = prox.mobility(_in_each_cell(density, geometry))
        bends = np.diff(mobility, 2, axis=0).max(axis=1)
        require(
            bends.max() <= 1e-12 * mobility.max(),
            f"mobility is convex near ρ = {density[bends.argmax() + 1]:.3g}, so |m|²/M(ρ) is not "
            "convex and its prox may not be unique. If that is meant, let is_concave be false.",
        )


@SUITE.add(once=True)
def mobility_slope(prox: ProximalOperator, geometry: Geometry) -> None:
    """`mobility_slope` matches finite differences of `mobility`."""
    density = _in_each_cell(
        _range(prox) * np.random.default_rng(0).uniform(0.01, 0.99, 50), geometry
    )
    step = 1e-6 * _range(prox)
    require_close(
        prox.mobility_slope(density.copy()),
        (prox.mobility(density + step) - prox.mobility(density - step)) / (2 * step),
        "mobility_slope differs from finite differences of mobility",
        tolerance=1e-5,
    )


@SUITE.add(once=True)
def cost(prox: ProximalOperator, _: Geometry) -> None:
    """A `TransportCost`'s `speed` is the inverse of the slope of its `cost`, which is convex."""
    if not isinstance(prox, TransportCost):
        raise Skip("Its cost is quadratic.")
    force = np.geomspace(0.05, 3, 20)
    speed = prox.speed(force.copy())
    require(
        (np.diff(speed) > 0).all() and not prox.cost(np.zeros(1)) and not prox.speed(np.zeros(1)),
        "speed must rise with the force, and both it and cost must be 0 at 0.",
    )
    slopes = (prox.cost(speed * (1 + 1e-6)) - prox.cost(speed * (1 - 1e-6))) / (2e-6 * speed)
    require_close(slopes, force, "cost's slope at speed(force) differs from force", tolerance=1e-5)
    require(
        not prox.is_quadratic or np.allclose(speed, force),
        "is_quadratic is true, so solvers would ignore its cost. Leave it false.",
    )
    lengths = [prox.distance(action) for action in (0.0, 0.1, 1.0, 10.0)]
    require(
        lengths[0] == 0 and (np.diff(lengths) > 0).all(),
        "distance must be 0 for no action, and rise with the action.",
    )


@SUITE.add(once=True)
def optimality(prox: ProximalOperator, geometry: Geometry) -> str:
    """`solve` finds each cell's minimiser from any guess, with any steps, force and cap."""
    _require_action(prox)
    top, worst = _range(prox), 0.0
    for case, cells in _problems(prox, geometry).items():
        best = _bisected(prox, cells)
        for guess in (cells.target, np.zeros(best.shape), 0.99 * best, np.full(best.shape, top)):
            found = _solved(prox, cells, guess)
            error = np.abs(found - best).max() / top
            if not error <= 1e-6:
                hint = _slip(prox, cells, found, guess)
                raise Failure(f"With {case}, solve misses the minimiser by {error:.2g}. {hint}")
            require(
                0 <= found.min() <= found.max() <= min(prox.max_density, cells.force.cap),
                f"With {case}, solve leaves the range from 0 to the cap by rounding. Clip it.",
            )
            worst = max(worst, error)
    return f"error {worst:.1g}"


def _slip(prox: ProximalOperator, cells: CellProblems, found: Array, guess: Array) -> str:
    """Name a neighbouring problem that the result does solve."""
    if np.array_equal(found, guess):
        return "It leaves `density` as it was: write into it, with density[...] = result."
    if np.isnan(found).any():
        return "It gives NaN."
    variants = {
        "It is off by a factor 2 in `squares`: too large.": {"squares": 2 * cells.squares},
        "It is off by a factor 2 in `squares`: too small.": {"squares": cells.squares / 2},
        "It ignores cells.force.": {"force": LocalForce(cap=cells.force.cap)},
        "It ignores cells.force.cap.": {"force": attrs.evolve(cells.force, cap=math.inf)},
        "It takes the density step for both steps.": {"momentum_step": cells.density_step},
        "It takes the momentum step for both steps.": {"density_step": cells.momentum_step},
    }
    for hint, changes in variants.items():
        other = _bisected(prox, attrs.evolve(cells, **changes))  # type: ignore[arg-type]
        if np.abs(found - other).max() <= 1e-6 * _range(prox):
            return hint
    if found.min() < 0:
        return "It gives negative densities: clip at 0."
    return "Does it stop too early, or take the wrong root?"


@SUITE.add(once=True)
def keeps_nan(prox: ProximalOperator, geometry: Geometry) -> None:
    """A NaN in a cell's problem gives NaN there, not a clean-looking density."""
    for case, cells in _problems(prox, geometry).items():
        guess = np.full(cells.target.shape, _range(prox) / 2)
        cells.target[:, 0] = np.nan
        found = _solved(prox, cells, guess)
        require(
            np.isnan(found[:, 0]).all(),
            f"With {case}, a target of NaN gives {found[0, 0]:g}, which would hide a diverging "
            "solve. np.where(x > 0, x, 0) and np.fmax drop NaN; np.maximum keeps it.",
        )


@SUITE.add(once=True)
def inputs_unmodified(prox: ProximalOperator, geometry: Geometry) -> None:
    """Only `solve`'s argument `density` is written to."""
    density = _in_each_cell(np.linspace(0, _range(prox), 9), geometry)
    for name in ("mobility", "mobility_slope"):
        with unmodified(name, density=density):
            getattr(prox, name)(density)
    for cells in _problems(prox, geometry).values():
        arrays = attrs.asdict(cells, recurse=False, filter=lambda field, _: field.name != "force")
        with unmodified("solve", **arrays):
            _solved(prox, cells, cells.target)


@SUITE.add(once=True)
def known_minimiser(prox: ProximalOperator, geometry: Geometry) -> str:
    """The flow of an entropy and a potential ends at its Gibbs state, whatever the mobility."""
    density = _in_each_cell(min(prox.max_density, 1.0) * np.array([0.15, 0.3, 0.45]), geometry)
    slowness = float(np.max(density / prox.mobility(density.copy())))
    advice = "Does solve take cells.force into account?"
    return reach_minimiser(geometry, advice, prox.max_density, slowness, prox=prox)


SUITE.add(once=True)(portable)
