"""Problem files: the right problem, however it was saved, or a message that names the slip."""

import contextlib
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import wgframework as wg
from wgframework.files.problems.problem_file import read_problem

FLOW = """\
[grid]
bounds = [[0, 4], [0, 2]]
shape = [4, 2]

[initial]
expression = "x^2 + y"

[[energy]]
type = "diffusion"
exponent = 2

[time]
end = 1.0
step = 0.05
"""
X, Y = np.meshgrid(np.arange(4) + 0.5, np.arange(2) + 0.5, indexing="ij")
FORMULA = 'expression = "x^2 + y"'


@pytest.fixture
def read(tmp_path):
    def reader(*changes, text=FLOW, encoding="utf-8"):
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "p.toml").write_bytes(text.encode(encoding))
        return read_problem(tmp_path / "p.toml")

    return reader


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_same_problem_however_it_was_saved(read, encoding):
    changes = "1.0", "1 # durée", "diffusion", "Diffusion", "[[energy]]", "[energy]", "\n", "\r\n"
    problem = read(*changes, encoding=encoding)
    np.testing.assert_array_equal(problem.density, X**2 + Y)
    assert problem.energy == wg.Diffusion(2) and problem.final is None
    assert problem.options == {"t_end": 1, "time_step": 0.05}


def test_time_solver_and_compare(read):
    more = "accuracy = 1e-3\nsave_every = 0.3\noutput_times = [0.1]\nsteady_state = 1e-4\n"
    more += '[solver]\nsplitter = {type = "pd3o"}\ninner_steps = 2\n[compare]\nanything = [1]'
    problem = read("step = 0.05", more, "[0, 4]", '[0, "2*pi"]')
    assert problem.options == {
        "t_end": 1,
        "accuracy": 1e-3,
        "steady_state": 1e-4,
        "output_times": [0.1, 0.3, 0.6, 0.9],
        "splitter": {"type": "pd3o"},
        "inner_steps": 2,
    }
    assert problem.compare == {"anything": [1]} and problem.geometry.bounds[0][1] == 2 * np.pi


def test_files_are_found_beside_the_problem_and_resampled(read, tmp_path):
    (tmp_path / "data").mkdir()
    np.save(tmp_path / "data" / "fine.npy", np.kron(X * Y, np.ones((3, 2))))
    (tmp_path / "v.csv").write_text("1,5;-2;3;4\n5;6;7;8\n")
    potential = '"potential"\nfile = "v.csv"\nlayout = "transposed"\ndecimal = ","\nscale = 2'
    problem = read(
        *(FORMULA, "file = 'data\\fine.npy'\nmass = 3", '"diffusion"\nexponent = 2', potential)
    )
    np.testing.assert_allclose(problem.density, 3 * X * Y / (X * Y).sum())
    values = problem.energy.first_variation(problem.density, problem.geometry)
    np.testing.assert_array_equal(values.T, [[3, -4, 6, 8], [10, 12, 14, 16]])
    assert "resampled from (12, 4) to (4, 2)" in problem.notes[0]


@pytest.mark.parametrize("mask", ['"x > 1"', '"m.png"', '{file = "dark.png", mass_is = "dark"}'])
def test_the_start_is_kept_inside_the_mask(read, tmp_path, mask):
    pixels = np.kron(np.uint8([[0, 255, 255, 255]]), np.ones((4, 2), np.uint8))
    Image.fromarray(pixels).save(tmp_path / "m.png")
    Image.fromarray(255 - pixels).save(tmp_path / "dark.png")
    grid = "[4, 2]", f"[4, 2]\nperiodic = [false, true]\nmask = {mask}"
    problem = read(*grid, "x^2 + y", "sqrt(x - 1)")
    np.testing.assert_array_equal(problem.geometry.mask, X > 1)
    np.testing.assert_array_equal(problem.density, np.sqrt(np.maximum(X - 1, 0)))
    assert problem.geometry.periodic == (False, True) and "inside the mask" in problem.notes[-1]
    np.save(tmp_path / "ones.npy", np.ones((4, 2)))
    problem = read(*grid, FORMULA, 'file = "ones.npy"\nmass = 6')
    np.testing.assert_array_equal(problem.density, X > 1)
    assert "cuts off 25%" in problem.notes[-1]


def test_a_file_with_coordinates_is_not_stretched(read, tmp_path):
    np.savez(tmp_path / "a.npz", x=X[:, 0], y=Y[0], rho=X)
    np.testing.assert_array_equal(read(FORMULA, 'file = "a.npz"').density, X)
    with pytest.raises(wg.InputError, match=r"span \[\[0, 4\], \[0, 2\]\]"):
        read(FORMULA, 'file = "a.npz"', "[0, 4]", "[-4, 4]")


def test_a_geodesic(read):
    text = FLOW.partition("[[energy]]")[0] + "[final]\nexpression = 2\n[solver]\nnormalize = true"
    problem = read(text=text)
    np.testing.assert_array_equal(problem.final, np.full((4, 2), 2))
    assert problem.energy is None and problem.options == {"normalize": True}


@attrs.frozen(eq=False)
class Layers(wg.Geometry):
    """Two copies of a nested geometry."""

    base: wg.Geometry = attrs.field(converter=lambda t: wg.components.resolve("geometry", t))
    source: dict
    shape = (2, 4, 2)
    coordinates = (np.stack([X, X]), np.stack([Y, Y]))
    graph = wg.CellGraph.from_faces(np.ones(16), range(15), range(1, 16), 1.0)


