"""Each check of a geometry fails on a geometry with the slip that it looks for."""

import threading

import attrs
import numpy as np
import pytest

import wgframework as wg

GRID = wg.Grid([(0, 2.1)], [9])
GRAPH, SPECTRUM, (X,) = GRID.graph, GRID.spectrum, GRID.coordinates
CELLS, H = np.arange(9), GRID.spacing[0]


def line(**changes):
    members = {"shape": (9,), "coordinates": (X,), "graph": GRAPH, "has_straight_paths": True}
    return type("Line", (wg.Geometry,), members | changes)()


def faces(conductance):
    return wg.CellGraph.from_faces(GRAPH.volumes, CELLS[:-1], CELLS[1:], conductance)


def spectrum(**changes):
    return line(spectrum=attrs.evolve(SPECTRUM, **changes))


def locked():
    geometry = line()
    geometry.lock = threading.Lock()
    return geometry


def walled(**factors):
    def scaled(wall):
        return attrs.evolve(wall, **{key: f * getattr(wall, key) for key, f in factors.items()})

    return line(boundaries=lambda self: {k: scaled(w) for k, w in GRID.boundaries().items()})


def convolving(weights):
    return line(convolution=lambda self, w: lambda rho: (weights * w(X[:, None] - X)) @ rho * H)


CASES = [
    ("metric", line(graph=faces(1.03 / H)), "factor 1.03"),
    ("walls", walled(areas=1.03), "factor 1.03"),
    ("walls", walled(distances=2), "factor 2"),
    ("walls", walled(normals=-1), "wrong sign"),
    ("convolution", convolving(1.02), "factor 1.02"),
    ("convolution", convolving(np.abs(X[:, None] - X) < 2.5 * H), "however far"),
    ("interface", line(shape=(10,), coordinates=()), "9 cells"),
    ("interface", line(graph=property(lambda self: faces(1 / H))), "cached_property"),
    ("symmetric-graph", line(graph=attrs.evolve(GRAPH, conductance=np.c_[[1.0, 3.0]])), "sides"),
    ("symmetric-graph", line(graph=attrs.evolve(GRAPH, opposite=GRAPH.neighbours)), "opposite"),
    ("integration", line(integrate=lambda self, values: values.sum()), "cell volume"),
    ("spectrum", spectrum(eigenvalues=(np.pi * CELLS / 2.1) ** 2), "not k²"),
    ("spectrum", spectrum(eigenvalues=-SPECTRUM.eigenvalues), "wrong sign"),
    ("spectrum", spectrum(eigenvalues=SPECTRUM.eigenvalues + 1e-15), "exactly 0"),
    ("offsets", line(offsets=lambda self: np.abs(GRID.offsets())), "oppose"),
    ("offsets", line(offsets=lambda self: -GRID.offsets()), "wrong sign"),
    ("metric", line(graph=faces(2 / H)), "factor 2"),
    ("metric", line(graph=faces(1.0)), "cell volume"),
    ("sampling", line(sample=lambda self, function: function(X + H / 2)), "constant"),
    (
        "convolution",
        line(convolution=lambda self, kernel: lambda rho: kernel(X[:, None] - X) @ rho),
        "cell volume",
    ),
    ("known-minimiser", line(gather=lambda self, x: np.maximum(x, 0)), "known minimiser"),
    ("portable", locked(), "pickle"),
]


@pytest.mark.parametrize(("name", "geometry", "hint"), CASES, ids=[case[0] for case in CASES])
def test_fails(name, geometry, hint, failure):
    assert hint in failure(name, geometry)


def test_the_cases_cover_every_check_and_start_from_a_sound_geometry():
    assert {case[0] for case in CASES} == {o.name for o in wg.testing.check(line()).outcomes}
