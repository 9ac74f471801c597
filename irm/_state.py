"""The state of a run as a tree of plain values and arrays, and back.

A class names what changes during a run in `saved`. Loading fills in a method that was set up in
the usual way, so a checkpoint holds no code and names no class.
"""

import dataclasses
from collections import deque
from typing import Any

import numpy as np

from irm._iterate import Iterate


def capture(value: Any) -> Any:
    if isinstance(value, Iterate):  # its arrays never change, so they need no copy
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return fields | {"site": value.site.snapshot(), "extra": capture(value.extra)}
    if hasattr(value, "saved"):
        return {name.lstrip("_"): capture(getattr(value, name)) for name in value.saved}
    if isinstance(value, tuple | list | deque):
        return [capture(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.copy()
    return value.item() if isinstance(value, np.generic) else value


def revive(tree: Any, like: Any) -> Any:
    """The value that `tree` stands for. `like` is its counterpart in a fresh run, or None."""
    if isinstance(like, Iterate):
        fields = {
            "site": like.site.revived(tree["site"]),
            "extra": revive(tree["extra"], like.extra),
        }
        return Iterate(**tree | fields)
    if hasattr(like, "saved"):
        for name in like.saved:
            setattr(like, name, revive(tree[name.lstrip("_")], getattr(like, name)))
        return like
    if not isinstance(tree, list):
        return tree
    known = isinstance(like, tuple | list) and len(like) == len(tree)
    items = [revive(item, like[i] if known else None) for i, item in enumerate(tree)]
    if isinstance(like, deque):
        return deque(items, like.maxlen)
    if hasattr(like, "_fields"):
        return type(like)(*items)
    return items if isinstance(like, list) else tuple(items)
