"""The feasible set of (4.1): a product of convex sets, each on some entries of the point."""

import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from irm._methods.blocks.terms import positions
from irm._model.iterate import Iterate
from irm._nonsmooth.measure import GradientMap, gradient_map
from irm._nonsmooth.term import ConvexTerm
from irm.prox import Ball, Box, Hyperplane, Regularizer, Simplex
from irm.prox._sets import bounds_of
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, largest
from manifolds._numerics.layout import Layout


@dataclass(frozen=True)
class Block:
    indices: Array
    set: Regularizer
    lower: Array
    upper: Array
    #: The coefficients of its linear equation, if it has one.
    a: Array | None

    def residual(self, x: Array, gradient: Array) -> Array:
        return gradient_map(x, gradient, self.set.prox)

    def size_of(self, x: Array) -> float:
        """The largest of the entries `x`, but at least 1, or the width of a narrower set."""
        return max(largest(x), self._unit)

    @cached_property
    def _unit(self) -> float:
        if isinstance(self.set, Simplex | Ball):
            width = self.set.total if isinstance(self.set, Simplex) else self.set.radius
        else:
            width = largest(self.upper - self.lower)
        return min(width, 1.0) or 1.0

    def along_face(self, step: Array, v: Array) -> Array:
        """The part of `v` that the bounds and the equation leave to a `step`."""
        v = np.where(step != 0, v, 0.0)
        if self.a is not None and (a := np.where(step != 0, self.a, 0.0)).any():
            v -= a * (a @ v / (a @ a))
        return v


class BlockSets(Regularizer):
    """The product of the sets in the user's `blocks`, for a point like `x`."""

    def __init__(self, blocks: Any, x: Array) -> None:
        pairs = list(blocks) if np.iterable(blocks) else [blocks]
        self.blocks: list[Block] = []
        for h, pair in enumerate(pairs):
            try:
                self.blocks.append(self._block(pair, x.ravel()))
            except (ValueError, TypeError) as error:
                raise type(error)(f"blocks[{h}]: {error}") from None
        everything = np.concatenate([np.empty(0, int), *(block.indices for block in self.blocks)])
        counts = np.bincount(everything, minlength=x.size)
        for i in np.flatnonzero(counts != 1)[:1]:
            raise ValueError(
                f"blocks must hold each of the {x.size} entries of x0 once, got entry {i} in "
                f"{counts[i]} of them" + "; irm.prox.Box() leaves entries free" * (not counts[i])
            )
        self.bounds = np.empty(x.size), np.empty(x.size)
        for block in self.blocks:
            self.bounds[0][block.indices], self.bounds[1][block.indices] = block.lower, block.upper

    def _block(self, pair: Any, x: Array) -> Block:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(f"a block must be a pair (size or indices, set), got {pair!r}")
        where, convex_set = pair
        if not isinstance(convex_set, Box | Simplex | Hyperplane | Ball):
            raise TypeError(
                f"its set must be irm.prox.Box, Simplex, Hyperplane or Ball, got {convex_set!r}"
            )
        if isinstance(where, numbers.Integral):
            first = self.blocks[-1].indices.max() + 1 if self.blocks else 0
            where = first + np.arange(checks.integer("its size", where))
        indices = positions("its indices", where, x.size)
        own, a = x[indices], None
        convex_set.value(own)  # which checks the shapes
        if convex_set.prox(own, 1.0).dtype.kind == "c":  # and that it has a point
            raise TypeError("its set must be real, got a complex center")
        if isinstance(convex_set, Simplex | Hyperplane):
            a = np.broadcast_to(getattr(convex_set, "a", 1.0), own.shape)
        return Block(indices, convex_set, *bounds_of(convex_set, own), a)

    def value(self, x: Array) -> float:
        return sum(block.set.value(x.ravel()[block.indices]) for block in self.blocks)

    def prox(self, v: Array, step: float) -> Array:
        x = v.flatten()
        for block in self.blocks:
            x[block.indices] = block.set.prox(x[block.indices], step)
        return x.reshape(v.shape)


class BlockResidual(GradientMap):
    def __init__(self, sets: BlockSets, layout: Layout) -> None:
        super().__init__(ConvexTerm(sets, layout))
        self._blocks = sets.blocks

    def residual(self, y: Iterate) -> Array:
        """Each block gets its own step, or a steep one would hide the others in rounding."""
        x, gradient, residual = y.site.x.ravel(), y.gradient.ravel(), np.empty(y.site.x.size)
        for block in self._blocks:
            residual[block.indices] = block.residual(x[block.indices], gradient[block.indices])
        return residual.reshape(y.gradient.shape)

    def limits(self) -> Array:
        # Stored checkpoints hold a checksum of this, so a new attribute of a set must be None
        # unless it is used.
        blocks = self._blocks
        attributes = [v for block in blocks for v in vars(block.set).values()]
        parameters = [np.ravel(v) for v in attributes if v is not None]
        return np.concatenate([*(block.indices for block in blocks), *parameters])
