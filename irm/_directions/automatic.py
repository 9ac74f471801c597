"""The default direction: limited-memory BFGS while it does well, and Newton's step elsewhere."""

import functools
import math

from irm._directions.base import Direction
from irm._io.keys import keys, within
from irm._model.iterate import Secant, Y
from irm._model.problem import Problem
from irm._model.product_check import are_noisy
from manifolds._numerics.arrays import Array

#: A direction does well while it divides the residual by `_GAIN` in so many steps.
_GAIN, _MEMORY_STEPS, _NEWTON_STEPS = 10, 100, 10
#: A product from `hessp` costs far less than a step, so L-BFGS must converge very fast then.
_STEPS_BESIDE_HESSP = 5
#: Each gain so far earns L-BFGS this share of its steps as credit.
_AVERAGE = 0.7
#: A run that goes on after its residual has fallen so far has removed steep directions, and now
#: faces flat ones. L-BFGS then gets only this share of its steps.
_STIFF, _SOONER = 1e-8, 0.25
#: A Newton step with so many products is a long solve, which no short memory can match.
_LONG = 15
#: A question that took products is not asked again until the run is so many times as old.
_RARER = 4


class MemoryOrNewton(Direction[Y]):
    """It judges by counts of steps and products, and never by time, so runs repeat.

    Newton's step takes about as many products as a slow L-BFGS takes steps, and a product is the
    cheaper of the two. It loses where f is so far from quadratic that its solves stay short.
    """

    def __init__(self, memory: Direction[Y], newton: Direction[Y], problem: Problem[Y]) -> None:
        self._memory, self._newton, self._problem = memory, newton, problem
        self._objective = problem.objective
        self._is_newton = False
        #: The steps that L-BFGS is given. They double whenever Newton's step has lost to it.
        self._patience = _STEPS_BESIDE_HESSP if self._objective.products.is_given else _MEMORY_STEPS
        #: The steps since the residual last made its gain; and the residual, f and products then.
        self._steps, self._mark = 0, (math.inf, math.nan, 0)
        #: By how much a step of L-BFGS lowered f, before Newton's step took over.
        self._pace = 0.0
        #: The largest residual so far.
        self._highest = 0.0
        #: The steps in all, and when to ask next whether the metric suits f.
        self._age = self._due = 0
        self.name = memory.name
        self.saved = keys(
            within("_memory", memory.saved),
            "_newton",
            "_is_newton",
            "_patience",
            "_steps",
            "_mark",
            "_pace",
            "_highest",
            "_age",
            "_due",
        )

    def propose(self, y: Y) -> Array | None:
        if y.is_intrinsic and not self._is_newton and self._needs_scaling(y):
            self._is_newton, self._pace, self._steps = True, -math.inf, 0
        return (self._newton if self._is_newton else self._memory).propose(y)

    def _needs_scaling(self, y: Y) -> bool:
        """Whether the metric suits f so badly that L-BFGS could lose its way near a boundary."""
        if self._age < self._due or not self._problem.preconditioning.is_lacking:
            return False
        hessian = functools.cache(lambda: self._problem.hessian(y))  # most sites need none
        before = self._objective.products.count
        scaling = y.site.tangents.scaling(y.gradient, lambda v: hessian()(v))
        if self._objective.products.count > before:
            self._due = _RARER * (self._age + 1)
        return scaling is not None

    def observe(self, secant: Secant[Y]) -> None:
        self._newton.observe(secant)
        self._memory.observe(secant)
        new, products = secant.new, self._objective.products.count
        self._steps, self._age = self._steps + 1, self._age + 1
        self._highest = max(self._highest, secant.old.size, new.size)
        residual, f, before = self._mark
        if new.size > residual / _GAIN:
            if not (self._steps >= _NEWTON_STEPS if self._is_newton else self._is_slow(new)):
                return
            self._judge(new, (f - new.f) / (self._steps + products - before), products - before)
        self._steps, self._mark = 0, (new.size, new.f, self._objective.products.count)

    def _is_slow(self, y: Y) -> bool:
        """Whether L-BFGS is slow now and on average. A plateau beside a saddle is slow for both."""
        if y.size < _STIFF * self._highest:
            return self._steps >= _SOONER * self._patience
        if self._steps < self._patience:
            return False
        return self._age >= _AVERAGE * self._patience * math.log(self._highest / y.size, _GAIN)

    def _judge(self, y: Y, pace: float, products: int) -> None:
        """A direction has been slow, and lowered f by `pace` for each step or product."""
        if not self._is_newton:
            self._is_newton, self._pace = True, pace
            if not self._has_good_products(y):
                self._give_up()
        elif products < _LONG * self._steps and pace < self._pace:
            self._give_up()

    def _has_good_products(self, y: Y) -> bool:
        problem, products = self._problem, self._objective.products
        if problem.gateway.is_by_differences:
            return False  # a difference of differences has too few digits
        if products.is_given or (self._objective.traceable and not products.is_dropped):
            return True
        return not are_noisy(functools.partial(problem.hessian_by, y), problem.means(None))

    def _give_up(self) -> None:
        self._is_newton, self._patience, self._steps = False, 2 * self._patience, 0

    def forget(self) -> None:
        self._newton.forget()
        self._memory.forget()
        if self._is_newton:
            self._give_up()
