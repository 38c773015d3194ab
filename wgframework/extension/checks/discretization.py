"""The checks of a discretization: those on its systems, then those against known answers."""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from wgframework.drivers.flow import gradient_flow
from wgframework.drivers.geodesic import geodesic
from wgframework.extension.checks import system as algebra
from wgframework.extension.checks.hints import require_close
from wgframework.extension.checks.rates import (
    LENGTH,
    cheapest_flux,
    conductivity,
    fitting_grid,
    known_rate,
)
from wgframework.extension.checks.samples import all_geometries
from wgframework.extension.checks.shared import (
    portable,
    reach_minimiser,
    require_features,
    require_order,
)
from wgframework.extension.checks.suite import Skip, Suite
from wgframework.model.energy.local import Diffusion
from wgframework.model.energy.potential import Potential
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.grid import Grid
from wgframework.primal_dual.discretization.base import Discretization
from wgframework.primal_dual.discretization.layout import Span
from wgframework.primal_dual.discretization.system import DiscreteSystem
from wgframework.support.errors import IncompatibleError

SUITE = Suite(all_geometries)


@SUITE.add(essential=True)
def interface(discretization: Discretization, geometry: Geometry) -> None:
    """Its `features` are known, and the parts of its systems fit each other."""
    require_features(discretization.features, ("conductivity",))
    algebra.interface(discretization, geometry)


SUITE.add()(algebra.adjoint)
SUITE.add()(algebra.fast_paths)
SUITE.add()(algebra.projection)
SUITE.add()(algebra.mass_conservation)
SUITE.add()(algebra.inputs_unmodified)


def _scheme(discretization: Discretization, geometry: Geometry) -> str:
    """A scheme whose stages it can assemble."""
    try:
        discretization.assemble(geometry, Span("step", discretization.flow_inner_steps))
    except IncompatibleError:
        return "wgframework:bdf2"
    return "wgframework:jko"


@SUITE.add(once=True)
def consistency(discretization: Discretization, _: Geometry) -> None:
    """For a smooth φ the rows hold ∂ₜρ + div m, and the cheapest momentum −Aᵀφ is ∇φ."""
    grids = [fitting_grid(discretization, 81)]
    with suppress(Skip):
        grids.append(fitting_grid(discretization, 41, 55))
    for grid in grids:
        for system in algebra.systems(discretization, grid):
            _require_consistent(system, grid)


def _require_consistent(system: DiscreteSystem, grid: Grid) -> None:
    layout, intervals = system.layout, system.span.inner_steps
    rows, n = system.blocks["continuity"], grid.graph.size
    at = f"For the span {system.span.kind!r} in {len(grid.shape)}D,"
    wave = 2 * np.pi / LENGTH
    # A bump along each axis, which is flat at walls and is no eigenfunction of the Laplacian.
    bumps = [(1 - np.cos(wave * x.ravel())) for x in grid.coordinates]
    potential = np.sum(np.square(bumps), axis=0)
    sines = np.sin(wave * np.reshape(grid.coordinates, (-1, n)))
    gradient = 2 * wave * sines * bumps
    laplacian = 2 * wave**2 * np.sum(sines**2 + np.multiply(bumps, 1 - np.array(bumps)), axis=0)
    factors = {
        "the spacing": grid.spacing[0],
        "the cell volume": grid.graph.volumes[0],
        "the inner time step": 1 / intervals,
    }

    def require(found: ArrayLike, expected: ArrayLike, what: str, advice: str) -> None:
        require_close(
            found, expected, f"{at} {what}", tolerance=0.15, factors=factors, advice=advice
        )

    momentum, found = cheapest_flux(system, potential)
    growing = layout.join(np.linspace(0, 1, intervals + 1)[:, None] * potential, 0.0)
    rates = (system.matrix @ growing)[rows].reshape(intervals, n)
    require(rates, potential, "the rows of a density t·f differ from f", "Divide by Δt = 1/N.")
    if not system.conserves_mass:  # the source is what a flux cannot explain: the change of mass
        source = -found.sum() / potential.sum()
        require(source, system.source, "the source's rate differs from `source`", "ζ costs ζ²/2sρ.")
        found = found + source * potential
    advice = (
        "Rows weigh Δt·volume, and the layout's row_weights add up to 1. An upwind stencil's "
        "layout needs nonnegative=True."
    )
    require(found, laplacian, "div m for m = −Aᵀφ differs from Δφ", advice)
    vectors = np.tensordot(system.span.trapezoid, system.vectors(momentum), 1)
    require(vectors, gradient, "vectors(−Aᵀφ) differs from ∇φ", "Check the divergence's sign too.")


