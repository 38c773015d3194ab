"""On random energies, a disturbed flow bears out what `steady_state` says of stability.

`python test_stability_sweep.py COUNT` prints the sweep's figures.
"""

import sys
import warnings

import numpy as np
import pytest
from gradient_checks import Bending

import wgframework as wg

pytestmark = pytest.mark.filterwarnings("ignore::wgframework.ConvergenceWarning")
DISTURBANCE = 1e-4
IMPLICIT = wg.FiniteVolume(stepping="implicit")


def case(seed, cells=80):
    """A guess, an energy and a grid. Half of them are symmetric, and so often unstable."""
    rng = np.random.default_rng(seed)
    axes, periodic, symmetric = 1 + (seed % 5 == 4), bool(rng.integers(2)), rng.random() < 0.5
    grid = wg.Grid([(-np.pi, np.pi)] * axes, [cells] if axes == 1 else [20, 20], periodic=periodic)
    exponent, reach = rng.choice([1, 1, 1.5, 2, 3]), rng.uniform(0.6, 1.5)
    energy = wg.Diffusion(exponent, rng.uniform(0.3, 1))
    pull = rng.uniform(0.3, 3) / reach**axes / axes
    energy += wg.Interaction(lambda r: -pull * np.exp(-((r / reach) ** 2)))
    if rng.random() < 0.6:
        for x in grid.coordinates:
            waves, phases = rng.normal(0, 0.5, 2), rng.uniform(0, 6, 2) * (not symmetric)
            energy += wg.Potential(sum(waves[k] * np.cos((k + 1) * x + phases[k]) for k in (0, 1)))
    if rng.random() < 0.2:
        energy += Bending(rng.uniform(0.01, 0.1))
    tilt = sum(np.sin(x + rng.uniform(0, 6)) for x in grid.coordinates)
    return rng.uniform(0.2, 0.6) * np.exp(tilt * (not symmetric)), energy, grid


def verdict(seed):
    """Whether it is stable, and how far a flow is from bearing that out.

    For a stable state that is the disturbance's growth; else the relative error of its rate.
    """
    guess, energy, grid = case(seed)
    state = wg.steady_state(guess, energy, grid)
    assert state.density.min() >= 0
    assert grid.integrate(state.density) == pytest.approx(grid.integrate(guess), rel=1e-10)
    first = state.symmetries.index("")
    rate, slack = state.eigenvalues[first].real, 0.0
    if rate > 0 and not state.density.all():
        # The cells pin a front, so the flow on them is no reference. The error must cover that.
        slack = 3 * state.eigenvalue_errors[first] / rate
        if len(grid.shape) == 1 and slack < 1:
            _, energy, grid = case(seed, 1280)
            state = wg.steady_state(np.repeat(state.density, 16), energy, grid)
            first = state.symmetries.index("")
    noise = np.random.default_rng(seed).standard_normal(grid.shape) * state.density
    noise -= state.density * grid.integrate(noise) / grid.integrate(state.density)
    decays = rate < 0  # on these cells, whatever their error
    assert state.verdict in ("stable" if decays else "unstable", "undecided")
    change = noise if decays else state.modes[first]
    start = np.maximum(
        state.density + DISTURBANCE * change * state.density.max() / np.abs(change).max(), 0
    )
    t_end = min(5 / abs(rate), 1e4) if decays else 1 / rate
    with warnings.catch_warnings(action="ignore", category=wg.ConvergenceWarning):
        flow = wg.gradient_flow(
            start, energy, grid, t_end=t_end, accuracy=1e-7, output_times=[], solver=IMPLICIT
        )
    before, after = (grid.integrate(np.abs(frame - state.density)) for frame in flow.density)
    return decays, after / before if decays else max(abs(np.log(after / before) - 1) - slack, 0)


@pytest.mark.parametrize("seed", range(100))
def test_a_disturbed_flow_stays_or_leaves_at_the_given_rate(seed):
    stable, figure = verdict(seed)
    assert figure < (1 if stable else 0.05)


if __name__ == "__main__":
    found = np.array([verdict(seed) for seed in range(int(sys.argv[1]))])
    for stable, name in ((1, "stable; growth"), (0, "unstable; error of the rate")):
        figures = found[found[:, 0] == stable, 1]
        print(f"{figures.size} {name}: median {np.median(figures):.2g}, most {figures.max():.2g}")
