"""Random steady states, passages and gradients, with answers that share no code with the product.

Each draws its problem in the units 1, and poses it in the `Units` given, on so many cells. It
returns the product's result, and pairs of a true error and the error that was stated for it.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special
from scipy.integrate import cumulative_trapezoid as running
from wgframework_meshes import Disc, Sphere, TriangleMesh
from wgframework_species import Species

import wgframework as wg


class Units(NamedTuple):
    length: float = 1.0
    time: float = 1.0
    density: float = 1.0

    @property
    def speed(self):
        return self.length / self.time

    @property
    def noise(self):
        return self.length**2 / self.time

    def grid(self, bounds, shape, **options):
        return wg.Grid(self.length * np.array(bounds), shape, **options)

    def places(self, geometry):
        return [x / self.length for x in geometry.coordinates]


class Outcome(NamedTuple):
    """`errors` has rows of a true and a stated relative error. `growth` is the true rate."""

    result: object
    errors: list
    growth: float | None = None


def state_outcome(state, units, density, eigenvalues):
    exact = np.array(sorted(np.ravel(eigenvalues), key=lambda value: -np.real(value)))
    geometry, found = state.geometry, state.eigenvalues * units.time
    errors = []
    if density is not None and np.any(density):
        gap = geometry.integrate(np.abs(state.density / units.density - density))
        errors.append((gap / geometry.integrate(density), state.error))
    for k in range(min(len(found), len(exact))):
        gap = max(np.abs(exact - found[k]).min(), abs(exact[k].real - found[k].real))
        errors.append(
            (gap / abs(exact[k]), state.eigenvalue_errors[k] * units.time / abs(exact[k]))
        )
    return Outcome(state, errors, exact[0].real)


def double_well(rng):
    """A potential on (−1.7, 1.7) with a barrier of up to 40, and its slope."""
    height, tilt = rng.uniform(1, 40), rng.uniform(-1, 1)
    return (
        lambda x: height * (x * x - 1) ** 2 + tilt * x,
        lambda x: 4 * height * x * (x * x - 1) + tilt,
    )


def as_energy_or_drift(rng, units, potential, slope):
    if rng.random() < 0.5:
        well = wg.Potential(lambda x: potential(x / units.length))
        return {"energy": units.noise * (wg.Diffusion() + well)}
    drift = {"drift": lambda x: -units.speed * slope(x / units.length)}
    return {"energy": None, "diffusion": units.noise, **drift}


def wells(rng, units, fineness):
    """The gap is by inverse iteration with quadratures, which no barrier spoils."""
    potential, slope = double_well(rng)
    grid, x = units.grid([(-1.7, 1.7)], [int(300 * fineness)]), np.linspace(-1.7, 1.7, 20001)
    gibbs, mode, top = np.exp(-potential(x)), np.tanh(9 * x), 10000
    for _ in range(30):
        mode = mode - mode @ gibbs / gibbs.sum()
        left, right = (running((mode * gibbs)[::s], x[::s], initial=0)[::s] for s in (1, -1))
        new = -running(np.r_[left[:top], right[top:]] / gibbs, x, initial=0)
        gap, mode = np.ptp(mode) / np.ptp(new), new / np.ptp(new)
    guess = np.full(grid.shape, units.density)
    given = as_energy_or_drift(rng, units, potential, slope)
    state = wg.steady_state(guess, given.pop("energy"), grid, modes=1, **given)
    return state_outcome(
        state, units, np.exp(-potential(*units.places(grid))) / gibbs.mean(), [-gap]
    )


def linear_drift(rng, units, fineness):
    """An Ornstein–Uhlenbeck process in the plane, whose noise may act on one axis alone."""
    damping, spring, swirl = rng.uniform(0.5, 2, 3)
    matrix, noise = np.array([[0, 1], [-spring, -damping]]), np.array([0, 0.5])
    if rng.random() < 0.5:
        matrix, noise = np.array([[-damping, swirl], [-swirl, -spring]]), rng.uniform(0.3, 1, 2)
    spread = linalg.solve_continuous_lyapunov(matrix, -2 * np.diag(noise))
    halves = 6 * np.sqrt(spread.diagonal())
    grid = units.grid(np.outer(halves, [-1, 1]), [int(64 * fineness)] * 2)
    places = np.array(units.places(grid))
    density = np.exp(-np.einsum("aij,ab,bij->ij", places, np.linalg.inv(spread), places) / 2)
    density *= 4 * halves.prod() / (2 * np.pi * np.sqrt(np.linalg.det(spread)))
    forcing = {"diffusion": tuple(units.noise * noise)}
    forcing["drift"] = lambda x, y: tuple((a * x + b * y) / units.time for a, b in matrix)
    state = wg.steady_state(np.full(grid.shape, units.density), None, grid, modes=2, **forcing)
    rates = np.linalg.eigvals(matrix)
    sums = [rates @ counts for counts in itertools.product(range(4), repeat=2) if any(counts)]
    return state_outcome(state, units, density, sums)


def brusselator(rng, units, fineness):
    """Its uniform state may be stable, oscillate, or form Turing's patterns."""
    a, b, ratio, size = rng.uniform([1, 1, 1, 2], [3, 7, 10, 8])
    pair = Species(units.grid([(0, size)], [int(300 * fineness)]), mobilities=[1, ratio])
    scales = np.array([[units.density], [units.density**-0.5]])

    def source(rho):
        u, v = rho / scales
        return scales / units.time * np.array([a - (b + 1) * u + u * u * v, b * u - u * u * v])

    density = np.outer([a, b / a], np.ones(pair.shape[1]))
    state = wg.steady_state(
        1.05 * scales * density, units.noise * wg.Diffusion(), pair, source=source, modes=3
    )
    kinetics = np.array([[b - 1, a * a], [-b, -a * a]])
    waves = (kinetics - (k * np.pi / size) ** 2 * np.diag([1, ratio]) for k in range(40))
    assert np.allclose(state.density / scales, density)
    return state_outcome(state, units, None, [np.linalg.eigvals(wave) for wave in waves])


