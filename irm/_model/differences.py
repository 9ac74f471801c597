"""The gradient by finite differences, from calls at points where the objective may be called."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from manifolds import Euclidean
from manifolds._autodiff import differences
from manifolds._autodiff.differences import Box
from manifolds._engine import Site
from manifolds._numerics.arrays import Array, norm, unflatten

#: Steps that show no change of f grow by this factor, at most so many times.
_WIDER, _WIDENINGS = 1000, 4

#: The site that a short step from a site leads to. All sites of a run are of one kind.
Neighbour = Callable[[Any, Array], Site]


def straight(site: Site, d: Array) -> Site:
    """The plain sum of the point and the step, whether or not that is feasible."""
    return site.at(site.x + d)


@dataclass(frozen=True)
class Stencil:
    """Where differences call the objective."""

    #: The bounds that they keep to.
    box: Box | None = None
    neighbour: Neighbour = straight
    #: Whether the second site breaks an inequality that holds at the first.
    is_outside: Callable[[Any, Any], bool] = lambda site, near: False

    def spans(self, site: Site) -> bool:
        """Whether its steps go in all directions, and not only along the manifold."""
        is_open = site.manifold is None or type(site.manifold) is Euclidean
        return self.neighbour is straight or site.chart.beside is not None or is_open

    def gradient(
        self, rise: Callable[[Site], float], site: Site, precision: float, noise: float
    ) -> tuple[Array, float]:
        """The gradient, and the factor by which its steps were longer than usual.

        `rise` gives the change of f from `site`, and has the rounding error `noise`. The steps grow
        if rounding hides every change of f, as it does far from a large solution.
        """
        gradient, change = self._in_chart(rise, site, 1.0, precision, noise)
        for widening in _WIDER ** np.arange(1.0, _WIDENINGS + 1):
            if not noise or site.chart.beside or not change <= noise:
                break
            wider, change = self._in_chart(rise, site, widening, precision, noise)
            # A change that sets in faster than a parabola's comes from the edge of a plateau.
            if noise < change <= noise * _WIDER**2:
                return wider, widening
        return gradient, 1.0

    def _in_chart(
        self,
        rise: Callable[[Site], float],
        site: Site,
        widening: float,
        precision: float,
        noise: float,
    ) -> tuple[Array, float]:
        """The gradient, and the largest change of f that was seen."""
        chart, gradient, change = site.chart, np.empty(site.layout.size), 0.0

        def rise_along(index: int, careful: bool, step: float) -> float:
            nonlocal change
            coordinates = np.zeros(gradient.size)
            coordinates[index] = step
            d = unflatten(coordinates, site.x)
            near = site.at(chart.beside(d)) if chart.beside else self.neighbour(site, d)
            if careful and self.is_outside(site, near):
                return math.nan
            difference = rise(near)
            change = max(change, abs(difference))
            return difference

        for i, step in enumerate(_steps(site, widening, precision)):
            room = differences.room(chart.coordinates, self.box, i)
            # In a corner of the feasible set a coordinate may have no room on either side.
            for careful in (True, False):
                along = partial(rise_along, i, careful)
                if chart.is_to_scale:
                    gradient[i] = differences.partial(along, step, *room)
                else:
                    gradient[i] = differences.slope(along, chart.coordinates[i], step, room, noise)
                if not math.isnan(gradient[i]):
                    break
        return chart.euclidean(unflatten(gradient, site.x)), change


def gradient_noise(site: Site, widening: float, precision: float, f_noise: float) -> float:
    """The error that a noise in f leaves in a gradient by differences."""
    return f_noise * norm(1 / _steps(site, widening, precision)) / 4


def _steps(site: Site, widening: float, precision: float) -> Array:
    return differences.steps(site.chart.coordinates, precision, site.unit * widening)
