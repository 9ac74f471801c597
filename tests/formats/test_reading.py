"""Matrix files as people save them: the clean file's numbers, or an error that names the cause."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy import sparse

from irm._formats.hints import Hints
from irm._formats.reading import read_matrix

MATRIX = [[1.5, -2.0, 1250.0], [0.25, 4.0, -0.5], [7.0, 8.0, 9.75]]
CLEAN = "1.5,-2.0,1250.0\n0.25,4.0,-0.5\n7.0,8.0,9.75\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
MARKET = "%%MatrixMarket matrix "


def prefixed(text, *labels):
    return "".join(a + b for a, b in zip(labels, text.splitlines(keepends=True), strict=True))


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, **hints):
        path = tmp_path / "matrix"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        matrix = read_matrix(path, Hints(**hints))[0]
        return matrix.toarray() if sparse.issparse(matrix) else matrix

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("Größe,Maß,Höhe\n" + CLEAN).encode("cp1252"),
        ("один,два,три\n" + CLEAN).encode("cp1251"),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", " ", "   ", ", ", "|")),
        *(GERMAN.replace(";", delimiter) for delimiter in (";", "\t", " ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n")),
        GERMAN.replace("1250", "1.250"),
        CLEAN.replace("-2.0", "(2.0)"),
        "sep=;\n" + GERMAN,
        CLEAN.replace("1250.0", '"1,250.0"'),
        CLEAN.replace("1250.0", "1.25D+03").replace("0.25", "2.5-001").replace("-2", "−2"),
        "# a comment, 1, 2\n" + CLEAN,
        "Run 7 of 2024\n\na,b,c\n" + CLEAN,
        "Matrix 3 by 3\n" + CLEAN.replace(",", " "),
        "Results,,\n" + CLEAN,
        "#### ----\n####\n" + CLEAN,
        prefixed(CLEAN, "a,", "b,", "c,"),
        prefixed(CLEAN, ",", ",", ","),
        "name,a,b,c\n" + prefixed(CLEAN, "x 1,", "x 2,", "x 3,"),
        ",0,1,2\n" + prefixed(CLEAN, "0,", "1,", "2,"),  # pandas
        ",0,1,2\n" + prefixed(CLEAN, "a,", "b,", "c,"),
        ",a,b,c\n" + prefixed(CLEAN, "4,", "9,", "11,"),
        ",2Y,5Y,7Y\n" + prefixed(CLEAN, "2Y,", "5Y,", "7Y,"),
        "tenor,2Y,5Y,7Y\n" + prefixed(CLEAN, "2Y,", "5Y,", "7Y,"),
        "Title,,,\n,a,b,c\nindex,,,\n" + prefixed(CLEAN, "4,", "9,", "11,"),
        ",Title,\n" + CLEAN,
        " 2Y 5Y 7Y\n" + prefixed(CLEAN.replace(",", " "), "1M ", "2M ", "3M "),
        "id,a,b,c\n" + prefixed(CLEAN, "mass,", "% fat,", "# of cases,"),
        "id,a,b,c\n" + prefixed(CLEAN, "#1,", "#2,", "#3,"),
        ";0;1;2\n" + prefixed(GERMAN, "% a;", "% b;", "% c;"),
        "# a comment, 1, 2, 3\n" + prefixed(CLEAN, "a,", "b,", "c,"),
        "% scale,1,2,3\nid,a,b,c\n" + prefixed(CLEAN, "a,", "b,", "c,"),
        ",a,b,c\n" + prefixed(CLEAN, "0,", "#1,5,5,5\n2,", "3,"),
        "# name: prices\n# type: table\n" + CLEAN,
        "0,1,2\n" + CLEAN,
        "t,1,2,3\n" + prefixed(CLEAN, "0.1,", "0.5,", "0.2,"),
        "tenor,0.5,1,2\n" + prefixed(CLEAN, "0.5,", "1,", "2,"),
        "Step 0.5 and 1 2\n\n" + CLEAN.replace(",", " "),
        "% saved by hand\n%MatrixMarket matrix array real general\n3 3\n"
        + "\n".join(map(str, np.ravel(MATRIX, "F"))),
        '"V1" "V2" "V3"\n' + prefixed(CLEAN.replace(",", " "), '"1" ', '"2" ', '"3" '),  # R
        npy(np.asfortranarray(MATRIX, dtype=">f4")),
        MARKET + "array real general\n% note\n3 3\n1.5\n.25\n7\n\n-2\n+4\n8\n1.25D+03\n-.5\n9.75",
    ],
)
def test_variants_give_the_clean_matrix(read, content):
    assert_array_equal(read(content), MATRIX)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("value\n1.5\n2.5\n", [[1.5], [2.5]]),
        ("(1+2j),3\n4-1i,5\n", [[1 + 2j, 3], [4 - 1j, 5]]),
        (npy([1, 2]), [[1], [2]]),
        (MARKET + "coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n", [[1, 1], [1, 0]]),
        (MARKET + "coordinate complex hermitian\n2 2 1\n2 1 1 2\n", [[0, 1 - 2j], [1 + 2j, 0]]),
        (MARKET + "array integer symmetric\n2 2\n1\n2\n3\n", [[1, 2], [2, 3]]),
    ],
)
def test_other_matrices(read, content, expected):
    assert_array_equal(read(content), expected)


@pytest.mark.parametrize(
    ("content", "flag", "readings"),
    [
        ("0,1\n5,6\n", "header", {True: [[5, 6]], False: [[0, 1], [5, 6]]}),
        ("0,5\n1,6\n2,7\n", "labels", {True: [[5], [6], [7]], False: [[0, 5], [1, 6], [2, 7]]}),
        ("% fat,5\nage,6\n", "comments", {True: [[6]], False: [[5], [6]]}),
        ("a,4\n#b,5\nc,6\n", "comments", {True: [[4], [6]], False: [[4], [5], [6]]}),
        ("#,x\n1,5\n2,6\n3,7\n", "labels", {True: [[5], [6], [7]]}),
        ("1,2,3\n.5,.5,.5\n.1,.1,.1\n", "header", {True: [[0.5] * 3, [0.1] * 3]}),
        ("3 2\n.5 .6\n.7 .8\n.1 .2\n", "header", {True: [[0.5, 0.6], [0.7, 0.8], [0.1, 0.2]]}),
        ("Tolerances are 0.1 0.2\n1 2\n", "header", {True: [[1, 2]]}),
        ("1.5kg,1\n2.5kg,2\n", "labels", {True: [[1], [2]]}),
        (",0.7,0.2\n0.5,1,2\n", "header", {True: [[1, 2]]}),
        ("1,250;2\n", "decimal", {"comma": [[1.25, 2]], "point": [[1250, 2]]}),
        ("1,05\n2,5\n", "decimal", {"comma": [[1.05], [2.5]], "point": [[1, 5], [2, 5]]}),
    ],
)
def test_ambiguous_file_names_the_flag_that_settles_it(read, content, flag, readings):
    with pytest.raises(ValueError, match=f"--{flag}"):
        read(content)
    for value, expected in readings.items():
        assert_array_equal(read(content, **{flag: value}), expected)


def test_the_needed_shape_settles_an_ambiguity(read):
    assert_array_equal(read("0,1\n1,0\n", fits=int.__eq__), [[0, 1], [1, 0]])
    assert_array_equal(read("0,1\n5,6\n6,7\n", fits=int.__eq__), [[5, 6], [6, 7]])
    assert_array_equal(read("a,1,2\n#b,3,4\n", fits=int.__eq__), [[1, 2], [3, 4]])
    assert_array_equal(read("a,1,2\n%b,0,0\nc,3,4\n", fits=int.__eq__), [[1, 2], [3, 4]])


AXES = [
    ["2Y", "5Y", "10Y"],
    pd.date_range("2024-01-01", periods=3),
    [2022, 2021, 2020],
    [0.5, 1.5, 2.5],
    ["% fat", "NA", "1e3"],
]


@pytest.mark.parametrize("index", AXES)
@pytest.mark.parametrize("columns", AXES)
@pytest.mark.parametrize("style", [{}, {"sep": "\t"}, {"sep": ";", "decimal": ","}])
def test_an_empty_corner_marks_a_header_and_labels(read, index, columns, style):
    assert_array_equal(read(pd.DataFrame(MATRIX, index, columns).to_csv(**style)), MATRIX)


def test_every_line_that_is_left_out_is_reported(tmp_path):
    (path := tmp_path / "a.csv").write_text("sep=,\n# a\n# b\nx,y\n1,2\n% fat,5\n3,4\n")
    assert read_matrix(path, Hints())[1] == [
        "line 1 (the delimiter)",
        "lines 2-3 and 6 (comments)",
        "line 4 (a title or header)",
    ]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no rows of numbers"),
        (CLEAN.replace("4.0", ""), "row 2, column 2: the cell is missing"),
        (CLEAN.replace(",9.75", ""), "row 3, column 3: the cell is missing"),
        (CLEAN.replace("1.5", ""), "row 1, column 1: the cell is missing"),
        ("a,b,c\n,1,2\n3,4,5\n", "row 2, column 1: the cell is missing$"),
        ("id,x,y\na,1,2\n% fat,5,\n", "row 3, column 3: the cell is missing"),
        ("2 2\n1 2 3\n4 5 6\n", "row 1, column 3: the cell is missing"),
        (CLEAN.replace("1.5", "x"), "row 1, column 1: 'x' is not a finite number"),
        (CLEAN.replace("1.5", "#N/A"), "row 1, column 1: '#N/A'"),
        (CLEAN.replace("-2.0", "two"), "row 1, column 2: 'two'"),
        (CLEAN.replace("8.0", "inf"), "row 3, column 2: 'inf'"),
        (CLEAN.replace("8.0", "8_0"), "row 3, column 2: '8_0'"),
        ("nan,nan,nan\n" + CLEAN, "row 1, column 1: 'nan'"),
        ("1.O5\n2.5\n", "row 1, column 1: '1.O5'"),
        (CLEAN + "total,1,2\n", "row 4, column 1: 'total'"),
        (npy(np.array([{}])), "never loaded"),
        (npy(MATRIX)[:-8], "claims shape"),
        (npy(MATRIX).replace(b"(3, 3), }" + b" " * 12, b"(3, 3000000000000), }"), "claims shape"),
        (npy(np.ones((2, 2, 2))), r"got shape \(2, 2, 2\)"),
        (b"\x80\x04\x95\x00\x01\x02\x03 pickle", "format is unknown"),
        (MARKET + "array real general\n1000000 1000000\n1\n", "claims 1000000000000 entries"),
        (MARKET + "coordinate real general\n9999999999999 9 1\n1 1 1\n", "GiB of memory"),
        (MARKET + "coordinate real general\n2 2 1\n1 1 1,5\n", "line 3 must have"),
        (MARKET + "coordinate real general\n2 2 1\n1 3 1\n", "entry 1: Column index out"),
        (MARKET + "coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "one triangle"),
    ],
)
def test_damaged_file_is_refused(read, content, words):
    with pytest.raises(ValueError, match=words):
        read(content)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "axes",
    [
        {"index": pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]), "columns": [*"xyz"]},
        {"columns": pd.MultiIndex.from_tuples([("a", 10), ("a", 20), ("b", 10)])},
        {"index": [2001, 2002, 2003], "columns": ["% fat", "y", "z"]},
    ],
    ids=["index", "header", "percent"],
)
def test_the_axes_of_a_data_frame(tmp_path, axes, suffix):
    frame, path = pd.DataFrame(MATRIX, **axes), tmp_path / f"a.{suffix}"
    (frame.to_csv if suffix == "csv" else frame.to_excel)(path)
    assert_array_equal(read_matrix(path, Hints())[0], MATRIX)


def test_years_above_fractions_need_a_flag(read):
    table = "country,2019,2020\na,1.5,2.5\nb,3.5,0.5\n"
    with pytest.raises(ValueError, match="--header"):
        read(table)
    assert_array_equal(read(table, header=True), [[1.5, 2.5], [3.5, 0.5]])
    assert read(table, header=False).shape == (3, 2)


@pytest.mark.parametrize("labels", [("", "", ""), ("country,", "a,", "b,")])
def test_years_above_any_numbers_need_a_flag(read, labels):
    table = "{}2019,2020\n{}1.5,2\n{}3,4\n".format(*labels)
    with pytest.raises(ValueError, match=r"has rising years.*--header"):
        read(table)
    assert_array_equal(read(table, header=True), [[1.5, 2], [3, 4]])
    assert_array_equal(read(table, fits=lambda m, n: m == n), [[1.5, 2], [3, 4]])
    assert read(table, header=False).shape == (3, 2)


def test_a_table_of_years_is_data(read):
    assert_array_equal(read("1879,1955\n1867,1934\n"), [[1879, 1955], [1867, 1934]])


@pytest.mark.parametrize("head", ["x,a,b\nr,4,1\n% fat", "x,0,1\nr,4,1\nt"])
def test_totals_do_not_count_towards_a_square(read, head):
    table = f"{head},1,3\nTotal,5,4\n"
    assert_array_equal(read(table, fits=lambda m, n: m == n), [[4, 1], [1, 3]])


def test_a_row_of_totals_is_no_data(read):
    table = "id,x,y\na,1.5,2\nb,3,4\nTotal,4.5,6\n"
    assert_array_equal(read(table), [[1.5, 2], [3, 4]])
    assert read(table.replace("6", "7")).shape == (3, 2)


def test_a_second_line_of_the_header_with_a_number_needs_the_flag(read):
    table = "a,b,c\nmm,mm,2020\n" + CLEAN
    with pytest.raises(ValueError, match="row 2, column 1: 'mm'"):
        read(table)
    assert_array_equal(read(table, header=True), MATRIX)


PLAIN = {
    "symmetric": [[9.5, 1.5, 2.5], [1.5, 4.5, 0.5], [2.5, 0.5, 7.5]],
    "laplacian": [[2, -1, 0, 0], [-1, 2, -1, 0], [0, -1, 2, -1], [0, 0, -1, 2]],
    "counting": [[9, 1, 2], [1, 4, 5], [2, 5, 7]],
    "whole": [[3, 5, 2], [8, 1, 7], [4, 9, 6]],
    "two columns": [[9.5, 1], [3.5, 2.5], [0.5, 4.5]],
}
ODD = ["about 9.5", "about 9", "~9.5", "<0.1", "9.5 kg", "9.5*", "$9.5", "tbd", "####", "#NV", "?"]


@pytest.mark.parametrize("name", PLAIN)
@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
@pytest.mark.parametrize("header", [False, True])
def test_one_odd_cell_never_costs_a_row_or_column(read, name, delimiter, header):
    for cell, row in itertools.product(ODD, (0, -1)):
        rows = [list(map(str, row)) for row in PLAIN[name]]
        rows[row][0] = cell
        lines = [[*"abcd"[: len(rows[0])]]] * header + rows
        with pytest.raises(ValueError, match=r"row \d, column \d"):
            read("\n".join(map(delimiter.join, lines)))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("about 9.5\n1\n2\n", "row 1, column 1: 'about"),
        ("tbd,tbd,1.5\n1,2,3\n4,5,6\n", "row 1, column 1: 'tbd'"),
        ("id,x,y\na,tbd,5\nb,1,2\n", "row 2, column 2: 'tbd'"),
        ("id,x,y\na,n.d.,n.d.\nb,1,2\n", "row 2, column 2: 'n.d.'"),
        ("$1.50,1,2\n$2.50,3,4\n", "'\\$1.50' is not a number"),
        ("tbd,1,2\ntbd,3,4\n0.5,5,6\n", "'tbd' is not a number"),
        (",-1,0,0\n-1,2,-1,0\n0,-1,2,-1\n0,0,-1,2\n", "row 1, column 1: the cell is missing"),
        (",2.5,1.5\n2.5,4.5,0.5\n1.5,0.5,7.5\n", "row 1, column 1: the cell is missing"),
        (" 2.5 1.5\n2.5 4.5 0.5\n1.5 0.5 7.5\n", "row 1, column 3: the cell is missing"),
    ],
)
def test_damaged_data_is_not_taken_for_a_header_or_labels(read, content, words):
    with pytest.raises(ValueError, match=words):
        read(content)


POINTS = "0.5 0.1 0.2\n0.3 0.9 0.4\n0.7 0.6 0.8\n"
SIDES = "Title\n{} case     r {:13} {:13} {:13}\n{}\n"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (SIDES.format("rhsrs", 4, 2, 3, "(3I4) (3I4) (3F5.1)") + "1 3 4\n1 4 2\n1.5 2 3", "sides"),
        (SIDES.format("RHSRD", 9, 1, 9, "(1P,3E20.12)") + POINTS, "sides"),
        (SIDES.format("ords ", 4, 1, 0, "(2i5)") + "1 3\n4 2\n", "supplementary"),
        ("Title\n3 1 1 1\nRUX 2 2 3 0\n(3I4) (3I4) (3F5.1)\n1 3 4\n1 2 2\n1 2 3", "damaged"),
        ('"%%MatrixMarket matrix coordinate real general"\n2 2 1\n1 1 5\n', "Market file begins"),
        ("4 4 3\n1 1 0.5\n3 2 0.5\n4 4 1.5\n", "gives the size"),
        ("OFF\n3 0 0\n" + POINTS, "OFF"),
        ("ply\nformat ascii 1.0\n" + "property float x\n" * 4 + "end_header\n1 2 3 4\n", "PLY"),
        ("VERSION .7\nFIELDS x y z rgb\nDATA ascii\n1 2 3 4\n", "PCD"),
        ("# vtk DataFile Version 3.0\nPOINTS 2 float\n1 2 3 4 5 6\n", "VTK"),
        (prefixed(POINTS, "v ", "v ", "v ") + "f 1 2 3\n", "OBJ"),
        ("p edge 3 2\ne 1 2\ne 2 3\n", "DIMACS"),
        ("VERTEX_SE2 4 0.5 0.1 0.2\nVERTEX_SE2 9 0.3 0.9 0.4\n", "g2o"),
        ("LM=2\n1 2\n3 4\nID=a\n", "TPS"),
        ("ATOM      1  CA  GLY A   1       1.500   2.500  -3.500\n", "PDB"),
    ],
)
def test_another_format_is_not_read_as_a_table(read, content, words):
    with pytest.raises(ValueError, match=words):
        read(content)


@pytest.mark.parametrize("dtype", [bool, "i1", "i8", "u4", "u8", "f4", "f8", "c16"])
@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
def test_every_field_and_symmetry_that_scipy_writes(read, dtype, form):
    lower = np.array([[0, 0, 0], [2, 0, 0], [0, 5, 0]]) * (1 + 2j if dtype == "c16" else 1)
    images = {"general": 0, "symmetric": lower.T, "hermitian": lower.T.conj()}
    images |= {} if np.dtype(dtype).kind in "bu" else {"skew-symmetric": -lower.T}
    for symmetry, image in images.items():
        matrix = (lower + image).astype(dtype)
        scipy.io.mmwrite(stream := io.BytesIO(), form(matrix), symmetry=symmetry)
        assert_array_equal(read(stream.getvalue()), matrix)
