"""The checks of a splitter: it solves each sort of problem that it does not object to."""

from typing import Any

import attrs
import numpy as np
from scipy import sparse

from wgframework.drivers.control import control
from wgframework.extension.checks.hints import require_shape
from wgframework.extension.checks.samples import distance, grids, slow_mode, smooth_pair
from wgframework.extension.checks.shared import portable, reach_minimiser, require_features
from wgframework.extension.checks.suite import Skip, Suite, require, unmodified
from wgframework.model.energy.local import Diffusion
from wgframework.model.energy.terms import EnergyTerms, Nonsmooth
from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.constraints.relaxed import RelaxedConstraints
from wgframework.primal_dual.method import Method, choose_method
from wgframework.primal_dual.minimise import Minimum, minimise
from wgframework.primal_dual.problem import Iterate, Problem
from wgframework.primal_dual.prox.base import ProximalOperator
from wgframework.primal_dual.prox.cost import PowerCost
from wgframework.primal_dual.splitter.base import Splitter
from wgframework.primal_dual.splitter.douglas_rachford import DouglasRachford
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array
from wgframework.support.errors import IncompatibleError

SUITE = Suite(grids)
_TOLERANCE = 1e-4
_MOST_ITERATIONS = 50_000


class _Saturating(ProximalOperator):
    def mobility(self, density: Array) -> Array:
        return density / (1 + 3 * density)

    def mobility_slope(self, density: Array) -> Array:
        return 1 / (1 + 3 * density) ** 2


def _distance_from(centre: Array, volumes: Array) -> Nonsmooth:
    """0.1·∫|ρ − centre|."""

    def prox(values: Array, step: float) -> Array:
        return values - np.clip(values - centre, -step, step)

    identity = sparse.eye_array(volumes.size, format="csr")
    return Nonsmooth(prox=prox, matrix=identity, weights=volumes, factor=0.1)


def _posed(splitter: Splitter, geometry: Geometry, case: str) -> tuple[Method, Problem]:
    """A problem in which the named feature changes the answer by far more than the tolerance."""
    start, end, time = smooth_pair(geometry)
    mode, volumes = slow_mode(geometry)[0], geometry.graph.volumes
    entropy = EnergyTerms(powers=((1.0, 0.3),), linear=0.3 * mode)
    terms = {
        "geodesic": EnergyTerms(),
        "interaction": entropy
        + EnergyTerms(quadratic=(lambda rho: -mode * ((mode * rho) @ volumes) / volumes.sum(),)),
        "local": entropy + EnergyTerms(local=(np.exp,)),
        "smooth": entropy
        + EnergyTerms(smooth=(lambda rho: mode * np.exp((mode * rho) @ volumes / volumes.sum()),)),
        "dirichlet": entropy + EnergyTerms(dirichlet=2 * time),
        "nonsmooth": entropy + EnergyTerms(nonsmooth=(_distance_from(start, volumes),)),
        "cap": EnergyTerms(powers=((2.0, 0.2),), linear=-0.6 * mode, cap=1.05 * start.max()),
    }.get(case, entropy)
    terms, last = terms.scaled(time), end if case == "geodesic" else None
    slack = RelaxedConstraints(0.02 * np.sqrt(volumes.sum()))
    task = Task(
        geometry=geometry,
        start=geometry.scatter(start),
        prox={"mobility": _Saturating(), "cost": PowerCost(2.5)}.get(case),
        constraints=slack if case == "relaxed" else None,
        splitter=splitter,
        inner_steps=4 if case == "geodesic" else None,
        max_iterations=min(splitter.max_iterations, _MOST_ITERATIONS),
    )
    kind = case if case in ("geodesic", "implicit") else "step"
    method = choose_method(task, kind, last, terms, _TOLERANCE)
    return method, method.problem(start, last, terms, 0.0)


def _accepted(splitter: Splitter, geometry: Geometry) -> tuple[Method, Problem]:
    """The first problem that it takes."""
    for case in ("step", "implicit", "interaction"):
        try:
            return _posed(splitter, geometry, case)
        except IncompatibleError:
            continue
    return _posed(splitter, geometry, "geodesic")


