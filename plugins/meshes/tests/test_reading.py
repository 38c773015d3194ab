"""Files as mesh generators and people save them."""

import meshio
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from wgframework_meshes import Disc, Sphere, TriangleMesh, WeightedGraph

import wgframework as wg

SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "obj", "off", "ply", "stl", "mesh"])
def test_each_format_gives_the_same_surface(suffix, tmp_path):
    sphere, file = Sphere(3), tmp_path / f"sphere.{suffix}"
    meshio.write_points_cells(file, sphere.vertices, {"triangle": sphere.elements.astype("i4")})
    mesh = TriangleMesh(file=file)
    np.testing.assert_allclose(np.sort(mesh.graph.volumes), np.sort(sphere.graph.volumes), 1e-5)


def test_a_gmsh_file_with_points_lines_and_repeated_cells_is_planar(tmp_path, capsys):
    disc = Disc(3)
    points = np.pad(np.r_[[[5, 5]], disc.vertices], [(0, 0), (0, 1)])
    triangles = disc.elements + 1
    cells = [("vertex", [[0]]), ("line", [[1, 2]]), ("triangle", triangles)] * 2
    meshio.write_points_cells(tmp_path / "disc.msh", points, cells, file_format="gmsh22")
    capsys.readouterr()
    mesh = TriangleMesh(file=tmp_path / "disc.msh")
    assert capsys.readouterr() == ("", "")
    np.testing.assert_array_equal(mesh.coordinates, disc.coordinates)
    np.testing.assert_allclose(mesh.graph.volumes, disc.graph.volumes)
    np.testing.assert_array_equal(mesh.at_vertices(points[:, 0]), disc.coordinates[0])


@pytest.mark.parametrize(
    ("points", "cells", "area"),
    [
        (SQUARE, {"quad": [[0, 1, 2, 3]]}, 1),
        ([[0, 0, 0], [1, 3, 0], [0, 2.5, 0], [-1, 3, 0]], {"quad": [[1, 2, 3, 0]]}, 2.5),
        ([*SQUARE[:3], [0.5, 0, 0], [1, 0.5, 0], [0.5, 0.5, 0]], {"triangle6": [range(6)]}, 0.5),
    ],
)
def test_quadrilaterals_also_concave_ones_and_quadratic_cells(points, cells, area, tmp_path):
    meshio.write_points_cells(tmp_path / "a.vtu", points, cells)
    mesh = TriangleMesh(file=tmp_path / "a.vtu", split_boundary=True)
    assert mesh.integrate(1) == pytest.approx(area)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"triangle": [[0, 1, 2]], "tetra": [[0, 1, 2, 4]]}, r"volume cells \(tetra\)"),
        ({"line": [[0, 1]]}, "no triangles"),
        ({"polygon": [[0, 1, 2, 3, 4]]}, "polygon with 5 points"),
    ],
)
def test_other_cells_are_refused(cells, message, tmp_path):
    meshio.write_points_cells(tmp_path / "a.vtu", [*SQUARE, [0, 0, 1]], cells)
    with pytest.raises(wg.InputError, match=message):
        TriangleMesh(file=tmp_path / "a.vtu")


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.stl", "a.unknown"])
def test_a_missing_or_broken_file_is_an_input_error_and_no_exit(name, tmp_path):
    with pytest.raises(wg.InputError, match="no file"):
        TriangleMesh(file=tmp_path / name)
    (tmp_path / name).write_text("no mesh")
    with pytest.raises(wg.InputError, match=name):
        TriangleMesh(file=tmp_path / name)


