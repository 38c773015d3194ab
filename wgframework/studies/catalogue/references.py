"""Reference solutions that have no closed form, computed without any of our solvers."""

from collections.abc import Callable
from functools import cache

import numpy as np

from wgframework.support.arrays import Array

# The points of each computation. Doubling them changes no result by more than 2e-4 in L¹.
_POINTS = 1000

Profile = tuple[Array, Array]


@cache
def linear_flow(
    potential: Callable[[Array], Array], start: Callable[[Array], Array], reach: float, time: float
) -> Profile:
    """∂ₜρ = ρ″ + (ρV′)′ between walls at ±reach, by the eigenvectors of its symmetric form."""
    from scipy.linalg import eigh_tridiagonal

    edges, h = np.linspace(-reach, reach, 2 * _POINTS + 1, retstep=True)
    x = edges[1:] - h / 2
    root, faces = np.exp(-potential(x) / 2), np.exp(-potential(edges[1:-1])) / h**2
    diagonal = (np.r_[faces, 0] + np.r_[0, faces]) / root**2
    # Faster modes have died out.
    rates, modes = eigh_tridiagonal(
        diagonal, -faces / (root[1:] * root[:-1]), select="v", select_range=(-1, 40 / time)
    )
    density = root * (modes @ (np.exp(-rates * time) * (modes.T @ (start(x) / root))))
    return x, density / (h * density.sum())


@cache
def radial_keller_segel(mass: float, width: float, time: float) -> Profile:
    """From a Gaussian in the plane. The mass m within r = √s obeys ∂ₜm = 4s·m″ + m·m′/π."""
    from scipy.integrate import odeint

    s = (4 * np.linspace(0, 1, _POINTS + 1) ** 1.5) ** 2

    def rate(inner: Array, _: float) -> Array:
        m = np.r_[0, inner, mass]
        bend = 2 * np.diff(np.diff(m) / np.diff(s)) / (s[2:] - s[:-2])
        return 4 * s[1:-1] * bend + inner * np.gradient(m, s)[1:-1] / np.pi

    start = -mass * np.expm1(-s[1:-1] / width**2)
    inner = odeint(rate, start, [0, time], ml=1, mu=1, mxstep=10**5)[-1]
    return np.sqrt((s[1:] + s[:-1]) / 2), np.diff(np.r_[0, inner, mass]) / (np.pi * np.diff(s))


@cache
def gaussian_attraction(mass: float, strength: float) -> Profile:
    """The radial equilibrium 1.5·strength·ρ² = (e^(−r²)/π ∗ ρ − C)₊, by fixed-point iteration."""
    from scipy.optimize import brentq
    from scipy.special import i0e

    edges = np.linspace(0, 2, _POINTS + 1)
    r, areas = (edges[1:] + edges[:-1]) / 2, np.pi * np.diff(edges**2)
    kernel = np.exp(-((r[:, None] - r) ** 2)) * i0e(2 * r[:, None] * r) * areas / np.pi

    def profile(level: float, pull: Array) -> Array:
        return np.sqrt(np.maximum(pull - level, 0) / (1.5 * strength))

    density = np.full(r.size, mass / areas.sum())
    for _ in range(60):
        pull = kernel @ density
        level = brentq(lambda c, p: profile(c, p) @ areas - mass, -mass, pull.max(), args=(pull,))
        density = profile(level, pull)
    return r, density
