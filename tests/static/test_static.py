"""The static solver's geodesics, against closed forms and POT."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.cbook import get_sample_data
from PIL import Image
from scipy.optimize import minimize_scalar
from shapes import ball, error, gaussian, pair, square, unit
from transport_cases import finest_cuts, network_simplex

import wgframework as wg
from wgframework.primal_dual.solver import PrimalDual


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
    """W₂², on cells that are split so that one can send its two halves different ways."""
    return network_simplex(grid, start, end, finest_cuts(start, end, 1e6))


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
    # Point masses cannot meet between their places, which costs a third of their spacing squared.
    grid, ends = square(20), (photograph(20), photograph(20, (100, 200, 500, 600)))
    gap = network_simplex(grid, *ends, 2) - wg.distance(*ends, grid, normalize=True) ** 2
    assert 0 < gap * 40**2 < 0.4


@pytest.mark.parametrize("mode", [1, 10, 31])
def test_a_tiny_change_has_the_negative_sobolev_length(mode):
    grid = square(32)
    x, y = grid.coordinates
    change = 1e-3 * np.cos(mode * np.pi * x) * np.cos(np.pi * y)
    # The cosine series of the piecewise constant change holds the aliases of its two waves.
    waves = [np.abs(k + 64 * np.arange(-200, 201)) for k in (mode, 1)]
    shares = np.outer(*(np.sinc(k / 64) ** 2 for k in waves))
    inverse = np.sum(shares / np.add.outer(*((np.pi * k) ** 2 for k in waves)))
    exact = np.sqrt(grid.integrate(change**2) * inverse)
    assert wg.distance(1 + 0 * x, 1 + change, grid, solver="static") == pytest.approx(
        exact, rel=0.02
    )


@pytest.mark.parametrize("faint", [0.05, 0.02, 0.0025])
def test_a_faint_shape_crosses_the_vacuum_beside_a_large_one_that_stays(faint):
    grid, start = wg.Grid([(0, 64)] * 2, [64, 64]), np.zeros((64, 64))
    start[8:28, 8:28] = 1
    end = start.copy()
    start[50:54, 8:12] = end[50:54, 48:52] = faint
    path = wg.geodesic(start, end, grid, normalize=True)
    assert path.config["solver"]["type"] == "static"
    assert path.distance**2 == pytest.approx(network_simplex(grid, start, end, 2), rel=0.02)
    # Some of it goes by way of the large shape; all of it is on its way, and outside that shape.
    halfway = path.density[8] * start.sum()
    assert halfway[46:56, 26:34].sum() > 0.5 * 16 * faint
    assert halfway[32:].sum() >= 0.99 * 16 * faint


def test_a_faint_bump_crosses_the_vacuum():
    grid = square(128)
    x, y = grid.coordinates

    def bump(a, b, width):
        r = np.hypot(x - a, y - b) / width
        return np.exp(-(r**2) / 2) * (r < 3)

    ends = [bump(0.3, 0.3, 0.06) + 0.002 * bump(0.8, b, 0.03) for b in (0.2, 0.8)]
    exact = np.sqrt(network_simplex(grid, *ends, 1))
    assert wg.distance(*ends, grid, normalize=True) == pytest.approx(exact, rel=0.01)


def test_a_singular_peak_spreads_as_the_product_of_two_lines():
    line = wg.Grid([(0, 1)], [48])
    peak = unit(1 / line.coordinates[0], line)
    exact = wg.geodesic(peak, np.ones(48), line)
    path = wg.geodesic(np.outer(peak, peak), np.ones((48, 48)), square(48))
    worst = max(error(a, np.outer(b, b)) for a, b in zip(path.density, exact.density, strict=True))
    assert worst < min(0.01, path.frame_error)
    assert path.distance == pytest.approx(exact.distance * 2**0.5, rel=1e-3)


@pytest.mark.parametrize("periodic", [True, [True, False]])
def test_a_disc_takes_the_short_way_round_a_torus(periodic):
    grid = wg.Grid([(0, 1)] * 2, [128, 128], periodic=periodic)
    start, middle, end = (
        np.roll(ball(grid, [0.35 + 0.23 * t, 0.3 + 0.21 * t], 0.125), 64, axis=0)
        for t in (0, 0.5, 1)
    )
    path = wg.geodesic(start, end, grid)
    assert path.config["solver"]["type"] == "static"
    assert error(path.density[8], middle) < 0.04
    assert path.distance == pytest.approx(np.hypot(0.23, 0.21), rel=5e-4)
    moves = (path.transport_map - grid.coordinates)[:, start > 0.1 * start.max()]
    assert np.abs(moves.T - [0.23, 0.21]).max() < 1 / 128


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([(2, 2), (2, 9), (5, 4), (3, 2, 4)]))
def test_rough_tori_against_the_network_simplex(seed, shape):
    rng = np.random.default_rng(seed)
    ends = rng.random((2, *shape)) ** 4 * (rng.random((2, *shape)) < 0.7) + 1e-9
    grid = wg.Grid([(0, n) for n in shape], shape, periodic=True)
    coarse, fine = (network_simplex(grid, *ends, k * (5 - len(shape))) for k in (1, 2))
    found = wg.distance(*ends, grid, normalize=True, solver="static") ** 2
    assert 0.96 * (fine - abs(coarse - fine)) <= found <= 1.04 * fine


def test_a_second_solver_is_heard_only_if_it_agrees_with_the_bounds(monkeypatch):
    ends = *HARD["split"], GRID
    right = wg.distance(*ends, normalize=True)
    for factor in (1.0, 0.5):
        answer = wg.Frames(np.array(ends[:2]), factor * right)
        monkeypatch.setattr(PrimalDual, "geodesic", lambda *_, answer=answer: answer)
        with contextlib.nullcontext() if factor == 1 else pytest.raises(wg.ConvergenceError):
            assert wg.distance(*ends, normalize=True, max_iterations=2, tolerance=1e-9) == right


def test_equal_inputs_stay():
    path = wg.geodesic(photograph(64), photograph(64), GRID)
    assert path.distance < 1e-6
    assert path.frame_error < 1e-6
    assert error(path.density[8], photograph(64)) < 1e-6


@pytest.mark.parametrize("size", [0, 1e-5, 1e-4])
def test_a_shape_in_vacuum_that_hardly_changes(size):
    line = wg.Grid([(0, 1)], [64])
    box = 1.0 * (abs(line.axes[0] - 0.37) < 0.2)
    tilted = box * (1 + size * line.axes[0])
    exact = wg.distance(box, tilted, line, normalize=True)
    found = wg.distance(np.outer(box, box), np.outer(tilted, box), GRID, normalize=True)
    assert found == pytest.approx(exact, rel=0.02, abs=1e-12)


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
        wg.Grid([(0, 1)] * 2, [8, 8], conductivity=2.0),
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