def open_walls(rng, units, fineness):
    """Drift, diffusion and decay, from a held density to an absorbing wall."""
    speed, decay = rng.uniform([-8, 0], [15, 10])
    grid = units.grid([(0, 1)], [int(100 * fineness)])
    forcing = {"drift": speed * units.speed, "diffusion": units.noise}
    forcing["boundary"] = {"x-": wg.FixedDensity(units.density), "x+": wg.Absorbing()}
    forcing["source"] = lambda rho: -decay / units.time * rho
    state = wg.steady_state(np.zeros(grid.shape), None, grid, modes=3, **forcing)
    (x,), root = units.places(grid), np.sqrt(speed**2 / 4 + decay)
    density = np.exp(speed * x / 2) * np.sinh(root * (1 - x)) / np.sinh(root)
    return state_outcome(state, units, density, -(root**2) - (np.pi * np.arange(1, 9)) ** 2)


def front(rng, units, fineness):
    """A porous medium in a trap has Gegenbauer's modes."""
    m, centre = rng.uniform([1.3, -0.3], [3.5, 0.3])
    grid = units.grid([(-1.5, 1.5)], [int(400 * fineness)])
    trap = wg.Potential(lambda x: (x / units.length - centre) ** 2 / 2)
    energy = units.noise * (wg.Diffusion(m, units.density ** (1 - m)) + trap)
    (x,), height = units.places(grid), ((m - 1) / (2 * m)) ** (1 / (m - 1))
    mass = height * special.beta(0.5, m / (m - 1))
    state = wg.steady_state(np.full(grid.shape, units.density * mass / 3), energy, grid, modes=3)
    density, n = height * np.maximum(1 - (x - centre) ** 2, 0) ** (1 / (m - 1)), np.arange(1, 9)
    return state_outcome(state, units, density, -n * (1 + (m - 1) * (n - 1) / 2))


