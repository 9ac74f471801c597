"""Exact products with the Euclidean Hessian: from the user's `hessp`, or from autograd."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from irm._io.keys import keys
from irm._options import require_arguments
from manifolds._autodiff.gateway import tracing
from manifolds._engine import Site
from manifolds._numerics import clock
from manifolds._numerics.arrays import Array, flatten


class Products:
    """A `hessp` that `is_lent` was written for another solver, which may not mind a wrong one."""

    saved = keys("count", "is_tested", "is_dropped")

    def __init__(
        self,
        hessp: Callable[..., Any] | None = None,
        args: tuple[Any, ...] = (),
        *,
        is_lent: bool = False,
    ) -> None:
        if hessp is not None and not is_lent:
            require_arguments("hessp", hessp, "x", "v", *(f"args[{i}]" for i in range(len(args))))
        self._hessp, self._args, self.is_lent = hessp, args, is_lent
        #: Whether the caller answers for them. The others are compared with differences when they
        #: are first needed, and dropped if they are wrong.
        self.is_vouched_for = hessp is not None and not is_lent
        self.is_tested = self.is_dropped = False
        #: The Hessian products of the run, whatever they came from.
        self.count = 0

    @property
    def is_given(self) -> bool:
        return self._hessp is not None and not self.is_dropped

    def tally(self) -> None:
        self.count += 1

    def passes(self, error: Callable[[], float]) -> bool:
        """Whether exact products may be used. The first time, their `error` decides that."""
        if not (self.is_vouched_for or self.is_tested):
            self.is_tested, self.is_dropped = True, error() > 0
            if self.is_dropped and self.is_lent:
                message = "the Hessian is not that of the gradient, so differences replace it"
                warnings.warn(message, RuntimeWarning, stacklevel=1)
        return not self.is_dropped

    def at(
        self, site: Site, traceable: Callable[[Any], Any] | None
    ) -> Callable[[Array], Array] | None:
        if self._hessp is not None and not self.is_dropped:
            return partial(self._given, self._hessp, site)
        if traceable is None or self.is_dropped:
            return None
        try:
            trace = tracing.Trace.of_gradient(traceable, site.layout, site.x)
        except tracing.Lost:
            self.is_dropped = True
            return None

        def traced(v: Array) -> Array:
            clock.check()
            try:
                return trace.gradient(flatten(v), site.layout)
            except tracing.Lost:
                return np.full_like(v, np.nan)

        return traced

    def _given(self, hessp: Callable[..., Any], site: Site, v: Array) -> Array:
        clock.check()
        try:
            output = hessp(site.layout.export(site.x), site.forms.gradients.export(v), *self._args)
            return site.forms.gradients.pack(output, "the value of hessp")
        except (TypeError, ValueError):
            if not self.is_lent:
                raise
            return np.full_like(v, np.nan)  # it has another form than ours, so its test drops it
