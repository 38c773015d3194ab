"""What `check`, `report` and `parametrize` take, and what they give."""

import pickle
import re
import subprocess
import sys
from pathlib import Path

import attrs
import pytest

import wgframework as wg
from wgframework.extension.checks.running import suite
from wgframework.extension.registry.entries import KINDS


@attrs.frozen
class Square(wg.Energy):
    slope: float

    def value(self, density, geometry):
        return geometry.integrate(density**2)

    def first_variation(self, density, geometry):
        return self.slope * density


def test_check_raises_where_report_returns():
    report = wg.testing.report(Square(1))
    assert not report
    assert report["first-variation"].status == "failed"
    with pytest.raises(AssertionError, match="FAILED  first-variation") as caught:
        wg.testing.check(Square(1))
    assert pickle.loads(pickle.dumps(caught.value)).report == report
    assert wg.testing.check(Square(2)).summary == "energy Square: 9 passed, 1 skipped"


def test_a_failed_interface_is_reported_once():
    first, *rest = wg.testing.report(Square("steep")).outcomes
    assert first.status == "failed"
    assert {outcome.status for outcome in rest} == {"skipped"}


def test_a_given_geometry_is_the_only_one():
    energy = wg.Potential([0.0, 1.0, 4.0, 9.0])
    assert not wg.testing.report(energy).passed
    assert wg.testing.report(energy, wg.Grid([(0, 1)], [4])).passed


def test_a_name_or_class_stands_for_its_example():
    assert wg.testing.check("Potential") == wg.testing.check(wg.Potential)


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (Square, r"'slope'.*example\(\)"),
        (wg.Energy, "does not define first_variation, value"),
        (dict, "no component class"),
        (3, "no component"),
        ("difusion", "Did you mean 'diffusion'"),
        ("crank-nicolson", "CrankNicolsonStencil or CrankNicolsonScheme"),
    ],
)
def test_bad_input(component, message):
    with pytest.raises(wg.InputError, match=message):
        wg.testing.check(component)


def test_parametrize_gives_one_case_a_check():
    mark = wg.testing.parametrize(Square(1))
    cases = {case.id: case.values[0] for case in mark.args[1]}
    assert len(cases) == len(suite("energy").checks)
    cases["Square-interface"]()
    with pytest.raises(wg.testing.ConformanceError, match="factor 2"):
        cases["Square-first-variation"]()
    with pytest.raises(pytest.skip.Exception, match="no `quadratic`"):
        cases["Square-explicit-terms"]()


def test_pytest_is_not_needed():
    code = "import sys; sys.modules['pytest'] = None; import wgframework as wg; "
    subprocess.run([sys.executable, "-c", code + "wg.testing.check"], check=True)


def test_the_reference_lists_each_kinds_checks():
    page = (Path(__file__).parents[3] / "docs" / "contracts.md").read_text(encoding="utf-8")
    sections = {text.split("\n")[0]: text for text in page.split("\n## ")}
    for kind, base in KINDS.items():
        table = sections[base.__name__].partition("| Check |")[2]
        listed = re.findall(r"^\| `([a-z-]+)` \|", table, re.MULTILINE)
        assert [*listed, "portable"] == [check.name for check in suite(kind).checks]
