"""Checkpoints of earlier releases: their formats, and the routes that calls no longer take."""

from collections.abc import Callable
from typing import Any, NamedTuple

from manifolds._numerics.arrays import Array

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


class Carried(NamedTuple):
    """What a run on another route takes over: the point, and f there to recognize the problem."""

    x: Array
    f: float
    #: The work so far.
    nfev: int
    njev: int


def changed_with_the_route(theirs: dict[str, Any], ours: dict[str, Any]) -> set[str]:
    """The entries of two identities that differ because the same call has taken another route."""
    old, new = str(theirs.get("direction")), str(ours.get("direction"))
    if "manifold" in ours and _is_foreign(theirs) and not _is_foreign(ours):  # it has got a twin
        return {"manifold", "direction", "option feasible"}
    if old != new and "quadratic program" in (old, new) and "direction" in ours:
        # Only the method of multipliers counts an equation's limit once.
        return {"direction"} | ({"set of constraints"} if "multipliers" in old + new else set())
    # Eigenvalues and Procrustes problems have got directions of their own.
    is_own = new.startswith("filter") or new == "truncated newton, preconditioned"
    return {"direction"} if is_own and old.startswith("lbfgs") else set()


def _is_foreign(identity: dict[str, Any]) -> bool:
    return str(identity.get("manifold")).startswith("pymanopt's")


def carried_over(state: dict[str, Any]) -> Carried:
    y, objective = state["y"], state.get("problem", {}).get("objective", {})
    site, counts = y["site"].get("base", y["site"]), objective.get("raw", objective)
    x, f = y["smooth"][:2] if "smooth" in y else (site["x"], y["f"])
    return Carried(x, f, counts.get("nfev", 0), counts.get("njev", 0))