def _judged(method: Method, problem: Problem, outcome: Minimum, advice: str) -> str:
    """Compare an outcome with the default splitter's at a far smaller tolerance."""
    iterations, density = outcome.residuals.size, outcome.iterate.density
    require(outcome.finite, f"It reaches NaN or infinity by iteration {iterations}. Long steps?")
    require(
        outcome.converged,
        f"Its residual is {outcome.residuals[-1]:.2g} after {iterations:,} iterations, above "
        f"{_TOLERANCE:g}. Are its steps too long or too short? {advice}",
    )
    require(density.min() >= 0, "Its density is negative. Give out the iterate of the prox.")
    tight = attrs.evolve(problem, tolerance=1e-7)
    default = attrs.evolve(
        method, splitter=DouglasRachford(), tolerance=1e-7, max_iterations=_MOST_ITERATIONS
    )
    reference = minimise(default, tight, tight.first_guess())
    if not reference.converged:
        raise Skip("The reference solve does not converge on this geometry.")
    geometry, best = problem.system.geometry, reference.iterate
    error = distance(density, best.density, geometry)
    error /= distance(best.density[-1], problem.start, geometry)
    require(
        error < 30 * _TOLERANCE,
        f"It reports convergence to {_TOLERANCE:g}, but misses the solution by {error:.2g} of the "
        f"movement. Does `residual` measure only the change between iterates? {advice}",
    )
    ratio = problem.action_value(outcome.iterate) / problem.action_value(best)
    pulls = (problem.momentum(iterate) for iterate in (outcome.iterate, best))
    alignment = np.vdot(*pulls)
    require(
        abs(ratio - 1) < 0.02 and alignment > 0,
        f"Its density is right, but its momentum is not: it has {ratio:.3g} times the action"
        f"{'' if alignment > 0 else ', and the wrong sign'}. With no momentum given, it is "
        "−M(ρ)·Aᵀφ: is the multiplier scaled by a step, or of the other sign?",
    )
    return f"{iterations:,} iterations, error {error:.1g}"


def _solves(splitter: Splitter, geometry: Geometry, case: str, advice: str) -> str:
    method, problem = _posed(splitter, geometry, case)
    return _judged(method, problem, minimise(method, problem, problem.first_guess()), advice)


@SUITE.add(once=True, essential=True)
def interface(splitter: Splitter, geometry: Geometry) -> None:
    """It takes some problem; `step` works in place, and `solution` is an iterate of the layout."""
    require_features(splitter.features, ("cost", "nonsmooth", "running"))
    require(splitter.check_every >= 1, "check_every must be at least 1.")
    _, problem = _accepted(splitter, geometry)
    state = splitter.start(problem, problem.first_guess(), None)
    require(state is not None, "start gives None; it must return the state.")
    for _ in range(splitter.check_every):
        returned = splitter.step(problem, state)  # type: ignore[func-returns-value]
        require(
            returned is None or returned is state,
            "step returns a new state, which the driver ignores. Change the state in place.",
        )
    iterate = splitter.solution(problem, state)
    require(isinstance(iterate, Iterate), "solution must return a wg.Iterate; see problem.iterate.")
    require_shape(iterate.density, problem.layout.density_shape, "The solution's density")
    require_shape(iterate.dual, problem.system.row_weights.shape, "The solution's dual")
    require(not splitter.residual(problem, state) < 0, "residual is negative; it is a size.")


@SUITE.add(once=True)
def geodesic(splitter: Splitter, geometry: Geometry) -> str:
    """It solves a geodesic."""
    return _solves(splitter, geometry, "geodesic", "Are both ends pinned?")


@SUITE.add(once=True)
def flow_step(splitter: Splitter, geometry: Geometry) -> str:
    """It solves a JKO step of an entropy and a potential."""
    return _solves(splitter, geometry, "step", "Does it use problem.gradient?")


@SUITE.add(once=True)
def implicit_stage(splitter: Splitter, geometry: Geometry) -> str:
    """It solves a backward Euler stage, as BDF2 needs."""
    return _solves(splitter, geometry, "implicit", "If it cannot, say so in `objection`.")


@SUITE.add(once=True)
def interaction(splitter: Splitter, geometry: Geometry) -> str:
    """It solves a step whose energy has an explicit term."""
    advice = "Take problem.gradient anew in each step, or object if problem.has_explicit."
    return _solves(splitter, geometry, "interaction", advice)


@SUITE.add(once=True)
def local_terms(splitter: Splitter, geometry: Geometry) -> str:
    """It solves a step whose energy has a `local` term."""
    return _solves(splitter, geometry, "local", "problem.prox applies problem.energy.local.")


@SUITE.add(once=True)
def smooth_terms(splitter: Splitter, geometry: Geometry) -> str:
    """It solves a step whose energy has an explicit term that is not quadratic."""
    return _solves(splitter, geometry, "smooth", "problem.gradient holds problem.energy.smooth.")


