"""Small seeded problems against CVXPY: `python test_conic.py COUNT` runs more of them."""

import sys
import warnings

import cvxpy as cp
import numpy as np
import pytest
from conic_paths import conic_path

import wgframework as wg

pytestmark = pytest.mark.filterwarnings("ignore:The frames have")
STEPS = 6


def case(seed):
    """The keywords of wg.control, and those of conic_path."""
    rng = np.random.default_rng(seed)
    shape = [(14,), (6, 5)][seed % 2]
    mask = np.ones(shape, dtype=bool)
    mask[(3, slice(0, 2))[: len(shape)]] = len(shape) == 1 or rng.random() < 0.4
    grid = wg.Grid([(0, 1)] * len(shape), shape, mask=mask, periodic=bool(rng.random() < 0.25))
    x, volumes = grid.coordinates[0], grid.graph.volumes
    start, end = (
        mask * (np.maximum(1 - ((x - c) / 0.3) ** 2, 0) + rng.choice([0, 0.05])) for c in (0.2, 0.8)
    )
    start, end = (part / grid.integrate(part) for part in (start, end))
    crowding, pull, repulsion = rng.uniform(0.05, 0.5, 3) * (rng.random(3) < 0.6)
    points = grid.gather(np.array(grid.coordinates))
    gaps = abs(points[:, :, None] - points[:, None])
    kernel = np.prod(1.5 + np.cos(2 * np.pi * gaps), axis=0) * np.outer(volumes, volumes)
    running = wg.Diffusion(2, crowding) + wg.Potential(lambda *p: pull * 5 * np.sin(4 * p[0]))
    running += wg.Potential(expression=f"{pull} * (x - t)^2")
    if repulsion:
        running += repulsion * Repulsion(kernel / volumes[:, None])

    def cost(t, rho):
        potential = pull * (5 * np.sin(4 * points[0]) + (points[0] - t) ** 2)
        coupled = repulsion / 2 * cp.quad_form(rho, cp.psd_wrap(kernel))
        return volumes @ (crowding * cp.square(rho) + cp.multiply(potential, rho)) + coupled

    noise, t_end = rng.choice([0, 0.03]), rng.choice([1, 0.6])
    ours = {"start": start, "geometry": grid, "diffusion": noise, "t_end": t_end}
    theirs = {"geometry": grid, "start": start, "running": cost, "noise": noise, "t_end": t_end}
    if rng.random() < 0.6:
        peak = 1.05 * max(start.max(), end.max())

        def cap(x, t):
            return peak * (1 - 0.8 * np.sin(np.pi * t / t_end) * (abs(x - 0.5) < 0.15))

        running += (
            wg.DensityCap(lambda x, t: cap(x, t))
            if len(shape) == 1
            else wg.DensityCap(lambda x, y, t: cap(x, t))
        )
        theirs["caps"] = lambda t: cap(points[0], t)
    if rng.random() < 0.5:
        ours["end"] = theirs["end"] = end
    else:
        ours["terminal"] = wg.Potential(2 * (x - 0.8) ** 2) + wg.Diffusion(2, 0.02)
        theirs["terminal"] = lambda rho: (
            volumes @ (cp.multiply(2 * (points[0] - 0.8) ** 2, rho) + 0.02 * cp.square(rho))
        )
    return ours | {"running": running}, theirs, bool(repulsion)


class Repulsion(wg.Energy):
    """A user's interaction, with only the two methods and `terms`."""

    def __init__(self, matrix):
        self.matrix = matrix

    def value(self, density, geometry):
        return geometry.integrate(density * self.first_variation(density, geometry)) / 2

    def first_variation(self, density, geometry):
        return geometry.scatter(self.matrix @ geometry.gather(density))

    def terms(self, density, geometry):
        return wg.EnergyTerms(quadratic=(lambda rho: self.first_variation(rho, geometry),))


def misses(seed, splitter, reference):
    ours = case(seed)[0]
    path = wg.control(**ours, inner_steps=STEPS, splitter=splitter, tolerance=1e-4)
    gaps = abs(path.density - reference[1]).sum(axis=0)
    assert path.gap <= 5e-4
    return abs(path.cost - reference[0]), ours["geometry"].integrate(gaps) / (STEPS + 1)


@pytest.mark.parametrize("seed", range(12))
def test_each_splitter_agrees_with_cvxpy(seed):
    ours, theirs, is_coupled = case(seed)
    reference = conic_path(steps=STEPS, **theirs)
    for splitter in (None, "pd3o", "chambolle-pock")[: 3 - is_coupled]:
        in_cost, in_frames = misses(seed, splitter, reference)
        assert in_cost < 1e-4 and in_frames < 3e-3, splitter
    if is_coupled:
        with pytest.raises(wg.IncompatibleError, match="chambolle-pock"):
            wg.control(**ours, splitter="chambolle-pock")


@pytest.mark.parametrize("seed", range(6))
def test_the_gap_covers_the_error_of_a_loose_solve(seed):
    ours, theirs, _ = case(seed)
    path = wg.control(**ours, inner_steps=STEPS, tolerance=0.03)
    assert abs(path.cost - conic_path(steps=STEPS, **theirs)[0]) < path.gap * (1 + abs(path.cost))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The frames have")
    found = {}
    for seed in range(int(sys.argv[1])):
        _, theirs, is_coupled = case(seed)
        reference = conic_path(steps=STEPS, **theirs)
        for splitter in (None, "pd3o", "chambolle-pock")[: 3 - is_coupled]:
            found.setdefault(splitter, []).append(misses(seed, splitter, reference))
    for splitter, rows in found.items():
        print(splitter, len(rows), "median", np.median(rows, axis=0), "worst", np.max(rows, axis=0))
