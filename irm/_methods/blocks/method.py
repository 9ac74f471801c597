"""Algorithm 2 of Galli's thesis: inexact decomposition, with the line searches of section 4.3.1."""

import math

import numpy as np

from irm._directions.spectral import Spectral
from irm._io.keys import keys
from irm._methods.blocks.directions import DIRECTIONS, Ray, gauss_southwell, projected_gradient
from irm._methods.blocks.ledger import Ledger, Trial, WorkingSet
from irm._methods.blocks.sets import Block
from irm._methods.blocks.terms import SumOfTerms
from irm._methods.descent import Descent
from irm._model.iterate import Secant
from irm._model.problem import Problem
from irm._nonsmooth.measure import CompositeIterate
from irm._options import Options
from irm._result import Status, Stop
from irm.rules import allowance_of
from manifolds._numerics.arrays import EPS, Array, dot, largest, norm

#: γ as the thesis has it, and by default as a share of the curvature, so that f's unit drops out.
_PRINTED_GAMMA, _GAMMA = 1e-2, 1e-4
#: The length of a block's first step, relative to the point.
_FIRST_STEP = 1e-4
_MAX_HALVINGS = 100


class Pairing:
    """The direction of each block and the line search, with the curvature last met in each."""

    saved = keys("curvatures", "spectral")

    def __init__(self, blocks: list[Block], directions: list[str], line_search: str) -> None:
        self.blocks = blocks
        self.directions = [DIRECTIONS[name] for name in directions]
        self.is_armijo = line_search == "armijo"
        self.name = f"{', '.join(dict.fromkeys(directions))} with the {line_search} line search"
        self.curvatures = np.full(len(directions), math.inf)
        self.spectral = [Spectral(None) for _ in directions]