def disc(rng, units, fineness):
    """A unit disc as a mask, a regular mesh or a shaken one."""
    kind = rng.integers(3)
    if kind == 0:
        box = units.grid([(-1.1, 1.1)] * 2, [int(80 * fineness)] * 2)
        return wg.Grid(box.bounds, box.shape, mask=np.hypot(*units.places(box)) < 1)
    mesh = Disc(rings=max(int(18 * fineness), 2), radius=units.length)
    if kind == 1:
        return mesh
    is_inner = np.hypot(*units.places(mesh)) < 1 - 1.5 / mesh.rings
    shaken = rng.uniform(-0.2, 0.2, mesh.vertices.shape) * units.length / mesh.rings
    return TriangleMesh(mesh.vertices + shaken * is_inner[:, None], mesh.elements)


def patch(rng, units, fineness):
    """Fisher's empty state on a disc with a deadly rim."""
    growth, geometry = (
        rng.choice([rng.uniform(0, 4.5), rng.uniform(7, 13)]),
        disc(rng, units, fineness),
    )
    forcing = {"boundary": {"*": wg.Absorbing()}, "modes": 3}
    forcing["source"] = lambda rho: growth / units.time * rho * (1 - rho / units.density)
    state = wg.steady_state(
        np.zeros(geometry.shape), units.noise * wg.Diffusion(), geometry, **forcing
    )
    zeros = np.concatenate([special.jn_zeros(order, 2) for order in (0, 1, 1, 2, 2)])
    return state_outcome(state, units, None, growth - zeros**2)


def oscillators(rng, units, fineness):
    """The uniform state of Kuramoto's model with two harmonics, in a turning frame."""
    noise, speed = 10 ** rng.uniform(-2, 0), rng.uniform(-2, 2)
    pulls = noise * rng.uniform(0, 3.5, 2)
    ring = units.grid([(-np.pi, np.pi)], [int(200 * fineness)], periodic=True)

    def kernel(r):
        waves = pulls[0] * np.cos(r / units.length) + pulls[1] * np.cos(2 * r / units.length)
        return -waves / (2 * np.pi * units.length * units.density)

    energy = units.noise * (wg.Diffusion(1, noise) + wg.Interaction(kernel))
    guess = np.full(ring.shape, units.density)
    state = wg.steady_state(guess, energy, ring, drift=speed * units.speed, modes=2)
    k = np.arange(1, 6)
    rates = k**2 * (np.r_[pulls, 0, 0, 0] / 2 - noise) + 1j * k * speed
    return state_outcome(state, units, np.ones(ring.shape), [rates, rates.conj()])


def polarised(rng, units, fineness):
    """Directions on a sphere that align: Langevin's function gives the state, which is stable."""
    pull, axis = rng.uniform(3.5, 7), rng.normal(size=3)
    sphere = Sphere(divisions=max(int(9 * fineness), 2), radius=units.length)
    field = optimize.brentq(lambda h: pull * (1 / np.tanh(h) - 1 / h) - h, 0.1, 9)
    places = np.array(units.places(sphere))
    guess = np.exp(field * axis @ places / np.linalg.norm(axis))
    guess *= units.density * 4 * np.pi * units.length**2 / sphere.integrate(guess)
    strength = pull / (8 * np.pi * units.length**4 * units.density)
    energy = units.noise * (wg.Diffusion() + wg.Interaction(lambda r: strength * r**2))
    state = wg.steady_state(guess, energy, sphere, modes=3)
    axis = places * state.density @ sphere.graph.volumes
    density = np.exp(field * axis @ places / np.linalg.norm(axis)) * field / np.sinh(field)
    return Outcome(state, state_outcome(state, units, density, [-1]).errors[:1], -1.0)


def gaps(passage, pairs):
    """Relative, in L¹."""
    total = passage.geometry.integrate
    return [(total(np.abs(found - exact)) / total(exact), passage.error) for found, exact in pairs]


