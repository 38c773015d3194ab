"""Components as a user would write them, for the tests of several folders."""

import attrs
import numpy as np
from complex_rate import weno

import wgframework as wg


@attrs.frozen
class Exclusion(wg.ProximalOperator):
    max_density: float = 1.0

    def mobility(self, density):
        return density * (1 - density / self.max_density)

    def mobility_slope(self, density):
        return 1 - 2 * density / self.max_density


class Blend(wg.Flux):
    @staticmethod
    def density(face):
        return (face.upwind + face.limited) / 2


class Weno(wg.Flux):
    order = 2

    @staticmethod
    def density(face):
        cells = face.far_behind, face.behind, face.upwind, face.downwind, face.beyond
        return np.where(face.upwind > 0, np.maximum(weno(*cells), 0), 0.0)


class Langmuir(wg.Condition):
    def outflow(self, density, points, time):
        return 2 * density / (1 + density)
