"""The law of a stochastic differential equation."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from wgframework.drivers.flow import gradient_flow
from wgframework.drivers.results import Flow
from wgframework.model.geometry.base import Geometry


def fokker_planck(
    density: ArrayLike, geometry: Geometry, *, drift: Any = None, diffusion: Any, **options: Any
) -> Flow:
    """The density of the Itô process dX = drift·dt + √(2·diffusion)·dW.

        ∂ₜρ = −div(ρ·drift) + Σₐ ∂ₐ²(diffusionₐ·ρ)

    The result's `energy` is the entropy ∫ρ·log ρ, which need not fall.

    Args:
        drift: a function of the coordinates that gives one value per axis; or for each axis a
            number, array, formula or function. A last parameter t, beyond the axes, is time.
        diffusion: likewise, or one for all axes; at least 0.
        options: the keywords of `gradient_flow`, such as `t_end`, `accuracy` and `boundary`.

    Example:
        >>> grid = wg.Grid(bounds=[(-4, 4)], shape=[100])
        >>> start = wg.exact.Gaussian(1, 0.3).density(grid)
        >>> flow = wg.fokker_planck(start, grid, drift="-x", diffusion=0.5, t_end=1, accuracy=1e-3)
        >>> round(grid.integrate(grid.axes[0] * flow.density[-1]), 2)  # the mean is exp(−t)
        0.37
    """
    return gradient_flow(density, None, geometry, drift=drift, diffusion=diffusion, **options)
