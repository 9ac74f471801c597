"""Which of the things in a file is the matrix that the user means."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

from irm._formats.hints import Hints, Reading
from manifolds._numerics.matrices import Matrix


class NumericVariable(NamedTuple):
    """A numeric variable, whose entries are read only if it is chosen."""

    shape: tuple[int, ...]
    load: Callable[[], Matrix]
    #: Whether it is a field of an object, and so is unlikely to be meant.
    is_internal: bool = False


#: A numeric variable, or in words what else it is: "a cell array".
Variable = NumericVariable | str


def choose(names: list[str], hints: Hints, flag: str, minor: Collection[str] = ()) -> str:
    """The one matrix meant. Those in `minor` are taken only if they are named, or alone."""
    if hints.name in names:
        return str(hints.name)
    # A name may be meant for another file of the command, if this one leaves no choice.
    if hints.name and names and (len(names) > 1 or len(hints.names) == 1 == hints.files):
        raise ValueError(f"it has no {hints.name!r}, only {', '.join(map(repr, names))}")
    candidates = [name for name in names if name not in minor] or names
    if not candidates:
        raise ValueError("it holds no matrix")
    if len(candidates) > 1:
        raise ValueError(f"it holds {', '.join(map(repr, candidates))}: say which with {flag} NAME")
    return candidates[0]


def others(names: Collection[str], chosen: str, kind: str) -> list[str]:
    """In words, the things of one kind that were not chosen."""
    rest = [repr(name) for name in names if name != chosen]
    return [f"the {kind}{'s' * (len(rest) > 1)} {', '.join(rest)}"] if rest else []


def read_variable(variables: dict[str, Variable], hints: Hints) -> Reading:
    """The chosen one of MATLAB's or Octave's variables. A field is named as in `Problem.A`."""
    matrices = {
        n: v for n, v in variables.items() if isinstance(v, NumericVariable) and len(v.shape) <= 2
    }
    unfit = {
        name: f"{name!r} is {v if isinstance(v, str) else f'an array of shape {v.shape}'}"
        for name, v in variables.items()
        if name not in matrices
    }
    if hints.name in unfit:
        raise ValueError(f"{unfit[str(hints.name)]}, not a matrix")
    if unfit and not matrices:
        raise ValueError(f"it holds no matrix: {', '.join(unfit.values())}")
    minor = {name for name, v in matrices.items() if math.prod(v.shape) <= 1 or v.is_internal}
    if "Problem.A" in matrices:  # SuiteSparse's other fields are right-hand sides and the like
        minor = (minor | {name for name in matrices if name.startswith("Problem.")}) - {"Problem.A"}
    name = choose(list(matrices), hints, "--variable", minor)
    if 0 in matrices[name].shape:
        raise ValueError(f"{name!r} is empty")
    return Reading(matrices[name].load(), others(variables, name, "variable"))
