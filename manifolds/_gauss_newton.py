"""The way back to a set that is given by functions: damped Gauss–Newton steps.

An equation's manifold and every kind of constraint share it. They differ in their `Model`, which
solves the linearized problem.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from manifolds._numerics import clock
from manifolds._numerics.arrays import EPS, Array
from manifolds._numerics.cached import cached_property
from manifolds._site import Site

#: The sizes of the random moves that get a start out of a local minimum of the violation.
_KICKS = (1e-3, 0.1, 0.3, 1.0, 1.0, 1.0, 3.0, 3.0, 10.0, 10.0)
#: A point with more unknowns gets only every fourth of them, as each costs a whole search.
_SMALL = 200
#: How much of the violation a step with an old Jacobian may leave.
_CHORD_RATE = 0.02
#: The damping that is as good as none, the first to try, and the one that leaves no step.
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-8, 1e-4, 1e12
#: So many slow steps in a row end a descent.
_SLOW_STEPS = 5


class Tactic(NamedTuple):
    """The settings of one search for a feasible point."""

    steps: int
    #: The longest step to trust a linearization for, in units of the point.
    reach: float = 10.0
    #: Whether each step must lower the violation. In a curved valley Newton is faster without.
    monotone: bool = True
    #: Whether each violation is measured by the step that would remove it.
    balanced: bool = True
    #: A step with a smaller relative gain is slow.
    least_gain: float = 1e-2
    #: Whether variables whose derivatives have been large take shorter steps (Moré's scaling).
    equilibrated: bool = False


#: For a trial point, where a shorter step is cheaper than a slow restoration.
_HASTY = Tactic(80, least_gain=0.3)
_CAUTIOUS = Tactic(100)
_BOLD = Tactic(60, reach=1e6, monotone=False)
_EQUILIBRATED = Tactic(200, least_gain=1e-4, equilibrated=True)
_PATIENT = Tactic(200, balanced=False, least_gain=1e-6)

S = TypeVar("S", bound="RestoredSite")


class _Step(NamedTuple, Generic[S]):
    end: S
    damping: float
    #: The share of the violation that the step may leave.
    demand: float


class Model(ABC, Generic[S]):
    """The linearized functions at `site`. Misfits and lengths are in units of the point."""

    #: A misfit that is this small may be the noise of the functions.
    noise = 1e-10

    def __init__(self, site: S, tactic: Tactic) -> None:
        self.site, self.tactic = site, tactic

    @abstractmethod
    def is_met(self) -> bool:
        """Whether the site needs no further step."""

    @abstractmethod
    def misfit(self, site: S) -> float:
        """The violation at any site, with the weights of this one. It is never NaN."""

    @abstractmethod
    def solve(self, damping: float) -> Array | None:
        """The shortest step that meets the model, or with `damping` Levenberg and Marquardt's."""

    @abstractmethod
    def length(self, d: Array) -> float: ...

    @abstractmethod
    def end(self, d: Array) -> S:
        """The site that a step leads to."""

    def is_tolerated(self) -> bool:
        """Whether the violation at the site is small in the user's units too."""
        return True

    def settled(self) -> S:
        """The site to end at, once this one is feasible to rounding."""
        return self.site

    def steps(self, damping: float) -> Iterator[_Step[S]]:
        """Steps with ever more damping, beginning with Newton's or with the given damping."""
        newton = None if damping else self.solve(0.0)
        if newton is not None and self.length(newton) <= self.tactic.reach:
            for t in (1.0, 0.5, 0.2):
                yield _Step(self.end(newton if t == 1 else t * newton), 0.0, 1 - t / 10)
        damping = damping or _FIRST_DAMPING
        while damping < _MOST_DAMPING:
            if (d := self.solve(damping)) is not None:
                if (length := self.length(d)) <= EPS:
                    return
                if length <= self.tactic.reach:
                    yield _Step(self.end(d), damping, 1 - 1e-9)
            damping *= 10


class RestoredSite(Site):
    """A site whose restoration is this method."""

    #: The linearization at the point that a tangent step came from.
    inherited: Any = None
    #: Whether a restoration ended here without reaching the set.
    stuck = False
    #: Whether its models can scale the variables.
    can_equilibrate = False

    @cached_property
    @abstractmethod
    def linearization(self) -> Any:
        """What a model needs of the derivatives; None where they or the values are not finite."""

    @abstractmethod
    def model(self, linearization: Any, tactic: Tactic, previous: Any) -> Model[Self]:
        """That of the values here, with derivatives from anywhere. `previous` is the last model."""

    @abstractmethod
    def kicked(self, rng: np.random.Generator, size: float) -> Self:
        """A random site, about `size` times the size of the point away."""

    @abstractmethod
    def rank(self) -> tuple[float, ...]:
        """What is least for the least infeasible of several sites."""

    def restore(self) -> Self:
        if self.stuck:
            return self
        is_trial = self.inherited is not None
        site, feasible = _descend(self, _HASTY, self.inherited) if is_trial else _search(self)
        if feasible:
            return site.marked(stuck=False, inherited=None, infeasibility=0.0)
        return site.failed() if is_trial else site.marked(stuck=True, inherited=None)

    def marked(self, **known: Any) -> Self:
        """A copy that has found out all that this site has, and what is `known` besides."""
        site = object.__new__(type(self))
        vars(site).update(vars(self), **known)
        return site

    def failed(self) -> Self:
        """This trial point, as one from which there is no way back."""
        return self.marked(stuck=True, inherited=None, infeasibility=math.inf)


def _search(start: S) -> tuple[S, bool]:
    """A feasible site by any means, or else the least infeasible one."""
    rng, best, rank = np.random.default_rng(1815), start, type(start).rank
    tactics = (_CAUTIOUS, *[_EQUILIBRATED] * start.can_equilibrate, _BOLD, _PATIENT)
    for size in (0.0, *_KICKS[:: 1 if start.layout.size <= _SMALL else 4]):
        site = end = start.kicked(rng, size)
        # Each starts afresh, but the last goes on to the least violation in the user's units.
        for tactic in tactics:
            origin = min(site, end, key=rank) if tactic is _PATIENT else site
            end, feasible = _descend(origin, tactic)
            if feasible:
                return end, True
            best = min(best, end, key=rank)
    return best, False


def _descend(site: S, tactic: Tactic, old: Any = None) -> tuple[S, bool]:
    """The site where the steps end, and whether it is feasible.

    An `old` linearization is used for as long as it lowers the violation quickly.
    """
    damping, slow, model = 0.0, 0, None
    for _ in range(tactic.steps):
        clock.reached(site)
        if (linearization := old or site.linearization) is None:
            break
        model = site.model(linearization, tactic, model)
        if model.is_met():
            return model.settled(), True
        before = model.misfit(site)
        if tactic.balanced and before <= EPS and model.is_tolerated():
            return model.settled(), True
        is_close = tactic.balanced and before <= model.noise
        for step in model.steps(damping):
            after = model.misfit(step.end)
            if old or after < (step.demand * before if tactic.monotone or is_close else math.inf):
                break
            if is_close:  # what a Newton step cannot remove is noise
                return model.settled(), True
        else:
            if not old:
                return (model.settled(), True) if is_close else (site, False)
            old = None
            continue
        if after < before or not old:
            keep_damping = step.damping > _LEAST_DAMPING and after > before / 2 and tactic.monotone
            site, damping = step.end, step.damping / 10 if keep_damping else 0.0
        old = linearization if after <= _CHORD_RATE * before else None
        slow = slow + 1 if abs(after - before) < tactic.least_gain * before else 0
        if slow >= _SLOW_STEPS:
            break
    return site, False
