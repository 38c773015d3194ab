"""For each kind of energy term and each feature of a solver, a flow that it dominates."""

from collections.abc import Callable

import attrs
import numpy as np

from wgframework.extension.checks.reference import (
    BACKGROUND,
    CENTRES,
    END,
    FACES,
    WIDTH,
    LineFlow,
    at_faces,
    divergence,
    line,
    slope,
    strip,
)
from wgframework.model.energy.base import Energy
from wgframework.model.energy.cap import DensityCap
from wgframework.model.energy.interaction import Interaction
from wgframework.model.energy.local import Diffusion, LocalEnergy
from wgframework.model.energy.potential import Potential
from wgframework.model.energy.terms import EnergyTerms, Nonsmooth
from wgframework.model.forcing.conditions import (
    Absorbing,
    Condition,
    FixedDensity,
    FixedFlux,
    Robin,
)
from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.prox.base import ProximalOperator
from wgframework.primal_dual.prox.cost import RelativisticCost
from wgframework.support.arrays import Array

# The bump keeps away from the walls, and the waves from vacuum.
_BUMP = 0.8 * np.exp(-2 * (CENTRES - 0.1) ** 2)
_WAVE = 0.5 + 0.3 * np.cos(np.pi * CENTRES / END)
_RIPPLE = 0.5 + 0.2 * np.cos(2 * np.pi * CENTRES / END)
_RAMP = 0.6 * np.sin(np.pi * (CENTRES + END) / (4 * END))
_DIFFUSIVITY = 0.4
_BENDING = 0.02
_CAP = 0.85
_SPEED_LIMIT = 0.15
# The reference holds the cap by a pressure with this slope.
_PENALTY = 1e3


@attrs.frozen
class _Square(Energy):
    """E = ½∫ρ², known by its prox. It is smooth, so that the reference can follow it."""

    def value(self, density: Array, geometry: Geometry) -> float:
        return geometry.integrate(density**2) / 2

    def first_variation(self, density: Array, geometry: Geometry) -> Array:
        return density.copy()

    def terms(self, density: Array, geometry: Geometry) -> EnergyTerms:
        return EnergyTerms(nonsmooth=(Nonsmooth(prox=lambda values, step: values / (1 + step)),))


@attrs.frozen
class _Moment(Energy):
    """E = ⅓(∫xρ + 1)³, which is neither local nor quadratic."""

    def value(self, density: Array, geometry: Geometry) -> float:
        return (geometry.integrate(geometry.coordinates[0] * density) + 1) ** 3 / 3

    def first_variation(self, density: Array, geometry: Geometry) -> Array:
        (x,) = geometry.coordinates
        return (geometry.integrate(x * density) + 1) ** 2 * x

    def terms(self, density: Array, geometry: Geometry) -> EnergyTerms:
        return EnergyTerms(smooth=(lambda rho: self.first_variation(rho, geometry),))


@attrs.frozen
class _Bending(Energy):
    """E = (κ/2)∫|∇ρ|²."""

    def value(self, density: Array, geometry: Geometry) -> float:
        return geometry.integrate(density * self.first_variation(density, geometry)) / 2

    def first_variation(self, density: Array, geometry: Geometry) -> Array:
        return -_BENDING * geometry.graph.laplacian(density)

    def terms(self, density: Array, geometry: Geometry) -> EnergyTerms:
        return EnergyTerms(dirichlet=_BENDING)


@attrs.frozen(eq=False)
class Mobility(ProximalOperator):
    """M = weight·ρ/(1 + crowding·ρ)."""

    weight: Array | float = 1.0
    crowding: float = 0.0

    def mobility(self, density: Array) -> Array:
        return self.weight * density / (1 + self.crowding * density)

    def mobility_slope(self, density: Array) -> Array:
        return self.weight / (1 + self.crowding * density) ** 2


def _down(variation: Callable[[Array, float], Array]) -> Callable[[Array, float], Array]:
    """The flux −ρ∇ξ."""
    return lambda rho, t: -at_faces(rho) * slope(variation(rho, t))


def _kernel(distance: Array) -> Array:
    return 1.5 * np.exp(-(distance**2))


def _weight(x: Array) -> Array:
    return 2.0 + np.sin(x)


def _weighted(rho: Array, time: float) -> Array:
    """What a weight on the mobility adds to the diffusive flux."""
    return -BACKGROUND * (_weight(FACES) - 1) * slope(rho)


def _slowed(rho: Array, time: float) -> Array:
    """What a limit on the speed adds to the diffusive flux."""
    free = -_DIFFUSIVITY * slope(rho)
    return free / np.hypot(1, free / (at_faces(rho) * _SPEED_LIMIT)) - free


