"""Flows with an interaction."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from wgframework.model.geometry.base import Geometry
from wgframework.studies.catalogue import references
from wgframework.studies.catalogue.base import Case
from wgframework.studies.catalogue.wording import PAPER, bell, box, steps, table
from wgframework.support.arrays import Array

_EQUILIBRIUM = f"{PAPER}. Exact: the equilibrium."
_LOGARITHMIC = table("energy", type="power-law", attraction=2, repulsion=0)


def _radius(geometry: Geometry) -> Array:
    return np.linalg.norm(geometry.coordinates, axis=0)


def _smoothing(factor: float, half_width: float, cells: int, axes: int) -> str:
    """The paper's artificial diffusion ε·div(ρ∇ρ), for ε = factor·(Δx² + Δy²)."""
    strength = factor * axes * (2 * half_width / cells) ** 2 / 2
    return table("energy", type="diffusion", exponent=2, strength=float(f"{strength:.15g}"))


class Semicircle(Case):
    """Aggregation with W = x²/2 − log|x|, whose equilibrium is a semicircle."""

    source = _EQUILIBRIUM

    def statement(self, cells: int) -> str:
        start = box(4, cells) + bell("initial", [0], 1.0)
        return start + _LOGARITHMIC + _smoothing(1.6, 4, cells, 1) + steps(5.0, cells // 2)

    def solution(self, geometry: Geometry, time: float) -> Array:
        return np.sqrt(np.maximum(2 - _radius(geometry) ** 2, 0)) / np.pi


class _Planar(Case):
    source = _EQUILIBRIUM
    sizes: ClassVar[tuple[int, ...]] = (16, 32, 64)
    quick = False


class Ring(_Planar):
    """Aggregation with W = r⁴/4 − r²/2, whose equilibrium is a circle of radius 1/√3."""

    measure = "mean distance from the circle, over its radius"

    def statement(self, cells: int) -> str:
        energy = table("energy", type="power-law", attraction=4, repulsion=2)
        return box(1, cells, 2) + bell("initial", [0, 0], 0.25) + energy + steps(10.0, cells)

    def error(self, result: Any) -> float:
        off = np.abs(_radius(result.geometry) * math.sqrt(3) - 1)
        return float(result.geometry.integrate(off * result.density[-1]))


class Disc(_Planar):
    """Aggregation with W = r²/2 − log r, whose equilibrium is 1/π on the unit disc."""

    def statement(self, cells: int) -> str:
        start = box(1.5, cells, 2) + bell("initial", [0, 0], 0.25)
        return start + _LOGARITHMIC + _smoothing(1.6, 1.5, cells, 2) + steps(3.0, cells // 2)

    def solution(self, geometry: Geometry, time: float) -> Array:
        return (_radius(geometry) < 1) / np.pi


@attrs.frozen(kw_only=True)
class Mill(_Planar):
    """The same with the drift V = −¼·log r, whose equilibrium is 1/π on an annulus."""

    smoothing: float = 2.0

    def statement(self, cells: int) -> str:
        return (
            box(1.5, cells, 2)
            + bell("initial", [0, 0], 0.25)
            + _LOGARITHMIC
            + table("energy", type="potential", expression="-log(r) / 4")
            + _smoothing(self.smoothing, 1.5, cells, 2)
            + steps(4.0, cells // 2)
        )

    def solution(self, geometry: Geometry, time: float) -> Array:
        return (np.abs(_radius(geometry) ** 2 - 0.75) < 0.5) / np.pi


class AggregationDiffusion(_Planar):
    """Attraction against degenerate diffusion: a square breaks into four bumps, which merge."""

    source = f"{PAPER}. Computed: the radial equilibrium, by fixed-point iteration."
    sizes = (24, 40, 80)

    def statement(self, cells: int) -> str:
        return (
            box(4, cells, 2)
            + table("initial", expression="(abs(x) < 3) * (abs(y) < 3) / 4", mass=9)
            + table("energy", type="diffusion", exponent=3, strength=0.1)
            + table("energy", type="interaction", expression="-exp(-r^2) / pi")
            + steps(20.0, cells // 2)
        )

    def solution(self, geometry: Geometry, time: float) -> Array:
        return np.interp(_radius(geometry), *references.gaussian_attraction(9.0, 0.1))


def _chemotaxis(exponent: int) -> str:
    return table("energy", type="diffusion", exponent=exponent) + table("energy", type="newtonian")


class KellerSegel(_Planar):
    """Keller–Segel with porous diffusion, which keeps the mass 9π bounded."""

    mass = 9 * np.pi

    def statement(self, cells: int) -> str:
        start = box(5, cells, 2) + bell("initial", [0, 0], 0.5, self.mass)
        return start + _chemotaxis(2) + steps(8.0, cells // 2)

    def equilibrium(self, radius: Any) -> Any:
        """2Δρ + ρ = 0 on its support, so ρ ∝ J₀(r/√2)."""
        from scipy import special

        (zero,), r = special.jn_zeros(0, 1), radius / math.sqrt(2)
        return self.mass / (4 * np.pi * zero * special.j1(zero)) * special.j0(r) * (r < zero)

    def solution(self, geometry: Geometry, time: float) -> Array:
        return self.equilibrium(_radius(geometry))


class Metastability(KellerSegel):
    """Keller–Segel with porous diffusion: three rings relax to bumps, and only later merge."""

    source = f"{PAPER}, with rings of our own. Exact: the equilibrium."
    mass = 27 * np.pi

    def statement(self, cells: int) -> str:
        centres = (f"x - 6 * sin({k} * pi / 3), y - 6 * cos({k} * pi / 3)" for k in (0, 2, 4))
        rings = " + ".join(f"exp(-((hypot({centre}) - 1.8) / 0.6)^2)" for centre in centres)
        start = box(10, cells, 2) + table("initial", expression=rings, mass=self.mass)
        return start + _chemotaxis(2) + steps(6.0, cells)


class BlowUp(_Planar):
    """Keller–Segel above the critical mass 8π, on its way to blowing up."""

    source = f"{PAPER}. Computed: the radial equation for the enclosed mass, by SciPy."

    def statement(self, cells: int) -> str:
        start = box(2, cells, 2) + bell("initial", [0, 0], 0.5, 9 * np.pi)
        return start + _chemotaxis(1) + steps(0.1, cells // 4)

    def solution(self, geometry: Geometry, time: float) -> Array:
        return np.interp(_radius(geometry), *references.radial_keller_segel(9 * np.pi, 0.5, time))
