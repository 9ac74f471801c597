"""What an iterate means to the user."""

from typing import Any, Generic

from irm._model.iterate import Y_contra
from irm._model.objective import Objective
from manifolds._engine import Site


class Reporter(Generic[Y_contra]):
    """It fills in results and what callbacks get. By default the user sees the iterate itself."""

    #: Whether a run that has no iterate yet can return its start. Not if `point` needs one.
    can_report_start = True

    def start(self, site: Site) -> Site:
        """What a run that has no iterate yet returns for `site`."""
        return site

    def show(self, y: Y_contra) -> None:
        """Called with each iterate that enters the history of inexact restoration."""

    def point(self, y: Y_contra) -> Any:
        """A copy of the point that `y` stands for."""
        return y.site.layout.export(y.site.x)

    def value(self, y: Y_contra) -> float:
        """The user's objective at `point`."""
        return y.f

    def value_at(self, site: Any, objective: Objective) -> float:
        """The user's objective where there is no iterate."""
        return objective.evaluate(site).f

    def multipliers(self, y: Y_contra) -> Any:
        return None

    def remark(self, y: Y_contra) -> str:
        """What the message of a run that ends at `y` should add."""
        return y.site.remark()
