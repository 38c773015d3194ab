"""wg.control against exact paths, POT's Sinkhorn, particles, the geodesic and the JKO step."""

import numpy as np
import ot
import pytest
from scipy.integrate import solve_bvp
from scipy.sparse.linalg import expm_multiply

import wgframework as wg

pytestmark = pytest.mark.filterwarnings("ignore:The frames have")
TIMES = np.linspace(0, 1, 2001)


def motion(force, first, last=None, spring=None, t_end=1):
    """y and y′ for y″ = force(y). At a free end, y′ = −spring(y)."""

    def ends(a, b):
        return [a[0] - first, b[0] - last if spring is None else b[1] + spring(b[0])]

    t = t_end * TIMES[::40]
    guess = [np.full(t.size, first), 0 * t]
    return solve_bvp(lambda _, y: [y[1], force(y[0])], ends, t, guess, tol=1e-9).sol(t_end * TIMES)


def gaussian_cost(mean, deviation, noise, trap=0, entropy=0):
    """The rate of cost of a Gaussian on a line, whose control is the current less the noise's."""
    (mu, speed), (sigma, growth) = mean, deviation
    action = (speed**2 + (growth - noise / sigma) ** 2) / 2
    return (
        action + trap * (mu**2 + sigma**2) / 2 - entropy * np.log(2 * np.pi * np.e * sigma**2) / 2
    )


def exact_cost(name):
    if name == "congestion":
        width, growth = motion(lambda r: -6 / r**2, 0.6, 0.9)
        return np.trapezoid((2.5**2 + growth**2 / 5) / 2 + 1.2 / width, TIMES)
    noise, trap, entropy = (0.4, 0, 0) if name == "bridge" else (0.2, 4, 0.3)
    deviation = motion(lambda s: trap * s - entropy / s - noise**2 / s**3, 0.3, 0.5)
    rate = gaussian_cost(motion(lambda m: trap * m, -1, 1.5), deviation, noise, trap, entropy)
    return np.trapezoid(rate, TIMES)


