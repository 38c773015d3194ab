"""The checks of a scheme."""

import math
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from wgframework.drivers.flow import gradient_flow
from wgframework.drivers.results import Flow
from wgframework.extension.checks.hints import require_close, require_shape
from wgframework.extension.checks.samples import distance, grids, slow_mode, smooth_pair
from wgframework.extension.checks.shared import portable, reach_minimiser, require_order
from wgframework.extension.checks.suite import Skip, Suite, require, unmodified
from wgframework.model.energy.base import Energy
from wgframework.model.energy.local import Diffusion
from wgframework.model.energy.potential import Potential
from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.solver import PrimalDual
from wgframework.stepping.scheme.base import Scheme
from wgframework.support.arrays import Array

SUITE = Suite(grids)
# A short step, and how closely it must follow the flow as a share of its movement.
_SHORT, _CLOSELY = 1e-4, 2e-3


class _Relaxation:
    """A `StageSolver` for ρ′ = mean(ρ) − ρ, whose stages and flow are known exactly."""

    def solve(
        self,
        start: Array,
        duration: float,
        *,
        weight: float = 1.0,
        potential: Array | None = None,
        fraction: float = 1.0,
    ) -> Array:
        push = 0.0 if potential is None else duration * (potential - potential.mean())
        end = start.mean() + (start - start.mean() - push) / (1 + weight * duration)
        if end.min() < 0:  # a stage keeps the mass and is never negative
            end = np.maximum(end, 0) * end.sum() / np.maximum(end, 0).sum()
        return end

    def first_variation(self, density: Array) -> Array:
        return density.copy()

    @staticmethod
    def exact(time: float) -> Array:
        return 1 + np.array([0.5, -0.5]) * math.exp(-time)


def _history(
    scheme: Scheme, step: float, first: int = 0
) -> tuple[tuple[float, ...], tuple[Array, ...]]:
    """Exact states up to time 0: as many as the driver keeps, from the one numbered `first`."""
    times = tuple(step * k for k in range(-scheme.order - 1, 1))[first:]
    return times, tuple(map(_Relaxation.exact, times))


def _flow(scheme: Scheme, geometry: Geometry, start: Array, energy: Energy, **how: Any) -> Flow:
    density = geometry.scatter(start)
    method: Any = {"scheme": scheme, "solver": PrimalDual()}  # it solves stages of both kinds
    return gradient_flow(density, energy, geometry, progress=False, **method, **how)


@SUITE.add(once=True, essential=True)
def interface(scheme: Scheme, _: Geometry) -> None:
    """Its declarations are valid, and it takes a step from one state and from several."""
    require(scheme.kind in ("step", "implicit"), "kind must be 'step' or 'implicit'.")
    require(isinstance(scheme.order, int) and scheme.order > 0, "order must be a positive int.")
    require(scheme.error_constant > 0, "error_constant must be positive.")
    for first in range(scheme.order + 2):
        times, densities = _history(scheme, 0.1, first)
        require_shape(
            scheme.advance(times, densities, 0.1, _Relaxation()), (2,), "advance's result"
        )


@SUITE.add(once=True)
def consistency(scheme: Scheme, _: Geometry) -> None:
    """A short step moves the density at the flow's rate."""
    step = _SHORT
    for first in (0, -1):
        times, densities = _history(scheme, step, first)
        require_close(
            scheme.advance(times, densities, step, _Relaxation()) - _Relaxation.exact(0),
            _Relaxation.exact(step) - _Relaxation.exact(0),
            "The movement in a short step differs from the flow's",
            tolerance=_CLOSELY,
            advice="Do the stages' durations and weights add up to one time step?",
        )


class _Timed(_Relaxation):
    """Requires that each stage of a short step from the time 0 lies where it says."""

    def solve(
        self,
        start: Array,
        duration: float,
        *,
        weight: float = 1.0,
        potential: Array | None = None,
        fraction: float = 1.0,
    ) -> Array:
        end = super().solve(start, duration, weight=weight, potential=potential)
        reached = (end - self.exact(0))[0] / (self.exact(_SHORT) - self.exact(0))[0]
        require(
            not weight or abs(reached - fraction) < _CLOSELY,
            f"A stage's result lies at {reached:.3g} of the step, but its `fraction` is "
            f"{fraction:.3g}. An energy that depends on time is taken there, so the scheme would "
            f"lose its order. Pass fraction={reached:.3g}.",
        )
        return end


@SUITE.add(once=True)
def stage_times(scheme: Scheme, _: Geometry) -> None:
    """Above first order, each stage's `fraction` says where in the step its result lies."""
    if scheme.order == 1:
        raise Skip("At first order any time within the step will do.")
    for first in (0, -1):
        scheme.advance(*_history(scheme, _SHORT, first), _SHORT, _Timed())


