"""Pictures of densities and results.

Functions draw on the axes they are given and return them. Without axes they make a figure that
pyplot does not know of, so they need no display: save it with `ax.figure.savefig(file)`.
"""

from wgframework.plot.analyses import diagram
from wgframework.plot.animation import animate
from wgframework.plot.curves import convergence, energy, residuals
from wgframework.plot.fields import density, slices, surface
from wgframework.plot.frames import panels, snapshots
from wgframework.plot.overview import summary

__all__ = [
    "animate",
    "convergence",
    "density",
    "diagram",
    "energy",
    "panels",
    "residuals",
    "slices",
    "snapshots",
    "summary",
    "surface",
]
