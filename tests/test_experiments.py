"""The experiments' quick modes run, and find what the papers did."""

import ast
import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest

from experiments.papers import restoration, traffic

ROOT = Path(__file__).parents[1]
#: The commands that the manuals of releases 0.1 and 0.2 give.
RELEASED = (
    "bench_traffic", "benchmark", "constrained", "equations", "line_search", "molecules", "paper",
    "qp_solvers", "records", "traffic", "trust_region",
)  # fmt: skip


def test_the_papers_experiments_resume(tmp_path):
    arguments, log = ["--quick", "--output", str(tmp_path)], tmp_path / "runs.jsonl"
    restoration.main(arguments)
    counts = restoration.load(log)
    assert len(counts) == 9 * 6
    assert all(
        count < restoration.BUDGET for (_, rule), count in counts.items() if rule == "η = 0.99"
    )
    assert len(list(tmp_path.glob("profile-*.png"))) == 3

    torn = log.read_text()[:-150]
    log.write_text(torn)
    restoration.main(arguments)
    assert restoration.load(log) == counts
    assert log.read_text().startswith(torn) and len(log.read_text()) < len(torn) + 400


@pytest.mark.slow
def test_the_papers_experiments_run_in_worker_processes(tmp_path):
    """By the command of release 0.2, as workers must cope with a script under another name."""
    command = [sys.executable, "-m", "experiments.paper", "--quick", "--jobs", "2"]
    subprocess.run([*command, "--output", tmp_path], cwd=ROOT, check=True)
    assert len(restoration.load(tmp_path / "runs.jsonl")) == 9 * 6


def test_the_traffic_experiment(shared, tmp_path, capsys):
    traffic.main([str(shared / "tntp"), "--networks", "SiouxFalls", "--output", str(tmp_path)])
    rows = [row for row in capsys.readouterr().out.splitlines() if "evaluations to 1e-07" in row]
    printed, default = (float(row.split("|")[2]) for row in rows)
    assert printed > 2 > default  # the monotone search's evaluations over the nonmonotone one's
    assert (tmp_path / "profile-traffic.png").exists()


def documented_commands():
    pages = [ROOT / "Makefile", ROOT / "README.md", *ROOT.glob("docs/*.md")]
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    return sorted(set(re.findall(r"\bexperiments(?:\.\w+)+", text)))


@pytest.mark.parametrize("name", documented_commands() + [f"experiments.{n}" for n in RELEASED])
def test_a_documented_command_has_a_script(name):
    spec = importlib.util.find_spec(name)
    if spec.submodule_search_locations:
        spec = importlib.util.find_spec(f"{name}.__main__")
    assert 'if __name__ == "__main__":' in Path(spec.origin).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "file", sorted(ROOT.glob("experiments/*/*.py")), ids=lambda p: f"{p.parent.name}.{p.stem}"
)
def test_the_names_that_an_experiment_imports_exist(file):
    """Most peers of the benchmarks are not installed, so the file is read and not run."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith(("irm", "manifolds")):
            names = [alias.name for alias in node.names]
            module = __import__(node.module, fromlist=names)
            assert [name for name in names if not hasattr(module, name)] == []
