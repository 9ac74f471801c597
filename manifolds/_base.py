"""What a manifold is, and the view of it from one point that the solver works with."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from manifolds import _arguments
from manifolds._arrays import EPS, Array, adjoint, dot, flatten, gaussian, identity, norm
from manifolds._cached import cached_property
from manifolds._layout import Layout, layout_of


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
        return self.restore(layout.unpack(gaussian(_arguments.generator(rng), layout.like)))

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
        _arguments.finite(name, x)
        return self._site(layout, x)

    def _adopts_type(self, point: Any) -> bool:
        """Whether a complex start makes a manifold that names no ``dtype`` complex."""
        return not hasattr(self, "dtype") and np.iscomplexobj(point)

    def _site(self, layout: Layout, x: Array) -> Site:
        return Site(self, layout, x)


@dataclass(frozen=True)
class Chart:
    """The coordinates around a site in which finite differences are taken."""

    #: Those of the point. Their sizes set the steps.
    coordinates: Array
    #: The size that a smaller coordinate counts as.
    unit: float
    #: The site that a step in them leads to, if it is not simply added to the point.
    beside: Callable[[Site, Array], Site] | None = None
    #: The Euclidean gradient, from the derivatives in these coordinates.
    euclidean: Callable[[Array], Array] = lambda derivatives: derivatives


class Site:
    """A manifold seen from the point `x`, which never changes.

    The solver sees only sites, so whatever two operations at one point have in common (a Gram
    matrix, a factorization) is computed once and kept here, and manifolds hold no state. This
    class serves any manifold through its three public methods.
    """

    #: The r of (9): how much of h a restoration phase may leave. Zero for an exact restoration.
    contraction = 0.1
    #: Whether tangent vectors live in the array's own space, with its inner product.
    embedded = True
    #: Whether `restore` gives the nearest point, and so removes a step's normal part by itself.
    restores_to_nearest = False
    #: Whether `project` leaves out moves that stay feasible, since the objective ignores them.
    quotient = False
    #: Whether a trial point is always restored before the objective is called.
    restored_first = False
    #: Whether `unit` is the scale of all points, and not just a guess.
    fixes_scale = False
    #: Whether the point is a start that was drawn at random.
    drawn = False
    #: What a site may hold that its point does not give back to the last digit.
    kept: tuple[str, ...] = ()

    def __init__(self, manifold: Any, layout: Layout, x: Array) -> None:
        self.manifold = manifold
        self.layout = layout
        self.x = x

    def at(self, x: Array) -> Site:
        return type(self)(self.manifold, self.layout, x)

    def move(self, d: Array) -> Site:
        """The site one tangent step `d` away."""
        return self.at(self.x + d)

    def strain(self, d: Array) -> float:
        """The length of `d` as a multiple of the longest step that `move` is good for."""
        return 0.0

    @cached_property
    def infeasibility(self) -> float:
        """h(x). An exact restoration presets it to zero; `violation` always measures."""
        return self.violation()

    @property
    def rounding(self) -> float:
        """An h so small that restoring gains nothing; zero if unknown."""
        return 0.0

    @property
    def unit(self) -> float:
        """The length that counts as 1 where the point itself suggests no scale."""
        return 1.0

    @cached_property
    def chart(self) -> Chart:
        return Chart(flatten(self.x), self.unit)

    @property
    def vectors(self) -> Layout:
        """The layout of a tangent vector."""
        return self.layout

    @property
    def gradients(self) -> Layout:
        """The layout of what `gradient` takes."""
        return self.layout

    def violation(self) -> float:
        h = _arguments.numeric(
            "the value of infeasibility", self.manifold.infeasibility(self.layout.export(self.x))
        )
        if h.size != 1 or h.dtype.kind == "c" or h.item() < 0:
            raise ValueError(f"infeasibility must return one number h >= 0, got {h}")
        return float(h.item())

    def restore(self) -> Site:
        point = self.manifold.restore(self.layout.export(self.x))
        return self.at(self.layout.pack(point, "the value of restore"))

    def project(self, v: Array) -> Array:
        vector = self.manifold.project(self.layout.export(self.x), self.layout.export(v))
        return self.layout.pack(vector, "the value of project")

    def gradient(self, euclidean: Array) -> Array:
        """The Riemannian gradient that belongs to a Euclidean one."""
        return self.project(euclidean)

    def inner(self, u: Array, v: Array) -> float:
        return dot(u, v)

    def norm(self, v: Array) -> float:
        return norm(v)

    def transport(self, origin: Site, v: Array) -> Array:
        """A tangent vector at `origin` as a vector here; in an embedding it stays as it is."""
        return v

    def step_from(self, origin: Site) -> Array:
        """The step that led here from `origin`, as a vector here."""
        step: Array = self.x - origin.x
        return step

    def normals(self) -> Any:
        """Dense or sparse rows, in real coordinates, whose null space is the tangent space."""
        rng, size = np.random.default_rng(1815), self.layout.size
        found = np.empty((0, size))
        while True:
            _arguments.fits_in_memory(f"the normal space of {self.manifold!r}", 8 * found.size)
            probes = [gaussian(rng, self.x) for _ in range(max(len(found), 4))]
            found = np.vstack([found, *(flatten(v - self.project(v)) for v in probes)])
            _, values, rows = np.linalg.svd(found, full_matrices=False)
            rank = int(np.sum(values > 1e-6))
            if rank < len(found) - 1:
                return rows[:rank]

    def rebased(self, angle: float) -> Site | None:
        """The same point in a basis that is turned by about `angle`; None if it has no basis."""
        return None

    def description(self) -> str:
        """The kind of set, in words that are the same in every process."""
        manifold = self.manifold
        return str(manifold) if isinstance(manifold, BuiltIn) else type(manifold).__name__

    def snapshot(self) -> dict[str, Any]:
        kept = {name: vars(self)[name] for name in self.kept if name in vars(self)}
        return {"x": self.x, "infeasibility": self.infeasibility} | kept

    def revived(self, snapshot: dict[str, Any]) -> Site:
        site = self.at(snapshot["x"].reshape(self.x.shape))
        vars(site).update({k: snapshot[k] for k in ("infeasibility", *self.kept) if k in snapshot})
        return site

    def flaw(self) -> str | None:
        """Proof that a Jacobian which the user gave is wrong here."""
        return None

    def remark(self) -> str:
        """What a user should know about a run that ends here."""
        return ""


class PolyhedralSite(Site, ABC):
    """A site whose tangent set is a polyhedron within the tangent space."""

    @abstractmethod
    def equalities(self) -> Any:
        """Sparse rows E such that the tangent space is E d = 0."""

    @abstractmethod
    def inequalities(self, reach: float) -> tuple[Any, Array]:
        """Sparse tangent rows A and slacks b ≥ 0 of the conditions A d ≤ b on a step.

        Rows that no step of max-norm `reach` can make active may be left out.
        """


class ExactSite(Site):
    """A site of a built-in manifold whose restoration lands on it."""

    contraction = 0.0
    fixes_scale = True

    @property
    def rounding(self) -> float:
        return 4 * EPS * norm(self.x)

    def landed(self, x: Array) -> Site:
        site = self.at(x)
        site.infeasibility = 0.0
        return site


class BuiltIn(Manifold):
    """A manifold whose geometry is written once, in its own kind of site.

    Without a `layout`, each point brings its own.
    """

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
        return site.layout.unpack(site.project(site.layout.pack(v, "v")))

    def infeasibility(self, x: Any) -> float:
        return self._own_site(x, "x").violation()

    def _own_site(self, point: Any, name: str) -> Site:
        layout = self._layout_for(point, name)
        return self._site_type(self, layout, layout.pack(point, name))

    def _declared_layout(self) -> Layout | None:
        return self._layout

    def _adopts_type(self, point: Any) -> bool:
        return False

    def _site(self, layout: Layout, x: Array) -> Site:
        # A user's subclass that overrides a public method must see it called.
        methods = ("restore", "project", "infeasibility")
        intact = all(getattr(type(self), name) is getattr(BuiltIn, name) for name in methods)
        return (self._site_type if intact else Site)(self, layout, x)


def turned(frame: Array, angle: float) -> Array:
    """`frame` times a fixed rotation by about `angle`, which mixes all of its columns."""
    p = frame.shape[-1]
    draw = gaussian(np.random.default_rng(1815), np.empty((*frame.shape[:-2], p, p), frame.dtype))
    half = (draw - adjoint(draw)) * (angle / 4 / math.sqrt(p))
    product: Array = frame @ np.linalg.solve(identity(p) - half, identity(p) + half)  # Cayley
    return product


def shape_argument(shape: tuple[Any, ...]) -> tuple[int, ...]:
    """Check a shape given as ``n, m`` or as ``(n, m)``."""
    if len(shape) == 1 and isinstance(shape[0], tuple | list):
        shape = tuple(shape[0])
    if not shape:
        raise TypeError("the shape needs at least one dimension, got none")
    return tuple(_arguments.integer("each dimension", size) for size in shape)
