"""Seeded flows with walls, sources, drifts, noise and time, against `plain_flows.py`.

That has fluxes of its own, so the two may differ by the error in space, which it measures on cells
half as wide. The time error alone is measured against SDIRK2 steps of a far higher accuracy.

pytest runs the first few. `python tests/finite_volume/test_forced_sweep.py KIND COUNT` runs more.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import wgframework as wg

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from flow_cases import case, posed
from plain_flows import PlainFlow, coarsened, gap

# The gap between two schemes of second order is at most so many times that from halving one's
# cells.
SPACE = 3


def outcome(kind, seed, seconds=np.inf):
    """The flow; its time error and its error beyond that in space, over the accuracy; an excuse."""
    c = case(kind, seed)
    arguments, options = posed(c)
    with warnings.catch_warnings(action="ignore"):
        flow = wg.gradient_flow(*arguments, **options, on_failure="warn")
        tighter = {"accuracy": c.accuracy / 10, "solver": wg.FiniteVolume(stepping="implicit")}
        other = wg.gradient_flow(*arguments, **options | tighter, on_failure="warn")
    if not flow.converged:
        return flow, np.nan, np.nan, False
    in_time = gap(flow.density[1:], other.density[1:]) if other.converged else np.nan
    plain = PlainFlow(c)
    coarse, fine = plain.accurate(seconds), PlainFlow(c, finer=2).accurate(seconds)
    if coarse is None or fine is None:
        return flow, in_time / c.accuracy, np.nan, False
    beyond = gap(flow.density[1:], coarse) - SPACE * gap(coarse, coarsened(fine))
    excused = "unstable" in flow.message and amplification(plain, coarse, seconds) > 3
    return flow, in_time / c.accuracy, beyond / c.accuracy, excused


def amplification(plain, frames, seconds):
    """By how much the reference multiplies a small, smooth change of its start."""
    change = 0.1 * plain.case.accuracy * np.sin(np.pi / 2 * sum(plain.x) + 1)
    start = plain.start * (1 + change)
    moved = plain.accurate(seconds, start)
    return np.inf if moved is None else gap(moved, frames) / gap([start], [plain.start])


def imbalance(flow):
    passed = sum(flow.outflow.values(), 0.0) - (0.0 if flow.produced is None else flow.produced)
    return np.abs(flow.mass + passed - flow.mass[0]).max() / flow.mass.max()


@pytest.mark.parametrize(
    ("kind", "seed"),
    [("line", seed) for seed in (1, 3, 6, 11, 15, 16, 22, 24, 27, 29, 33, 37)]
    + [("small plane", seed) for seed in range(6)],
)
def test_converged_means_right(kind, seed):
    flow, in_time, beyond, excused = outcome(kind, seed)
    assert flow.converged
    assert excused or (in_time < 3 and beyond < 3)
    assert flow.density.min() >= 0
    assert imbalance(flow) < 1e-10


def forced(t_end, shape):
    grid = wg.Grid([(0, 2)] * len(shape), shape)
    start = np.exp(-8 * (grid.coordinates[0] - 1) ** 2)
    walls = {"x-": wg.FixedFlux("sin(3*t)^2"), "x+": wg.Absorbing()}
    options = {"t_end": t_end, "accuracy": 1e-3, "output_times": [], "boundary": walls}
    return wg.gradient_flow(start, wg.Diffusion(2), grid, source="-0.1*rho", **options)


@pytest.mark.parametrize(("shape", "t_end"), [([40], 10), ([40], 30), ([16, 16], 10)])
def test_a_forced_runs_steps_grow_like_its_length(shape, t_end):
    short, long = forced(t_end, shape), forced(10 * t_end, shape)
    assert long.iterations.size <= 12 * short.iterations.size
    # It has long forgotten its start, so a whole number of periods earlier it was the same.
    periods = (10 * t_end - 20) // (np.pi / 3)
    earlier = forced(10 * t_end - periods * np.pi / 3, shape)
    assert gap(long.density[1:], earlier.density[1:]) < 1e-3
    assert imbalance(long) < 1e-10


def test_an_error_that_only_drifts_is_not_forgotten():
    grid = wg.Grid([(0, 2 * np.pi)], [64], periodic=True)
    (x,), h = grid.coordinates, grid.spacing[0]
    options = {"drift": "0.2 * (1 + sin(t))", "diffusion": 0.05, "t_end": 40 * np.pi}
    flow = wg.fokker_planck(1 + 1e-3 * np.cos(x), grid, accuracy=1e-6, output_times=[], **options)
    # The exact solution for central differences.
    decay, shift = 0.1 * (1 - np.cos(h)) / h**2, 0.2 * np.sin(h) / h
    exact = 1 + 1e-3 * np.exp(-decay * 40 * np.pi) * np.cos(x - shift * 40 * np.pi)
    assert gap(flow.density[1:], [exact]) < 1e-6


def test_watching_the_steps_changes_none():
    arguments, options = posed(case("line", 10))
    alone, seen = wg.gradient_flow(*arguments, **options), []
    watched = wg.gradient_flow(*arguments, **options, observers=lambda step: seen.append(step.time))
    assert seen[1:] == pytest.approx(alone.step_times, rel=1e-6)
    assert watched.density == pytest.approx(alone.density, abs=1e-8)


def test_an_error_in_a_users_function_comes_out_of_the_compiled_steps():
    calls = iter(range(40))

    def source(rho):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return -rho

    grid = wg.Grid([(0, 1)], [50])
    with pytest.raises(KeyboardInterrupt):
        options = {"t_end": 50, "accuracy": 1e-6, "output_times": [], "source": source}
        wg.gradient_flow(grid.axes[0], wg.Diffusion(), grid, **options)


if __name__ == "__main__":
    kind, count, first = sys.argv[1], int(sys.argv[2]), int([*sys.argv, 0][3])
    tally, errors = Counter(), []
    for seed in range(first, first + count):
        flow, in_time, beyond, excused = outcome(kind, seed, seconds=4)
        verdict = "unchecked" if np.isnan(beyond) else "right"
        if in_time >= 3 or beyond >= 3 or imbalance(flow) > 1e-10:
            verdict = "unstable" if excused else "WRONG"
        verdict = verdict if flow.converged else "unconverged"
        tally[verdict] += 1
        errors += [in_time] * (verdict != "unstable")
        warned = "warned" * bool(flow.message)
        print(
            f"{seed:4} {verdict:11} {in_time:6.2f} {beyond:8.2f} {warned:6} {case(kind, seed)}",
            flush=True,
        )
    worst = f"median {np.nanmedian(errors):.2g}, most {np.nanmax(errors):.2g}"
    print(dict(tally), "time error over accuracy:", worst)
    sys.exit(bool(tally["WRONG"] or tally["unconverged"]))
