"""Conductivity, uneven cells and radial grids, against exact solutions."""

import numpy as np
import pytest

import wgframework as wg

ENDS = {"x-": wg.FixedDensity(2.0), "x+": wg.FixedDensity(1.0)}


def gap(density, exact, grid):
    return grid.integrate(abs(density - exact)) / grid.integrate(exact)


def test_two_materials_conduct_in_series():
    grid = wg.Grid([(0, 1)], [20], conductivity=lambda x: np.where(x < 0.4, 1.0, 10.0))
    flow = wg.gradient_flow(
        np.ones(20), wg.Diffusion(), grid, t_end=50, accuracy=1e-2, boundary=ENDS
    )
    resistance = np.minimum(grid.axes[0], 0.4) + np.maximum(grid.axes[0] - 0.4, 0) / 10
    assert flow.density[-1] == pytest.approx(2 - resistance / 0.46, abs=1e-6)
    assert flow.momentum[-1] == pytest.approx(1 / 0.46)


@pytest.mark.parametrize(
    "method", [{"accuracy": 1e-5}, {"time_step": 2e-3, "scheme": "sdirk2", "solver": "primal-dual"}]
)
def test_a_smooth_conductivity_is_of_second_order(method):
    errors = []
    for cells in (10, 20):
        grid = wg.Grid([(1, np.e)], [cells], conductivity="x^2")
        angle = np.pi * np.log(grid.axes[0])
        mode = (np.cos(angle) + np.sin(angle) / (2 * np.pi)) / np.sqrt(grid.axes[0])
        flow = wg.gradient_flow(2 + mode, wg.Diffusion(), grid, t_end=0.05, **method)
        errors.append(gap(flow.density[-1], 2 + mode * np.exp(-0.05 * (np.pi**2 + 0.25)), grid))
    assert errors[0] > 3.3 * errors[1] < 0.01


@pytest.mark.parametrize("given", [(1, 0.25), lambda x, y: (1, 0.25), [np.ones((48, 40)), "0.25"]])
def test_a_conductivity_may_differ_by_axis(given):
    grid = wg.Grid([(-4, 4), (-3, 3)], [48, 40], conductivity=given)
    x, y = grid.coordinates
    flow = wg.gradient_flow(
        np.exp(-2 * (x * x + y * y)), wg.Diffusion(), grid, t_end=0.2, accuracy=1e-3
    )
    variances = [np.average(c**2, weights=flow.density[-1]) for c in (x, y)]
    assert variances == pytest.approx([0.65, 0.35], rel=1e-3)


def test_geodesics_respect_a_conductivity():
    grid = wg.Grid([(1, 9)], [80], conductivity="x")
    # In s = 2√x the metric is the plain one.
    s, stretch = 2 * np.sqrt(grid.axes[0]), grid.axes[0] ** -0.5
    start, middle, end = (np.exp(-8 * (s - mean) ** 2) * stretch for mean in (3.3, 4, 4.7))
    path = wg.geodesic(start, end, grid, normalize=True)
    assert path.distance == pytest.approx(1.4, rel=3e-3) and path.transport_map is None
    assert gap(path.density[8], middle / grid.integrate(middle), grid) < 0.04
    plane = wg.Grid([(-2, 2)] * 2, [24, 24], conductivity=(1, 4))
    ends = (wg.exact.Gaussian(mean, 0.4).density(plane) for mean in ([-0.3, -0.4], [0.3, 0.4]))
    assert wg.distance(*ends, plane, normalize=True) == pytest.approx(np.hypot(0.6, 0.4), rel=0.02)


def test_an_energy_does_not_feel_the_conductivity():
    class Bending(wg.Energy):
        def value(self, density, geometry):
            return geometry.integrate(density * self.first_variation(density, geometry)) / 2

        def first_variation(self, density, geometry):
            return -geometry.graph.laplacian(density)

        def terms(self, density, geometry):
            return wg.EnergyTerms(dirichlet=1.0)

    grids = [wg.Grid([(0, 3)], [12], conductivity=c) for c in (None, 2.0)]
    start = 2 + np.cos(np.pi * grids[0].axes[0] / 3)
    slow, fast = (
        wg.gradient_flow(start, Bending(), grid, t_end=t, accuracy=1e-4)
        for grid, t in zip(grids, (0.2, 0.1), strict=True)
    )
    assert fast.density[-1] == pytest.approx(slow.density[-1], abs=1e-4)
    assert fast.energy[0] == slow.energy[0]


