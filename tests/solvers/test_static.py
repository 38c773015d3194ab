"""The static solver, barycentres and samples, against closed forms and POT."""

import numpy as np
import ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.cbook import get_sample_data
from PIL import Image
from scipy.linalg import sqrtm
from scipy.optimize import minimize_scalar

import wgframework as wg


def square(cells):
    return wg.Grid([(0, 1)] * 2, [cells] * 2)


def unit(values, grid):
    return values / grid.integrate(values)


def ball(grid, centre, radius):
    r = np.sqrt(sum((x - c) ** 2 for x, c in zip(grid.coordinates, centre, strict=True)))
    return unit(np.clip((radius - r) / np.mean(grid.spacing) + 0.5, 0, 1), grid)


def gaussian(grid, mean, covariance):
    offsets = np.stack(grid.coordinates, axis=-1) - mean
    inverse = np.linalg.inv(
        covariance * np.eye(len(mean)) if np.ndim(covariance) == 0 else covariance
    )
    return unit(np.exp(-np.einsum("...i,ij,...j", offsets, inverse, offsets) / 2), grid)


def error(values, exact):
    return np.abs(values - exact).sum() / exact.sum()


def assert_honest(path, truth):
    assert truth / 3 < path.frame_error < 3 * truth if truth > 0.01 else path.frame_error < 0.03


@pytest.mark.parametrize(
    ("start", "end", "distance"), [([1, 0], [0, 1], 1), ([0.5, 0.5, 0, 0], [0, 0, 0.5, 0.5], 2)]
)
def test_histograms_of_unit_cells(start, end, distance):
    grid = wg.Grid([(0, len(start))], [len(start)])
    assert wg.geodesic(start, end, grid).distance == pytest.approx(distance, rel=1e-12)


def test_a_narrow_gaussian_keeps_its_peak():
    grid = wg.Grid([(0, 1)], [400])
    start, middle, end = (wg.exact.Gaussian(mean, 0.02).density(grid) for mean in (0.2, 0.5, 0.8))
    path = wg.geodesic(start, end, grid)
    assert (path.config["solver"]["type"], len(path.times)) == ("static", 17)
    assert path.density[8] == pytest.approx(middle, abs=1e-6)
    assert path.momentum[8, 0] == pytest.approx(0.6 * middle, abs=1e-6)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.booleans())
def test_a_line_or_circle_against_many_equal_masses(seed, circle):
    rng, count = np.random.default_rng(seed), 9 * 2520
    counts = [rng.multinomial(9, rng.dirichlet(np.full(12, 0.4))) for _ in range(2)]
    # The centres of equal slices of each cell. Such points are optimally matched in order.
    first, last = (
        np.concatenate([i + (np.arange(2520 * k) + 0.5) / (2520 * k) for i, k in enumerate(c) if k])
        for c in counts
    )
    laps = np.r_[last - 12, last, last + 12]

    def partner(shift):
        return laps[count + round(shift) :][:count]

    def cost(shift):
        return np.mean((partner(shift) - first) ** 2)

    best = 0
    if circle:
        near = minimize_scalar(cost, bounds=(-count, count), options={"xatol": 1}).x
        best = min(np.clip(near + np.arange(-5, 6), -count, count), key=cost)
    path = wg.geodesic(*counts, wg.Grid([(0, 12)], [12], periodic=circle), normalize=True)
    assert path.distance**2 == pytest.approx(cost(best), rel=1e-6, abs=1e-7)
    places = np.floor(0.75 * first + 0.25 * partner(best)) % 12
    assert path.density[4] == pytest.approx(
        np.bincount(places.astype(int), minlength=12) / count, abs=2e-4
    )


def pair(name, grid):
    """The start, the midpoint, the end and W₂²."""
    if name in ("disc", "growing disc"):
        (a, r), (b, s) = ((0.25, 0.25), 0.125), ((0.73, 0.7), 0.125 if name == "disc" else 0.2)
        shapes = [
            ball(grid, np.add(a, t * np.subtract(b, a)), r + t * (s - r)) for t in (0, 0.5, 1)
        ]
        return *shapes, 0.48**2 + 0.45**2 + (s - r) ** 2 / 2
    turn = np.array([[np.cos(1), -np.sin(1)], [np.sin(1), np.cos(1)]])
    oblong = np.diag([0.1, 0.03]) ** 2
    a, first, b, last = {
        "narrow": ([0.2, 0.3], 0.02**2 * np.eye(2), [0.8, 0.6], 0.02**2 * np.eye(2)),
        "wide": ([0.35, 0.4], 0.07**2 * np.eye(2), [0.6, 0.55], 0.1**2 * np.eye(2)),
        "rotated": ([0.45, 0.45], oblong, [0.55, 0.5], turn @ oblong @ turn.T),
    }[name]
    root = sqrtm(first)
    cross = sqrtm(root @ last @ root)
    half = (np.eye(2) + np.linalg.inv(root) @ cross @ np.linalg.inv(root)) / 2
    shapes = (a, first), (np.add(a, b) / 2, half @ first @ half), (b, last)
    cost = np.sum(np.subtract(a, b) ** 2) + np.trace(first + last - 2 * cross)
    return *(gaussian(grid, *shape) for shape in shapes), cost


