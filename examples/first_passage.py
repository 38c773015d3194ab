"""Brownian motion with drift, from a point between two absorbing walls. Not in the paper."""

import numpy as np
from common import EXACT, Measure, Report, canvas, main

import wgframework as wg

PROBLEM = wg.problems.get("first-passage")
START, SPEED, NOISE = 0.5, PROBLEM.speed, PROBLEM.noise


def passed(times):
    """The probability of having left by each wall, by the sine series."""
    k = np.pi * np.arange(1, 200)[:, None]
    rates, tilt = NOISE * k**2 + SPEED**2 / (4 * NOISE), SPEED / (2 * NOISE)
    later = 2 * NOISE * k * np.sin(k * START) * np.exp(-rates * times) / rates
    right = np.expm1(-2 * tilt * START) / np.expm1(-2 * tilt)
    return {
        "x-": 1 - right - np.exp(-tilt * START) * later.sum(axis=0),
        "x+": right + np.exp(tilt * (1 - START)) * (np.cos(k) * later).sum(axis=0),
    }


def experiment(setting):
    grid, times = wg.Grid([(0, 1)], [setting.pick(101, small=21)]), np.linspace(0.01, 0.8, 80)
    flow = wg.fokker_planck(
        wg.from_samples([START], grid),
        grid,
        drift=SPEED,
        diffusion=NOISE,
        boundary={"*": wg.Absorbing()},
        t_end=times[-1],
        accuracy=setting.pick(1e-3, small=3e-2),
        output_times=times,
    )

    figure, (left, right) = canvas(2)
    wg.plot.snapshots(flow, [0.02, 0.05, 0.15, 0.4], left)
    exact, measures = passed(times), {}
    found = {f"left by {wall}": (flow.outflow[wall][1:], exact[wall]) for wall in exact}
    for name, (ours, theirs) in (
        {"survived": (flow.mass[1:], 1 - sum(exact.values()))} | found
    ).items():
        right.plot(times, ours, label=name)
        right.plot(times, theirs, **EXACT)
        label = f"Probability of having {name}: largest error"
        measures[name] = Measure(label, np.abs(ours - theirs).max(), 0, within=(0, 1e-3))
    right.set(xlabel="t", ylabel="probability")
    right.legend(fontsize="small")
    return Report(figure, measures, {"Run": [flow]})


if __name__ == "__main__":
    main(experiment)
