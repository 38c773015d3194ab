import csv
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from wgframework.cli import main
from wgframework.files.problems.problem_file import read_problem
from wgframework.studies.comparison.from_file import compare_file

EXAMPLES = Path(__file__).parents[2] / "examples"
HEAT = """
grid = {bounds = [[0, "pi"]], shape = [12]}
initial = {expression = "1 + cos(x)/2"}
energy = [{type = "diffusion"}]
time = {end = 0.2, step = 0.1}
"""
PLUGIN = """
import wgframework as wg

class Scaled(wg.JKO):
    def advance(self, times, densities, time_step, solver):
        return solver.solve(densities[-1], time_step, weight=1.0)

@wg.hookimpl
def wgframework_components():
    return {"scaled": Scaled}
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(folder):
    with open(Path(folder) / "comparison.csv", encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def from_text(text):
    Path("p.toml").write_text(text)
    return compare_file(read_problem("p.toml"))


def test_the_shipped_comparison_of_methods():
    assert main(["compare", str(EXAMPLES / "compare_methods.toml")]) == 0
    rows = table("compare_methods-comparison")
    assert len(rows) == 18 and all(float(row["error"]) < 0.02 for row in rows)
    # The splitters solve one discrete problem, so they must agree.
    errors = np.array([float(row["error"]) for row in rows]).reshape(3, 3, 2)
    assert np.ptp(errors, axis=1).max() < 2e-3


def test_the_shipped_study_of_orders():
    study = compare_file(read_problem(EXAMPLES / "compare_orders.toml"))
    assert study.orders["jko"] == pytest.approx(1, abs=0.1)
    assert study.orders["bdf2"] == pytest.approx(2, abs=0.15)


def test_variants_rebuild_the_problem_on_their_own_grid():
    np.savetxt("flat.txt", np.zeros(6))
    plain, fine, same, slow = from_text(
        HEAT.replace('"diffusion"}', '"diffusion"}, {type = "potential", file = "flat.txt"}')
        + """
        [compare]
        exact = "1 + exp(-t)*cos(x)/2"
        variants.plain = {}
        variants.fine = {cells = 48, accuracy = 1e-4}
        variants.same = {geometry = {shape = [48]}, accuracy = 1e-4}
        variants.slow = {energy = [{type = "diffusion", strength = 0.5}]}
        """
    )
    assert fine.error == same.error < plain.error / 10 and slow.error > 5 * plain.error


def test_a_geodesic_against_a_saved_reference():
    problem = HEAT.partition("energy")[0] + 'final = {expression = "1 - cos(x)/2"}\n[compare]\n'
    problem += 'choices.inner_steps = [2, 4]\nchoices.solver = ["primal-dual"]\n'
    first = from_text(problem + "reference = {inner_steps = 8, cells = 24}")
    first.reference.save("fine.nc")
    second = from_text(problem + 'reference = {file = "fine.nc"}')
    assert [row.error for row in first] == [row.error for row in second]
    assert first.rows[1].error < first.rows[0].error


def test_an_edited_plugin_is_run_again():
    Path("p.toml").write_text(HEAT + 'compare.choices.scheme = ["jko", "scaled"]')

    def run(plugin):
        Path("mine.py").write_text(plugin)
        command = [sys.executable, "-B", "-m", "wgframework", "compare", "p.toml"]
        printed = subprocess.check_output([*command, "--plugin", "mine.py"], text=True)
        least = [row["min_density"] for row in table("p-comparison")]
        return re.findall(r"(\d) of 2 variants were kept", printed), least[0] == least[1]

    assert run(PLUGIN) == ([], True)
    assert run(PLUGIN.replace("1.0", "2.0")) == (["1"], False)


@pytest.mark.parametrize(
    ("compare", "status", "message"),
    [
        ("", 2, r"\[compare\]: There is nothing to compare"),
        ("choice.scheme = ['jko']", 2, "Did you mean 'choices'"),
        ("variants.a = 3", 2, "must be one table"),
        ("variants.a.step = 0.1", 2, "does not take"),
        ("variants.a = {}\nexact = 'cos(y)'", 2, "y"),
        ("variants.a = {}\nreference.max_iterations = 1", 3, "reference did not converge"),
        ("variants.a.max_iterations = 1", 3, "1 of 1 variants have no score"),
    ],
)
def test_faults_give_a_status_and_a_message(compare, status, message, capsys):
    Path("p.toml").write_text(f"{HEAT}[compare]\n{compare}")
    assert main(["compare", "p.toml"]) == status
    assert re.search(message, capsys.readouterr().err)
