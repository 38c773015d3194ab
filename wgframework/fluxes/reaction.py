"""The part of the equation that a source gives, and its slopes."""

from functools import cached_property, partial

import numpy as np

from wgframework.fluxes.part import Entries, LinearisationPoint, LossPart
from wgframework.model.forcing.source import Source
from wgframework.support.arrays import Array
from wgframework.support.differences import best_slopes

# A rough slope is a difference over this share of a density,
_ROUGH_STEP = 1e-7
# to which this share of its species' peak is added.
_OF_PEAK = 1e-3
# A density below this share of its species' peak sets no scale of its own.
_NEGLIGIBLE = 1e-20
# A species that is absent has no scale at all, so these multiples of the usual one are tried.
_LADDER = 1e4 ** np.arange(-9, 10)
_NO_SLOPES = np.zeros(0)


class Reaction(LossPart):
    """A source that may join the species at one place. Each is differenced on its own scale.

    Args:
        usual: (species, places), the peak of a usual density of each species.
        top: the mobility's largest density.
        total: the place of the source's among the flow's totals.

    Attributes:
        time: at which it is taken.
    """

    def __init__(self, source: Source, usual: Array, top: float, total: int) -> None:
        self._source = source
        self._usual = usual[:, 0]
        self._shape = usual.shape
        self._top = top
        self._total = total
        self.time = 0.0

    def __call__(self, density: Array) -> Array:
        """The gain in each cell."""
        return self._source(density, self.time)

    @cached_property
    def by_density(self) -> Entries:
        count, places = self._shape
        shape = count * self._source.reacts, count, places
        cells = np.arange(count * places).reshape(count, places)
        rows = np.broadcast_to(cells, shape).ravel()
        columns = np.broadcast_to(cells[: shape[0], None], shape).ravel()
        return Entries(rows, columns, np.full(rows.size, self._total))

    def slopes(self, state: LinearisationPoint) -> tuple[Array, Array]:
        if not self._source.reacts:
            return _NO_SLOPES, _NO_SLOPES
        if state.is_rough:
            return -self.rough_slopes(state.density, state.gain).ravel(), _NO_SLOPES
        return -self.fine_slopes(state.density)[0].ravel(), _NO_SLOPES

    def rough_slopes(self, density: Array, gain: Array | None) -> Array:
        """(species, species, places): by the first index, the second's gain; to about 7 digits."""
        gain = self(density) if gain is None else gain
        slopes = np.empty((self._shape[0], *self._shape))
        for species, own in enumerate(density.reshape(self._shape)):
            least = _OF_PEAK * (own.max() or self._usual[species])
            step = self._directions(own) * _ROUGH_STEP * (own + least)
            slopes[species] = self._response(density, gain, species, step) / step
        return slopes

    def fine_slopes(self, density: Array) -> tuple[Array, Array]:
        """As `rough_slopes`, to about 10 digits; and each species' scale of density."""
        gain, each = self(density), density.reshape(self._shape)
        slopes, scales = np.empty((len(each), *self._shape)), each.max(axis=1)
        size = np.abs(gain).reshape(self._shape)
        # Those that are present go first, since their terms set the rounding for the others.
        for species in np.argsort(scales == 0, kind="stable"):
            own, usual = each[species], self._usual[species]
            tried = [self._directions(own) * scale for scale in _scales(own, usual)]
            response = partial(self._response, density, gain, species)
            slopes[species], chosen = best_slopes(response, tried, size, max(usual, own.max()))
            size = size + np.abs(slopes[species] * own)
            if not own.any():
                is_felt = slopes[species] != 0
                scales[species] = np.median(chosen[is_felt]) if is_felt.any() else usual
        return slopes, scales

    def _directions(self, own: Array) -> Array | float:
        """Steps go away from the nearer end of the density's range."""
        return 1.0 if self._top == np.inf else np.where(own < self._top / 2, 1.0, -1.0)

    def _response(self, density: Array, gain: Array, species: int, change: Array) -> Array:
        moved = density.reshape(self._shape).copy()
        moved[species] += change
        return (self(moved.ravel()) - gain).reshape(self._shape)

    def fastest_rates(self, density: Array) -> tuple[float, float]:
        """A bound on its rates of change, and its fastest growth of a cell."""
        if not self._source.reacts:
            return 0.0, 0.0
        slopes = self.rough_slopes(density, None)
        growth = max(float(slopes.diagonal().max()), 0.0)
        if len(slopes) > 1:  # a pair's geometric mean does not depend on the species' units
            slopes = np.sqrt(np.abs(slopes * slopes.swapaxes(0, 1)))
        return float(np.abs(slopes).sum(axis=0).max()), growth

    def joins_places(self) -> bool:
        """Whether the source in some place depends on the density in another."""
        if self._source.is_timed:
            return self._is_joining_now()
        return self._is_always_joining

    @cached_property
    def _is_always_joining(self) -> bool:
        return self._is_joining_now()

    def _is_joining_now(self) -> bool:
        """Any two places differ in some bit of their numbers, so each bit mixes two densities."""
        if not self._source.may_join_places:
            return False
        levels = np.random.default_rng(0).uniform(0.2, 0.9, (2, *self._shape))
        densities = levels * np.minimum(self._usual, self._top)[:, None]
        gains = [self(density.ravel()).reshape(self._shape) for density in densities]
        for bit in range((self._shape[1] - 1).bit_length()):
            is_first = np.arange(self._shape[1]) >> bit & 1 == 0
            mixed = self(np.where(is_first, densities[0], densities[1]).ravel()).reshape(
                self._shape
            )
            if not np.allclose(mixed, np.where(is_first, *gains), 1e-14, 0, equal_nan=True):
                return True
        return False


def _scales(own: Array, usual: float) -> list[Array]:
    """On which one species is differenced, rising."""
    peak, ones = own.max(), np.ones(own.size)
    if peak == 0:
        return [usual * multiple * ones for multiple in _LADDER]
    scales = [np.maximum(own, _NEGLIGIBLE * peak)]
    for level in (peak, usual):
        if level > 10 * scales[-1].min():
            scales.append(level * ones)
    return scales
