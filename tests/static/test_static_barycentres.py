"""Barycentres, against closed forms and products of lines."""

import numpy as np
import pytest
from scipy.linalg import sqrtm
from shapes import error, gaussian, pair, square

import wgframework as wg

GRID = square(64)


@pytest.mark.parametrize("shape", [[200], [96, 80], [36, 40, 32]])
def test_the_barycentre_of_three_gaussians(shape, tmp_path):
    axes, weights = len(shape), np.array([0.5, 0.25, 0.25])
    grid = wg.Grid([(0, 1)] * axes, shape)
    means = np.array([[0.35, 0.4, 0.5], [0.65, 0.4, 0.45], [0.5, 0.65, 0.6]])[:, :axes]
    widths = np.array([[0.07, 0.1, 0.08], [0.09, 0.06, 0.1], [0.06, 0.08, 0.07]])[:, :axes]
    inputs = [gaussian(grid, m, np.diag(w**2)) for m, w in zip(means, widths, strict=True)]
    centre = wg.barycenter(inputs, grid, weights=[2, 1, 1])
    assert (
        error(centre.density, gaussian(grid, weights @ means, np.diag((weights @ widths) ** 2)))
        < 0.03
    )
    centre.save(tmp_path / "centre.nc")
    again = wg.load(tmp_path / "centre.nc")
    np.testing.assert_equal((again.density, again.weights), (centre.density, weights))


def test_the_barycentre_of_a_square_and_two_stretched_ones_is_a_square():
    x, y = GRID.coordinates
    boxes = [
        (abs(x - 0.5) < a / 64) & (abs(y - 0.5) < b / 64) for a, b in ((8, 24), (24, 8), (16, 16))
    ]
    # Stripes that the affine start does not match.
    inputs = [box * (1 + 0.6 * np.cos(k * x)) for box, k in zip(boxes, (10, 15, 20), strict=True)]
    centre = wg.barycenter(inputs, GRID, normalize=True).density
    line = wg.Grid([(0, 1)], [64])
    across, up = (
        wg.barycenter(np.sum(inputs, axis=k), line, normalize=True).density for k in (2, 1)
    )
    assert error(centre, np.outer(across, up)) < 0.05


def test_the_barycentre_of_three_slopes_is_a_product():
    line = wg.Grid([(0, 1)], [48])
    across, up = ([np.exp(k * line.coordinates[0]) for k in ks] for ks in ((-5, 5, 0), (-5, -5, 0)))
    exact = np.outer(*(wg.barycenter(f, line, normalize=True).density for f in (across, up)))
    centre = wg.barycenter(map(np.outer, across, up), square(48), normalize=True)
    assert error(centre.density, exact) < 0.005


def test_the_barycentre_of_turned_gaussians():
    turns = [np.array([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]]) for a in (0.3, 1.0, 2.2)]
    covariances = [turn @ np.diag([0.1, 0.04]) ** 2 @ turn.T for turn in turns]
    exact = covariances[0]
    for _ in range(100):  # Agueh and Carlier's fixed point
        exact = np.mean([sqrtm(sqrtm(exact) @ c @ sqrtm(exact)) for c in covariances], axis=0)
    centre = wg.barycenter([gaussian(GRID, [0.5, 0.5], c) for c in covariances], GRID)
    assert error(centre.density, gaussian(GRID, [0.5, 0.5], exact)) < min(0.03, 3 * centre.error)


def test_a_torus_has_no_barycentre():
    with pytest.raises(wg.IncompatibleError, match="periodic"):
        wg.barycenter(np.ones((3, 4, 4)), wg.Grid([(0, 1)] * 2, [4, 4], periodic=[True, False]))


def test_two_densities_give_the_geodesics_frame_and_one_itself():
    start, _, end, _ = pair("growing disc", GRID)
    centre = wg.barycenter([start, end, start], GRID, weights=[3, 1, 0])
    assert centre.density == pytest.approx(wg.geodesic(start, end, GRID).density[4], abs=1e-9)
    assert wg.barycenter([start], GRID).density == pytest.approx(start)


@pytest.mark.parametrize(
    ("densities", "weights", "words"),
    [
        ([], None, "one or more"),
        ([[1, 1], [1, 1]], [1], "each of the 2"),
        ([[1, 1], [1, 1]], [1, -1], "none negative"),
        ([[1, 1], [1, 2]], None, "normalize=True"),
        ([[1, 1], [1, -1]], None, "Density number 1 is negative"),
    ],
)
def test_bad_barycentres_are_named(densities, weights, words):
    with pytest.raises(wg.InputError, match=words):
        wg.barycenter(densities, wg.Grid([(0, 1)], [2]), weights=weights)
