import functools
import json
import os
import subprocess
import sys
import threading

import attrs
import numpy as np
import pytest

import wgframework as wg
from wgframework.files.results import schema
from wgframework.studies.comparison.fingerprint import fingerprint

STEPS = {"choices": {"time_step": [0.2, 0.1, 0.05]}}


def test_a_kept_row_is_the_row_that_was_run(heat, mode, tmp_path):
    variants = {"good": {}, "short": {"max_iterations": 2}, "unfit": {"splitter": "none"}}
    first, second = (heat(variants=variants, exact=mode, folder=tmp_path) for _ in range(2))
    assert [row.kept for row in (*first, *second)] == [False] * 3 + [True, True, False]
    assert str(first) == str(second) and first["good"].error == second["good"].error
    assert {file.suffix for file in tmp_path.glob("runs/*")} == {".nc", ".json"}


def test_an_interrupted_sweep_carries_on(heat, tmp_path, monkeypatch):
    class Interrupted(wg.JKO):
        def advance(self, times, densities, time_step, solver):
            if time_step < 0.06 and "INTERRUPT" in os.environ:
                raise KeyboardInterrupt
            return solver.solve(densities[-1], time_step)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setenv("INTERRUPT", "1")
        heat(**STEPS, scheme=Interrupted(), folder=tmp_path)
    resumed = heat(**STEPS, scheme=Interrupted(), folder=tmp_path)
    assert [(row.status, row.kept) for row in resumed] == [("ok", True)] * 2 + [("ok", False)]


def test_damaged_files_cost_only_their_own_run(heat, tmp_path):
    heat(**STEPS, folder=tmp_path)
    records = {json.loads(file.read_text())["name"]: file for file in tmp_path.glob("runs/*.json")}
    records["time_step=0.2"].write_text("{")
    result = records["time_step=0.1"].with_suffix(".nc")
    result.write_bytes(result.read_bytes()[:-8] + b"damaged!")
    assert [row.kept for row in heat(**STEPS, folder=tmp_path)] == [False, False, True]
    assert all(row.kept for row in heat(**STEPS, folder=tmp_path))


def test_runs_that_name_modules_that_are_gone_load_or_run_again(heat, tmp_path, monkeypatch):
    gone = {"type": "wgframework.gone.away.Thing"}
    contents = schema.contents

    def contents_of_another_release(result):
        config = result.config | {"solver": gone, "energy": gone, "geometry": gone}
        attributes, *rest = contents(attrs.evolve(result, config=config))
        return attributes | {"geometry_recipe": json.dumps(gone | {"fields": {}})}, *rest

    def kept():
        rows = heat(variants={"one": {}}, folder=tmp_path).rows
        assert [row.status for row in rows] == ["ok"]
        return rows[0].kept

    with monkeypatch.context() as other_sources:
        other_sources.setattr(f"{fingerprint.__module__}._installed", lambda top: "another release")
        with monkeypatch.context() as other_names:
            other_names.setattr(schema, "contents", contents_of_another_release)
            assert not kept()
        (file,) = tmp_path.glob("runs/*.nc")
        assert file.read_bytes().count(gone["type"].encode()) == 4
        assert kept()  # the names are never imported
    assert not kept() and kept()


def test_a_changed_problem_is_run_again(grid, mode, tmp_path):
    def run(start, slope, **more):
        energy = wg.Diffusion() + wg.Potential(lambda x: slope * x)
        keywords = {"t_end": 0.1, "time_step": 0.1, "variants": {"one": {}}} | more
        return wg.compare(start, energy, grid, folder=tmp_path, **keywords).rows[0]

    start = mode(*grid.coordinates, 0)
    assert not run(start, 1).kept
    assert run(start.copy(), 1, variants={"renamed": {}}, exact=mode).kept
    assert not run(start, 2).kept and not run(start, 1, t_end=0.2).kept
    start[5] = np.nextafter(start[5], 2)
    assert not run(start, 1).kept


def test_hidden_state_is_never_served_from_disk(heat, tmp_path):
    lock = threading.Lock()
    variants = {"locked": {"energy": wg.Potential(lambda x: x + lock.locked())}}
    with pytest.warns(UserWarning, match="'locked' is not kept"):
        assert heat(variants=variants, folder=tmp_path)["locked"].status == "ok"
    assert not list(tmp_path.glob("runs/*"))


@pytest.mark.parametrize(
    "source",
    [
        "it = lambda x: x * ?",
        "k = ?\nit = lambda x: x * k",
        "it = lambda x, k=?: x * k",
        "k = {'a': [np.full(3000, ?)]}\nit = lambda x: [x * k['a'] for _ in 'a']",
        "def inner(x): return x * ?\nit = lambda x: inner(x)",
        "@functools.cache\ndef inner(): return ?\nit = lambda x: inner()",
        "it = functools.partial(np.power, ?)",
        "it = lambda x: np.log?(x)",
        "class A:\n    k = ?\nclass B(A): pass\nit = B()",
        "class A:\n    @property\n    def k(self): return ?\nit = A()",
        "class A:\n    def f(self): pass\na = A()\na.k = ?\nit = a.f",
        "@attrs.frozen\nclass A:\n    @functools.cached_property\n    def k(s): return ?\nit = A()",
        "import types\nmine = types.ModuleType('mine')\nmine.k = ?\nit = lambda: mine.k",
        "import numba\nit = numba.njit(lambda x: x * ?)",
        "import scipy.interpolate as s\nit = s.CubicSpline([0, 1, 2], [0, ?, 0])",
        "it = np.poly1d([1, ?])",
        "file.write_text('?')\nname = str(file)\nit = lambda: np.loadtxt(name)",
    ],
)
def test_the_fingerprint_follows_all_that_code_can_reach(source, tmp_path):
    def of(value):
        names = {"np": np, "functools": functools, "attrs": attrs, "file": tmp_path / "data"}
        exec(source.replace("?", value), names)
        return fingerprint(names["it"])

    assert of("2") == of("2") != of("10")


def test_the_fingerprint_is_the_same_in_another_process():
    script = """if True:
        import attrs, numpy as np, wgframework as wg
        from wgframework.studies.comparison.fingerprint import fingerprint

        @attrs.frozen
        class Mine(wg.Diffusion):
            names: frozenset = frozenset("abcdef")

        grid = wg.Grid([(0, 1)], [4])
        things = Mine() + wg.Potential(lambda x: np.sin(x) * ("a" in {"a", "b", "c"})), grid
        before = fingerprint(things)
        things[0].value(np.ones(4), grid)
        print(before, fingerprint(things))
    """
    printed = [
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | seed).split()
        for seed in ({"PYTHONHASHSEED": "1"}, {"PYTHONHASHSEED": "2"})
    ]
    assert len({*printed[0], *printed[1]}) == 1
