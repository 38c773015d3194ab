"""The documentation's Python blocks run, and its relative links lead somewhere."""

import doctest
import importlib.util
import operator
import pydoc
import re
import runpy
import sys
import textwrap
import types
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from PIL import Image

import wgframework as wg

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
    *sorted(ROOT.glob("plugins/*/README.md")),
]
FENCE = re.compile(r"^ *```(\w*)[^\n]*\n(.*?)^ *``` *$", re.MULTILINE | re.DOTALL)


def name(page):
    return page.relative_to(ROOT).as_posix()


def python_blocks(text):
    """Each block, padded so that a traceback gives its line in the page."""
    return [
        "\n" * text.count("\n", 0, found.start(2)) + textwrap.dedent(found[2])
        for found in FENCE.finditer(text)
        if found[1] == "python"
    ]


def anchors(text):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", text), re.MULTILINE)
    return {
        re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-") for heading in headings
    }


def broken_links(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text("utf-8")))
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)[^)]*\)", prose):
        if re.match(r"[a-z]+:", link):
            continue
        file, _, anchor = unquote(link).partition("#")
        target = page.parent / file if file else page
        in_page = anchor and target.suffix == ".md"
        if not target.exists() or (in_page and anchor not in anchors(target.read_text("utf-8"))):
            broken.append(link)
    return broken


@pytest.mark.parametrize(
    "page", [p for p in PAGES if python_blocks(p.read_text("utf-8"))], ids=name
)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    blocks = python_blocks(page.read_text("utf-8"))
    for plugin in ROOT.glob("plugins/*/wgframework_*/__init__.py"):
        package = plugin.parent.name
        needed = page.parent == plugin.parent.parent or package in "".join(blocks)
        if needed and importlib.util.find_spec(package) is None:
            pytest.skip(f"{package} is not installed")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    # A page may register components, which must not outlive it.
    for key, value in vars(wg.components).items():
        monkeypatch.setattr(wg.components, key, value.copy() if hasattr(value, "copy") else value)
    # As in a user's script, so that its classes are pickled by value.
    module = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", module)
    for block in blocks:
        exec(compile(block, str(page), "exec"), vars(module))


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_relative_links_lead_somewhere(page):
    assert broken_links(page) == []


@pytest.mark.parametrize("file", ["README.md", ".ci/floors", "docs/benchmarks.md"])
def test_the_install_commands_pick_every_plugin_and_no_cache(file, tmp_path):
    (pattern,) = re.findall(r"install .* (plugins/\S*\*/)", (ROOT / file).read_text("utf-8"))
    plugins = {path.parent.name for path in ROOT.glob("plugins/*/pyproject.toml")}
    for folder in (*plugins, "__pycache__", ".pytest_cache"):
        (tmp_path / "plugins" / folder).mkdir(parents=True)
    assert {path.name for path in tmp_path.glob(pattern)} == plugins


def test_the_notebook_runs_and_shows_pictures_and_a_table(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(ROOT / "examples" / "energy_to_comparison.ipynb", 4)
    nbclient.execute(notebook, cwd=str(tmp_path))
    flow, plot, table = (
        out.data for cell in notebook.cells for out in cell.get("outputs", ()) if "data" in out
    )
    assert "image/png" in flow and "image/png" in plot
    assert table["text/html"].count('<tbody class="ok">') == 3


def test_every_public_name_has_an_entry_in_the_reference():
    reference = runpy.run_path(str(ROOT / "docs" / "manual_site" / "reference.py"))
    pages = reference["pages"]()
    assert set(pages) == {page.stem for page in ROOT.glob("docs/reference/*.md")}
    entries = set(re.findall(r":: wgframework\.([\w.]+)", "".join(pages.values())))
    inner = {f"{m}.{n}" for m in wg.__all__ for n in getattr(getattr(wg, m), "__all__", ())}
    assert entries >= {*wg.__all__, *inner}


MAIN_CALLS = (
    "gradient_flow fokker_planck equation geodesic distance barycenter control steady_state "
    "bifurcation first_passage sensitivity fit compare convergence_study bench load read_density "
    "from_samples Grid testing.check"
)


@pytest.mark.parametrize("call", MAIN_CALLS.split())
def test_a_main_calls_help_is_plain_and_its_example_is_true(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function = operator.attrgetter(call)(wg)
    assert "numpy._typing" not in pydoc.render_doc(function) or call in ("Grid", "read_density")
    example = doctest.DocTestParser().get_doctest(
        function.__doc__, {"wg": wg, "np": np}, call, "", 0
    )
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


def test_the_readmes_example_prints_what_it_shows_and_draws_its_picture(
    tmp_path, monkeypatch, capsys
):
    text = (ROOT / "README.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    exec(python_blocks(text)[0], {})
    assert f"```text\n{capsys.readouterr().out}```" in text
    own, shown = (
        Image.open(folder / "bumps.png").convert("L") for folder in (tmp_path, ROOT / "docs")
    )
    assert np.abs(np.subtract(own.resize((60, 15)), shown.resize((60, 15)), dtype=float)).mean() < 5


def test_the_checks_see_blocks_and_broken_links(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `b` c\n[x](#a-b-c) [y](#d) ![z](gone.png) [w](page.md)\n"
        "```toml\n[a](b)\n```\n1. Then:\n   ```python\n   x = 1\n   ```\n"
    )
    assert broken_links(page) == ["#d", "gone.png"]
    assert python_blocks(page.read_text()) == ["\n" * 7 + "x = 1\n"]
