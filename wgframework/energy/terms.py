"""An energy taken apart into the kinds of term that solvers treat differently."""

import math
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from wgframework.arrays import Array

Variation = Callable[[Array], Array]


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
    """

    powers: tuple[tuple[float, float], ...] = ()
    local: tuple[Variation, ...] = ()
    linear: Array | None = None
    quadratic: tuple[Variation, ...] = ()
    smooth: tuple[Variation, ...] = ()
    dirichlet: float = 0.0
    cap: float = math.inf

    def __add__(self, other: "EnergyTerms") -> "EnergyTerms":
        strengths: dict[float, float] = {}
        for exponent, strength in self.powers + other.powers:
            strengths[exponent] = strengths.get(exponent, 0.0) + strength
        linear = [terms.linear for terms in (self, other) if terms.linear is not None]
        return EnergyTerms(
            powers=tuple(pair for pair in strengths.items() if pair[1] != 0),
            local=self.local + other.local,
            linear=sum(linear[1:], linear[0]) if linear else None,
            quadratic=self.quadratic + other.quadratic,
            smooth=self.smooth + other.smooth,
            dirichlet=self.dirichlet + other.dirichlet,
            cap=min(self.cap, other.cap),
        )

    def scaled(self, factor: float) -> "EnergyTerms":
        """The terms of factor·E. A cap stays as it is."""
        if factor == 0:
            return EnergyTerms(cap=self.cap)
        return self.mapped(
            partial(Scaled.of, factor),
            lambda linear: factor * linear,
            powers=tuple((exponent, factor * strength) for exponent, strength in self.powers),
            dirichlet=factor * self.dirichlet,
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
