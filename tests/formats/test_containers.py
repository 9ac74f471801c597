"""Binary matrix files, as their own libraries write them."""

import bz2
import datetime
import gzip
import io
import lzma
import struct
import subprocess
import tarfile
import zipfile
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io.matlab import MatlabObject

from irm._formats import matlab
from irm._formats.hints import Hints
from irm._formats.reading import read_matrix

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


def element(code, data):
    return struct.pack("<2I", code, len(data)) + data + bytes(-len(data) % 8)


def unnamed(array):
    """As MATLAB stores the contents of its objects, after the variables."""
    return mat(q=array)[128:].replace(struct.pack("<2H", 1, 1) + b"q\0\0\0", element(1, b""))


def opaque(name, kind="string"):
    """An object of one of MATLAB's own classes: it has three names, and no shape."""
    names = b"".join(element(1, word.encode()) for word in (name, "MCOS", kind))
    metadata = unnamed(np.ones((6, 1), "u4"))
    return element(14, element(6, struct.pack("<2I", 17, 0)) + names + metadata)


def with_object_field():
    """A structure whose field `t` is an object."""
    whole, field = mat(s={"A": X, "t": 1.0}), unnamed(1.0)
    return whole[:128] + element(14, whole[136:].replace(field, opaque("")))


WORKSPACE = unnamed(np.ones((1, 40), "u1"))


def zipped(**members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(f"{name}.npy", data)
    return stream.getvalue()


def tarred(files, compression="gz"):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode=f"w:{compression}") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return stream.getvalue()


def market(matrix):
    return written(scipy.io.mmwrite, sparse.coo_array(matrix))


