"""The commands, from files to files."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from matplotlib.image import imread
from numpy.testing import assert_allclose
from scipy import sparse

from experiments.problems.alignments import noisy_copies
from experiments.problems.families import laplacian, random_frame
from irm.cli import main

SAVE = {
    ".npy": np.save,
    ".mtx": lambda path, a: scipy.io.mmwrite(path, sparse.coo_array(a)),
    ".csv": lambda path, a: np.savetxt(path, a, delimiter=","),
}
LOAD = {".npy": np.load, ".mtx": scipy.io.mmread, ".csv": lambda p: np.loadtxt(p, delimiter=",")}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("L.npy", laplacian(40).toarray())
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_demo_as_a_module():
    done = subprocess.run([sys.executable, "-m", "irm", "demo"], capture_output=True, text=True)
    assert done.returncode == 0
    assert done.stdout.count("35.7085707767") == 4


@pytest.mark.parametrize("suffix", SAVE)
def test_eig(run, suffix):
    a = laplacian(40).toarray()
    SAVE[suffix](f"A{suffix}", a)
    status, out, _ = run(f"eig A{suffix} -p 3 --which smallest -o X{suffix}")
    values, x = 2 - 2 * np.cos(np.arange(1, 4) * np.pi / 41), LOAD[suffix](f"X{suffix}")
    assert status == 0
    assert_allclose([float(line) for line in out.splitlines()[-3:]], values, rtol=1e-10)
    assert_allclose(a @ x, x * values, atol=1e-7)


def test_procrustes(run):
    rng = np.random.default_rng(0)
    a, x, c = rng.standard_normal((20, 8)), random_frame(rng, 8, 3), rng.standard_normal((3, 4))
    for name, matrix in {"A": a, "B": a @ x @ c, "C": c}.items():
        SAVE[".csv"](f"{name}.csv", matrix)
    assert run("procrustes A.csv B.csv C.csv -o X.npy")[0] == 0
    assert_allclose(np.load("X.npy"), x, atol=1e-7)


def test_eig_near_a_value_and_with_a_named_preconditioner(run):
    values = np.linalg.eigvalsh(laplacian(40).toarray())
    found = json.loads(run("eig L.npy -p 2 --sigma -1e-3 --json")[1])
    assert_allclose(found["eigenvalues"], values[:2])
    assert found["preconditioner"] == "factorization"
    assert max(found["residuals"]) < 1e-9
    assert "preconditioner: filter" in run("eig L.npy -p 2 --preconditioner filter")[1]


@pytest.mark.parametrize("gap", ["", "NA", "nan"])
@pytest.mark.parametrize("dim", [3, 30])
def test_procrustes_with_missing_cells_saves_the_whole_transform(run, gap, dim):
    rng = np.random.default_rng(0)
    a, weights = rng.standard_normal((90, dim)), np.ones((90, dim))
    b = 2 * a @ random_frame(rng, dim, dim) + 5
    weights[[0, 3, 9, 20], [0, 1, -1, -1]] = 0
    cells = np.where(weights, b.astype(str), gap)
    Path("B.csv").write_text("".join(",".join(row) + "\n" for row in cells))
    np.save("A.npy", a)
    np.save("W.npy", weights)
    line = "procrustes A.npy B.csv --translate --scale --weights W.npy"
    status, out, _ = run(f"{line} -o fit.npz --plot fit.png --json")
    assert (status, json.loads(out)["certified"]) == (0, True)
    with np.load("fit.npz") as fit:
        assert_allclose(fit["scale"] * a @ fit["x"] + fit["translation"], b, atol=1e-6)
    assert imread("fit.png").std() > 0
    assert "holds only x; .npz or .mat would hold scale" in run(f"{line} -o fit.csv")[2]
    np.save("W.npy", np.ones(90))
    assert "B must be finite, got nan at index (0, 0)" in run(line)[2]


def test_generalized_procrustes_from_files_an_array_or_a_table(run):
    shapes = noisy_copies(3, 7, noise=0)
    np.save("all.npy", shapes)
    np.savetxt("all.txt", np.vstack(shapes))
    for i, shape in enumerate(shapes):
        np.savetxt(f"{i}.txt", shape)
    for files in ("0.txt 1.txt 2.txt", "all.npy --plot all.png", "all.txt --points 7"):
        status, out, _ = run(f"generalized-procrustes {files} --translate --scale -o all.mat")
        assert (status, out.splitlines()[-1]) == (0, "certified: True")
        saved = scipy.io.loadmat("all.mat")
        assert_allclose(saved["aligned"], [saved["mean"]] * 3, atol=1e-9)
    for files, words in {
        "all.txt": "with --points",
        "all.txt --points 5": "21 rows are not shapes of 5 points",
        "0.txt all.txt": "all.txt: all shapes must have the same points",
    }.items():
        status, _, error = run(f"generalized-procrustes {files}")
        assert status == 2
        assert words in error


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("ground-state", "fun: 35.70857077672"),
        ("ground-state --form projector", "fun: 35.70857077672"),
        ("ground-state L.npy -p 1 --alpha 0", f"fun: {1 - np.cos(np.pi / 41):.13f}"[:-1]),
        ("spheres 12 --starts 3", "min_angle: 63.43494882"),
    ],
)
def test_models(run, line, words):
    status, out, _ = run(line)
    assert status == 0
    assert words in out


def test_no_convergence_exits_with_1_and_still_writes_a_feasible_point(run):
    status, _, err = run("ground-state --maxiter 2 -o X.npy")
    x = np.load("X.npy")
    assert status == 1
    assert "Not converged" in err
    assert_allclose(x.T @ x, np.eye(10), atol=1e-13)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("eig absent.csv -p 1", "absent.csv: No such file"),
        ("eig . -p 1", "Is a directory"),
        ("eig L.npy -p 41", "p must be at most n = 40"),
        ("eig L.npy -p 1 --tol 2", "tol must lie in"),
        ("eig L.npy -p 1 -o absent/X.npy", "cannot write absent/X.npy"),
        ("eig L.npy -p 1 -o X.doc", "must end in .npy"),
        ("eig L.npy -p 1 -o L.npy", "also an input"),
        ("spheres 1", "n must be at least 2"),
        ("ground-state -n 1000000 --form projector", "GiB of memory"),
    ],
)
def test_bad_input_exits_with_2(run, line, words):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert words in err


def test_json(run):
    status, out, err = run("eig L.npy -p 2 --json")
    summary = json.loads(out)
    assert (status, err, summary["success"], summary["status"]) == (0, "", True, "converged")
    assert_allclose(summary["eigenvalues"], np.linalg.eigvalsh(np.load("L.npy"))[:-3:-1])
    assert json.loads(run("eig L.npy -p 2 --json --maxiter 0")[1])["status"] == "max-iterations"
    status, out, _ = run("eig absent.npy -p 2 --json")
    assert (status, json.loads(out)["status"]) == (2, "error")


def test_two_matrices_of_one_file(run):
    mass = np.diag(np.arange(1.0, 41))
    scipy.io.savemat("both.mat", {"M": mass, "K": np.load("L.npy")})
    out = run("eig both.mat both.mat --variable K --variable M -p 1 --json -o X.mat")[1]
    x = scipy.io.loadmat("X.mat")["x"]
    assert_allclose(np.load("L.npy") @ x, json.loads(out)["eigenvalues"] * (mass @ x), atol=1e-7)


@pytest.mark.parametrize("line", ["eig L.npy -p 2", "ground-state -n 30", "spheres 7 --starts 2"])
def test_picture_progress_and_checkpoint(run, line):
    status, out, err = run(f"{line} --plot picture.png --progress --checkpoint state.npz")
    assert status == 0 and "100%" in err
    assert imread("picture.png").std() > 0.03
    assert run(f"{line} --checkpoint state.npz") == (0, out, "")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--plot absent/picture.png", "cannot write"),
        ("--plot picture.bmp", "must end in .png"),
        ("-o same.npz --checkpoint same.npz", "also another output"),
        ("--checkpoint L.npy", "also an input"),
    ],
)
def test_outputs_are_checked_before_the_solve(run, flags, words, monkeypatch):
    monkeypatch.delattr("irm.eigenspace")
    status, _, err = run(f"eig L.npy -p 2 {flags}")
    assert status == 2 and words in err


def test_a_row_labelled_like_a_comment_is_data(run):
    Path("a.csv").write_text("id,x,y\nmass,1,0\n% fat,5,7\nage,0,1\n")
    Path("b.csv").write_text("id,x,y\nmass,0,1\n% fat,9,2\nage,1,0\n")
    a, b = np.array([[1, 0], [5, 7], [0, 1]]), np.array([[0, 1], [9, 2], [1, 0]])
    least = np.sum(a**2 + b**2) - 2 * np.linalg.norm(a.T @ b, "nuc")
    _, out, err = run("procrustes a.csv b.csv --json")
    assert_allclose(json.loads(out)["fun"], least)
    assert "line 3, which --comments would leave out" in err
    _, out, err = run("procrustes a.csv b.csv --json --comments")
    assert_allclose(json.loads(out)["fun"], 0, atol=1e-12)
    assert "line 3 (a comment)" in err


@pytest.mark.skipif(sys.platform == "win32", reason="there is no /dev/stdin")
def test_a_matrix_from_a_pipe():
    command = [sys.executable, "-m", "irm", "eig", "/dev/stdin", "-p", "1", "--json"]
    done = subprocess.run(command, input=b",2Y,5Y\n2Y,2,1\n5Y,1,2\n", capture_output=True)
    assert_allclose(json.loads(done.stdout)["eigenvalues"], [3])


@pytest.mark.parametrize(
    ("line", "words", "shapes"),
    [
        ("eig L.npy -p 1", "A 40 × 40", {"A": [40, 40]}),
        ("ground-state L.npy -p 1", "L 40 × 40", {"L": [40, 40]}),
        ("sparse-pca A.npy -p 1 --penalty 0.01", "DATA 7 × 3", {"DATA": [7, 3]}),
        (
            "procrustes A.npy A.npy --weights W.npy",
            "A 7 × 3, B 7 × 3, weights 7 × 1",
            {"A": [7, 3], "B": [7, 3], "weights": [7, 1]},
        ),
        ("generalized-procrustes A.npy A.npy", "landmarks 2 × 7 × 3", {"landmarks": [2, 7, 3]}),
        (
            "traffic net.tntp trips.tntp",
            "nodes 2, links 1, pairs 1",
            {"nodes": [2], "links": [1], "pairs": [1]},
        ),
    ],
)
def test_the_summary_states_the_shapes_that_were_read(run, line, words, shapes):
    np.save("A.npy", np.random.default_rng(0).standard_normal((7, 3)))
    np.save("W.npy", np.ones(7))
    Path("net.tntp").write_text("1 2 900 3 4 0.15 4 0 0 1 ;")
    Path("trips.tntp").write_text("Origin 1  2 : 50;")
    assert run(line)[1].splitlines()[1] == f"shapes: {words}"
    assert json.loads(run(f"{line} --json")[1])["shapes"] == shapes


def test_the_ids_of_real_landmarks_are_refused_by_name(run, shared):
    Path("wings.csv").write_bytes((shared / "landmarks" / "mosquito_wings.csv").read_bytes())
    line = "generalized-procrustes wings.csv --points 18 --rotation --translate --json"
    status, _, error = run(line)
    assert status == 2 and "columns 1 ('specimen_id') and 2 ('coord_id')" in error
    np.save("wings.npy", np.loadtxt("wings.csv", delimiter=",", skiprows=1)[:, 2:])
    assert run(f"{line} --labels")[:2] == run(line.replace(".csv", ".npy"))[:2]


@pytest.mark.parametrize("ids", [[[70], [20], [40]], [9, 2, 30, 4, 11, 6, 17]])
def test_a_coordinate_that_only_names_the_shape_or_the_point(run, ids):
    shapes = np.random.default_rng(0).standard_normal((3, 7, 3))
    shapes[:, :, 0] = ids
    np.save("all.npy", shapes)
    for i, shape in enumerate(shapes):
        np.savetxt(f"{i}.csv", shape, delimiter=",", header="wing,x,y", comments="")
    for files, words in {"all.npy": "column 1 seems", "0.csv 1.csv 2.csv": "1 ('wing')"}.items():
        status, _, error = run(f"generalized-procrustes {files}")
        assert status == 2 and words in error
        assert run(f"generalized-procrustes {files} --no-labels")[0] == 0
    np.save("all.npy", shapes[:, :, ::-1])  # as a z, the same numbers are plausible
    assert run("generalized-procrustes all.npy")[0] == 0
