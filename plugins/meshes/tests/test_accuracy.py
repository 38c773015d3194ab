"""Flows and geodesics on meshes, against exact solutions and the grid."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import ConvexHull, Delaunay
from scipy.special import eval_legendre, j0, jn_zeros
from wgframework_meshes import Disc, Rectangle, Sphere, TriangleMesh

import wgframework as wg


def decay_rate(mesh, mode, exact):
    """The rate at which the heat flow damps a mode, over about half of its life."""
    end = 0.5 / exact
    flow = wg.gradient_flow(
        1 + 0.1 * mode, wg.Diffusion(), mesh, t_end=end, time_step=end / 10, scheme="sdirk2"
    )
    mode = mode - mesh.integrate(mode) / mesh.integrate(1)
    first, last = (mesh.integrate(flow.density[k] * mode) for k in (0, -1))
    return np.log(first / last) / end


def harmonic_error(mesh, degree):
    exact = degree * (degree + 1)
    mode = eval_legendre(degree, mesh.vertices @ [0.6, 0.48, 0.64])
    return abs(decay_rate(mesh, mode, exact) / exact - 1)


def jittered(divisions):
    """The unit square, with every vertex moved at random by up to 0.3 spacings."""
    points = Rectangle(divisions=divisions).vertices
    noise = np.random.default_rng(0).uniform(-0.3, 0.3, points.shape) / divisions
    points = points + noise * ((points > 0) & (points < 1))
    return TriangleMesh(points, Delaunay(points).simplices, split_boundary=True)


def grid_gaps(levels):
    """The relative L¹ gaps between porous-medium flows with drift on meshes and on a fine grid."""
    energy = wg.Diffusion(2, 0.05) + wg.Potential(lambda x, y: (x - 0.6) ** 2 + (y - 0.5) ** 2)

    def end(geometry):
        x, y = geometry.coordinates
        start = 1 + 0.8 * np.cos(np.pi * x) * np.cos(2 * np.pi * y)
        flow = wg.gradient_flow(
            start, energy, geometry, t_end=0.1, time_step=0.025, scheme="sdirk2"
        )
        return flow.density[-1]

    grid = wg.Grid([(0, 1), (0, 1)], [128, 128])
    truth = RegularGridInterpolator(grid.axes, end(grid), bounds_error=False, fill_value=None)
    return [mesh.integrate(abs(end(mesh) - truth(mesh.vertices))) for mesh in map(jittered, levels)]


def shift_error(mesh, **options):
    """The relative error in the distance 0.5 between two bumps in the unit square."""
    x, y = mesh.coordinates
    centres = (0.3, 0.35), (0.7, 0.65)
    bumps = (np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * 0.08**2)) for a, b in centres)
    return wg.geodesic(*bumps, mesh, normalize=True, **options).distance / 0.5 - 1


def meridian_error(divisions):
    """Densities of the latitude alone move along great circles, quantile by quantile."""
    sphere, angles = Sphere(divisions), np.linspace(0, np.pi, 4001)
    latitude = np.arccos(np.clip(sphere.vertices @ [0.6, 0.48, 0.64], -1, 1))
    bands = [lambda a, c=c: np.exp(-((a - c) ** 2) / (2 * 0.3**2)) for c in (0.6, 2.2)]
    levels, quantiles = np.arange(0.5, 4000) / 4000, []
    for band in bands:
        mass = np.cumsum(band(angles) * np.sin(angles))
        quantiles.append(np.interp(levels, mass / mass[-1], angles))
    exact = np.sqrt(np.mean((quantiles[0] - quantiles[1]) ** 2))
    path = wg.geodesic(*(band(latitude) for band in bands), sphere, normalize=True)
    return path.distance / exact - 1


@pytest.mark.parametrize("degree", [2, 3])
def test_a_spherical_harmonic_decays_at_its_rate_to_second_order(degree):
    coarse, middle, fine = (harmonic_error(Sphere(n), degree) for n in (3, 6, 12))
    assert coarse > 3 * middle > 9 * fine
    assert fine < 0.01


def test_the_rate_converges_on_random_spheres_that_need_flips():
    errors = []
    for size in (250, 1000):
        points = np.random.default_rng(1).normal(size=(size, 3))
        points /= np.linalg.norm(points, axis=1)[:, None]
        stretched = points * [1, 1, 1.5]
        triangles = ConvexHull(stretched / np.linalg.norm(stretched, axis=1)[:, None]).simplices
        errors.append(harmonic_error(TriangleMesh(points, triangles), 3))
    assert errors[0] > 2.5 * errors[1]
    assert errors[1] < 0.02


def test_a_bessel_mode_decays_at_its_rate_inside_the_wall_of_a_disc():
    disc, (root,) = Disc(12), jn_zeros(1, 1)
    mode = j0(root * np.hypot(*disc.coordinates))
    assert decay_rate(disc, mode, root**2) == pytest.approx(root**2, 0.01)


def test_an_irregular_planar_mesh_agrees_with_the_grid():
    coarse, middle, fine = grid_gaps([12, 24, 48])
    assert coarse > 3 * middle > 9 * fine
    assert fine < 3e-3


def test_a_geodesic_on_the_sphere_follows_great_circles():
    coarse, fine = (abs(meridian_error(n)) for n in (3, 6))
    assert coarse > 2 * fine
    assert fine < 0.01


def test_a_geodesic_on_an_irregular_mesh_warns():
    mesh = jittered(12)
    with pytest.warns(UserWarning, match="irregular"):
        error = shift_error(mesh, inner_steps=6)
    assert abs(error) < mesh.anisotropy.mean()


@pytest.mark.filterwarnings("error::UserWarning", "ignore:The frames have")
def test_refining_a_coarse_irregular_mesh_gives_an_accurate_geodesic():
    coarse = jittered(6)
    mesh = TriangleMesh(coarse.vertices, coarse.elements, refine=2)
    np.testing.assert_allclose(mesh.at_vertices(coarse.coordinates), mesh.coordinates)
    assert abs(shift_error(mesh, inner_steps=8)) < 3e-3


def test_an_interaction_on_the_sphere_has_its_exact_growth_rate():
    # W = r²/2 = 1 − x·y, so W∗z = −4πz/3, and round ρ = 1 the mode z grows at 2·(4π/3 − strength).
    sphere = Sphere(6)
    z = sphere.coordinates[2]
    energy = wg.Diffusion(strength=3) + wg.Interaction(lambda r: r**2 / 2)
    flow = wg.gradient_flow(
        1 + 0.01 * z, energy, sphere, t_end=0.2, time_step=0.02, scheme="sdirk2"
    )
    first, last = (sphere.integrate(flow.density[k] * z) for k in (0, -1))
    assert np.log(last / first) / 0.2 == pytest.approx(2 * (4 * np.pi / 3 - 3), 0.03)


def test_the_newtonian_potential_of_a_disc_converges_at_second_order():
    errors = []
    for disc in (Disc(10), Disc(20)):
        potential = wg.NewtonianInteraction().first_variation(np.ones(disc.shape), disc)
        x, y = disc.coordinates
        errors.append(disc.integrate(np.abs(potential - (x**2 + y**2 - 1) / 4)))
    assert errors[1] < min(errors[0] / 3.4, 1e-3)


@pytest.mark.parametrize(
    ("energy", "mesh", "message"),
    [
        (wg.Interaction(lambda r: r**-2), Disc(2), "no finite average"),
        (wg.Interaction(lambda x, y: x, radial=False), Disc(2), "even"),
    ],
)
def test_an_unfit_interaction_is_refused(energy, mesh, message):
    with pytest.raises(wg.InputError, match=message):
        energy.value(np.ones(mesh.shape), mesh)
