"""Steady states, stable or not."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import wgframework as wg
from wgframework.analysis.fronts import capacities
from wgframework.analysis.model import Linearised, Model
from wgframework.analysis.newton import settled
from wgframework.analysis.results import SteadyState
from wgframework.analysis.stability import slowest_modes


def steady_state(
    guess: ArrayLike,
    energy: wg.Energy | None,
    geometry: wg.Geometry,
    *,
    modes: int = 6,
    boundary: Mapping[str, Any] | None = None,
    drift: Any = None,
    diffusion: Any = None,
    source: Any = None,
    prox: Any = None,
    flux: Any = "limited",
) -> SteadyState:
    """The steady state of a flow near a guess, stable or not, with its slowest modes.

    Args:
        guess: a density of the geometry's shape. A closed system keeps its mass.
        energy, boundary, drift, diffusion, source, prox, flux: as in `equation`.
        modes: how many eigenvalues and modes to give.

    Raises:
        ConvergenceError: if none is found, near the guess or along its flow.

    Example:
        >>> grid = wg.Grid(bounds=[(-6, 6)], shape=[200])
        >>> energy = wg.Diffusion() + wg.Potential(lambda x: x**2 / 2)
        >>> state = wg.steady_state(np.ones(200), energy, grid, modes=3)
        >>> state.stable, state.eigenvalues.round(1).tolist()
        (True, [-1.0, -2.0, -3.0])
    """
    clock, count = time.perf_counter(), wg.count(modes, "modes", least=0)
    geometry = wg.components.resolve("geometry", geometry)
    forcing = {"boundary": boundary, "drift": drift, "diffusion": diffusion, "source": source}
    model = Model(guess, energy, geometry, forcing | {"prox": prox, "flux": flux})  # type: ignore[arg-type]
    cells = geometry.gather(np.asarray(guess, dtype=float))
    model.require_autonomous()
    cells = settled(model, cells)
    found = slowest_modes(Linearised(model, cells).with_capacities(capacities(model, cells)), count)
    if not model.is_gradient and (np.abs(found.values[found.proper]) < found.zero).any():
        warnings.warn(
            "A mode is too slow to tell from rounding, as over a very high barrier, so the state "
            "may keep the guess's share of it. If the drift is a gradient, give it as an energy.",
            wg.ConvergenceWarning,
            stacklevel=2,
        )
    vectors = found.vectors[:count]
    shaped = geometry.scatter(vectors.real)
    return SteadyState(
        geometry=geometry,
        density=geometry.scatter(cells),
        energy=model.value(cells),
        stable=not found.unstable,
        eigenvalues=found.values[:count],
        modes=shaped + 1j * geometry.scatter(vectors.imag) if np.iscomplexobj(vectors) else shaped,
        symmetries=found.symmetries[:count],
        seconds=time.perf_counter() - clock,
    )
