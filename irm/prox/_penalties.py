"""Penalties that make a solution sparse."""

import math
from typing import Any

import numpy as np

from irm.prox._base import Regularizer, axis_of, fitted, lines_of, real, refusing_masks, with_axis
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array


def _shrinkage(sizes: Array, amounts: Array) -> Array:
    """The factors that shorten `sizes` by `amounts`, down to zero."""
    factors: Array = np.maximum(sizes - amounts, 0.0) / np.where(sizes > 0, sizes, 1.0)
    return factors


@refusing_masks
class L1(Regularizer):
    """Σ weight·|x|, where `weight` is a number or has one for each entry.

    Examples
    --------
    >>> L1(2).prox(np.array([3.0, 0.5]), 0.5)
    array([2., 0.])
    """

    def __init__(self, weight: Any = 1.0) -> None:
        self.weight = real("weight", weight, nonnegative=True)

    def value(self, x: Array) -> float:
        return float(np.sum(fitted("weight", self.weight, x) * np.abs(x)))

    def prox(self, v: Array, step: float) -> Array:
        shrunk: Array = np.sign(v) * np.maximum(np.abs(v) - step * self.weight, 0.0) + 0.0
        return shrunk

    def parts(self, shape: tuple[int, ...]) -> Array:
        return np.arange(math.prod(shape)).reshape(shape)


@refusing_masks
class GroupL1(Regularizer):
    """Σ weight·‖x_group‖ over groups that do not overlap.

    Parameters
    ----------
    groups : "rows", "columns" or a sequence of sequences of int
        The rows or columns of a matrix, or the indices of each group in the flattened x. Entries
        in no group are not penalized.
    weight : float or sequence, default 1
        One for all groups, or one for each.

    Examples
    --------
    >>> GroupL1([[0, 1], [2]]).prox(np.array([3.0, 4.0, 1.0]), 2.5)
    array([1.5, 2. , 0. ])
    >>> GroupL1("rows", 2).value(np.array([[3.0, 4.0], [0.0, 1.0]]))
    12.0
    """

    #: The axis that each group lies along, if they are rows or columns.
    _axis: int | None = None

    def __init__(self, groups: Any, weight: Any = 1.0) -> None:
        self.weight = real("weight", weight, nonnegative=True)
        if isinstance(groups, str):
            self._axis = axis_of("groups", groups)
        else:
            self._members, self._labels = partition("groups", groups)
            self.weight = fitted("weight", self.weight, np.empty(len(groups)))

    def _norms(self, x: Array) -> Array:
        if self._axis is not None:
            norms: Array = np.linalg.norm(with_axis(x, self._axis), axis=self._axis)
            return norms
        if self._members.max() >= np.size(x):
            raise ValueError(f"groups must index {np.size(x)} entries, got {self._members.max()}")
        return np.sqrt(np.bincount(self._labels, np.abs(np.ravel(x)[self._members]) ** 2))

    def value(self, x: Array) -> float:
        norms = self._norms(x)
        return float(np.vdot(fitted("weight", self.weight, norms), norms))

    def prox(self, v: Array, step: float) -> Array:
        kept = _shrinkage(self._norms(v), step * self.weight)
        if self._axis is not None:
            return np.asarray(v * np.expand_dims(kept, self._axis) + 0.0)
        factors = np.ones(np.size(v))
        factors[self._members] = kept[self._labels]
        shrunk: Array = v * factors.reshape(np.shape(v))
        return shrunk

    def parts(self, shape: tuple[int, ...]) -> Array:
        if self._axis is not None:
            return lines_of(shape, self._axis)
        labels = self.weight.size + np.arange(math.prod(shape))
        labels[self._members] = self._labels
        return labels.reshape(shape)


def partition(name: str, groups: Any) -> tuple[Array, Array]:
    """The indices of disjoint groups end to end, and the group of each."""
    indices = [np.asarray(checks.unmasked(name, g)) for g in groups] if np.iterable(groups) else []
    if not indices or not all(i.ndim == 1 and i.size and i.dtype.kind in "iu" for i in indices):
        raise ValueError(f"{name} must be a sequence of nonempty lists of indices, got {groups!r}")
    members = np.concatenate(indices)
    if members.min() < 0 or np.unique(members).size < members.size:
        raise ValueError(f"{name} must have indices from 0 that do not overlap, got {groups!r}")
    return members, np.repeat(np.arange(len(indices)), [i.size for i in indices])
