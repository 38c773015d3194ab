"""`wgf check` on what the registry holds: built-ins, plugins, files and broken plugins."""

import pytest

from wgframework.cli import main


def run(capsys, *arguments):
    status = main(["check", *map(str, arguments)])
    return status, "".join(capsys.readouterr())


def test_a_name_of_two_kinds_checks_both_unless_one_is_chosen(site, capsys):
    site.install("alpha", site.source("[('twin', Pressure), ('twin', wg.CubicProx)]"))
    status, text = run(capsys, "twin")
    assert status == 0
    assert "energy twin: 9 passed" in text and "prox twin: 8 passed" in text
    status, text = run(capsys, "twin", "--kind", "proximal-operator")
    assert "passed  optimality" in text and "energy twin" not in text


def test_a_slip_in_a_file_fails_with_its_hint(site, capsys):
    plugin = site.folder / "idea.py"
    plugin.write_text(site.source("{'idea': Pressure}").replace("2 * self", "self"), "utf-8")
    status, text = run(capsys, "idea", "--plugin", plugin)
    assert status == 1
    assert "FAILED  first-variation" in text and "off by a factor 2" in " ".join(text.split())


def test_options_and_a_geometry_reach_the_component(site, capsys):
    local = "local", "--set", "function=rho**4", "--set"
    assert run(capsys, *local, "derivative=4*rho**3")[0] == 0
    assert run(capsys, *local, "derivative='rho**3'")[0] == 1
    values = "potential", "--set", "values=[0, 1, 4]"
    assert run(capsys, *values)[0] == 1
    assert run(capsys, *values, "--geometry", "{bounds = [[0, 1]], shape = [3]}")[0] == 0


def test_with_no_name_all_are_checked_and_no_fault_hides_the_rest(site, capsys):
    site.install("broken", "import no_such_module")
    site.install("needy", site.source("{'needy': Pressure}").replace("default=1.0, ", ""))
    site.offer("sound", "sound")
    status, text = run(capsys, "--kind", "energy")
    assert status == 1
    assert "energy sound: 9 passed" in text and "energy needy: 1 failed" in text
    assert "example()" in text and "No module named 'no_such_module'" in text
    assert "13 of 14 components pass" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pd30"], "Did you mean 'pd3o'?"),
        (["jko", "--kind", "energy"], "Unknown energy 'jko'"),
        (["--kind", "enrgy"], "Did you mean 'energy'?"),
        (["diffusion", "--set", "exponent"], "KEY=VALUE"),
        (["diffusion", "--set", "exponnt=2"], "Did you mean 'exponent'?"),
        (["diffusion", "--set", "exponent=-2"], "greater than 0"),
        (["crank-nicolson", "--set", "a=1"], "--kind"),
        (["diffusion", "--geometry", "{shape = [3]}"], "needs a value for bounds"),
    ],
)
def test_bad_input(site, capsys, arguments, message):
    status, text = run(capsys, *arguments)
    assert status == 2
    assert message in text