def test_a_plugin_geometry_with_nested_files_and_lists(read, tmp_path, monkeypatch):
    class Plugin:
        @wg.hookimpl
        def wgframework_components(self):
            return {"layers": Layers}

    monkeypatch.setattr(wg.components, "_entries", wg.components.entries())
    wg.components.register(Plugin(), "test")
    grid = '[grid]\ntype = "Layers"\nsource = {file = "a.obj"}\n[grid.base]\ntype = "grid"'
    problem = read("[grid]", grid, FORMULA, 'expression = ["x", "y"]\nmass = [1, 2]')
    assert Path(problem.geometry.source["file"]) == tmp_path / "a.obj"
    np.testing.assert_allclose(problem.density, [X / X.sum(), 2 * Y / Y.sum()])
    np.save(tmp_path / "a.npy", np.repeat(X, 2, axis=1))
    np.save(tmp_path / "b.npy", Y)
    problem = read("[grid]", grid, FORMULA, 'file = ["a.npy", "b.npy"]')
    np.testing.assert_allclose(problem.density, [X, Y])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[time]", "[tiem]", "Unknown key 'tiem'. Did you mean 'time'"),
        ("step", "stepp", r"\[time\]: Unknown key 'stepp'. Did you mean 'step'"),
        ("shape", "shap", r"\[grid\].*Did you mean 'shape'"),
        ("exponent", "exponant", r"\[\[energy\]\] number 1.*Did you mean 'exponent'"),
        ("expression", "Expression", "Did you mean 'expression'"),
        ("diffusion", "difusion", "Did you mean 'diffusion'"),
        ("[time]", "[solver]\ntolerence = 1\n[time]", "Did you mean 'tolerance'"),
        ("[time]", '[solver]\nsplitter = "pd30"\n[time]', "Did you mean 'pd3o'"),
        ("[grid]", "version = 2\nnovel = 1\n[grid]", "format version 2"),
        ("[time]", "[final]\n[time]", r"Keep \[final\]"),
        ("[initial]\n" + FORMULA, "", r"no \[initial\]"),
        ('type = "diffusion"', "", "needs a type"),
        ("step = 0.05", "", "exactly one of step"),
        ("step = 0.05", "step = 0.05\nsave_every = 10", "interval of time"),
        ("step = 0.05", "accuracy = 0.05\nsave_every = 1e-12", "limit"),
        ("0.05", "0,05", "line 14.*decimal point"),
        ('"diffusion"', "“diffusion”", "straight quotes"),
        ("0.05", "[" * 5000, "nested too deeply"),
        ("[4, 2]", "[100000, 100000]", "limit"),
        ("[4, 2]", '[4, 2]\nmask = "x - 1"', "Write a condition"),
        ("[4, 2]", '[4, 2]\nmask = "absent.png"', "no file"),
        ("x^2 + y", "x - 1", r"negative at \(0.5, 0.5\)"),
        ("x^2 + y", "0 * x", "zero everywhere"),
        ("x^2 + y", "9**9**9", "exponent"),
        ("x^2 + y", "__import__('os')", r"\[initial\].*__import__"),
        ("x^2 + y", "x.real", r"\[initial\].*x\.real"),
        ("x^2 + y", "(" * 500 + "x" + ")" * 500, "50"),
        (FORMULA, 'expression = ["x"]', "list of 1"),
        (FORMULA, FORMULA + '\nfile = "a.csv"', "exactly one"),
        (FORMULA, 'file = "black.png"', 'Try mass_is = "dark"'),
        (FORMULA, 'file = "black.png"\nmass = "dark"', 'mass_is = "dark"'),
        (FORMULA, 'file = "black.png"\nmass_is = "drak"', "Unknown mass_is 'drak'"),
    ],
    ids=lambda value: value[:20],
)
def test_a_slip_is_named(read, tmp_path, old, new, message):
    Image.new("L", (4, 2)).save(tmp_path / "black.png")
    with pytest.raises(wg.InputError, match=message) as error:
        read(old, new)
    assert str(error.value).startswith(str(tmp_path / "p.toml"))


ODD = ["-1", "0", "nan", "inf", "true", '"a"', '""', "[]", "[1]", "[[1, 2], [3]]", '["x", "y"]']
ODD += ["{}", "{a = 1}", "{type = 1}", "{file = 1}", "[{}]", "1979-05-27", "1e400", "9" * 400]


@settings(derandomize=True, deadline=None, max_examples=400, database=None)
@given(data=st.data())
def test_any_value_under_any_key_is_read_or_refused(tmp_path_factory, data):
    lines = (Path(__file__).parents[1] / "fixtures/problem-format-1.toml").read_text().split("\n")
    k = data.draw(st.sampled_from([k for k, line in enumerate(lines) if " = " in line]))
    lines[k] = f"{lines[k].partition(' = ')[0]} = {data.draw(st.sampled_from(ODD))}"
    file = tmp_path_factory.getbasetemp() / "odd.toml"
    file.write_text("\n".join(lines))
    with contextlib.suppress(wg.InputError):
        density = read_problem(file).density
        assert np.isfinite(density).all() and density.min() >= 0 < density.max()
