"""Is this stationary point a minimum, or is there a way further down?"""

import math
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple

import numpy as np

from irm._model.hessian import Hessian
from irm._model.iterate import Secant, Y
from irm._model.problem import Problem
from irm._options import Options
from irm._stopping.experience import Experience
from irm._stopping.krylov import Lead, Probe
from manifolds._engine import Site
from manifolds._numerics.arrays import EPS, Array

#: A probe may take so many products, or this share of the work since the last one.
_PRODUCTS, _SHARE = 10, 0.2
#: A thorough probe gives up after so many products for each unknown. Rounding makes it need more
#: than one where the curvatures are far apart.
_ROUNDS = 50
#: It starts again so often after leads that f did not bear out.
_ATTEMPTS = 4
#: A minimum is too far away beyond so many times `tol`, beside the point.
_FAR = 1e4
#: f must fall by this share of what a lead promises. It is small, as a bound may cut the step.
_KEPT = 0.01
#: The factor by which a step along a lead shrinks after it has failed.
_SHRINK = 4
#: A lead is given up once so many shorter steps in a row have missed its promise by the same share.
_UNMOVED = 2

#: A search with a probe, from a random free direction if there is one. It may pass on the usual
#: leads, which it gets last. It is asked for another lead only if f has not fallen along the last.
Leads = Callable[[Probe[Y], Array | None, Iterator[Lead | None]], Iterator[Lead | None]]


class Finding(NamedTuple, Generic[Y]):
    #: What was checked, as a sentence.
    words: str
    min_curvature: float = math.nan
    #: A step to a lower point, and whether negative curvature led there.
    onward: Secant[Y] | None = None
    is_saddle: bool = False


