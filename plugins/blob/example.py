"""Barenblatt's fronts, and two bumps that merge. Usage: python example.py PICTURE.png"""

import sys

import numpy as np
from matplotlib.figure import Figure

import wgframework as wg

figure = Figure(figsize=(10, 3.3), layout="constrained")
left, *panels = figure.subplots(1, 3, width_ratios=[1.3, 1, 1])

line, exact = wg.Grid(bounds=[(-2.5, 2.5)], shape=[150]), wg.exact.Barenblatt()
start = exact.density(line, 0.05)
flow = wg.gradient_flow(start, wg.Diffusion(2), line, t_end=1, time_step=0.01, solver="blob")
wg.plot.snapshots(flow, [0, 0.1, 0.4, 1], left, exact=lambda t: exact.density(line, 0.05 + t))
left.set_title("Porous medium")

square = wg.Grid(bounds=[(-2, 2), (-2, 2)], shape=[32, 32])
x, y = square.coordinates
start = 1.0 * (np.minimum(np.hypot(x - 0.7, y - 0.5), np.hypot(x + 0.7, y + 0.5)) < 0.6)
energy = wg.Diffusion(2, 0.2) + wg.GaussianInteraction()
for panel, t_end in zip(panels, (0.5, 3), strict=True):
    flow = wg.gradient_flow(start, energy, square, t_end=t_end, time_step=0.05, solver="blob")
    weights = flow.state["weights"]
    panel.scatter(*flow.state["positions"], s=6 * weights / weights.max(), linewidths=0)
    panel.set(title=f"Particles at t = {t_end}", aspect=1, xlim=(-2, 2), ylim=(-2, 2))
    panel.set(xlabel="x", ylabel="y")

figure.savefig(sys.argv[1], dpi=75)
