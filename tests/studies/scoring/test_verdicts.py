"""What the bench says of solvers that are wrong, or special, in one known way."""

import csv
import math

import attrs
import numpy as np
import pytest
from scipy.fft import dct, idct

import wgframework as wg
from wgframework.cli import main
from wgframework.studies.comparison.rows import Row
from wgframework.studies.scoring import scores
from wgframework.studies.scoring.averages import averaged
from wgframework.studies.scoring.methods import with_rivals


class Heat(wg.problems.Case):
    """The heat equation from Poisson's kernel."""

    sizes = (8, 16)

    def statement(self, cells):
        return f"""
            grid = {{bounds = [[0, "pi"]], shape = [{cells}]}}
            initial.expression = "0.64 / (1.36 - 1.2 * cos(x))"
            energy = [{{type = "diffusion"}}]
            time = {{end = 0.5, step = {1 / cells}}}
        """

    def solution(self, geometry, time):
        k = np.arange(1, 99)[:, None]
        modes = 0.6**k * np.exp(-(k**2) * time) * np.cos(k * geometry.coordinates[0])
        return 1 + 2 * modes.sum(axis=0)


@attrs.frozen
class Spectral(wg.Solver):
    """The heat equation by the cosine transform, which is exact in time."""

    speed: float = 1.0
    leak: float = 0.0

    def objection(self, task):
        return None if task.energy == wg.Diffusion() else "It solves the heat equation alone."

    def step(self, task, density, time, time_step, previous):
        ((left, right),) = task.geometry.bounds
        rates = self.speed * (np.pi * np.arange(density.size) / (right - left)) ** 2
        return wg.Step((1 - self.leak) * idct(np.exp(-rates * time_step) * dct(density)))


class Averaging(Spectral):
    """Averaging over cells commutes with the heat equation, so the same steps serve."""

    cell_averages = True


@attrs.frozen
class Stretched(wg.Solver):
    """The static solver's frames, with a multiple of its distance."""

    factor: float = 1.0
    keywords = ("inner_steps",)

    def geodesic(self, task):
        frames = wg.Static().geodesic(task)
        return attrs.evolve(frames, distance=self.factor * frames.distance)


def scored(folder, solvers, problem=None, /, **options):
    """The bench's result, and its written summary by method."""
    methods = {name: {"solver": solver} for name, solver in solvers.items()}
    board = wg.bench(methods, problems=[problem or Heat()], **{"rivals": False} | options)
    board.write(folder)
    return board, {row["Method"]: row for row in read(folder / "scoreboard.csv")}


