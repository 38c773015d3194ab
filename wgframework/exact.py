"""Exact solutions, to test a solver or a plugin against."""

import math
from typing import Any

import attrs
import numpy as np

from wgframework.model.geometry.base import Geometry
from wgframework.support.arrays import Array, as_array, count, number, require_finite, validator
from wgframework.support.errors import InputError

__all__ = ["Barenblatt", "Gaussian"]


def _points(where: Any, dimension: int) -> tuple[Array, ...]:
    """A geometry's coordinates, or a tuple of one array per axis; a lone array is one axis."""
    if isinstance(where, Geometry):
        where = tuple(where.coordinates)
    points = tuple(where) if isinstance(where, tuple) else (where,)
    if len(points) != dimension:
        raise InputError(
            f"The solution has {dimension} dimension(s) but the points have {len(points)}. Pass a "
            "geometry, or a tuple of one array per axis, of the solution's dimension."
        )
    return tuple(as_array(x, "A coordinate") for x in points)


def _dimension(value: Any) -> int:
    return count(value, "dimension")


@attrs.frozen(kw_only=True)
class Barenblatt:
    """The solution of ∂ₜρ = strength·Δρᵐ from a point mass at the origin at t = 0.

    ρ = P·(1 − (m − 1)·r²/w²)₊^(1/(m − 1)), with the peak P ∝ t^(−dβ), β = 1/(d(m − 1) + 2) and
    w² = 2m·strength·t·P^(m − 1)/β. It is the heat kernel at m = 1, and has power tails below 1.
    """

    exponent: float = attrs.field(default=2.0, validator=validator(above=0))
    dimension: int = attrs.field(default=1, converter=_dimension)
    mass: float = attrs.field(default=1.0, validator=validator(above=0))
    strength: float = attrs.field(default=1.0, validator=validator(above=0))

    def __attrs_post_init__(self) -> None:
        if self.dimension * (self.exponent - 1) + 2 <= 0:
            raise InputError(
                f"exponent is {self.exponent:g}; in {self.dimension} dimensions a profile of "
                f"finite mass needs one above {1 - 2 / self.dimension:g}."
            )

    @property
    def _beta(self) -> float:
        return 1 / (self.dimension * (self.exponent - 1) + 2)

    def peak(self, time: float) -> float:
        """The density at the origin."""
        from scipy.special import poch

        m, half = self.exponent, self.dimension / 2
        shape = 1.0  # the integral of the profile with P = w = 1, over that of exp(−r²)
        if m != 1:
            power = 1 / abs(m - 1)
            shape = power**half / poch(power + 1 if m > 1 else power - half, half)
        area = 2 * m * math.pi * self.strength * number(time, "time", above=0) / self._beta
        return float((self.mass / (shape * area**half)) ** (2 * self._beta))

    def time_of_peak(self, peak: float) -> float:
        """The time at which the density at the origin is `peak`."""
        ratio = self.peak(1.0) / number(peak, "peak", above=0)
        return ratio ** (1 / (self.dimension * self._beta))

    def radius(self, time: float) -> float:
        """The radius of the support; infinite for an exponent of 1 or less."""
        squared = squared_width(self, time)
        return math.sqrt(squared / (self.exponent - 1)) if self.exponent > 1 else math.inf

    def density(self, where: Any, time: float) -> Array:
        """ρ at a geometry's cell centres, or at a tuple of coordinate arrays."""
        scaled = sum(x**2 for x in _points(where, self.dimension)) / squared_width(self, time)
        excess = self.exponent - 1
        if excess == 0:
            return self.peak(time) * np.exp(-scaled)
        with np.errstate(divide="ignore"):  # log 0 outside the support
            return self.peak(time) * np.exp(np.log1p(np.maximum(-excess * scaled, -1)) / excess)

    def jko_time(self, time: float, time_step: float) -> float:
        """The time s of the profile that one exact JKO step makes of the profile at `time`.

        The step is a dilation, and s·(1 − (time/s)^β) = β·time_step.
        """
        from scipy.optimize import brentq

        time, beta = number(time, "time", above=0), self._beta
        step = number(time_step, "time_step", above=0) / time

        def gap(growth: float) -> float:
            return -(1 + growth) * math.expm1(-beta * math.log1p(growth)) - beta * step

        return time * (1 + brentq(gap, 0, 2 * (1 + beta) * step, xtol=1e-15 * step))


def _vector(value: Any, name: str) -> Array:
    array = np.atleast_1d(as_array(value, name))
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} is {value!r}; it must be a number, or one for each axis.")
    require_finite(array, name)
    array.flags.writeable = False
    return array


def _mean(value: Any) -> Array:
    return _vector(value, "mean")


def _deviation(value: Any) -> Array:
    return _vector(value, "deviation")


def squared_width(profile: Barenblatt, time: float) -> float:
    """w² in ρ = peak·(1 − (m − 1)·r²/w²)^(1/(m − 1))."""
    m = profile.exponent
    return profile.peak(time) ** (m - 1) * 2 * m * profile.strength * time / profile._beta


