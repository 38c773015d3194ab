"""The Jacobian in the forms that SciPy takes: a sparse array, or an operator with a transpose."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from wgframework.fluxes.balance import Balance
from wgframework.fluxes.faces import Faces
from wgframework.fluxes.jacobian import Jacobian, Pattern, Slopes, Values
from wgframework.fluxes.nonlocal_source import NonlocalSource
from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import kernel

Map = Callable[[Array], Array]


class Matrices:
    """Gives those of one balance at any density within its range."""

    def __init__(self, balance: Balance) -> None:
        self._balance = balance

    @cached_property
    def _jacobian(self) -> Jacobian:
        return Jacobian(self._balance)

    @cached_property
    def _near(self) -> "_Compressed":
        return _Compressed(self._jacobian.near, self._balance.faces)

    def jacobian(self, density: Array) -> Any:
        """J."""
        return self._linearised(self._jacobian.exact, density)[0]

    def derivatives(self, density: Array) -> tuple[Any, Any]:
        """J with bounded slopes, and B."""
        jacobian, slopes = self._linearised(self._jacobian.bounded, density)
        return jacobian, self._by_field.matrix(slopes.by_field)

    def coupling(self, density: Array) -> Any:
        """S."""
        coupling, size = self._balance.coupling, density.size
        inside = self._balance.cells.interior(density)
        near = sparse.csr_array((size, size))
        if coupling.stencil is not None:
            near = coupling.stencil.matrix(coupling.entries(inside))
        if not (coupling and coupling.long_range):
            return near
        product = coupling.product(inside)
        operator = LinearOperator(near.shape, lambda change: product(change.ravel()), dtype=float)
        operator.sparse = near
        return operator

    @cached_property
    def _by_field(self) -> "_Compressed":
        return _Compressed(self._jacobian.by_field, self._balance.faces)

    def _linearised(self, method: Callable[..., Slopes], density: Array) -> tuple[Any, Slopes]:
        reaction, source = self._balance.reaction, None
        if reaction is not None and reaction.joins_places():
            source = NonlocalSource(reaction, density)
        slopes = method(density, None if source is None else source.near)
        near, far = self._near.matrix(slopes.near), []
        if slopes.field is not None:
            far.append(self._far_field(slopes))
        if source is not None:
            far.append(self._far_source(source))
        jacobian = _operator(near, far) if far else near
        losses = self._jacobian.near.losses
        jacobian.exchange = sparse.coo_array((-slopes.near.losses, losses[:2]), near.shape)
        return jacobian, slopes

    def _far_field(self, slopes: Slopes) -> tuple[Map, Map]:
        """All of S belongs to a Hessian, and so is symmetric in the volumes; its stencil is not."""
        volumes, by_field = self._balance.volumes, self._by_field.matrix(slopes.by_field)

        def transposed(weights: Array) -> Array:
            assert slopes.field is not None
            shares = by_field.T @ weights
            whole = volumes * slopes.field(shares / volumes)
            return whole if slopes.stencil is None else whole - slopes.stencil.T @ shares

        return lambda change: by_field @ slopes.far_field(change), transposed

    def _far_source(self, source: NonlocalSource) -> tuple[Map, Map]:
        assert self._balance.reaction is not None
        places, shape = self._balance.reaction.by_density, (self._balance.volumes.size,) * 2
        near = sparse.csr_array((source.near.ravel(), (places.rows, places.columns)), shape)
        return (
            lambda change: source.product(change) - near @ change,
            lambda weights: source.transposed(weights) - near.T @ weights,
        )


def _operator(near: Any, far: list[tuple[Map, Map]]) -> Any:
    """The sum of a sparse array and of maps that come with their transposes."""

    def applied(matrix: Any, side: int) -> Map:
        def product(vector: Array) -> Array:
            vector = np.ravel(vector).astype(float)
            with np.errstate(all="ignore"):
                return sum((maps[side](vector) for maps in far), matrix @ vector)

        return product

    operator = LinearOperator(near.shape, applied(near, 0), applied(near.T, 1), dtype=float)
    operator.sparse = near
    operator.far = applied(sparse.csr_array(near.shape), 0)
    return operator


class _Compressed:
    """Where a pattern's entries go in compressed rows, which are the same at every density."""

    def __init__(self, pattern: Pattern, faces: Faces) -> None:
        self._inverse_volumes = 1 / faces.volumes
        left, right = faces.cells[:2, pattern.faces]
        row = np.concatenate([left, right, pattern.losses.rows], dtype=np.int32)
        columns = pattern.columns, pattern.columns, pattern.losses.columns
        column = np.concatenate(columns, dtype=np.int32)
        self._shape = (faces.volumes.size,) * 2
        filled = sparse.csr_array((np.ones(row.size, dtype=bool), (row, column)), self._shape)
        self._starts = filled.indptr
        self._columns = filled.indices
        self._places = _places(self._starts, self._columns, row, column)

    def matrix(self, values: Values) -> sparse.csr_array:
        entries = np.zeros(self._columns.size)
        _add(*values, self._places, self._starts, self._inverse_volumes, entries)
        return sparse.csr_array((entries, self._columns.copy(), self._starts.copy()), self._shape)


@kernel
def _places(starts: Index, columns: Index, row: Index, column: Index) -> Index:
    places = np.empty(row.size, dtype=np.uint32)
    for k in range(row.size):
        place = starts[row[k]]
        while columns[place] != column[k]:
            place += 1
        places[k] = place
    return places


@kernel
def _add(
    transfers: Array,
    losses: Array,
    places: Index,
    starts: Index,
    inverse_volumes: Array,
    out: Array,
) -> None:
    count = transfers.size
    for k in range(count):
        out[places[k]] -= transfers[k]
        out[places[count + k]] += transfers[k]
    for row in range(inverse_volumes.size):
        for place in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            out[place] *= inverse_volumes[row]
    for k in range(losses.size):
        out[places[2 * count + k]] -= losses[k]
