import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wgframework.files.data.reading import read_field
from wgframework.support.errors import InputError

QUICK = settings(derandomize=True, deadline=None, database=None, max_examples=100)
MATRIX = [[0.5, 1.25, 2], [3, 1234.5, 0.125]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        return read_field(path, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.5,1.25,2\n3,1234.5,0.125",
        "0.5, 1.25, 2,\n\n,,,\n3, 1234.5, .125,\n\n",
        "  0.5   1.25\t2\n  3 1234.5 0.125\n",
        "0.5\t\t1.25\t2\t\n3\t\t1234.5\t0.125\t\n",
        "0,5;1,25;2\n3;1234,5;0,125\n",
        "0,5\t1,25\t2\n3\t1.234,5\t0,125\n",
        "0,5 1,25 2\n3 1234,5 0,125\n",
        '"0,5","1,25",2\n3,"1 234,5","0,125"\n',
        '0.5,1.25,2\n3,"1,234.5",0.125\n',
        "sep=;\n0.5;1.25;2\n3;1234.5;0.125\n",
        "5.0D-01 1.25d0 2.0E+00\n0.3+001 1.2345D+03 1.25-001\n",
        "Density of run 7; t = 0.5, final\n\n0.5,1.25,2\n3,1234.5,0.125\n",
        "# 2 3\n% a\n0.5,1.25,2 # first\n! b\n3,1234.5,0.125\n// end\n",
        "A,B,C\n0.5,1.25,2\n3,1234.5,0.125\n",
        ",0,1,2\n0,0.5,1.25,2\n1,3,1234.5,0.125\n",
        '"","V1","V2","V3"\n"1",0.5,1.25,2\n"2",3,1234.5,0.125\n',
        '"V1" "V2" "V3"\n"1" 0.5 1.25 2\n"2" 3 1234.5 0.125\n',
    ],
)
def test_matrix_forms(read, text):
    field = read(text)
    assert (field.values.tolist(), field.bounds) == (MATRIX, None)


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n0.05\n2\n",
        "1.5,0.05,2\n",
        "Run 3\ndensity\n1.5\n0.05\n2\n",
        'My start\n""\nrho\n1.5\n0.05\n2\n',
        "My start\n\n1.5\n0.05\n2\n",
        "1.5\n\n0.05\n\n2\n\n",
        "1,5\n0,05\n2\n",
        ",density\n0,1.5\n1,0.05\n2,2\n",
        "density,site\n1.5,left\n0.05,mid\n2,right\n",
    ],
)
def test_one_column(read, text):
    assert read(text).values.tolist() == [1.5, 0.05, 2]


@pytest.mark.parametrize(
    "text",
    [
        "-1,5\n0,7.5\n1,6\n",
        "1 6\n−1 5\n0 7.5\n",
        "position,density\n-1,5\n0,7.5\n1,6\n",
        "rho;X (m)\nkg;m\n5;-1\n7,5;0\n6;1\n",
        "x,y\n-1,5\n0,7.5\n1,6\n",
        "# rho [kg / m] x [m]\n5 -1\n7.5 0\n6 1\n",
        "x,z,rho\n-1,0,5\n0,0,7.5\n1,0,6\n",
    ],
)
def test_coordinates_and_values(read, text):
    field = read(text)
    assert (field.values.tolist(), field.bounds) == ([5, 7.5, 6], ((-1.5, 1.5),))


def test_options_settle_what_is_ambiguous(read):
    assert read("1,5\n2,5\n3,5", decimal=",").values.tolist() == [1.5, 2.5, 3.5]
    assert read("1,5\n2,6\n3,7", decimal=".").values.tolist() == [5, 6, 7]
    assert read("1,234;5\n", decimal=".").values.tolist() == [1234, 5]
    assert read("1,234;5\n", decimal=",").values.tolist() == [1.234, 5]
    assert read("1 5\n2 6\n3 7", layout="matrix").values.tolist() == [[1, 5], [2, 6], [3, 7]]
    assert read("1 2\n3 4", layout="transposed").values.tolist() == [[1, 3], [2, 4]]
    assert read("1 2\n3 4", layout="picture").values.tolist() == [[3, 1], [4, 2]]
    assert read("1 2\n3 4", layout="columns").values.tolist() == [2, 4]
    assert read("1\n2\n\n3", layout="matrix").values.tolist() == [1, 2, 3]
    assert read("x,a,b\n0,1,2\n1,3,4", variable="B").values.tolist() == [2, 4]


def test_matrix_with_coordinates_along_its_edges(read):
    field = read("y\\x,1,2,3\n20,4,5,6\n10,7,8,9\n")
    assert field.values.tolist() == [[7, 4], [8, 5], [9, 6]]
    assert field.bounds == ((0.5, 3.5), (5, 25))


