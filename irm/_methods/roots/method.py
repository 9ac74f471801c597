"""Algorithm 1 of chapter 3 of Galli's thesis: a nonmonotone trust region for F(x) = 0 in Ω."""

import math
from collections import deque
from typing import Any

import numpy as np

from irm._io.keys import Keys, keys
from irm._methods.roots.regularized import regularized_step, step_in_box
from irm._methods.roots.system import System
from irm._options import Options
from irm._result import Outcome, Progress, RootResult, Status, Stop
from irm._run.checkpoint import Checkpoint, fingerprint
from irm._run.loop import run
from irm._stopping.audit import wrong_jacobian
from manifolds._autodiff.equations import rounding_of
from manifolds._numerics import checks
from manifolds._numerics.arrays import EPS, Array, largest, norm
from manifolds._numerics.rows import Rows, is_finite

#: The thesis gives none of its constants.
_ALPHA_1, _ALPHA_2, _RHO_1, _RHO_2, _ETA, _SIGMA = 0.25, 2.0, 1e-4, 0.75, 0.9, 1e-4
#: Δ₀, Δ_min and Δ_max, in units of the point's norm; and C, in those of the first F over Δ₀.
_FIRST_RADIUS, _LEAST_RADIUS, _MOST_RADIUS, _C = 5.0, 1e-6, 1000.0, 1e-4
#: A step stops short of a bound by this share of the way there, and by less as F falls.
_MARGIN = 0.3
#: The iterations beyond the window in which the least ‖F‖ must fall by a hundredth.
_PATIENCE = 50
#: The share of an equation's scale that rounding can leave of it.
_ROUNDING = 16 * EPS


def solve_system(
    system: System, x0: Array, window: int, options: Options
) -> Outcome[RootResult, Array]:
    x0 = system.project(x0)

    def identity() -> dict[str, Any]:
        return {
            "method": "root",
            "shape": str(system.layout.like.shape),
            "start": fingerprint(x0),
            "set of bounds": fingerprint(system.limits()),
            "window": str(window),
        } | system.identity

    checkpoint = Checkpoint.of(options, identity, "shortcuts")
    return run(lambda: EquationSolver(system, x0, window, options), options, checkpoint)


