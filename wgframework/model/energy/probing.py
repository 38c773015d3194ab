"""Find the structure of an energy that offers only its first variation."""

import numpy as np

from wgframework.model.energy.terms import EnergyTerms, Variation, power_variation
from wgframework.model.geometry.base import Geometry
from wgframework.support.arrays import Array, as_array
from wgframework.support.errors import InputError


def discover_terms(
    variation: Variation, density: Array, name: str, geometry: Geometry
) -> EnergyTerms:
    """Class a first variation as local, or as smooth beside a singular power of ρ.

    The classes decide how fast a solver converges; the terms sum to the variation in each case.
    """
    rng = np.random.default_rng(0)
    peak = float(density.max())

    def probe(values: Array) -> Array:
        with np.errstate(all="ignore"):
            result = variation(geometry.scatter(values))
        if np.ndim(result) == 0:
            result = np.full(geometry.shape, result)
        return geometry.gather(as_array(result, f"{name}'s first variation", geometry.shape))

    base, other = peak * rng.uniform(0.1, 0.9, (2, geometry.graph.size))
    at_base = probe(base)
    if not np.isfinite(at_base).all():
        raise InputError(
            f"{name}'s first variation is not finite (NaN or infinite) for densities between "
            f"{base.min():.3g} and {base.max():.3g}; it must be finite wherever the density is "
            "positive. Check its formula."
        )
    for _ in range(8):
        changed = rng.random(base.size) < 0.5
        moved = probe(np.where(changed, other, base)) != at_base
        if moved[~changed].any():
            return _nonlocal_terms(variation, probe, base)
    return EnergyTerms(local=(variation,))


def _nonlocal_terms(variation: Variation, probe: Variation, base: Array) -> EnergyTerms:
    """Move a power that is steep near vacuum, such as the entropy, out of the explicit step."""
    cell = base.size // 2
    levels = base[cell] * np.array([1e-14, 1e-12, 1e-10])
    here = np.arange(base.size) == cell
    values = [probe(np.where(here, low, base))[cell] for low in levels]
    lower, upper = np.diff(values)
    # A steepness that depends on the neighbours, like the Fisher information's, is no power of ρ.
    thinner = np.diff([probe(np.where(here, low, base / 2))[cell] for low in levels[:2]])[0]
    if not (lower > 1e-12 * abs(values[0]) and upper > 0 and abs(thinner / lower - 1) < 1e-2):
        return EnergyTerms(smooth=(variation,))
    exponent = round(float(1 + np.log(upper / lower) / np.log(100)), 4)
    if not 0 < exponent < 1.9:
        return EnergyTerms(smooth=(variation,))
    strength = float(lower / np.diff(power_variation(levels, exponent, 1.0))[0])
    floor = levels[0] if exponent < 1 else 1e-20 * levels[0]

    def remainder(density: Array) -> Array:
        positive = np.maximum(density, floor)
        return variation(positive) - power_variation(positive, exponent, strength)

    return EnergyTerms(powers=((exponent, strength),), smooth=(remainder,))