@pytest.mark.parametrize(("cells", "allowed"), [(128, 0.04), (512, 0.02)])
@pytest.mark.parametrize("name", ["disc", "growing disc", "narrow", "wide", "rotated"])
def test_known_geodesics_in_the_plane(name, cells, allowed):
    start, middle, end, cost = pair(name, square(cells))
    path = wg.geodesic(start, end, square(cells))
    assert error(path.density[8], middle) <= (0.01 if name == "wide" else allowed)
    assert path.distance**2 == pytest.approx(cost, rel=5e-4)
    assert path.mass == pytest.approx(1, rel=1e-11)
    assert_honest(path, error(path.density[8], middle))


def test_a_map_that_is_not_affine():
    grid = square(128)

    def both(t):
        first = gaussian(grid, [0.2 + 0.5 * t, 0.2 + 0.1 * t], (0.02 + 0.02 * t) ** 2)
        return (first + ball(grid, [0.2 + 0.6 * t, 0.8], 0.1 - 0.05 * t)) / 2

    path = wg.geodesic(both(0), both(1), grid)
    assert path.distance**2 == pytest.approx(
        (0.26 + 2 * 0.02**2 + 0.36 + 0.05**2 / 2) / 2, rel=5e-4
    )
    assert error(path.density[8], both(0.5)) < 0.05
    assert_honest(path, error(path.density[8], both(0.5)))
    x, y = grid.coordinates
    exact = np.where(
        y < 0.5, [0.7 + 2 * (x - 0.2), 0.3 + 2 * (y - 0.2)], [0.7 + x / 2, 0.4 + y / 2]
    )
    assert np.hypot(*(path.transport_map - exact))[both(0) > 0.02 * both(0).max()].max() < 1 / 128


def test_a_ball_on_an_oblong_grid():
    grid = wg.Grid([(0, 1), (0, 1.5), (0, 0.8)], [64, 72, 56])
    start, middle, end = (
        ball(grid, [0.3 + 0.4 * t, 0.3 + 0.8 * t, 0.4], 0.2 + 0.05 * t) for t in (0, 0.5, 1)
    )
    path = wg.geodesic(start, end, grid, inner_steps=2)
    assert error(path.density[1], middle) < 0.08
    assert path.distance**2 == pytest.approx(0.8 + 0.6 * 0.05**2, rel=5e-4)


def photograph(cells, box=None):
    with Image.open(get_sample_data("grace_hopper.jpg", asfileobj=False)) as image:
        return np.asarray(image.convert("L").resize((cells, cells), box=box), dtype=float)


def emd2(start, end, grid):
    points, here, there = (
        np.reshape(grid.coordinates, (2, -1)).T,
        start.ravel() > 0,
        end.ravel() > 0,
    )
    masses = start.ravel()[here] / start.sum(), end.ravel()[there] / end.sum()
    return ot.emd2(*masses, ot.dist(points[here], points[there]), numItermax=10**8)


def cells_at(*places):
    values = np.zeros((64, 64))
    values[tuple(np.transpose(places))] = 1
    return values


GRID = square(64)
RNG = np.random.default_rng(0)
HARD = {
    "split": (
        ball(GRID, [0.5, 0.5], 0.2),
        sum(ball(GRID, c, 0.1) for c in ([0.2, 0.2], [0.8, 0.8], [0.2, 0.8])),
    ),
    "one cell": (cells_at((5, 9)), cells_at((40, 50))),
    "one cell to two": (cells_at((20, 20)), cells_at((5, 50), (50, 45))),
    "one cell to a disc": (cells_at((20, 20)), ball(GRID, [0.6, 0.6], 0.2)),
    "scattered cells": (
        cells_at(*RNG.integers(2, 30, (100, 2))),
        cells_at(*RNG.integers(25, 62, (100, 2))),
    ),
}


@pytest.mark.filterwarnings("ignore:The frames have")
@pytest.mark.parametrize("name", HARD)
def test_against_the_network_simplex(name):
    path = wg.geodesic(*HARD[name], GRID, normalize=True)
    assert path.distance**2 == pytest.approx(emd2(*HARD[name], GRID), rel=5e-3)
    assert wg.distance(*HARD[name], GRID, normalize=True) == pytest.approx(path.distance, rel=1e-3)
    # Along a geodesic the second moment falls short of its chord by t(1 − t)·W₂².
    first, middle, last = (
        GRID.integrate(f * sum(x**2 for x in GRID.coordinates)) for f in path.density[::8]
    )
    assert 2 * (first + last) - 4 * middle == pytest.approx(path.distance**2, rel=0.03, abs=2e-4)


