"""The examples of the manual run, and print what it says."""

import doctest
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(python|pycon)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(text(p))], ids=lambda p: p.name
)
def test_examples(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for kind, code in EXAMPLE.findall(text(page)):
        if "import torch" in code:
            request.getfixturevalue("torch")
        if kind == "python":
            exec(code, names)
        else:
            session = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            assert runner.run(session, clear_globs=False).failed == 0
            names.update(session.globs)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    targets = re.findall(r"\]\(([\w./-]+\.(?:md|png|svg|py))", text(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("script", sorted(ROOT.glob("docs/gallery/*.py")), ids=lambda p: p.stem)
@pytest.mark.slow_if(lambda script: script.stem == "molecule")
def test_gallery(script, tmp_path, monkeypatch):
    """Each script checks its own answer."""
    monkeypatch.chdir(tmp_path)
    runpy.run_path(script, run_name="__main__")
    plt.close("all")
    assert [path.name for path in tmp_path.iterdir()] == [f"{script.stem}.png"]
    sections = text(ROOT / "docs" / "gallery.md").split("\n## ")
    (section,) = (each for each in sections if f"(gallery/{script.name})" in each)
    (quoted,) = re.findall(r"^```py\n(.*?)^```", section, re.MULTILINE | re.DOTALL)
    assert [line for line in quoted.splitlines() if line not in text(script)] == []