def solved(name, cells):
    posed = wg.problems.pose(name, cells)
    grid = posed.geometry
    path = wg.control(posed.density, grid, posed.final, **posed.options)
    middle = path.density[len(path.times) // 2]
    return path, grid.integrate(abs(middle - wg.problems.get(name).solution(grid, 0.5)))


@pytest.mark.parametrize("name", ["bridge", "trapped-bridge", "congestion"])
def test_the_exact_paths(name):
    path, error = solved(name, 200)
    assert path.times.size == 33 and error <= 0.01
    assert path.cost == pytest.approx(exact_cost(name), rel=0.005)
    assert path.gap < 2e-3 and not path.message
    assert error / 2 < path.frame_error < 5 * error
    assert path.mass == pytest.approx(1, abs=1e-12) and path.density.min() >= 0
    if name != "congestion":
        assert solved(name, 100)[1] > 3.6 * error > 3.6**2 * solved(name, 400)[1]


def test_a_terminal_cost_over_a_longer_time():
    grid, noise, t_end = wg.Grid([(-4, 4)], [200]), 0.15, 2.0
    (x,) = grid.coordinates
    path = wg.control(
        wg.exact.Gaussian(-1, 0.4).density(grid),
        grid,
        terminal=wg.Potential(1.5 * (x - 1) ** 2),
        running=wg.Potential(0.25 * x**2),
        diffusion=noise,
        t_end=t_end,
    )
    mean = motion(lambda m: 0.5 * m, -1.0, spring=lambda m: 3 * (m - 1), t_end=t_end)
    deviation = motion(
        lambda s: 0.5 * s - noise**2 / s**3, 0.4, spring=lambda s: 3 * s - noise / s, t_end=t_end
    )
    for k, most in ((16, 0.01), (32, 0.025)):
        exact = wg.exact.Gaussian(mean[0, 2000 * k // 32], deviation[0, 2000 * k // 32])
        assert grid.integrate(abs(path.density[k] - exact.density(grid))) < most
    last = 1.5 * ((mean[0, -1] - 1) ** 2 + deviation[0, -1] ** 2)
    cost = t_end * np.trapezoid(gaussian_cost(mean, deviation, noise, 0.5), TIMES) + last
    assert path.cost == pytest.approx(cost, rel=0.005)
    assert grid.integrate(path.density[-1] * abs(path.value[-1] - 1.5 * (x - 1) ** 2)) < 0.01
    assert grid.integrate(path.density[0] * path.value[0]) == pytest.approx(cost, rel=0.005)
    assert grid.integrate(path.momentum[16, 0]) == pytest.approx(mean[1, 1000], rel=0.01)


def test_a_bridge_in_a_plane_with_a_trap():
    grid = wg.Grid([(-3, 3)] * 2, [48, 48])
    means = [motion(lambda m: m, a, b) for a, b in ((-0.8, 0.7), (0.5, -0.3))]
    widths = [motion(lambda s: s - 0.04 / s**3, a, b) for a, b in ((0.4, 0.6), (0.55, 0.4))]

    def exact(k):
        return wg.exact.Gaussian(*([part[0, k] for part in parts] for parts in (means, widths)))

    trap = wg.Potential(expression="r^2 / 2")
    ends = {"end": exact(-1).density(grid), "normalize": True, "inner_steps": 16}
    path = wg.control(exact(0).density(grid), grid, running=trap, diffusion=0.2, **ends)
    assert grid.integrate(abs(path.density[8] - exact(1000).density(grid))) < 0.025
    rate = sum(gaussian_cost(*pair, 0.2, 1) for pair in zip(means, widths, strict=True))
    assert path.cost == pytest.approx(np.trapezoid(rate, TIMES), rel=0.01)


@pytest.mark.parametrize("has_wall", [False, True])
def test_a_bridge_between_shapes_is_sinkhorns(has_wall):
    x, y = wg.Grid([(0, 1)] * 2, [32, 32]).coordinates
    wall = has_wall & (abs(x - 0.5) < 0.04) & (y < 0.4)
    grid, noise = wg.Grid([(0, 1)] * 2, [32, 32], mask=~wall if has_wall else None), 0.02
    shapes = np.hypot(x - 0.3, y - 0.35) < 0.15, (abs(x - 0.7) < 0.1) & (abs(y - 0.6) < 0.22)
    path = wg.control(shapes[0], grid, shapes[1], diffusion=noise, normalize=True, inner_steps=16)
    # The heat kernel of a grid twice as fine, since a lattice's own has heavier tails.
    fine = wg.Grid([(0, 1)] * 2, [64, 64], mask=np.kron(~wall, np.ones((2, 2))) > 0)
    halfway = -noise / 2 * 64**2 * fine.graph.stiffness
    cells = [np.flatnonzero(fine.gather(np.kron(shape, np.ones((2, 2))))) for shape in shapes]
    first, last = (expm_multiply(halfway, np.eye(fine.graph.size)[:, own]) for own in cells)
    kernel = first.T @ last
    plan = ot.sinkhorn([], [], -np.log(kernel), 1.0)
    middle = fine.scatter(np.sum(first @ (plan / kernel) * last, axis=1))
    middle = middle.reshape(32, 2, 32, 2).sum(axis=(1, 3)) * 32**2
    assert grid.integrate(abs(path.density[8] - middle)) < (0.05 if has_wall else 0.04)


def test_without_costs_it_is_the_geodesic_or_the_jko_step():
    grid = wg.Grid([(-3, 3)], [80])
    start, end = (wg.exact.Gaussian(*one).density(grid) for one in ((-1, 0.3), (1, 0.35)))
    given = {"inner_steps": 16, "normalize": True}
    path = wg.control(start, grid, end, t_end=2, **given)
    geodesic = wg.geodesic(start, end, grid, solver="primal-dual", tolerance=1e-5, **given)
    assert path.cost == pytest.approx(geodesic.distance**2 / 4, rel=1e-4)
    assert path.density == pytest.approx(geodesic.density, abs=3e-3)
    energy = wg.Diffusion(2) + wg.Potential(expression="x^2") + wg.GaussianInteraction()
    step = wg.gradient_flow(start, energy, grid, t_end=0.3, time_step=0.3, inner_steps=8)
    path = wg.control(start, grid, terminal=energy, t_end=0.3, inner_steps=8)
    assert grid.integrate(abs(path.density[-1] - step.density[-1])) < 2e-3


@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_value_solves_hamilton_jacobi_bellman_and_steers_particles(noise):
    grid = wg.Grid([(-4, 4)], [200])
    (x,), rng = grid.coordinates, np.random.default_rng(0)
    start = wg.exact.Gaussian(-1, 0.4).density(grid)
    running = wg.Diffusion(2, 0.5) + wg.Potential(expression="(x - sin(3 * t))^2 / 2")
    path = wg.control(
        start, grid, terminal=wg.Potential((x - 1) ** 2), running=running, diffusion=noise
    )
    value, slope = path.value, np.gradient(path.value, x, axis=1)
    change = -np.gradient(value, path.times, axis=0) - noise * np.gradient(slope, x, axis=1)
    price = path.density + (x - np.sin(3 * path.times[:, None])) ** 2 / 2
    misses = path.density * abs(change + slope**2 / 2 - price)
    assert misses[2:-2].sum() < 0.02 * (path.density * price)[2:-2].sum()

    particles, dt = rng.normal(-1, 0.4, 100_000), 1 / 256
    for step in range(256):
        k, share = divmod((step + 0.5) / 8, 1)
        velocity = -np.interp(particles, x, (1 - share) * slope[int(k)] + share * slope[int(k) + 1])
        particles += dt * velocity + (2 * noise * dt) ** 0.5 * rng.standard_normal(particles.size)
    assert grid.integrate(abs(wg.from_samples(particles, grid) - path.density[-1])) < 0.05
