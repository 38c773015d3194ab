"""Flows of local energies and potentials."""

import math
from typing import Any

import attrs
import numpy as np

from wgframework import exact
from wgframework.model.geometry.base import Geometry
from wgframework.studies.catalogue import references
from wgframework.studies.catalogue.base import Case
from wgframework.studies.catalogue.wording import PAPER, bell, box, steps, table
from wgframework.support.arrays import Array

_CELLS_A_STEP = 5


@attrs.frozen(kw_only=True)
class BarenblattFlow(Case):
    """A front into vacuum: the porous medium equation from Barenblatt's profile.

    The fields give other profiles; `age` is the profile's own time at the start.
    """

    exponent: float = 2
    dimension: int = 1
    mass: float = 2
    strength: float = 1
    age: float = 1e-3
    duration: float = 0.01
    half_width: float = 1

    source = f"{PAPER}. Exact: Barenblatt (1952)."

    @property
    def profile(self) -> exact.Barenblatt:
        """The solution from a point mass."""
        names = attrs.fields_dict(exact.Barenblatt)
        return exact.Barenblatt(**{name: getattr(self, name) for name in names})

    def statement(self, cells: int) -> str:
        m, peak = self.exponent, self.profile.peak(self.age)
        slope = (m - 1) / exact.squared_width(self.profile, self.age)
        shape = f"max(1 {'-' if m > 1 else '+'} {abs(slope):.15g} * r^2, 0)^{1 / (m - 1):.15g}"
        return (
            box(self.half_width, cells, self.dimension)
            + table("initial", expression=f"{peak:.15g} * {shape}")
            + table("energy", type="diffusion", exponent=m, strength=self.strength)
            + steps(self.duration, cells // _CELLS_A_STEP)
        )

    def solution(self, geometry: Geometry, time: float) -> Array:
        return self.profile.density(geometry, self.age + time)


class FastDiffusion(BarenblattFlow):
    """Fast diffusion, ∂ₜρ = Δρ^(3/4), whose tails fall as a power."""

    source = "Exact: Barenblatt's profile; see Vázquez (2007)."

    def __init__(self) -> None:
        super().__init__(exponent=0.75, mass=1, age=0.1, duration=0.2, half_width=6)


@attrs.frozen(kw_only=True)
class OrnsteinUhlenbeck(Case):
    """Smooth drift and diffusion: a Gaussian relaxes in a harmonic trap."""

    mean: tuple[float, ...] = attrs.field(default=(0.5,), converter=tuple)
    deviation: float = 0.7
    half_width: float = 4.5

    source = "Jordan, Kinderlehrer and Otto (1998). Exact: a Gaussian."

    def statement(self, cells: int) -> str:
        return (
            box(self.half_width, cells, len(self.mean))
            + bell("initial", self.mean, math.sqrt(2) * self.deviation)
            + table("energy", type="diffusion")
            + table("energy", type="potential", expression="r^2 / 2")
            + steps(1.0, cells // _CELLS_A_STEP)
        )

    def solution(self, geometry: Geometry, time: float) -> Array:
        return exact.Gaussian(self.mean, self.deviation).flow(time, stiffness=1).density(geometry)


class FokkerPlanck(Case):
    """The nonlinear Fokker–Planck equation ∂ₜρ = Δρ² + div(ρ∇x²), run to its equilibrium."""

    source = f"{PAPER}. Exact: the equilibrium."

    def statement(self, cells: int) -> str:
        return (
            box(2, cells)
            + bell("initial", [0], 0.2)
            + table("energy", type="diffusion", exponent=2)
            + table("energy", type="potential", expression="x^2")
            + steps(2.0, cells // _CELLS_A_STEP)
        )

    def solution(self, geometry: Geometry, time: float) -> Array:
        return np.maximum((9 / 32) ** (1 / 3) - geometry.coordinates[0] ** 2 / 2, 0)


class Drift(Case):
    """Pure drift: a box slides and contracts in a harmonic trap, with no diffusion."""

    source = "Exact: by characteristics."
    sizes = (32, 64, 128, 256)

    def statement(self, cells: int) -> str:
        return (
            box(2, cells)
            + table("initial", expression="(0.5 < x < 1.5)")
            + table("energy", type="potential", expression="x^2 / 2")
            + steps(math.log(2), cells // 4)
        )

    def solution(self, geometry: Geometry, time: float) -> Array:
        growth = math.exp(time)
        return np.where(np.abs(geometry.coordinates[0] * growth - 1) < 0.5, growth, 0.0)


def _wells(x: Array) -> Array:
    return 8 * (x**2 - 1) ** 2


def _left_well(x: Array) -> Array:
    return np.exp(-((x + 1) ** 2) / 0.04)


class Barrier(Case):
    """Escape from one of two wells, over a barrier of 8 kT."""

    source = "Kramers (1940). Computed: by the eigenvectors of the generator on 2,000 cells."

    def statement(self, cells: int) -> str:
        return (
            box(1.5, cells)
            + bell("initial", [-1], 0.2)
            + table("energy", type="diffusion")
            + table("energy", type="potential", expression="8 * (x^2 - 1)^2")
            + steps(200.0, cells // _CELLS_A_STEP)
        )

    def solution(self, geometry: Any, time: float) -> Array:
        profile = references.linear_flow(_wells, _left_well, 1.5, time)
        return np.interp(geometry.coordinates[0], *profile)


class FourthOrder(Case):
    """A fourth-order equation: the flow of the Fisher information, from a Gaussian."""

    source = "Derrida, Lebowitz, Speer and Spohn (1991). Exact: a Gaussian of variance √(¼ + 8t)."
    sizes = (20, 40, 80, 160)

    def statement(self, cells: int) -> str:
        return (
            box(3.5, cells)
            + bell("initial", [0], 1.0)
            + table("energy", type="fisher")
            + steps(0.02, cells // 10)
        )

    def solution(self, geometry: Geometry, time: float) -> Array:
        return exact.Gaussian(0, (0.25 + 8 * time) ** 0.25).density(geometry)


class Cap(Case):
    """A crowd of density at most 1 walks into a wall, and a jam grows back through it."""

    source = "Maury, Roudneff-Chupin and Santambrogio (2010). Exact: a shock of speed 1."
    sizes = (32, 64, 128, 256)

    def statement(self, cells: int) -> str:
        return (
            table("grid", bounds=[[0, 1]], shape=[cells])
            + table("initial", expression="0.5 * (0.25 < x < 0.75)")
            + table("energy", type="potential", expression="x")
            + table("energy", type="density-cap", maximum=1)
            + steps(0.375, cells // 4)
        )

    def solution(self, geometry: Geometry, time: float) -> Array:
        (x,) = geometry.coordinates
        return np.where(x < time - 0.25, 1.0, 0.5 * (np.abs(x + time - 0.5) < 0.25))
