"""The checks of a geometry. Each takes it twice: as the component, and as where the check runs."""

import math

import numpy as np
from scipy.sparse.csgraph import connected_components

from wgframework.extension.checks.hints import require_close, require_shape
from wgframework.extension.checks.samples import random
from wgframework.extension.checks.shared import portable, reach_minimiser
from wgframework.extension.checks.suite import Skip, Suite, require, unmodified
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.uneven import RadialGrid
from wgframework.support.arrays import Array
from wgframework.support.errors import IncompatibleError

SUITE = Suite()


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
    """`convolution` is symmetric, and weighs the kernel by the cell volume."""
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
