"""Tables of samples as people have them, through `wgf distance` and `wg.read_samples`."""

import csv
import functools
import io
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import wgframework as wg
from wgframework.cli import _binning, main
from wgframework.static.clouds import cloud_distance, cloud_of

POINTS = [[0.1, 0.5], [0.4, 0.7], [0.9, 0.2]]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **options):
    Path("a.csv").write_text(text, "utf-8")
    return wg.read_samples("a.csv", **options)


def table(header, row, points=POINTS):
    """`row` is a format of x, y and the row's number k."""
    rows = (row.format(x=x, y=y, k=k + 1) for k, (x, y) in enumerate(points))
    return "\n".join([header, *rows]) + "\n"


def run(capsys, first, second, *flags, command="distance"):
    for name, text in (("a.csv", first), ("b.csv", second)):
        Path(name).write_text(text, "utf-8")
    return main([command, "a.csv", "b.csv", "--samples", *flags]), *capsys.readouterr()


def assigned(a, b):
    costs = cdist(a, b, "sqeuclidean")
    return costs[linear_sum_assignment(costs)].mean() ** 0.5


@pytest.mark.parametrize(
    "text",
    [
        table("x,y,label", "{x},{y},cat"),
        table("time,x,y", "2024-05-01T10:00:0{k}Z,{x},{y}"),
        table("day;x;y", "0{k}.05.2024 10:00;{x};{y}").replace(";0.", ";0,"),
        table("x,y,age", "{x},{y},"),
        table("name,x,y\n,-,-", "n{k},{x},{y}"),
        table("x,y,label", "{x},{y},c\0t"),
        table("y,note,x", '{y},"a, ""b"" #{k}\nand c",{x}'),
        table("colour,x,y", "#ff000{k},{x},{y}"),
        table("address,x,y", "Flat {k} #4 // rear,{x},{y}"),
        table("size,x,y", '{k}" pipe,{x},{y}'),
        table("pos_x,pos_y,z_score", "{x},{y},{k}"),
        table("x,y,z_score,vel_x,vel_y", "{x},{y},{k},1,2"),
        table("id,Latitude,Longitude", "10{k},{y},{x}"),
        table('"x (m)","y (m)"', '"{k}",{x},{y}'),
        table(",0,1", "{k},{x},{y}"),
        table("Survey,2024,\n\nname,x,y\n,m,m", "n{k},{x},{y}") + "Source: none\n",
        table("# y x", "{y} {x}  # seen"),
        table("rownames,length,width", "{k},{x},{y}"),
        table("| x | y |\n|---|---|", "| {x} | {y} |"),
        table("", "Ann,{x},{y}"),
        "name,x,y\nA1,0.1,0.5\n2,0.4,0.7\n3,0.9,0.2\n",
        "name,x,y\nA1,0.1,0.5\nB2,0.4,0.7\n3C,0.9,0.2\n",
        "x,y,age\n0.1,0.5,3\n0.4,0.7,\n0.9,0.2,n/a\n",
    ],
)
def test_unused_columns_may_hold_anything(text):
    samples = read(text)
    assert samples.points.tolist() == POINTS
    assert samples.weights is None


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    st.lists(st.text("ab1 .,;-:/#\"'é\n", max_size=8), min_size=3, max_size=3),
    st.permutations(["x", "y", "note"]),
    st.sampled_from(",;\t"),
)
def test_any_text_that_csv_writes_leaves_the_points(tmp_path_factory, notes, order, delimiter):
    file, stream = tmp_path_factory.getbasetemp() / "any.csv", io.StringIO()
    writer = csv.DictWriter(stream, order, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows({"x": x, "y": y, "note": n} for (x, y), n in zip(POINTS, notes, strict=True))
    file.write_text(stream.getvalue(), "utf-8", newline="")
    assert wg.read_samples(file).points.tolist() == POINTS


def test_a_workbook_with_dates_and_holes():
    book = openpyxl.Workbook()
    for row in [["x", "y", "seen"], *([*point, "2024-05-01"] for point in POINTS[:2]), POINTS[2]]:
        book.active.append(row)
    book.save("a.xlsx")
    assert wg.read_samples("a.xlsx").points.tolist() == POINTS


@pytest.mark.parametrize("last", ["Total,1.4,1.4,3", "Mean,0.4667,0.4667,1", "Sum:,,,3"])
def test_a_total_is_no_point(last):
    samples = read(table("name,x,y,weight", "n{k},{x},{y},1") + last)
    assert samples.points.tolist() == POINTS
    assert "skipped line(s) 5" in samples.note


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table("name,x,y", "n{k},{x},{y}") + "Total,7,8", "line 5 looks like a total"),
        (table("x,y", "{x},{y}") + "1.4,1.4", "line 5 looks like a total"),
        (table("x,y", "{x},{y}") + "0.3,NA", "line 5 has no value for 'y'.*skip_missing"),
        ("x,y\nO.1,0.5\n0.4,0.7\n0.9,0.2", "line 2, column 1 holds 'O.1'"),
        (table("name,x,y", "n{k},{x},{y}") + "Smith, J.,1,2", "line 5 has 4 cell"),
        (table("x,y,age", "{x},{y},{k}") + "1,2", "line 5 has 2 cell"),
        (table("a,b,c,d", "{x},{y},1,2"), "'a', 'b', 'c', 'd'.*columns="),
        (table("from_lon,from_lat,to_lon,to_lat", "{x},{y},1,2"), "'from_lon', 'from_lat'"),
        (table("run,a", "{k},{x}", POINTS * 2), "which columns are the axes"),
        (table("x,weight", "{x},-{k}"), "none may be negative"),
    ],
)
def test_what_is_doubtful_is_refused_by_its_place(text, words):
    with pytest.raises(wg.InputError, match=words):
        read(text)


