"""Long lines go straight to NumPy's parser. That saves memory, and changes no outcome."""

import functools
import math
import random
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from irm._formats.hints import Hints
from irm._formats.reading import read_matrix
from irm._formats.tables import delimited

ODD_CELLS = [
    *("", " ", "x", "nan", "inf", "1e999", "1_0", "1,250", "1.250", "1.250,5", "1 250", "1,5"),
    *("1.5", "7", "+7", "-0", " 2 ", "1D2", "2.5-100", "(3)", "1+2j", '"4"', '"4,5"', '""', '"'),
    *("#N/A", "% a", "٣", "1\f2", "1;2", "1,250e3", "0x10", "−1"),
]
LABELS = ["r{}", '"r, {}"', "{}", "{}Y", "% r{}", "#{}", '"a""{}"', " r{}", "r,{}"]


def random_table(rng):
    """A table in any style, with a few odd cells and lines."""
    rows, columns = rng.randint(1, 6), rng.randint(1, 5)
    form = rng.choice(["{:.0f}", "{:.2f}", "{:.3f}", "{:.3e}", "{:g}", '"{:.2f}"', " {:.1f}"])
    mark, low = rng.choice(".,"), rng.choice([-9, 1])
    table = [
        [form.format(rng.uniform(low, 9)).replace(".", mark) for _ in range(columns)]
        for _ in range(rows)
    ]
    if rng.random() < 0.4:
        name = rng.choice(["c{}", "{}", "{}.5"])
        table.insert(0, [name.format(j) for j in range(columns)])
    if rng.random() < 0.5:
        table = [
            [rng.choice(LABELS[: rng.choice([1, 9])]).format(i), *r] for i, r in enumerate(table)
        ]
        table[0][0] = rng.choice(["", "id", table[0][0]])
    for _ in range(rng.choice([0, 0, 1, 2])):
        row = rng.choice(table)
        row[rng.randrange(len(row))] = rng.choice(ODD_CELLS)
    delimiter = rng.choice([",", ";", ";", "\t", " ", "|"])
    left, right = (delimiter * rng.choice([0, 0, 0, 1, 2]) for _ in range(2))
    lines = [left + delimiter.join(row) + right for row in table]
    if rng.random() < 0.3:
        extra = rng.choice(["Run 7", "# note, 1, 2", "", lines[0] + delimiter + "1", "1"])
        lines.insert(rng.randint(0, len(lines)), extra)
    return "\n".join(lines)


def random_hints(rng):
    choices = {
        "decimal": ["point", "comma"],
        "header": [True, False],
        "labels": [True, False],
        "fits": [int.__eq__],
    }
    return {flag: rng.choice(values) for flag, values in choices.items() if rng.random() < 0.15}


@pytest.mark.parametrize("tables", [200, pytest.param(2000, marks=pytest.mark.slow)])
def test_the_fast_way_gives_the_same_matrix_or_the_same_error(tables, tmp_path, monkeypatch):
    rng, path, read = random.Random(0), tmp_path / "table.csv", 0
    monkeypatch.setattr(delimited, "_TEXT_ROWS", 0)
    # Both ways find the delimiter alike, and ask about the same cells many times.
    monkeypatch.setattr(delimited, "is_number", functools.cache(delimited.is_number))

    def outcome(hints, long_line):
        monkeypatch.setattr(delimited, "_LONG_LINE", long_line)
        try:
            matrix, skipped, columns = read_matrix(path, hints)
        except ValueError as error:
            return str(error)
        return matrix.shape, matrix.tobytes(), skipped, columns

    for _ in range(tables):
        path.write_text(text := random_table(rng), encoding="utf-8")
        hints = Hints(**random_hints(rng))
        slow = outcome(hints, math.inf)
        assert outcome(hints, 0) == slow, text
        read += not isinstance(slow, str)
    assert 1 / 4 < read / tables < 3 / 4


@pytest.mark.parametrize("name", ["table.csv", "table.csv.gz"])
@pytest.mark.parametrize(
    "style",
    [{"header": False, "index": False}, {"sep": ";", "decimal": ","}, {"decimal": ","}],
    ids=["bare", "labelled", "quoted"],
)
@pytest.mark.slow_if(lambda name: name.endswith(".gz"))
def test_memory_stays_within_three_times_the_matrix(tmp_path, name, style):
    matrix = np.random.default_rng(0).standard_normal((500, 300))
    pd.DataFrame(matrix, [f"row; {i}, left" for i in range(500)]).to_csv(tmp_path / name, **style)
    tracemalloc.start()
    try:
        value = read_matrix(tmp_path / name, Hints())[0]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_array_equal(value, matrix)
    assert peak < 3 * matrix.nbytes


def test_the_last_lines_decide_the_delimiter(tmp_path):
    (path := tmp_path / "table.csv").write_text("Page 1 of 2\n" * 30 + "1,5;2\n" * 30)
    assert_array_equal(read_matrix(path, Hints())[0], [[1.5, 2]] * 30)
