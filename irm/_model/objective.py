"""The one gateway to the user's objective: it differentiates, counts, checks and guards."""

import math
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
from manifolds._autodiff.gateway import Source, tracing, untraced
from manifolds._engine import Site
from manifolds._numerics import checks, clock
from manifolds._numerics.arrays import EPS, Array, norm
from manifolds._numerics.domain import is_out_of_range

#: Why autograd is given up when its gradient contradicts differences.
ESCAPED = "part of it escapes the trace"
#: A larger jump of f, beside f, is no rounding even in half precision.
_COARSEST = 1e-3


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

    saved: Keys = keys(
        source="source",
        nfev="nfev",
        njev="njev",
        precision="precision",
        fallback_reason="fallback_reason",
        products="products",
    )
    #: The most unknowns for which differences replace autograd.
    most_differences: float = MAX_DIFFERENCES
    #: Whether the caller could hand a part of the function to `minimize_composite` instead.
    can_be_split = False

    def __init__(self, fun: Callable[..., Any], jac: Any, args: tuple[Any, ...] = ()) -> None:
        checks.function("fun", fun)
        if callable(jac):
            self.source = Source.JAC
        elif jac is True:
            self.source = Source.PAIR
        elif jac is None or jac is False:
            self.source = Source.AUTOGRAD
        elif isinstance(jac, str) and jac in ("2-point", "3-point"):
            self.source = Source.DIFFERENCES
        else:
            raise TypeError(f"jac must be a callable, True, None or '3-point', got {jac!r}")
        self._fun, self._jac, self._args = fun, jac, args
        self.nfev = self.njev = 0
        #: The relative precision of the numbers that `fun` returns.
        self.precision = EPS
        #: Why differences stand in for autograd, once they do.
        self.fallback_reason = ""
        self.stencil = Stencil()
        self.products = Products()
        #: Whether the audit has found that part of `fun` escapes autograd.
        self.has_escaped = False
        #: The largest number within the last traced call; None before the first.
        self._peak: float | None = None

    @property
    def is_traced(self) -> bool:
        return self.source is Source.AUTOGRAD

    def evaluate(self, site: Site, differentiate: bool = False) -> Evaluation:
        """f at `site`, NaN if it is not finite. `differentiate` announces a call of `gradient`."""
        if differentiate and self.source is Source.AUTOGRAD:
            return self._trace(site)
        try:
            output = self._call(site.layout.export(site.x))
        except (OverflowError, ValueError) as error:
            if self.nfev == 1 or not is_out_of_range(error):
                raise
            return Evaluation(site, math.nan)
        if self.source is not Source.PAIR:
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
        clock.check()
        self.njev += 1
        site = evaluation.site
        if self.source is Source.JAC:
            output = self._jac(site.layout.export(site.x), *self._args)
            return site.gradients.pack(output, "the gradient")
        if self.source is Source.DIFFERENCES:
            return self._differences(evaluation)
        pullback = evaluation.pullback or self.evaluate(site, differentiate=True).pullback
        evaluation.pullback = None  # a trace holds every intermediate array of `fun`
        if self.source is Source.PAIR:
            return pullback() if pullback else np.full_like(site.x, np.nan)
        try:
            gradient = pullback() if pullback else None
        except tracing.Lost as error:
            self.abandon_autograd(site, str(error))
            gradient = None
        if gradient is not None and not math.isnan(norm(gradient)):
            return gradient
        if gradient is None or site.layout.size <= MAX_DIFFERENCES:
            return self._differences(evaluation)
        beside = partial(self._masked_gradient, site)
        mean: Array = differences.from_both_sides(beside, site.x, self.stencil.box, gradient)
        return mean

    def plain_value(self, site: Site, f: float, noise: float) -> tuple[float, bool]:
        """What a plain call gives where a run has `f`, and whether the two tracing.agree."""
        if not self.is_traced:
            return f, True
        plain = self.evaluate(site).f
        return plain, tracing.agree(
            f, plain, lambda: self.evaluate(site).f, noise, self._peak or 0.0
        )

    def gradient_of(self, site: Site) -> Array:
        """The gradient alone; NaN where f is not finite."""
        if self.source is Source.JAC:
            return self.gradient(Evaluation(site, math.nan))
        evaluation = self.evaluate(site, differentiate=True)
        if math.isnan(evaluation.f):
            return np.full_like(site.gradients.like, np.nan)
        return self.gradient(evaluation)

    def gradient_at(self, site: Site, x: Array) -> Array:
        """That at another point of `site`'s manifold."""
        return self.gradient_of(site.at(x))

    def has_products(self, site: Site) -> bool:
        """Whether `products_at` is expected to give them.

        A product is of use only with the whole Euclidean gradient, whose normal part says how the
        manifold bends f. Differences along the manifold do not give that part.
        """
        if self.source is Source.DIFFERENCES:
            return self.products.is_given and self.stencil.spans(site)
        return self.products.is_given or (self.is_traced and not self.products.is_dropped)

    def products_at(self, site: Site) -> Callable[[Array], Array] | None:
        """v ↦ ∇²f v from `hessp` or autograd; None if only differences can give it."""
        if not self.has_products(site):
            return None
        return self.products.at(site, self._call if self.source is Source.AUTOGRAD else None)

    def adapt_to_rounding(self, f: float, least_jump: Callable[[], float]) -> bool:
        """Lengthen any differences if the least jump of the value `f` shows that it is rounded.

        The result says whether they have changed.
        """
        jump = least_jump() if self.source is Source.DIFFERENCES else 0.0
        if is_rounded := 8 * self.precision * abs(f) < jump <= _COARSEST * abs(f):
            self.precision = jump / abs(f)
        return is_rounded

    def abandon_autograd(self, site: Site, reason: str) -> None:
        """Go over to finite differences, or refuse a problem too large for them."""
        if (size := site.layout.size) > self.most_differences:
            raise ValueError(differences.too_many("fun", reason, size, "gradient"))
        self.source, self.fallback_reason = Source.DIFFERENCES, reason

    def _call(self, point: Any) -> Any:
        clock.check()
        self.nfev += 1
        return self._fun(point, *self._args)

    def _trace(self, site: Site) -> Evaluation:
        # A fault of `fun` itself reaches the caller from a plain call.
        plain = self.evaluate(site) if self._peak is None else None
        try:
            trace = tracing.Trace.at(self._call, site.layout, site.x)
            self._peak = trace.peak
            if plain or trace.is_doubtful:
                plain = plain or self.evaluate(site)
                trace.confirm(plain.f, lambda: self.evaluate(site).f)
        except tracing.Lost as error:
            plain = plain or self.evaluate(site)
            self.abandon_autograd(site, str(error))
            return plain
        f = plain.f if plain else self._number(trace.value)
        return Evaluation(site, f, lambda: trace.gradient(np.ones_like(trace.value), site.layout))

    def _masked_gradient(self, site: Site, x: Array) -> Array:
        try:
            trace = tracing.Trace.at(self._call, site.layout, x)
            return trace.gradient(np.ones_like(trace.value), site.layout, masked=True)
        except tracing.Lost:
            return np.full_like(x, np.nan)

    def _number(self, output: Any) -> float:
        if not isinstance(output, float):
            output = untraced(output)
            if isinstance(output, tuple):
                raise TypeError("fun must return one number, got a tuple; is jac=True missing?")
            array = checks.numeric("the value of fun", checks.returned("fun", output))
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

    def _differences(self, evaluation: Evaluation) -> Array:
        def rise(near: Site) -> float:
            return self.evaluate(near).f - evaluation.f

        noise = 8 * self.precision * abs(evaluation.f)
        return self.stencil.gradient(rise, evaluation.site, self.precision, noise)


class ReadyObjective(Objective):
    """An objective of this package: `fun(x)` gives f and a function that finishes the gradient.

    It neither changes its argument nor reuses a buffer, so nothing is copied.
    """

    def __init__(self, fun: Callable[[Array], tuple[float, Callable[[], Array]]]) -> None:
        super().__init__(fun, True)

    def evaluate(self, site: Site, differentiate: bool = False) -> Evaluation:
        f, pullback = self._call(site.x)
        return Evaluation(site, self._number(f), pullback)
