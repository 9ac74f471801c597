"""Bridges to other libraries. Each module imports its library, and is itself loaded on use."""

import importlib
from types import ModuleType

__all__ = ["jax", "pymanopt", "pyscf", "torch"]


def __getattr__(name: str) -> ModuleType:
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