def test_uneven_cells_are_of_second_order():
    errors, start = [], wg.exact.Gaussian(0.5, 0.4)
    for cells in (40, 80):
        grid = wg.Grid.from_edges([np.sinh(np.linspace(-2.5, 2.5, cells + 1))])
        # The quadratic kernel is a trap about the centre of mass.
        energy = wg.Diffusion() + wg.Interaction(lambda r: r**2 / 2)
        flow = wg.gradient_flow(start.density(grid), energy, grid, t_end=0.3, accuracy=1e-4)
        exact = wg.exact.Gaussian(0.5, np.sqrt(1 - 0.84 * np.exp(-0.6))).density(grid)
        errors.append(gap(flow.density[-1], exact, grid))
    assert errors[0] > 3.5 * errors[1] < 0.02


@pytest.mark.parametrize("wall", ["x+", "r+", "*"])
def test_heat_leaves_a_ball(wall):
    errors = []
    for cells in (10, 20):
        grid = wg.RadialGrid(radius=1, cells=cells, dimension=3)
        start, options = np.sinc(grid.axes[0]), {"t_end": 0.1, "accuracy": 1e-5}
        flow = wg.gradient_flow(
            start, wg.Diffusion(), grid, boundary={wall: wg.Absorbing()}, **options
        )
        errors.append(gap(flow.density[-1], start * np.exp(-0.1 * np.pi**2), grid))
    assert grid.integrate(1.0) == pytest.approx(4 * np.pi / 3)
    assert errors[0] > 3.5 * errors[1] < 0.01


@pytest.mark.filterwarnings("ignore:The dynamics are unstable")
@pytest.mark.parametrize("share", [0.8, 1.2])
def test_radial_keller_segel_on_either_side_of_the_critical_mass(share):
    grid, mass = wg.RadialGrid(radius=10, cells=300, dimension=2), share * 8 * np.pi
    (r,), energy = grid.axes, wg.Diffusion() + wg.NewtonianInteraction()
    start = mass * np.exp(-(r**2)) / grid.integrate(np.exp(-(r**2)))
    flow = wg.gradient_flow(start, energy, grid, t_end=1.5, accuracy=1e-2, output_times=[0.1])
    rate = grid.integrate(r**2 * (flow.density[1] - start)) / 0.1
    assert rate == pytest.approx(4 * mass * (1 - share), rel=0.02)
    core = grid.integrate(flow.density[-1] * (r < 0.1))
    assert core > 8 * np.pi if share > 1 else core < 1


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_radial_convolution_is_that_of_the_whole_space(dimension):
    grid = wg.RadialGrid(6, 120, dimension)
    (r,) = grid.axes
    smooth = wg.GaussianInteraction(-1).first_variation(np.exp(-(r**2)), grid)
    assert smooth == pytest.approx((np.pi / 2) ** (dimension / 2) * np.exp(-(r**2) / 2), abs=3e-3)
    kernel = [lambda r: r / 2, lambda r: np.log(r) / (2 * np.pi), lambda r: -1 / (4 * np.pi * r)]
    fields = (
        e.first_variation(np.exp(-(r**2)), grid)
        for e in (wg.NewtonianInteraction(), wg.Interaction(kernel[dimension - 1]))
    )
    assert next(fields) == pytest.approx(next(fields), abs=2e-3)


def test_they_are_drawn_on_their_true_coordinates():
    edges = [np.array([0, 1, 4.0]), np.array([0, 2, 3, 7.0])]
    (mesh,) = wg.plot.density(np.ones((2, 3)), wg.Grid.from_edges(edges)).collections
    corners = mesh.get_coordinates()
    assert corners[0, :, 0].tolist() == [0, 1, 4] and corners[:, 0, 1].tolist() == [0, 2, 3, 7]
    ax = wg.plot.density(np.ones(4), wg.RadialGrid(2, 4))
    assert ax.get_xlabel() == "r" and ax.lines[0].get_xdata().tolist() == [0.25, 0.75, 1.25, 1.75]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: wg.Grid([(0, 1)], [4], conductivity="x - 0.5"), "-0.375 at index.*positive"),
        (lambda: wg.Grid([(0, 1)], [4], conductivity=lambda x, t: t), "cannot change"),
        (lambda: wg.Grid([(0, 1)] * 2, [4, 4], conductivity=(1, 2, 3)), "3 entries"),
        (lambda: wg.Grid([(0, 1)] * 2, [4, 4], conductivity=lambda x: x), r"takes \(x\)"),
        (lambda: wg.Grid.from_edges([[0, 2, 1]]), "from 2 to 1.*ascend"),
        (lambda: wg.RadialGrid(1, 10, 2.5), "dimension is 2.5"),
    ],
)
def test_bad_grids_are_refused_by_name(make, words):
    with pytest.raises(wg.InputError, match=words):
        make()
