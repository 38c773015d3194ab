"""Find a power of ρ in a local term, so that it gets the same flux as `Diffusion` would."""

import math

import attrs
import numpy as np

from wgframework.model.energy.terms import Variation
from wgframework.support.arrays import Array, Index

# A term that is a power throughout shows it on levels this factor apart, from the peak down.
_NEAR = 0.25
# Fast diffusion beside other terms shows deep in vacuum, on levels this factor apart.
_DEEP = 1e-25
# Two exponents agree to within this.
_AGREE = 1e-7
# An exponent that is this near 1 is the entropy's.
_ENTROPY = 5e-3
# Fast diffusion's remainder is held below this share of the peak, where rounding would swamp it.
_CANCELLED = 1e-10


@attrs.frozen(eq=False)
class PowerLaw:
    """The part factor·ρᵐ⁻¹ of a local term. A cell that has none has the factor 0."""

    term: Variation
    factors: Array
    exponents: Array
    floors: Array

    @classmethod
    def within(cls, term: Variation, usual: Array, pieces: Index) -> "PowerLaw | None":
        """The power that all cells of a connected piece share, if some piece has one.

        A flux takes the pressure to be one function of ρ on both its sides, so what varies from
        cell to cell must stay in the remainder. `usual` is each cell's scale of density.
        """
        near = _fitted(term, usual, _NEAR)
        deep = _fitted(term, _DEEP * usual, _DEEP)
        factors, exponents = np.where(near[0] != 0, near, np.where(deep[1] < 1, deep, 0.0))
        least, lowest, highest = np.full((3, pieces.max() + 1), np.inf)
        for extreme, values in (
            (least, factors * np.sign(exponents - 1)),
            (lowest, exponents),
            (highest, -exponents),
        ):
            np.minimum.at(extreme, pieces, values)
        shared = np.where(-highest - lowest < _AGREE, least * np.sign(lowest - 1), 0.0)
        factors, exponents = shared[pieces], lowest[pieces]
        if not factors.any():
            return None
        exponents = np.where(factors != 0, exponents, 2.0)
        return cls(term, factors, exponents, (exponents < 1) * _CANCELLED * usual)

    def __call__(self, density: Array) -> Array:
        return self.factors * density ** (self.exponents - 1)

    def remainder(self, density: Array) -> Array:
        """The term less the power."""
        above = np.maximum(density, self.floors)
        return self.term(above) - self(above)


def _fitted(term: Variation, highest: Array, ratio: float) -> Array:
    """(2, n): the factors and exponents that four levels agree on; the factor 0 where none does."""
    with np.errstate(all="ignore"):
        drops = -np.diff([term(highest * ratio**k) for k in range(4)], axis=0)
        exponents, again = 1 + np.log(drops[1:] / drops[:-1]) / math.log(ratio)
        found = (drops[0] > 0) & (np.abs(exponents - again) < _AGREE)
        found &= (exponents > 0) & (np.abs(exponents - 1) > _ENTROPY)
        factors = drops[0] / (highest ** (exponents - 1) * (1 - ratio ** (exponents - 1)))
    return np.where(found & np.isfinite(factors), [factors, exponents], [[0.0], [1.0]])
