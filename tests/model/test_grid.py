import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wgframework as wg


@st.composite
def grids(draw):
    axes = draw(st.lists(st.tuples(st.integers(1, 7), st.floats(0.1, 9)), min_size=1, max_size=3))
    shape = [max(axes[0][0], 2)] + [n for n, _ in axes[1:]]
    periodic = [draw(st.booleans()) for _ in axes]
    return wg.Grid([(-1, length - 1) for _, length in axes], shape, periodic=periodic)


def five_point_laplacian(values, grid):
    total = np.zeros(grid.shape)
    for axis, (h, periodic) in enumerate(zip(grid.spacing, grid.periodic, strict=True)):
        widths = [(1, 1) if a == axis else (0, 0) for a in range(values.ndim)]
        total += np.diff(np.pad(values, widths, "wrap" if periodic else "edge"), 2, axis) / h**2
    return total


@settings(max_examples=40)
@given(grids())
def test_graph_and_spectrum_give_the_finite_difference_laplacian(grid):
    values = np.random.default_rng(0).random(grid.shape)
    expected = five_point_laplacian(values, grid).ravel()
    close = pytest.approx(expected, abs=1e-10 * np.abs(expected).max())
    assert grid.graph.laplacian(values.ravel()) == close
    assert -(grid.graph.stiffness @ values.ravel()) / grid.graph.volumes == close
    spectrum = grid.spectrum
    modes = spectrum.forward(values.reshape(1, -1).copy())
    assert spectrum.inverse(-spectrum.eigenvalues * modes)[0] == close


@settings(max_examples=25)
@given(grids())
def test_convolution_is_the_sum_over_pairs(grid):
    def kernel(*offset):
        return np.exp(-sum((axis + 1) * x**2 for axis, x in enumerate(offset)))

    density = np.random.default_rng(1).random(grid.shape)
    offsets = []
    for x, (low, high), periodic in zip(grid.coordinates, grid.bounds, grid.periodic, strict=True):
        gap = x.reshape(-1, 1) - x.ravel()
        offsets.append(gap - periodic * (high - low) * np.round(gap / (high - low)))
    expected = kernel(*offsets) @ density.ravel() * np.prod(grid.spacing)
    assert grid.convolution(kernel)(density).ravel() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("dimension", "function", "average"),
    [
        (1, np.log, np.log(0.5) - 1),
        (1, lambda r: r**-0.9, 10 * 0.5**-0.9),
        (2, np.log, (np.pi / 2 - 3 - np.log(2)) / 2),
        (2, lambda r: 1 / r, 4 * np.log(1 + np.sqrt(2))),
        (3, lambda r: 1 / r, 3 * np.log(2 + np.sqrt(3)) - np.pi / 2),
    ],
)
def test_a_singular_point_takes_its_cell_average(dimension, function, average):
    grid = wg.Grid([(-1.5, 1.5)] * dimension, [3] * dimension)
    values = grid.sample(lambda *x: function(np.sqrt(sum(a**2 for a in x))))
    assert values[(1,) * dimension] == pytest.approx(average, rel=1e-4)


def test_a_centre_that_rounding_moves_off_the_origin_is_still_singular():
    grid = wg.Grid([(-0.15, 0.75)], [9])
    assert grid.sample(lambda x: np.log(np.abs(x)))[1] == pytest.approx(np.log(0.05) - 1)


def test_a_singularity_with_no_average_is_refused():
    with pytest.raises(ValueError, match="no finite average"):
        wg.Grid([(-1, 1)], [3]).sample(lambda x: 1 / np.abs(x))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [(1, 0)]}, "low end"),
        ({"bounds": [(0, np.inf)]}, "infinite"),
        ({"bounds": [(0, 1)] * 4, "shape": [2] * 4}, "1 to 3 axes"),
        ({"shape": [4, 4]}, "2 axes but bounds has 1"),
        ({"shape": [0]}, "at least 1"),
        ({"shape": [1]}, "two cells"),
        ({"shape": [2.5]}, "whole number"),
        ({"bounds": [(0, 1)] * 2, "shape": [100000, 100000]}, "limit"),
        ({"periodic": [True, False]}, "one for each axis"),
        ({"periodic": "no"}, "one bool"),
        ({"mask": [0, 0, 0, 0]}, "false everywhere"),
        ({"mask": [0, 0.5, 1, 1]}, "Threshold"),
        ({"mask": [1, 1]}, "shape"),
    ],
)
def test_bad_grids_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        wg.Grid(**{"bounds": [(0, 1)], "shape": [4]} | options)
