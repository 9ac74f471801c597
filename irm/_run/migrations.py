"""From each earlier version of the checkpoint format to the next."""

from collections.abc import Callable
from typing import Any

#: The `identity`, `state` and `history` of a file.
Content = dict[str, Any]


def _from_1(content: Content) -> None:
    """Version 2 names what an iterate had as `extra`, and groups keys by their owner."""
    state = content["state"]
    if "y" not in state:  # `root` and `assign` have stayed as they were
        return
    for iterate in (state[name] for name in ("y", "best", "checked") if name in state):
        extra = iterate.pop("extra", None)
        if isinstance(extra, list):
            is_ritz = len(extra) == 2
            iterate |= (
                {"values": extra[0], "rotation": extra[1]} if is_ritz else {"multipliers": extra}
            )
        elif extra is not None:
            iterate["u"] = extra

    if "rotation" in state["y"]:
        # The residuals of single pairs were not stored, and a fresh start finds only those of y.
        state["best"] = state["y"]

    problem = state.setdefault("problem", {})
    problem |= problem.pop("restoration", {})
    problem["measure"] = _taken(problem, "guess", "first") | problem.pop("base_restoration", {})
    if "merit" in state:
        state["safeguard"] = _taken(state, "length", "reach", "unit")
        state["trials"] = state.pop("extrapolation", {})
    if content["identity"].get("method") == "newton":
        state |= _taken(state.pop("merit", {}), "memory")


def _taken(tree: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: tree.pop(key) for key in keys if key in tree}


#: For each old version, what changes its content in place into that of the next.
MIGRATIONS: dict[int, Callable[[Content], None]] = {1: _from_1}
VERSION = max(MIGRATIONS) + 1


def migrate(content: Content, version: int) -> None:
    for old in range(version, VERSION):
        MIGRATIONS[old](content)
