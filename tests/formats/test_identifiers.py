"""Columns of ids, labels and counters are never taken for data, and data is not taken for them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from irm._formats.hints import Hints
from irm._formats.reading import read_matrix

RNG = np.random.default_rng(0)
MEASURED = {
    "fractions": RNG.normal(size=(12, 2)).round(3),
    "pixels": RNG.integers(999, size=(12, 2)),
}
UNORDERED = [7, 3, 3, 19, 4, 88, 7, 1, 30, 2, 2, 5]
COUNTERS = {
    "from 0": np.arange(12),
    "from 1": np.arange(1, 13),
    "from 1001": np.arange(1001, 1013),
    "within groups": np.tile([1, 2, 3, 4], 3),
    "within unequal groups": [0, 1, 2, 0, 1, 2, 3, 4, 0, 1, 2, 3],
    "of groups": np.repeat([0, 1, 2], [3, 5, 4]),
}


@pytest.fixture
def read(tmp_path):
    def read(frame, suffix="csv", names=True, **hints):
        save = frame.to_excel if suffix == "xlsx" else frame.to_csv
        save(path := tmp_path / f"table.{suffix}", index=False, header=names)
        return read_matrix(path, Hints(**hints))

    return read


def table(values, name="k", at=0, data="fractions"):
    frame = pd.DataFrame(MEASURED[data], columns=["u", "v"])
    frame.insert(at, name, values)
    return frame


@pytest.mark.parametrize("counter", COUNTERS)
@pytest.mark.parametrize("data", MEASURED)
@pytest.mark.parametrize("at", [0, 1, 2])
def test_a_counter_is_refused_wherever_it_stands(read, counter, data, at):
    frame = table(COUNTERS[counter], at=at, data=data)
    for names, words in {
        True: rf"column {at + 1} \('k'\)",
        False: f"column {at + 1} seems",
    }.items():
        with pytest.raises(ValueError, match=words):
            read(frame, names=names)
        assert_array_equal(read(frame, names=names, labels=False).matrix, frame)


@pytest.mark.parametrize("values", [np.cumsum(UNORDERED), RNG.permutation(12), [3] * 6 + [8] * 6])
def test_sorted_or_shuffled_ids_beside_fractions(read, values):
    with pytest.raises(ValueError, match="say --labels to leave it out"):
        read(table(values), names=False)
    assert_array_equal(read(table(values), labels=True).matrix, MEASURED["fractions"])


@pytest.mark.parametrize(
    "name", ["id", "wing_ID", "PatientId", "sampleid", "Unnamed: 0", "No.", "class", "frame"]
)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_name_gives_ids_away(read, name, suffix):
    with pytest.raises(ValueError, match=rf"column 3 \('{name}'\).*delete it"):
        read(table(UNORDERED, name, at=2), suffix)


@pytest.mark.parametrize("delimiter", [" ", ","])
def test_names_in_a_comment(tmp_path, delimiter):
    header, path = delimiter.join(["id", "u", "v"]), tmp_path / "table.txt"
    np.savetxt(path, table(UNORDERED), delimiter=delimiter, header=header)
    with pytest.raises(ValueError, match=r"column 1 \('id'\)"):
        read_matrix(path, Hints())


@pytest.mark.parametrize("first", [np.repeat([0, 1, 2], 4), np.repeat([*"abc"], 4)])
def test_labels_leaves_out_all_the_ids_on_the_left(read, first):
    frame = table(COUNTERS["within groups"])
    frame.insert(0, "wing", first)
    with pytest.raises(ValueError, match=r"2 \('k'\).*--labels"):
        read(frame)
    reading = read(frame, labels=True)
    assert_array_equal(reading.matrix, MEASURED["fractions"])
    assert reading.skipped[-1] == "columns 1-2 (row labels)"


def test_the_needed_shape_settles_it(read):
    hankel = pd.DataFrame(np.add.outer(np.arange(1, 7), np.arange(6)) ** [1, 2, 2, 2, 2, 2])
    assert_array_equal(read(hankel, names=False, fits=int.__eq__).matrix, hankel)
    fitted = read(table(COUNTERS["from 1"]), fits=lambda _, columns: columns == 2)
    assert_array_equal(fitted.matrix, MEASURED["fractions"])


@pytest.mark.parametrize(
    ("frame", "names"),
    [
        (table(UNORDERED, "lipid"), True),
        (table(UNORDERED, "body_mass_index"), True),
        (table(np.linspace(0.1, 0.9, 12), "NO"), True),
        (table(np.arange(12), "x").rename(columns={"u": "y"}), True),
        (table(np.zeros(12), at=2), False),
        (table(np.ones(12)), False),
        (pd.DataFrame(np.indices((4, 4)).reshape(2, -1).T[::-1]), False),
        (pd.DataFrame(np.arange(1, 19).reshape(3, 6).T), False),
        (pd.DataFrame([[1, 5], [2, 9], [3, 4]]), False),
        (pd.DataFrame(np.tri(8)), False),
        (pd.DataFrame(np.random.default_rng(0).integers(2, 7, (5, 400))), False),
    ],
)
def test_data_stays_data(read, frame, names):
    assert_array_equal(read(frame, names=names).matrix, frame)
