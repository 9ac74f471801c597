"""A save clears the drafts of killed saves to its path, and no other file."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import irm
from irm._io.atomic import replacing
from irm.cli import main

SAVER = """
import pathlib, sys
from irm._io.atomic import replacing
with replacing(pathlib.Path(sys.argv[1])) as stream:
    stream.write(b"theirs")
    print(flush=True)
    sys.stdin.read()
"""


@contextmanager
def saving(path):
    """Another process in the middle of a save, which it finishes at the end of the block."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    root = Path(__file__).parents[2]
    with subprocess.Popen([sys.executable, "-c", SAVER, path], cwd=root, **pipes) as child:
        assert child.stdout.readline()
        yield child


def kill_a_save(path):
    with saving(path) as child:
        child.kill()


def save(path, content=b"ours"):
    with replacing(path) as stream:
        stream.write(content)


def test_a_checkpoint_and_the_files_of_a_command(tmp_path):
    paths = matrix, checkpoint, output, plot = [
        tmp_path / name for name in ("a.npy", "run[1].npz", "x.csv", "x.png")
    ]
    np.save(matrix, np.diag([1.0, 2, 3]))
    for path in checkpoint, output, plot:
        kill_a_save(path)
    assert len(list(tmp_path.glob(".*.tmp"))) == 3
    irm.minimize(lambda x: x @ x, [1.0], checkpoint=checkpoint)
    assert main(["eig", str(matrix), "-p", "1", "-o", str(output), "--plot", str(plot)]) == 0
    assert set(tmp_path.iterdir()) == set(paths)


def test_the_files_of_other_paths_stay(tmp_path):
    for name in "run.npz.old", "runxnpz", "run":
        kill_a_save(tmp_path / name)
    for name in ".run.npz.tmp", ".run.npz.my-notes.tmp", "run.npz.0123abcd.tmp":
        (tmp_path / name).touch()
    (tmp_path / ".run.npz.0123abcd.tmp").mkdir()
    before = set(tmp_path.iterdir())
    save(tmp_path / "run.npz")
    assert set(tmp_path.iterdir()) == before | {tmp_path / "run.npz"}


def test_a_running_save_is_left_alone(tmp_path):
    with saving(path := tmp_path / "run.npz") as child:
        save(path)
        assert path.read_bytes() == b"ours"
    assert child.returncode == 0 and path.read_bytes() == b"theirs"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(sys.platform == "win32", reason="it refuses two replacements at once")
def test_many_saves_at_once(tmp_path):
    path, contents = tmp_path / "run.npz", [b"%d" % i * 100 for i in range(400)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(save, [path] * len(contents), contents))
    assert path.read_bytes() in contents and list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(sys.platform == "win32", reason="it has no fcntl")
def test_without_locks_a_save_works_and_removes_nothing(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError("No locks available")

    kill_a_save(path := tmp_path / "run.npz")
    monkeypatch.setattr("fcntl.flock", refuse)
    save(path)
    assert path.read_bytes() == b"ours" and len(list(tmp_path.iterdir())) == 2