def test_rounded_coordinates(read):
    x = (np.arange(30) + 0.5) / 30
    field = read("".join(f"{position:.3f} {k}\n" for k, position in enumerate(x)))
    assert field.values.tolist() == list(range(30))
    assert field.bounds[0] == pytest.approx((0, 1), abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,,6\n", "line 2, column 2 is empty"),
        (",2,3\n4,5,6\n7,8,9\n", "line 1, column 1 is empty"),
        ("1\t2\t3\n4\t\t6\n", "line 2, column 2 is empty"),
        ("1,2,3\n\n4,5\n7,8,9\n", "line 3 has 2"),
        ("1 2\n4 5 6\n7 8 9\n", "line 1 has 2"),
        ("l.5,2\n3.5,4\n", "line 1, column 1 holds 'l.5'"),
        ("NA\n1\n2\n", "line 1, column 1 holds 'NA'"),
        ("1\n#N/A\n2\n", "line 2, column 1 holds '#N/A'"),
        ("1 nan\n2 3\n", "line 1, column 2"),
        ("1_0 2\n2 3\n", "line 1, column 1"),
        ("1\n2\n\n3\n", "line 3 is empty"),
        ("rho\n\n2\n3\n", "line 2 is empty"),
        ('0.5\n""\n3\n', "line 2 is empty"),
        ('0.5\n3\n""\n', "line 3 is empty"),
        ("0\t\n1\t\n2\t\n", "empty second column"),
        ("rho\nabout 0.5\n2\n", "line 2, column 1"),
        ("1,5\n2,5\n", "one number or two"),
        ("1,234;5\n", "decimals or thousands"),
        ("1,5;2.5\n", "decimals or thousands"),
        ("0,1,2\n0.5,3,4\n", "pandas"),
        ("x,y,rho\n0,0\n1,1\n", "names 3 columns"),
        ("x,rho\n0\n1\n", "names 2 columns"),
        ("x,rho\n0,low\n1,high\n", "line 2, column 2"),
        ("x,a,b\n0,1,2\n1,3,4\n", "variable="),
        ("x,rho\n0,1\n1,2\n0,3\n", "lines 2 and 4"),
        ("0 1\n1 2\n3 3\n4 4\n", "goes from 1 to 3"),
        ("0 0 1\n0 1 1\n1 0 1\n2 0 1\n2 1 1\n", "column 1 = 1, column 2 = 1"),
        ("".join(f"{k // 3} {k % 3} 5 6 7\n" for k in range(9)), "Name the coordinates"),
        ("".join(f"{k} {k * k} 5 6 7\n" for k in range(9)), "Name the coordinates"),
        ("x,rho\n", "no rows"),
        ("", "no rows"),
    ],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("shape", [(1,), (7,), (2, 2), (4, 3), (6, 4), (3, 9), (40, 5), (30, 20)])
def test_savetxt_reads_back(tmp_path, shape):
    values = np.random.default_rng(1).random(shape)
    np.savetxt(tmp_path / "a.txt", values, header="made by savetxt")
    np.testing.assert_array_equal(read_field(tmp_path / "a.txt").values, values, strict=True)


DIALECTS = st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), ("  ", ".")])
NUMBERS = st.floats(allow_nan=False, allow_infinity=False, min_value=-1e300, max_value=1e300)
MATRICES = st.integers(5, 6).flatmap(
    lambda n: st.lists(st.lists(NUMBERS, min_size=n, max_size=n), min_size=2, max_size=4)
)


def spell(rows, dialect):
    return [[f"{value:.17e}".replace(".", dialect[1]) for value in row] for row in rows]


@QUICK
@given(
    MATRICES,
    DIALECTS,
    st.sampled_from(["", "Densité, run 2\n", "# note\n\n"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_every_dialect_gives_the_same_matrix(read, rows, dialect, title, end, encoding):
    text = title + end.join(map(dialect[0].join, spell(rows, dialect)))
    assert read(text, encoding).values.tolist() == rows


@QUICK
@given(MATRICES, DIALECTS, st.integers(0, 99), st.sampled_from(["", "NaN", "n/a", "#N/A", "?"]))
def test_a_hole_is_named_by_its_line(read, rows, dialect, where, hole):
    cells = spell(rows, dialect)
    row, column = divmod(where % np.size(rows), len(rows[0]))
    cells[row][column] = hole
    with pytest.raises(InputError, match=rf"line {row + 1}\b"):
        read("\n".join(map(dialect[0].join, cells)))


@QUICK
@given(st.lists(st.integers(2, 3), min_size=1, max_size=3), DIALECTS, st.integers(0, 99))
def test_rows_and_named_columns_may_come_in_any_order(read, shape, dialect, seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=shape)
    rows = np.array([[*index, values[index]] for index in itertools.product(*map(range, shape))])
    order = random.permutation(len(shape) + 1)
    names = np.array([*"xyz"[: len(shape)], "rho"])[order]
    cells = [names, *spell(random.permutation(rows)[:, order], dialect)]
    field = read("\n".join(map(dialect[0].join, cells)))
    np.testing.assert_array_equal(field.values, values)
    assert field.bounds == tuple((-0.5, n - 0.5) for n in shape)


@QUICK
@given(st.text('0123.,;-e \t\n\n"#xy', max_size=30))
def test_any_text_is_read_or_refused_on_purpose(read, text):
    try:
        assert np.isfinite(read(text).values).all()
    except InputError as error:
        assert error.__cause__ is None
