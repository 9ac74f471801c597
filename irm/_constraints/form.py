"""SciPy's constraints and bounds in one form: lower ≤ c(x) ≤ upper, and a box."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from irm._constraints.args import arguments_of
from manifolds._autodiff.differences import Box, clip
from manifolds._autodiff.equations import Equations
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, unflatten
from manifolds._numerics.layout import Layout
from manifolds._numerics.matrices import is_complex, matrix
from manifolds._numerics.operators import written_out
from manifolds._numerics.rows import Rows, dense, scaled

#: Up to so many unknowns all matrices are dense.
DENSE_SIZE = 200
DICTIONARY_KEYS = frozenset({"type", "fun", "jac", "args"})
#: The usual types of a bound, which need no closer look.
_BARE_LIMITS = frozenset({float, int, np.float64, type(None)})


@dataclass
class _Block:
    """One of the user's constraints: a function, or the matrix of a linear one."""

    equations: Equations | None
    matrix: Rows
    lower: Array
    upper: Array
    #: Zero for each equation that holds at every point and one for the others, if there are such.
    matters: Array | None = None

    def value(self, x: Array) -> Array:
        values: Array = self.equations.value(x) if self.equations else self.matrix @ x.ravel()
        return values if self.matters is None else self.matters * values

    def jacobian(self, x: Array, values: Array) -> Rows:
        rows = self.equations.jacobian(x, values) if self.equations else self.matrix
        return rows if self.matters is None else scaled(rows, self.matters)


