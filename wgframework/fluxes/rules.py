"""The built-in fluxes."""

from typing import Any

import attrs
import numpy as np

from wgframework.fluxes.flux import Face, Flux
from wgframework.support.arrays import TINY

# Up to a cell Péclet number of 1 the central flux never drains an empty cell. The limited flux is
# central up to this one, and fully limited from twice this.
_CENTRAL_PECLET = 0.5
# Below this fall in log ρ, its quotient with the fall in U′ would be mostly rounding.
_FLAT = 3e-5
# Beyond these Péclet numbers, against the fall and with it, the flux no longer changes.
_MOST_AGAINST = 700.0
_MOST_ALONG = 1e15
# The smooth flux is half of third order where the fall is this share of its diffusive part. It
# returns to the fitted one where log ρ falls by about so much over a cell, or that fall changes by
# so much. Third order would steepen such a density, and Newton's method would fail.
_HALF_FALL = 0.3
_STEEP = 1.5
_ROUGH = 2.0
# Below this size an argument takes a function's series.
_SMALL = 0.02


@attrs.frozen
class LimitedFlux(Flux):
    """The mean where diffusion dominates; where drift does, its share takes Koren's value."""

    order = 2

    @staticmethod
    def density(face: Face) -> Any:
        weight = _ramp(face.peclet) * face.share
        return (1 - weight) * face.mean + weight * face.limited

    @staticmethod
    def slopes(face: Face) -> Face:
        ramp = _ramp(face.peclet)
        weight = ramp * face.share
        gap = face.limited - face.mean
        by_peclet = np.where((ramp > 0) & (ramp < 1), gap * face.share / _CENTRAL_PECLET, 0.0)
        return Face(mean=1 - weight, limited=weight, share=gap * ramp, peclet=by_peclet)

    def smoothed(self) -> Flux:
        return _SmoothFlux()


def _ramp(peclet: Any) -> Any:
    return np.clip(peclet / _CENTRAL_PECLET - 1, 0.0, 1.0)


@attrs.frozen
class UpwindFlux(Flux):
    """The density on the side where δE/δρ is higher."""

    @staticmethod
    def density(face: Face) -> Any:
        return face.upwind

    @staticmethod
    def slopes(face: Face) -> Face:
        return Face(upwind=1.0)


@attrs.frozen
class CentralFlux(Flux):
    """The mean. It ripples where drift dominates, and can drain an empty cell."""

    order = 2
    keeps_sign = False

    @staticmethod
    def density(face: Face) -> Any:
        return face.mean

    @staticmethod
    def slopes(face: Face) -> Face:
        return Face(mean=1.0)


@attrs.frozen
class ScharfetterGummelFlux(Flux):
    """Exact for a constant flux under a linear potential; upwind in the limit of no diffusion.

    With ℓ = log(upwind/downwind), the Péclet number p and E(z) = (eᶻ − 1)/z, it is
    ρ_face = upwind·E(−ℓ − p)/E(−p). The diffusivity in p is ΔU′/ℓ, which keeps the steady states of
    nonlinear diffusion.
    """

    order = 2

    @staticmethod
    def density(face: Face) -> Any:
        fall, peclet = _fall_and_peclet(face)
        return _fitted(face.upwind, fall, peclet)

    @staticmethod
    def slopes(face: Face) -> Face:
        fall, peclet = _fall_and_peclet(face)
        density = _fitted(face.upwind, fall, peclet)
        by_fall = -density * _log_slope(-fall - peclet)
        is_free = (peclet > -_MOST_AGAINST) & (peclet < _MOST_ALONG)
        by_peclet = np.where(is_free, by_fall + density * _log_slope(-peclet), 0.0)
        # Unless the face is flat, p = drift·ℓ/diffusion.
        is_flat = np.abs(fall) < _FLAT
        is_quotient = is_free & ~is_flat
        by_fall = by_fall + np.where(is_quotient, by_peclet * peclet / fall, 0.0)
        return Face(
            upwind=(density + by_fall) / face.upwind,
            downwind=-by_fall / face.downwind,
            diffusion=np.where(is_quotient, -by_peclet * peclet / face.diffusion, 0.0),
            drift=np.where(is_quotient, by_peclet * np.abs(fall / face.diffusion), 0.0),
            peclet=np.where(is_flat, by_peclet * np.sign(face.drift), 0.0),
        )


@attrs.frozen
class _SmoothFlux(Flux):
    """Scharfetter and Gummel's flux, raised to third order where a drift carries a smooth density.

    The third-order value is upwind/E(ℓ), for a fall ℓ in log ρ that is weighted as in Koren's rule.
    It is positive, and exact for an exponential. Near equilibrium, and in steep tails, the flux
    stays that of a Markov chain.
    """

    order = 2

    @staticmethod
    def density(face: Face) -> Any:
        upwind = np.maximum(face.upwind, TINY)
        ahead = np.log(upwind / np.maximum(face.downwind, TINY))
        back = np.log(np.maximum(face.behind, TINY) / upwind)
        third_order = upwind / _exprel((2 * ahead + back) / 3)
        peclet = np.minimum(face.peclet, np.where(face.drift < 0, _MOST_AGAINST, _MOST_ALONG))
        fitted = _fitted(upwind, ahead, np.where(face.drift < 0, -peclet, peclet))
        moves = _outweighs(face.diffusion + face.drift, _HALF_FALL * face.diffusion)
        is_gentle = np.exp(-(((ahead + back) / (2 * _STEEP)) ** 4) - ((ahead - back) / _ROUGH) ** 4)
        weight = moves * _outweighs(face.drift, face.diffusion) * is_gentle
        return (1 - weight) * fitted + weight * third_order


def _outweighs(first: Any, second: Any) -> Any:
    """From 0 to 1, smoothly."""
    return np.where(first != 0, 1 / (1 + (second / first) ** 2), 0.0)


def _fall_and_peclet(face: Face) -> tuple[Any, Any]:
    """ℓ, and p with the sign of the drift."""
    fall = np.log(np.maximum(face.upwind, TINY) / np.maximum(face.downwind, TINY))
    size = np.where(np.abs(fall) < _FLAT, face.peclet, np.abs(face.drift * fall / face.diffusion))
    size = np.where(size < _MOST_ALONG, size, _MOST_ALONG)
    return fall, np.where(face.drift < 0, -np.minimum(size, _MOST_AGAINST), size)


def _fitted(upwind: Any, fall: Any, peclet: Any) -> Any:
    whole = np.maximum(fall + peclet, -_MOST_AGAINST)
    return np.maximum(upwind, TINY) * _exprel(-whole) / _exprel(-peclet)


def _exprel(z: Any) -> Any:
    """E(z)."""
    return np.where(z == 0, 1.0, np.expm1(z) / z)


def _log_slope(z: Any) -> Any:
    """E′(z)/E(z)."""
    series = 1 / 2 + z * (1 / 12 - z * z * (1 / 720 - z * z / 30240))
    return np.where(np.abs(z) < _SMALL, series, -1 / np.expm1(-z) - 1 / z)
