"""What the examples share: their switches, a few measurements, and their command line.

"The paper" is Carrillo, Craig, Wang and Wei, "Primal dual methods for Wasserstein gradient flows".
"""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import wgframework as wg

EXACT = {"color": "black", "linestyle": "--", "linewidth": 0.9}
# Where the paper's method stops: at this residual, relative to the movement of each solve.
PAPER_RESIDUAL = 5e-3


@dataclass(frozen=True)
class Setting:
    """How to run an example.

    Attributes:
        paper: use the paper's method in place of the default solver.
        size: "full"; "brief", a first part on the full grid; or "small", for tests.
        coarse: take the grid on which the paper's method finishes, where that is not the paper's.
    """

    paper: bool = False
    size: str = "full"
    coarse: bool = False

    def pick(self, full, *, brief=None, small=None):
        """The value for this size; one that is not given is the full one."""
        value = {"full": full, "brief": brief, "small": small}[self.size]
        return full if value is None else value

    def method(self, inner_steps, delta, **choices):
        """The solver's keywords: none at all for the default solver."""
        return paper_method(inner_steps, delta, **choices) if self.paper else {}


def paper_method(inner_steps, delta, *, mass=None, continuity=None, splitter="pd3o", **others):
    """The paper's method. `continuity` and `mass` are its δ₁ and δ₃; the splitter picks λ and σ."""
    return {
        "discretization": "crank-nicolson",
        "inner_steps": inner_steps,
        "constraints": wg.RelaxedConstraints(delta=delta, continuity=continuity, mass=mass),
        "prox": "cubic",
        "splitter": splitter,
        "tolerance": PAPER_RESIDUAL,
    } | others


@dataclass(frozen=True)
class Measure:
    """One measured value. At full size it must lie `within` (low, high), if that is given."""

    name: str
    value: float
    exact: float | None = None
    claim: str = ""
    within: tuple[float, float] | None = None


@dataclass(frozen=True)
class Report:
    """An example's picture, its measures by a short key, and its runs by a label."""

    figure: Figure
    measures: dict[str, Measure]
    runs: dict[str, list]


def around(value, share):
    """The range within a share of a positive value."""
    return value * (1 - share), value * (1 + share)


def l1(first, second, grid):
    """∫|first − second|."""
    return grid.integrate(np.abs(first - second))


def order(steps, errors):
    """The slope of log error against log step."""
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


def standard(problem, cells):
    """The start, the energy or else the end, and the grid of a problem of the catalogue."""
    posed = wg.problems.pose(problem, cells)
    return posed.density, posed.energy if posed.final is None else posed.final, posed.geometry


def bell(grid, theta, mean=0.0, mass=1.0):
    """The paper's Gaussian exp(−|x − mean|²/θ²), scaled to `mass` on the grid."""
    centre = np.broadcast_to(mean, len(grid.shape))
    values = wg.exact.Gaussian(centre, theta / np.sqrt(2)).density(grid)
    return mass * values / grid.integrate(values)


def decay(flow, ax, window, theory, claim="exponential"):
    """Draw the energy's decay, and measure its rate over a window of time that the flow covers.

    The fit is to the energy's drops, which decay at the same rate and need no limit.
    """
    limit, times = flow.energy[-1], flow.times
    shown = times <= 1.5 * window[1]
    wg.plot.energy(flow, ax, limit=limit)
    ax.set_ylabel("energy − its last value")
    if times[-1] < window[1]:
        return {}
    inside = (times > window[0] - 1e-9) & (times < window[1] + 1e-9)
    rate = -np.polyfit(times[inside][1:], np.log(-np.diff(flow.energy[inside])), 1)[0]
    line = (flow.energy[inside][0] - limit) * np.exp(-theory * (times[shown] - times[inside][0]))
    ax.plot(times[shown], line, scaley=False, label=f"theory: rate {theory:.3g}", **EXACT)
    ax.legend(fontsize="small")
    name = f"Energy's decay rate, t = {window[0]:g} to {window[1]:g}"
    return {"rate": Measure(name, rate, theory, claim)}


def canvas(columns, rows=1, *, width=4.2, height=3.4):
    """A figure and its axes, in reading order."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def profile(values, grid, ax, exact=None, label="cells"):
    """Draw every cell against its distance from the origin, with the function exact(r)."""
    r = np.hypot(*grid.coordinates)
    ax.plot(r.ravel(), values.ravel(), ".", markersize=2, label=label)
    line = np.linspace(0, grid.bounds[0][1], 600)
    if exact is not None:
        ax.plot(line, exact(line), label="exact", **EXACT)
    ax.set(xlabel="r", ylabel="density", xlim=(0, line[-1]))
    ax.legend(fontsize="small")


def equilibrium_picture(flow, radii, exact=None):
    """The last frame from the side, from above and against r; also gives the free fourth axes."""
    grid, last = flow.geometry, flow.density[-1]
    figure = Figure(figsize=(8, 6.2), layout="constrained")
    wg.plot.surface(last, grid, figure.add_subplot(221, projection="3d"))
    above = wg.plot.density(last, grid, figure.add_subplot(222))
    above.set_title(f"t = {flow.times[-1]:g}")
    circles(above, radii)
    radial = figure.add_subplot(223)
    if exact is None:
        radial.axvline(radii[0], label="exact", **EXACT)
    profile(last, grid, radial, exact)
    return figure, figure.add_subplot(224)


def circles(ax, radii):
    """Mark exact radii on an image."""
    angle = np.linspace(0, 2 * np.pi, 200)
    for radius in radii:
        ax.plot(radius * np.cos(angle), radius * np.sin(angle), "r--", linewidth=1.6)


def cost(results):
    """What some runs took together, as plain data."""
    flows = [result for result in results if isinstance(result, wg.Flow)]
    histories = [history for flow in flows for history in flow.residuals]
    histories += [
        result.residuals for result in results if isinstance(result, wg.Geodesic | wg.Control)
    ]
    return {
        "iterations": sum(int(np.sum(getattr(result, "iterations", 0))) for result in results),
        "seconds": sum(result.seconds for result in results),
        "residual": max((float(history[-1]) for history in histories), default=0.0),
        "converged": all(result.converged for result in results),
    }


def main(experiment):
    """Run an example from the command line."""
    parser = argparse.ArgumentParser(description=sys.modules[experiment.__module__].__doc__)
    parser.add_argument("--paper", action="store_true", help="use the paper's method")
    parser.add_argument("--size", choices=["full", "brief", "small"], default="full")
    parser.add_argument("--out", default=f"{Path(sys.argv[0]).stem}.png", help="the picture")
    options = parser.parse_args()
    report = experiment(Setting(options.paper, options.size, coarse=options.paper))
    for measure in report.measures.values():
        exact = "" if measure.exact is None else f" (exact: {measure.exact:.5g})"
        print(f"{measure.name}: {measure.value:.5g}{exact}")
    for label, results in report.runs.items():
        spent = cost(results)
        remark = "" if spent["converged"] else ", NOT CONVERGED"
        print(f"{label}: {spent['iterations']:,} iterations, {spent['seconds']:.3g} s{remark}")
    report.figure.savefig(options.out)
    print(f"Wrote {options.out}")