def _velocity(x: Array, t: float) -> Array:
    return (0.4 + 2 * t) * np.cos(np.pi * x / (2 * END))


def _noise(x: Array, t: float) -> Array:
    return (0.1 + 0.2 * t) * _weight(x)


def _growth(rho: Array, x: Array, t: float) -> Array:
    return rho * (1 + t + 0.3 * x - rho)


def _to_wall(inner: float, outside: float, resistance: float = 0.0) -> float:
    """The diffusive outflow through half a cell, and a resistance beyond it."""
    return (inner - outside) / (WIDTH / (2 * _DIFFUSIVITY) + resistance)


_PAIRS = _kernel(CENTRES[:, None] - CENTRES) * WIDTH

HEAT = LineFlow(
    term="the entropy",
    advice="Does a step cover exactly time_step?",
    pose=lambda cells: {"energy": Diffusion(1, 0.3)},
    start=_BUMP,
    diffusivity=0.0,
    flux=lambda rho, t: -0.3 * slope(rho),
)
POWER = LineFlow(
    term="the power",
    advice="A pair (m, s) of task.terms.powers stands for s·∫ρᵐ/(m − 1).",
    pose=lambda cells: {"energy": Diffusion(3, 0.5)},
    start=_BUMP,
    flux=lambda rho, t: -0.5 * slope(rho**3),
)
POTENTIAL = LineFlow(
    term="the potential",
    advice="It is task.terms.linear.",
    pose=lambda cells: {"energy": Potential(lambda x: 0.7 * np.sin(x))},
    start=_BUMP,
    flux=_down(lambda rho, t: 0.7 * np.sin(CENTRES)),
)
LOCAL = LineFlow(
    term="the local term",
    advice="Use task.terms.local, or object to it.",
    pose=lambda cells: {"energy": LocalEnergy("0.4 * exp(rho)", "0.4 * exp(rho)")},
    start=_BUMP,
    flux=_down(lambda rho, t: 0.4 * np.exp(rho)),
)
INTERACTION = LineFlow(
    term="the interaction",
    advice="Use task.terms.quadratic anew in each step, or object to it.",
    pose=lambda cells: {"energy": Interaction(_kernel)},
    start=_BUMP,
    flux=_down(lambda rho, t: _PAIRS @ rho),
)
SMOOTH = LineFlow(
    term="the smooth term",
    advice="Use task.terms.smooth anew in each step, or object to it.",
    pose=lambda cells: {"energy": 0.5 * _Moment()},
    start=_BUMP,
    flux=_down(lambda rho, t: 0.5 * (WIDTH * CENTRES @ rho + 1) ** 2 * CENTRES),
)
GRADIENT = LineFlow(
    term="the gradient term",
    advice="Use task.terms.dirichlet, or object to it.",
    pose=lambda cells: {"energy": _Bending()},
    start=_RIPPLE,
    diffusivity=0.02,
    flux=_down(lambda rho, t: -_BENDING * divergence(slope(rho))),
)
CAPPED = LineFlow(
    term="the potential under a cap",
    advice="Mass that meets task.terms.cap must queue behind it.",
    pose=lambda cells: {"energy": Potential(lambda x: x**2) + DensityCap(_CAP)},
    start=_BUMP,
    flux=lambda rho, t: -2 * FACES * at_faces(rho) - _PENALTY * slope(np.maximum(rho - _CAP, 0)),
)
NONSMOOTH = LineFlow(
    term="the nonsmooth term",
    advice="Use task.terms.nonsmooth, or take 'nonsmooth' out of `features`.",
    pose=lambda cells: {"energy": 0.7 * _Square()},
    start=_WAVE,
    flux=_down(lambda rho, t: 0.7 * rho),
)
COST = LineFlow(
    term="the transport cost",
    advice="Mass moves at task.prox.speed(|∇δE/δρ|). Else take 'cost' out of `features`.",
    pose=lambda cells: {"prox": RelativisticCost(_SPEED_LIMIT)},
    start=_WAVE,
    diffusivity=_DIFFUSIVITY,
    flux=_slowed,
)
MOBILITY = LineFlow(
    term="the nonlinear mobility",
    advice="Use task.prox.mobility, or take 'prox' out of `keywords`.",
    pose=lambda cells: {"prox": Mobility(crowding=4.0)},
    start=_WAVE,
    diffusivity=_DIFFUSIVITY,
    flux=lambda rho, t: _DIFFUSIVITY * slope(rho) * (1 - 1 / (1 + 4 * at_faces(rho))),
)
VARYING_MOBILITY = LineFlow(
    term="the mobility's dependence on position",
    advice="Use task.prox.mobility in each cell, or take 'varying-mobility' out of `features`.",
    pose=lambda cells: {"prox": Mobility(weight=_weight(*line(cells).coordinates))},
    start=_WAVE,
    flux=_weighted,
)
CONDUCTIVITY = LineFlow(
    term="the conductivity",
    advice="It is in geometry.graph.conductance. Else take 'conductivity' out of `features`.",
    pose=lambda cells: {"geometry": line(cells, _weight)},
    start=_BUMP,
    flux=_weighted,
)
TIME = LineFlow(
    term="the energy's change in time",
    advice="Add task.linear_change(time) to δE/δρ, or take 'time' out of `features`.",
    pose=lambda cells: {"energy": Potential(lambda x, t: 3 * t * np.sin(x))},
    start=_BUMP,
    flux=_down(lambda rho, t: 3 * t * np.sin(CENTRES)),
)
DRIFT = LineFlow(
    term="the drift",
    advice="Use task.forcing.drift(time) in each step, or take 'drift' out of `features`.",
    pose=lambda cells: {"drift": [_velocity]},
    start=_BUMP,
    flux=lambda rho, t: at_faces(rho) * _velocity(FACES, t),
)
NOISE = LineFlow(
    term="the noise",
    advice="With D = task.forcing.diffusion(time) it is Itô's (Dρ)″, and task.energy is no part of "
    "the equation. Else take 'diffusion' out of `features`.",
    pose=lambda cells: {"diffusion": _noise},
    start=_BUMP,
    diffusivity=0.0,
    flux=lambda rho, t: -slope(_noise(CENTRES, t) * rho),
)
ABSORBING_AND_FLUX = LineFlow(
    term="the boundary (Absorbing and FixedFlux)",
    advice="Use task.forcing.walls(time) in each step, or take 'boundary' out of `features`.",
    pose=lambda cells: {"boundary": {"x-": Absorbing(), "x+": FixedFlux(lambda x, t: t + 0 * x)}},
    start=_RAMP,
    diffusivity=_DIFFUSIVITY,
    outflow=lambda rho, t: (_to_wall(rho[0], 0.0), -t),
)
DENSITY_AND_ROBIN = attrs.evolve(
    ABSORBING_AND_FLUX,
    term="the boundary (FixedDensity and Robin)",
    pose=lambda cells: {
        "boundary": {"x-": FixedDensity(lambda x, t: t + 0 * x), "x+": Robin(0.5, 0.1)}
    },
    outflow=lambda rho, t: (_to_wall(rho[0], t), _to_wall(rho[-1], 0.1, 1 / 0.5)),
)


