import csv
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wgframework as wg
from wgframework.studies.comparison import tables
from wgframework.studies.comparison.rows import Row

NAMES = ["<b>bold</b>", "=1+1", "$\\nosuch{$", '"><script>alert(1)</script>', "a,b\n\x1b[2J"]


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.sources, self.texts = [], [], []
        self.feed(file.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_names_and_reasons_stay_text(heat, mode, tmp_path):
    variants = {name: {} for name in NAMES} | {"bad": {"scheme": "<b>"}}
    comparison = heat(variants=variants | {"short": {"max_iterations": 2}}, exact=mode)
    comparison.write_html(tmp_path / "r.html", title="<b>")
    page = Page(tmp_path / "r.html")
    assert set(NAMES) <= set(page.texts) and not {"b", "script", "link"} & set(page.tags)
    assert len(page.sources) == 3 and all(s.startswith("data:image/png") for s in page.sources)
    assert any(f"numpy {np.__version__}" in text for text in page.texts)

    comparison.write_csv(tmp_path / "r.csv")
    with open(tmp_path / "r.csv", encoding="utf-8", newline="") as stream:
        *good, bad, short = csv.DictReader(stream)
    assert [row["name"] for row in good] == [NAMES[0], "'=1+1", *NAMES[2:]]
    assert float(good[0]["error"]) == comparison.rows[0].error
    assert (bad["status"], bad["error"], bad["scheme"]) == ("failed", "", "<b>")
    assert (short["status"], short["seconds"]) == ("unconverged", "")
    assert "\x1b" not in str(comparison)


@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(st.text(st.sampled_from("=+-@' \t\r\n\",a1<ρ"), min_size=1))
def test_any_name_comes_back_from_the_csv_and_is_no_formula(name):
    text = tables.csv_text([Row(name=name, status="failed", note=name)])
    (row,) = csv.DictReader(io.StringIO(text, newline=""))
    assert row["name"] == row["note"] and row["name"].removeprefix("'") == name
    assert not row["name"].lstrip().startswith(tuple("=+-@"))


@pytest.mark.parametrize(("most", "images"), [(None, 3), (1, 1)])
def test_a_geodesic_in_two_dimensions_is_drawn(most, images, tmp_path):
    grid = wg.Grid(bounds=[(0, 3), (0, 3)], shape=[8, 6])
    ends = "2 + cos(x)", "2 + cos(y)", grid
    options = {"normalize": True, "max_iterations": most, "choices": {"inner_steps": [3, 4]}}
    wg.compare(*ends, solver="primal-dual", **options).write_html(tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert len(page.sources) == images and not any("Not drawn" in text for text in page.texts)