class SecondOrder(Generic[Y]):
    """The probe only gives leads, and f decides: so noise and kinks can mislead it safely."""

    def __init__(
        self,
        problem: Problem[Y],
        options: Options,
        experience: Experience[Y],
        leads: Leads[Y] | None = None,
    ) -> None:
        self._problem, self._options, self._experience = problem, options, experience
        self._own_leads = leads
        #: The run's work at the end of the last probe.
        self.spent = 0
        #: The merit where the last lead ended. The next must end lower, which noise cannot keep up.
        self.ceiling = math.inf

    def examine(self, y: Y) -> Finding[Y]:
        if not self._problem.measure.can_be_probed:
            return Finding("")
        if not self._is_due():
            return Finding("Curvature was not checked.")
        most = max(_PRODUCTS, int(_SHARE * (self._experience.work - self.spent)))
        finding, is_blocked = self._probed(self._problem.hessian(y), most)
        if is_blocked:  # the lead crossed a limit, and may have hidden one that does not
            finding = self._probed(self._problem.hessian(y, is_closed=True), most)[0]
        return finding

    def _probed(self, hessian: Hessian[Y], most: int) -> tuple[Finding[Y], bool]:
        """The finding, and whether a touched limit may have stopped a lead."""
        problem, seen, options = self._problem, self._experience, self._options
        far = _FAR * max(options.tol, Options.tol) if options.gtol is None else math.inf
        gentle = options.tol * problem.measure.local_scale(hessian.y)
        probe = Probe(hessian, seen.curvature, problem.blur(hessian.y), far, gentle)
        misled = is_blocked = False
        # Each probe draws anew, since the last one's direction has been used up.
        random = hessian.random(np.random.default_rng([1815, seen.steps]))
        usual = self._leads(probe, random, most)
        leads = self._own_leads(probe, random, usual) if self._own_leads else usual
        for lead in filter(None, leads):
            if onward := self._follow(hessian, lead):
                self.spent, self.ceiling = seen.work, problem.measure.merit(onward.new)
                return Finding("", probe.least, onward, lead.curvature < 0), False
            is_blocked = hessian.is_one_sided
            misled |= lead.curvature < -hessian.accuracy * seen.curvature
            probe.overlook(lead)
        least = probe.least if probe.count else math.nan
        return Finding(self._words(probe, misled), least), is_blocked

    def _is_due(self) -> bool:
        asked = self._options.second_order
        if asked is None:  # with gtol, only a start is in doubt, and a run that has met a saddle
            is_in_doubt = not self._experience.steps or self.ceiling < math.inf
            asked = self._options.gtol is None or is_in_doubt
        return asked

    def _leads(self, probe: Probe[Y], random: Array | None, most: int) -> Iterator[Lead | None]:
        if random is None:
            return
        hessian = probe.hessian
        metric, site, before = hessian.metric, hessian.y.site, self._experience.work
        precondition = self._problem.preconditioner_for(hessian)
        most = max(most - (self._experience.work - before), _PRODUCTS // 2)

        def downhill() -> Array:
            v = hessian.project(-probe.rest)
            unit: Array = v / (metric.norm(v) or 1.0)
            return unit

        start = downhill()
        start += random if metric.inner(random, start) >= 0 else -random
        yield probe.short(start, most, precondition)
        if probe.met_flat:  # a random vector among the flat directions may miss their slope
            yield probe.short(downhill(), most, precondition)
        for _ in range(_ATTEMPTS if self._options.second_order else 0):
            yield (lead := probe.thorough(random, _ROUNDS * site.forms.vectors.size))
            if lead is None:
                break

    def _follow(self, hessian: Hessian[Y], lead: Lead) -> Secant[Y] | None:
        """The step to a point where f is lower by about as much as the lead promises.

        `LineSearch` cannot serve here, as a lead may have no slope and often fails.
        """
        problem, y = self._problem, hessian.y
        here, noise = problem.measure.merit(y), _SHRINK * problem.noise(y)
        t = lead.length
        if lead.curvature < 0:  # x may be in such large units that f shows nothing within its size
            t = max(t, math.sqrt(noise / _KEPT / -lead.curvature) * _SHRINK)
        t /= max(1.0, y.site.metric.strain(t * lead.direction))
        signs = (1, -1) if hessian.is_one_sided else (1,)
        error, unmoved = math.inf, 0
        while t > EPS * lead.length and (promised := lead.fall(t)) > noise and unmoved < _UNMOVED:
            limit, rise = min(here, self.ceiling) - max(_KEPT * promised, noise), math.inf
            for sign in signs:
                merit, new = self._tried(hessian.step(sign * t * lead.direction), limit)
                if new is not None:
                    return problem.measure.secant(y, new, 1.0, -promised)
                rise = min(rise, merit - here)
            # The error of a true model shrinks faster than its promise.
            before, error = error, 1 + rise / promised
            unmoved = unmoved + 1 if rise > -noise and before / 2 < error < 2 * before else 0
            t /= _SHRINK
        return None

    def _tried(self, trial: Site, limit: float) -> tuple[float, Y | None]:
        """The merit at the restored point, and the iterate there if that is below `limit`."""
        problem = self._problem
        site, is_restored = problem.restoration.reduce(trial)
        if not is_restored:
            return math.nan, None
        seen = problem.objective.evaluate(site, differentiate=True)
        if math.isnan(seen.f):
            return math.nan, None
        merit = seen.f + problem.measure.beside_f(seen)
        return merit, problem.differentiate(seen) if merit < limit else None

    def _words(self, probe: Probe[Y], misled: bool) -> str:
        directions = f"{probe.count} direction{'s' * (probe.count != 1)}"
        if not probe.count:
            return "No free direction was found to check the curvature along."
        if misled:
            return "A probe met negative curvature, but no feasible step along it lowers f."
        if probe.has_converged:
            sign = "positive" if probe.least > probe.shift else "zero to within its error"
            return f"The least curvature along the feasible set, {probe.least:.3g}, is {sign}."
        if self._options.second_order:
            return f"No curvature is negative in {directions}, but the least has not converged."
        return f"A probe of {directions} found no negative curvature."