def mat73(**variables):
    """As MATLAB lays it out: transposed, with the class in an attribute."""

    def entries(array):
        pair = [("real", float), ("imag", float)]
        array = np.ascontiguousarray(array)
        return array.view(pair) if array.dtype == complex else array

    def put(group, name, value):
        if isinstance(value, h5py.ExternalLink):
            group[name] = value
            return
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, item in value.items():
                put(node, field, item)
        elif isinstance(value, str):
            node = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2"))
            kind = "char"
        elif isinstance(value, list):
            put(group.file.require_group("#refs#"), name, value[0])
            reference = group.file["#refs#"][name].ref
            node, kind = group.create_dataset(name, (1, 1), h5py.ref_dtype, [[reference]]), "cell"
        elif sparse.issparse(value):
            node, kind = group.create_group(name), "double"
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["jc"] = value.indptr.astype("u8")
            if value.nnz:
                node["ir"], node["data"] = value.indices.astype("u8"), entries(value.data)
        elif value.size == 0:
            node, kind = group.create_dataset(name, data=np.array(value.shape, "u8")), "double"
            node.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            kind = {"b": "logical", "i": "int64"}.get(value.dtype.kind, "double")
            stored = value.astype("u1") if kind == "logical" else value
            node = group.create_dataset(name, data=entries(stored.T), compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(stream := io.BytesIO(), "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + stream.getvalue()[128:]


@pytest.fixture
def read(tmp_path):
    def call(name, data, **hints):
        (tmp_path / name).write_bytes(data)
        value, skipped, _ = read_matrix(tmp_path / name, Hints(**hints))
        return value.toarray() if sparse.issparse(value) else value, skipped

    return call


@pytest.fixture
def unrehearsed(monkeypatch):
    """No other process tries a .mat file first. For files on which SciPy's reader cannot crash."""

    def run(command, **options):
        return subprocess.CompletedProcess(command, 0)

    monkeypatch.setattr(matlab, "subprocess", SimpleNamespace(run=run))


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
    "objects.mat": mat() + opaque("a") + opaque("b", "table") + WORKSPACE + mat(A=X)[128:],
    "field.mat": with_object_field(),
    "class.mat": mat(o=MatlabObject(np.array([[(2 * X,)]], [("K", object)]), "thing"), A=X),
    "appended.mat": mat(A=2 * X, n=np.eye(1)) + mat(A=X)[128:],
    "misnamed.dat": mat(A=X),
    "suite.mat": mat(Problem={"A": sparse.csc_array(X), "b": X[:, :1], "aux": {"coord": 2 * X}}),
    "dense73.mat": mat73(A=X, note="text", cell=[2 * X], none=np.empty((0, 3))),
    "suite73.mat": mat73(Problem={"A": sparse.csc_array(X), "b": X[:, :1], "name": "x"}),
    "market.mtx.bz2": bz2.compress(market(X)),
    "text.csv.bz2": bz2.compress(FRAME.to_csv().encode()),
    "text.csv.xz": lzma.compress(FRAME.to_csv().encode()),
    "old.mat.xz": lzma.compress(written(scipy.io.savemat, {"A": X}, format="4")),
    "suite.tar.gz": tarred(
        {
            "x_1/x_1_b.mtx": market(X[:, :1]),
            "x_1/._x_1.mtx": b"\0",
            "x_1/x_1.mtx": market(X),
            "x_1/x_1_coord.mtx": market(2 * X),
            "x_1/README.txt": b"Read me",
        }
    ),
    "nested.tar.bz2": tarred({"./a.csv.gz": gzip.compress(FRAME.to_csv().encode())}, "bz2"),
    "dates.xlsx": written(
        pd.DataFrame(X, *[pd.date_range(day, periods=3) for day in ("2020", "2021")]).to_excel
    ),
    "tenors.xlsx": written(pd.DataFrame(X, ["2Y", "5Y", "7Y"], ["1M", "3M", "6M"]).to_excel),
    "years.xlsx": written(pd.DataFrame(X, [10, 30, 20], [2020, 2021, 2022]).to_excel),
    "spaces.xlsx": workbook(data=[["\xa01.5", "−2", "1\xa0250"], *X[1:].tolist()]),
    "percent.xlsx": workbook(
        data=[
            ["id", "u", "v", "w"],
            ["a", *X[0]],
            ["% fat", *map(str, X[1])],
            ["# of cases", *X[2]],
        ]
    ),
}


@pytest.mark.parametrize("name", GOOD)
def test_each_gives_the_matrix(name, read, unrehearsed):
    assert_array_equal(read(name, GOOD[name])[0], X)


@pytest.mark.parametrize(
    "name", [name for name in GOOD if name not in ("ascii.mat", "appended.mat")]
)
def test_a_truncated_file_is_an_error(name, read, unrehearsed):
    for share in (0.1, 0.5, 0.9):
        with pytest.raises(ValueError, match=name):
            read(name, GOOD[name][: int(share * len(GOOD[name]))])


@pytest.mark.parametrize(
    ("name", "data", "flag"),
    [
        ("two.npz", written(np.savez, A=X, B=2 * X), "--variable"),
        ("two.mat", mat(A=X, B=2 * X), "--variable"),
        ("two73.mat", mat73(A=X, B=2 * X), "--variable"),
        ("two.tar", tarred({"A": market(X), "B": market(2 * X)}, ""), "--variable"),
        ("inner.tgz", tarred({"two.mat": mat(A=X, B=2 * X)}), "--variable"),
        ("two.xlsx", workbook(A=X.tolist(), B=[[1, 2]]), "--sheet"),
    ],
    ids=["npz", "mat", "mat73", "tar", "mat in tar", "xlsx"],
)
def test_several_matrices_need_a_name(name, data, flag, read, unrehearsed):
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
    "object.mat": (mat() + opaque("name") + WORKSPACE, "no matrix: 'name' is an object$"),
    "hole.mat": (mat(A=[[1, np.nan]]), "finite"),
    "hdf5.mat": (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "damaged.*7.3"),
    "words73.mat": (mat73(t="text", c=[X]), "no matrix: 'c' is a cell array, 't' is text"),
    "empty73.mat": (mat73(A=np.empty((2, 3, 0))), "'A' is empty"),
    "cube73.mat": (mat73(A=np.ones((2, 3, 4))), r"'A' is an array of shape \(2, 3, 4\)"),
    "linked73.mat": (mat73(A=h5py.ExternalLink("other.mat", "A")), "stored elsewhere"),
    "plain.h5": (mat73(A=X)[512:], "HDF5, but not"),
    "binary.oct": (b"Octave-1-L\0\1", "-text or -v7"),
    "notes.tar.gz": (tarred({"README": b"Read me"}), "README: it holds no rows"),
    "checksum.tar.gz": (GOOD["suite.tar.gz"][:-8] + bytes(8), "gzip stream is damaged"),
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


@pytest.mark.parametrize(
    "value",
    [
        X[:2],
        X[:2] + 1j * X[1:],
        X[:2] > 0,
        np.arange(6).reshape(3, 2),
        sparse.csc_array(X[:2] - 1j * X[1:]),
        sparse.csc_array((2, 3)),
    ],
)
def test_version_7_3_keeps_shape_and_type(value, read):
    expected = value.toarray() if sparse.issparse(value) else value
    assert_array_equal(read("a.mat", mat73(s={"t": {"A": value}}), names=("s.t.A",))[0], expected)


def test_a_large_sparse_logical_matrix_is_no_false_claim(tmp_path, unrehearsed):
    value = sparse.csc_array(([True], ([5], [7])), shape=(10**4, 10**4))
    scipy.io.savemat(tmp_path / "graph.mat", {"A": value}, do_compression=True)
    assert (read_matrix(tmp_path / "graph.mat", Hints())[0] != value).nnz == 0


def test_what_is_left_out_is_named(read, unrehearsed):
    assert read("a.xlsx", GOOD["titled.xlsx"])[1][0] == "line 1 (a comment)"
    assert read("a.mat", GOOD["plain.mat"])[1] == ["the variables 'n', 'note'"]
    assert read("a.mat", GOOD["objects.mat"])[1] == ["the variables 'a', 'b'"]
    assert "'x_1/x_1_coord.mtx'" in read("a.tgz", GOOD["suite.tar.gz"])[1][0]


def test_a_companion_can_be_named(read, unrehearsed):
    assert_array_equal(read("a.tgz", GOOD["suite.tar.gz"], names=("x_1_coord.mtx",))[0], 2 * X)
    assert_array_equal(read("a.mat", GOOD["suite.mat"], names=("Problem.aux.coord",))[0], 2 * X)
    with pytest.raises(ValueError, match="'note' is text, not a matrix"):
        read("a.mat", GOOD["plain.mat"], names=("note",))


@pytest.mark.parametrize("name", ["494_bus.mat", "bcsstm01.mat"])
def test_suitesparse_needs_no_flag(shared, name, unrehearsed):
    path = shared / "matrices" / name
    expected = scipy.io.loadmat(path)["Problem"]["A"].item()
    assert_array_equal(read_matrix(path, Hints())[0].toarray(), expected.toarray())


@pytest.mark.parametrize("name", ["parabola.mat", "sqr.mat", "testfunc_7.4_GLNX86.mat"])
def test_a_function_that_matlab_saved_is_no_matrix(name, unrehearsed):
    path = Path(scipy.io.matlab.__file__).parent / "tests" / "data" / name
    with pytest.raises(ValueError, match=r"no matrix: '\w+' is a function handle$"):
        read_matrix(path, Hints())
