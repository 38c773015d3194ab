"""Models whose steady states are known: Kuramoto's, and Desai and Zwanzig's."""

import numpy as np
from scipy import optimize, special

import wgframework as wg


def circle(cells):
    return wg.Grid([(-np.pi, np.pi)], [cells], periodic=True)


def unit_mass(values, geometry):
    return values / geometry.integrate(values)


def kuramoto(coupling):
    return wg.Diffusion() + wg.Interaction(lambda r: -coupling * np.cos(r))


def coherence(density, grid):
    (x,) = grid.coordinates
    return np.hypot(grid.integrate(density * np.cos(x)), grid.integrate(density * np.sin(x)))


def exact_coherence(coupling):
    def gap(r):
        return special.i1(coupling * r) / special.i0(coupling * r) - r

    return optimize.brentq(gap, 1e-9, 1)


def desai_zwanzig(beta, tilt=0.0):
    well = wg.Potential(lambda x: x**4 / 4 - x**2 / 2 + tilt * x)
    return wg.Diffusion(1, 1 / beta) + well + wg.Interaction(lambda r: r**2 / 2)


def moments(mean, beta, tilt=0.0):
    """The mean and variance of the Gibbs state in the field of a population with this mean."""
    x = np.linspace(-6, 6, 4001)
    weights = np.exp(-beta * (x**4 / 4 + (tilt - mean) * x))
    first = x @ weights / weights.sum()
    return first, (x - first) ** 2 @ weights / weights.sum()
