"""Fokker–Planck equations that are no gradient flows."""

import math

import numpy as np

from wgframework import exact
from wgframework.model.geometry.base import Geometry
from wgframework.studies.catalogue.base import Case
from wgframework.studies.catalogue.wording import bell, box, steps, table
from wgframework.support.arrays import Array

_CELLS_A_STEP = 2
# The terms of the sine series. The next one has decayed by e⁻²⁴⁰ at the start.
_MODES = 99


class FirstPassage(Case):
    """Brownian motion with drift between absorbing walls, soon after it has left the middle."""

    source = "Exact: a sine series."
    speed, noise, age = 1.5, 0.5, 0.005

    def statement(self, cells: int) -> str:
        return (
            table("grid", bounds=[[0, 1]], shape=[cells])
            + bell("initial", [0.5 + self.speed * self.age], math.sqrt(4 * self.noise * self.age))
            + table("boundary", **{'"*"': "absorbing"})
            + table("forcing", drift=self.speed, diffusion=self.noise)
            + steps(0.3 - self.age, cells // _CELLS_A_STEP)
        )

    def solution(self, geometry: Geometry, time: float) -> Array:
        (x,), k = geometry.coordinates, np.pi * np.arange(1, _MODES + 1)[:, None]
        tilt = self.speed / (2 * self.noise)
        decay = np.exp(-self.noise * (k**2 + tilt**2) * (self.age + time))
        modes = 2 * np.sin(k / 2) * np.sin(k * x) * decay
        return np.maximum(np.exp(tilt * (x - 0.5)) * modes.sum(axis=0), 0)


class Rotation(Case):
    """A Gaussian in the plane circles the origin as it diffuses."""

    source = "Exact: a Gaussian."
    sizes = (32, 64, 128, 256)
    quick = False
    noise = 0.3

    def statement(self, cells: int) -> str:
        return (
            box(5, cells, 2)
            + bell("initial", [1, 0], math.sqrt(0.5))
            + table("forcing", drift=["-y", "x"], diffusion=self.noise)
            + steps(1.0, cells // _CELLS_A_STEP)
        )

    def solution(self, geometry: Geometry, time: float) -> Array:
        mean, variance = [math.cos(time), math.sin(time)], 0.25 + 2 * self.noise * time
        return exact.Gaussian(mean, math.sqrt(variance)).density(geometry)
