"""The file that lets a run go on later. docs/checkpoints.md describes its format."""

import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from irm._io.archive import Archive
from irm._io.atomic import check_writable, replacing
from irm._options import Options
from irm._run.migrations import (
    MIGRATIONS,
    VERSION,
    Carried,
    carried_over,
    changed_with_the_route,
    migrate,
)
from manifolds._numerics.arrays import Array

_FORMAT = "irm-checkpoint"
#: The least time between two saves: in seconds, and as a multiple of what a save takes.
_PAUSE, _PAUSE_FACTOR = 0.25, 30


class Refusal(ValueError):
    """The file is damaged, or from another problem."""


class Checkpoint:
    """`identity` is what the call that resumes must have in common with the one that saved."""

    def __init__(self, path: str | os.PathLike[str], identity: dict[str, Any]) -> None:
        self.path, self._identity = Path(path), identity
        self._due = 0.0
        #: The `state` and `history` that the file held, if there was one.
        self.found: dict[str, Any] | None = None
        #: Whether the run that wrote it took another route, so that only its point is of use.
        self.is_rerouted = False
        if self.path.is_file():
            self.found = self._read()
        check_writable(self.path)

    @classmethod
    def of(
        cls, options: Options, identity: Callable[[], dict[str, Any]], *switches: str
    ) -> "Checkpoint | None":
        """The one that `options` asks for. The options named by `switches` may not change."""
        if options.checkpoint is None:
            return None
        settings = {f"option {name}": str(bool(getattr(options, name))) for name in switches}
        return cls(options.checkpoint, identity() | settings)

    def refusal(self, reason: str) -> Refusal:
        return Refusal(
            f"checkpoint {self.path} {reason}. It is left as it is: remove it or choose another "
            "path to start afresh"
        )

    def _read(self) -> dict[str, Any]:
        data = self.path.read_bytes()
        try:
            archive = Archive(data)
            if "format" not in archive.arrays or archive.array("format").item() != _FORMAT:
                raise ValueError("it lacks the format's name")
            version = int(archive.array("version").item())
            if is_known := version == VERSION or version in MIGRATIONS:
                content = _with_arrays(json.loads(archive.array("content").item()), archive)
                theirs = dict(content["identity"])
                migrate(content, version)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise self.refusal(f"is damaged, or is no checkpoint ({error})") from None
        if not is_known:
            raise self.refusal(f"has format version {version}, and this irm reads up to {VERSION}")
        excused = changed_with_the_route(theirs, self._identity)
        self.is_rerouted = bool(excused)
        for name, ours in self._identity.items():
            if name not in excused and not _agree(ours, theirs.get(name)):
                both = f": {theirs.get(name)} there, {ours} here" if isinstance(ours, str) else ""
                raise self.refusal(f"is from another problem, with another {name}{both}")
        return dict(content)

    def is_on(self, manifold: str) -> bool:
        return self.found is not None and self.found["identity"].get("manifold") == manifold

    def carried(self) -> Carried:
        assert self.found is not None
        try:
            return carried_over(self.found["state"])
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise self.refusal(f"is damaged: it holds no point ({error!r})") from None

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, state: Any, history: "np.recarray") -> None:
        began, arrays = time.monotonic(), dict[str, Any]()
        content = {"identity": self._identity, "state": state, "history": np.asarray(history)}
        text = json.dumps(_without_arrays(content, "", arrays))
        with replacing(self.path) as stream:
            np.savez(stream, format=_FORMAT, version=VERSION, content=text, **arrays)
        ended = time.monotonic()
        self._due = ended + max(_PAUSE, _PAUSE_FACTOR * (ended - began))


def resumes(options: Options) -> bool:
    return options.checkpoint is not None and Path(options.checkpoint).is_file()


def _agree(ours: Any, theirs: Any) -> bool:
    """None stands for what may differ, and a number is a fingerprint that rounding may touch."""
    if isinstance(ours, float) and isinstance(theirs, float):
        return abs(ours - theirs) <= 1e-9 * abs(ours)
    return ours is None or theirs is None or bool(ours == theirs)


def fingerprint(values: Array) -> float:
    """A number that any change of `values` is likely to change."""
    weights = np.sin(np.arange(1.0, values.size + 1)) + 2
    return float(weights @ np.arcsinh(np.clip(values, -1e30, 1e30) + 0.5) ** 2)


def _without_arrays(tree: Any, path: str, arrays: dict[str, Any]) -> Any:
    if isinstance(tree, np.ndarray):
        name = next((name for name, array in arrays.items() if array is tree), path[1:])
        arrays[name] = tree
        return {"array": name}
    if isinstance(tree, dict):
        return {key: _without_arrays(item, f"{path}.{key}", arrays) for key, item in tree.items()}
    if isinstance(tree, list):
        return [_without_arrays(item, f"{path}.{i}", arrays) for i, item in enumerate(tree)]
    return tree.item() if isinstance(tree, np.generic) else tree


def _with_arrays(content: Any, archive: Archive) -> Any:
    """An array that was shared when it was saved is shared again."""
    arrays = {name: archive.array(name) for name in archive.arrays}

    def filled(tree: Any) -> Any:
        if isinstance(tree, dict):
            return arrays[tree["array"]] if "array" in tree else {k: filled(tree[k]) for k in tree}
        return [filled(item) for item in tree] if isinstance(tree, list) else tree

    return filled(content)
