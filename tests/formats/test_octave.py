"""Octave's text format. Each variable is laid out as Octave saves it; a slash ends a line."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from irm._formats.hints import Hints
from irm._formats.reading import read_matrix

SIZE = "# rows: 2/# columns: 3"
MATRIX = f"matrix/{SIZE}/ 1 2 3/ 4 5 6"
X = [[1, 2, 3], [4, 5, 6]]
DECOY = "x/# name: A/# type: scalar/4"


def variable(name, text):
    return f"# name: {name}/# type: {text}///"


def cell(*items):
    elements = "".join(variable("<cell-element>", item) for item in items)
    return f"cell/# rows: 1/# columns: {len(items)}/{elements}"


def structure(kind="scalar struct", count=1, **fields):
    body = "".join(variable(*field) for field in fields.items())
    return f"{kind}/# ndims: 2/ 1 {count}/# length: {len(fields)}/{body}"


@pytest.fixture
def read(tmp_path):
    def read(text, *names, end="\n", encoding="utf-8"):
        path = tmp_path / "saved.mat"
        path.write_bytes(f"# Created by Octave 10.3.0/{text}".replace("/", end).encode(encoding))
        value, skipped, _ = read_matrix(path, Hints(names=names))
        return value.toarray() if sparse.issparse(value) else value, skipped

    return read


NUMERIC = {
    MATRIX: X,
    f"global {MATRIX}": X,
    "scalar/3.5": [[3.5]],
    "bool/1": [[1]],
    "uint8 scalar/7": [[7]],
    "float scalar/0.100000001": [[np.float32(0.1)]],
    "complex scalar/(1,-2)": [[1 - 2j]],
    "complex matrix/# rows: 2/# columns: 1/ (1,2)/ (3,0)": [[1 + 2j], [3]],
    "int32 matrix/# ndims: 2/ 2 3/ 1/ 4/ 2/ 5/ 3/ 6": X,
    "bool matrix/# ndims: 2/ 2 2/ 1/ 1/ 0/ 1": [[1, 0], [1, 1]],
    f"sparse matrix/# nnz: 2/{SIZE}/2 1 5/1 3 7": [[0, 0, 7], [5, 0, 0]],
    f"sparse complex matrix/# nnz: 1/{SIZE}/1 2 (0,1)": [[0, 1j, 0], [0, 0, 0]],
    f"sparse bool matrix/# nnz: 0/{SIZE}": np.zeros((2, 3)),
    f"diagonal matrix/{SIZE}/4/5": [[4, 0, 0], [0, 5, 0]],
    f"float complex diagonal matrix/{SIZE}/(0,1)/(2,0)": [[1j, 0, 0], [0, 2, 0]],
    "permutation matrix/# size: 3/# orient: c/2/3/1": np.eye(3)[:, [1, 2, 0]],
    "permutation matrix/# size: 3/# orient: r/2/3/1": np.eye(3)[[1, 2, 0]],
    "double_range/# base, limit, increment/0 0.29999999999999999 0.1": [[0, 0.1, 0.2, 0.3]],
    "range/# base, limit, increment/5 0 -2": [[5, 3, 1]],
    f"lazy_index/{variable('index_value', MATRIX)}": X,
}
OTHER = {
    f"string/# elements: 1/# length: {len(DECOY)}/{DECOY}": "is text",
    "sq_string/# elements: 2/# length: 2/12/# length: 2/34": "is text",
    "sq_string/# ndims: 3/ 2 1 2/1234": "is text",
    cell(MATRIX, cell("scalar/1")): "is a cell array",
    structure("struct", 2, A=cell(MATRIX, MATRIX)): "is a structure array",
    "matrix/# ndims: 3/ 2 1 2/ 1/ 2/ 3/ 4": r"is an array of shape \(2, 1, 2\)",
    f"function handle/@<anonymous>/@(x) x + A/# length: 1/{variable('A', 'scalar/1')}": "handle",
    f"class/# classname: thing/# length: 1/{variable('A', cell('scalar/1'))}": "class",
    "matrix/# rows: 0/# columns: 0": "is empty",
}


@pytest.mark.parametrize("text", NUMERIC)
def test_each_numeric_type(read, text):
    assert_array_equal(read(variable("A", text))[0], NUMERIC[text])
    assert_array_equal(read(variable("A", text) + variable("B", MATRIX), "A")[0], NUMERIC[text])


@pytest.mark.parametrize("text", OTHER)
def test_other_types_are_refused_by_name_and_hide_nothing(read, text):
    saved = variable("A", MATRIX) + variable("o", text)
    with pytest.raises(ValueError, match=f"'o' .*{OTHER[text]}"):
        read(saved, "o")
    value, skipped = read(saved + variable("n", "scalar/1"))
    assert_array_equal(value, X)
    assert skipped == ["the variables 'o', 'n'"]


@pytest.mark.parametrize("style", [{}, {"end": "\r\n"}, {"encoding": "utf-16"}])
def test_several_variables_are_never_stacked(read, style):
    saved = variable("A", MATRIX.replace("1", "9")) + variable("B", MATRIX)
    assert_array_equal(read(saved, "B", **style)[0], X)
    with pytest.raises(ValueError, match=r"'A', 'B'.*--variable"):
        read(saved, **style)


def test_fields_of_structures(read):
    inner = structure("struct", K=cell(MATRIX))
    saved = variable("s", structure(c=cell("scalar/1"), t=inner)) + variable("K", "scalar/2")
    assert_array_equal(read(saved, "s.t.K")[0], X)
    assert_array_equal(read(saved, "K")[0], [[2]])


def test_the_last_of_two_values_counts(read):
    value, skipped = read(variable("A", "scalar/1") + variable("A", MATRIX))
    assert_array_equal(value, X)
    assert skipped == ["an earlier value of 'A'"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (MATRIX[:-2], "'A' must have 6 numbers, but 5 follow"),
        (MATRIX + "/ 7 8 9", "but 9 follow"),
        (MATRIX.replace("5", "5,5"), "only numbers"),
        (MATRIX.replace("5", "NA"), "finite"),
        (MATRIX.replace("rows: 2", "rows: two"), "whole number"),
        (f"sparse matrix/# nnz: 1/{SIZE}/3 1 5", "index outside"),
        ("permutation matrix/# size: 2/# orient: c/1/1", "each index once"),
        ("range/# base, limit, increment/0 1e15 1", "memory"),
        ("cell/# rows: 1/# columns: 2", "a variable must begin here"),
    ],
)
def test_damage_is_named(read, text, words):
    with pytest.raises(ValueError, match=words):
        read(variable("A", text))