def test_photographs_against_the_network_simplex():
    # Point masses cannot meet between the cells' centres, which costs them a third of a cell².
    grid, ends = square(32), (photograph(32), photograph(32, (100, 200, 500, 600)))
    gap = emd2(*ends, grid) - wg.distance(*ends, grid, normalize=True) ** 2
    assert 0 < gap * 32**2 < 0.4


@pytest.mark.parametrize("mode", [1, 10, 31])
def test_a_tiny_change_has_the_negative_sobolev_length(mode):
    grid = square(32)
    x, y = grid.coordinates
    change = 1e-3 * np.cos(mode * np.pi * x) * np.cos(np.pi * y)
    eigenvalue = sum((64 * np.sin(k * np.pi / 64)) ** 2 for k in (mode, 1))
    exact = np.sqrt(grid.integrate(change**2) / eigenvalue)
    assert wg.distance(1 + 0 * x, 1 + change, grid) == pytest.approx(exact, rel=0.1)


def test_equal_inputs_stay():
    path = wg.geodesic(photograph(64), photograph(64), GRID)
    assert path.distance < 1e-6
    assert path.frame_error < 1e-6
    assert error(path.density[8], photograph(64)) < 1e-6


def test_other_units_and_a_flat_axis_give_the_same_geodesic():
    start, _, end, _ = pair("wide", square(32))
    plain = wg.geodesic(start, end, square(32))
    grid = wg.Grid([(0, 1e-6), (5, 7), (1, 1 + 1e-6)], [32, 1, 32])
    scaled = wg.geodesic(1e12 * start[:, None], 1e12 * end[:, None], grid)
    assert scaled.distance == pytest.approx(plain.distance * 1e-6 * 2**0.5, rel=1e-6)
    assert scaled.momentum[:, ::2, :, 0] == pytest.approx(1e6 * plain.momentum, abs=10)
    assert not scaled.momentum[:, 1].any()


def test_observers_and_a_failure():
    seen = []
    watch = [lambda now: seen.append((now.residual, now.density.shape))]
    with pytest.raises(wg.ConvergenceError, match="max_iterations") as caught:
        wg.geodesic(
            *HARD["split"], GRID, normalize=True, solver="static", max_iterations=2, observers=watch
        )
    assert seen == [(residual, (17, 64, 64)) for residual in caught.value.result.residuals]


@pytest.mark.parametrize(
    "grid",
    [
        wg.Grid([(0, 1)] * 2, [8, 8], periodic=[True, False]),
        wg.Grid([(0, 1)] * 2, [8, 8], mask=np.arange(64).reshape(8, 8) > 0),
    ],
)
def test_what_is_no_box_goes_to_the_other_solver(grid):
    ends = (
        grid.scatter(np.ones(grid.graph.size)),
        grid.scatter(np.linspace(0.5, 1.5, grid.graph.size)),
    )
    assert wg.geodesic(*ends, grid).config["solver"]["type"] == "primal-dual"
    with pytest.raises(wg.IncompatibleError, match="primal-dual"):
        wg.geodesic(*ends, grid, solver="static")
    with pytest.raises(wg.IncompatibleError, match="needs a box"):
        wg.barycenter(ends, grid)


def test_blurred_frames_are_warned_of_and_saved(tmp_path):
    grid = wg.Grid([(0, 1)], [100])
    ends = [wg.exact.Gaussian(mean, 0.02).density(grid) for mean in (0.2, 0.8)]
    with pytest.warns(UserWarning, match="solver='static'"):
        path = wg.geodesic(*ends, grid, solver="primal-dual", inner_steps=8)
    path.save(tmp_path / "path.nc")
    assert wg.load(tmp_path / "path.nc").frame_error == path.frame_error
    assert f"frame error {path.frame_error:.2g}" in wg.plot.summary(path).get_suptitle()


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


def test_samples_are_binned_as_numpy_does_and_wrapped():
    rng, grid = np.random.default_rng(0), wg.Grid([(0, 1), (-1, 1)], [5, 7], periodic=[False, True])
    points, weights = np.r_[rng.uniform([0, -1], [1, 1], (50, 2)), [[1, 0], [0, 0]]], rng.random(52)
    exact = np.histogramdd(points, grid.shape, grid.bounds, density=True, weights=weights)[0]
    assert wg.from_samples(points + np.array([0, 4]), grid, weights) == pytest.approx(exact)
    assert wg.from_samples([0.1, 0.2, 0.9], wg.Grid([(0, 1)], [2])) == pytest.approx([4 / 3, 2 / 3])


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
