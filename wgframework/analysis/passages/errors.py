"""A passage's errors, from coarser cells."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

import wgframework as wg
from wgframework.analysis.levels.coarser import Level, coarser_models, is_exact
from wgframework.analysis.levels.estimates import Gaps
from wgframework.analysis.model import Model
from wgframework.analysis.passages.exits import Exits, opinions
from wgframework.analysis.passages.targets import Target

# A probability's error is relative, but not to less than this.
_LEAST_PROBABILITY = 1e-3
# Likewise a deviation's, to this share of the mean time.
_LEAST_DEVIATION = 0.1
# No relative gap counts for more than this.
_HUGE = 1e30
# In one cell the gap counts so many times, since beside a wall the order may be low.
_IN_ONE_CELL = 2.0


def best_opinion(model: Model, targets: Mapping[str, Target]) -> tuple[Exits, float, wg.Array]:
    """The opinion with the smaller error, from as many levels as that takes; and each cell's."""
    own = finer = opinions(model, targets)
    if is_exact(model.geometry):
        return own[-1], 0.0, np.zeros(model.volumes.size)
    gaps: list[dict[Any, Gaps]] = [{}, {}]
    errors, each = [math.nan, math.nan], np.full((2, model.volumes.size), math.nan)
    for level, coarser in itertools.islice(coarser_models(model), 3):
        targets = {name: target.on(level) for name, target in targets.items()}
        if not all(target.inside.any() for target in targets.values()):
            break
        try:
            others = opinions(coarser, targets)
        except (wg.ConvergenceError, wg.InputError):
            break
        if finer is own:
            each = np.array([_in_each_cell(a, b, level) for a, b in zip(own, others, strict=True)])
        for known, fine, coarse in zip(gaps, finer, others, strict=True):
            for key, *figures in _differences(fine, coarse, level):
                known.setdefault(key, Gaps()).add(*figures)
        finer, errors = others, [max(gap.error for gap in known.values()) for known in gaps]
        if not any(gap.wants_more for gap in gaps[np.argmin(errors)].values()):
            break
    best = 0 if errors[0] <= errors[1] else 1
    return own[best], errors[best], np.maximum(each[best], errors[best])


def _in_each_cell(finer: Exits, coarser: Exits, level: Level) -> wg.Array:
    """The largest relative error of the time and the probabilities."""
    pairs: list[Any] = [(finer.mean_time, coarser.mean_time, np.finfo(float).tiny)]
    for name in finer.probability.keys() & coarser.probability.keys():
        pairs.append((finer.probability[name], coarser.probability[name], _LEAST_PROBABILITY))
    with np.errstate(all="ignore"):
        gaps = [np.abs(level.up(coarse) - fine) / (fine + least) for fine, coarse, least in pairs]
    largest = np.nan_to_num(gaps, nan=0.0).max(axis=0).clip(0, _HUGE) * finer.is_outside
    return _IN_ONE_CELL * largest  # type: ignore[no-any-return]


def _differences(finer: Exits, coarser: Exits, level: Level) -> Iterator[tuple[Any, float, float]]:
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
