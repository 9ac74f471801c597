"""The memory guard, under the limits of containers and of ulimit."""

import subprocess
import sys

import pytest

from manifolds import Projectors
from manifolds._numerics import memory
from manifolds._numerics.checks import fits_in_memory

MIB = 2**20
V1, V2 = "cgroup cgroup rw,cpu,memory", "cgroup2 cgroup2 rw"
NO_LIMIT = 9223372036854771712


@pytest.fixture
def container(tmp_path, monkeypatch):
    def make(kind, top, group, limits):
        mount = tmp_path / "control groups"
        name = "memory.max" if kind == V2 else "memory.limit_in_bytes"
        for folder, limit in limits.items():
            (mount / folder).mkdir(parents=True, exist_ok=True)
            (mount / folder / name).write_text(f"{limit}\n")
        escaped = str(mount).replace(" ", r"\040")
        (tmp_path / "mountinfo").write_text(
            f"1 0 8:1 / / rw - ext4 /dev/sda1 rw\n2 1 0:2 {top} {escaped} rw shared:9 - {kind}\n"
        )
        own = f"0::{group}" if kind == V2 else f"4:cpu,memory:{group}\n0::/"
        (tmp_path / "cgroup").write_text(f"5:pids:/other\n{own}\n")
        monkeypatch.setattr(memory, "_PROCESS", tmp_path)

    return make


@pytest.mark.parametrize(
    ("kind", "top", "group", "limits"),
    [
        (V2, "/", "/", {".": 200 * MIB}),
        (V2, "/", "/job/step", {"job": 200 * MIB, "job/step": "max", "other": MIB}),
        (V2, "/", "/job/step", {"job": 900 * MIB, "job/step": 200 * MIB}),
        (V1, "/", "/job/step", {".": NO_LIMIT, "job": 200 * MIB, "job/step": NO_LIMIT}),
        (V1, "/docker/abc", "/docker/abc", {".": 200 * MIB}),
        (V1, "/docker/abc", "/docker/abc/inner", {".": NO_LIMIT, "inner": 200 * MIB}),
        (V1, "/docker/abc", "/elsewhere", {".": 200 * MIB}),
    ],
)
def test_the_least_limit_of_a_group_and_its_parents_holds(container, kind, top, group, limits):
    container(kind, top, group, limits)
    fits_in_memory("a job", 199 * MIB / 8)
    words = r"a job needs about 300 MiB of memory, .*container.* is 200 MiB; use less$"
    with pytest.raises(ValueError, match=words):
        fits_in_memory("a job", 300 * MIB / 8, "use less")
    with pytest.raises(ValueError, match="cgroup"):
        Projectors(5000, 2)


@pytest.mark.parametrize(("kind", "limit"), [(V2, "max"), (V1, NO_LIMIT), (V2, ""), (None, None)])
def test_without_a_limit_the_machine_is_named(container, tmp_path, monkeypatch, kind, limit):
    if kind:
        container(kind, "/", "/", {".": limit})
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    with pytest.raises(ValueError, match=r"8,388,608 GiB of memory, and this machine has"):
        fits_in_memory("a job", 2**50)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
@pytest.mark.parametrize(("kind", "field", "flag"), [("AS", "Size", "-v"), ("DATA", "Data", "-d")])
def test_ulimit(kind, field, flag):
    code = f"""
import re, resource, numpy
from manifolds._numerics.checks import fits_in_memory
used = 1024 * int(re.search(r"Vm{field}:\\s*(\\d+)", open("/proc/self/status").read())[1])
hard = resource.getrlimit(resource.RLIMIT_{kind})[1]
resource.setrlimit(resource.RLIMIT_{kind}, (used + 100 * {MIB}, hard))
for size in (80 * {MIB} // 8, 120 * {MIB} // 8):
    for attempt in (lambda: fits_in_memory("a job", size), lambda: numpy.empty(size)):
        try:
            attempt()
            print("fits")
        except (ValueError, MemoryError) as error:
            print(error)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    *small, ours, numpys = done.stdout.splitlines()
    assert small == ["fits", "fits"] and "Unable to allocate" in numpys
    assert "needs about 120 MiB" in ours and f"(ulimit {flag})" in ours
