"""Plugins load late and apart, and every fault names its owner."""

import sys

import numpy as np
import pytest

import wgframework as wg
from wgframework.cli import main
from wgframework.files.problems.problem_file import read_problem


def origins(name):
    return sorted(entry.origin for entry in wg.components.entries() if entry.name == name)


def test_a_plugin_is_imported_only_when_a_bare_name_is_looked_up(site):
    site.offer("alpha", "squeeze")
    grid = wg.Grid([(0, 1)], [8])
    wg.gradient_flow(np.arange(8.0), wg.Diffusion(), grid, t_end=0.01, time_step=0.01)
    wg.components.resolve("energy", "wgframework:diffusion")
    assert "alpha" not in sys.modules
    entry = wg.components.find("energy", "Squeeze")
    assert entry.cls is sys.modules["alpha"].Pressure
    assert (entry.origin, entry.summary) == ("alpha", "A pressure.")
    assert list(entry.parameters) == ["strength"]


HALF = "{'half': Pressure, %s}"
BROKEN = {
    "import": (lambda site: "import no_such_module", "No module named 'no_such_module'"),
    "syntax": (lambda site: "def f(:", "SyntaxError"),
    "exit": (lambda site: "import sys; sys.exit('no licence')", "SystemExit: no licence"),
    "exit in the hook": (lambda site: site.source("__import__('sys').exit(4)"), "SystemExit: 4"),
    "misspelt hook": (
        lambda site: site.source("{}", "@wg.hookimpl\ndef wgframework_component():"),
        "'wgframework_component'",
    ),
    "no decorator": (lambda site: site.source("{}", "def wgframework_components():"), "hookimpl"),
    "argument": (
        lambda site: site.source("{}", "@wg.hookimpl\ndef wgframework_components(config):"),
        "config",
    ),
    "no component": (lambda site: site.source(HALF % "'x': dict"), "no component class"),
    "instance": (lambda site: site.source(HALF % "'x': Pressure()"), "no component class"),
    "abstract": (lambda site: site.source(HALF % "'x': wg.Scheme"), "does not define advance"),
    "bad name": (lambda site: site.source(HALF % "'a:b': Pressure"), "without a colon"),
}


@pytest.mark.parametrize(("source", "cause"), BROKEN.values(), ids=BROKEN)
def test_a_broken_plugin_is_reported_and_stops_nothing_else(site, source, cause):
    site.offer("alpha", "first")
    site.install("broken", source(site))
    site.offer("omega", "last")
    assert origins("first") + origins("last") == ["alpha", "omega"]
    assert wg.components.resolve("energy", "diffusion") == wg.Diffusion()
    assert list(wg.components.failures) == ["broken"]
    assert cause in wg.components.failures["broken"]
    with pytest.raises(wg.InputError, match=r"Unknown energy 'half'.*'broken' failed") as caught:
        wg.components.find("energy", "half")
    assert cause in str(caught.value)


def test_two_entry_points_of_one_name_both_load(site):
    site.offer("alpha", "first", point="extras")
    site.offer("omega", "last", point="extras")
    assert origins("first") + origins("last") == ["extras@alpha", "extras@omega"]
    assert wg.components.find("energy", "extras@omega:last").cls.__module__ == "omega"


def test_a_clash_names_both_owners_and_either_can_be_chosen(site):
    site.offer("alpha", "squeeze")
    site.offer("omega", "Squeeze")
    with pytest.raises(wg.InputError, match=r"alpha and omega|omega and alpha"):
        wg.components.resolve("energy", "squeeze")
    for owner in ("alpha", "omega"):
        assert type(wg.components.resolve("energy", f"{owner}:squeeze")).__module__ == owner


def test_a_plugin_cannot_replace_a_default(site):
    site.install("alpha", site.source("{'jko': wg.BDF2}"), point="wgframework")
    with pytest.raises(wg.InputError, match="wgframework and wgframework@alpha"):
        wg.components.resolve("scheme", "jko")
    grid = wg.Grid([(0, 1)], [8])
    flow = wg.gradient_flow(np.arange(8.0), wg.Diffusion(), grid, t_end=0.01, time_step=0.01)
    assert flow.config["scheme"] == {"type": "jko"}


@pytest.mark.parametrize(
    ("setting", "off"),
    [("first", ["alpha"]), ("alpha", ["alpha"]), ("x, last", ["omega"]), ("*", ["alpha", "omega"])],
)
def test_a_plugin_that_is_switched_off_is_never_imported(site, monkeypatch, setting, off):
    site.offer("alpha", "squeeze", point="first")
    site.offer("omega", "squeeze", point="last")
    monkeypatch.setenv("WGF_DISABLE_PLUGINS", setting)
    assert len(origins("squeeze")) == 2 - len(off) == 2 - len(wg.components.disabled)
    assert [name for name in ("alpha", "omega") if name not in sys.modules] == off
    assert origins("diffusion") == ["wgframework"]


def test_the_command_switches_a_plugin_off(site, capsys):
    site.offer("alpha", "diffusion")
    assert main(["check", "diffusion", "--disable-plugin", "alpha"]) == 0
    assert wg.components.disabled == ["alpha"]


def test_a_file_is_a_plugin_whose_fields_are_a_problem_files_keys(site):
    plugin, problem = site.folder / "idea.py", site.folder / "problem.toml"
    plugin.write_text(site.source("{'squeeze': Pressure}"), encoding="utf-8")
    text = """
        grid = {bounds = [[0, 1]], shape = [16]}
        initial = {expression = "x"}
        energy = [{type = "squeeze", strength = 0.25}]
        time = {end = 0.1, step = 0.05}
    """
    problem.write_text(text)
    result = site.folder / "result.nc"
    command = ["run", str(problem), "--out", str(result), "--no-picture"]
    assert main([*command, "--plugin", str(plugin), "--plugin", str(plugin)]) == 0
    assert origins("squeeze") == ["idea.py"]
    flow, read = wg.load(result), read_problem(problem)
    assert flow.config["energy"] == {"type": "squeeze", "strength": 0.25}
    same = wg.gradient_flow(read.density, wg.Diffusion(2, 0.25), read.geometry, **read.options)
    assert np.allclose(flow.density, same.density, atol=1e-4)

    for wrong, message in (("strenght = 1", "mean 'strength'"), ("strength = -1", "must be > 0")):
        problem.write_text(text.replace("strength = 0.25", wrong))
        with pytest.raises(wg.InputError, match=message):
            read_problem(problem)


def test_a_broken_file_is_refused_with_its_cause_and_can_be_mended(site):
    plugin = site.folder / "idea.py"
    with pytest.raises(wg.InputError, match=r"not an existing \.py file"):
        wg.components.load_file(plugin)
    plugin.write_text("raise SystemExit('unfinished')")
    with pytest.raises(wg.InputError, match=r"idea\.py failed to load: SystemExit: unfinished"):
        wg.components.load_file(plugin)
    plugin.write_text(site.source("{'squeeze': Pressure}"), encoding="utf-8")
    wg.components.load_file(plugin)
    assert origins("squeeze") == ["idea.py"]