class EquationSolver:
    """All of Ψ = ½‖F‖² is in units of its first value, so that no square overflows."""

    saved: Keys = keys("system", "x", "residual", "best", "radius", "c", "past", "mark", "idle")

    def __init__(self, system: System, x0: Array, window: int, options: Options) -> None:
        self.system, self.options, self._start = system, options, x0
        self.x, self.residual = x0, system.residual(x0)
        if not self.residual.size:
            raise ValueError("fun must return at least one value, got none")
        checks.finite("F at the start", self.residual)
        self.best, self.unit = (self.x, self.residual), norm(self.residual) or 1.0
        self.radius = _FIRST_RADIUS * max(norm(x0), 1.0)
        self.c = _C / self.radius**2
        #: Ared and Pred of the last steps, the latest first.
        self.past: deque[tuple[float, float]] = deque(maxlen=window)
        #: ‖F‖ at the last real gain, and the iterations since.
        self.mark, self.idle = self.unit, 0
        self._linearized: tuple[Array, Rows] | None = None
        #: This system's own F at the point of a checkpoint, which replaces the file's.
        self._unsaved: Array | None = None

    @property
    def _jacobian(self) -> Rows:
        if self._linearized is None or self._linearized[0] is not self.x:
            self._linearized = self.x, self.system.jacobian(self.x, self.residual)
        return self._linearized[1]

    def step(self) -> Stop | None:
        if not is_finite(self._jacobian):
            return self._retreat()
        # Step 1.
        x, f, jacobian = self.x, self.residual / self.unit, self._jacobian / self.unit
        size, psi, gradient = max(norm(x), 1.0), float(f @ f) / 2, jacobian.T @ f
        most = _MOST_RADIUS * size
        radius, steepness = min(most, max(_LEAST_RADIUS * size, self.radius)), norm(gradient)
        gamma = min(most / steepness, _ETA * psi / steepness / steepness) if steepness else 0.0
        while radius > 1e-3 * EPS * size:
            descent = self.system.project(x - radius / most * gamma * gradient) - x  # Step 2
            newton = self._trust_region_step(jacobian, f, radius)  # Step 3
            d = _optimal_mix(jacobian, f, descent, newton)  # Step 4

            # Step 5.
            change, trial = jacobian @ d, self.system.project(x + d)
            predicted = float(f @ change + change @ change / 2)
            if np.array_equal(trial, x) or not predicted < -EPS * psi:
                break
            if predicted <= _SIGMA * gradient @ descent:  # (3.6)
                residual = self.system.residual(trial)
                length = norm(residual) / self.unit
                actual = length * length / 2 - psi
                if (ratio := self._ratio(actual, predicted)) >= _RHO_1:  # (3.7)
                    self.radius = self._next_radius(radius, norm(d), ratio, actual / predicted)
                    self.past.appendleft((actual, predicted))
                    self._move(trial, residual)
                    return None
            radius = _ALPHA_1 * min(radius, norm(d))
        return self._stall()

    def _trust_region_step(self, jacobian: Rows, f: Array, radius: float) -> Array:
        # Keep μ small beside JᵀJ, or its damping would slow the way to a distant root.
        self.c = min(self.c, (_C * float(abs(jacobian).max())) ** 2)
        x, box, mu = self.x, self.system.box, self.c * norm(f)
        if box is not None and self.options.shortcuts:
            # Most stationary points that are no roots lie on a bound, so approach bounds slowly.
            share = 1 - min(_MARGIN, 100 * norm(f))
            return step_in_box(
                jacobian, f, mu, radius, (share * (box[0] - x), share * (box[1] - x))
            )
        step: Array = self.system.project(x + regularized_step(jacobian, f, mu, radius)) - x
        return step

    def _ratio(self, actual: float, predicted: float) -> float:
        """(3.15), with the sums of (3.12) and (3.13) back to the window's highest Ψ."""
        sums = np.cumsum([(0.0, 0.0), *self.past], axis=0)
        since_actual, since_predicted = sums[sums[:, 0].argmin()].tolist()
        return max(actual / predicted, (actual + since_actual) / (predicted + since_predicted))

    def _next_radius(self, radius: float, length: float, ratio: float, own_ratio: float) -> float:
        if self.options.shortcuts:  # a step may be welcome although the model was wrong about it
            if own_ratio < 0.1:
                return length / 2
            ratio = own_ratio
        return _ALPHA_2 * radius if ratio >= _RHO_2 else radius

    def _move(self, x: Array, residual: Array) -> None:
        self.x, self.residual, self.idle = x, residual, self.idle + 1
        if norm(residual) < norm(self.best[1]):
            self.best = x, residual
        if norm(residual) < 0.99 * self.mark:
            self.mark, self.idle = norm(residual), 0

    def _retreat(self) -> Stop | None:
        """Step away from a point where the Jacobian is not finite, as at √0."""
        for size in (1e-10, 1e-7, 1e-4):
            nudge = size * np.maximum(np.abs(self.x), 1.0)
            ahead = self.system.project(self.x + nudge)
            x = np.where(ahead == self.x, self.system.project(self.x - nudge), ahead)
            if np.isfinite(residual := self.system.residual(x := self.system.project(x))).all():
                self._move(x, residual)
                return None
        return Stop(Status.STALLED, "Stalled: the Jacobian is not finite at the returned point.")

    def _stall(self) -> Stop:
        self.x, self.residual = self.best
        if self.options.gtol is None and (stop := self._at_rounding()):
            return stop
        size, jacobian = largest(self.residual), self._jacobian
        if self.options.verify and (flaw := self.system.flaw(self.x, self.residual, jacobian)):
            return wrong_jacobian(flaw)
        if size <= 10 * largest(rounding_of(jacobian, self.residual, self.x)):
            cause = "that is the level of rounding, so loosen tol"
        elif self.options.gtol is None and size <= self.options.tol:
            cause = (
                "that is small, but not beside the scale of each equation; give the equations "
                "like sizes, or pass tol if it is small enough"
            )
        else:
            cause = (
                "this is at or near a stationary point of ‖F‖ that is no root; there may be no "
                "root, or another start may find one"
            )
        return Stop(Status.STALLED, f"Stalled at ‖F‖∞ = {size:.2e}: {cause}.")

    def verdict(self) -> Stop | None:
        if self._unsaved is not None:
            self.residual, self._unsaved = self._unsaved, None
            if np.array_equal(self.best[0], self.x):
                self.best = self.x, self.residual
        size, tol = largest(self.residual), self.options.gtol
        if tol is not None and size <= tol:
            return _converged(size, f"within tol = {tol:.2g}")
        if tol is None and size <= self.options.tol and (stop := self._by_scale()):
            return stop
        return self._stall() if self.idle > len(self.past) + _PATIENCE else None

    def _by_scale(self) -> Stop | None:
        """The default test, which no choice of units for an equation can pass by itself."""
        if np.all(self.system.misfit(self.x, self.residual) <= self._tolerances()):
            test = f"within {self.options.tol:.2g}, also beside each equation's scale"
            return _converged(largest(self.residual), test)
        return None

    def _tolerances(self) -> Array:
        floors = self.system.floors(self.x, self._start)
        if not (floors.any() and self.residual.any()):
            return np.zeros_like(self.residual)
        return self.options.tol * np.minimum(self.system.scales(self.x, self.residual, floors), 1.0)

    def _at_rounding(self) -> Stop | None:
        """Where no step gains any more, the default test asks no more than rounding allows."""
        rounding = _ROUNDING * self.system.scales(self.x, self.residual, np.ones(self.x.size))
        if np.all(
            self.system.misfit(self.x, self.residual) <= np.maximum(self._tolerances(), rounding)
        ):
            return _converged(largest(self.residual), "at the level of rounding")
        return None

    def disagreement(self, state: Any) -> str | None:
        residual, saved = self.system.residual(state["x"]), state["residual"]
        self._unsaved = residual
        same = residual.shape == saved.shape and norm(residual - saved) <= 1e-9 * self.unit
        return None if same else "F differs at its point"

    def record(self) -> dict[str, float]:
        length = norm(self.residual)
        row = {"fun": length * length / 2, "radius": self.radius}
        return row | {"optimality": largest(self.residual), "nfev": self.system.gateway.nfev}

    def _summary(self, x: Array, residual: Array, nit: int) -> dict[str, Any]:
        return {
            "x": self.system.point(x),
            "fun": norm(residual) * norm(residual) / 2,
            "nit": nit,
            "nfev": self.system.gateway.nfev,
            "njev": self.system.gateway.njev,
            "optimality": largest(residual),
            "constr_violation": self.system.violation(x, residual),
        }

    def progress(self, nit: int) -> Progress:
        return Progress(**self._summary(self.x, self.residual, nit))

    def conclude(self, stop: Stop, nit: int, history: "np.recarray") -> Outcome[RootResult, Array]:
        x, residual = (self.x, self.residual) if stop.status is Status.CONVERGED else self.best
        rough = self.system.gateway.is_by_differences
        message = stop.message + " The Jacobian is by finite differences." * rough
        outcome: dict[str, Any] = {"status": stop.status, "message": message, "history": history}
        fields = self._summary(x, residual, nit) | outcome
        return Outcome(RootResult(**fields, multipliers=None, residual=residual.copy()), x)


def _converged(size: float, test: str) -> Stop:
    return Stop(Status.CONVERGED, f"Converged: ‖F‖∞ = {size:.2e} is {test}.")


def _optimal_mix(jacobian: Rows, f: Array, descent: Array, newton: Array) -> Array:
    difference = jacobian @ (descent - newton)
    t = -float((f + jacobian @ newton) @ difference) / (float(difference @ difference) or math.inf)
    mix: Array = newton + min(max(t, 0.0), 1.0) * (descent - newton)
    return mix