def test_columns_and_weights_are_chosen_by_name_or_number():
    text = table("height,Weight,count", "{x},{y},{k}") + "NA,1,1"
    samples = read(text, columns=["weight", 1], weight="count", skip_missing=True)
    assert samples.points[:, ::-1].tolist() == POINTS
    assert samples.weights.tolist() == [1, 2, 3]
    assert samples.note == "3 samples of Weight, height, weighted by count; skipped line(s) 5"
    assert read(text, columns="count", weight=False).weights is None
    with pytest.raises(wg.InputError, match=r"no column 'hight'.*height"):
        read(text, columns="hight")
    np.save("a.npy", np.c_[POINTS * 2, np.ones((6, 3))])
    assert wg.read_samples("a.npy", columns=[1, 2], weight=5).points.tolist() == POINTS * 2


@pytest.mark.parametrize(
    ("first", "second", "flags", "distance"),
    [
        (("latitude,longitude", "{x},{y}"), ("longitude,latitude", "{y},{x}"), [], 0),
        (("age,income", "{x},{y}"), ("Income,Age", "{y},{x}"), [], 0),
        (("id,lat,lon", "{k},{x},{y}"), ("id,lat,lon", "10{k},{x},{y}"), [], 0),
        (("pos_x,pos_y,z_score", "{x},{y},{k}"), ("pos_x,pos_y,z_score", "5{x},{y},1"), [], 50),
        (("age,income", "{x},{y}"), ("age,income", "{x},9"), ["--variable", "age"], 0),
        (("a,b,c,d", "{x},{y},1,2"), ("a,b,c,d", "{x},{y},3,4"), ["--columns", "b", "a"], 0),
        (("a,b", "{x},{y}"), ("c,d", "{y},{x}"), ["--columns", "a,b", "--columns", "d,c"], 0),
        (("x,mass", "{x},{k}"), ("x,mass", "{x},1"), ["--weight", "none"], 0),
    ],
)
def test_the_axes_of_two_files_match(capsys, first, second, flags, distance):
    status, out, err = run(capsys, table(*first), table(*second), *flags)
    assert (status, float(out)) == (0, pytest.approx(distance, abs=1e-9))
    assert "3 samples of " in err


@pytest.mark.parametrize(("first", "second"), [("age,income", "age,height"), ("lat,lon", "")])
def test_axes_that_may_not_match_are_refused(capsys, first, second):
    status, _, err = run(capsys, table(first, "{x},{y}"), table(second, "{x},{y}"))
    assert status == 2 and "--columns" in err


@pytest.mark.parametrize("flags", [[], ["--shape", "512"]])
def test_an_outlier_leaves_the_distance_exact(capsys, flags):
    cloud = np.random.default_rng(0).normal(size=(200, 2))
    clouds = [np.r_[cloud + np.array([shift, 0]), [[-9999, -9999]]] for shift in (0, 1)]
    texts = [table("x,y", "{x},{y}", points) for points in clouds]
    assert float(run(capsys, *texts, *flags)[1]) == pytest.approx(assigned(*clouds), rel=1e-5)
    for command in ("geodesic", "barycenter"):
        _, out, err = run(capsys, *texts, "--shape", "32", "--no-picture", command=command)
        assert "a cell is " in out and "outliers" in err


@pytest.mark.parametrize("seed", range(24))
def test_the_bound_on_binning_holds(seed):
    rng = np.random.default_rng(seed)
    axes, draws = 1 + seed % 3, [rng.normal, rng.uniform, rng.exponential, rng.standard_cauchy]
    a, b = (draws[rng.integers(4)](size=(300, axes)) @ rng.normal(size=(axes, axes)) for _ in "ab")
    a, b = (a.round(), b.round()) if seed % 4 == 0 else (a, b * 1e-3 if seed % 5 == 0 else b)
    clouds = cloud_of(a, None), cloud_of(b, None)
    exact, binned = assigned(a, b), cloud_distance(*clouds, most_pairs=40**2)
    assert cloud_distance(*clouds).distance == pytest.approx(exact, rel=1e-7)
    assert abs(binned.distance - exact) <= binned.error + 1e-9 * exact


@pytest.mark.parametrize(("shift", "warns"), [(0, True), (5, False)])
def test_binning_warns_above_one_per_cent(capsys, monkeypatch, shift, warns):
    monkeypatch.setattr(
        _binning, "cloud_distance", functools.partial(cloud_distance, most_pairs=10**4)
    )
    a, b = np.random.default_rng(1).normal(size=(2, 400, 2))
    _, out, err = run(capsys, *(table("x,y", "{x},{y}", points) for points in (a, b + shift)))
    assert "a cell is about" in err and ("warning" in err) == warns
    assert warns or float(out) == pytest.approx(assigned(a, b + shift), rel=0.01)
