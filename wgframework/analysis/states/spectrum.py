"""A steady state's eigenvalues with their errors, their symmetries, and the verdict."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import linalg

import wgframework as wg
from wgframework.analysis.levels.estimates import error_of
from wgframework.analysis.linear.eigen import Modes
from wgframework.analysis.model import Model
from wgframework.analysis.states.symmetry import REACHED, Symmetry, wall_share

# A mode is a symmetry's if this share of it, squared, lies along the symmetries' directions,
_ALONG = 0.5
# and its eigenvalue is within so many times its error of zero, and so many times the first gap of
# such modes.
_ERRORS = 3.0
_FIRST_GAPS = 8.0
# Walls at which the density has a share of its peak add so many times that share of the other
# eigenvalues.
_BY_WALLS = 100.0
# Conjugates that were found one by one agree to this share.
_CONJUGATE = 1e-5


@attrs.frozen(eq=False)
class Judgement:
    """Attributes:
    errors, growth_errors: those of the eigenvalues, and of their real parts. NaN if unknown.
    symmetries: as in `SteadyState`.
    """

    modes: Modes
    errors: wg.Array
    growth_errors: wg.Array
    symmetries: tuple[str, ...]

    @property
    def verdict(self) -> str:
        """One mode that surely grows is enough. Else the leading one decides."""
        is_proper = np.array([not name for name in self.symmetries], dtype=bool)
        growth, errors = self.modes.values.real[is_proper], self.growth_errors[is_proper]
        errors = np.where(np.isnan(errors), self.modes.blurs[is_proper], errors)
        if (growth > errors).any():
            return "unstable"
        return "stable" if not growth.size or growth[0] < -errors[0] else "undecided"


def judged(
    model: Model, cells: wg.Array, levels: Sequence[tuple[Modes, list[str]]], unseen: float
) -> Judgement:
    """From the modes on the model's own cells, and then on coarser ones.

    Args:
        levels: each has its modes, and the symmetries along which they are `aligned`.
        unseen: the error from the cells, if there are no coarser ones.
    """
    own, kinds = levels[0]
    errors, growth_errors = np.array([own.blurs + unseen] * 2)
    first = 0.0 if len(levels) > 1 else math.inf
    for k in range(own.values.size if len(levels) > 1 else 0):
        fellows = [_fellows(*level, bool(kinds[k])) for level in levels]
        rank = sum(bool(kind) == bool(kinds[k]) for kind in kinds[:k])
        ranked = [values[min(rank, values.size - 1)].real for values in fellows]
        followed = _followed(own.values[k], fellows[1:])
        growth_errors[k] = own.blurs[k] + error_of(ranked)
        errors[k] = max(own.blurs[k] + error_of(followed), growth_errors[k])
        if kinds[k]:
            first = max(first, abs(followed[1] - followed[0]), abs(ranked[1] - ranked[0]))
    errors, growth_errors = _shared(errors, own.values), _shared(growth_errors, own.values)
    spoilt = np.fmin(_ERRORS * errors, _FIRST_GAPS * first + own.blurs)
    return Judgement(own, errors, growth_errors, _names(model, cells, kinds, own, spoilt))


def _shared(errors: wg.Array, values: Any) -> wg.Array:
    """Two conjugate eigenvalues both get the larger of their errors."""
    is_pair = np.isclose(values[:, None], values.conj(), rtol=_CONJUGATE, atol=0)
    return np.maximum(errors, np.where(is_pair, errors, 0.0).max(axis=1, initial=0.0))


def _fellows(modes: Modes, kinds: list[str], is_aligned: bool) -> Any:
    """The eigenvalues that lie along a symmetry, or the others; all, if there is none such."""
    chosen = [bool(kind) == is_aligned for kind in kinds]
    return modes.values[chosen] if any(chosen) else modes.values


def _followed(value: complex, levels: Sequence[Any]) -> list[complex]:
    values = [value]
    for level in levels:
        both = np.r_[level, level.conj()]
        values.append(both[np.abs(both - values[-1]).argmin()])
    return values


def aligned(model: Model, cells: wg.Array, pins: Sequence[Symmetry], vectors: Any) -> list[str]:
    """For each mode, the kind of the pins along which it lies; or "". A pin has one mode."""
    names, weights = [""] * len(vectors), np.sqrt(model.volumes) / model.scales(cells)
    units = vectors * weights / np.linalg.norm(vectors * weights, axis=1, keepdims=True)
    changes = [pin.matrix @ cells * (cells > 0) * weights for pin in pins]
    kinds = [pin.kind for pin in pins]
    for kind in dict.fromkeys(kinds):
        span = linalg.orth(np.transpose(changes[: kinds.index(kind) + kinds.count(kind)]))
        shares = np.sum(np.abs(units @ span) ** 2, axis=1) * [not name for name in names]
        for k in np.argsort(-shares)[: kinds.count(kind)]:
            names[k] = kind if shares[k] > _ALONG else names[k]
    return names


def _names(
    model: Model, cells: wg.Array, names: list[str], modes: Modes, spoilt: wg.Array
) -> tuple[str, ...]:
    """`spoilt` is how far the cells may move each eigenvalue from zero.

    A translation was tested exactly, so only a wall can spoil it.
    """
    sizes = np.abs(modes.values)
    share = wall_share(model, cells)
    others = sizes[[not name for name in names]].max(initial=0.0)
    by_walls = _BY_WALLS * share * others if share <= REACHED else 0.0
    is_zero = sizes <= spoilt + by_walls
    is_zero |= np.array([name == "translation" and not share for name in names], dtype=bool)
    return tuple(name if zero else "" for name, zero in zip(names, is_zero, strict=True))
