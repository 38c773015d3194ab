"""Wasserstein barycentres."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterable
from operator import length_hint
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from wgframework.drivers.geodesic import posed
from wgframework.drivers.inputs import checked_density, checked_policy
from wgframework.drivers.results import Barycenter
from wgframework.extension.registry.registry import components
from wgframework.model.geometry.base import Geometry
from wgframework.static import quantiles
from wgframework.static.barycentre import barycentre
from wgframework.static.frames import Path
from wgframework.static.search import Goal
from wgframework.static.view import View, unfit
from wgframework.support.arrays import Array, as_array
from wgframework.support.compiled import serial_blas
from wgframework.support.errors import (
    ConvergenceError,
    ConvergenceWarning,
    IncompatibleError,
    InputError,
)
from wgframework.support.interrupts import interruptible
from wgframework.support.limits import require_memory

# Each input is held as given, checked and as masses, and has a target and prices on each level.
_BYTES_A_CELL = 48


@serial_blas
def barycenter(
    densities: Iterable[ArrayLike],
    geometry: Geometry,
    *,
    weights: ArrayLike | None = None,
    normalize: bool = False,
    on_failure: Literal["raise", "warn"] = "raise",
) -> Barycenter:
    """The density ρ that minimises Σ wₖ·W₂²(ρ, densities[k]), on a box of 1 to 3 axes.

    Args:
        densities: one or more, of the geometry's shape and of equal mass.
        weights: one for each, not negative; equal by default. They are scaled to add up to 1.
        normalize: first rescale each density to mass 1.
        on_failure: "warn" returns an unconverged result with a warning, in place of an error.

    Example:
        >>> grid = wg.Grid(bounds=[(-4, 4)], shape=[100])
        >>> bells = [wg.exact.Gaussian(mean, 0.3).density(grid) for mean in (-2, 2)]
        >>> centre = wg.barycenter(bells, grid, weights=[1, 3])
        >>> round(grid.integrate(grid.axes[0] * centre.density), 2)
        1.0
    """
    clock, lenient = time.perf_counter(), checked_policy(on_failure)
    geometry = components.resolve("geometry", geometry)
    given = _listed(densities, geometry) if np.iterable(densities) else []
    if not given:
        raise InputError(f"densities is {densities!r:.60}; give a list of one or more arrays.")
    shares = _checked_weights(weights, len(given))
    for k, values in enumerate(given):
        checked_density(values, geometry, f"Density number {k}", math.inf)
    # Each is posed as a geodesic from the first, which checks that their masses are equal.
    inputs = np.array([posed(given[0], values, geometry, normalize, {}).end for values in given])
    reason = unfit(geometry) or ("the grid is periodic" * any(getattr(geometry, "periodic", ())))
    if reason:
        raise IncompatibleError(f"A barycentre needs a box, but {reason}. Use a plain Grid.")
    view = View(geometry)  # type: ignore[arg-type]
    masses, used = [view.masses(values) for values in inputs[shares > 0]], shares[shares > 0]
    with interruptible():
        centre, error, failure = _solved(view, masses, used)
    result = Barycenter(
        geometry=geometry,
        density=view.on_grid(centre) * inputs[0].sum(),
        weights=shares,
        error=error,
        converged=not failure,
        message=failure,
        seconds=time.perf_counter() - clock,
    )
    if failure:
        if not lenient:
            raise ConvergenceError(failure, result)
        warnings.warn(failure, ConvergenceWarning, stacklevel=3)
    return result


def _listed(densities: Iterable[ArrayLike], geometry: Geometry) -> list[ArrayLike]:
    """Too many are refused before they fill the memory, even if they come one by one."""
    known, given = length_hint(densities), []
    for values in densities:
        given.append(values)
        count = max(known, len(given))
        require_memory(
            _BYTES_A_CELL * count * math.prod(geometry.shape),
            f"A barycentre of {count:,} densities of shape {geometry.shape}",
            "Use fewer densities, or fewer cells.",
        )
    return given


def _solved(view: View, masses: list[Array], weights: Array) -> tuple[Array, float, str]:
    """The barycentre's masses, their estimated L¹ error, and any failure."""
    if len(masses) == 1:
        return masses[0], 0.0, ""
    if len(view.axes) == 1:
        return quantiles.Slices.of(masses).blended(weights, masses[0].size)[0], 0.0, ""
    if len(masses) > 2:
        centre = barycentre(view.lattice, masses, weights)
        return centre.masses, centre.error, centre.failure
    path = Path.between(view.lattice, masses[0], masses[1], Goal())
    frames = path.frames(weights[1:])[0]
    return frames[0], path.error(frames), path.failure


def _checked_weights(weights: ArrayLike | None, count: int) -> Array:
    shares = np.ones(count) if weights is None else as_array(weights, "weights")
    if shares.shape != (count,) or not (
        np.isfinite(shares).all() and shares.min() >= 0 < shares.sum()
    ):
        raise InputError(
            f"weights is {shares.tolist()}; give one number for each of the {count} densities, "
            "none negative and not all zero."
        )
    return shares / shares.sum()
