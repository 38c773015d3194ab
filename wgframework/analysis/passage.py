"""Times and probabilities of exit, for all starting cells at once.

They solve the backward equation, whose matrix is the transpose of the flow's Jacobian.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from threadpoolctl import threadpool_limits

import wgframework as wg
from wgframework.analysis.levels.coarser import Level, coarser_models, is_exact
from wgframework.analysis.levels.estimates import Gaps, remark, warned
from wgframework.analysis.linear.wells import MOST_HUBS, WellSolver
from wgframework.analysis.model import Model
from wgframework.analysis.results import Passage
from wgframework.analysis.sizes import require_room
from wgframework.analysis.targets import Target, absorbing, checked_targets

# The rate is linear if it is additive to this share.
_LINEAR = 1e-8
# A particle is taken to vanish at this share of the fastest rate, so that every system is regular.
# If it may stay until then, with more than the second chance, its time is infinite.
_VANISHING = 1e-280
_STAYING = 1e-30
# The density at which a flux is linearised has at least this share of its peak.
_THINNEST = 1e-60
# A probability's error is relative, but not to less than this.
_LEAST_PROBABILITY = 1e-3
# Likewise a deviation's, to this share of the mean time.
_LEAST_DEVIATION = 0.1
# No relative gap counts for more than this.
_HUGE = 1e30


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
        own, error = _best(model.smooth, regions)
    return Passage(
        geometry=geometry,
        mean_time=geometry.scatter(own.mean_time),
        deviation=geometry.scatter(own.deviation),
        probability={name: geometry.scatter(shares) for name, shares in own.probability.items()},
        error=error,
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


def _wall_rates(model: Model) -> dict[str, wg.Array]:
    """For each wall, the rate at which a particle in each cell leaves by it."""
    ones, boundary = np.ones(model.volumes.size), model.forcing["boundary"] or {}
    names = list(model.equation.outflow(0.0, ones))
    given = {name: boundary.get(name, boundary.get("*")) for name in names}
    closed, rates = dict.fromkeys(names, wg.FixedFlux(0)), dict.fromkeys(names, 0 * ones)
    opened = [name for name in names if given[name] is not None]
    for name in opened:
        alone = model.with_forcing(boundary=closed | {name: given[name]}) if opened[1:] else model
        exchange = alone.equation.jacobian(0.0, ones).exchange
        rates[name] = -(model.volumes @ exchange) / model.volumes
    return rates


@attrs.frozen(eq=False)
class _Exits:
    """As in `Passage`, with one value per cell. `is_outside` is false within the targets."""

    mean_time: wg.Array
    deviation: wg.Array
    probability: dict[str, wg.Array]
    is_outside: Any


def _opinions(model: Model, targets: Mapping[str, Target]) -> list[_Exits]:
    """By a Markov chain, which is exact on a line and over deep wells; and by the model's flux.

    The chain shows where particles stay, and the flux is linearised there.
    """
    walls = _wall_rates(model)
    chain = _Backward(model.robust, np.ones(model.volumes.size), targets)
    first, stay = chain.exits(walls), np.abs(chain.solver.solve(1.0 * chain.is_outside))
    if not np.isfinite(first.mean_time + stay).all():
        return [first, first]
    profile = np.maximum(stay / model.scales(stay), _THINNEST)
    beside = profile[model.geometry.graph.neighbours].max(axis=0)
    own = _Backward(model, np.where(chain.is_outside, profile, beside), targets)
    return [first, own.exits(walls)]


class _Backward:
    """The backward equation of a model that is linearised at a density."""

    def __init__(self, model: Model, cells: wg.Array, targets: Mapping[str, Target]) -> None:
        whole = model.equation.jacobian(0.0, cells)
        self._targets = targets
        jacobian, self._arrivals, self.is_outside = absorbing(model, whole, cells, targets)
        fastest = float(np.abs(jacobian.diagonal()).max()) or 1.0
        self.vanishing = _VANISHING * fastest
        outside = sparse.diags_array(1.0 * self.is_outside)
        exchange = outside @ whole.exchange - sparse.diags_array(
            sum(self._arrivals.values(), 0 * cells)
        )
        sinks = np.where(self.is_outside, self.vanishing, fastest)
        self.solver = WellSolver(model.geometry, jacobian, exchange, sinks)
        if self.solver.is_crowded:
            raise wg.InputError(
                f"More than {MOST_HUBS:,} places hold a particle all but for ever. Give every "
                "cell some diffusion, or take those places out with a mask."
            )

    def exits(self, walls: Mapping[str, wg.Array]) -> _Exits:
        """`walls` has the rates of leaving."""
        times = self._gathered(np.ones(self.is_outside.size))
        is_finite = self.vanishing * times < _STAYING
        longest = times[is_finite].max(initial=0.0) or 1.0
        shares = np.where(is_finite, times / longest, 0.0)
        squares = 2 * self._gathered(shares) / longest - shares**2
        ways = {name: self._gathered(rates) for name, rates in {**walls, **self._arrivals}.items()}
        for name, target in self._targets.items():
            ways[name][target.inside] = 1.0
        return _Exits(
            mean_time=np.where(is_finite, times, np.inf),
            deviation=np.where(is_finite, longest * np.sqrt(np.maximum(squares, 0)), np.inf),
            probability={name: np.minimum(shares, 1.0) for name, shares in ways.items()},
            is_outside=self.is_outside,
        )

    def _gathered(self, rewards: wg.Array) -> wg.Array:
        if not rewards.any():
            return np.zeros(rewards.size)
        with np.errstate(all="ignore"):
            found = self.solver.gathered(rewards * self.is_outside)
        if np.isnan(found).any():
            raise wg.ConvergenceError(
                "The backward equation could not be solved, as with a deep well or very little "
                "noise in three dimensions. Use fewer cells, which are solved by elimination."
            )
        return np.maximum(found, 0.0)


def _best(model: Model, targets: Mapping[str, Target]) -> tuple[_Exits, float]:
    """The opinion with the smaller error, from as many coarser levels as that takes."""
    own = finer = _opinions(model, targets)
    if is_exact(model.geometry):
        return own[-1], 0.0
    gaps: list[dict[Any, Gaps]] = [{}, {}]
    errors = [math.nan, math.nan]
    for level, coarser in itertools.islice(coarser_models(model), 3):
        targets = {name: target.on(level) for name, target in targets.items()}
        if not all(target.inside.any() for target in targets.values()):
            break
        try:
            others = _opinions(coarser, targets)
        except (wg.ConvergenceError, wg.InputError):
            break
        for known, fine, coarse in zip(gaps, finer, others, strict=True):
            for key, *figures in _differences(fine, coarse, level):
                known.setdefault(key, Gaps()).add(*figures)
        finer, errors = others, [max(gap.error for gap in known.values()) for known in gaps]
        if not any(gap.wants_more for gap in gaps[np.argmin(errors)].values()):
            break
    best = 0 if errors[0] <= errors[1] else 1
    return own[best], errors[best]


def _differences(
    finer: _Exits, coarser: _Exits, level: Level
) -> Iterator[tuple[Any, float, float]]:
    """For each array, the size and the mean of the relative gap between two levels.

    Each is taken twice: in L¹, and in the median cell, which may have a far smaller value.
    """
    is_finite = level.down.picked(np.isfinite(finer.mean_time))
    volumes = level.geometry.graph.volumes / level.geometry.graph.volumes.sum()
    yield "finite", float((is_finite != np.isfinite(coarser.mean_time)) @ volumes), 0.0
    is_outside = coarser.is_outside & level.down.picked(finer.is_outside)
    is_finite &= np.isfinite(coarser.mean_time) & is_outside
    spread = _LEAST_DEVIATION * np.nan_to_num(coarser.mean_time, posinf=0.0)
    arrays: dict[Any, tuple[wg.Array, wg.Array, Any, Any]] = {
        "time": (finer.mean_time, coarser.mean_time, np.finfo(float).tiny, is_finite),
        "deviation": (finer.deviation, coarser.deviation, spread, is_finite),
    }
    for name in finer.probability.keys() & coarser.probability.keys():
        both = finer.probability[name], coarser.probability[name]
        arrays["way", name] = *both, _LEAST_PROBABILITY, is_outside
    for name, (fine, coarse, least, counts) in arrays.items():
        if not counts.any():
            continue
        carried = level.down.bounded(np.nan_to_num(fine, posinf=0.0))
        gap, sizes = (coarse - carried)[counts], (np.minimum(coarse, carried) + least)[counts]
        with np.errstate(all="ignore"):
            overall = np.clip(gap * volumes[counts] / (sizes @ volumes[counts]), -_HUGE, _HUGE)
            each = np.clip(np.nan_to_num(gap / sizes), -_HUGE, _HUGE)
        yield (name, "overall"), float(np.abs(overall).sum()), float(overall.sum())
        yield (name, "median"), float(np.median(np.abs(each))), float(np.median(each))
