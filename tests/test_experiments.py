"""The experiments' quick modes run, and find what the papers did."""

import subprocess
import sys
from pathlib import Path

from experiments import paper, traffic


def test_the_papers_experiments_resume(tmp_path):
    arguments, log = ["--quick", "--output", str(tmp_path)], tmp_path / "runs.jsonl"
    paper.main(arguments)
    counts = paper.load(log)
    assert len(counts) == 9 * 6
    assert all(count < paper.BUDGET for (_, rule), count in counts.items() if rule == "η = 0.99")
    assert len(list(tmp_path.glob("profile-*.png"))) == 3

    torn = log.read_text()[:-150]
    log.write_text(torn)
    paper.main(arguments)
    assert paper.load(log) == counts
    assert log.read_text().startswith(torn) and len(log.read_text()) < len(torn) + 400


def test_the_papers_experiments_run_in_worker_processes(tmp_path):
    command = [sys.executable, "-m", "experiments.paper", "--quick", "--jobs", "2"]
    subprocess.run([*command, "--output", tmp_path], cwd=Path(__file__).parents[1], check=True)
    assert len(paper.load(tmp_path / "runs.jsonl")) == 9 * 6


def test_the_traffic_experiment(shared, tmp_path, capsys):
    traffic.main([str(shared / "tntp"), "--networks", "SiouxFalls", "--output", str(tmp_path)])
    rows = [row for row in capsys.readouterr().out.splitlines() if "evaluations to 1e-07" in row]
    printed, default = (float(row.split("|")[2]) for row in rows)
    assert printed > 2 > default  # the monotone search's evaluations over the nonmonotone one's
    assert (tmp_path / "profile-traffic.png").exists()
