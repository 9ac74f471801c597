import gc
import importlib
import inspect
import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Collection imports large libraries that stay, so the garbage collector need not scan them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as `slow` those cases of a sweep for whose parameters its `slow_if` function is true."""
    for item in items:
        if mark := item.get_closest_marker("slow_if"):
            (is_slow,) = mark.args
            names = inspect.signature(is_slow).parameters
            if is_slow(*(item.callspec.params[name] for name in names)):
                item.add_marker(pytest.mark.slow)


@pytest.fixture
def one_kick(monkeypatch):
    """The search for a feasible point gives up after one random move, and not after ten.

    For tests of what follows from an empty set. Tests of the search itself must not use it.
    """
    monkeypatch.setattr("manifolds._gauss_newton._KICKS", (1e-3,))


@pytest.fixture
def torch():
    """PyTorch is a large download, so its tests are skipped without it, except in CI."""
    if os.environ.get("IRM_REQUIRE_TORCH"):
        return importlib.import_module("torch")
    return pytest.importorskip("torch", reason="PyTorch is absent; `make torch` installs it")


@pytest.fixture
def shared():
    """Reference data that may not be committed; it is in IRM_SHARED, or beside the checkout."""
    if named := os.environ.get("IRM_SHARED"):
        assert Path(named).is_dir(), f"IRM_SHARED names no folder: {named}"
        return Path(named)
    # A checkout that is reached through a link has two parent folders.
    folders = [file.parents[2] / "shared" for file in (Path(__file__), Path(__file__).resolve())]
    for folder in filter(Path.is_dir, folders):
        return folder
    pytest.skip(f"there is no reference data in {folders[0]}, and IRM_SHARED is not set")
