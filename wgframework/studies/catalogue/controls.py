"""Paths with costs on the way, whose shape stays a Gaussian or a parabola."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from wgframework import exact
from wgframework.model.geometry.base import Geometry
from wgframework.studies.catalogue.base import Case
from wgframework.studies.catalogue.wording import bell, box, table
from wgframework.support.arrays import Array

_MEANS = -1.0, 1.5


@cache
def _motion(force: Callable[[Array], Array], first: float, last: float) -> Any:
    """The y with y″ = force(y) that goes from the first value to the last in unit time."""
    from scipy.integrate import solve_bvp

    t = np.linspace(0, 1, 50)
    return solve_bvp(
        lambda _, y: [y[1], force(y[0])],
        lambda a, b: [a[0] - first, b[0] - last],
        t,
        [first + (last - first) * t, 0 * t],
        tol=1e-9,
    ).sol


def _steps(cells: int) -> str:
    return table("solver", inner_steps=max(4 * cells // 25, 2))


class Bridge(Case):
    """A Schrödinger bridge between two Gaussians."""

    source = "Exact: a Gaussian whose mean has μ″ = kμ and deviation σ″ = kσ − λ/σ − ν²/σ³."
    sizes = (50, 100, 200, 400)
    deviations = 0.3, 0.5
    # ν, and k and λ of the running cost ½k∫x²ρ + λ∫ρ·log ρ.
    noise, trap, entropy = 0.4, 0.0, 0.0

    def statement(self, cells: int) -> str:
        ends = zip(("initial", "final"), _MEANS, self.deviations, strict=True)
        text = box(4, cells) + "".join(bell(name, [mean], 2**0.5 * s) for name, mean, s in ends)
        text += table("control", diffusion=self.noise)
        if self.trap:
            text += table("running", type="potential", expression=f"{self.trap / 2:g} * x^2")
            text += table("running", type="diffusion", strength=self.entropy)
        return text + _steps(cells)

    @classmethod
    def _pull(cls, mean: Array) -> Array:
        return cls.trap * mean

    @classmethod
    def _squeeze(cls, deviation: Array) -> Array:
        return cls.trap * deviation - cls.entropy / deviation - cls.noise**2 / deviation**3

    def solution(self, geometry: Geometry, time: float) -> Array:
        mean = _motion(self._pull, *_MEANS)(time)[0]
        deviation = _motion(self._squeeze, *self.deviations)(time)[0]
        return exact.Gaussian(mean, deviation).density(geometry)


class TrappedBridge(Bridge):
    """A Schrödinger bridge that pays for a harmonic trap and for its entropy on the way."""

    noise, trap, entropy = 0.2, 4.0, 0.3
    quick = False


def _crowding(half_width: Array) -> Array:
    return -6 / half_width**2


class Congestion(Case):
    """A crowd that pays 2∫ρ² on its way, and so spreads out."""

    source = "Exact: a parabola whose half-width has R″ = −6/R²."
    sizes = (50, 100, 200, 400)
    half_widths = 0.6, 0.9
    quick = False

    def statement(self, cells: int) -> str:
        text = box(4, cells)
        for name, mean, width in zip(("initial", "final"), _MEANS, self.half_widths, strict=True):
            parabola = f"max(1 - ((x - {mean}) / {width})^2, 0)".replace("- -", "+ ")
            text += table(name, expression=parabola, mass=1)
        return text + table("running", type="diffusion", exponent=2, strength=2) + _steps(cells)

    def solution(self, geometry: Geometry, time: float) -> Array:
        width = _motion(_crowding, *self.half_widths)(time)[0]
        place = (geometry.coordinates[0] - np.interp(time, [0, 1], _MEANS)) / width
        return 0.75 / width * np.maximum(1 - place**2, 0)
