"""Seeded hard data for distances and barycentres, and answers that owe nothing to the ascent."""

import functools
import math

import numpy as np
import ot

import wgframework as wg

SHAPES = ("box", "ball", "bump", "thin", "ring", "peak", "speck")
PROFILES = ("box", "bump", "gaussian", "heavy", "peak", "speck", "slope", "rough")


def outer(factors):
    return functools.reduce(np.multiply.outer, factors)


def random_grid(rng, axes, least, most, periodic=False):
    """Half of the grids have oblong cells."""
    shape = rng.integers(least, most + 1, axes)
    spacing = 4 ** rng.uniform(0, 1, axes) if rng.random() < 0.5 else np.ones(axes)
    wraps = [bool(periodic and rng.random() < 0.6) for _ in shape]
    return wg.Grid([(0, n * h) for n, h in zip(shape, spacing, strict=True)], shape, periodic=wraps)


def piece(rng, shape, size):
    """A mass of 1, about `size` cells in radius, with vacuum round it."""
    kind, radius = rng.choice(SHAPES), rng.uniform(0.4, 1) * size
    centre = rng.uniform(1, np.subtract(shape, 2))
    offsets = np.moveaxis(np.indices(shape), 0, -1) - centre
    turned = offsets @ np.linalg.qr(rng.normal(size=(len(shape),) * 2))[0]
    r = np.linalg.norm(offsets, axis=-1)
    across = np.linalg.norm(turned[..., 1:], axis=-1)
    values = {
        "box": np.abs(offsets).max(axis=-1) < radius,
        "ball": np.clip(radius - r + 0.5, 0, 1),
        "bump": np.exp(-4 * (r / radius) ** 2) * (r < 1.2 * radius),
        "thin": (across < 0.7) & (r < 2.5 * radius),
        "ring": np.abs(r - radius) < 0.6,
        "peak": (r < radius) / (r + 0.05) ** len(shape),
        "speck": r == r.min(),
    }[kind] + 1e-3 * (r == r.min())
    return values / values.sum()


def pieces(rng, axes):
    """Two to four pieces, whose masses differ by up to 10⁴. Any but the last may stay."""
    grid = random_grid(rng, axes, *((24, 64) if axes == 2 else (10, 20)))
    size, count = 6 if axes == 2 else 2.6, rng.integers(2, 5)
    start, end = np.zeros((2, *grid.shape))
    for k, mass in enumerate(np.r_[1, 10 ** -rng.uniform(0, 4, count - 1)]):
        first = piece(rng, grid.shape, size)
        stays = k < count - 1 and rng.random() < 0.6
        start += mass * first
        end += mass * (first if stays else piece(rng, grid.shape, size))
    return grid, start, end


def tails(rng, axes):
    """Heavy or light tails that fill the box, tilted, and sometimes with a singular peak."""
    grid = random_grid(rng, axes, *((12, 24) if axes == 2 else (5, 7)))

    def density():
        offsets = np.moveaxis(np.indices(grid.shape), 0, -1) / grid.shape - rng.random(axes)
        turn = np.linalg.qr(rng.normal(size=(axes, axes)))[0]
        r = np.linalg.norm(offsets @ turn / rng.uniform(0.05, 0.3, axes), axis=-1)
        return [1 / (1 + r**2), (r + 0.01) ** -rng.uniform(1, 3), np.exp(-(r**2) / 2)][
            rng.integers(3)
        ]

    return grid, density(), density()


def profile(rng, n, shift=0.0):
    """A mass of 1 on a line."""
    kind, radius = rng.choice(PROFILES), rng.uniform(0.03, 0.25) * n + 0.5
    r = np.abs(np.arange(n) - rng.uniform(1, n - 2) - shift)
    values = {
        "box": np.clip(radius - r + 0.5, 0, 1),
        "bump": np.maximum(1 - (r / radius) ** 2, 0) ** 2,
        "gaussian": np.exp(-2 * (r / radius) ** 2),
        "heavy": 1 / (1 + (3 * r / radius) ** 2),
        "peak": (r + 0.1) ** -rng.uniform(0.5, 2),
        "speck": 1.0 * (r == r.min()),
        "slope": np.exp(-rng.uniform(0, 8) * r / n),
        "rough": rng.random(n) ** 3 * (r < 3 * radius),
    }[kind] + 1e-9 * (r == r.min())
    return values / values.sum()


