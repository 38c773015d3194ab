"""Ready-made meshes. Each is close to a lattice round every vertex, which geodesics need."""

import itertools
from functools import cached_property
from typing import Any

import attrs
import numpy as np

import wgframework as wg
from wgframework_meshes import inputs
from wgframework_meshes.inputs import Index
from wgframework_meshes.surface import Surface
from wgframework_meshes.triangulation import Triangulation, triangulate


def _division(value: Any) -> int:
    return wg.count(value, "divisions")


def _rings(value: Any) -> int:
    return wg.count(value, "rings")


def _fewer(count: int) -> int:
    return round(count / 1.5)


def _require_size(geometry: Surface, vertices: int) -> None:
    if vertices > inputs.MAX_VERTICES:
        raise wg.InputError(
            f"{geometry!r} has {vertices:,} vertices; the limit is {inputs.MAX_VERTICES:,}. Use a "
            "coarser mesh."
        )


def _patches(count: int, divisions: int) -> tuple[Index, Index, Index]:
    """A triangle's lattice points (row, place in it), and the cells of `count` copies of it."""
    row, place = np.tril_indices(divisions + 1)
    own = np.arange(row.size)
    below = own + row + 1
    up = np.c_[own, below, below + 1][row < divisions]
    down = np.c_[own, below + 1, own + 1][(row < divisions) & (place < row)]
    cells = np.r_[up, down] + row.size * np.arange(count)[:, None, None]
    return row, place, cells.reshape(-1, 3)


@attrs.frozen(eq=False)
class Sphere(Surface):
    """A sphere about the origin, from an icosahedron: 10·divisions² + 2 vertices."""

    divisions: int = attrs.field(default=16, converter=_division)
    radius: float = attrs.field(default=1.0, validator=wg.validator(above=0))

    def __attrs_post_init__(self) -> None:
        _require_size(self, 10 * self.divisions**2 + 2)

    @cached_property
    def _mesh(self) -> Triangulation:
        golden = (1 + 5**0.5) / 2
        seeds = itertools.product([0], [-1, 1], [-golden, golden])
        corners = np.array([np.roll(seed, shift) for seed in seeds for shift in range(3)])
        trios = corners[list(itertools.combinations(range(12), 3))]
        faces = trios[np.linalg.norm(trios - np.roll(trios, 1, axis=1), axis=2).max(axis=1) < 2.1]
        inward = np.linalg.det(faces) < 0
        faces[inward] = faces[inward, ::-1]
        row, place, cells = _patches(20, self.divisions)
        shares = np.c_[self.divisions - row, row - place, place] / self.divisions
        # Sines space the points evenly along each arc, whose angle is arctan 2.
        points = (np.sin(np.arctan(2) * shares) @ faces).reshape(-1, 3)
        return triangulate(self.radius * points / np.linalg.norm(points, axis=1)[:, None], cells)

    @classmethod
    def example(cls) -> "Sphere":
        """A coarse one."""
        return cls(divisions=3)

    def coarser(self) -> "Sphere | None":
        return attrs.evolve(self, divisions=_fewer(self.divisions)) if self.divisions > 1 else None


@attrs.frozen(eq=False)
class Disc(Surface):
    """A disc about the origin, with 6k vertices on its k-th ring."""

    rings: int = attrs.field(default=24, converter=_rings)
    radius: float = attrs.field(default=1.0, validator=wg.validator(above=0))

    def __attrs_post_init__(self) -> None:
        _require_size(self, 3 * self.rings * (self.rings + 1) + 1)

    @cached_property
    def _mesh(self) -> Triangulation:
        ring, place, cells = _patches(6, self.rings)
        angles = np.pi / 3 * (np.arange(6)[:, None] + place / np.maximum(ring, 1))
        points = (self.radius * ring / self.rings * np.exp(1j * angles)).ravel()
        return triangulate(np.c_[points.real, points.imag], cells)

    @classmethod
    def example(cls) -> "Disc":
        """A coarse one."""
        return cls(rings=4)

    def coarser(self) -> "Disc | None":
        return attrs.evolve(self, rings=_fewer(self.rings)) if self.rings > 1 else None


def _bounds(value: Any) -> tuple[tuple[float, ...], ...]:
    pairs = inputs.reals(value, "bounds")
    if pairs.shape != (2, 2) or np.any(pairs[:, 0] >= pairs[:, 1]):
        raise wg.InputError(
            f"bounds is {value!r}; it must be two (low, high) pairs, such as [(0, 2), (0, 1)]."
        )
    return tuple(map(tuple, pairs.tolist()))


def _divisions(value: Any) -> tuple[int, ...]:
    pair = tuple(value) if np.iterable(value) else (value, value)
    if len(pair) != 2:
        raise wg.InputError(f"divisions is {value!r}; it must be one number, or one for each axis.")
    return tuple(map(_division, pair))


@attrs.frozen(eq=False)
class Rectangle(Surface):
    """A rectangle of right triangles, with `divisions` intervals along each axis."""

    bounds: tuple[tuple[float, ...], ...] = attrs.field(default=((0, 1), (0, 1)), converter=_bounds)
    divisions: tuple[int, ...] = attrs.field(default=(32, 32), converter=_divisions)

    def __attrs_post_init__(self) -> None:
        _require_size(self, (self.divisions[0] + 1) * (self.divisions[1] + 1))

    @cached_property
    def _mesh(self) -> Triangulation:
        pairs = zip(self.bounds, self.divisions, strict=True)
        x, y = np.meshgrid(*(np.linspace(a, b, n + 1) for (a, b), n in pairs), indexing="ij")
        low, step = np.arange(x.size).reshape(x.shape)[:-1, :-1].ravel(), x.shape[1]
        cells = low[:, None, None] + np.array([[0, step, step + 1], [0, step + 1, 1]])
        return triangulate(np.c_[x.ravel(), y.ravel()], cells.reshape(-1, 3))

    @classmethod
    def example(cls) -> "Rectangle":
        """A coarse one."""
        return cls(divisions=(8, 6))

    def coarser(self) -> "Rectangle | None":
        divisions = tuple(map(_fewer, self.divisions))
        return None if divisions == self.divisions else attrs.evolve(self, divisions=divisions)
