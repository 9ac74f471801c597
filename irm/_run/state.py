"""The state of a run as a tree of plain values and arrays, and back.

A class lists its keys in `saved`. Loading fills in a method that was started at the saved point in
the usual way, so a checkpoint holds no code and names no class. Whatever the file has no key for
keeps the value of that fresh start, and a key that no class lists is ignored. So the fresh start
alone says which parts a run has: another release or machine may have chosen others.
"""

import dataclasses
import enum
from collections import deque
from operator import attrgetter
from typing import Any

import numpy as np

from irm._model.iterate import Iterate
from manifolds._engine import Site


def capture(value: Any, copy: bool = True) -> Any:
    """The tree of `value`. The arrays of an iterate never change, so they need no `copy`."""
    if isinstance(value, Site):
        return value.snapshot()
    if hasattr(value, "saved"):
        copy = copy and not isinstance(value, Iterate)
        return {key: capture(attrgetter(path)(value), copy) for key, path in value.saved.items()}
    if isinstance(value, tuple | list | deque):
        return [capture(item, copy) for item in value]
    if isinstance(value, np.ndarray):
        return value.copy() if copy else value
    if isinstance(value, enum.Enum):
        return value.value
    return value.item() if isinstance(value, np.generic) else value


def revive(tree: Any, like: Any) -> Any:
    """The value that `tree` stands for. `like` is its counterpart in a fresh run, or None."""
    if isinstance(like, Site):
        return like.revived(tree)
    if hasattr(like, "saved"):
        return _filled(like, tree or {})
    if like is None and isinstance(tree, dict):
        return None
    if isinstance(like, enum.Enum):
        return type(like)(tree)
    if not isinstance(tree, list):
        return tree
    known = isinstance(like, tuple | list) and len(like) == len(tree)
    items = [revive(item, like[i] if known else None) for i, item in enumerate(tree)]
    if isinstance(like, deque):
        return deque(items, like.maxlen)
    if hasattr(like, "_fields"):
        return type(like)(*items)
    return items if isinstance(like, list) else tuple(items)


def _filled(owner: Any, tree: dict[str, Any]) -> Any:
    if isinstance(owner, Iterate):  # a fresh run has one iterate in several roles
        owner = dataclasses.replace(owner)
    for key, path in owner.saved.items():
        if key in tree:
            holder, _, name = path.rpartition(".")
            target = attrgetter(holder)(owner) if holder else owner
            setattr(target, name, revive(tree[key], getattr(target, name)))
    return owner