@attrs.frozen
class _Saturating(Condition):
    def outflow(self, density: Array, points: Array, time: float) -> Array:
        return density / (1 + density)


OWN_CONDITION = attrs.evolve(
    ABSORBING_AND_FLUX,
    term="a wall's own law",
    advice="Use task.equation, or take 'condition' out of `features`.",
    pose=lambda cells: {"boundary": {"x+": _Saturating()}},
    outflow=lambda rho, t: (0.0, _to_wall(rho[-1], 0.0, 1 + rho[-1])),
)
SOURCE = LineFlow(
    term="the source",
    advice="Use task.forcing.source(time, density), or take 'source' out of `features`.",
    pose=lambda cells: {"source": _growth},
    start=_BUMP,
    source=lambda rho, t: _growth(rho, CENTRES, t),
)
SOURCE_AND_WALL = attrs.evolve(
    SOURCE,
    term="the source beside an open wall",
    pose=lambda cells: {"source": _growth, "boundary": {"x-": Absorbing()}},
    start=_RAMP,
    diffusivity=_DIFFUSIVITY,
    outflow=lambda rho, t: (_to_wall(rho[0], 0.0), 0.0),
)
POTENTIAL_IN_STRIP = attrs.evolve(
    POTENTIAL,
    term="the potential along the second axis",
    advice="Does each axis have its own spacing?",
    pose=lambda cells: {
        "geometry": strip(cells),
        "energy": Potential(lambda x, y: 0.7 * np.sin(y)),
    },
)
DRIFT_IN_STRIP = attrs.evolve(
    DRIFT,
    term="the drift along the second axis",
    advice="task.forcing.drift(time) has one component for each axis.",
    pose=lambda cells: {"geometry": strip(cells), "drift": [0.0, lambda x, y, t: _velocity(y, t)]},
)
