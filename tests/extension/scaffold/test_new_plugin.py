"""A generated plugin of each kind is installed with pip, found, checked and used."""

import ast
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import wgframework as wg
from wgframework.cli import main
from wgframework.extension.registry.entries import KINDS
from wgframework.extension.scaffold.package import package_files, write_package


def python(*arguments, **options):
    command = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("generated")
    for kind in KINDS:
        assert main(["new-plugin", f"my-{kind}", "--kind", kind, "--directory", str(folder)]) == 0
    return folder


@pytest.fixture(scope="module")
def own_tests(generated, tmp_path_factory):
    """The outcome of each generated test, run against the installed copies alone."""
    site = tmp_path_factory.mktemp("site")
    offline = "--no-deps", "--no-build-isolation", "--no-index"
    done = python("pip", "install", *offline, "--target", site, *generated.iterdir())
    assert done.returncode == 0, done.stderr
    report = site / "report.xml"
    paths = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": paths, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    options = f"--junitxml={report}", "-p", "no:cacheprovider"
    done = python("pytest", generated, *options, cwd=site, env=environment)
    assert report.exists(), done.stdout + done.stderr
    return list(ElementTree.parse(report).iter("testcase"))


# The kinds that have fewer than seven checks.
LEAST = {"condition": 5}


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_installed_found_checked_and_solves_a_problem(kind, generated, own_tests):
    cases = [case for case in own_tests if case.get("classname").endswith(f"_my_{kind}")]
    faults = [fault.text for case in cases for fault in case if fault.tag != "skipped"]
    assert not faults, "\n".join(faults)
    passed = {case.get("name") for case in cases if not len(case)}
    assert {"test_is_registered", "test_solves_its_problem_file"} < passed
    assert sum(name.startswith("test_keeps_its_contract") for name in passed) >= LEAST.get(kind, 7)
    problem = tomllib.loads((generated / f"my-{kind}" / "problem.toml").read_text("utf-8"))
    used = {"geometry": problem["grid"].get("type"), "energy": problem["energy"][0]["type"]}
    used["solver"] = problem.get("solver", {}).get("type")
    used["condition"] = problem.get("boundary", {}).get("x+")
    assert (used | problem.get("solver", {}))[kind] == f"my-{kind}"


def test_it_passes_ruff_even_with_the_longest_name(generated, tmp_path):
    pytest.importorskip("ruff")
    for kind in KINDS:
        write_package(kind.ljust(32, "x"), kind, tmp_path)
    for command in (["check"], ["check", "--select", "E,F,W,I,B,UP,SIM"], ["format", "--diff"]):
        done = python("ruff", *command, "--no-cache", generated, tmp_path)
        assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("kind", KINDS)
def test_it_uses_public_names_and_builds_on_the_base_class(kind):
    files = package_files("idea", kind)
    code = "".join(text for path, text in files.items() if path.endswith(".py"))
    assert set(re.findall(r"\bwg\.(\w+)", code)) <= set(wg.__all__)
    assert not re.search(r"(from|import) wgframework\.|\._[a-z]", code)
    assert f"class Idea(wg.{KINDS[kind].__name__}):" in code


def test_the_solvers_whole_file_is_under_40_lines():
    assert package_files("idea", "solver")["wgframework_idea/solver.py"].count("\n") < 40


def test_the_energys_whole_file_is_at_most_15_lines():
    assert package_files("idea", "energy")["wgframework_idea/energy.py"].count("\n") <= 15


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(st.from_regex(r"[a-z][a-z0-9]{0,8}(-[a-z0-9]{1,6}){0,2}", fullmatch=True))
@example("none")
@example("class")
@example("state")
def test_any_valid_name_gives_valid_files(name):
    for path, text in package_files(name, "splitter").items():
        if path.endswith(".toml"):
            tomllib.loads(text)
        elif path.endswith(".py"):
            classes = [node.name for node in ast.parse(text).body if hasattr(node, "bases")]
            assert "State" not in classes


@pytest.mark.parametrize(
    ("word", "kind"),
    [
        ("constraint-set", "constraints"),
        ("proximal-operator", "prox"),
        ("ProximalOperator", "prox"),
    ],
)
def test_a_base_classs_name_is_a_kind(word, kind, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["new-plugin", "My_Idea", "--kind", word]) == 0
    assert Path(f"My_Idea/wgframework_my_idea/{kind}.py").is_file()
    assert "pip install -e ./My_Idea\n  wgf check my-idea" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["kept", "--kind", "energy"], "never overwritten"),
        (["../up", "--kind", "energy"], "cannot name a package"),
        (["2d", "--kind", "energy"], "starting with a letter"),
        (["", "--kind", "energy"], "cannot name a package"),
        (["x" * 33, "--kind", "energy"], "up to 32"),
        (["diffusion", "--kind", "energy"], "taken by the energy 'wgframework:diffusion'"),
        (["idea", "--kind", "spliter"], "Did you mean 'splitter'?"),
        (["idea", "--kind", "energy", "--directory", "nowhere"], "no existing folder"),
    ],
)
def test_bad_input_writes_nothing(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("kept").mkdir()
    Path("kept/README.md").write_text("mine")
    assert main(["new-plugin", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["README.md", "kept"]
    assert Path("kept/README.md").read_text() == "mine"