def _measured_order(scheme: Scheme, geometry: Geometry, unevenness: float) -> float:
    """Against an ODE solver on the staggered discretization's equation, so space adds no error."""
    graph, (start, _, scale) = geometry.graph, smooth_pair(geometry)
    mode = slow_mode(geometry)[0]
    potential, t_end = 0.5 * mode + 0.2 * mode**2, 0.5 * scale

    def rate(_: float, rho: Array) -> Array:
        variation = 0.3 * np.log(rho) + potential
        mobility = graph.conductance * (rho[graph.neighbours] + rho) / 2
        return np.sum(mobility * (variation[graph.neighbours] - variation), axis=0) / graph.volumes

    exact = solve_ivp(rate, (0, t_end), start, method="DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    energy, errors = Diffusion(1, 0.3) + Potential(geometry.scatter(potential)), []
    # Few steps for a high order, whose error would else sink below the solver's.
    fewest = 16 if scheme.order <= 2 else 6
    for steps in (fewest, 2 * fewest):
        index = np.arange(1, steps + 1)
        times = t_end * (index - unevenness * (index % 2)) / steps
        how = {"time_step": t_end, "output_times": times, "tolerance": 10.0 ** -(4 + scheme.order)}
        flow = _flow(scheme, geometry, start, energy, t_end=t_end, **how)
        errors.append(distance(geometry.gather(flow.density[-1]), exact, geometry))
    return math.log2(errors[0] / errors[1])


@SUITE.add(once=True)
def order(scheme: Scheme, geometry: Geometry) -> str:
    """Halving equal steps shrinks the error of a nonlinear flow at the declared `order`."""
    advice = (
        "Check the coefficients and the first step. Stages of kind 'step' differ from backward "
        "Euler at second order, so a Runge–Kutta or multistep formula needs kind = 'implicit'."
    )
    return require_order(_measured_order(scheme, geometry, 0.0), scheme.order, "in time", advice)


@SUITE.add(once=True)
def uneven_steps(scheme: Scheme, geometry: Geometry) -> str:
    """The order holds when steps differ in length, as output times and adaptivity make them."""
    advice = "Do the coefficients follow the lengths of the last steps, in `times`?"
    measured = _measured_order(scheme, geometry, 0.25)
    return require_order(measured, scheme.order, "with uneven steps", advice)


@SUITE.add(once=True)
def error_constant(scheme: Scheme, _: Geometry) -> str:
    """On a linear flow the error is not much above what `error_constant` tells adaptive steps."""
    steps, exact = 40, _Relaxation.exact(1.0)
    times, densities = _history(scheme, 1 / steps)
    for step in range(1, steps + 1):
        new = scheme.advance(times, densities, 1 / steps, _Relaxation())
        times, densities = (*times[1:], step / steps), (*densities[1:], new)
    measured = abs((densities[-1] - exact)[0] / (exact[0] - 1)) * steps**scheme.order
    require(
        measured < 1.5 * scheme.error_constant,
        f"The measured error constant is {measured:.3g}, but error_constant is "
        f"{scheme.error_constant:.3g}, so adaptive steps would miss their accuracy. If `order` is "
        "right, declare the measured value.",
    )
    return f"measured {measured:.3g}, declared {scheme.error_constant:.3g}"


def _spreading(scheme: Scheme, geometry: Geometry, length: float) -> Flow:
    """Four steps of a porous medium into vacuum."""
    mode, rate = slow_mode(geometry)
    start, step = np.maximum(mode * np.sign(mode[np.abs(mode).argmax()]) - 0.3, 0), length / rate
    energy = Diffusion(2) + Potential(geometry.scatter(start))
    return _flow(scheme, geometry, start, energy, t_end=4 * step, time_step=step, tolerance=1e-5)


@SUITE.add(once=True)
def mass_and_sign(scheme: Scheme, geometry: Geometry) -> None:
    """Next to vacuum, each step keeps the mass and leaves no negative density."""
    # One full cell among empty ones: a long step overshoots unless it ends with a stage.
    start = np.r_[8.0, np.zeros(7)]
    runs = [np.array([start, scheme.advance((0.0,), (start,), 30.0, _Relaxation())])]
    runs.append(geometry.gather(_spreading(scheme, geometry, 0.1).density) * geometry.graph.volumes)
    for masses in runs:
        advice = "End each step with a stage's result."
        drift = np.abs(masses.sum(axis=1) / masses[0].sum() - 1).max()
        require(drift < 1e-9, f"The mass changes by a relative {drift:.2g}. {advice}")
        require(masses.min() >= 0, f"The density turns negative. {advice}")


@SUITE.add(once=True)
def energy_decrease(scheme: Scheme, geometry: Geometry) -> None:
    """If it declares `decreases_energy`, even very long steps do not raise the energy."""
    if not scheme.decreases_energy:
        raise Skip("decreases_energy is false.")
    advice = "Set decreases_energy = False."
    for step in (0.3, 3.0, 30.0, 300.0):
        times, densities = _history(scheme, step, -1)
        for _ in range(6):
            new = scheme.advance(times, densities, step, _Relaxation())
            require(
                np.ptp(new) <= np.ptp(densities[-1]) + 1e-14,
                f"A step of {step:g} decay times raises a quadratic energy. {advice}",
            )
            times, densities = (*times, times[-1] + step), (*densities, new)
    for length in (0.1, 3.0):
        changes = np.diff(_spreading(scheme, geometry, length).energy)
        require(
            changes.max() <= 1e-4 * abs(changes[0]),
            f"A step raises the energy of a porous medium by {changes.max():.2g}. {advice}",
        )


@SUITE.add(once=True)
def inputs_unmodified(scheme: Scheme, _: Geometry) -> None:
    """The past densities are not written to."""
    for first in (0, -1):
        times, densities = _history(scheme, 0.1, first)
        with unmodified("advance", **{f"densities[{i}]": d for i, d in enumerate(densities)}):
            scheme.advance(times, densities, 0.1, _Relaxation())


@SUITE.add(once=True)
def known_minimiser(scheme: Scheme, geometry: Geometry) -> str:
    """The flow of an entropy and a potential ends at its Gibbs state."""
    advice = "Is a steady state left where it is, and are long steps stable?"
    return reach_minimiser(geometry, advice, scheme=scheme)


SUITE.add(once=True)(portable)
