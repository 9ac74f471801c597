"""One scale for each factor of a product, as a preconditioner that the run finds for itself."""

from collections import Counter

import numpy as np

from irm._directions.base import Direction
from irm._io.keys import keys, within
from irm._model.iterate import Secant, Y
from manifolds._engine import Site
from manifolds._numerics.arrays import Array
from manifolds._numerics.layout import TupleLayout

#: The weight of all earlier steps beside the latest, which is 1.
_MEMORY = 0.7
#: A factor gets a scale if that is so many times off the median. Less than that is mostly noise.
_OFF = 3.0
#: More factors of one shape than this share a scale. The gradient of each changes mostly with the
#: steps of the others, so its own step says little.
_FEW = 4


class FactorScales:
    """Each factor's inverse curvature ‖s‖ / ‖y‖ over the latest steps, beside the median.

    It is false while all scales are 1, so that callers can skip it.
    """

    saved = keys("_sums", "_scales")

    def __init__(self, layout: TupleLayout) -> None:
        shapes = [part.like.shape for part in layout.parts]
        counts, names = Counter(shapes), dict[object, int]()
        labels = (shape if counts[shape] > _FEW else i for i, shape in enumerate(shapes))
        self._groups = np.array([names.setdefault(label, len(names)) for label in labels])
        self._sizes = np.array([part.size for part in layout.parts])
        self._starts = np.cumsum(self._sizes) - self._sizes
        #: The number of scales, and for each the weighted sums of ‖s‖² and of ‖y‖².
        self.count = len(names)
        self._sums, self._scales = np.zeros((2, self.count)), np.ones(self.count)

    def __bool__(self) -> bool:
        return bool((self._scales != 1).any())

    def __call__(self, site: Site, v: Array) -> Array:
        return site.tangents.project(v * np.repeat(self._scales[self._groups], self._sizes))

    def observe(self, secant: Secant[Y]) -> None:
        if not secant.convex:
            return
        self._sums *= _MEMORY
        for sums, v in zip(
            self._sums, (secant.s / secant.length, secant.y / secant.change), strict=True
        ):
            sums += np.bincount(self._groups, np.add.reduceat(v * v, self._starts))
        known = self._sums.min(axis=0) > 0
        logs = np.zeros(self.count)
        if known.any():
            logs[known] = np.subtract(*np.log(self._sums[:, known])) / 2
            logs[known] -= np.median(logs[known])
        self._scales = np.exp(logs * (np.abs(logs) > np.log(_OFF)))


class Balanced(Direction[Y]):
    """A direction whose preconditioner is `scales`, which learn from its steps."""

    def __init__(self, inner: Direction[Y], scales: FactorScales) -> None:
        self._inner, self._scales, self.name = inner, scales, inner.name
        self.saved = keys(within("_inner", inner.saved), factors="_scales")

    def propose(self, y: Y) -> Array | None:
        return self._inner.propose(y)

    def observe(self, secant: Secant[Y]) -> None:
        self._scales.observe(secant)
        self._inner.observe(secant)

    def forget(self) -> None:
        self._inner.forget()
