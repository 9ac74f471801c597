"""Algorithm 1 of Francisco, Gonçalves, Bazán and Paredes, "Non-monotone inexact restoration
method for nonlinear programming". docs/method.md lists each departure from it."""

import math
from typing import NamedTuple

from irm._directions._base import Direction
from irm._iterate import Iterate, Secant
from irm._objective import Evaluation
from irm._options import Options
from irm._problem import Problem
from irm._result import Stop
from irm.methods._base import Descent
from irm.methods._extrapolation import Extrapolation
from irm.methods._merit import Merit, Value
from manifolds._arrays import Array
from manifolds._base import Site

#: μ of (26) and μ̄ of (27), for f in units of the residual at the last renewal.
_MU = 1e-20
_MAX_HALVINGS = 100
FIELDS = ("fun", "infeasibility", "theta", "merit", "reference", "step", "optimality", "nfev")


class Accepted(NamedTuple):
    """The outcome of a line search: t_k, x_{k+1} and its restoration y_{k+1}."""

    t: float
    x: Value
    y: Iterate


class InexactRestoration(Descent):
    x: Value
    merit: Merit
    direction: Direction
    saved = (
        *Descent.saved,
        "extrapolation",
        "merit",
        "x",
        "k",
        "t",
        "length",
        "reach",
        "unit",
        "reference",
    )
    #: α of (25).
    alpha = 1e-4
    #: The fall of the residual after which the merit is scaled anew and forgets its past.
    renewal = 1e-8

    def __init__(
        self, problem: Problem, options: Options, direction: Direction, start: Iterate
    ) -> None:
        super().__init__(problem, options, direction, start)
        self.extrapolation = Extrapolation(problem, options.shortcuts)
        self.k, self.t = 0, 0.0
        #: The length of the last direction, and the most that the next may have.
        self.length = self.reach = start.extent
        self._renew()
        self.reference = start.f
        if secant := self._probe():
            self.direction.observe(secant)

    def step(self) -> Stop | None:
        """Steps 2 to 5, and Step 1 of the next iteration, which may still veto a trial."""
        if self.y.size < self.renewal * self.unit:
            self._renew()
        x, y, merit = self.x, self.y, self.merit
        merit.noise = self.problem.noise(y)

        # Step 2: halve θ until (11) holds.
        restart = self.options.theta_restart and self.k % 10 == 0
        merit.update_penalty(x, self._value(y), restart)
        self.reference = merit.in_units_of_f(merit.reference(x))

        # Steps 3 and 4: a direction with (26) and (27), and a step length with (14) and (25).
        d, slope = self._safeguard(self.direction.propose(y))
        accepted = self._search(d, slope)
        if accepted is None:
            self.direction.forget()
            self.extrapolation.enabled = False
            d, slope = self._safeguard(None)
            accepted = self._search(d, slope)
        if accepted is None:
            return self.stopping.stall(y)

        # Step 5: (15) and (16).
        merit.advance(x, accepted.x)
        self.t, self.x, self.y = accepted
        self.k += 1
        self._learn(self.problem.secant(y, self.y, self.t, slope))
        return None

    def _safeguard(self, d: Array | None) -> tuple[Array, float]:
        """`d` and its slope, or the projected gradient if `d` breaks (26) or (27)."""
        y = self.y
        if d is not None:
            length, slope = y.site.norm(d), y.site.inner(y.tangent, d)
            limited = self.direction.within_reach and length < math.inf
            if limited and (excess := max(length / self.reach, y.site.strain(d))) > 1:
                d, length, slope = d / excess, length / excess, slope / excess
            descends = slope < 0 and slope / self.unit <= -_MU * length * length  # (26)
            if descends and length >= _MU * y.size / self.unit:  # (27)
                self.length = length
                return d, slope
        # Only up to 1 / ‖∇f‖ is a multiple of the residual sure to lie in the tangent set.
        limits = self.stopping.curvature, y.size / self.reach, y.site.strain(y.residual)
        sigma = 1 / max(*limits, _MU * self.unit)
        if y.residual is not y.tangent:
            sigma = min(sigma, 1 / y.site.norm(y.tangent))
        sigma = max(sigma, _MU / self.unit)
        self.length = sigma * y.size
        return -sigma * y.residual, -sigma * y.size * y.size

    def _search(self, d: Array, slope: float) -> Accepted | None:
        y, merit = self.y, self.merit
        t, rises = 1.0, []
        for j in range(_MAX_HALVINGS):
            accepted, f = self._try(y.site.move(d if j == 0 else t * d), t, slope)
            if accepted:
                return accepted
            rises.append(abs(f - y.f))
            if self._is_noise(rises, t * slope):
                merit.noise = self.problem.observed_noise = 4 * max(rises[-4:])
                return self._try(y.site.move(d), 1.0, slope)[0] or self._search(d / 2, slope / 2)
            t /= 2
            # Any shorter step would pass on the allowance for rounding alone.
            if j >= 20 and -t * slope < merit.noise and not rises[-1] > 100 * merit.noise:
                break
        return None

    def _is_noise(self, rises: list[float], decrease: float) -> bool:
        """Whether f keeps jumping by a small amount however short the step is."""
        if len(rises) < 8 or self.problem.observed_noise:
            return False
        recent, y = max(rises[-2:]), self.y
        small = recent < 1e-6 * (abs(y.f) + self.stopping.curvature * y.extent**2)
        return small and recent > max(0.25 * max(rises[-8:]), -10 * decrease)

    def _try(self, site: Site, t: float, slope: float) -> tuple[Accepted | None, float]:
        """Step 4 at y + t d, then Step 1 there. Also the last value of f that was seen."""
        restoration, objective, merit = self.problem.restoration, self.problem.objective, self.merit
        h, y = restoration.excess(site), self._value(self.y)
        if not math.isfinite(h):
            return None, math.nan

        # An exact restoration does not depend on the outcome of the trial, so it may come first.
        restored, done = restoration.reduce(site) if site.contraction == 0 else (site, False)
        passed, bridged, seen, gap = False, False, None, None
        if h > 0 and not (self.options.feasible or site.restored_first):
            if done:
                gap = self.extrapolation.gap(self.y, site, restored, t * self.length)
            if gap is not None:
                bridged = self.extrapolation.bridges(gap, self.y, self.stopping.curvature)
            seen = objective.evaluate(site, differentiate=bridged)
            trial = Value(seen.f, h)
            passed = merit.accepts(self.x, y, trial, t, self.alpha * t * slope)
            if not passed and not self.options.shortcuts:
                return None, trial.f

        if site.contraction:
            restored, done = restoration.reduce(site, site.contraction * h if passed else 0)  # (9)
        if not done:
            return None, math.nan
        if seen and gap is not None and bridged and not math.isnan(seen.f):
            evaluation = self.extrapolation.across(seen, restored, gap)
        else:
            evaluation = objective.evaluate(restored, differentiate=True)
        value = self._value(evaluation)
        if not (passed and merit.admits_restoration(trial, value)):  # (10)
            # The restored point stands in for the trial, and is its own restoration.
            trial = value
            if not merit.accepts(self.x, y, trial, t, self.alpha * t * slope):
                return None, trial.f
        if (iterate := self.problem.differentiate(evaluation)) is None:
            return None, value.f
        if seen and passed and gap is not None and not bridged:
            self.extrapolation.learn(gap, seen, iterate)
        return Accepted(t, trial, iterate), value.f

    def _value(self, point: Iterate | Evaluation) -> Value:
        return Value(point.f, self.problem.restoration.excess(point.site))

    def _renew(self) -> None:
        """Start the merit afresh at y, in units of the residual there."""
        y, rule = self.y, self.options.rule
        self.unit = y.size or 1.0
        self.x = self._value(y)
        self.merit = Merit(rule, rule.start(), y.f, self.unit / 100, y.site.contraction)

    def _learn(self, secant: Secant) -> None:
        self.direction.observe(secant)
        self.stopping.observe(secant)
        # Where the restoration takes back much of a step, a longer one is of no use.
        straight = secant.length > 0.9 * secant.t * self.length
        self.reach = max(self.y.extent, (10 if straight else 1) * secant.length)
        if self.y.f <= self.best.f + self.merit.noise:
            self.best = self.y

    def _adopt(self, y: Iterate) -> None:
        value = self._value(y)
        self.merit.advance(self.x, value)
        self.x, self.y = value, y

    def record(self) -> dict[str, float]:
        y, merit = self.y, self.merit
        phi = merit.in_units_of_f(merit.phi(self.x))
        row = self.problem.value(y), self.x.h, merit.theta, phi, self.reference, self.t
        return dict(zip(FIELDS, (*row, y.optimality, self.problem.objective.nfev), strict=True))
