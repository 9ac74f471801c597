"""Harwell–Boeing and Rutherford–Boeing files."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from irm._formats.hints import Hints
from irm._formats.reading import read_matrix

LOWER = np.array([[1.5, 0], [-2, 30]])


def boeing(kind, form="(3F5.1)", values="  1.5 -2.0 30.0", indices="122", sides="", size=(2, 2)):
    """Three entries, whose pointers and indices run together."""
    counts = [4, 1, 1, 2] + [1] * bool(sides)
    lines = [
        f"{'A title':72}KEY",
        "".join(f"{count:14}" for count in counts),
        f"{kind:14}" + "".join(f"{n:14}" for n in (*size, 3, 0)),
        f"{'(3I1)':16}{'(3I1)':16}{form:20}{sides and '(2F5.1)'}",
        *([f"{'F':14}{1:14}{0:14}"] if sides else []),
        "134",
        indices,
        values,
        sides,
    ]
    return "\n".join(lines)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "matrix").write_text(text)
        value, skipped, _ = read_matrix(tmp_path / "matrix", Hints())
        return value.toarray(), skipped

    return read


@pytest.mark.parametrize(
    ("form", "values"),
    [
        ("(3F4.1)", " 1.5-2.030.0"),
        ("(2D8.2)", "0.15D+01-.20D+01\n0.30D+02"),
        ("(1P,3E8.1)", " 1.5E+00-2.0E 00 3.0+001"),
        ("(1P3F6.1)", "  15.0 -20.0 300.0"),
        ("(-1P,3f5.2)", " 0.15-0.20 3.00"),
        ("(3(1X,ES8.1E2))", "  1.5E+00 -2.0E+00  3.0E+01"),
        ("(3F4.1)", " 1.5-2.030.0".ljust(72) + "CARD0007"),
        ("(3E25.16)", "1.5 -2.0 3.0e1"),
    ],
)
def test_fortran_formats(read, form, values):
    assert_array_equal(read(boeing("RUA", form, values))[0], LOWER)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (boeing("rsa"), [[1.5, -2], [-2, 30]]),
        (boeing("RRA", size=(3, 2)), [*LOWER, [0, 0]]),
        (boeing("RZA", values="  0.0 -2.0  0.0"), [[0, 2], [-2, 0]]),
        (boeing("PSA", "", ""), np.ones((2, 2))),
        (boeing("iua", "(3I2)", " 1-230"), [[1, 0], [-2, 30]]),
        (boeing("CHA", "(3F2.0)", "1.0.2.\n3.4.0."), [[1, 2 - 3j], [2 + 3j, 4]]),
        (boeing("CSA", "(3F2.0)", "1.0.2.\n3.4.0."), [[1, 2 + 3j], [2 + 3j, 4]]),
    ],
)
def test_types(read, text, expected):
    assert_array_equal(read(text)[0], expected)


def test_right_hand_sides_are_left_out_and_reported(read):
    value, skipped = read(boeing("RUA", sides="  7.0  8.0"))
    assert_array_equal(value, LOWER)
    assert skipped == ["the right-hand sides"]


def test_what_scipy_writes(tmp_path):
    matrix = sparse.random_array((30, 20), density=0.3, rng=0, format="csc")
    matrix.data -= 0.5
    scipy.io.hb_write(tmp_path / "a.rua", matrix)
    assert_allclose(read_matrix(tmp_path / "a.rua", Hints())[0].toarray(), matrix.toarray(), 1e-15)


@pytest.mark.parametrize("suffix", ["rsa", "rb"])
def test_a_real_file_equals_its_matrix_market_copy(shared, suffix):
    value = read_matrix(shared / "matrices" / f"bcsstk01.{suffix}", Hints())[0]
    expected = scipy.io.mmread(shared / "matrices" / "bcsstk01.mtx", spmatrix=False)
    assert_array_equal(value.toarray(), expected.toarray())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (boeing("RSE"), "elemental"),
        (boeing("qua"), "another file"),
        (boeing("RSA", size=(3, 2)), "must be square"),
        (boeing("RSA", indices="121"), "one triangle"),
        (boeing("RZA"), "zeros on its diagonal"),
        (boeing("RUA", indices="123"), "row index 3"),
        (boeing("RUA").replace("\n134", "\n143"), "pointers must rise"),
        (boeing("RUA", values=""), "claims 3 values, but 0 follow"),
        (boeing("RUA", values="  1.5 -2.0"), "line 7 must have 3 values"),
        (boeing("RUA", "(3F4.1)", " 1.5-2.030."), "line 7 must have 3 values"),
        (boeing("RUA", values="  1,5 -2,0 30,0"), "line 7 must have 3 values"),
        (boeing("RUA", values="   15 -2.0 30.0"), "no decimal point"),
        (boeing("RUA") + "1.0", "line 8 follows"),
        (boeing("RUA", "(3A5)"), "not understood"),
        (boeing("RUA", ""), "needs 3 formats"),
    ],
)
def test_faults_are_named(read, text, words):
    with pytest.raises(ValueError, match=words):
        read(text)