@attrs.frozen(eq=False)
class Gaussian:
    """A normal density with independent axes. The length of `mean` is the dimension.

    Its flows and steps are those of ∂ₜρ = strength·Δρ + div(ρ·stiffness·x): the Ornstein–Uhlenbeck
    equation, or the heat equation at stiffness 0.

    Attributes:
        mean: (axes,).
        deviation: (axes,), the standard deviation; one number stands for all axes.
    """

    mean: Array = attrs.field(default=0.0, converter=_mean)
    deviation: Array = attrs.field(default=1.0, converter=_deviation)
    mass: float = attrs.field(default=1.0, validator=validator(above=0))

    def __attrs_post_init__(self) -> None:
        if self.deviation.size not in (1, self.mean.size) or self.deviation.min() <= 0:
            raise InputError(
                f"deviation is {self.deviation.tolist()}; it must be one positive number, or one "
                f"for each of the mean's {self.mean.size} axes."
            )
        object.__setattr__(self, "deviation", np.broadcast_to(self.deviation, self.mean.shape))

    def density(self, where: Any) -> Array:
        """ρ at a geometry's cell centres, or at a tuple of coordinate arrays."""
        axes = zip(_points(where, self.mean.size), self.mean, self.deviation, strict=True)
        exponent = sum(((x - mean) / deviation) ** 2 for x, mean, deviation in axes) / 2
        return self.mass * np.exp(-exponent) / np.prod(math.sqrt(2 * math.pi) * self.deviation)

    def flow(self, time: float, *, stiffness: float = 0.0, strength: float = 1.0) -> "Gaussian":
        """The solution after `time`: mean·e^(−kt), and (s²)′ = 2·strength − 2k·s²."""
        time = number(time, "time", least=0)
        rate, spread = _scaled(time, stiffness, strength)
        share = -math.expm1(-2 * rate) / rate if rate else 2.0
        variance = self.deviation**2 * math.exp(-2 * rate) + spread * share
        return Gaussian(self.mean * math.exp(-rate), np.sqrt(variance), self.mass)

    def jko_step(
        self, time_step: float, *, stiffness: float = 0.0, strength: float = 1.0
    ) -> "Gaussian":
        """One exact JKO step: mean/(1 + τk), and (1 + τk)·s₁² − s₀·s₁ = τ·strength."""
        rate, spread = _scaled(number(time_step, "time_step", above=0), stiffness, strength)
        return self._step(1.0, rate, spread)

    def crank_nicolson_step(
        self, time_step: float, *, stiffness: float = 0.0, strength: float = 1.0
    ) -> "Gaussian":
        """One exact step of the "crank-nicolson" scheme. With q = τ·strength/2s₀², it gives
        mean·(1 − q)/(1 + τk − q), and (1 + τk − q)·s₁² − s₀·s₁ = τ·strength/2."""
        rate, spread = _scaled(number(time_step, "time_step", above=0), stiffness, strength)
        return self._step(1 - spread / (2 * self.deviation**2), rate, spread / 2)

    def _step(self, inertia: Any, rate: float, spread: float) -> "Gaussian":
        lead, old = inertia + rate, self.deviation
        if np.min(lead) <= 0:
            raise InputError(
                f"The step has no minimiser: its curvature is {np.min(lead):.3g}, and must be "
                "positive. Shorten time_step."
            )
        new = (old + np.sqrt(old**2 + 4 * lead * spread)) / (2 * lead)
        return Gaussian(self.mean * inertia / lead, new, self.mass)

    def geodesic(self, end: "Gaussian", time: float) -> "Gaussian":
        """The point at `time` in [0, 1] on the way to `end`: mean and deviation move linearly."""
        shift, growth = self._towards(end)
        if number(time, "time", least=0) > 1:
            raise InputError(f"time is {time:g}; a geodesic runs from 0 to 1.")
        return Gaussian(self.mean + time * shift, self.deviation + time * growth, self.mass)

    def momentum(self, end: "Gaussian", time: float, where: Any) -> Array:
        """(axes, *shape): ρv at `time` on the geodesic to `end`."""
        now, (shift, growth) = self.geodesic(end, time), self._towards(end)
        density = now.density(where)
        return np.array(
            [
                density * (shift[a] + growth[a] * (x - now.mean[a]) / now.deviation[a])
                for a, x in enumerate(_points(where, self.mean.size))
            ]
        )

    def distance(self, end: "Gaussian") -> float:
        """W₂ = √(mass·(|Δmean|² + |Δdeviation|²))."""
        shift, growth = self._towards(end)
        return math.sqrt(self.mass * (shift @ shift + growth @ growth))

    def _towards(self, end: "Gaussian") -> tuple[Array, Array]:
        if not isinstance(end, Gaussian):
            raise InputError(f"end is a {type(end).__name__}; it must be a Gaussian.")
        if end.mean.size != self.mean.size or not math.isclose(end.mass, self.mass):
            raise InputError(
                f"The Gaussians have dimensions {self.mean.size} and {end.mean.size}, and masses "
                f"{self.mass:g} and {end.mass:g}; a geodesic needs both to be equal."
            )
        return end.mean - self.mean, end.deviation - self.deviation


def _scaled(time: float, stiffness: float, strength: float) -> tuple[float, float]:
    return time * number(stiffness, "stiffness"), time * number(strength, "strength", least=0)