@SUITE.add(once=True)
def dirichlet(splitter: Splitter, geometry: Geometry) -> str:
    """It solves a step whose energy has a Dirichlet term."""
    advice = "Treat problem.energy.dirichlet, or object to it."
    return _solves(splitter, geometry, "dirichlet", advice)


@SUITE.add(once=True)
def density_cap(splitter: Splitter, geometry: Geometry) -> str:
    """It solves a step that presses against a cap."""
    return _solves(splitter, geometry, "cap", "problem.prox applies the cap.")


@SUITE.add(once=True)
def nonlinear_mobility(splitter: Splitter, geometry: Geometry) -> str:
    """It solves a step with a concave mobility."""
    return _solves(splitter, geometry, "mobility", "Use problem.mobility(ρ), not ρ itself.")


@SUITE.add(once=True)
def relaxed_constraints(splitter: Splitter, geometry: Geometry) -> str:
    """It solves a step whose constraints have slack."""
    advice = "Use problem.project, or object unless problem.exact."
    return _solves(splitter, geometry, "relaxed", advice)


@SUITE.add(once=True)
def other_cost(splitter: Splitter, geometry: Geometry) -> str:
    """If its `features` list "cost", it solves a step whose action is not quadratic."""
    return _solves(splitter, geometry, "cost", "Take the momentum from problem.prox.")


@SUITE.add(once=True)
def nonsmooth(splitter: Splitter, geometry: Geometry) -> str:
    """If its `features` list "nonsmooth", it solves a step with a term that is known by a prox."""
    return _solves(splitter, geometry, "nonsmooth", "Use problem.dual_step.")


@SUITE.add(once=True)
def running_cost(splitter: Splitter, geometry: Geometry) -> str:
    """Unless wg.control refuses it, it finds a path that pays for congestion on the way."""
    start, end = (geometry.scatter(part) for part in smooth_pair(geometry)[:2])
    running = Diffusion(2, geometry.diameter**2 / start.max())
    given: Any = {"running": running, "inner_steps": 4, "normalize": True, "progress": False}
    try:
        path = control(start, geometry, end, splitter=splitter, on_failure="warn", **given)
    except IncompatibleError as reason:
        raise Skip(str(reason)) from None
    require(path.converged, f"{path.message} Take the density from problem.primal_step.")
    return f"duality gap {path.gap:.1g}"


@SUITE.add(once=True)
def warm_start(splitter: Splitter, geometry: Geometry) -> str:
    """It solves a new problem from its previous state, and leaves the previous solution alone."""
    method, problem = _accepted(splitter, geometry)
    first = minimise(method, problem, problem.first_guess())
    if not first.converged:
        raise Skip("It needs a first solve that converges.")
    old = first.iterate
    end = None if problem.end is None else (problem.start + 3 * problem.end) / 4
    start = problem.start if end is not None else (problem.start + old.density[-1]) / 2
    problem = method.problem(start, end, problem.energy.scaled(0.6), 0.0)
    kept = _arrays(old)
    copies = {name: array.copy() for name, array in kept.items()}
    second = minimise(method, problem, problem.first_guess(), first.state)
    require(
        all(np.array_equal(kept[name], copies[name]) for name in kept),
        "A solve overwrites the previous solution. Reuse no array that `solution` gave out.",
    )
    return _judged(method, problem, second, "Does it keep data of the previous problem?")


def _arrays(iterate: Iterate) -> dict[str, Array]:
    fields = attrs.asdict(iterate, recurse=False)
    return {f"guess.{name}": array for name, array in fields.items() if array is not None}


@SUITE.add(once=True)
def inputs_unmodified(splitter: Splitter, geometry: Geometry) -> None:
    """Neither the guess nor the problem is written to."""
    method, problem = _accepted(splitter, geometry)
    guess = problem.first_guess()
    guess = Iterate(guess.density, guess.dual, problem.momentum(guess))
    given = {"problem.start": problem.start, "problem.target": problem.target}
    with unmodified("The splitter", **_arrays(guess), **given):
        minimise(attrs.evolve(method, max_iterations=40), problem, guess)


@SUITE.add(once=True)
def known_minimiser(splitter: Splitter, geometry: Geometry) -> str:
    """The flow of an entropy and a potential ends at its Gibbs state."""
    most = min(splitter.max_iterations, _MOST_ITERATIONS)
    advice = "Does it stop before it has solved a step?"
    return reach_minimiser(geometry, advice, splitter=splitter, max_iterations=most)


SUITE.add(once=True)(portable)
