"""One copy of a domain for each species."""

import math
from collections.abc import Callable, Collection
from functools import cached_property
from typing import Any

import attrs
import numpy as np

import wgframework as wg


def _base(value: Any) -> wg.Geometry:
    base = wg.components.resolve("geometry", value)
    if isinstance(base, Species):
        raise wg.InputError("Species' base is itself a Species; use one, with a larger count.")
    return base


def _count(value: Any) -> int:
    return wg.count(value, "Species' count")


def _mobilities(value: Any, species: "Species") -> tuple[float, ...]:
    if value is None:
        return (1.0,) * species.count
    if np.shape(value) != (species.count,):
        raise wg.InputError(
            f"Species' mobilities is {value!r}; give one factor for each of the {species.count} "
            "species, or leave it out."
        )
    return tuple(wg.number(factor, "A species' mobility", above=0) for factor in value)


@attrs.frozen(eq=False)
class Species(wg.Geometry):
    """Copies of a base geometry with no face between them; densities are (count, *base.shape).

    Species s follows ∂ₜρₛ = cₛ·div(ρₛ∇δE/δρₛ), and the squared distance is Σ W₂²(ρₛ, ρₛ′)/cₛ.

    Attributes:
        base: any geometry, or its table.
        count: the number of species.
        mobilities: the factors cₛ, by default 1.
    """

    base: wg.Geometry = attrs.field(converter=_base)
    count: int = attrs.field(default=2, converter=_count)
    mobilities: tuple[float, ...] = attrs.field(
        default=None,
        converter=attrs.Converter(_mobilities, takes_self=True),  # type: ignore[misc, call-overload]
        kw_only=True,
    )

    @classmethod
    def example(cls) -> "Species":
        """Two species on a line, for `wgf check`."""
        return cls(wg.Grid(bounds=[(-2, 2)], shape=[24]))

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.count, *self.base.shape)

    @cached_property
    def coordinates(self) -> tuple[wg.Array, ...]:
        return tuple(np.broadcast_to(x, self.shape) for x in self.base.coordinates)

    @cached_property
    def graph(self) -> wg.CellGraph:
        """Cell i of species s is cell s·n + i, with the base's slots in the base's order."""
        one, copies = self.base.graph, np.arange(self.count)[:, None]
        n, slots = one.size, len(one.neighbours)
        neighbours = (one.neighbours[:, None, :] + n * copies).reshape(slots, -1)
        facing = np.tile(one.opposite.astype(np.int64) // n, self.count)
        if one.conductance.shape[1] == 1 and len(set(self.mobilities)) == 1:
            conductance = one.conductance * self.mobilities[0]
        else:
            conductance = np.hstack(
                [c * np.broadcast_to(one.conductance, (slots, n)) for c in self.mobilities]
            )
        stride = math.prod(self.base.shape)
        return wg.CellGraph(
            volumes=np.tile(one.volumes, self.count),
            neighbours=neighbours.astype(np.uint32),
            opposite=(facing * n * self.count + neighbours).astype(np.uint32),
            conductance=conductance,
            cells=None if one.cells is None else (one.cells + stride * copies).ravel(),
        )

    @cached_property
    def spectrum(self) -> wg.Spectrum | None:
        """The base's transform, taken of all species at once."""
        one = self.base.spectrum
        if one is None:
            return None

        def batched(transform: Callable[[wg.Array], wg.Array]) -> Callable[[wg.Array], wg.Array]:
            return lambda rows: transform(rows.reshape(len(rows) * self.count, -1)).reshape(
                rows.shape
            )

        eigenvalues = np.concatenate([c * one.eigenvalues for c in self.mobilities])
        return wg.Spectrum(eigenvalues, batched(one.forward), batched(one.inverse))

    @property
    def has_straight_paths(self) -> bool:
        return self.base.has_straight_paths

    @cached_property
    def diameter(self) -> float:
        return self.base.diameter

    @cached_property
    def without_conductivity(self) -> wg.Geometry:
        plain = self.base.without_conductivity
        return self if plain is self.base else attrs.evolve(self, base=plain)

    def coarser(self) -> wg.Geometry | None:
        base = self.base.coarser()
        if base is self.base:
            return self
        return None if base is None else attrs.evolve(self, base=base)

    def boundaries(self) -> dict[str, wg.Wall]:
        """The base's walls, each for all species together."""
        return {name: self._for_all(wall) for name, wall in self.base.boundaries().items()}

    def boundary_groups(self, names: Collection[str]) -> dict[str, wg.Wall]:
        groups = self.base.boundary_groups(names)
        return {name: self._for_all(wall) for name, wall in groups.items()}

    def _for_all(self, wall: wg.Wall) -> wg.Wall:
        cells = (wall.cells + self.base.graph.size * np.arange(self.count)[:, None]).ravel()
        shared = wall.areas, wall.distances, wall.points, wall.normals
        conductivity = np.outer(self.mobilities, wall.conductivity * np.ones(wall.cells.size))
        areas, distances, points, normals = (np.tile(part, self.count) for part in shared)
        shares = np.tile(wall.shares * np.ones(wall.cells.size), self.count)
        return wg.Wall(cells, areas, distances, points, normals, conductivity.ravel(), shares)

    def masses(self, density: wg.Array) -> wg.Array:
        """(..., count): each species' mass, for one density or for a result's frames."""
        return self.base.gather(np.asarray(density)) @ self.base.graph.volumes

    def sample(self, function: Callable[..., Any], name: str = "The function") -> wg.Array:
        return np.stack([self.base.sample(function, name)] * self.count)

    def offsets(self) -> wg.Array:
        return np.tile(self.base.offsets(), self.count)

    def convolution(self, kernel: Callable[..., Any]) -> Callable[[wg.Array], wg.Array]:
        """Each species with itself only."""
        convolve = self.base.convolution(kernel)
        return lambda density: np.stack([convolve(one) for one in density])

    @property
    def projection(self) -> str | None:
        """The kind of axes that the base is drawn on."""
        return getattr(self.base, "projection", None)

    def draw(self, ax: Any, values: wg.Array, **style: Any) -> Any:
        """For `wg.plot`: a line or a translucent colour for each species."""
        from wgframework_species.drawing import draw_species

        return draw_species(self.base, ax, values, style)

    def objection(self, problem: wg.Problem) -> str | None:
        if problem.energy.dirichlet and set(self.mobilities) != {1.0}:
            return (
                f"the mobilities {list(self.mobilities)} scale each species' faces, and would "
                "scale its Dirichlet energy too. Leave the mobilities out"
            )
        return self.base.objection(problem)

    def caveat(self, kind: str) -> str | None:
        return self.base.caveat(kind)


def require_species(geometry: wg.Geometry, owner: str, *indices: int) -> Species:
    """The geometry, if it is a `Species` that has these species."""
    if not isinstance(geometry, Species):
        raise wg.IncompatibleError(
            f"{owner} needs several species, but the geometry is a {type(geometry).__name__}. "
            "Use Species(geometry, count), or type = 'species' in a problem file's [grid]."
        )
    for index in indices:
        if index >= geometry.count:
            raise wg.IncompatibleError(
                f"{owner} names species {index}, but the geometry's are numbered 0 to "
                f"{geometry.count - 1}. Count from 0, or raise Species' count."
            )
    return geometry
