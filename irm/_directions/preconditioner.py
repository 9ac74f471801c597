"""The user's preconditioner P, as a map from a tangent space to itself.

P usually stands for the inverse of the Euclidean Hessian. The inverse of the Hessian on the tangent
space is then P followed by the projection that is orthogonal in the metric of P⁻¹. The Euclidean
projection spoils P the more, the worse the problem is conditioned.
"""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from irm._options import require_arguments
from manifolds._engine import Bending, NormalFrame, Site
from manifolds._numerics.arrays import Array, norm
from manifolds._numerics.layout import TupleLayout
from manifolds._numerics.matrices import Matrix, is_complex, matrix, product

#: Two results that differ by less than this share differ by rounding, even in single precision.
_SAME = 1e-4


class UserPreconditioner:
    def __init__(self, given: Any, start: Site) -> None:
        self._given, self._layout = given, start.forms.shown
        self.matrix: Matrix | None = None
        if not (isinstance(given, np.ndarray | LinearOperator) or sparse.issparse(given)):
            require_arguments("preconditioner", given, "x", "v")
        elif isinstance(self._layout, TupleLayout):
            raise TypeError(
                "preconditioner must be a function where points are tuples, got a matrix"
            )
        elif given.shape != (rows := start.x.shape[0], rows):
            raise ValueError(f"preconditioner must have shape {(rows, rows)}, got {given.shape}")
        else:
            self.matrix = matrix("preconditioner", given)
        #: Whether P multiplies by a matrix from the left; None until the first call has told.
        self._is_matrix = True if self.matrix is not None and start.x.ndim <= 2 else None
        #: The projection at the last site, which takes one more product with P to make.
        self._site: Callable[[], Site | None] = lambda: None
        self._projection: Bending | None = None

    def times(self, v: Array) -> Array:
        return product(self.matrix, v.astype(complex) if is_complex(self.matrix) else v)

    def unprojected(self, site: Site, v: Array) -> Array:
        layout, v = self._layout, site.forms.show(v)
        if self.matrix is not None:
            output = self.times(v)
        else:
            output = self._given(site.layout.export(site.x), layout.export(v))
        return site.forms.take(layout.pack(output, "the value of preconditioner"))

    def __call__(self, site: Site, v: Array) -> Array:
        if self._site() is not site:
            self._site, self._projection = weakref.ref(site), self._projection_at(site)
        z = self.unprojected(site, v)
        return site.tangents.project(self._projection(z) if self._projection else z)

    def _projection_at(self, site: Site) -> Bending | None:
        if (normals := site.tangents.normal_frame()) is None:
            return None
        if self._is_matrix is None:
            self._is_matrix = self._acts_as_a_matrix(site, normals)
        return normals.along(self.unprojected(site, normals.frame)) if self._is_matrix else None

    def _acts_as_a_matrix(self, site: Site, normals: NormalFrame) -> bool:
        """Whether P(VS) = P(V)S, by tangent vectors alone. Only then is P given a normal one."""
        v, mixing = normals.trial(np.random.default_rng(1815))
        image = self.unprojected(site, v)
        if not norm(site.tangents.project(image) - image) > _SAME * norm(image):
            return False  # P projects by itself
        if not norm(self.unprojected(site, mixing(v)) - mixing(image)) < _SAME * norm(image):
            return False
        try:
            with np.errstate(all="ignore"):
                return bool(np.isfinite(self.unprojected(site, normals.frame)).all())
        except Exception:  # it was written for tangent vectors, and may insist on them
            return False
