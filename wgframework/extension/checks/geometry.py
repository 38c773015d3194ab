"""The checks of a geometry. Each takes it twice: as the component, and as where the check runs."""

import math

import numpy as np
from scipy.sparse.csgraph import connected_components

from wgframework.extension.checks.hints import require_close, require_shape
from wgframework.extension.checks.samples import random
from wgframework.extension.checks.shared import portable, reach_minimiser
from wgframework.extension.checks.suite import Skip, Suite, require, unmodified
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.refinement import base_of
from wgframework.model.geometry.uneven import RadialGrid
from wgframework.model.geometry.wall import Wall
from wgframework.support.arrays import Array
from wgframework.support.errors import IncompatibleError

SUITE = Suite()
# The relative error allowed in what any consistent geometry gets right whatever its cells' size.
_SLIGHT = 5e-3


def _needs_coordinates(geometry: Geometry) -> None:
    if not len(geometry.coordinates):
        raise Skip("It has no coordinates.")


@SUITE.add(essential=True)
def interface(geometry: Geometry, _: Geometry) -> None:
    """`shape`, `coordinates` and a cached `graph` fit each other, and volumes are positive."""
    shape, graph = geometry.shape, geometry.graph
    require(isinstance(shape, tuple), f"shape is {shape!r}; it must be a tuple.")
    require(graph is geometry.graph, "graph is built anew at each use. Use cached_property.")
    for axis in geometry.coordinates:
        require_shape(axis, shape, "Each entry of the tuple `coordinates`")
        require(np.isfinite(axis).all(), "Some coordinates are NaN or infinite.")
    require(np.all((graph.volumes > 0) & np.isfinite(graph.volumes)), "Volumes must be positive.")
    cells = np.arange(graph.size) if graph.cells is None else graph.cells
    places = math.prod(shape)
    require(
        np.unique(cells[(cells >= 0) & (cells < places)]).size == graph.size
        and (graph.cells is not None or graph.size == places),
        f"The graph has {graph.size} cells and shape {shape} has {places} places. Give the graph "
        "`cells`: a different place in the flattened density for each.",
    )
    require(0 < geometry.diameter < math.inf, f"diameter is {geometry.diameter}, not positive.")


@SUITE.add(essential=True)
def symmetric_graph(geometry: Geometry, _: Geometry) -> None:
    """Both cells of a face see the same face, with the same positive conductance."""
    graph, advice = geometry.graph, "Build the graph with CellGraph.from_faces."
    own = np.broadcast_to(np.arange(graph.size), graph.neighbours.shape)
    slots = np.arange(own.size).reshape(own.shape)
    require(
        np.array_equal(graph.opposite.ravel()[graph.opposite], slots)
        and np.array_equal(graph.opposite % graph.size, graph.neighbours),
        f"`opposite` does not lead across each face and back. {advice}",
    )
    conductance, joined = np.broadcast_to(graph.conductance, own.shape), graph.neighbours != own
    require(np.all(conductance[joined] > 0), "Conductances must be positive.")
    require_close(
        conductance.ravel()[graph.opposite][joined],
        conductance[joined],
        "A face's conductance differs between its two sides",
        advice="It is area/distance, with no cell volume in it.",
    )
    pieces = connected_components(graph.stiffness, directed=False)[0]
    require(pieces == 1 or not graph.connected, f"`connected` is true of {pieces} separate pieces.")


@SUITE.add()
def integration(geometry: Geometry, _: Geometry) -> None:
    """`gather` undoes `scatter`, also on stacks, and `integrate` weighs by the graph's volumes."""
    values, volumes = random((2, geometry.graph.size)) ** 2, geometry.graph.volumes
    with unmodified("scatter, gather or integrate", values=values):
        full = geometry.scatter(values)
        require_shape(full, (2, *geometry.shape), "scatter of two rows")
        require_close(geometry.gather(full), values, "gather(scatter(x)) differs from x")
        require_close(
            geometry.integrate(full[0]),
            values[0] @ volumes,
            "integrate differs from Σ values·graph.volumes",
            factors={"the cell volume": volumes.mean()},
        )


