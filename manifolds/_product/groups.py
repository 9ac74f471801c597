"""Equal factors of a product, gathered so that one site can serve them all."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from manifolds._base import BuiltIn, Manifold
from manifolds._numerics.arrays import Array
from manifolds._numerics.layout import Layout, TupleLayout

#: So many equal factors make a stack. Fewer gain too little.
_MANY = 5

T = TypeVar("T")


def grouped(factors: Sequence[Manifold]) -> list[list[int]]:
    """The positions of the factors in each group. Most groups are a single factor."""
    equals = defaultdict(list)
    for i, factor in enumerate(factors):
        equals[factor._stack_key() if isinstance(factor, BuiltIn) else None].append(i)
    stacks = [group for key, group in equals.items() if key and len(group) >= _MANY]
    stacked = {i for group in stacks for i in group}
    return sorted(stacks + [[i] for i in range(len(factors)) if i not in stacked])


class Grouping:
    """An array that is laid out factor by factor, taken apart group by group."""

    def __init__(self, groups: list[list[int]], by_factor: TupleLayout) -> None:
        self.by_factor, parts = by_factor, by_factor.parts
        self.layouts = [_stacked(parts[group[0]], len(group)) for group in groups]
        self._by_group = TupleLayout(self.layouts)
        #: The entries in the order of the groups, and back; None if that is their own order.
        self._order: tuple[Array, Array] | None = None
        if (factors := [i for group in groups for i in group]) != sorted(factors):
            entries = np.split(np.arange(by_factor.size), np.cumsum([p.size for p in parts]))
            order = np.concatenate([entries[i] for i in factors])
            self._order = order, np.argsort(order)

    @classmethod
    def of_groups(cls, groups: list[list[int]], layouts: Sequence[Layout]) -> "Grouping":
        """That in which each group has the given layout."""
        parts: dict[int, Layout] = {}
        for group, layout in zip(groups, layouts, strict=True):
            like = layout.like
            parts |= dict.fromkeys(
                group, Layout(like.shape[1:], like.dtype) if group[1:] else layout
            )
        return cls(groups, TupleLayout([parts[i] for i in range(len(parts))]))

    def split(self, array: Array) -> list[Array]:
        return self._by_group.split(array if self._order is None else array[self._order[0]])

    def pair(self, parts: Sequence[T], array: Array) -> Iterator[tuple[T, Array]]:
        """What belongs to each group, with its piece of `array`."""
        return zip(parts, self.split(array), strict=True)

    def join(self, arrays: Sequence[Array]) -> Array:
        array = self._by_group.join(arrays)
        return array if self._order is None else array[self._order[1]]


class Groupings(NamedTuple):
    """That of points and gradients, of tangent vectors, and of those as the user sees them."""

    points: Grouping
    vectors: Grouping
    shown: Grouping


def _stacked(layout: Layout, count: int) -> Layout:
    return layout if count == 1 else Layout((count, *layout.like.shape), layout.like.dtype)