@pytest.mark.parametrize(
    "text",
    [
        "0 1 2.5\n1\t2  0.5\n",
        "\ufeffsource,target,weight\r\n0,1,2.5\r\n1, 2, 5e-1\r\n",
        "# roads\n\n0;1;2.5 # wide\n1;2;.5",
        "0.000e+00 1.000e+00 2.500e+00\n1.000e+00 2.000e+00 5.000e-01\n",
        "weight,target,source\n2.5,1,0\n0.5,2,1",
        ",from,weight,to\n0,0,2.5,1\n1,1,0.5,2",
        "Id,Source,Target,Type,Weight\n7,0,1,Undirected,2.5\n8,1,2,Undirected,0.5",
        "weight,source,target\nkm,id,id\n2.5,0,1\n0.5,1,2",
        "Roads of the town\n\nu;v;flow;\n0;1;2,5;\n1;2;0,5;",
        '"a","b","c"\n"0","1","2.5"\n"1","2","0.5"',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_edge_lists(text, encoding, tmp_path):
    (tmp_path / "edges.txt").write_text(text, encoding=encoding)
    graph = WeightedGraph(file=tmp_path / "edges.txt")
    assert (graph.edges.tolist(), graph.weights.tolist()) == ([[0, 1], [1, 2]], [2.5, 0.5])


@pytest.mark.parametrize(
    "text", ["0,1\n1,2", ",source,target\n0,0,1\n1,1,2", "id u v\n5 0 1\n6 1 2"]
)
def test_edge_lists_without_weights(text, tmp_path):
    (tmp_path / "edges.txt").write_text(text)
    graph = WeightedGraph(file=tmp_path / "edges.txt")
    assert (graph.edges.tolist(), graph.weights.tolist()) == ([[0, 1], [1, 2]], [1, 1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0 1 2\n1 2", "line 2"),
        ("0 1\n1 2,5", "line 2"),
        ("0;1\n1;2;0,5\n2;3", "line 2"),
        ("source,target,weight\n0,1,\n1,2,", "names 3 columns"),
        ("person,friend\na,b\nb,c", "an edge or the header"),
        ("a b 1\nb c", "no rows of numbers|line 2"),
        ("source,target,weight\nAda,1,2\nBo,2,1", "number the nodes"),
        ("source,target,length,speed\n0,1,2,3\n1,2,1,1", "source, target and weight"),
    ],
)
def test_the_fault_of_an_edge_list_is_named(text, words, tmp_path):
    (tmp_path / "edges.txt").write_text(text)
    with pytest.raises(wg.InputError, match=words):
        WeightedGraph(file=tmp_path / "edges.txt")


CORNERS = "0 0 0{0}\n{1}1 0 0{0}\n{1}1 1 0{0}\n{1}0 1 0{0}\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.obj", "v " + CORNERS.format("", "v ") + "vt 0 0\nvn 0 0 1\nf 1/1/1 2/1/1 3//1 4"),
        ("a.obj", "v " + CORNERS.format(" 1 .5 0", "v ") + "f -4 -3 -2\nv 9 9 9\nf -5 -3 \\\n-2"),
        ("a.off", "OFF\n# a square\n4 1 0\n" + CORNERS.format("", "") + "4 0 1 2 3"),
        ("a.off", "COFF 4 2 0\n" + CORNERS.format(" 9 9 9 1", "") + "3 0 1 2 .5 0 0\n3 0 2 3"),
    ],
)
def test_normals_colours_negative_indices_and_quadrilaterals(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    assert TriangleMesh(file=tmp_path / name).integrate(1) == pytest.approx(1)
    (tmp_path / name).write_text(text.replace("1 1 0", "1 one 0"))
    with pytest.raises(wg.InputError, match=r"line \d"):
        TriangleMesh(file=tmp_path / name)


def vtu(tmp_path, *pieces):
    """Each piece is a shift of the unit square, and the VTK type of its one cell."""
    array = '<DataArray type="{}" Name="{}" NumberOfComponents="{}" format="ascii">{}</DataArray>'
    text = '<VTKFile type="UnstructuredGrid" version="0.1"><UnstructuredGrid>'
    for shift, kind in pieces:
        points = " ".join(map(str, np.add(SQUARE, [shift, 0, 0]).ravel()))
        cells = {"connectivity": "0 1 2 3", "offsets": 4, "types": kind}
        text += '<Piece NumberOfPoints="4" NumberOfCells="1"><Points>'
        text += array.format("Float64", "Points", 3, points) + "</Points><Cells>"
        text += "".join(array.format("Int64", name, 1, data) for name, data in cells.items())
        text += "</Cells></Piece>"
    (tmp_path / "a.vtu").write_text(text + "</UnstructuredGrid></VTKFile>")
    return tmp_path / "a.vtu"


def test_every_piece_of_a_file_is_read(tmp_path):
    mesh = TriangleMesh(file=vtu(tmp_path, (0, 9), (1, 9)))
    assert mesh.integrate(1) == pytest.approx(2) and mesh.shape == (6,)


def test_a_partly_read_mesh_is_refused_in_jupyter_too(tmp_path, monkeypatch):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    with pytest.raises(wg.InputError, match="only part"):
        TriangleMesh(file=vtu(tmp_path, (0, 9), (1, 6)))


def test_a_closed_surface_may_touch_itself_and_an_open_one_names_merge_points():
    ball = Sphere(2)
    points = np.r_[ball.vertices, 2 * ball.vertices[0] - ball.vertices]
    both = TriangleMesh(points, np.r_[ball.elements, ball.elements + ball.shape[0]])
    assert both.integrate(1) == pytest.approx(2 * ball.integrate(1))
    fins = [[p, [0, 0, 0], [0, 0, 1]] for p in ([1, 0, 0.5], [0, 1, 0.5], [-1, 0, 0.5])]
    given = np.reshape(fins, (9, 3)), np.arange(9).reshape(3, 3)
    with pytest.raises(wg.InputError, match="merge_points=False"):
        TriangleMesh(*given)
    assert TriangleMesh(*given, merge_points=False).integrate(1) == pytest.approx(1.5)


@pytest.mark.parametrize("pole", [(1, 0, 0), (-0.6, 0, -0.8)])
def test_a_surface_is_drawn_large_shaded_and_facing_its_mass(pole):
    sphere = Sphere(6)
    ax = wg.plot.density(np.exp(20 * (sphere.vertices @ pole - 1)), sphere, colorbar=False)
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[..., :3].astype(int)
    body = pixels.min(axis=-1) < 250
    red, green, blue = pixels[body].T
    assert body.any(axis=1).mean() > 0.8 and np.any((green > 160) & (blue < 120))
    assert np.ptp(red[(green < red) & (red < blue)]) > 50
