"""Densities from samples, against NumPy's histograms."""

import numpy as np
import pytest

import wgframework as wg


def test_samples_are_binned_as_numpy_does_and_wrapped():
    rng, grid = np.random.default_rng(0), wg.Grid([(0, 1), (-1, 1)], [5, 7], periodic=[False, True])
    points, weights = np.r_[rng.uniform([0, -1], [1, 1], (50, 2)), [[1, 0], [0, 0]]], rng.random(52)
    exact = np.histogramdd(points, grid.shape, grid.bounds, density=True, weights=weights)[0]
    assert wg.from_samples(points + np.array([0, 4]), grid, weights) == pytest.approx(exact)
    assert wg.from_samples([0.1, 0.2, 0.9], wg.Grid([(0, 1)], [2])) == pytest.approx([4 / 3, 2 / 3])


@pytest.mark.parametrize("periodic", [False, True])
def test_a_sample_on_an_edge_lands_in_the_cell_above(periodic):
    for n in range(2, 301):
        for grid in (
            wg.Grid([(0, n)], [n], periodic=periodic),
            wg.Grid([(-0.3, 0.9)], [n], periodic=periodic),
        ):
            density = wg.from_samples(grid.edges[0][:-1], grid)
            assert np.ptp(density) < 1e-9 * density.max()
    laps = wg.from_samples(np.arange(-100, 200), wg.Grid([(0, 100)], [100], periodic=True))
    assert laps == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("points", "weights", "words"),
    [
        ([[0.1, 0.1], [1.5, 0.1]], None, "1 of the 2 points lie outside the grid"),
        ([[0.9, 0.9]], None, "in an obstacle"),
        (np.zeros((2, 5)), None, "Transpose"),
        ([[0.1, np.nan]], None, "NaN"),
        ([[0.1, 0.1]], [-1], "none negative"),
    ],
)
def test_no_sample_is_dropped(points, weights, words):
    with pytest.raises(wg.InputError, match=words):
        wg.from_samples(points, wg.Grid([(0, 1)] * 2, [2, 2], mask=[[1, 1], [1, 0]]), weights)
