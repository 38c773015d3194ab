"""A source or reaction term."""

from typing import Any

import numpy as np

from wgframework.model.geometry.base import Geometry, filled
from wgframework.model.geometry.functions import Signal, SpaceFunction
from wgframework.model.geometry.refinement import base_of
from wgframework.support.arrays import Array, as_array, require_finite
from wgframework.support.errors import InputError
from wgframework.support.formula import Formula

# A reaction is also scanned on a rough density, from this share of the start's peak up to it.
_ROUGH = 0.01


class Source:
    """The rate at which density appears, for one value per cell.

    It is a number, an array, a formula in rho, x, y, z, r and t, or a function of the density, or
    of the density, the coordinates and perhaps t. With several species it may be a list of one
    formula each, in which rho0, rho1, … are all their densities.

    Attributes:
        reacts: whether it may depend on the density.
        may_join_places: whether it may depend on the density elsewhere, as no formula can.
    """

    def __init__(self, given: Any, geometry: Geometry) -> None:
        self._geometry = geometry
        axes = len(geometry.coordinates)
        if isinstance(given, list | tuple) and any(isinstance(part, str) for part in given):
            self._function = _of_species(given, geometry)
        else:
            if not (callable(given) or isinstance(given, str)):
                given = filled(given, "source", geometry.shape)
                require_finite(given, "source")
            self._function = SpaceFunction.of(given, "source", axes, of_density=True)
        self.reacts = not isinstance(given, np.ndarray) and not (
            isinstance(given, str) and "rho" not in given
        )
        self.may_join_places = callable(given)

    @property
    def is_timed(self) -> bool:
        """Whether it depends on time."""
        return self._function.timed

    def signals(self, density: Array) -> list[Signal]:
        """Itself at this density of the geometry's shape and at others, if it depends on time."""
        levels = [density]
        if (
            self.reacts
        ):  # it may vanish both on the start and in vacuum, and act on what comes later
            rough = _ROUGH ** np.random.default_rng(0).random(density.shape)
            levels += [0 * density, density.max() * rough]
        points = self._geometry.coordinates
        return [Signal(self._function, points, (x,)) for x in levels if self.is_timed]

    def __call__(self, density: Array, time: float) -> Array:
        geometry = self._geometry
        shown = geometry.scatter(density.view())
        shown.flags.writeable = False
        values = self._function(geometry.coordinates, time, shown)
        if not isinstance(values, np.ndarray) or values.shape != shown.shape:
            values = filled(values, "source", geometry.shape)
        return geometry.gather(values)


def _of_species(formulas: Any, geometry: Geometry) -> SpaceFunction:
    if base_of(geometry) is None or len(formulas) != geometry.shape[0]:
        raise InputError(
            f"source is a list of {len(formulas)}, but the geometry has shape {geometry.shape}. "
            "Give one formula, or one for each species."
        )
    axes, names = "xyz"[: len(geometry.coordinates)], [f"rho{k}" for k in range(len(formulas))]
    parts = [Formula(str(text), ("rho", *names, *axes, "r", "t")) for text in formulas]
    timed = any("t" in part.used for part in parts)

    def function(density: Array, *others: Any) -> Array:
        *points, time = others if timed else (*others, 0.0)
        place = [np.asarray(x)[0] for x in points]
        given = *density, *place, np.sqrt(sum(x**2 for x in place)), time
        return as_array(
            [part(own, *given) for part, own in zip(parts, density, strict=True)], "source"
        )

    return SpaceFunction("source", function, True, timed)
