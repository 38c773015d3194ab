import csv
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import wgframework as wg
from wgframework.cli import main
from wgframework.studies.comparison.rows import Row
from wgframework.studies.scoring import formats, scores

PLUGIN = '''
import numpy as np
import wgframework as wg


class Boastful(wg.Upwind):
    order = 2


class Broken(wg.JKO):
    def advance(self, *_):
        raise ZeroDivisionError("<oops>")


class Cosine(wg.problems.Case):
    """The slowest mode of the heat equation."""

    sizes = (10, 20, 40)

    def statement(self, cells):
        return f"""
            grid = {{bounds = [[0, "pi"]], shape = [{cells}]}}
            initial.expression = "2 + cos(x)"
            energy = [{{type = "diffusion"}}]
            time = {{end = 1, step = {2 / cells}}}
        """

    def solution(self, geometry, time):
        return 2 + np.exp(-time) * np.cos(geometry.coordinates[0])


@wg.hookimpl
def wgframework_components():
    return {"boastful": Boastful, "broken": Broken, "cosine": Cosine}
'''


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wg.components.entries()
    for name in ("_entries", "files", "_origins"):
        monkeypatch.setattr(wg.components, name, getattr(wg.components, name).copy())
    (tmp_path / "idea.py").write_text(PLUGIN)
    wg.components.load_file("idea.py")
    yield
    del sys.modules["wgframework_plugin_idea"]


def table(path):
    with open(path, encoding="utf-8", newline="") as stream:
        return {next(iter(row.values())): row for row in csv.DictReader(stream)}


def test_a_forced_flow_is_scored_but_not_for_its_energy():
    methods = {"adaptive": {"solver": "finite-volume", "accuracy": 1e-3}}  # below the space error
    (ladder,) = wg.bench(methods, problems="first-passage", rivals=False).ladders
    assert ladder.order == pytest.approx(2, abs=0.3)
    assert all(row.energy_rise is None and row.mass_drift < 1e-10 for row in ladder.rows)


def test_the_command_shows_false_claims_refusals_and_failures(plugin, tmp_path, capsys):
    methods = ["--discretization", "boastful", "--scheme", "broken", "--solver", "primal-dual"]
    assert (
        main(["bench", *methods, "--no-rivals", "--problems", "cosine", "gaussian-geodesic"]) == 0
    )
    assert "(claims 2)" in capsys.readouterr().out
    out = tmp_path / "bench"
    board, errors = table(out / "scoreboard.csv"), table(out / "errors.csv")
    observed, claim = board["boastful"]["Order in space"].split(" ", 1)
    assert float(observed) == pytest.approx(1, abs=0.2) and claim == "(claims 2)"
    honest = board["primal-dual"]
    assert float(honest["Order in space"]) == pytest.approx(2, abs=0.1)
    assert float(honest["Order in time"]) == pytest.approx(1, abs=0.15)
    assert [honest[key] for key in ("Positive", "Mass kept", "Energy falls")] == ["yes"] * 3
    assert [row["broken"] for row in errors.values()] == ["failed", "refused"]
    page = (out / "report.html").read_text("utf-8")
    assert "&lt;oops&gt;" in page and "no part in a geodesic" in page and page.count("<img") == 2
    assert (out / "figures" / "cosine.pdf").read_bytes().startswith(b"%PDF")
    assert r"\cdot10^{-" in (out / "errors.tex").read_text("utf-8")


def test_ladders_give_orders_stop_at_the_limit_and_are_kept(plugin, tmp_path):
    def run(**options):
        methods = {"bdf2": {"scheme": "bdf2", "solver": "finite-volume"}}
        options |= {"problems": ["cosine"], "size": "full", "folder": tmp_path, "rivals": False}
        return wg.bench(methods, **options).ladders[0]

    short = run(limit=1e-9)
    with ThreadPoolExecutor(1) as executor:
        whole = run(executor=executor)
    assert (short.sizes, whole.sizes) == ((10, 20), (10, 20, 40))
    assert [row.kept for row in whole.rows] == [True, True, False]
    assert whole.order == pytest.approx(2, abs=0.3)


def test_rivals_are_the_built_ins_of_the_same_kind():
    from wgframework.studies.scoring.methods import with_rivals

    names = list(with_rivals({"mine": {"splitter": "mine"}}, rivals=True))
    assert names == ["mine", "primal-dual", "chambolle-pock", "pd3o"]


def test_the_summary_compares_at_a_shared_size_and_names_what_did_not_hold():
    def ladder(method, *runs):
        rows = [Row(name=method, status="ok", error=e, seconds=s, **more) for e, s, more in runs]
        return scores.Ladder("p", method, (10, 20, 40)[: len(rows)], tuple(rows))

    slips = {"min_density": -1e-3, "mass_drift": 1e-4, "energy_rise": 0.2}
    ladders = [
        ladder("fine", (0.4, 1, {}), (0.1, 2, {}), (0.025, 9, {})),
        ladder("a_$", (0.6, 1, slips), (0.3, 1, {})),
    ]
    _, fine, sloppy = table = scores.summary(ladders, {})
    assert (fine[4:6], sloppy[4:6]) == (["1.0", "2.0"], ["3.0", "1.0"])
    assert sloppy[6:] == ["no: -1e-03", "no: 1e-04", "0", "no: 2e-01", "yes", "fixed", "points"]
    assert r"a\_\$ &" in formats.latex(table)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--splitter", "pd30"], "Did you mean 'pd3o'"),
        (["--problems", "rink"], "Did you mean 'ring'"),
        (["--together"], "--together needs components"),
        (["--limit", "0"], "limit is 0"),
    ],
)
def test_bad_input_is_named_before_anything_runs(arguments, message, tmp_path, capsys):
    assert main(["bench", *arguments, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())
