"""The area of a mask's wall, against that of the shape that it stands for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import j0, j1

import wgframework as wg

OPTIONS = {"accuracy": 1e-3, "output_times": []}


def masked(inside, shape, **options):
    bounds = [(-1, 1)] * len(shape)
    return wg.Grid(bounds, shape, mask=inside(*wg.Grid(bounds, shape).coordinates), **options)


def area(grid):
    wall = grid.boundaries()["mask"]
    return float(np.sum(wall.areas * wall.shares))


def disc(x, y):
    return x**2 + y**2 < 0.81


@pytest.mark.parametrize("cells", [32, 128])
def test_a_disc_has_the_length_of_its_circle(cells):
    grid, biot = masked(disc, [cells] * 2), 0.45
    fed = {"boundary": {"mask": wg.FixedFlux(1)}, "t_end": 0.1, "verify": cells == 32}
    flow = wg.gradient_flow(0.0 * grid.mask, wg.Diffusion(), grid, **fed, **OPTIONS)
    assert flow.mass[-1] == pytest.approx(0.1 * 2 * np.pi * 0.9, rel=0.005)
    assert (flow.space_error or 0) < 0.01
    cooled = {"boundary": {"mask": wg.Robin(0.5)}, "t_end": 2}
    flow = wg.gradient_flow(1.0 * grid.mask, wg.Diffusion(), grid, **cooled, **OPTIONS)
    root = brentq(lambda k: k * j1(k) - biot * j0(k), 0.01, 2.4)
    left = 4 * biot**2 / (root**2 * (root**2 + biot**2)) * np.exp(-2 * root**2 / 0.81)
    assert flow.mass[-1] / flow.mass[0] == pytest.approx(left, rel=0.02)


@pytest.mark.parametrize(
    ("inside", "shape", "exact"),
    [
        (lambda x, y: ~disc(x, y), [96, 64], 1.8 * np.pi),
        (lambda x, y: abs(x) + abs(y) < 0.9, [128, 128], 3.6 * 2**0.5),
        (lambda x, y: y < 0.3 * x, [100, 100], 2 * 1.09**0.5),
        (lambda x, y: abs(y - 0.5 * x) > 0.02, [128, 128], 4 * 1.25**0.5),
        (lambda x, y, z: x**2 + y**2 + z**2 < 0.81, [48] * 3, 4 * np.pi * 0.81),
        (lambda x, y, z: disc(x, y) & (abs(z) < 0.5), [48] * 3, 1.8 * np.pi + 1.62 * np.pi),
    ],
    ids=["hole", "diamond", "slope", "thin wall", "ball", "cylinder"],
)
def test_other_shapes_have_their_areas(inside, shape, exact):
    assert area(masked(inside, shape)) == pytest.approx(exact, rel=0.02)


def test_a_wall_goes_on_across_a_seam():
    whole = masked(disc, [40, 40], periodic=True)
    cut = wg.Grid(whole.bounds, whole.shape, periodic=True, mask=np.roll(whole.mask, 13, (0, 1)))
    assert area(cut) == pytest.approx(area(whole), rel=1e-12)


@given(st.integers(0, 1000), st.sampled_from([2, 3]), st.booleans())
def test_straight_walls_stay_exact(seed, axes, periodic):
    mask = np.random.default_rng(seed).random([4] * axes) < 0.6
    mask.flat[:2] = True, False
    for axis in range(axes):
        mask = mask.repeat(2 + axis, axis)
    grid = wg.Grid([(0, 1)] * axes, mask.shape, mask=mask, periodic=periodic)
    assert np.all(grid.boundaries()["mask"].shares == 1)
