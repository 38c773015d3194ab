"""A flow's equation, for integrators and analyses of the user's own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from wgframework.drivers.choice import caveat, named
from wgframework.drivers.inputs import checked_energy, posed_flow, warn_of_seams
from wgframework.extension.registry.registry import components
from wgframework.finite_volume.solver import checked_flux
from wgframework.fluxes.equation import Equation
from wgframework.model.energy.base import Energy
from wgframework.model.geometry.base import Geometry
from wgframework.primal_dual.objections import require_fit_of_equation


def equation(
    density: ArrayLike,
    energy: Energy | None,
    geometry: Geometry,
    *,
    boundary: Mapping[str, Any] | None = None,
    drift: Any = None,
    diffusion: Any = None,
    source: Any = None,
    prox: Any = None,
    flux: Any = "limited",
) -> Equation:
    """The equation that the finite-volume solver integrates: its rate, Jacobian and exchange.

    Args:
        density: a typical one, such as the start. It sets the scale on which the energy is probed.
        energy, boundary, drift, diffusion, source, prox: as in `gradient_flow`.
        flux: as in `FiniteVolume`.

    Example:
        >>> from scipy.integrate import solve_ivp
        >>> grid = wg.Grid(bounds=[(-4, 4)], shape=[100])
        >>> start = wg.exact.Gaussian(0, 0.5).density(grid)
        >>> equation = wg.equation(start, wg.Diffusion(2), grid)
        >>> run = solve_ivp(equation.rate, (0, 1), start, "BDF", jac=equation.jacobian)
        >>> round(float(run.y[:, -1].max()), 2)
        0.34
    """
    geometry = components.resolve("geometry", geometry)
    forcing = {"boundary": boundary, "drift": drift, "source": source, "diffusion": diffusion}
    energy = checked_energy(energy, geometry, forcing)
    task = posed_flow(density, energy, geometry, named(1, prox=prox) | forcing)
    found = Equation(task, checked_flux(flux))
    require_fit_of_equation(task)
    warn_of_seams(task)
    caveat(task)
    return found
