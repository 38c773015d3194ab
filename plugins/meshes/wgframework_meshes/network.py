"""Weighted graphs."""

import os
from functools import cached_property
from typing import Any

import attrs
import numpy as np

import wgframework as wg
from wgframework_meshes import drawing, inputs
from wgframework_meshes.edge_lists import read_edges
from wgframework_meshes.inputs import Index


@attrs.frozen(eq=False)
class WeightedGraph(wg.Geometry):
    """Nodes of volume V joined by undirected edges of weight w; a flux F costs F²/(w·mean ρ).

    A flow solves Vᵢ·dρᵢ/dt = Σⱼ wᵢⱼ·(ρᵢ + ρⱼ)/2·(ψⱼ − ψᵢ), with ψ = δE/δρ.

    Attributes:
        edges: (e, 2), numbers of nodes from 0; each edge once.
        weights: (e,) or one number, 1 by default. A loop or a weight of 0 carries nothing.
        volumes: (n,) or one number.
        positions: (n, 1 to 3), for formulas and plots. Without them x is the node's number.
        names: of the nodes, if an edge list names them; they count in order of appearance.
        file: an edge list, in place of `edges`. It is read once and forgotten.
    """

    edges: Any = attrs.field(default=None, repr=False)
    weights: Any = attrs.field(default=None, repr=False)
    volumes: Any = attrs.field(default=1.0, kw_only=True, repr=False)
    positions: Any = attrs.field(default=None, kw_only=True, repr=False)
    file: str | os.PathLike[str] | None = attrs.field(default=None, kw_only=True, repr=False)
    names: Any = attrs.field(default=None, kw_only=True, repr=False)
    graph: wg.CellGraph = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if (self.edges is None) == (self.file is None):
            raise wg.InputError("A graph needs either edges or file='edges.csv', and not both.")
        edges, weights, names = (
            (self.edges, None, None) if self.file is None else read_edges(self.file)
        )
        names = names if self.names is None else tuple(map(str, self.names))
        if weights is not None and self.weights is not None:
            raise wg.InputError(f"{self.file} has weights of its own; leave `weights` out.")
        if weights is None:
            weights = np.array(1.0) if self.weights is None else self.weights
        volumes, positions = inputs.reals(self.volumes, "volumes"), self.positions
        size = len(volumes) if volumes.ndim else None
        if positions is not None:
            positions = inputs.reals(positions, "positions")
            column = positions[:, None] if positions.ndim == 1 else positions
            positions = inputs.reals(column, "positions", (1, 2, 3))
            size = len(positions)
        edges = inputs.indices(edges, "edges", 2, size or inputs.MAX_VERTICES)
        volumes = _one_each(volumes, "volumes", size or _counted(edges), "node", zero=False)
        weights = _one_each(inputs.reals(weights, "weights"), "weights", len(edges), "edge", True)
        if names is not None and len(names) != len(volumes):
            raise wg.InputError(
                f"There are {len(names)} names for {len(volumes)} nodes. Give one each."
            )
        _require_distinct(edges, names)
        carrying = (weights > 0) & (edges[:, 0] != edges[:, 1])
        if not carrying.any():
            raise wg.InputError("No edge of positive weight joins two different nodes. Add one.")
        graph = inputs.cell_graph(volumes, edges[carrying], weights[carrying])
        fields = dict(edges=edges, weights=weights, volumes=volumes, positions=positions)
        for name, value in (fields | {"names": names, "file": None, "graph": graph}).items():
            object.__setattr__(self, name, value)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.graph.size,)

    @cached_property
    def coordinates(self) -> tuple[wg.Array, ...]:
        if self.positions is None:
            return (inputs.frozen(np.arange(self.graph.size, dtype=float)),)
        return tuple(self.positions.T)

    @cached_property
    def diameter(self) -> float:
        """From the weights, since positions play no part in the metric: an edge is √(V/w) long."""
        from scipy import sparse
        from scipy.sparse.csgraph import dijkstra

        left, right, weights = self.graph.faces()
        lengths = np.sqrt((self.volumes[left] + self.volumes[right]) / (2 * weights))
        ends = left.astype(np.int32), right.astype(np.int32)
        matrix = sparse.csr_array((lengths, ends), shape=self.shape * 2)
        starts = np.unique(self.graph.components, return_index=True)[1]
        for _ in range(2):
            distances = dijkstra(matrix, directed=False, indices=starts, min_only=True)
            distances[np.isinf(distances)] = 0  # the other pieces, in the second sweep
            starts = distances.argmax(keepdims=True)
        return float(distances.max())

    @cached_property
    def vertices(self) -> wg.Array:
        """(n, 2) or (n, 3), where the nodes are drawn: at their positions, or else on a circle."""
        if self.positions is None:
            angles = 2 * np.pi * self.coordinates[0] / self.graph.size
            return inputs.frozen(np.c_[np.cos(angles), np.sin(angles)])
        return inputs.frozen(np.pad(self.positions, [(0, 0), (0, int(len(self.coordinates) == 1))]))

    @property
    def elements(self) -> Index:
        """(m, 2), the edges that can carry mass."""
        return np.c_[self.graph.faces()[:2]]

    @property
    def projection(self) -> str | None:
        """The kind of matplotlib axes that `draw` needs."""
        return "3d" if len(self.coordinates) == 3 else None

    def draw(self, ax: Any, values: wg.Array, **style: Any) -> Any:
        """Colour the nodes by their values; returns what a colour bar takes."""
        if self.positions is None:
            ax.set_axis_off()
        elif len(self.coordinates) == 1:
            ax.yaxis.set_visible(False)
        return drawing.nodes(ax, self.vertices, self.elements, values, style)

    def coarser(self) -> "WeightedGraph":
        """Itself, since its nodes are no approximation."""
        return self

    @classmethod
    def example(cls) -> "WeightedGraph":
        """A ring of twelve nodes with one weak chord."""
        nodes = np.arange(12)
        return cls(
            np.r_[np.c_[nodes, np.roll(nodes, 1)], [[0, 5]]],
            np.r_[np.full(12, 2.0), 0.5],
            volumes=0.5 + 0.1 * (nodes % 3),
            positions=np.c_[np.cos(np.pi * nodes / 6), np.sin(np.pi * nodes / 6)],
        )


