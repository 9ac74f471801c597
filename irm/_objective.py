"""The one gateway to the user's objective: it differentiates, counts, checks and guards."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from manifolds import _arguments, _deadline, _differences
from manifolds._arrays import EPS, Array, flatten, norm, unflatten
from manifolds._base import Site
from manifolds._differences import MAX_DIFFERENCES, Box
from manifolds._tracing import trace

#: Why autograd is given up when its gradient contradicts differences.
ESCAPED = "part of it escapes the trace"


@dataclass(eq=False, slots=True)
class Evaluation:
    """f at a site, with whatever of the gradient came along."""

    site: Site
    f: float
    pullback: Callable[[], Array] | None = None
    #: The gradient at the nearby point that f was extrapolated from, if it was.
    extrapolated: Array | None = None


class Objective:
    """The user's `fun` and `jac`.

    Every call gets its own copy of the point and every gradient is copied, so a callable may
    change its argument or reuse its buffer.
    """

    saved: tuple[str, ...] = ("source", "nfev", "njev", "precision", "fallback_reason")
    #: The most unknowns for which differences replace autograd.
    most_differences: float = MAX_DIFFERENCES

    def __init__(self, fun: Callable[..., Any], jac: Any, args: tuple[Any, ...] = ()) -> None:
        _arguments.function("fun", fun)
        if callable(jac):
            self.source = "jac"
        elif jac is True:
            self.source = "pair"
        elif jac is None or jac is False:
            self.source = "autograd"
        elif isinstance(jac, str) and jac in ("2-point", "3-point"):
            self.source = "differences"
        else:
            raise TypeError(f"jac must be a callable, True, None or '3-point', got {jac!r}")
        self._fun, self._jac, self._args = fun, jac, args
        self.nfev = self.njev = 0
        #: The relative precision of the numbers that `fun` returns.
        self.precision = EPS
        #: Why differences stand in for autograd, once they do.
        self.fallback_reason = ""
        #: Maps a point near an iterate to one where `fun` may be called.
        self.admit: Callable[[Site, Array], Site] = lambda site, d: site.at(site.x + d)
        #: The bounds that differences keep to.
        self.box: Box | None = None

    def evaluate(self, site: Site, differentiate: bool = False) -> Evaluation:
        """f at `site`, NaN if it is not finite. `differentiate` announces a call of `gradient`."""
        if differentiate and self.source == "autograd":
            return self._trace(site)
        output = self._call(site.layout.export(site.x))
        if self.source != "pair":
            return Evaluation(site, self._number(output))
        if not isinstance(output, tuple | list) or len(output) != 2:
            raise TypeError(
                f"with jac=True, fun must return (value, gradient), got {type(output).__name__}"
            )
        f = self._number(output[0])
        if not differentiate or math.isnan(f):
            return Evaluation(site, f)
        gradient = site.gradients.pack(output[1], "the gradient")
        return Evaluation(site, f, lambda: gradient)

    def gradient(self, evaluation: Evaluation) -> Array:
        """The Euclidean gradient at an evaluation made with `differentiate`."""
        if evaluation.extrapolated is not None:
            return evaluation.extrapolated
        _deadline.check()
        self.njev += 1
        site = evaluation.site
        if self.source == "jac":
            output = self._jac(site.layout.export(site.x), *self._args)
            return site.gradients.pack(output, "the gradient")
        if self.source == "differences":
            return self._differences(evaluation)
        pullback = evaluation.pullback or self.evaluate(site, differentiate=True).pullback
        evaluation.pullback = None  # a trace holds every intermediate array of `fun`
        if self.source == "pair":
            return pullback() if pullback else np.full_like(site.x, np.nan)
        try:
            gradient = pullback() if pullback else None
        except Exception as error:
            self.abandon_autograd(site, f"{type(error).__name__}: {error}")
            gradient = None
        # Autograd gives NaN at points such as the origin of a norm, even under a square.
        if gradient is None or (
            site.layout.size <= self.most_differences and math.isnan(norm(gradient))
        ):
            return self._differences(evaluation)
        return gradient

    def gradient_at(self, site: Site, x: Array) -> Array:
        """The gradient alone at another point of `site`'s manifold; NaN where f is not finite."""
        if self.source == "jac":
            return self.gradient(Evaluation(site.at(x), math.nan))
        evaluation = self.evaluate(site.at(x), differentiate=True)
        return np.full_like(x, np.nan) if math.isnan(evaluation.f) else self.gradient(evaluation)

    def gradient_noise(self, site: Site, f_noise: float) -> float:
        """The error that a noise in f leaves in the gradient."""
        if self.source != "differences":
            return 0.0
        return f_noise * norm(1 / self._steps(site)) / 4

    def abandon_autograd(self, site: Site, reason: str) -> None:
        """Go over to finite differences, or refuse a problem too large for them."""
        reason = reason.splitlines()[0][:200]
        if site.layout.size > self.most_differences:
            raise ValueError(
                f"autograd cannot differentiate fun ({reason}), and with {site.layout.size} "
                f"unknowns finite differences would take {2 * site.layout.size} calls a gradient. "
                "Pass the gradient as jac=..., write fun with autograd.numpy and dense arrays, or "
                "accept the cost with jac='3-point'"
            )
        self.source, self.fallback_reason = "differences", reason

    def _call(self, point: Any) -> Any:
        _deadline.check()
        self.nfev += 1
        return self._fun(point, *self._args)

    def _trace(self, site: Site) -> Evaluation:
        try:
            value, pullback = trace(self._call, site.layout, site.x)
            f = self._number(value)
        except Exception as error:
            reason = f"{type(error).__name__}: {error}"
        else:
            return Evaluation(site, f, lambda: pullback(np.ones_like(value)))
        # A fault of `fun` itself comes up again here, and reaches the caller.
        evaluation = self.evaluate(site)
        self.abandon_autograd(site, reason)
        return evaluation

    def _number(self, output: Any) -> float:
        if not isinstance(output, float):
            if isinstance(output, tuple):
                raise TypeError("fun must return one number, got a tuple; is jac=True missing?")
            array = _arguments.numeric("the value of fun", output)
            if array.size != 1:
                raise ValueError(f"fun must return one number, got shape {array.shape}")
            if np.asarray(output).dtype in (np.float32, np.complex64):
                self.precision = float(np.finfo(np.float32).eps)
            output = array.item()
            # The trace of a Hermitian product is real only up to rounding.
            if abs(output.imag) > math.sqrt(self.precision) * max(abs(output.real), 1.0):
                raise TypeError(f"fun must return a real number, got {output}")
        value = float(output.real)
        return value if math.isfinite(value) else math.nan

    def _steps(self, site: Site) -> Array:
        return _differences.steps(flatten(site.x), self.precision, site.unit)

    def _differences(self, evaluation: Evaluation) -> Array:
        site = evaluation.site
        coordinates, gradient = flatten(site.x), np.empty(site.layout.size)

        def rise(index: int, step: float) -> float:
            d = np.zeros(gradient.size)
            d[index] = step
            d = unflatten(d, site.x)
            near = self.admit(site, d) if site.embedded else site.at(site.x + d)
            return self.evaluate(near).f - evaluation.f

        for i, step in enumerate(self._steps(site)):
            room = _differences.room(coordinates, self.box, i)
            gradient[i] = _differences.partial(partial(rise, i), step, *room)
        return unflatten(gradient, site.x)


class ReadyObjective(Objective):
    """An objective of this package: `fun(x)` gives f and a function that finishes the gradient.

    It neither changes its argument nor reuses a buffer, so nothing is copied.
    """

    def __init__(self, fun: Callable[[Array], tuple[float, Callable[[], Array]]]) -> None:
        super().__init__(fun, True)

    def evaluate(self, site: Site, differentiate: bool = False) -> Evaluation:
        f, pullback = self._call(site.x)
        return Evaluation(site, self._number(f), pullback)