@SUITE.add()
def spectrum(geometry: Geometry, _: Geometry) -> None:
    """`spectrum` is invertible and diagonalises the graph's Laplacian."""
    transform, graph = geometry.spectrum, geometry.graph
    if transform is None:
        raise Skip("It has no spectrum, so solvers factorise.")
    require_shape(transform.eigenvalues, (graph.size,), "eigenvalues")
    values = random((2, graph.size))
    modes = transform.forward(values.copy())
    require_shape(modes, values.shape, "forward of two rows")
    require(
        np.isrealobj(modes), "forward gives complex numbers. Use a cosine or Hartley transform."
    )
    require_close(
        transform.inverse(modes.copy()),
        values,
        "inverse(forward(x)) differs from x",
        factors={"the number of cells": graph.size},
    )
    require_close(
        transform.inverse(transform.eigenvalues * modes),
        [-graph.laplacian(row) for row in values],
        "The spectrum's −Δ differs from the graph's",
        advice="The eigenvalues are those of the discrete −Δ, such as (2·sin(θ/2)/Δx)², not k².",
    )
    zeros, pieces = np.sum(transform.eigenvalues == 0), graph.components.max() + 1
    require(
        zeros == pieces,
        f"{zeros} eigenvalues are exactly 0, but the graph has {pieces} connected pieces. Solvers "
        "find the constant modes by `== 0`, so leave no rounding in them.",
    )


@SUITE.add()
def offsets(geometry: Geometry, _: Geometry) -> None:
    """`offsets` point from each cell to its neighbours, and back from theirs."""
    _needs_coordinates(geometry)
    graph, vectors = geometry.graph, geometry.offsets()
    require_shape(vectors, (len(geometry.coordinates), *graph.neighbours.shape), "offsets()")
    walls = graph.neighbours == np.arange(graph.size)
    require(not vectors[:, walls].any(), "A slot that holds no face must have the offset 0.")
    back = vectors.reshape(len(vectors), -1)[:, graph.opposite]
    require(
        np.all(np.sum(vectors * back, axis=0) <= 0),
        "The two cells of a face have offsets that do not oppose each other. Is a sign missing?",
    )
    # A periodic seam may reverse the few faces that cross it; two cells in a ring have one of each.
    along = np.sum(vectors * Geometry.offsets(geometry), axis=0)
    require(
        np.sum(along < 0) <= np.sum(along > 0),
        "The offsets have the wrong sign: each is the neighbour's position minus the cell's.",
    )


@SUITE.add()
def metric(geometry: Geometry, _: Geometry) -> None:
    """Where paths are straight, the conductances give each coordinate a gradient of length 1."""
    if not geometry.has_straight_paths:
        raise Skip("has_straight_paths is false, so its coordinates need not measure distance.")
    graph = geometry.graph
    for axis, (x, steps) in enumerate(zip(geometry.coordinates, geometry.offsets(), strict=True)):
        if not steps.any():
            continue
        squared = np.sum(graph.conductance * steps**2) / (2 * graph.volumes.sum())
        # The half cells at two walls have no face.
        least = np.ptp(x) / (np.ptp(x) + np.abs(steps).max())
        if not 0.75 * least < squared < 1.25:
            require_close(
                squared,
                (1 + least) / 2,
                f"The mean of |∇x|² for axis {axis} differs from 1",
                tolerance=0.1,
                factors={"the cell volume": graph.volumes.mean(), "the spacing": steps.max()},
                advice="A conductance is the face's area over the distance between its cells.",
            )
    if _is_euclidean(geometry):
        _require_exact_in_regular_cells(geometry)


def _is_euclidean(geometry: Geometry) -> bool:
    """Whether a conductance is area/distance. Stacked copies may each have a mobility in theirs."""
    return geometry.has_straight_paths and base_of(geometry) is None


def _require_exact_in_regular_cells(geometry: Geometry) -> None:
    """Among equal cells on all sides, Σ area·distance/2 is the volume times the dimension."""
    graph, steps = geometry.graph, geometry.offsets()
    equal = np.isclose(graph.volumes[graph.neighbours], graph.volumes, atol=0).all(axis=0)
    centred = np.abs(steps.sum(axis=1)) <= 1e-9 * np.abs(steps).max(axis=(1, 2))[:, None]
    extended = np.abs(steps).max(axis=(1, 2)) > 0
    surrounded = np.all(steps[extended].any(axis=1), axis=0)
    squares = np.sum(graph.conductance * steps**2, axis=(0, 1)) / (2 * graph.volumes)
    require_close(
        squares[equal & centred.all(axis=0) & surrounded],
        extended.sum(),
        "In a cell among equal ones, Σ|∇x|² over the axes differs from their number",
        tolerance=_SLIGHT,
        advice="A conductance is the face's area over the distance between its cells.",
    )


