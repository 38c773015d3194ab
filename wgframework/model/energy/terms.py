"""An energy taken apart into the kinds of term that solvers treat differently."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import attrs
import numpy as np

from wgframework.support.arrays import Array
from wgframework.support.errors import InputError

Variation = Callable[[Array], Array]

# A prox gives a slope once it moves by only this share; its step is cut so often to get there.
_HARDLY, _SHORTENINGS = 1e-7, 8


@attrs.frozen(eq=False)
class Scaled:
    """factor·function, in a form that still shows the function."""

    factor: float
    function: Variation

    @classmethod
    def of(cls, factor: float, function: Variation) -> "Scaled":
        """With the factors multiplied, if the function is itself scaled."""
        if isinstance(function, Scaled):
            return cls(factor * function.factor, function.function)
        return cls(factor, function)

    def __call__(self, density: Array) -> Array:
        return self.factor * self.function(density)


@attrs.frozen(eq=False, kw_only=True)
class Nonsmooth:
    """factor·F(Kρ) for a convex F, given by exactly one of `prox` and `conjugate_prox`.

    Attributes:
        prox: (v, step) ↦ argmin ‖x − v‖²/(2·step) + F(x).
        conjugate_prox: the same for F*, the Legendre transform.
        matrix: K, sparse, with one column for each cell of the geometry's graph. Left out, it is
            the identity, and v has the geometry's shape.
        weights: one for each row of K, in ‖x‖² = Σ weights·x². With no K they are the volumes.
        groups: if F is a sum over groups of rows, each row's group, numbered from 0. `step` may
            then be an array, equal within a group, which makes a solve many times faster.
    """

    prox: Callable[[Array, Any], Array] | None = None
    conjugate_prox: Callable[[Array, Any], Array] | None = None
    matrix: Any = None
    weights: Any = None
    groups: Any = None
    factor: float = 1.0

    def __attrs_post_init__(self) -> None:
        if (self.prox is None) == (self.conjugate_prox is None):
            raise InputError("Nonsmooth needs exactly one of `prox` and `conjugate_prox`.")
        rows = None if self.matrix is None else self.matrix.shape[:1]
        if rows != (None if self.weights is None else np.shape(self.weights)):
            raise InputError(
                f"Nonsmooth's matrix has {rows[0] if rows else 'no'} rows, but its weights have "
                f"shape {np.shape(self.weights)}. Give both or neither, with one weight a row."
            )

    def minimiser(self, values: Array, step: Any) -> Array:
        """The prox of factor·F."""
        step = step * self.factor
        if self.prox is not None:
            return self.prox(values.copy(), step)
        assert self.conjugate_prox is not None
        return values - step * self.conjugate_prox(values / step, 1 / step)  # Moreau's identity

    def subgradient(self, values: Array, size: float) -> Array:
        """A slope of factor·F at `values`, whose entries are of about this size.

        It is the slope at the prox, for a step so short that the prox has hardly moved.
        """
        step, slope = size, np.zeros(values.shape)
        for _ in range(_SHORTENINGS):
            moved = values - self.minimiser(values, step)
            slope, distance = moved / step, np.abs(moved).max()
            if distance <= 2 * _HARDLY * size:
                break
            step *= _HARDLY * size / distance
        return slope


@attrs.frozen(eq=False, kw_only=True)
class EnergyTerms:
    """δE/δρ as a sum. Arrays, and the callables' arguments and results, have the density's shape.

    Attributes:
        powers: (exponent, strength) pairs as in `Diffusion`; solved implicitly, compiled.
        local: first variations whose value in a cell depends on that cell's density alone;
            solved implicitly, so they may be stiff or infinite in vacuum.
        linear: the part that does not depend on the density.
        quadratic: first variations that are linear maps of the density; stepped explicitly.
        smooth: any other first variations with a bounded derivative; stepped explicitly, and
            called on non-negative densities only.
        dirichlet: κ in (κ/2)∫|∇ρ|²; solved implicitly with the continuity equation.
        cap: the largest density allowed.
        nonsmooth: terms that are known by a prox; each has a multiplier of its own.
        ceiling: the largest density allowed in each cell, which only `wg.control` takes.
    """

    powers: tuple[tuple[float, float], ...] = ()
    local: tuple[Variation, ...] = ()
    linear: Array | None = None
    quadratic: tuple[Variation, ...] = ()
    smooth: tuple[Variation, ...] = ()
    dirichlet: float = 0.0
    cap: float = math.inf
    nonsmooth: tuple[Nonsmooth, ...] = ()
    ceiling: Array | None = None

    def __add__(self, other: "EnergyTerms") -> "EnergyTerms":
        strengths: dict[float, float] = {}
        for exponent, strength in self.powers + other.powers:
            strengths[exponent] = strengths.get(exponent, 0.0) + strength
        linear = [terms.linear for terms in (self, other) if terms.linear is not None]
        ceilings = [terms.ceiling for terms in (self, other) if terms.ceiling is not None]
        return EnergyTerms(
            ceiling=reduce(np.minimum, ceilings) if ceilings else None,
            powers=tuple(pair for pair in strengths.items() if pair[1] != 0),
            local=self.local + other.local,
            linear=sum(linear[1:], linear[0]) if linear else None,
            quadratic=self.quadratic + other.quadratic,
            smooth=self.smooth + other.smooth,
            dirichlet=self.dirichlet + other.dirichlet,
            cap=min(self.cap, other.cap),
            nonsmooth=self.nonsmooth + other.nonsmooth,
        )

    def scaled(self, factor: float) -> "EnergyTerms":
        """The terms of factor·E. A cap stays as it is."""
        if factor == 0:
            return EnergyTerms(cap=self.cap, ceiling=self.ceiling)
        return self.mapped(
            partial(Scaled.of, factor),
            lambda linear: factor * linear,
            powers=tuple((exponent, factor * strength) for exponent, strength in self.powers),
            dirichlet=factor * self.dirichlet,
            nonsmooth=tuple(attrs.evolve(t, factor=factor * t.factor) for t in self.nonsmooth),
        )

    def mapped(
        self,
        function: Callable[[Variation], Variation],
        array: Callable[[Array], Array],
        **changes: object,
    ) -> "EnergyTerms":
        """These terms with each callable passed through `function`, and `linear` by `array`."""
        return attrs.evolve(
            self,
            local=tuple(map(function, self.local)),
            linear=None if self.linear is None else array(self.linear),
            quadratic=tuple(map(function, self.quadratic)),
            smooth=tuple(map(function, self.smooth)),
            **changes,  # type: ignore[arg-type]
        )


def power_variation(density: Array, exponent: float, strength: float) -> Array:
    """U′ for U = strength·ρᵐ/(m − 1), or strength·ρ·log ρ at m = 1; −∞ in vacuum for m ≤ 1."""
    with np.errstate(divide="ignore"):
        if exponent == 1:
            return strength * (np.log(density) + 1)
        return strength * exponent / (exponent - 1) * density ** (exponent - 1)


def local_variation(
    powers: tuple[tuple[float, float], ...], functions: tuple[Variation, ...], density: Array
) -> Array:
    """The sum of some `powers` and `local` terms, at non-negative densities in the cells."""
    total = np.zeros(density.shape)
    for exponent, strength in powers:
        total += power_variation(density, exponent, strength)
    with np.errstate(all="ignore"):
        for function in functions:
            total += function(density.ravel())
    return total