SUITE.add(once=True)(known_rate)
SUITE.add(once=True)(conductivity)


@SUITE.add(once=True)
def order(discretization: Discretization, _: Geometry) -> str:
    """One step on 15, 45 and 135 cells converges at the declared `order`."""
    wave, ends = 2 * np.pi / LENGTH, []
    for refinement in (1, 3, 9):
        grid = fitting_grid(discretization, 15 * refinement)
        (x,) = grid.coordinates
        flow = gradient_flow(
            1 + 0.4 * np.cos(wave * x),
            Diffusion(2, 0.5) + Potential(0.3 * np.cos(wave * x) + 0.05 * np.cos(2 * wave * x)),
            grid,
            t_end=0.1,
            time_step=0.1,
            discretization=discretization,
            scheme=_scheme(discretization, grid),
            tolerance=1e-8,
            progress=False,
        )
        # A third of a cell shares its centre.
        ends.append(flow.density[-1][refinement // 2 :: refinement])
    coarse, fine = np.abs(np.diff(ends, axis=0)).mean(axis=1)
    if fine < 1e-8 and coarse < 1e-8 * 3**discretization.order:
        raise Skip(f"Its error, {fine:.1g}, is below what the solver resolves.")
    advice = "Is a density or a difference taken on one side only?"
    return require_order(math.log(coarse / fine, 3), discretization.order, "in space", advice)


@SUITE.add(once=True)
def known_distance(discretization: Discretization, _: Geometry) -> str:
    """A 1D geodesic has the length that the densities' quantiles give."""
    grid = fitting_grid(discretization, 45)
    if not discretization.assemble(grid, Span("geodesic", 8)).conserves_mass:
        raise Skip("conserves_mass is false, so its distance is not W₂.")
    wave, (x,) = 2 * np.pi / LENGTH, grid.coordinates
    # Both are even about the middle, so no mass crosses the seam of a ring.
    start, end = (1 + height * np.cos(wave * x) for height in (0.5, -0.5))
    fine = np.linspace(0, LENGTH, 2001)
    first, last = (
        np.interp(fine, fine + h * np.sin(wave * fine) / wave, fine) for h in (0.5, -0.5)
    )
    exact = math.sqrt(np.trapezoid((first - last) ** 2, fine))
    path = geodesic(start, end, grid, inner_steps=8, discretization=discretization, progress=False)
    require_close(
        path.distance**2,
        exact**2,
        "The squared distance differs from W₂²",
        tolerance=0.05,
        factors={"the cell volume": grid.spacing[0], "the inner time step": 1 / 8},
        advice="Are both ends held, and do the layout's row_weights add up to 1?",
    )
    return f"error {abs(path.distance / exact - 1):.1g}"


@SUITE.add(once=True)
def known_minimiser(discretization: Discretization, geometry: Geometry) -> str:
    """The flow of an entropy and a potential ends at its Gibbs state."""
    try:
        geometry = fitting_grid(discretization, 21)
    except Skip:
        algebra.systems(discretization, geometry)
    return reach_minimiser(
        geometry,
        "Can mass reach every cell, and is the last level free?",
        discretization=discretization,
        scheme=_scheme(discretization, geometry),
    )


SUITE.add(once=True)(portable)