class Constraints:
    def __init__(
        self, constraints: Any, bounds: Any, layout: Layout, x0: Array, most_differences: float
    ) -> None:
        self.layout, self._most_differences = layout, most_differences
        self.box = parse_bounds(bounds, layout)
        x0 = clip(x0, self.box)
        named = _named(constraints)
        self._blocks = [self._parse(name, item, x0) for name, item in named]
        #: Whether the user has asked for some inequality to hold at every iterate.
        self.keep_feasible = any(
            np.any(np.logical_and(getattr(item, "keep_feasible", False), block.lower < block.upper))
            for (_, item), block in zip(named, self._blocks, strict=True)
        )
        self.lower = np.concatenate([np.empty(0), *(block.lower for block in self._blocks)])
        self.upper = np.concatenate([np.empty(0), *(block.upper for block in self._blocks)])
        self._ends = np.cumsum([block.lower.size for block in self._blocks], dtype=int)
        #: Which rows are inequalities, and which are given by a function and not a matrix.
        self.inequalities = self.lower < self.upper
        self.nonlinear = self._by_row([block.equations is not None for block in self._blocks])

    @property
    def accuracy(self) -> float:
        return max((b.equations.accuracy for b in self._blocks if b.equations), default=1e-11)

    def by_differences(self) -> Array:
        """Which rows have a Jacobian from finite differences."""
        flags = [bool(b.equations and b.equations.gateway.is_by_differences) for b in self._blocks]
        return self._by_row(flags)

    def _by_row(self, flags: list[bool]) -> Array:
        return np.repeat(np.array(flags, bool), np.diff(self._ends, prepend=0))

    def value(self, x: Array) -> Array:
        return np.concatenate([np.empty(0), *(block.value(x) for block in self._blocks)])

    def jacobian(self, x: Array, values: Array) -> Rows:
        parts = zip(self._blocks, self._split(values), strict=True)
        return stack([block.jacobian(x, c) for block, c in parts], self.layout.size)

    def excess(self, values: Array) -> Array:
        """How far each value lies above its upper limit, or (negative) below its lower one."""
        with np.errstate(invalid="ignore"):
            excess: Array = values - np.clip(values, self.lower, self.upper)
        return excess

    def slack(self, values: Array) -> Array:
        """How far each value lies within its nearer limit."""
        slack: Array = np.minimum(values - self.lower, self.upper - values)
        return slack

    def contradiction(self, x: Array, values: Array, jacobian: Rows) -> str | None:
        """Proof that a Jacobian which the user gave is wrong."""
        for block, end in zip(self._blocks, self._ends, strict=True):
            rows, equations = slice(end - block.lower.size, end), block.equations
            if equations and (flaw := equations.flaw(x, values[rows], jacobian[rows])):
                return flaw
        return None

    def bending(self, x: Array, weights: Array) -> Callable[[Array], Array] | None:
        """v ↦ Σ w ∇²c v, in real coordinates; None if some function cannot give it."""
        pairs = zip(self._blocks, self._split(weights), strict=True)
        found = [b.equations.bending(x, w) for b, w in pairs if b.equations and w.any()]
        if not all(found):
            return None
        return lambda v: sum((bend(v) for bend in found if bend), np.zeros_like(v))

    @property
    def bending_error(self) -> float:
        return max((b.equations.bending_error for b in self._blocks if b.equations), default=0.0)

    def report(self, of_rows: Array, of_bounds: Any) -> list[Any]:
        """Multipliers as the user gets them: an array for each constraint, then the bounds'."""
        multipliers: list[Any] = [part.copy() for part in self._split(of_rows)]
        if self.box is not None:
            multipliers.append(self.layout.export(unflatten(of_bounds, self.layout.like)))
        return multipliers

    def _split(self, values: Array) -> list[Array]:
        pairs = zip(self._blocks, self._ends, strict=True)
        return [values[end - block.lower.size : end] for block, end in pairs]

    def _parse(self, name: str, item: Any, x0: Array) -> _Block:
        if isinstance(item, scipy.optimize.LinearConstraint):
            shape = item.A.shape
            a = matrix(f"{name}.A", written_out(item.A)) if shape[0] else np.empty(shape)
            if is_complex(a) or self.layout.is_complex:
                raise TypeError(f"{name} must be real and act on real points, got complex numbers")
            if a.shape[1] != self.layout.size:
                raise ValueError(
                    f"{name}.A must have {self.layout.size} columns, one for each entry of a "
                    f"point, got shape {a.shape}"
                )
            return _Block(None, a.copy(), *_limits(name, item.lb, item.ub, a.shape[0]))
        if isinstance(item, scipy.optimize.NonlinearConstraint):
            fun, jac, args, low, high = item.fun, item.jac, (), item.lb, item.ub
        elif isinstance(item, Mapping):
            fun, jac, args, low, high = _dictionary(name, item)
        else:
            raise TypeError(
                f"{name} must be a LinearConstraint, a NonlinearConstraint or a dictionary with "
                f"'type' and 'fun', got {type(item).__name__}"
            )
        checks.function(f"the fun of {name}", fun)
        functions = [fun, jac] if callable(jac) else [fun]
        args = arguments_of(name, args, functions, lambda: self.layout.export(x0))
        if callable(jac):
            derivative: Any = lambda x: jac(x, *args)  # noqa: E731
        elif jac is None or (isinstance(jac, str) and jac in ("2-point", "3-point", "cs")):
            derivative = jac if jac == "3-point" else None  # "2-point" is SciPy's default
        else:
            raise TypeError(f"the jac of {name} must be callable or absent, got {jac!r}")
        equations = Equations(
            name,
            lambda x: fun(x, *args),
            derivative,
            self.layout,
            self.box,
            _advice(item),
            self._most_differences,
        )
        lower, upper = _limits(name, low, high, equations.value(x0).size)
        are_equations = lower.size > 1 and not (lower.any() or upper.any())
        if are_equations and (identities := equations.sampler.identities(x0)).any():
            return _Block(equations, None, lower, upper, 1.0 - identities)
        return _Block(equations, None, lower, upper)


def stack(blocks: Sequence[Rows], columns: int) -> Rows:
    if columns > DENSE_SIZE and any(sparse.issparse(block) for block in blocks):
        return sparse.csr_array(sparse.vstack([sparse.csr_array(b) for b in blocks], format="csr"))
    if len(blocks) == 1:
        return dense(blocks[0])
    return np.vstack([np.empty((0, columns)), *map(dense, blocks)])


def reusable(items: Any) -> Any:
    """Constraints or bounds that can be read twice: a generator, a `zip` or a view as a list."""
    is_collection = isinstance(items, Iterable) and not isinstance(items, Mapping | str)
    return list(items) if is_collection and not hasattr(items, "__array__") else items


