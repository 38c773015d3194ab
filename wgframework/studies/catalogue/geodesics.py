"""Geodesics."""

import math
from typing import Any

import attrs
import numpy as np

from wgframework import exact
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.grid import Grid
from wgframework.studies.catalogue.base import Case
from wgframework.studies.catalogue.wording import PAPER, bell, box, table
from wgframework.support.arrays import Array
from wgframework.support.formula import Formula


class GaussianGeodesic(Case):
    """A smooth geodesic: a Gaussian moves and widens."""

    source = f"{PAPER}. Exact: McCann (1997)."
    sizes = (50, 100, 200, 400)
    ends = exact.Gaussian(-1.5, 0.3 / math.sqrt(2)), exact.Gaussian(1.5, 0.6 / math.sqrt(2))

    def statement(self, cells: int) -> str:
        first, last = (
            bell(name, end.mean.tolist(), math.sqrt(2) * end.deviation[0])
            for name, end in zip(("initial", "final"), self.ends, strict=True)
        )
        return box(4, cells) + first + last + table("solver", inner_steps=max(cells // 10, 2))

    def solution(self, geometry: Geometry, time: float) -> Array:
        return self.ends[0].geodesic(self.ends[1], time).density(geometry)

    def distance(self) -> float:
        return self.ends[0].distance(self.ends[1])


# Centre, half width, height of the walls, and height of the spire above them.
_BUILDINGS = [
    (-10.0, 7.0, 0.3, 0.0),
    (-15.6, 0.8, 0.9, 0.1),
    (-13.0, 0.2, 0.45, 0.1),
    (-10.4, 0.6, 0.45, 0.35),
    (-8.0, 0.2, 0.45, 0.1),
    (-6.6, 0.2, 0.45, 0.1),
    (-4.0, 0.4, 0.75, 0.3),
]
_SHIFT = 20.0


def _skyline(shift: float) -> str:
    heights = []
    for centre, half, wall, spire in _BUILDINGS:
        off = f"abs(x - {centre + shift:.12g})".replace("- -", "+ ")
        heights.append(f"({off} < {half}) * ({wall} + {spire} * (1 - {off} / {half}))")
    return f"max({', '.join(heights)})"


class Skyline(Case):
    """A sharp geodesic: a skyline of boxes and spires moves by 20."""

    source = f"{PAPER}, with a skyline of our own. Exact: a translation."
    sizes = (200, 400, 800)

    def statement(self, cells: int) -> str:
        return (
            box(20, cells)
            + table("initial", expression=_skyline(0), mass=1)
            + table("final", expression=_skyline(_SHIFT), mass=1)
            + table("solver", inner_steps=max(cells // 40, 2))
        )

    def solution(self, geometry: Geometry, time: float) -> Array:
        heights = Formula(_skyline(_SHIFT * time), ("x",))(*geometry.coordinates)
        return heights / geometry.integrate(heights)

    def distance(self) -> float:
        return _SHIFT


@attrs.frozen(kw_only=True)
class Discs(Case):
    """A sharp geodesic in the plane: one disc grows and one shrinks as they move.

    With `single`, one disc only moves, so the map is affine.
    """

    single: bool = False

    source = "Exact: each disc is shifted and scaled."
    sizes = (32, 64, 128)
    quick = False

    def _discs(self, time: float) -> list[tuple[float, float, float]]:
        """The two coordinates of each centre, and the radius."""
        discs = [
            (0.2 + 0.5 * time, 0.2 + 0.1 * time, 0.1 + 0.05 * time),
            (0.2 + 0.6 * time, 0.8, 0.1 - 0.05 * time),
        ]
        return [(0.25 + 0.48 * time, 0.25 + 0.45 * time, 0.125)] if self.single else discs

    def _formula(self, cells: int, time: float) -> str:
        """The discs have equal masses, and rims one cell wide."""
        discs = self._discs(time)
        grid, terms = Grid([(0, 1)] * 2, [cells] * 2), []
        for a, b, radius in discs:
            inside = f"({radius:.12g} - hypot(x - {a:.12g}, y - {b:.12g})) * {cells}"
            disc = f"min(max({inside} + 0.5, 0), 1)"
            mass = grid.integrate(Formula(disc, ("x", "y"))(*grid.coordinates))
            terms.append(f"{disc} / {len(discs) * mass:.15g}")
        return " + ".join(terms)

    def statement(self, cells: int) -> str:
        return (
            table("grid", bounds=[[0, 1]] * 2, shape=[cells] * 2)
            + table("initial", expression=self._formula(cells, 0))
            + table("final", expression=self._formula(cells, 1))
            + table("solver", inner_steps=max(cells // 4, 2))
        )

    def solution(self, geometry: Geometry, time: float) -> Array:
        return Formula(self._formula(geometry.shape[0], time), ("x", "y"))(*geometry.coordinates)

    def distance(self) -> float:
        """W₂² is the mean over the discs of |shift|² + (change of radius)²/2."""
        changes = np.subtract(self._discs(1), self._discs(0))
        return math.sqrt(np.mean(changes**2 @ [1, 1, 0.5]))


class PacMan(Case):
    """A geodesic in the plane, from Pac-Man to a ghost."""

    source = f"{PAPER}, with shapes of our own. Computed: W₂ by POT's network simplex."
    sizes = (20, 40, 80)
    measure = "relative error in W₂"
    quick = False
    # W₂² less the squared shift of the centre of mass, from the shapes' parts in 160² cells.
    reshaping = 0.0236000

    def statement(self, cells: int) -> str:
        pacman = (
            "(hypot(x + 1.1, y + 1.1) < 1.2) * (abs(y + 1.1) > 0.6 * (x + 1.1))"
            " * (hypot(x + 1.1, y + 0.45) > 0.17)"
        )
        skirt = "(abs(x - 1.2) < 1) * (0.2 + 0.15 * cos(3 * pi * (x - 1.2)) < y < 1.3)"
        eyes = "hypot(abs(x - 1.2) - 0.4, y - 1.5) > 0.22"
        ghost = f"max(hypot(x - 1.2, y - 1.3) < 1, {skirt}) * ({eyes})"
        return (
            box(2.75, cells, 2)
            + table("initial", expression=pacman, mass=1)
            + table("final", expression=ghost, mass=1)
            + table("solver", inner_steps=max(cells // 3, 2))
        )

    def error(self, result: Any) -> float:
        # Coarse cells move the centres of mass, which is no error of a method.
        grid, change = result.geometry, result.density[-1] - result.density[0]
        shift = sum(grid.integrate(x * change) ** 2 for x in grid.coordinates)
        return float(abs(result.distance / math.sqrt(shift + self.reshaping) - 1))
