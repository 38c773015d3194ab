"""A second harmonic makes the transition discontinuous, with hysteresis. Not in the paper."""

import numpy as np
from common import Measure, Report, canvas, main

import wgframework as wg


def energy(coupling):
    return wg.Diffusion() + wg.Interaction(lambda r: -coupling * (np.cos(r) + 0.8 * np.cos(2 * r)))


def experiment(setting):
    circle = wg.Grid([(-np.pi, np.pi)], [setting.pick(200, small=40)], periodic=True)
    wave, uniform = np.cos(circle.axes[0]), np.full(circle.shape, 0.5 / np.pi)
    diagram = wg.bifurcation(uniform, energy, circle, between=(1.5, 2.2))

    def coherence(density):
        return circle.integrate(density * wave)

    figure, (left, right) = canvas(2)
    wg.plot.diagram(diagram, coherence, left).set(xlabel="coupling K", ylabel="coherence")
    wg.plot.diagram(diagram, ax=right).set(xlabel="coupling K")
    # Flows check it: each starts where the last came to rest, nudged a little.
    density, couplings, jumps = uniform, np.linspace(1.51, 2.19, setting.pick(35, small=5)), []
    for sweep, marker in ((couplings, ">"), (couplings[::-1], "<")):
        reached = []
        for coupling in sweep:
            start = 0.99 * density + 0.01 * uniform * (1 + wave)
            timing = {"t_end": 2000, "accuracy": 1e-2, "steady_state": 1e-6, "output_times": []}
            density = wg.gradient_flow(start, energy(coupling), circle, **timing).density[-1]
            reached.append(coherence(density))
        left.plot(sweep, reached, marker, color="C1", markersize=4, fillstyle="none")
        k = np.abs(np.diff(reached)).argmax()
        jumps.append(sweep[k : k + 2].mean())
    fold, onset = (point.parameter for point in diagram.points)
    measures = {
        "fold": Measure("Coupling at the fold", fold),
        "down": Measure("Flows lose their order at", jumps[1], within=(fold - 0.02, fold + 0.02)),
        "onset": Measure("Coupling at the branch point", onset, 2, within=(1.998, 2.002)),
        "up": Measure("Flows gain it at", jumps[0], 2, within=(1.98, 2.02)),
    }
    return Report(figure, measures, {"Run": [diagram]})


if __name__ == "__main__":
    main(experiment)