def factors(rng, grid, count):
    """For each axis, `count` profiles. Their pieces stay, move by under a cell, or are replaced."""
    lines = []
    for axis, n in enumerate(grid.shape):
        profiles, parts = np.zeros((count, n)), rng.integers(1, 4)
        for k, mass in enumerate(np.r_[1, 10 ** -rng.uniform(0, 4, parts - 1)]):
            must_move = axis == 0 and k == parts - 1
            fate = rng.choice(["replaced", "replaced", "nudged", "stays"][: 4 - must_move])
            seed = rng.integers(2**32)
            for row in profiles:
                if fate == "replaced":
                    row += mass * profile(rng, n)
                else:
                    shift = rng.uniform(-0.7, 0.7) if fate == "nudged" else 0.0
                    row += mass * profile(np.random.default_rng(seed), n, shift)
        lines.append(profiles / profiles.sum(axis=1, keepdims=True))
    return lines


def line_of(grid, axis):
    return wg.Grid([grid.bounds[axis]], [grid.shape[axis]], periodic=grid.periodic[axis])


def product(rng, axes):
    """A pair of products; and W₂ and the frames' masses, from exact quantiles on each axis."""
    grid = random_grid(rng, axes, *((16, 96) if axes == 2 else (8, 24)), rng.random() < 0.3)
    lines = factors(rng, grid, 2)
    paths = [wg.geodesic(*ends, line_of(grid, a), normalize=True) for a, ends in enumerate(lines)]
    masses = [path.density / path.density.sum(axis=1, keepdims=True) for path in paths]
    frames = np.array([outer(frame) for frame in zip(*masses, strict=True)])
    return grid, frames[0], frames[-1], math.hypot(*(path.distance for path in paths)), frames


def barycentre_of_products(seed):
    """A grid, three to five densities, their weights, and the barycentre's masses."""
    rng = np.random.default_rng([1, seed])
    grid = random_grid(rng, 3, 10, 20) if seed % 5 == 4 else random_grid(rng, 2, 24, 80)
    weights = rng.dirichlet(np.full(rng.integers(3, 6), 2.0))
    lines = factors(rng, grid, weights.size)
    centres = [
        wg.barycenter(profiles, line_of(grid, axis), weights=weights, normalize=True).density
        for axis, profiles in enumerate(lines)
    ]
    inputs = [outer(profiles) for profiles in zip(*lines, strict=True)]
    return grid, inputs, weights, outer([centre / centre.sum() for centre in centres])


def network_simplex(grid, start, end, cuts):
    """POT's W₂² between masses of 1, with each cell cut into this many points along each axis."""
    clouds = []
    for density in (start, end):
        split = np.kron(density, np.ones([cuts] * density.ndim))
        places = (np.argwhere(split) + 0.5) / cuts * grid.spacing
        clouds.append((split[split > 0] / split.sum(), places))
    (a, here), (b, there) = clouds
    costs = np.zeros((a.size, b.size))
    for x, y, (low, high), wraps in zip(here.T, there.T, grid.bounds, grid.periodic, strict=True):
        apart = np.abs(np.subtract.outer(x, y))
        costs += (np.minimum(apart, high - low - apart) if wraps else apart) ** 2
    return ot.emd2(a, b, costs, numItermax=10**9)


def finest_cuts(start, end, pairs):
    """The most cuts that leave at most so many pairs of points."""
    cells = np.count_nonzero(start) * np.count_nonzero(end)
    return max(int((pairs / cells) ** (0.5 / start.ndim)), 1)


def bracket(grid, start, end, pairs):
    """Bounds for W₂. Points cost more than cells; the excess falls at first order or faster."""
    cuts = max(finest_cuts(start, end, pairs), 2)
    coarse, fine = (network_simplex(grid, start, end, k) for k in (cuts // 2, cuts))
    excess = abs(coarse - fine) * (cuts // 2) / (cuts - cuts // 2)
    return math.sqrt(max(fine - excess, 0)), math.sqrt(fine)


def pair(seed, pairs):
    """A grid, two densities, bounds for W₂ at mass 1, and the frames' masses if they are known."""
    rng, axes = np.random.default_rng([0, seed]), 3 if seed % 4 == 3 else 2
    draw = (pieces, product, pieces, product, tails)[seed % 5]
    if draw is product:
        grid, start, end, distance, frames = product(rng, axes)
        return grid, start, end, (distance, distance), frames
    grid, start, end = draw(rng, axes)
    return grid, start, end, bracket(grid, start, end, pairs), None