class Decomposition(Descent[CompositeIterate, Pairing]):
    """An iteration visits each block in turn, which is Assumption 4."""

    saved = keys(Descent.saved, "ledger", "memory", "restless")

    def __init__(
        self,
        problem: Problem[CompositeIterate],
        options: Options,
        direction: Pairing,
        start: CompositeIterate,
        terms: SumOfTerms,
    ) -> None:
        super().__init__(problem, options, direction, start)
        self.blocks = direction.blocks
        self.ledger, self.memory = Ledger(terms, start.site), options.rule.start()
        self._working = [self.ledger.working_set(block.indices) for block in self.blocks]
        #: Whether some block was still far from its minimum in the last iteration.
        self.restless = True
        self._probe()
        self.flaw = terms.flaw or self.flaw

    def _iterate(self) -> Stop | None:
        was_restless, self.restless, moved = self.restless, False, False
        for h, block in enumerate(self.blocks):
            first = slope = self._visit(h)
            moved |= first < 0
            if self.direction.directions[h] is gauss_southwell and self.options.shortcuts:
                for _ in block.indices[2:]:  # one pair is little of a large block
                    if not slope < 0.25 * first:
                        break
                    slope = self._visit(h)
        if not moved:
            return None if was_restless else self.stopping.stall.explain(self.y)
        if (new := self.problem.differentiate(self.ledger.evaluation(self.y.site))) is None:
            return self.stopping.stall.explain(self.y)
        self.stopping.observe(self.problem.measure.secant(self.y, new, 1.0, 0.0))
        return self._arrive(new, self.problem.noise(new))

    def _step_off(self, secant: Secant[CompositeIterate], is_saddle: bool) -> None:
        self.ledger, self.restless = Ledger(self.ledger.objective, secant.new.site), True
        self.memory = self.options.rule.advance(self.memory, secant.new.f - secant.old.f)

    def _visit(self, h: int) -> float:
        """Steps 4 to 6 in block `h`. It returns the direction's slope, or 0 for a null step."""
        block, working = self.blocks[h], self._working[h]
        x, g = self.ledger.x[block.indices], self.ledger.gradient(working)
        if (ray := self._ray(h, x, g)) is None:
            return 0.0
        if ray.moving is not None:
            working, g = self.ledger.working_set(block.indices[ray.moving]), g[ray.moving]
        return ray.slope if self._search(h, ray, g, *self._first_trial(h, ray, working)) else 0.0

    def _ray(self, h: int, x: Array, g: Array) -> Ray | None:
        block, direction = self.blocks[h], self.direction.directions[h]
        curvatures = self.direction.curvatures
        if not self.options.shortcuts:
            return direction(block, x, g, 1.0)
        if curvatures[h] < math.inf and (ray := direction(block, x, g, curvatures[h])):
            return ray
        # No curvature is known, or the known one is so large that the step vanishes in rounding.
        if (residual := norm(block.residual(x, g))) == 0:
            return None
        length = (_FIRST_STEP if curvatures[h] == math.inf else 16 * EPS) * block.size_of(x)
        curvatures[h] = min(curvatures[h], residual / length)
        return direction(block, x, g, curvatures[h])

    def _first_trial(self, h: int, ray: Ray, working: WorkingSet) -> tuple[Trial, float]:
        """min(β, λ), where by default λ minimizes a quadratic model along the ray: section 4.5."""
        if not self.options.shortcuts or self.direction.directions[h] is projected_gradient:
            alpha = min(ray.beta, 1.0)
            return Trial(self.ledger, working, ray.at(alpha)), alpha

        def minimizer() -> float:
            newton = -ray.slope / dot(ray.d, ray.d) / self.direction.curvatures[h]
            return float(min(ray.beta, max(newton, 4 * EPS * largest(ray.x) / largest(ray.d))))

        # The known curvature is that of the last direction, so measure it anew along this one.
        trial = Trial(self.ledger, working, ray.at(alpha := minimizer()))
        self._learn(h, trial)
        if 0.8 < (better := minimizer()) / alpha < 1.25:
            return trial, alpha
        return Trial(self.ledger, working, ray.at(better)), better

    def _search(self, h: int, ray: Ray, g: Array, trial: Trial, first: float) -> bool:
        """Algorithm 3 or 4, in the form (4.42). The rule's memory is the sums of (4.44).

        `LineSearch` cannot serve here: it compares values of f, and a block has only a few terms.
        """
        rule, shortcuts, alpha = self.options.rule, self.options.shortcuts, first
        gamma = _GAMMA * self.direction.curvatures[h] if shortcuts else _PRINTED_GAMMA
        for _ in range(_MAX_HALVINGS):
            if not trial.step.any():
                break
            if self.direction.is_armijo:
                demanded = -(_GAMMA if shortcuts else gamma) * alpha * ray.slope  # (4.10)
            else:
                demanded = gamma * dot(trial.step, trial.step)  # (4.12)
            magnitude = trial.magnitude + dot(np.abs(g), np.abs(ray.x))
            change, noise = trial.change, 8 * self.problem.gateway.precision * magnitude
            ceiling = allowance_of(rule, self.memory, alpha / first) - demanded
            if change <= ceiling + noise:
                # The change by the gradients has more digits than a difference of two values.
                estimate = alpha * ray.slope + trial.bend / 2
                change = estimate if abs(estimate - change) <= noise else change
            if change <= ceiling and not math.isnan(trial.bend):
                self.memory = rule.advance(self.memory, change)
                self._learn(h, trial)
                self.restless |= abs(change) > noise and self._is_far(h, ray, trial)
                self.ledger.accept(trial)
                return True
            alpha /= 2
            trial = Trial(self.ledger, trial.working, ray.at(alpha))
        return False

    def _learn(self, h: int, trial: Trial) -> None:
        """Update the block's curvature. Where f is not convex it shrinks, so that steps grow."""
        curvatures, s = self.direction.curvatures, trial.step
        if not self.options.shortcuts or math.isnan(trial.bend) or not dot(s, s):
            return
        curvature = trial.bend / dot(s, s) if trial.bend > 0 else curvatures[h] / 100
        if trial.bend > 0 and self.direction.directions[h] is projected_gradient:
            y = norm(self.blocks[h].along_face(s, trial.turn))
            short = min(trial.bend / y / y, 1 / curvature) if y else 1 / curvature
            curvature = 1 / self.direction.spectral[h].choose(short, 1 / curvature)
        curvatures[h] = max(curvature, 1e-8 * curvatures[h], 1e-290)

    def _is_far(self, h: int, ray: Ray, trial: Trial) -> bool:
        """Whether the minimum along the ray lay beyond the tolerance."""
        limit = 100 * self.options.tol * self.blocks[h].size_of(ray.x)
        return -ray.slope / norm(ray.d) * dot(trial.step, trial.step) > limit * trial.bend

    def verdict(self) -> Stop | None:
        stop = super().verdict()
        if stop and stop.status is Status.STALLED and not self.options.shortcuts:
            advice = "With shortcuts=False unit steps may also swing to and fro: try Monotone()."
            return Stop(stop.status, f"{stop.message} {advice}")
        return stop

    def _reason_to_accept(self, y: CompositeIterate) -> str | None:
        # The residual of a block in small units hardly counts, so wait until every block rests.
        waits = self.restless and self.options.gtol is None and y.size > 0
        return None if waits else super()._reason_to_accept(y)

    def record(self) -> dict[str, float]:
        return {
            "fun": self.y.f,
            "reference": self.y.f + allowance_of(self.options.rule, self.memory),
            "optimality": self.y.optimality,
            "nfev": self.problem.gateway.nfev,
        }
