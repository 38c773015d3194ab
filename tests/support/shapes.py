"""Simple densities, and pairs of them whose geodesics are known."""

import numpy as np
from scipy.linalg import sqrtm

import wgframework as wg


def square(cells):
    return wg.Grid([(0, 1)] * 2, [cells] * 2)


def unit(values, grid):
    return values / grid.integrate(values)


def ball(grid, centre, radius):
    r = np.sqrt(sum((x - c) ** 2 for x, c in zip(grid.coordinates, centre, strict=True)))
    return unit(np.clip((radius - r) / np.mean(grid.spacing) + 0.5, 0, 1), grid)


def gaussian(grid, mean, covariance):
    offsets = np.stack(grid.coordinates, axis=-1) - mean
    inverse = np.linalg.inv(
        covariance * np.eye(len(mean)) if np.ndim(covariance) == 0 else covariance
    )
    return unit(np.exp(-np.einsum("...i,ij,...j", offsets, inverse, offsets) / 2), grid)


def error(values, exact):
    return np.abs(values - exact).sum() / exact.sum()


def pair(name, grid):
    """The start, the midpoint, the end and W₂²."""
    if name in ("disc", "growing disc"):
        (a, r), (b, s) = ((0.25, 0.25), 0.125), ((0.73, 0.7), 0.125 if name == "disc" else 0.2)
        shapes = [
            ball(grid, np.add(a, t * np.subtract(b, a)), r + t * (s - r)) for t in (0, 0.5, 1)
        ]
        return *shapes, 0.48**2 + 0.45**2 + (s - r) ** 2 / 2
    turn = np.array([[np.cos(1), -np.sin(1)], [np.sin(1), np.cos(1)]])
    oblong = np.diag([0.1, 0.03]) ** 2
    a, first, b, last = {
        "narrow": ([0.2, 0.3], 0.02**2 * np.eye(2), [0.8, 0.6], 0.02**2 * np.eye(2)),
        "wide": ([0.35, 0.4], 0.07**2 * np.eye(2), [0.6, 0.55], 0.1**2 * np.eye(2)),
        "rotated": ([0.45, 0.45], oblong, [0.55, 0.5], turn @ oblong @ turn.T),
    }[name]
    root = sqrtm(first)
    cross = sqrtm(root @ last @ root)
    half = (np.eye(2) + np.linalg.inv(root) @ cross @ np.linalg.inv(root)) / 2
    shapes = (a, first), (np.add(a, b) / 2, half @ first @ half), (b, last)
    cost = np.sum(np.subtract(a, b) ** 2) + np.trace(first + last - 2 * cross)
    return *(gaussian(grid, *shape) for shape in shapes), cost
