"""A partially separable objective, (4.33) of Galli's thesis: a sum of terms in few variables."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from irm._io.keys import keys
from irm._model.differences import Stencil
from irm._model.measure import ProjectedGradient
from irm._model.objective import Evaluation, Objective, UserObjective
from irm._model.problem import Problem
from irm._options import Options
from irm._result import Stop
from irm._stopping import probes
from irm._stopping.contradiction import contradict_first
from manifolds._autodiff.differences import Box, clip
from manifolds._autodiff.gateway import ESCAPED, Gateway
from manifolds._engine import Site, flat_site
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array
from manifolds._numerics.layout import Layout


@dataclass(frozen=True, eq=False)
class Term:
    """One term of a partially separable objective, for `minimize_blocks`.

    Parameters
    ----------
    indices : sequence of int, or slice
        The entries of the flattened x that the term depends on.
    fun : callable
        ``fun(v, *args)`` gives its value, where v holds just those entries, in that order.
    jac : callable, True or "3-point", optional
        Its gradient with respect to v, as for `minimize`.

    Examples
    --------
    >>> import irm
    >>> terms = [Term([0, 1], lambda v: (v[0] - v[1]) ** 2), Term([1], lambda v: (v[0] - 3) ** 2)]
    >>> sets = [(1, irm.prox.Box(0, 1)), (1, irm.prox.Box(0, 5))]
    >>> irm.minimize_blocks(terms, [0, 0], sets).x.round(6)
    array([1., 2.])
    """

    indices: Any
    fun: Callable[..., Any]
    _: KW_ONLY
    jac: Any = None

    def __post_init__(self) -> None:
        checks.function("the fun of a Term", self.fun)


def positions(name: str, indices: Any, size: int) -> Array:
    """A slice or a sequence of indices into `size` entries, as an array."""
    checks.unmasked(name, indices)
    found = np.arange(*indices.indices(size)) if isinstance(indices, slice) else np.array(indices)
    if not (found.ndim == 1 and found.size and found.dtype.kind in "iu"):
        raise ValueError(f"{name} must be a nonempty slice or list of integers, got {indices!r}")
    if (outside := found[(found < 0) | (found >= size)]).size:
        raise ValueError(f"{name} must lie in 0 to {size - 1}, as x0 does, got {outside[0]}")
    return found.astype(np.intp)


class SumOfTerms(Objective):
    """Each term has a gateway of its own, and the counts are those of all together.

    A plain function is one term, which sees the point in its own shape.
    """

    saved = keys(Objective.saved, "parts")

    def __init__(
        self, fun: Any, jac: Any, args: tuple[Any, ...], site: Site, box: Box, options: Options
    ) -> None:
        super().__init__(Gateway("fun", sum, True))
        self._options, is_plain = options, callable(fun)
        terms = [Term(slice(None), fun, jac=jac)] if is_plain else _checked(fun, jac)
        self.indices = [
            positions(f"the indices of term {k}", term.indices, site.x.size)
            for k, term in enumerate(terms)
        ]
        self.parts = [UserObjective(self._counted(term.fun), term.jac, args) for term in terms]
        self._stencils = [Stencil((box[0][i], box[1][i])) for i in self.indices]
        self._layouts = [site.layout if is_plain else Layout(i.shape) for i in self.indices]
        #: The variable of each entry, when the terms' gradients stand end to end.
        self.variables = np.concatenate(self.indices)
        #: Which terms' gradients are yet to be tested, and the first that failed.
        self._untested = [
            part.has_traces or (options.verify and not is_plain) for part in self.parts
        ]
        self.flaw: Stop | None = None

    @property
    def has_traces(self) -> bool:
        return any(part.has_traces for part in self.parts)

    def _counted(self, fun: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            self.gateway.count(nfev=1)
            return fun(*arguments)

        return call

    def evaluate_terms(self, terms: Sequence[int], x: Array, trace: bool) -> list[Evaluation]:
        """Some terms at the flattened point `x`."""
        seen = []
        for k in terms:
            layout, part = self._layouts[k], self.parts[k]
            site = flat_site(layout, x[self.indices[k]].reshape(layout.like.shape))
            seen.append(self._naming(k, part.evaluate, site, trace))
            self.gateway.coarsen(part.gateway.precision)
        return seen

    def differentiate_terms(self, terms: Sequence[int], seen: list[Evaluation]) -> Array:
        """Their gradients, end to end."""
        gradients = [np.empty(0)]
        for k, evaluation in zip(terms, seen, strict=True):
            part, stencil = self.parts[k], self._stencils[k]
            gradient = self._naming(k, part.gradient, evaluation, stencil)
            if self._untested[k] and self._is_wrong(k, evaluation, gradient):
                gradient = part.gradient(evaluation, stencil)
            if part.gateway.is_by_differences:
                self.gateway.abandon_autograd(part.gateway.fallback_reason, 0)
            gradients.append(gradient.ravel())
        self.gateway.count(njev=len(terms))
        return np.concatenate(gradients)

    def _naming(self, k: int, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except Exception as error:
            if len(self.parts) > 1:
                error.add_note(f"in term {k}")
            raise

    def _is_wrong(self, k: int, seen: Evaluation, gradient: Array) -> bool:
        """Test a term's first gradient by itself, since the sum could hide an error.

        The answer is True if differences have replaced autograd, so that it must be computed anew.
        """
        part, stencil, site, self._untested[k] = self.parts[k], self._stencils[k], seen.site, False

        def within_bounds(site: Site, v: Array) -> Site:
            return site.at(clip(site.x + v, stencil.box))

        problem = Problem(
            part, self._options, ProjectedGradient(), neighbour=within_bounds, stencil=stencil
        )
        y = problem.differentiate(Evaluation(site, seen.f, extrapolated=gradient))
        if y is None or part.gateway.is_by_differences:
            return False
        v = probes.random_tangent(site)
        v = np.where(within_bounds(site, 1e-3 * v).x == site.x, -v, v)
        if (found := contradict_first(problem, y, v)) is None:
            return False
        if part.has_traces:
            part.gateway.abandon_autograd(ESCAPED, site.layout.size)
            return True
        self.flaw = self.flaw or found.stop(f"The gradient of term {k}")
        return False

    def evaluate(self, site: Site, differentiate: bool = False) -> Evaluation:
        terms = range(len(self.parts))
        seen = self.evaluate_terms(terms, site.x.ravel(), differentiate)
        f = self._number(math.fsum(evaluation.f for evaluation in seen))
        return Evaluation(
            site, f, lambda: self.assemble(self.differentiate_terms(terms, seen), site)
        )

    def assemble(self, entries: Array, site: Site) -> Array:
        return np.bincount(self.variables, entries, site.x.size).reshape(site.x.shape)


def _checked(fun: Any, jac: Any) -> list[Term]:
    terms = list(fun) if np.iterable(fun) else [fun]
    if not terms or not all(isinstance(term, Term) for term in terms):
        came = next((type(t).__name__ for t in terms if not isinstance(t, Term)), "no term")
        raise TypeError(f"fun must be callable, or a list of irm.Term, got {came}")
    if jac is not None:
        raise ValueError("jac must be None with a list of terms: each Term takes its own")
    return terms
