"""Named nodes, Gmsh's physical groups, wrapped OFF files, and reading in threads."""

import sys
from concurrent.futures import ThreadPoolExecutor

import meshio
import numpy as np
import pytest
from wgframework_meshes import Rectangle, TriangleMesh, WeightedGraph

import wgframework as wg


@pytest.mark.parametrize(
    ("text", "weights", "names"),
    [
        ("Source,Target,weight\nAnna,Bob,3\nBob,Carl,6", [3, 6], ("Anna", "Bob", "Carl")),
        ('weight;from;to\n0,5;"A; B";C\n2;C;7', [0.5, 2], ("A; B", "C", "7")),
        ("# friends\na b\nb c\n", [1, 1], ("a", "b", "c")),
        ("0 1 {}\n1 2 {}\n", [1, 1], None),
        ("a b {'weight': np.float64(2.5), 'k': 'x y'}\nb c {}", [2.5, 1], ("a", "b", "c")),
    ],
)
def test_edge_lists_with_names_and_dictionaries(text, weights, names, tmp_path):
    (tmp_path / "edges").write_text(text)
    graph = WeightedGraph(file=tmp_path / "edges")
    assert (graph.edges.tolist(), graph.weights.tolist()) == ([[0, 1], [1, 2]], weights)
    flow = wg.gradient_flow([1, 2, 3], wg.Diffusion(), graph, t_end=1, time_step=1)
    flow.save(tmp_path / "flow.nc")
    assert graph.names == wg.load(tmp_path / "flow.nc").geometry.names == names


@pytest.mark.parametrize(
    "body", ["0 0 0\n1 0 0\n1 1 0\n0 1 0\n4 0\n1\n2\n3", "0 0 0 1 0 0 1 1\n0 0 1 0 4 0 1 2 3"]
)
def test_line_breaks_in_off_are_blanks(body, tmp_path):
    (tmp_path / "a.off").write_text(f"OFF\n4 1 0\n{body}")
    assert TriangleMesh(file=tmp_path / "a.off").graph.volumes.sum() == pytest.approx(1)


@pytest.fixture
def channel(tmp_path):
    """A unit square with the groups inlet at x = 0, outlet at x = 1, and left, which is inlet."""
    square = Rectangle([(0, 1), (0, 1)], 6)
    x, y = square.coordinates
    ends = [np.flatnonzero(x == side)[np.argsort(y[x == side])] for side in (0, 1, 0)]
    cells = [("line", np.c_[own[:-1], own[1:]]) for own in ends] + [("triangle", square.elements)]
    tags = [np.full(len(block), k + 1) for k, (_, block) in enumerate(cells)]
    names = {"inlet": [1, 1], "outlet": [2, 1], "left": [3, 1], "fluid": [4, 2]}
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    mesh = meshio.Mesh(np.c_[x, y, 0 * x], cells, cell_data=data, field_data=names)
    meshio.write(tmp_path / "channel.msh", mesh, "gmsh22", binary=False)
    return tmp_path / "channel.msh"


def settled(mesh, boundary):
    options = {"t_end": 20, "accuracy": 1e-3, "output_times": [19, 20], "boundary": boundary}
    return wg.gradient_flow(np.ones(mesh.shape), wg.Diffusion(), mesh, **options)


@pytest.mark.parametrize("refine", [0, 1])
def test_physical_groups_are_walls(channel, refine):
    mesh = TriangleMesh(file=channel, refine=refine)
    flow = settled(mesh, {"inlet": wg.FixedDensity(2), "outlet": wg.FixedDensity(1)})
    assert flow.density[-1] == pytest.approx(2 - mesh.coordinates[0], abs=0.01)
    rates = {name: np.diff(totals)[-1] for name, totals in flow.outflow.items()}
    assert rates == pytest.approx({"inlet": -1, "outlet": 1, "boundary": 0}, abs=0.02)


def test_the_whole_boundary_keeps_its_name(channel):
    mesh = TriangleMesh(file=channel)
    assert settled(mesh, {"boundary": wg.FixedDensity(3)}).density[-1] == pytest.approx(3, rel=1e-3)
    with pytest.raises(wg.InputError, match="inlet"):
        settled(mesh, {"inlett": wg.Absorbing()})
    with pytest.raises(wg.InputError, match="share edges"):
        settled(mesh, {"inlet": wg.Absorbing(), "left": wg.Absorbing()})


def test_reading_in_threads_leaves_nothing_patched(channel):
    def state():
        return sys.stdout, meshio._common.Console, meshio.vtu._vtu._organize_cells

    before = state()
    with ThreadPoolExecutor(4) as pool:
        shapes = set(pool.map(lambda _: TriangleMesh(file=channel).shape, range(40)))
    assert len(shapes) == 1 and state() == before
