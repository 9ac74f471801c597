"""Which way the next step goes: the cheapest one, until a dearer one is likely to finish sooner."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from irm._directions.base import Direction
from irm._io.keys import keys
from irm._model.iterate import Secant
from irm._model.objective import Objective
from irm.problems._eigen.filter import ChebyshevFilter
from irm.problems._eigen.ritz import RitzIterate, RitzResidual
from irm.problems._eigen.search import BlockSearch
from irm.problems._eigen.shifts import ShiftedInverse
from manifolds._numerics.arrays import Array
from manifolds._numerics.davidson import Precondition

#: The products over which the filter is judged, and the logarithmic gain of each that is slow.
_TURN, _SLOW = 40, 0.01
#: A search that gains less than this logarithm in a step may gain from a better shift.
_SLUGGISH = 0.7
#: A rung is left once it has cost this share of the next, if it seems to need more than that one,
#: and in any case at this multiple. A run then takes at most a few times as long as it must.
_EARLIEST, _LATEST = 0.25, 2.0
#: Where no costs are known, a step of the search counts as so many products of the filter.
_STEP = 3.0


class Rung(NamedTuple):
    """A way to precondition the search."""

    name: str
    #: One of the two is given, or neither for no preconditioner.
    inverse: ShiftedInverse | None = None
    given: Callable[[RitzIterate, Array, Array, Array], Array] | None = None
    #: The cost of one step, and of a whole run.
    step: float = _STEP
    whole: float = math.inf


class Ladder(Direction[RitzIterate]):
    """The rungs in the order of their cost. On the first, the filter may take the search's place.

    A polynomial that is fixed beforehand cannot exploit a spectrum of clusters and outliers, as the
    search does. So whenever the filter is slow, the search gets a turn.
    """

    name, within_reach = "filter", False

    def __init__(
        self,
        measure: RitzResidual,
        objective: Objective,
        search: BlockSearch,
        rungs: list[Rung],
        chebyshev: ChebyshevFilter | None = None,
        product: float = 1.0,
    ) -> None:
        self._measure, self._objective, self._search = measure, objective, search
        self._rungs, self._filter, self._product = rungs, chebyshev, product
        self._level, self._filtering, self._is_slow = 0, chebyshev is not None, False
        #: The products so far and the residuals, when the current turn began.
        self._began: tuple[int, Array] | None = None
        #: The cost of the turns on this rung.
        self._spent = 0.0
        self._filter_rate, self._next_turn = 0.0, 0
        self.saved = keys(
            "_filter",
            "_search",
            "_filtering",
            "_is_slow",
            "_spent",
            "_filter_rate",
            "_next_turn",
            rung="_rung_name",
            shift="_shift",  # after the rung, which it belongs to
            turn="_began",
        )

    @property
    def _rung(self) -> Rung:
        return self._rungs[self._level]

    @property
    def _rung_name(self) -> str:
        return self._rung.name

    @_rung_name.setter
    def _rung_name(self, name: str) -> None:
        """The machine that resumes a run may lack a rung, for want of memory or of pyamg."""
        self._level = next((i for i, rung in enumerate(self._rungs) if rung.name == name), 0)

    @property
    def _shift(self) -> float:
        return self._rung.inverse.shift if self._rung.inverse else math.nan

    @_shift.setter
    def _shift(self, shift: float) -> None:
        if self._rung.inverse:
            self._rung.inverse.resume_at(shift)

    @property
    def _filter_in_turn(self) -> ChebyshevFilter | None:
        return self._filter if self._filtering else None

    @property
    def used(self) -> str:
        """What a result calls the current way."""
        return "filter" if self._filter and not self._level else self._rung.name

    def propose(self, y: RitzIterate) -> Array | None:
        return self._filter_in_turn.propose(y) if self._filter_in_turn else None

    def leap(self, y: RitzIterate) -> Array | None:
        """The search's block, or None if it is the filter's turn."""
        self._began = self._began or (self._objective.gateway.nfev, y.residuals)
        if self._filter_in_turn and not self._filter_in_turn.suits(y):
            self._filtering = False
        return None if self._filter_in_turn else self._search.leap(y, self._precondition(y))

    def passed_over(self, y: RitzIterate, rng: np.random.Generator) -> Array | None:
        return self._search.passed_over(y, self._precondition(y), rng)

    def _precondition(self, y: RitzIterate) -> Precondition:
        _, inverse, given, *_ = self._rung
        if inverse and self._prepared(inverse, y):
            return lambda residuals, *_: inverse.solve(residuals)
        return partial(given, y) if given else lambda residuals, *_: residuals

    def _prepared(self, inverse: ShiftedInverse, y: RitzIterate) -> bool:
        try:
            return inverse.prepare(y, self._is_slow)
        except MemoryError:
            if not self._level:
                raise
            del self._rungs[self._level]
            self._level -= 1
            return False

    def observe(self, secant: Secant[RitzIterate]) -> None:
        if self._filter_in_turn:
            self._filter_in_turn.observe(secant)
        products, y = self._objective.gateway.nfev, secant.new
        before, residuals = self._began or (products, y.residuals)
        if (count := products - before) < _TURN and not self._level and self._filter:
            return
        distance = self._measure.distance(y, y.residuals)
        rate = (self._measure.distance(y, residuals) - distance) / max(count, 1)
        cost = self._product if self._filter_in_turn else self._rung.step
        self._began = products, y.residuals
        self._spent, self._is_slow = self._spent + count * cost, rate < _SLUGGISH
        if self._should_climb(distance / rate * cost if rate > 0 else math.inf):
            self._level, self._spent = self._level + 1, 0.0
            self._filtering = self._is_slow = False
        elif self._filter and not self._level:
            self._take_turns(rate, products)

    def _should_climb(self, remaining: float) -> bool:
        if self._level + 1 == len(self._rungs):
            return False
        whole = self._rungs[self._level + 1].whole
        return self._spent > (_EARLIEST if remaining > whole else _LATEST) * whole

    def _take_turns(self, rate: float, products: int) -> None:
        if not self._filtering:
            if not rate > max(self._filter_rate * self._rung.step / self._product, _SLOW**2):
                self._filtering, self._next_turn = True, 2 * products
        elif rate < _SLOW and products >= self._next_turn:
            self._filtering, self._filter_rate = False, rate
            self._search.forget()

    def forget(self) -> None:
        self._search.forget()
        if self._filter_in_turn:
            self._filter_in_turn.forget()