def escape(rng, units, fineness):
    """From a double well to a wall or a target beyond its barrier, by quadratures."""
    (potential, slope), end = double_well(rng), rng.uniform(0.5, 1.2)
    x = np.linspace(-1.7, end, 40001)

    def gathered(reward):
        slopes = np.exp(potential(x)) * running(reward * np.exp(-potential(x)), x, initial=0)
        return -running(slopes[::-1], x[::-1], initial=0)[::-1]

    mean = gathered(1.0)
    deviation = np.sqrt(gathered(2 * mean) - mean**2)
    way, right = {"boundary": {"x+": wg.Absorbing()}}, end
    if rng.random() < 0.5:
        way, right = {"targets": {"b": lambda x: x > end * units.length}}, 1.7
    grid = units.grid([(-1.7, right)], [int(300 * fineness)])
    passage = wg.first_passage(grid, **way, **as_energy_or_drift(rng, units, potential, slope))
    exact = (units.time * np.interp(*units.places(grid), x, one) for one in (mean, deviation))
    return Outcome(
        passage, gaps(passage, zip((passage.mean_time, passage.deviation), exact, strict=True))
    )


def annulus(rng, units, fineness):
    """Between a target in a disc's centre and its rim, under a swirl that changes nothing."""
    inner, swirl = rng.uniform([0.2, 0], [0.5, 6])
    geometry = disc(rng, units, fineness)
    passage = wg.first_passage(
        geometry,
        drift=lambda x, y: (-swirl * y / units.time, swirl * x / units.time),
        diffusion=units.noise,
        boundary={"*": wg.Absorbing()},
        targets={"core": lambda x, y: np.hypot(x, y) < inner * units.length},
    )
    r = np.clip(np.hypot(*units.places(geometry)), inner, 1)
    chance = np.log(r) / np.log(inner)
    time = units.time * (1 - r**2 - (1 - inner**2) * chance) / 4
    return Outcome(
        passage, gaps(passage, [(passage.mean_time, time), (passage.probability["core"], chance)])
    )


def crossing(rng, units, fineness):
    """The gradient of the mass beyond a barrier, by differences of a chain's exponential."""
    height, number, phase = rng.uniform([1, 2, 0], [12, 6, 0.5])
    end, fine = np.exp(height) / height / 100, (np.arange(600) + 0.5) / 600

    def bump(x):
        return np.exp(-100 * (x - 0.25) ** 2)

    def beyond(x):
        return 1 / (1 + np.exp(20 * (0.5 - x)))

    def potential(x, change=0.0):
        return height / 2 * np.cos(4 * np.pi * x) + change * np.cos(number * x + phase) / 2

    def crossed(change):
        root = np.exp(-potential(fine, change) / 2)
        out = np.r_[root[1:] / root[:-1], 0] + np.r_[0, root[:-1] / root[1:]]
        rates, modes = linalg.eigh_tridiagonal(-out, np.ones(599))
        decay = np.exp((rates - rates.max()) * 600**2 * end)
        return (beyond(fine) * root) @ modes @ (decay * (bump(fine) / root @ modes)) / 600

    grid = units.grid([(0, 1)], [int(200 * fineness)])
    (x,), weight = units.places(grid), 1 / (units.density * units.length)
    found = wg.sensitivity(
        units.density * bump(x),
        units.noise * (wg.Diffusion() + wg.Potential(potential(x))),
        grid,
        misfit=lambda _, rho: (grid.integrate(weight * beyond(x) * rho), weight * beyond(x)),
        times=[end * units.time],
    )
    slope = grid.integrate(found.potential * units.noise * (potential(x, 1) - potential(x)))
    return Outcome(found, [(abs(slope * 0.02 / (crossed(0.01) - crossed(-0.01)) - 1), found.error)])


STATES = [wells, linear_drift, brusselator, open_walls, front, patch, oscillators, polarised]
KINDS = [*STATES, escape, annulus, crossing]
