"""The folds of Desai and Zwanzig's tilted model meet in a cusp. Not in the paper."""

import numpy as np
from common import Measure, Report, around, canvas, main
from scipy.special import gamma

import wgframework as wg


def energy(tilt, beta):
    well = wg.Potential(lambda x: x**4 / 4 - x**2 / 2 + tilt * x)
    return wg.Diffusion(1, 1 / beta) + well + wg.Interaction(lambda r: r**2 / 2)


def experiment(setting):
    line = wg.Grid([(-3, 3)], [setting.pick(128, small=32)])
    guess = np.full(line.shape, 1 / 6)
    diagram = wg.bifurcation(guess, lambda tilt: energy(tilt, 5), line, between=(-0.3, 0.3))
    curve = wg.critical_curve(diagram.points[0], energy, line, between=(5, 1))

    figure, (left, right) = canvas(2)
    wg.plot.diagram(diagram, lambda density: line.integrate(line.axes[0] * density), left)
    left.set(xlabel="tilt", ylabel="mean at β = 5")
    wg.plot.diagram(curve, ax=right).set(xlabel="tilt", ylabel="β")
    exact = (gamma(0.25) / gamma(0.75) / 2) ** 2
    tilt, beta = curve.cusps[0]
    measures = {
        "cusp": Measure("β at the cusp", beta, exact, within=around(exact, 5e-3)),
        "tilt": Measure("Tilt at the cusp", tilt, 0, within=(-1e-4, 1e-4)),
    }
    return Report(figure, measures, {"Run": [diagram, curve]})


if __name__ == "__main__":
    main(experiment)
