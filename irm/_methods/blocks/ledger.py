"""The terms' values and gradients at a point that changes a few variables at a time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from irm._io.keys import keys
from irm._methods.blocks.terms import SumOfTerms
from irm._model.objective import Evaluation
from manifolds._engine import Site
from manifolds._numerics.arrays import Array
from manifolds._numerics.cached import cached_property


@dataclass(frozen=True)
class WorkingSet:
    """Some variables w, and the terms H_w of (4.34) that depend on them."""

    variables: Array
    terms: list[int]
    #: Where those terms' gradients stand among all, and the place in w of each entry's variable.
    entries: Array
    places: Array

    def gradient(self, entries: Array) -> Array:
        """∇_w f from the gradients of its terms. Other variables have the place after the last."""
        return np.bincount(self.places, entries, self.variables.size + 1)[:-1]


class Trial:
    """The terms of a working set, with `point` in place of its variables."""

    def __init__(self, ledger: "Ledger", working: WorkingSet, point: Array) -> None:
        self._objective, self.working, self.point = ledger.objective, working, point
        x, variables = ledger.x, working.variables
        self.step = point - (before := x[variables])
        x[variables] = point
        try:
            self._seen = self._objective.evaluate_terms(working.terms, x, True)
        finally:
            x[variables] = before
        self.values = np.array([evaluation.f for evaluation in self._seen])
        #: f_w(x + αd) − f_w(x) of (4.42), term by term; and the size of what cancels in it.
        self.change = float(np.sum(self.values - ledger.values[working.terms]))
        self.magnitude = float(np.sum(np.abs(self.values)))
        self._before = ledger.gradient(working)

    @cached_property
    def entries(self) -> Array:
        return self._objective.differentiate_terms(self.working.terms, self._seen)

    @cached_property
    def turn(self) -> Array:
        """y, the change of ∇_w f."""
        change: Array = self.working.gradient(self.entries) - self._before
        return change

    @cached_property
    def bend(self) -> float:
        """sᵀy, or NaN if the terms or their gradients are not finite."""
        if math.isnan(self.change) or not np.isfinite(self.entries).all():
            return math.nan
        return float(self.step @ self.turn)


class Ledger:
    saved = keys("x", "values", "entries")

    def __init__(self, objective: SumOfTerms, site: Site) -> None:
        self.objective, self.x = objective, site.x.flatten()
        sizes, terms = [indices.size for indices in objective.indices], range(len(objective.parts))
        seen = objective.evaluate_terms(terms, self.x, True)
        self.values = np.array([evaluation.f for evaluation in seen])
        self.entries = objective.differentiate_terms(terms, seen)
        self._entries_of = np.split(np.arange(self.entries.size), np.cumsum(sizes)[:-1])
        marks = np.ones(self.entries.size), (objective.variables, np.repeat(terms, sizes))
        table = sparse.csr_array(marks, (self.x.size, len(terms)))
        self._terms_of = np.split(table.indices, table.indptr[1:-1])
        self._places = np.full(self.x.size, self.x.size)

    def working_set(self, variables: Array) -> WorkingSet:
        terms = np.unique(np.concatenate([self._terms_of[i] for i in variables])).tolist()
        entries = np.concatenate([np.empty(0, int), *(self._entries_of[k] for k in terms)])
        self._places[variables] = np.arange(variables.size)
        places = np.minimum(self._places[self.objective.variables[entries]], variables.size)
        self._places[variables] = self.x.size
        return WorkingSet(variables, terms, entries, places)

    def gradient(self, working: WorkingSet) -> Array:
        return working.gradient(self.entries[working.entries])

    def accept(self, trial: Trial) -> None:
        working = trial.working
        self.x[working.variables], self.values[working.terms] = trial.point, trial.values
        self.entries[working.entries] = trial.entries

    def evaluation(self, like: Site) -> Evaluation:
        """f and its gradient at the current point, without a call."""
        site = like.at(self.x.reshape(like.x.shape).copy())
        gradient = self.objective.assemble(self.entries, site)
        return Evaluation(site, math.fsum(self.values), lambda: gradient)
