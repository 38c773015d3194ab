"""Kuramoto's oscillators fall into step past the coupling 2. Not in the paper."""

import numpy as np
from common import EXACT, Measure, Report, around, canvas, main
from scipy.special import i0, i1

import wgframework as wg


def energy(coupling):
    return wg.Diffusion() + wg.Interaction(lambda r: -coupling * np.cos(r))


def experiment(setting):
    circle = wg.Grid([(-np.pi, np.pi)], [setting.pick(400, small=40)], periodic=True)
    diagram = wg.bifurcation(np.full(circle.shape, 0.5 / np.pi), energy, circle, between=(1, 4))

    def coherence(density):
        return circle.integrate(density * np.cos(circle.axes[0]))

    figure, (left, right) = canvas(2)
    wg.plot.diagram(diagram, coherence, left).set(xlabel="coupling K", ylabel="coherence")
    field = np.linspace(0.3, 3.3, 9)
    left.plot(field * i0(field) / i1(field), i1(field) / i0(field), "k+")
    branch = diagram.branches[1]
    for coupling in (2.1, 2.5, 4):
        k = np.abs(branch.parameter - coupling).argmin()
        wg.plot.density(branch.density[k], circle, right, label=f"K = {branch.parameter[k]:.2f}")
    right.axhline(0.5 / np.pi, **EXACT)
    right.legend(fontsize="small")
    onset, last = diagram.points[0].parameter, coherence(branch.density[-1])
    measures = {
        "onset": Measure("Coupling at the branch point", onset, 2, within=around(2, 1e-3)),
        "last": Measure("Coherence at K = 4", last, 0.831462, within=around(0.831462, 1e-3)),
    }
    return Report(figure, measures, {"Run": [diagram]})


if __name__ == "__main__":
    main(experiment)
