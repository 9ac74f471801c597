"""Modules and names that are imported when they are first used, to keep ``import irm`` quick."""

import importlib
import sys
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any


class Lazy:
    """A stand-in for the module `name`."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # `pickle` and `inspect` ask for such names
            raise AttributeError(attribute)
        value = getattr(importlib.import_module(self._name), attribute)
        setattr(self, attribute, value)
        return value


def exports(module: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A ``__getattr__`` for `module`. `homes` has the module that defines each name, or is it."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home = importlib.import_module(homes[name])
        value = home if home.__name__ == f"{module}.{name}" else getattr(home, name)
        setattr(sys.modules[module], name, value)
        return value

    return find


def keep_importable(moved: Mapping[str, Mapping[str, str]]) -> None:
    """Let pickles find classes under the old modules in `moved`, which has each one's new home."""
    for old, homes in moved.items():
        stub = sys.modules[old] = ModuleType(old)
        vars(stub)["__getattr__"] = exports(old, homes)