def read(path):
    with open(path, encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize("problem", ["gaussian-geodesic", "skyline"])
def test_a_doubled_distance_does_not_tie_for_best(problem, tmp_path):
    _, rows = scored(tmp_path, {"right": Stretched(), "doubled": Stretched(2)}, problem)
    assert rows["right"]["Error / best"] == "1.0" and float(rows["doubled"]["Error / best"]) > 50
    assert [row["Error falls"] for row in rows.values()] == ["yes", f"no: {problem}"]
    off = [float(run["distance_error"]) for run in read(tmp_path / "runs.csv")]
    assert off == pytest.approx([0, 0, 1, 1], abs=5e-3)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "plus the relative error in W₂" in page and "has no order" not in page


@pytest.mark.parametrize("single", [False, True])
def test_the_distance_of_the_discs_is_the_one_that_a_solver_finds(single):
    case = wg.problems.get("discs", single=single)
    posed = wg.problems.pose(case, 64)
    path = wg.geodesic(posed.density, posed.final, posed.geometry, inner_steps=2)
    assert path.distance == pytest.approx(case.distance(), rel=3e-4)


def test_a_stalled_error_and_a_leak_are_flagged(tmp_path):
    solvers = {"right": Spectral(), "hasty": Spectral(speed=1.1), "leaky": Spectral(leak=1e-5)}
    _, rows = scored(tmp_path, solvers)
    assert [row["Error falls"] for row in rows.values()] == ["yes", "no: Heat", "yes"]
    assert [row["Mass kept"] for row in rows.values()] == ["yes", "yes", "no: 8e-05"]  # 8 steps
    page = (tmp_path / "report.html").read_text("utf-8")
    assert '"failed">no: 8e-05' in page and '"failed">no: stalls' in page


@pytest.mark.parametrize(("leak", "verdict"), [(1e-5, "yes"), (1e-3, "no: 1e-03")])
def test_a_tolerance_excuses_only_the_leak_that_it_allows(leak, verdict):
    row = Row(name="m", status="ok", error=0.1, seconds=1, iterations=1)
    findings = (scores.Findings(mass_leak=leak, mass_allowance=1e-4),)
    header, line = scores.details([scores.Ladder("p", "m", (8,), (row,), findings=findings)])
    assert line[header.index("Mass kept")] == verdict


@pytest.mark.parametrize(("accuracy", "steps"), [(None, "fixed"), (1e-2, "accuracy 0.01")])
def test_a_plugin_and_the_built_in_solvers_take_the_same_steps(accuracy, steps, tmp_path):
    options = {"rivals": True, "accuracy": accuracy, "folder": tmp_path}
    _, rows = scored(tmp_path, {"mine": Spectral()}, **options)
    assert list(rows) == ["mine", "primal-dual", "finite-volume", "static"]
    assert {row["Steps"] for row in rows.values()} == {steps}
    flows = map(wg.load, tmp_path.glob("runs/*.nc"))
    finest = [flow.config for flow in flows if flow.geometry.shape == (16,)]
    taken = [(config["time_step"], config["accuracy"]) for config in finest]
    assert taken == [(None, accuracy / 4) if accuracy else (1 / 16, None)] * 3


def test_rivals_take_each_kind_of_step_that_a_method_takes():
    own = {"fixed": {"splitter": "mine"}, "adaptive": {"splitter": "mine", "accuracy": 0.1}}
    methods = with_rivals(own, rivals=True)
    assert methods["pd3o"] == {"splitter": "pd3o"}
    assert methods["pd3o (accuracy 0.1)"] == {"splitter": "pd3o", "accuracy": 0.1}


def test_only_methods_with_the_same_steps_are_compared():
    def ladder(method, error, accuracy):
        row = Row(name=method, status="ok", error=error, seconds=1)
        return scores.Ladder("p", method, (8,), (row,), accuracy=accuracy)

    given = [("a", 0.1, None), ("b", 0.2, None), ("c", 0.001, 0.01), ("d", 0.003, 0.01)]
    table = scores.summary([ladder(*one) for one in given], {})
    assert [row[4] for row in table[1:]] == ["1.0", "2.0", "1.0", "3.0"]


def test_the_command_takes_an_accuracy(tmp_path, capsys):
    command = ["bench", "--solver", "finite-volume", "--no-rivals", "--problems", "barenblatt"]
    command += ["--out", str(tmp_path)]
    assert main([*command, "--accuracy", "0"]) == 2
    assert "accuracy is 0" in capsys.readouterr().err
    assert main([*command, "--accuracy", "0.02"]) == 0
    assert {run["steps"] for run in read(tmp_path / "runs.csv")} == {"accuracy 0.02"}


def test_a_spectral_solver_is_exact_in_time_and_shows_its_whole_lead(tmp_path):
    board, rows = scored(tmp_path, {"spectral": Spectral(), "rival": "finite-volume"})
    assert rows["spectral"]["Order in time"] == "exact"
    assert rows["spectral"]["Order in space"].startswith("over ")
    assert float(rows["rival"]["Order in space"]) == pytest.approx(2, abs=0.1)
    own, rival = (ladder.rows[-1].error for ladder in board.ladders)
    assert scores.ROUNDING < own < 1e-6
    assert float(rows["rival"]["Error / best"]) == pytest.approx(rival / own, abs=0.1)


def test_an_exact_answer_leads_without_swamping_the_others():
    def ladder(method, error):
        return scores.Ladder("p", method, (8,), (Row(name=method, status="ok", error=error),))

    errors = {"a": 0.0, "b": 1e-14, "c": 0.1, "d": 0.2}
    table = scores.summary([ladder(*one) for one in errors.items()], {})
    assert [float(row[4]) for row in table[1:]] == [1, 1, scores.EXACT_LEAD, 2 * scores.EXACT_LEAD]


def test_the_noise_of_an_inner_solve_is_no_order():
    assert str(scores.Order(-1.6, 1, gaps=(1e-9, 3e-9))) == "exact to 3e-09"
    assert str(scores.Order(-1.6, 1, gaps=(1e-3, 3e-3))) == "-1.6 (claims 1)"


def test_a_solver_of_cell_averages_starts_from_them_and_is_judged_against_them(tmp_path):
    solvers = {"points": Spectral(), "averages": Averaging()}
    board, rows = scored(tmp_path, solvers, folder=tmp_path)
    assert [row["Reference"] for row in rows.values()] == list(solvers)
    # A start or a reference of the other kind would leave an error of about 1e-3.
    assert all(ladder.rows[-1].error < 1e-6 for ladder in board.ladders)
    assert rows["averages"]["Order in space"].startswith("over ")
    flows = [wg.load(file) for file in tmp_path.glob("runs/*.nc")]
    starts = sorted(flow.density[0][0] for flow in flows if flow.geometry.shape == (16,))
    h = math.pi / 16
    mean, centre = 2 * math.atan(4 * math.tan(h / 2)) / h, 0.64 / (1.36 - 1.2 * math.cos(h / 2))
    assert starts == pytest.approx([mean, centre], rel=1e-10)


@pytest.mark.parametrize("name", ["skyline", "discs", "cap", "mill", "first-passage"])
def test_the_averages_of_sharp_and_planar_problems_are_densities(name):
    case = wg.problems.get(name)
    twin, posed = averaged(case, case.sizes[0])
    end = twin.solution(posed.geometry, posed.options.get("t_end", 1.0))
    assert end.shape == posed.density.shape == posed.geometry.shape
    assert min(end.min(), posed.density.min()) >= 0
    if posed.final is not None:
        assert posed.final.sum() == pytest.approx(posed.density.sum(), rel=1e-12)
        np.testing.assert_allclose(posed.final, end, rtol=1e-2, atol=1e-12)


def test_averages_that_cannot_be_computed_are_refused_with_the_reason():
    class Rigid(Heat):
        def statement(self, cells):
            return super().statement(8)

    (ladder,) = wg.bench({"m": {"solver": Averaging()}}, problems=Rigid(), rivals=False).ladders
    assert ladder.status == "refused" and "multiple of `cells`" in ladder.rows[0].note
