"""The experiments' quick modes run, and find what the papers did."""

from experiments import paper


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
