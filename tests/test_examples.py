"""Every example at a small size, every problem file briefly, and the gallery's rebuild."""

import importlib
import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import wgframework as wg
from wgframework.files.problems.problem_file import read_problem

ROOT = Path(__file__).parent.parent
FOLDER = ROOT / "examples"
TOOLS = {"common", "gallery_tables", "rebuild_gallery"}
PAGES = sorted(ROOT.glob("docs/gallery/*.md"))
pytestmark = pytest.mark.filterwarnings("error::wgframework.support.errors.ConvergenceWarning")


def near(value, share):
    return value * (1 - share), value * (1 + share)


# The range of some measures at the small size; coarse grids earn wider ranges than the gallery's.
EXPECTED = {
    "gaussian_geodesic": {
        "paper distance": near(3.0075, 0.06),
        "default distance": near(3.0075, 0.02),
    },
    "choice_of_delta": {"error Δx²": (0, 0.5), "error 1e-8": (0, 0.5)},  # a fade gives over 1.5
    "skyline_geodesic": {
        "staggered distance": near(20, 0.02),
        "crank-nicolson distance": near(20, 0.03),
    },
    "pacman_geodesic": {"stray": (0, 0.02), "moments": near(3.33**2, 0.05)},
    "barenblatt": {"gap": (0, 0.03), "error": (0, 0.08)},
    "barenblatt_convergence": {"jko": (0.8, 1.1), "saturation 0.001": (0.9, 1.1)},
    "smooth_convergence": {"jko": (0.85, 1.1), "crank-nicolson gap": (0, 0.006)},
    "scheme_order": {"crank-nicolson": near(1, 0.02), "jko error": near(0.0118, 0.1)},
    "fokker_planck": {"error": (0, 4e-3), "rate": (10, 12)},
    "fokker_planck_convergence": {"jko": (0.8, 1.1)},
    "semicircle": {"error": (0, 4e-3), "rate": (4, 8)},
    "ring": {"radius": near(3**-0.5, 0.04), "energy": (-1 / 12, -0.08)},
    "disc": {"plateau": near(1 / np.pi, 0.01), "moment": near(0.5, 0.03)},
    "mill": {"plateau": near(1 / np.pi, 0.05), "moment": near(0.75, 0.03)},
    "mill_from_bumps": {"plateau": near(1 / np.pi, 0.07), "moment": near(0.75, 0.04)},
    "aggregation_diffusion": {
        "peak": near(2.547, 0.05),
        "spread": (0, 1e-2),
        "mass": near(9, 1e-9),
    },
    "keller_segel": {"peak": near(1.802, 0.06), "share": (0.6, 1), "mass": near(1, 1e-9)},
    "keller_segel_moment": {"rate": near(8 * np.pi, 0.08)},
    "metastability": {"error": (0, 0.03)},
    "first_passage": {"survived": (0, 0.02)},
    "moving_trap": {"error": (0, 0.02)},
    "oscillator": {"Variance of v": near(0.3792, 0.06)},
    "radial": {"heat": (0, 0.01), "rate 0.8": near(16.08, 0.03)},
    "two_doors": {"left": (0.9, 1), "wide": (0.5, 0.8), "peak": (0.999, 1)},
    "moving_obstacle": {"detour": (1.01, 1.5), "inside": (0, 0)},
    "bridges": {"cost": near(0.048, 0.1)},
    "kuramoto": {"onset": near(2, 2e-3), "last": near(0.831462, 2e-3)},
    "hysteresis": {"fold": (1.6, 1.95), "down": (1.5, 1.95), "up": (1.9, 2.1)},
    "committor": {"share": (0.2, 0.8), "saddle": (0.2, 0.8)},
    "drops": {"onset": near(0.22294, 5e-3)},
    "cusp": {"cusp": near(2.18844, 5e-3)},
    "landscape": {"force": (0, 0.4)},
    "crowd": {"excess": (0, 2e-3), "peak": (0.999, 1), "wall": (0, 0)},
}


def stems(pattern):
    return sorted(f.stem for f in FOLDER.glob(pattern) if not f.name.startswith("compare_"))


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    yield importlib.import_module
    for name in stems("*.py"):
        sys.modules.pop(name, None)


def test_every_example_is_tested_rebuilt_and_shown(load):
    names = set(stems("*.py")) - TOOLS
    index = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    assert all(
        f"(gallery/{page.stem}.png)" in index and f"(gallery/{page.name})" in index
        for page in PAGES
    )
    shown = {load("gallery_tables").BLOCK.search(page.read_text("utf-8"))[2] for page in PAGES}
    assert names == set(EXPECTED) == set(load("rebuild_gallery").EXAMPLES) == shown


@pytest.mark.parametrize("name", EXPECTED)
def test_example(name, load):
    report = load(name).experiment(load("common").Setting(size="small"))
    for key, (low, high) in EXPECTED[name].items():
        assert low <= report.measures[key].value <= high, key
    assert all(np.isfinite(measure.value) for measure in report.measures.values())
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in report.figure.axes)


