"""The connected parts of a density's support."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

import wgframework as wg
from wgframework.analysis.model import Model

# A guess in more separate bumps is taken as one in each piece of the domain.
_MOST_BUMPS = 40


def bumps(model: Model, is_wet: Any) -> Any:
    """For each wet cell the number of its connected part of the support; −1 for a dry one."""
    numbers, wet = np.full(is_wet.size, -1), np.flatnonzero(is_wet)
    links = model.geometry.graph.stiffness[wet][:, wet]
    numbers[wet] = connected_components(links, directed=False)[1]
    return numbers


def basins(model: Model, cells: wg.Array) -> Any:
    """For each cell the number of its nearest bump. No mass passes between separate ones."""
    graph = model.geometry.graph
    is_wet = (cells > 0) | model.spreads | (graph.masses(cells) == 0)[graph.components]
    if is_wet.all():
        return graph.components
    numbers = bumps(model, is_wet)
    if numbers.max() >= _MOST_BUMPS:
        return graph.components
    given = {"indices": np.flatnonzero(is_wet), "min_only": True, "return_predecessors": True}
    return numbers[dijkstra(abs(graph.stiffness), unweighted=True, **given)[2]]