def _counted(edges: Index) -> int:
    """The number of nodes, if the edges name them all: a gap is most often a slip in numbering."""
    missing = np.flatnonzero(np.bincount(edges.ravel()) == 0)
    if missing.size:
        raise wg.InputError(
            f"Node {missing[0]} lies on no edge ({missing.size} do not). Number the nodes from 0 "
            "without gaps, or give one volume for each node if isolated ones are meant."
        )
    return int(edges.max()) + 1


def _one_each(values: wg.Array, name: str, size: int, item: str, zero: bool) -> wg.Array:
    if values.shape not in ((), (size,)):
        raise wg.InputError(
            f"{name} has shape {values.shape}; give one number, or one for each of the {size} "
            f"{item}s."
        )
    values = np.full(size, values)
    bad = np.flatnonzero(values < 0 if zero else values <= 0)
    if bad.size:
        raise wg.InputError(
            f"{name} holds {values[bad[0]]:g} for {item} {bad[0]}; it must be "
            f"{'at least 0' if zero else 'positive'}. Correct it, or leave that {item} out."
        )
    return inputs.frozen(values)


def _require_distinct(edges: Index, names: tuple[str, ...] | None) -> None:
    pairs, counts = np.unique(np.sort(edges, axis=1), axis=0, return_counts=True)
    if counts.max() > 1:
        first, second = (names[k] if names else k for k in pairs[counts.argmax()])
        raise wg.InputError(
            f"The edge between nodes {first} and {second} is listed {counts.max()} times; edges "
            "have no direction, and each is listed once. Keep one, with the weight you mean."
        )
