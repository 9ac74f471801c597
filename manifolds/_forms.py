"""How the vectors at a point are stored, and how the user's functions see them."""

from manifolds._numerics.arrays import Array
from manifolds._numerics.layout import Layout


class Forms:
    """Unless a subclass says otherwise, every vector has the form of a point."""

    #: Whether the entries of a point are factors of a matrix, and may jump while it changes little.
    is_factored = False

    def __init__(self, points: Layout) -> None:
        #: The layout of a tangent vector.
        self.vectors = points
        #: That of the gradient which the user's `jac` gives.
        self.gradients = points
        #: That in which the user's preconditioner sees a tangent vector.
        self.shown = points

    def show(self, v: Array) -> Array:
        """A tangent vector in the layout `shown`."""
        return v

    def take(self, shown: Array) -> Array:
        """The inverse of `show`."""
        return shown

    def velocity(self, v: Array) -> Array:
        """A tangent vector in the layout of `gradients`, as the user's `hessp` takes it."""
        return v

    def has_jumped(self, chord: Array) -> bool:
        """Whether this change of the point's entries may be more than a short step explains."""
        return self.is_factored