def are_given(constraints: Any, bounds: Any) -> bool:
    return bounds is not None or bool(_named(constraints))


def _named(constraints: Any) -> list[tuple[str, Any]]:
    if constraints is None:
        return []
    if isinstance(constraints, list | tuple | np.ndarray):
        return [(f"constraints[{i}]", item) for i, item in enumerate(constraints)]
    return [("constraints", constraints)]


def _dictionary(name: str, item: Mapping[str, Any]) -> tuple[Any, Any, Any, float, float]:
    if set(item) - DICTIONARY_KEYS or not {"type", "fun"} <= set(item):
        raise ValueError(
            f"{name} must have the keys 'type' and 'fun', and may have 'jac' and 'args'; "
            f"got {list(item)}"
        )
    kind = item["type"].lower() if isinstance(item["type"], str) else item["type"]
    equality = checks.choice(f"{name}['type']", kind, ("eq", "ineq")) == "eq"
    return item["fun"], item.get("jac"), item.get("args", ()), 0.0, 0.0 if equality else np.inf


def _advice(item: Any) -> str:
    """What the function of a constraint should return in place of a comparison."""
    if isinstance(item, Mapping):
        return "For a <= b, return b - a with the type 'ineq'. For a == b, return a - b with 'eq'"
    return "For a <= b, return a - b with lb=-inf and ub=0. For a == b, set both limits to 0"


def _limits(name: str, low: Any, high: Any, count: int) -> Box:
    lower, upper = (checks.numeric(f"the limits of {name}", v).ravel() for v in (low, high))
    for limits in (lower, upper):
        if limits.size not in (1, count) or limits.dtype.kind == "c":
            raise ValueError(
                f"{name} must have one real limit on each side, or {count}; got {limits.size}"
            )
    lower, upper = np.resize(lower, count), np.resize(upper, count)
    wrong = ~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))
    if wrong.any():
        i = int(wrong.argmax())
        raise ValueError(
            f"{name} must have lower <= upper with a finite number between them, got "
            f"{lower[i]} and {upper[i]} at index {i}"
        )
    return lower, upper


def sides_of(bounds: Any, size: int) -> list[Array]:
    """The lower and the upper limits, in the shapes in which they were given."""
    if isinstance(bounds, scipy.optimize.Bounds):
        return [checks.numeric("the limits of bounds", side) for side in (bounds.lb, bounds.ub)]
    pairs = np.array(_unwrapped(checks.unmasked("bounds", reusable(bounds))), dtype=object)
    if pairs.ndim < 2 or pairs.shape[-1] != 2:
        raise ValueError(
            "bounds must be scipy.optimize.Bounds(lower, upper) or a (lower, upper) pair for "
            f"each of the {size} entries of a point, got shape {pairs.shape}"
        )
    absent = np.array([entry is None for entry in pairs.flat]).reshape(pairs.shape)
    pairs = checks.numeric("the limits of bounds", np.where(absent, [-np.inf, np.inf], pairs))
    return [pairs[..., 0], pairs[..., 1]]


def _unwrapped(item: Any) -> Any:
    """Nested pairs with a number for each limit that is an array of one entry, as SciPy allows."""
    if type(item) in (list, tuple) and _BARE_LIMITS.issuperset(map(type, item)):
        return item
    if isinstance(item, np.ndarray) and item.size == 1:
        return item.item()
    is_nested = isinstance(item, list | tuple) or (
        type(item) is np.ndarray and item.ndim and (item.dtype == object or item.shape[-1] == 1)
    )
    return [_unwrapped(reusable(part)) for part in item] if is_nested else item


def parse_bounds(bounds: Any, layout: Layout) -> Box | None:
    if bounds is None:
        return None
    if layout.is_complex:
        raise TypeError("bounds need real points, got a complex manifold or start")
    sides = sides_of(bounds, layout.size)
    for i, side in enumerate(sides):
        if side.shape != (layout.size,):
            try:
                sides[i] = np.broadcast_to(side, layout.like.shape)
            except ValueError:
                raise ValueError(
                    f"bounds must fit a point of shape {layout.like.shape}, got shape {side.shape}"
                ) from None
    return _limits("bounds", sides[0], sides[1], layout.size)