class Stated(Exception):
    """Carries the arguments of a script's first solve on a given grid."""


@pytest.mark.parametrize("name", stems("*.toml"))
def test_a_problem_file_states_its_scripts_problem_and_runs(name, load, monkeypatch):
    problem = read_problem(FOLDER / f"{name}.toml")
    grid, options = problem.geometry, problem.options
    step = options["time_step"]
    result = wg.gradient_flow(problem.density, problem.energy, grid, t_end=step, time_step=step)
    assert result.energy[1] < result.energy[0]
    assert result.mass == pytest.approx(grid.integrate(problem.density))

    def intercept(start, second, geometry, **keywords):
        raise Stated(start, second, geometry, keywords)

    monkeypatch.setattr(wg, "gradient_flow", intercept)
    with pytest.raises(Stated) as stated:
        load(name).experiment(load("common").Setting())
    start, second, geometry, keywords = stated.value.args
    assert (geometry.bounds, geometry.periodic) == (grid.bounds, grid.periodic)
    assert np.array_equal(geometry.mask, grid.mask)
    assert {key: keywords[key] for key in options} == options
    assert keywords.keys() == options.keys(), "a default run sets nothing else"
    assert np.allclose(start, problem.density)
    assert second.value(start, grid) == pytest.approx(result.energy[0])


def test_the_switch_selects_the_papers_method(load):
    report = load("barenblatt").experiment(load("common").Setting(paper=True, size="small"))
    config = json.dumps(report.runs["Run"][0].config)
    assert all(word in config for word in ("forward-euler", "relaxed", "cubic", "pd3o"))
    assert report.measures["gap"].value < 0.1


def test_an_example_runs_as_a_script(load, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["", "--size", "small"])
    runpy.run_path(str(FOLDER / "barenblatt.py"), run_name="__main__")
    assert "L¹ error at t = 0.002" in capsys.readouterr().out
    assert Image.open(tmp_path / "barenblatt.png").width == 600


def test_the_rebuild_renews_one_part_and_keeps_the_rest(load, tmp_path, capsys):
    page, store = tmp_path / "gallery.md", tmp_path / "gallery" / "measured.json"
    page.write_text("Prose.\n<!-- measured: barenblatt -->\nstale\n<!-- end -->\nMore.\n")
    main = load("rebuild_gallery").main
    options = ["--docs", str(tmp_path), "--only", "barenblatt", "--size", "small", "--parts"]
    assert main([*options, "default"]) == 0
    first = json.loads(store.read_text("utf-8"))["barenblatt"]["shown"]
    assert main([*options, "paper"]) == 0
    records, text = json.loads(store.read_text("utf-8")), page.read_text("utf-8")
    assert records["barenblatt"]["shown"] == first
    assert text.startswith("Prose.") and text.endswith("More.\n") and "stale" not in text
    assert f"{first['measures']['error']['value']:.5g}" in text
    assert f"{records['barenblatt']['paper']['measures']['error']['value']:.5g}" in text
    assert (tmp_path / "gallery" / "barenblatt.png").exists()

    journal = tmp_path / "gallery" / "unfinished.txt"
    journal.write_text("default barenblatt small")
    assert main([*options, "default"]) == 0
    assert json.loads(store.read_text("utf-8")) == records and not journal.exists()
    assert main([*options, "default"]) == 0
    renewed = json.loads(store.read_text("utf-8"))["barenblatt"]
    assert renewed["paper"] == records["barenblatt"]["paper"]

    records["barenblatt"]["shown"]["size"] = records["barenblatt"]["paper"]["size"] = "full"
    records["barenblatt"]["paper"]["measures"]["gap"]["value"] = 0.06
    records["barenblatt"]["shown"]["measures"]["error"]["within"] = [0, 1e-9]
    store.write_text(json.dumps(records))
    assert main(options) == 1
    complaints = capsys.readouterr().err
    assert "outside 0 to 1e-09" in complaints and "by the paper's method L¹ gap" in complaints
    assert "**missed**" in page.read_text("utf-8")


def test_the_page_shows_the_stored_measurements_and_small_pictures(load):
    tables, docs = load("gallery_tables"), ROOT / "docs"
    records = json.loads((docs / "gallery" / "measured.json").read_text("utf-8"))
    for page in (file.read_text("utf-8") for file in [docs / "gallery.md", *PAGES]):
        assert tables.filled(page, records) == page and "Not measured yet" not in page
    assert tables.misses(records) == []
    entries = [entry for record in records.values() for entry in record.values()]
    assert all(entry["size"] == "full" for entry in entries)
    assert all(run["converged"] for entry in entries for run in entry["runs"].values())
    assert max(file.stat().st_size for file in docs.glob("gallery/*.png")) < 100_000
