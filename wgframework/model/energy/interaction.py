"""Interaction energies E = ½∬W(x − y)·ρ(x)·ρ(y), and the usual kernels."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from wgframework.model.energy.base import Energy
from wgframework.model.energy.sampling import per_geometry, require_one_of, spatial_function
from wgframework.model.energy.terms import EnergyTerms, Variation
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.newtonian import NewtonianKernel
from wgframework.support.arrays import Array, validator
from wgframework.support.errors import InputError


class _Convolution(Energy):
    @abstractmethod
    def _kernel(self, *offset: Array) -> Array:
        """W at offsets given axis by axis."""

    @per_geometry
    def _convolve(self, geometry: Geometry) -> Variation:
        return geometry.convolution(self._kernel)

    def value(self, density: Array, geometry: Geometry) -> float:
        return geometry.integrate(density * self.first_variation(density, geometry)) / 2

    def first_variation(self, density: Array, geometry: Geometry) -> Array:
        return self._convolve(geometry)(density)

    def terms(self, density: Array, geometry: Geometry) -> EnergyTerms:
        return EnergyTerms(quadratic=(self._convolve(geometry),))


def _length(offset: tuple[Array, ...]) -> Array:
    return np.sqrt(sum(x**2 for x in offset))


@attrs.frozen(eq=False)
class Interaction(_Convolution):
    """E = ½∬W(x − y)ρ(x)ρ(y), with W a function of the distance, or a formula in r, x, y, z.

    With `radial=False` the function takes one offset for each axis, and must be even.
    Where W is singular it takes its average over the cell.
    """

    kernel: Callable[..., Any] | None = None
    radial: bool = attrs.field(default=True, kw_only=True)
    expression: str | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        require_one_of("Interaction", self.kernel, "kernel", self.expression)
        if self.kernel is not None and not callable(self.kernel):
            raise InputError(
                f"Interaction's kernel is a {type(self.kernel).__name__}; it must be a function, "
                "such as lambda r: -np.exp(-r**2)."
            )

    @classmethod
    def example(cls) -> "Interaction":
        """An instance for the conformance checks."""
        return cls(expression="-exp(-r**2)")

    def _kernel(self, *offset: Array) -> Array:
        if self.kernel is None:
            return spatial_function(str(self.expression), len(offset))(*offset)
        if not self.radial:
            return self.kernel(*offset)
        try:
            return self.kernel(_length(offset))
        except TypeError as error:
            raise InputError(
                "A radial kernel takes one array of distances and works elementwise; calling it "
                f"so gave: {error}. For one argument an axis, pass radial=False."
            ) from error


@attrs.frozen(eq=False)
class PowerLawInteraction(_Convolution):
    """W = rᵃ/a − rᵇ/b for a = attraction and b = repulsion, where r⁰/0 stands for log r."""

    attraction: float = attrs.field(default=2.0, validator=validator())
    repulsion: float = attrs.field(default=0.0, validator=validator())

    def _kernel(self, *offset: Array) -> Array:
        r = _length(offset)
        pull, push = (r**p / p if p else np.log(r) for p in (self.attraction, self.repulsion))
        return pull - push


@attrs.frozen(eq=False)
class MorseInteraction(_Convolution):
    """W = repulsion·exp(−r/repulsion_length) − attraction·exp(−r/attraction_length)."""

    attraction: float = attrs.field(default=1.0, validator=validator(least=0))
    attraction_length: float = attrs.field(default=1.0, validator=validator(above=0))
    repulsion: float = attrs.field(default=2.0, validator=validator(least=0))
    repulsion_length: float = attrs.field(default=0.5, validator=validator(above=0))

    def _kernel(self, *offset: Array) -> Array:
        r = _length(offset)
        push = self.repulsion * np.exp(-r / self.repulsion_length)
        return push - self.attraction * np.exp(-r / self.attraction_length)


@attrs.frozen(eq=False)
class GaussianInteraction(_Convolution):
    """W = −strength·exp(−r²/width²): attractive for a positive strength."""

    strength: float = attrs.field(default=1.0, validator=validator())
    width: float = attrs.field(default=1.0, validator=validator(above=0))

    def _kernel(self, *offset: Array) -> Array:
        return -self.strength * np.exp(-((_length(offset) / self.width) ** 2))


@attrs.frozen(eq=False)
class NewtonianInteraction(_Convolution):
    """ΔW = strength·δ, as in Keller–Segel: r/2, log(r)/2π or −1/(4πr) in 1, 2 or 3 dimensions.

    Along a periodic axis every image acts. If all axes are periodic, ΔW∗ρ = strength·(ρ − mean).
    """

    strength: float = attrs.field(default=1.0, validator=validator())

    @per_geometry
    def _convolve(self, geometry: Geometry) -> Variation:
        return geometry.convolution(NewtonianKernel(self.strength))

    def _kernel(self, *offset: Array) -> Array:
        return NewtonianKernel(self.strength)(*offset)
