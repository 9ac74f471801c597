"""Binary matrix files, as their own libraries write them."""

import datetime
import gzip
import io
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy import sparse

from irm.cli._reading import read_matrix
from irm.cli._table import Hints

X = np.array([[1.5, -2.0, 1250.0], [0.25, 0.0, -0.5], [7.0, 8.0, 1 / 3]])


def written(save, *args, **options):
    save(stream := io.BytesIO(), *args, **options)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return written(book.save)


def with_cell(value):
    return workbook(data=[[1, 2], [3, value], [5, 6]])


def mat(**variables):
    return written(scipy.io.savemat, variables)


def zipped(**members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(f"{name}.npy", data)
    return stream.getvalue()


@pytest.fixture
def read(tmp_path):
    def call(name, data, **hints):
        (tmp_path / name).write_bytes(data)
        value, skipped = read_matrix(tmp_path / name, Hints(**hints))
        return value.toarray() if sparse.issparse(value) else value, skipped

    return call


FRAME = pd.DataFrame(X, index=["a", "b", "c"], columns=["u", "v", "w"])
GOOD = {
    "dense.npz": written(np.savez, X),
    "packed.npz": written(np.savez_compressed, A=X),
    **{
        f"{k}.npz": written(sparse.save_npz, sparse.coo_array(X).asformat(k))
        for k in ("csr", "csc", "coo", "dia", "bsr")
    },
    "plain.mat": mat(A=X, n=3, note="text"),
    "sparse.mat": mat(Problem={"A": sparse.csc_array(X), "id": 7, "name": "x"}),
    "packed.mat": written(scipy.io.savemat, {"A": X}, do_compression=True),
    "old.mat": written(scipy.io.savemat, {"A": X}, format="4"),
    "ascii.mat": written(np.savetxt, X),
    "market.mtx.gz": gzip.compress(written(scipy.io.mmwrite, sparse.coo_array(X))),
    "text.csv.gz": gzip.compress(FRAME.to_csv().encode()),
    "plain.xlsx": workbook(notes=[["Read me"]], data=X.tolist()),
    "titled.xlsx": workbook(
        data=[["# exported"], ["Run 7"], [], [None, "u", "v", "w"], *([None, *r] for r in X)]
    ),
    "named.xlsx": written(FRAME.to_excel),
    "numbered.xlsx": written(pd.DataFrame(X).to_excel),
    "misnamed.dat": mat(A=X),
}


@pytest.mark.parametrize("name", GOOD)
def test_each_gives_the_matrix(name, read):
    assert_array_equal(read(name, GOOD[name])[0], X)


@pytest.mark.parametrize("name", [name for name in GOOD if "ascii" not in name])
def test_a_truncated_file_is_an_error(name, read):
    for share in (0.1, 0.5, 0.9):
        with pytest.raises(ValueError, match=name):
            read(name, GOOD[name][: int(share * len(GOOD[name]))])


@pytest.mark.parametrize(
    ("name", "data", "flag"),
    [
        ("two.npz", written(np.savez, A=X, B=2 * X), "--variable"),
        ("two.mat", mat(A=X, B=2 * X), "--variable"),
        ("two.xlsx", workbook(A=X.tolist(), B=[[1, 2]]), "--sheet"),
    ],
    ids=["npz", "mat", "xlsx"],
)
def test_several_matrices_need_a_name(name, data, flag, read):
    with pytest.raises(ValueError, match=f"'A', 'B'.*{flag}"):
        read(name, data)
    value, skipped = read(name, data, names=("B", "A"), position=1, files=2)
    assert_array_equal(value, X)
    assert "'B'" in skipped[0]
    with pytest.raises(ValueError, match="no 'C'"):
        read(name, data, names=("C",))


HUGE = written(np.save, X).replace(b"(3, 3), }" + b" " * 12, b"(9999999, 9999999), }")
STRAY = {"format": b"csr", "shape": [2, 2], "data": [1.0], "indices": [7], "indptr": [0, 1, 1]}
BAD = {
    "pickle.npz": (written(np.savez, A=np.array([{}])), "pickled"),
    "huge.npz": (zipped(A=HUGE), "claims shape"),
    "stray.npz": (written(np.savez, **STRAY), "damaged"),
    "vast.npz": (written(sparse.save_npz, sparse.coo_array((10**13, 10**13))), "GiB"),
    "cube.npz": (written(np.savez, np.zeros((2, 2, 2))), "matrix"),
    "huge.mat": (
        mat(A=X).replace(struct.pack("<2i", 3, 3), struct.pack("<2i", 10**6, 10**6)),
        "claims",
    ),
    "type.mat": (mat(A=X).replace(struct.pack("<2i", 9, 72), struct.pack("<2i", 0, 72)), "damaged"),
    "words.mat": (mat(note="text"), "no matrix"),
    "hole.mat": (mat(A=[[1, np.nan]]), "finite"),
    "hdf5.mat": (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "-v7"),
    "missing.xlsx": (with_cell(None), "row 2, column 2: the cell is missing"),
    "word.xlsx": (with_cell("four"), "row 2, column 2"),
    "truth.xlsx": (with_cell(True), "row 2, column 2"),
    "date.xlsx": (with_cell(datetime.date(2020, 1, 5)), "row 2, column 2"),
    "formulas.xlsx": (workbook(data=[[1, 2], ["=A1", "=B1"]]), "row 2, column 1.*formula"),
    "old.xls": (b"\xd0\xcf\x11\xe0" + bytes(100), "save it as .xlsx"),
}


@pytest.mark.parametrize("name", BAD)
def test_each_fault_is_named(name, read):
    with pytest.raises(ValueError, match=BAD[name][1]):
        read(name, BAD[name][0])
