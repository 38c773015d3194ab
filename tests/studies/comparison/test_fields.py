"""Comparisons on geometries that are no Grid, and the transfer between geometries."""

from functools import cached_property

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wgframework as wg
from wgframework.studies.comparison.fields import coarsened


@attrs.frozen(eq=False)
class Ring(wg.Geometry):
    """The unit circle in the plane, in cells of unequal length."""

    size: int

    @property
    def shape(self):
        return (self.size,)

    def _angles(self, shift):
        even = 2 * np.pi * (np.arange(self.size + 1) + shift) / self.size
        return even + 0.3 * np.sin(even)

    @cached_property
    def coordinates(self):
        return np.cos(self._angles(0.5)[:-1]), np.sin(self._angles(0.5)[:-1])

    @cached_property
    def graph(self):
        cells, lengths = np.arange(self.size), np.diff(self._angles(0))
        across = 1 / np.diff(self._angles(0.5))
        return wg.CellGraph.from_faces(lengths, cells, np.roll(cells, -1), across)


@attrs.frozen(eq=False)
class Pair(wg.Geometry):
    """Two species, the second twice as mobile."""

    base: wg.Geometry

    @property
    def shape(self):
        return (2, *self.base.shape)

    @cached_property
    def coordinates(self):
        return tuple(np.broadcast_to(x, self.shape) for x in self.base.coordinates)

    @cached_property
    def graph(self):
        (left, right, conductance), n = self.base.graph.faces(), self.base.graph.size
        faces = np.r_[left, left + n], np.r_[right, right + n], np.r_[conductance, 2 * conductance]
        return wg.CellGraph.from_faces(np.tile(self.base.graph.volumes, 2), *faces)


FINE_IN_TIME = {"t_end": 0.1, "time_step": 0.01, "scheme": "sdirk2", "tolerance": 1e-7}


def test_a_refined_reference_on_a_curve_gives_the_exact_error(tmp_path):
    problem = "1 + x/2", wg.Diffusion(), Ring(8)
    shared = FINE_IN_TIME | {"refine": {"geometry": [Ring(8), Ring(16)]}, "folder": tmp_path}
    exact = wg.convergence_study(*problem, **shared, exact="1 + exp(-t)*x/2")
    refined = wg.convergence_study(*problem, **shared, reference={"geometry": Ring(256)})
    assert exact.order == pytest.approx(2, abs=0.25)
    assert [row.error for row in refined] == pytest.approx([row.error for row in exact], rel=0.1)
    assert all(row.kept and isinstance(row.result.geometry, Ring) for row in refined)
    refined.write_html(tmp_path / "ring.html")
    assert "Not drawn" not in (tmp_path / "ring.html").read_text()


def test_species_take_one_formula_each(grid, tmp_path):
    problem = ["1 + cos(x)/2", "2 - cos(x)"], wg.Diffusion(), Pair(grid)
    shared = FINE_IN_TIME | {"refine": {"cells": [6, 12, 24]}, "folder": tmp_path}
    exact = ["1 + exp(-t)*cos(x)/2", lambda x, t: 2 - np.exp(-2 * t) * np.cos(x)]
    study = wg.convergence_study(*problem, **shared, exact=exact)
    assert study.order == pytest.approx(2, abs=0.1) and study.rows[-1].error < 1e-3
    assert wg.convergence_study(*problem, **shared).order == pytest.approx(2, abs=0.1)
    study.write_html(tmp_path / "pair.html")
    assert "Not drawn" not in (tmp_path / "pair.html").read_text()


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(st.lists(st.tuples(st.integers(2, 7), st.integers(0, 9)), min_size=1, max_size=3))
def test_coarsening_keeps_a_linear_function(sizes):
    bounds = [(-1, 2)] * len(sizes)
    coarse = wg.Grid(bounds, [n for n, _ in sizes])
    fine = wg.Grid(bounds, [n + more for n, more in sizes])

    def plane(*x):
        return 9 + sum((k + 1) * c for k, c in enumerate(x))

    carried = coarsened(fine.sample(plane)[None], fine, coarse, "It")[0]
    np.testing.assert_allclose(carried, coarse.sample(plane), rtol=1e-12)


def test_an_array_keeps_its_mass_on_a_coarser_grid(heat):
    fine, coarse = heat(choices={"cells": [24, 7]})
    assert coarse.result.mass[0] == pytest.approx(fine.result.mass[0], rel=1e-14)


def test_a_reference_is_read_at_the_centres_also_next_to_an_obstacle():
    def disc(n):
        x, y = wg.Grid([(-1, 1)] * 2, [n, n]).coordinates
        return wg.Grid([(-1, 1)] * 2, [n, n], mask=x**2 + y**2 < 0.8)

    def bowl(x, y):
        return 3 + x + x * y + y**2

    carried = coarsened(disc(40).sample(bowl)[None], disc(40), disc(9), "It")[0]
    np.testing.assert_allclose(carried, disc(9).sample(bowl), rtol=1e-10)