@SUITE.add()
def walls(geometry: Geometry, _: Geometry) -> None:
    """Each wall's normals point outwards, and where paths are straight it closes its cells."""
    parts = geometry.boundaries()
    if not parts:
        raise Skip("It names no boundaries.")
    for name, wall in parts.items():
        require(
            np.all(wall.areas > 0) and np.all(wall.distances > 0),
            f"The wall {name!r} has areas or distances that are not positive.",
        )
        if len(geometry.coordinates):
            lengths = np.linalg.norm(wall.normals, axis=0)
            require_close(lengths, 1.0, f"A normal of {name!r} differs from 1 in length")
    if _is_euclidean(geometry):
        _require_closed_cells(geometry, parts)


def _require_closed_cells(geometry: Geometry, parts: dict[str, Wall]) -> None:
    """The vectors area·normal of a cell's faces add up to 0."""
    centres = np.array([geometry.gather(x) for x in geometry.coordinates])
    gaps = np.sum(geometry.graph.conductance * geometry.offsets(), axis=1)
    for wall in parts.values():
        np.add.at(gaps.T, wall.cells, (wall.areas * wall.normals).T)
    for name, wall in parts.items():
        require_close(
            np.sum((wall.points - centres[:, wall.cells]) * wall.normals, axis=0),
            wall.distances,
            f"The way out to the wall {name!r}, along its normals, differs from its distances",
            tolerance=_SLIGHT,
        )
        require_close(
            wall.areas,
            wall.areas - np.sum(gaps[:, wall.cells] * wall.normals, axis=0),
            f"The areas of the wall {name!r} differ from those that close its cells",
            tolerance=_SLIGHT,
        )


@SUITE.add()
def sampling(geometry: Geometry, _: Geometry) -> None:
    """`sample` evaluates a smooth function at the coordinates."""
    _needs_coordinates(geometry)

    def function(*point: Array) -> Array:
        return np.asarray(sum((axis + 1) * x for axis, x in enumerate(point)))

    values = geometry.sample(function)
    require_shape(values, geometry.shape, "sample's result")
    require_close(
        geometry.gather(values),
        geometry.gather(function(*geometry.coordinates)),
        "sample(f) differs from f(*coordinates)",
        tolerance=0.02,  # a cell average may stand for the value at the centre
        advice="Are the axes in order?",
    )


@SUITE.add()
def convolution(geometry: Geometry, _: Geometry) -> None:
    """`convolution` is symmetric, reaches every cell, and weighs the kernel by the cell volume."""
    _needs_coordinates(geometry)
    graph, width = geometry.graph, geometry.diameter / 3

    def kernel(*offset: Array) -> Array:
        return np.exp(-sum(x**2 for x in offset) / width**2)

    try:
        convolve = geometry.convolution(kernel)
    except IncompatibleError:
        raise Skip("It offers no convolution.") from None

    def on_cells(values: Array) -> Array:
        density = geometry.scatter(values)
        with unmodified("The convolution", density=density):
            return geometry.gather(convolve(density)).copy()

    cell = graph.size // 2
    near = np.r_[cell, graph.neighbours[:, cell]]
    if not isinstance(geometry, RadialGrid):  # a shell is no point, and has the kernel's mean
        require_close(
            on_cells(1.0 * (np.arange(graph.size) == cell))[near],
            np.r_[1.0, kernel(*geometry.offsets()[:, :, cell])] * graph.volumes[cell],
            "The convolution of one cell differs from W·volume around it",
            tolerance=0.03,
            factors={"the cell volume": graph.volumes[cell]},
        )
    impulse = geometry.scatter(1.0 * (np.arange(graph.size) == cell))
    spread = geometry.convolution(lambda *offset: np.ones_like(sum(offset)))(impulse)
    require_close(
        geometry.gather(spread)[graph.components == graph.components[cell]],
        graph.volumes[cell],
        "With W = 1, the convolution differs from the mass",
        tolerance=_SLIGHT,
        advice="Does it reach every cell, however far?",
    )
    first, second = random((2, graph.size)) ** 2
    require_close(
        (on_cells(first) * second) @ graph.volumes,
        (on_cells(second) * first) @ graph.volumes,
        "∫(W∗a)·b differs from ∫(W∗b)·a",
        tolerance=1e-7,
        advice="Weigh each term by the volume of the cell that is summed over.",
    )


@SUITE.add()
def known_minimiser(geometry: Geometry, _: Geometry) -> str:
    """The flow of an entropy and a potential ends at its Gibbs state."""
    return reach_minimiser(geometry, "Mend the geometry's other failures first.")


SUITE.add()(portable)
