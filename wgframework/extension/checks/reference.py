"""Flows on a line, solved by central differences that share no code with any solver."""

from collections.abc import Callable
from functools import cache
from typing import Any

import attrs
import numpy as np
from scipy.integrate import odeint

from wgframework.extension.checks.limit import LEVELS
from wgframework.model.geometry.grid import Grid
from wgframework.support.arrays import Array

END, T_END = 2.0, 0.4
# The diffusivity beside a term: some solvers need one, and the term should dominate it.
BACKGROUND = 0.1
_CELLS = LEVELS[-1]
# The cells across a strip.
_ACROSS = 4
WIDTH = 2 * END / _CELLS
EDGES = np.linspace(-END, END, _CELLS + 1)
CENTRES, FACES = EDGES[1:] - WIDTH / 2, EDGES[1:-1]


def line(cells: int, conductivity: Any = None) -> Grid:
    """The interval of the references, in so many cells."""
    return Grid([(-END, END)], [cells], conductivity=conductivity)


def strip(cells: int) -> Grid:
    """That interval as the second axis of a narrow box, whose cells are not square."""
    return Grid([(0.0, _ACROSS * 1.3 * 2 * END / cells), (-END, END)], [_ACROSS, cells])


def averaged(density: Array, cells: int) -> Array:
    """A density on fewer cells."""
    return density.reshape(cells, -1).mean(axis=1)


def mass_below(density: Array) -> Array:
    """The mass below each edge of the coarsest level, which a particle method's noise spares."""
    return np.cumsum(averaged(density, LEVELS[0])) * 2 * END / LEVELS[0]


def slope(values: Array) -> Array:
    """From the cells to the inner faces."""
    return np.diff(values) / WIDTH


def at_faces(values: Array) -> Array:
    """From the cells to the inner faces."""
    return (values[1:] + values[:-1]) / 2


def divergence(flux: Array, lower: float = 0.0, upper: float = 0.0) -> Array:
    """From the inner faces to the cells, with what leaves by each wall."""
    return slope(np.concatenate([[-lower], flux, [upper]]))


@attrs.frozen(eq=False, kw_only=True)
class LineFlow:
    """∂ₜρ = diffusivity·ρ″ − flux′ + source, where one term makes the flux, source and outflow.

    Attributes:
        term: its name in messages.
        advice: where a solver finds it.
        pose: for a number of cells, the term as keywords of `gradient_flow`. An `energy` among them
            is added to the diffusion.
        start: on `CENTRES`.
        flux, source, outflow: of the density and the time: on `FACES`, on `CENTRES`, at both walls.
    """

    term: str
    advice: str
    pose: Callable[[int], dict[str, Any]]
    start: Array
    diffusivity: float = BACKGROUND
    flux: Callable[[Array, float], Array] = lambda rho, t: np.zeros(FACES.size)
    source: Callable[[Array, float], Array] = lambda rho, t: np.zeros(CENTRES.size)
    outflow: Callable[[Array, float], tuple[float, float]] = lambda rho, t: (0.0, 0.0)


@cache
def solved(flow: LineFlow, strength: float = 1.0, clock: float = 1.0) -> Array:
    """At clock·T_END with the term scaled: `mass_below`, both outflows, and the mass produced."""

    def rates(state: Array, time: float) -> Array:
        rho = state[:_CELLS]
        flux = strength * flow.flux(rho, time) - flow.diffusivity * slope(rho)
        outflow = strength * np.array(flow.outflow(rho, time))
        source = strength * flow.source(rho, time)
        change = source - divergence(flux, *outflow)
        return np.concatenate([change, outflow, [source.sum() * WIDTH]])

    start, times = np.r_[flow.start, np.zeros(3)], [0.0, clock * T_END]
    end = odeint(rates, start, times, ml=2, mu=2, rtol=1e-6, atol=1e-8, mxstep=100_000)[-1]
    return np.r_[mass_below(end[:_CELLS]), end[_CELLS:]]
