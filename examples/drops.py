"""Cahn and Hilliard's steady states on a ring, against their mass. Not in the paper."""

import numpy as np
from common import Measure, Report, around, canvas, main

import wgframework as wg

STIFFNESS = 0.002


class Interface(wg.Energy):
    """(stiffness/2)·∫|∇ρ|²."""

    def value(self, density, geometry):
        return geometry.integrate(density * self.first_variation(density, geometry)) / 2

    def first_variation(self, density, geometry):
        return -STIFFNESS * geometry.graph.laplacian(density)


def model(mass):
    wells = wg.LocalEnergy("rho^2 * (1 - rho)^2", "2 * rho * (1 - rho) * (1 - 2 * rho)")
    return {"energy": wells + Interface(), "mass": mass}


def experiment(setting):
    ring = wg.Grid([(0, 1)], [setting.pick(200, small=48)], periodic=True)
    between = 0.1, setting.pick(0.5, small=0.24)
    diagram = wg.bifurcation(np.full(ring.shape, 0.1), model, ring, between=between)

    figure, (left, right) = canvas(2)
    wg.plot.diagram(diagram, np.ptp, left).set(xlabel="mass", ylabel="height of the drops")
    for count, branch in enumerate(diagram.branches[1:], 1):
        wg.plot.density(branch.density[-1], ring, right, label=str(count))
    right.legend(title=f"drops at mass {between[1]}", fontsize="small", ncols=3, loc="upper center")
    for ax in (left, right):  # room for the legends
        ax.set_ylim(top=1.45)
    # The uniform state turns unstable where f″(m) = −(2π)²·stiffness.
    exact = 1 / 2 - np.sqrt((1 - (2 * np.pi) ** 2 * STIFFNESS) / 12)
    fold, onset = (point.parameter for point in diagram.points[:2])
    measures = {
        "fold": Measure("Least mass of a drop", fold),
        "onset": Measure(
            "Mass at the first branch point", onset, exact, within=around(exact, 1e-3)
        ),
    }
    return Report(figure, measures, {"Run": [diagram]})


if __name__ == "__main__":
    main(experiment)
