"""Random diagrams, each with its critical points and end states from NumPy and SciPy alone."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from wgframework_mobility import Dirichlet

import wgframework as wg


class Known(NamedTuple):
    """`points` are (kind, parameter); `ends` are the energies or peaks at the range's far end."""

    diagram: object
    points: list
    ends: list
    measure: object = np.max


def ring(cells):
    return wg.Grid([(-np.pi, np.pi)], [cells], periodic=True)


def two_harmonics(rng, cells):
    """W = −k(cos r + b·cos 2r), by its two self-consistency equations along the first order."""
    b, x = rng.choice([rng.uniform(0.05, 0.3), rng.uniform(0.6, 0.9)]), np.arange(400) * np.pi / 200
    waves = np.array([np.cos(x), np.cos(2 * x)])

    def state(fields):
        density = np.exp(fields @ waves)
        return density / density.mean()

    def coupling(first):
        def orders(second):
            return waves @ state(np.array([first, second])) / 400

        second = optimize.brentq(lambda h: h * orders(h)[0] - b * first * orders(h)[1], 0, 20)
        return first / orders(second)[0], state(np.array([first, second])).max()

    top = 2 + rng.uniform(0.3, 0.9) * (min(2 / b, 3) - 2)
    least = optimize.minimize_scalar(lambda h: coupling(h)[0], bounds=(1e-2, 3), method="bounded")
    points = [("fold", least.fun)] * bool(least.fun < 2 - 1e-4) + [("branch", 2.0)]
    peak = coupling(optimize.brentq(lambda h: coupling(h)[0] - top, least.x, 9))[1]

    def energy(k):
        return wg.Diffusion() + wg.Interaction(lambda r: -k * (np.cos(r) + b * np.cos(2 * r)))

    diagram = wg.bifurcation(np.full(cells, 0.5 / np.pi), energy, ring(cells), between=(1, top))
    return Known(diagram, points, [1, peak], lambda density: 2 * np.pi * density.max())


def porous(rng, cells):
    """The exponent m with W = −k·cos(j·r), whose states are (cos jx − c)₊^(1/(m − 1))."""
    m, number = rng.choice([rng.uniform(1.1, 1.9), 2, rng.uniform(2.3, 4)]), rng.integers(1, 3)
    y = (np.arange(20000) + 0.5) * np.pi / 20000

    def state(edge):
        shape = np.maximum(np.cos(y) - edge, 0) ** (1 / (m - 1))
        order = (shape * np.cos(y)).mean() / shape.mean()
        return shape.mean() ** (1 - m) / (2 * (m - 1) * order), order

    onset, top = m * (2 * np.pi) ** (2 - m) / np.pi, rng.uniform(1.2, 1.6)
    least = optimize.minimize_scalar(lambda c: state(c)[0], bounds=(-1, 0.9), method="bounded")
    points = [("fold", least.fun)] * bool(m > 2) + [("branch", 1.0)]
    order = state(optimize.brentq(lambda c: state(c)[0] - top, least.x if m >= 2 else -20, 0.99))[1]

    def energy(k):
        return wg.Diffusion(m) + wg.Interaction(lambda r: -k * onset * np.cos(number * r))

    grid = ring(cells if number == 1 else max(cells, 128))
    diagram = wg.bifurcation(np.full(grid.shape, 0.5 / np.pi), energy, grid, between=(0.6, top))
    wave = np.exp(1j * number * grid.axes[0])
    return Known(diagram, points, [0, order], lambda density: abs(wave @ density) / density.sum())


def confined(rng, cells):
    """Desai and Zwanzig's model between walls, against its tilt or its inverse temperature."""
    depth, beta, x = rng.uniform(0.5, 1.5), rng.uniform(4, 7), np.linspace(-3, 3, 4001)
    grid = wg.Grid([(-3, 3)], [cells])

    def moments(field, beta):
        weights = np.exp(-beta * (depth * (x**4 / 4 - x**2 / 2) + x**2 / 2 - field * x))
        mean = x @ weights / weights.sum()
        return mean, (x - mean) ** 2 @ weights / weights.sum()

    def energy(beta, tilt):
        well = wg.Potential(lambda x: depth * (x**4 / 4 - x**2 / 2) + tilt * x)
        return wg.Diffusion(1, 1 / beta) + well + wg.Interaction(lambda r: r**2 / 2)

    def solved(model, between):
        return wg.bifurcation(np.full(cells, 1 / 6), model, grid, between=between)

    def mean(density):
        return grid.integrate(grid.axes[0] * density)

    if rng.random() < 0.5:
        onset = optimize.brentq(lambda b: b * moments(0, b)[1] - 1, 0.5, 9)
        end = optimize.brentq(lambda m: moments(m, beta)[0] - m, 0.05, 2)
        return Known(
            solved(lambda b: energy(b, 0), (0.7, beta)), [("branch", onset)], [-end, 0, end], mean
        )
    field = optimize.brentq(lambda h: beta * moments(h, beta)[1] - 1, 0, 1.5)
    fold = moments(field, beta)[0] - field
    end = optimize.brentq(lambda m: moments(m - 1, beta)[0] - m, -3, 0)
    return Known(
        solved(lambda t: energy(beta, t), (-1, 1)), [("fold", -fold), ("fold", fold)], [end], mean
    )


def cahn_hilliard(rng, cells):
    """At the mean density 1, whose states are Jacobi's sn about it; between walls or on a ring."""
    periodic, top = bool(rng.integers(2)), rng.uniform(1.5, 6)
    number = np.pi * (1 + periodic)
    well = wg.LocalEnergy("(4*(rho - 1)^2 - 1)^2/16", "(rho - 1)*(4*(rho - 1)^2 - 1)")
    grid = wg.Grid([(0, 1)], [cells], periodic=periodic)
    diagram = wg.bifurcation(
        np.ones(cells), lambda a: Dirichlet(1 / (a * number**2)) + well, grid, between=(0.5, top)
    )
    numbers, ends = [j for j in (1, 2) if j * j < top], [0.0]
    for j in numbers:
        m = optimize.brentq(
            lambda m, j=j: (1 + m) * (2 * j * special.ellipk(m) / np.pi) ** 2 - top, 0, 1 - 1e-12
        )
        ends += [np.sqrt(2 * m / (1 + m))] * (2 - periodic)
    return Known(diagram, [("branch", j * j) for j in numbers], ends, np.ptp)


KINDS = [two_harmonics, porous, confined, cahn_hilliard, porous]
