"""What a manifold is: one of three methods that a user writes, or a built-in one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, gaussian
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import Layout, layout_of
from manifolds._site import Site, WayBack
from manifolds._tangents import TangentSpace


class Manifold(ABC):
    """A set given by a way back to it, its tangent spaces and a measure of infeasibility.

    A subclass writes `restore`, `project` and `infeasibility`. If it also has a ``shape``
    attribute, or its own `random_point`, a solver needs no ``x0``.

    Examples
    --------
    >>> import numpy as np, irm, manifolds
    >>> class Circle(manifolds.Manifold):
    ...     def restore(self, x):
    ...         return x * (3 - x @ x) / 2 if x @ x < 2 else x / 2
    ...     def project(self, y, v):
    ...         return v - y * (y @ v) / (y @ y)
    ...     def infeasibility(self, x):
    ...         return abs(x @ x - 1)
    >>> irm.minimize(lambda x: 3 * x[0] + 4 * x[1], [1, 0], manifold=Circle()).x.round(6)
    array([-0.6, -0.8])
    """

    @abstractmethod
    def restore(self, x: Any) -> Any:
        """A point that is less infeasible than `x`; it need not be feasible."""

    @abstractmethod
    def project(self, y: Any, v: Any) -> Any:
        """The orthogonal projection of `v` on the tangent space at `y`."""

    @abstractmethod
    def infeasibility(self, x: Any) -> float:
        """h(x) ≥ 0, which is zero on the manifold and grows like the distance from it."""

    def random_point(self, rng: Any = None) -> Any:
        """The restoration of a Gaussian array drawn from `rng`, a seed or a generator."""
        layout = self._declared_layout()
        if layout is None:
            raise ValueError(
                f"x0 is required: {type(self).__name__} has no `shape` attribute and no "
                "`random_point(rng)` method to draw a start with"
            )
        return self.restore(layout.unpack(gaussian(checks.generator(rng), layout.like)))

    def _declared_layout(self) -> Layout | None:
        shape = getattr(self, "shape", None)
        if shape is None:
            return None
        return Layout(tuple(np.atleast_1d(shape).tolist()), getattr(self, "dtype", float))

    def _layout_for(self, point: Any, name: str) -> Layout:
        layout = self._declared_layout()
        if layout is None or (layout.like.dtype != complex and self._adopts_type(point)):
            return layout_of(point, name)
        return layout

    def _locate(self, point: Any, name: str) -> Site:
        """Check a user's point and return its site."""
        layout = self._layout_for(point, name)
        x = layout.pack(point, name)
        checks.finite(name, x)
        return self._site(layout, x)

    def _adopts_type(self, point: Any) -> bool:
        """Whether a complex start makes a manifold that names no ``dtype`` complex."""
        return not hasattr(self, "dtype") and np.iscomplexobj(point)

    def _site(self, layout: Layout, x: Array) -> Site:
        return CustomSite(self, layout, x)


class CustomTangents(TangentSpace):
    def __init__(self, manifold: Manifold, layout: Layout, x: Array) -> None:
        super().__init__(x)
        self._manifold, self._layout = manifold, layout

    def project(self, v: Array) -> Array:
        vector = self._manifold.project(self._layout.export(self.x), self._layout.export(v))
        return self._layout.pack(checks.returned("project", vector), "the value of project")


class CustomSite(Site):
    """It serves any manifold through its three public methods."""

    way_back = WayBack.INEXACT

    @cached_property
    def tangents(self) -> TangentSpace:
        return CustomTangents(self.manifold, self.layout, self.x)

    def violation(self) -> float:
        output = self.manifold.infeasibility(self.layout.export(self.x))
        advice = "Return how far the point is from the manifold"
        h = checks.numeric(
            "the value of infeasibility", checks.returned("infeasibility", output, advice)
        )
        if h.size != 1 or h.dtype.kind == "c" or h.item() < 0:
            raise ValueError(f"infeasibility must return one number h >= 0, got {h}")
        return float(h.item())

    def restore(self) -> Site:
        point = self.manifold.restore(self.layout.export(self.x))
        return self.at(self.layout.pack(checks.returned("restore", point), "the value of restore"))

    def description(self) -> str:
        manifold = self.manifold
        return str(manifold) if isinstance(manifold, BuiltIn) else type(manifold).__name__


class BuiltIn(Manifold):
    """A manifold whose geometry is written once, in its own kind of site.

    Without a `layout`, each point brings its own.
    """

    #: The kind of site for many of its points at once, stacked along a new first axis.
    _stack_type: type[Site] | None = None

    def __init__(self, site_type: type[Site], layout: Layout | None, description: str) -> None:
        self._site_type = site_type
        self._layout = layout
        self._description = description
        if type(layout) is Layout:
            self.shape = layout.like.shape
            self.dtype = layout.like.dtype

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._description})"

    def restore(self, x: Any) -> Any:
        site = self._own_site(x, "x")
        return site.layout.unpack(site.restore().x)

    def project(self, y: Any, v: Any) -> Any:
        site = self._own_site(y, "y")
        vectors = site.forms.vectors
        return vectors.unpack(site.tangents.project(vectors.pack(v, "v")))

    def infeasibility(self, x: Any) -> float:
        return self._own_site(x, "x").violation()

    def _own_site(self, point: Any, name: str) -> Site:
        layout = self._layout_for(point, name)
        return self._site_type(self, layout, layout.pack(point, name))

    def _declared_layout(self) -> Layout | None:
        return self._layout

    def _adopts_type(self, point: Any) -> bool:
        return False

    @property
    def _is_intact(self) -> bool:
        """A user's subclass that overrides a public method must see it called."""
        methods = ("restore", "project", "infeasibility")
        return all(getattr(type(self), name) is getattr(BuiltIn, name) for name in methods)

    def _site(self, layout: Layout, x: Array) -> Site:
        return (self._site_type if self._is_intact else CustomSite)(self, layout, x)

    def _stack_key(self) -> Any:
        """What factors of a product must have in common to share one site; None if they cannot."""
        return (type(self), self._description) if self._stack_type and self._is_intact else None


def shape_argument(shape: tuple[Any, ...]) -> tuple[int, ...]:
    """Check a shape given as ``n, m`` or as ``(n, m)``."""
    if len(shape) == 1 and isinstance(shape[0], tuple | list):
        shape = tuple(shape[0])
    if not shape:
        raise TypeError("the shape needs at least one dimension, got none")
    return tuple(checks.integer("each dimension", size) for size in shape)
