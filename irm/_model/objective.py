"""What a run minimizes: values and gradients at sites, and the kinds of function behind them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from irm._io.keys import Keys, keys
from irm._model.differences import Stencil
from irm._model.products import Products
from manifolds._autodiff import differences
from manifolds._autodiff.differences import MAX_DIFFERENCES
from manifolds._autodiff.gateway import OUTSIDE, Gateway, tracing
from manifolds._engine import Site
from manifolds._numerics import checks, clock
from manifolds._numerics.arrays import Array, norm


@dataclass(eq=False, slots=True)
class Evaluation:
    """f at a site, with whatever of the gradient came along."""

    site: Site
    f: float
    pullback: Callable[[], Array] | None = None
    #: The gradient at the nearby point that f was extrapolated from, if it was.
    extrapolated: Array | None = None
    #: How many times longer than usual the differences were that gave the gradient.
    widening: float = 1.0


class Objective(ABC):
    """`gateway` has the counts, and says where the gradient comes from."""

    saved: Keys = keys(
        "products",
        source="gateway.source",
        nfev="gateway.nfev",
        njev="gateway.njev",
        precision="gateway.precision",
        fallback_reason="gateway.fallback_reason",
    )
    #: Whether the caller could hand a part of the function to `minimize_composite` instead.
    can_be_split = False
    #: The largest number within the last traced call; None before the first.
    _peak: float | None = None

    def __init__(self, gateway: Gateway, products: Products | None = None) -> None:
        self.gateway, self.products = gateway, products or Products()

    @abstractmethod
    def evaluate(self, site: Site, differentiate: bool = False) -> Evaluation:
        """f at `site`, NaN if it is not finite. `differentiate` announces a call of `gradient`."""

    def gradient(self, evaluation: Evaluation, stencil: Stencil) -> Array:
        """The Euclidean gradient at an evaluation. Any differences go by `stencil`."""
        if evaluation.extrapolated is not None:
            return evaluation.extrapolated
        return self._gradient(evaluation, stencil)

    def _gradient(self, evaluation: Evaluation, stencil: Stencil) -> Array:
        site = evaluation.site
        pullback = evaluation.pullback or self.evaluate(site, differentiate=True).pullback
        return pullback() if pullback else np.full_like(site.x, np.nan)

    def gradient_of(self, site: Site, stencil: Stencil) -> Array:
        """The gradient alone; NaN where f is not finite."""
        evaluation = self.evaluate(site, differentiate=True)
        if math.isnan(evaluation.f):
            return np.full_like(site.forms.gradients.like, np.nan)
        return self.gradient(evaluation, stencil)

    @property
    def traceable(self) -> Callable[[Any], Any] | None:
        """The function, if autograd can give products with its Hessian."""
        return None

    @property
    def has_traces(self) -> bool:
        """Whether some of its values come from traced calls."""
        return self.gateway.is_traced

    def plain_value(self, site: Site, f: float, noise: float) -> tuple[float, bool]:
        """What a plain call gives where a run has `f`, and whether the two agree."""
        if not self.has_traces:
            return f, True
        plain, peak = self.evaluate(site).f, self._peak or 0.0
        return plain, tracing.agree(f, plain, lambda: self.evaluate(site).f, noise, peak)

    def _number(self, output: Any) -> float:
        if not isinstance(output, float):
            if isinstance(output, tuple):
                raise TypeError("fun must return one number, got a tuple; is jac=True missing?")
            array = checks.numeric("the value of fun", checks.returned("fun", output))
            if array.size != 1:
                raise ValueError(f"fun must return one number, got shape {array.shape}")
            if np.asarray(output).dtype in (np.float32, np.complex64):
                self.gateway.coarsen(float(np.finfo(np.float32).eps))
            output = array.item()
            # The trace of a Hermitian product is real only up to rounding.
            if abs(output.imag) > math.sqrt(self.gateway.precision) * max(abs(output.real), 1.0):
                raise TypeError(f"fun must return a real number, got {output}")
        value = float(output.real)
        return value if math.isfinite(value) else math.nan


class UserObjective(Objective):
    """The user's `fun` and `jac`.

    Every call gets its own copy of the point and every gradient is copied, so a callable may
    change its argument or reuse its buffer.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Any,
        args: tuple[Any, ...] = (),
        products: Products | None = None,
        *,
        most_differences: float = MAX_DIFFERENCES,
        can_be_split: bool = False,
    ) -> None:
        checks.function("fun", fun)
        is_scheme = isinstance(jac, str) and jac in ("2-point", "3-point")
        if not (callable(jac) or is_scheme or isinstance(jac, bool | None)):
            raise TypeError(f"jac must be a callable, True, None or '3-point', got {jac!r}")
        super().__init__(Gateway("fun", fun, jac, args, most_differences), products)
        self.can_be_split = can_be_split

    @property
    def traceable(self) -> Gateway | None:
        return self.gateway if self.gateway.is_traced else None

    def evaluate(self, site: Site, differentiate: bool = False) -> Evaluation:
        gateway = self.gateway
        if differentiate and gateway.is_traced:
            return self._trace(site)
        if (output := gateway.plain(site.layout.export(site.x))) is OUTSIDE:
            return Evaluation(site, math.nan)
        if not gateway.gives_both:
            return Evaluation(site, self._number(output))
        if not isinstance(output, tuple | list) or len(output) != 2:
            raise TypeError(
                f"with jac=True, fun must return (value, gradient), got {type(output).__name__}"
            )
        f = self._number(output[0])
        if not differentiate or math.isnan(f):
            return Evaluation(site, f)
        gradient = site.forms.gradients.pack(output[1], "the gradient")
        return Evaluation(site, f, lambda: gradient)

    def _gradient(self, evaluation: Evaluation, stencil: Stencil) -> Array:
        clock.check()
        gateway, site = self.gateway, evaluation.site
        gateway.count(njev=1)
        if gateway.has_jac:
            output = gateway.derivative(site.layout.export(site.x))
            return site.forms.gradients.pack(output, "the gradient")
        if gateway.gives_both:
            return super()._gradient(evaluation, stencil)
        gradient = self._pulled_back(evaluation) if gateway.is_traced else None
        if gradient is not None and not math.isnan(norm(gradient)):
            return gradient
        if gradient is None or site.layout.size <= MAX_DIFFERENCES:
            return self._differences(evaluation, stencil)
        beside = partial(self._masked_gradient, site)
        mean: Array = differences.from_both_sides(beside, site.x, stencil.box, gradient)
        return mean

    def gradient_of(self, site: Site, stencil: Stencil) -> Array:
        if self.gateway.has_jac:  # which needs no value
            return self._gradient(Evaluation(site, math.nan), stencil)
        return super().gradient_of(site, stencil)

    def _trace(self, site: Site) -> Evaluation:
        # A fault of `fun` itself reaches the caller from a plain call.
        plain = self.evaluate(site) if self._peak is None else None
        try:
            trace = tracing.Trace.at(self.gateway, site.layout, site.x)
            self._peak = trace.peak
            if plain or trace.is_doubtful:
                plain = plain or self.evaluate(site)
                trace.confirm(plain.f, lambda: self.evaluate(site).f)
        except tracing.Lost as error:
            plain = plain or self.evaluate(site)
            self.gateway.abandon_autograd(str(error), site.layout.size)
            return plain
        f = plain.f if plain else self._number(trace.value)
        return Evaluation(site, f, lambda: trace.gradient(np.ones_like(trace.value), site.layout))

    def _pulled_back(self, evaluation: Evaluation) -> Array | None:
        """Autograd's gradient, unless the trace is lost."""
        pullback = evaluation.pullback or self._trace(evaluation.site).pullback
        evaluation.pullback = None  # a trace holds every intermediate array of `fun`
        try:
            return pullback() if pullback else None
        except tracing.Lost as error:
            self.gateway.abandon_autograd(str(error), evaluation.site.layout.size)
            return None

    def _masked_gradient(self, site: Site, x: Array) -> Array:
        try:
            trace = tracing.Trace.at(self.gateway, site.layout, x)
            return trace.gradient(np.ones_like(trace.value), site.layout, masked=True)
        except tracing.Lost:
            return np.full_like(x, np.nan)

    def _differences(self, evaluation: Evaluation, stencil: Stencil) -> Array:
        def rise(near: Site) -> float:
            return self.evaluate(near).f - evaluation.f

        precision = self.gateway.precision
        noise = 8 * precision * abs(evaluation.f)
        gradient, evaluation.widening = stencil.gradient(rise, evaluation.site, precision, noise)
        return gradient


class ReadyObjective(Objective):
    """An objective of this package: `fun(x)` gives f and a function that finishes the gradient.

    It neither changes its argument nor reuses a buffer, so nothing is copied.
    """

    def __init__(
        self,
        fun: Callable[[Array], tuple[float, Callable[[], Array]]],
        products: Products | None = None,
    ) -> None:
        super().__init__(Gateway("fun", fun, True), products)

    def evaluate(self, site: Site, differentiate: bool = False) -> Evaluation:
        f, pullback = self.gateway(site.x)
        return Evaluation(site, self._number(f), pullback)

    def _gradient(self, evaluation: Evaluation, stencil: Stencil) -> Array:
        clock.check()
        self.gateway.count(njev=1)
        return super()._gradient(evaluation, stencil)
