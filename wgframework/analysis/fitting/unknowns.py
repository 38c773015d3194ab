"""A model's parameters as one vector of changes from the guess."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import sparse

import wgframework as wg
from wgframework.analysis.fitting.splines import field_basis, roughness

# An array that is no field may have so many entries.
_MOST_ENTRIES = 1000
# A number may lose this share of its size in one step, or gain the second; its size counts as at
# least the third share of its guess, so that it can pass 0.
_LOSS, _GAIN, _LEAST = 0.6, 1.0, 0.1


@attrs.frozen(eq=False)
class Parameter:
    """One parameter, whose value is guess + basis·vector[span].

    Attributes:
        penalty: the matrix of its roughness; None for a number.
        is_field: whether it has the geometry's shape.
    """

    name: str
    guess: wg.Array
    basis: Any
    penalty: wg.Array | None
    is_field: bool
    span: slice

    @cached_property
    def rank(self) -> int:
        """That of the penalty."""
        return int(np.linalg.matrix_rank(np.asarray(self.penalty), hermitian=True))

    def shaped(self, values: wg.Array) -> Any:
        """As the user gave it, from a flat array."""
        return values.reshape(self.guess.shape) if self.guess.ndim else float(values[0])

    def value(self, vector: wg.Array) -> Any:
        """For the whole vector."""
        return self.shaped(self.guess.ravel() + self.basis @ vector[self.span])

    def size(self, vector: wg.Array) -> float:
        """A typical one; 1 if it is and was 0."""
        now, first = np.abs(self.value(vector)).max(), np.abs(self.guess).max()
        return float(max(now, _LEAST * first)) or 1.0


class Unknowns:
    """Attributes:
    size: that of the vector.
    numbers, arrays: the blocks of each kind.
    """

    def __init__(self, guess: Any, geometry: wg.Geometry) -> None:
        if not (isinstance(guess, Mapping) and guess):
            raise wg.InputError(
                f"guess is {guess!r:.60}; it must name the model's parameters, as in {{'d': 0.5}}."
            )
        self.blocks: list[Parameter] = []
        self.size = 0
        for name, value in guess.items():
            self.blocks.append(_block(name, value, geometry, self.size))
            self.size = self.blocks[-1].span.stop
        self.numbers = [block for block in self.blocks if block.penalty is None]
        self.arrays = [block for block in self.blocks if block.penalty is not None]
        self.has_field = any(block.is_field for block in self.blocks)

    def values(self, vector: wg.Array) -> dict[str, Any]:
        """The model's keywords."""
        return {block.name: block.value(vector) for block in self.blocks}

    def allows(self, vector: wg.Array, step: wg.Array) -> bool:
        """Whether a step changes no number by too large a factor."""
        for block in self.numbers:
            value, change = block.value(vector), step[block.span.start]
            share = _LOSS if value * change < 0 else _GAIN
            if block.guess and abs(change) > share * block.size(vector):
                return False
        return True


def _block(name: str, value: Any, geometry: wg.Geometry, first: int) -> Parameter:
    try:
        guess = np.array(value, dtype=float)
    except (TypeError, ValueError):
        guess = np.array(np.nan)
    if not (guess.size and np.isfinite(guess).all()):
        raise wg.InputError(f"The guess for {name} is {value!r:.60}; it must hold finite numbers.")
    is_field, basis, penalty = guess.shape == geometry.shape, sparse.eye_array(guess.size), None
    if is_field:
        basis, penalty = field_basis(geometry)
    elif guess.size > _MOST_ENTRIES:
        raise wg.InputError(
            f"The guess for {name} has shape {guess.shape}; it must have the geometry's shape "
            f"{geometry.shape}, or at most {_MOST_ENTRIES:,} entries."
        )
    elif guess.ndim:
        penalty = roughness(guess.shape, 1 / np.array(guess.shape), [False] * guess.ndim)
    span = slice(first, first + basis.shape[1])
    return Parameter(name, guess, sparse.csc_array(basis), penalty, is_field, span)
