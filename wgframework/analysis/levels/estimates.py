"""The error of an answer, from the gaps between the answers on ever coarser cells.

Each level's cells are 1.5 times as wide. An error of second order is then 0.8 of the first gap, and
one of first order twice that gap. Where the gaps show a low order, the estimate follows it.
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

import wgframework as wg

# A relative error above this draws a warning.
LARGE = 0.05
# One gap alone counts so many times.
_ALONE = 1.5
# The second gap counts by this share, since the first may be small by chance.
_OF_SECOND = 1 / 3
# Gaps that grow by less than this factor show an order below 0.7. Two gaps may do so by chance, and
# then count as if they grew by this much.
_SLOW = 4 / 3
# A third gap that bears them out is believed down to this factor, which is the order 0.07.
_SLOWEST = 1.03
# Two gaps point the same way if their correlation is above this.
_ALIGNED = 0.7


class Gaps:
    """Those of one quantity between successive levels, each as an array on the coarser cells."""

    def __init__(self) -> None:
        self._sizes: list[float] = []
        self._means: list[complex] = []

    def add(self, size: float, mean: complex) -> None:
        """The next gap's norm, and its mean with the sign kept."""
        self._sizes.append(size)
        self._means.append(mean)

    @property
    def _growth(self) -> list[float]:
        """The factors by which the gaps grow, for as long as they point one way."""
        factors = []
        for k in range(1, len(self._sizes)):
            sizes, means = self._sizes[k - 1 : k + 1], self._means[k - 1 : k + 1]
            if not (means[0] * np.conj(means[1])).real > _ALIGNED * sizes[0] * sizes[1]:
                break
            factors.append(sizes[1] / sizes[0])
        return factors

    @property
    def wants_more(self) -> bool:
        """Whether another level would change the estimate."""
        is_slow = len(self._growth) == 1 and self._growth[0] < _SLOW
        return len(self._sizes) < 2 or (len(self._sizes) == 2 and is_slow)

    @property
    def error(self) -> float:
        """NaN if there is no gap."""
        if len(self._sizes) < 2:
            return _ALONE * self._sizes[0] if self._sizes else math.nan
        growth, least = self._growth, _SLOW
        if len(growth) > 1 and all(1 / _SLOWEST**3 < factor < _SLOW for factor in growth):
            least = _SLOWEST
        rest = 1 / (max(float(np.mean(growth[:2])), least) - 1) if growth else 1.0
        return float(max(self._sizes[0] * max(rest, 1.0), _OF_SECOND * self._sizes[1]))


def error_of(values: Sequence[Any]) -> float:
    """Of the first of some numbers, one from each level."""
    gaps = Gaps()
    for finer, coarser in itertools.pairwise(values):
        gaps.add(abs(coarser - finer), coarser - finer)
    return gaps.error


def remark(error: float, subject: str) -> str:
    """What a user must be told of a relative error; empty if it is small."""
    if math.isnan(error):
        return (
            f"The error of {subject} is unknown, since the problem could not be solved on coarser "
            "cells. Use more cells, or give the geometry a method `coarser`."
        )
    if error <= LARGE:
        return ""
    size = f"about {error:.0%}" if error < 1 else "its whole size or more"
    return f"{subject[0].upper()}{subject[1:]} may be off by {size}. Use more cells."


def warned(*remarks: str) -> str:
    """The message of a result, which its caller is warned of."""
    message = " ".join(filter(None, remarks))
    if message:
        warnings.warn(message, wg.ConvergenceWarning, stacklevel=3)
    return message
