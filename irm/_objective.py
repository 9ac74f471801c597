"""The one gateway to the user's objective: it differentiates, counts, checks and guards."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from autograd.tracer import getval

from manifolds import _arguments, _deadline, _differences
from manifolds._arrays import EPS, Array, norm, unflatten
from manifolds._base import Site
from manifolds._differences import MAX_DIFFERENCES, Box
from manifolds._tracing import Lost, Trace, Untraceable, agree

#: Why autograd is given up when its gradient contradicts differences.
ESCAPED = "part of it escapes the trace"
#: Steps that show no change of f grow by this factor, at most so many times.
_WIDER, _WIDENINGS = 1000, 4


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
        #: Whether a point near an iterate breaks an inequality, so that differences avoid it.
        self.is_outside: Callable[[Site, Site], bool] = lambda site, near: False
        #: The largest number within the last traced call; None before the first.
        self._peak: float | None = None

    @property
    def is_traced(self) -> bool:
        return self.source == "autograd"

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
        except Lost as error:
            self.abandon_autograd(site, str(error))
            gradient = None
        if gradient is not None and not math.isnan(norm(gradient)):
            return gradient
        if gradient is None or site.layout.size <= MAX_DIFFERENCES:
            return self._differences(evaluation)
        beside = partial(self._masked_gradient, site)
        mean: Array = _differences.from_both_sides(beside, site.x, self.box, gradient)
        return mean

    def plain_value(self, site: Site, f: float, noise: float) -> tuple[float, bool]:
        """What a plain call gives where a run has `f`, and whether the two agree."""
        if not self.is_traced:
            return f, True
        plain = self.evaluate(site).f
        return plain, agree(f, plain, lambda: self.evaluate(site).f, noise, self._peak or 0.0)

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
        if (size := site.layout.size) > self.most_differences:
            raise Untraceable(_differences.too_many("fun", reason, size, "gradient"))
        self.source, self.fallback_reason = "differences", reason

    def _call(self, point: Any) -> Any:
        _deadline.check()
        self.nfev += 1
        return self._fun(point, *self._args)

    def _trace(self, site: Site) -> Evaluation:
        # A fault of `fun` itself reaches the caller from a plain call.
        plain = self.evaluate(site) if self._peak is None else None
        try:
            trace = Trace.at(self._call, site.layout, site.x)
            self._peak = trace.peak
            if plain or trace.is_doubtful:
                plain = plain or self.evaluate(site)
                trace.confirm(plain.f, lambda: self.evaluate(site).f)
        except Lost as error:
            plain = plain or self.evaluate(site)
            self.abandon_autograd(site, str(error))
            return plain
        f = plain.f if plain else self._number(trace.value)
        return Evaluation(site, f, lambda: trace.gradient(np.ones_like(trace.value), site.layout))

    def _masked_gradient(self, site: Site, x: Array) -> Array:
        try:
            trace = Trace.at(self._call, site.layout, x)
            return trace.gradient(np.ones_like(trace.value), site.layout, masked=True)
        except Lost:
            return np.full_like(x, np.nan)

    def _number(self, output: Any) -> float:
        if not isinstance(output, float):
            output = getval(output)  # a cache may hold a traced value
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
        return _differences.steps(site.chart.coordinates, self.precision, site.chart.unit)

    def _differences(self, evaluation: Evaluation) -> Array:
        """With longer steps if rounding hides every change of f, as far from a large solution."""
        site, chart = evaluation.site, evaluation.site.chart
        noise = 8 * self.precision * abs(evaluation.f)
        gradient, change = self._differences_in_chart(evaluation, noise)
        for _ in range(_WIDENINGS if noise and not chart.beside else 0):
            if not change <= noise:
                break
            site.chart = replace(chart, unit=site.chart.unit * _WIDER)
            wider, change = self._differences_in_chart(evaluation, noise)
            # A change that sets in faster than a parabola's comes from the edge of a plateau.
            if noise < change <= noise * _WIDER**2:
                return wider
        site.chart = chart
        return gradient

    def _differences_in_chart(self, evaluation: Evaluation, noise: float) -> tuple[Array, float]:
        """The gradient, and the largest change of f that was seen."""
        site, chart = evaluation.site, evaluation.site.chart
        gradient, change = np.empty(site.layout.size), 0.0

        def rise(index: int, careful: bool, step: float) -> float:
            nonlocal change
            d = np.zeros(gradient.size)
            d[index] = step
            near = (chart.beside or self.admit)(site, unflatten(d, site.x))
            if careful and self.is_outside(site, near):
                return math.nan
            difference = self.evaluate(near).f - evaluation.f
            change = max(change, abs(difference))
            return difference

        for i, step in enumerate(self._steps(site)):
            room = _differences.room(chart.coordinates, self.box, i)
            # In a corner of the feasible set a coordinate may have no room on either side.
            for careful in (True, False):
                along = partial(rise, i, careful)
                if site.fixes_scale:
                    gradient[i] = _differences.partial(along, step, *room)
                else:
                    gradient[i] = _differences.slope(along, chart.coordinates[i], step, room, noise)
                if not math.isnan(gradient[i]):
                    break
        return chart.euclidean(unflatten(gradient, site.x)), change


class ReadyObjective(Objective):
    """An objective of this package: `fun(x)` gives f and a function that finishes the gradient.

    It neither changes its argument nor reuses a buffer, so nothing is copied.
    """

    def __init__(self, fun: Callable[[Array], tuple[float, Callable[[], Array]]]) -> None:
        super().__init__(fun, True)

    def evaluate(self, site: Site, differentiate: bool = False) -> Evaluation:
        f, pullback = self._call(site.x)
        return Evaluation(site, self._number(f), pullback)
