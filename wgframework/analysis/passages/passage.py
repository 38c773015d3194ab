"""Times and probabilities of exit, for all starting cells at once."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

import wgframework as wg
from wgframework.analysis.levels.estimates import remark, warned
from wgframework.analysis.model import Model
from wgframework.analysis.passages.errors import best_opinion
from wgframework.analysis.passages.targets import checked_targets
from wgframework.analysis.results import Passage
from wgframework.analysis.sizes import require_room

# The rate is linear if it is additive to this share.
_LINEAR = 1e-8


def first_passage(
    geometry: wg.Geometry,
    *,
    boundary: Mapping[str, Any] | None = None,
    drift: Any = None,
    diffusion: Any = None,
    energy: wg.Energy | None = None,
    targets: Mapping[str, ArrayLike | Any] | None = None,
    flux: Any = "limited",
) -> Passage:
    """When and where a particle leaves the domain, for each cell that it may start in.

    It warns if the `error` is above 5%.

    Args:
        boundary: the walls that it leaves by, which are `Absorbing` or `Robin`.
        drift, diffusion: those of dX = drift·dt + √(2·diffusion)·dW, as in `gradient_flow`.
        energy: in place of them or beside them, if its flow is linear: potentials and an entropy.
        targets: by name, regions that end its passage. Each is an array, a function of the
            coordinates or a formula that is true there. A function or formula also places the
            region's edge between the cells' centres.
        flux: as in `equation`. It is used in its `smoothed` form, unless the Markov chain of
            Scharfetter and Gummel's flux has a smaller error.

    Example:
        >>> grid = wg.Grid(bounds=[(0, 1)], shape=[101])
        >>> passage = wg.first_passage(grid, diffusion=0.5, boundary={"*": wg.Absorbing()})
        >>> passage.mean_time[50].round(3).item(), passage.probability["x+"][50].round(3).item()
        (0.25, 0.5)
    """
    clock, geometry = time.perf_counter(), wg.components.resolve("geometry", geometry)
    if energy is None and drift is None and diffusion is None:
        raise wg.InputError(
            "Nothing moves the particle. Give a diffusion and a drift, or an energy."
        )
    require_room(geometry)
    forcing = {"boundary": boundary, "drift": drift, "diffusion": diffusion, "flux": flux}
    model = Model(geometry.scatter(np.ones(geometry.graph.size)), energy, geometry, forcing)
    _require_one_particle(model)
    regions = checked_targets(targets, model)
    if not regions and all(_is_closed(given) for given in (boundary or {}).values()):
        raise wg.InputError(
            f"boundary is {boundary!r:.60}, so that no particle ever leaves. Open a wall, as in "
            "{'x+': wg.Absorbing()}, or give `targets`."
        )
    with threadpool_limits(1, "blas"):  # its vectors are too short for threads
        own, error, cell_errors = best_opinion(model.smooth, regions)
    return Passage(
        geometry=geometry,
        mean_time=geometry.scatter(own.mean_time),
        deviation=geometry.scatter(own.deviation),
        probability={name: geometry.scatter(shares) for name, shares in own.probability.items()},
        error=error,
        cell_errors=geometry.scatter(cell_errors),
        message=warned(remark(error, "the passage")),
        seconds=time.perf_counter() - clock,
    )


def _is_closed(condition: Any) -> bool:
    return isinstance(condition, wg.FixedFlux) or condition in ("no-flux", {"type": "no-flux"})


def _require_one_particle(model: Model) -> None:
    model.require_autonomous()
    chain = model.with_forcing(flux="scharfetter-gummel")
    first, second = np.random.default_rng(0).uniform(0.1, 1, (2, model.volumes.size))
    if chain.norm(chain.rate(0 * first)) > _LINEAR * chain.norm(chain.rate(first)):
        raise wg.InputError(
            "A wall of `boundary` lets mass in, but a passage is that of one particle. Use "
            "wg.Absorbing(), or wg.Robin(rate) with nothing outside."
        )
    rates = [chain.rate(cells) for cells in (first, second, first + 2 * second)]
    if not chain.norm(rates[0] + 2 * rates[1] - rates[2]) <= _LINEAR * chain.norm(rates[2]):
        raise wg.InputError(
            "The flow is not linear in the density, so a particle's passage depends on the others. "
            "Keep to potentials and wg.Diffusion(1), or read the `outflow` of wg.gradient_flow."
        )
