"""What the plugins' tests share."""

import csv

import pytest

import wgframework as wg
from wgframework.cli import main


@pytest.fixture
def problem(request, tmp_path):
    """A copy of the test module's `PROBLEM` file, cut short by its `SHORTER` replacements."""
    text = request.module.PROBLEM.read_text(encoding="utf-8")
    for whole, short in request.module.SHORTER.items():
        assert whole in text
        text = text.replace(whole, short)
    (tmp_path / "short.toml").write_text(text, encoding="utf-8")
    return str(tmp_path / "short.toml")


@pytest.fixture
def solved(problem, tmp_path):
    """What `wgf run` makes of that problem."""
    assert main(["run", problem, "--out", str(tmp_path / "run.nc")]) == 0
    return wg.load(tmp_path / "run.nc")


@pytest.fixture
def compared(problem, tmp_path):
    """The status and the error of each row that `wgf compare` makes of it."""
    assert main(["compare", problem, "--out", str(tmp_path / "report")]) == 0
    (table,) = (tmp_path / "report").glob("*.csv")
    rows = csv.DictReader(table.read_text(encoding="utf-8-sig").splitlines())
    return [(row["status"], float(row["error"] or 0)) for row in rows]
