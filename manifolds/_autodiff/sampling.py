"""What the values of a vector function around a point tell about it and about its Jacobian."""

from collections.abc import Callable
from functools import partial

import numpy as np

from manifolds._autodiff import differences
from manifolds._autodiff.differences import Box
from manifolds._autodiff.jacobians import Jacobian
from manifolds._numerics.arrays import EPS, Array, dot, flatten, largest, unflatten

#: The random move to a point where no entry of the Jacobian is zero by chance, beside the point.
_NUDGE = 1e-3
#: A value below this share of the largest may be rounding error. So many steps of the length
#: `_TINY`, beside the point, measure that.
_SUSPECT, _SAMPLES, _TINY = 1e-6, 20, 1e-14
#: An adjoint that is off by this share is wrong, even in single precision.
_NO_ADJOINT = 1e-4
#: The steps over which a wrong slope must have the same error. Where terms cancel unseen, rounding
#: alone repeats itself over a few steps in some of many rows, but not over so many.
_STEPS = (1e-6, 1e-4, *np.geomspace(1e-6, 1e-4, 24)[1:-1])


class Sampler:
    """It calls `value` within `box` only, and with fixed seeds, so that runs repeat."""

    def __init__(self, name: str, value: Callable[[Array], Array], box: Box | None) -> None:
        self.name, self.value, self._box = name, value, box

    def identities(self, x: Array) -> Array:
        """Which values are zero at every point but for rounding, as the diagonal of XᵀJX is.

        Their size does not tell them from equations in small units. But only rounding changes as
        much over a tiny step as over a long one.
        """
        rng = np.random.default_rng(1815)
        with np.errstate(all="ignore"):
            values = self.value(near := self.nudged(x))
            is_identity: Array = np.abs(values) < _SUSPECT * largest(values)
            noise = np.zeros(values.size)
            for _ in range(_SAMPLES if is_identity.any() else 0):
                step = _TINY * near * rng.uniform(-1, 1, near.shape)
                beside = self.value(differences.clip(near + step, self._box))
                noise = np.maximum(noise, np.abs(beside - values))
        is_identity &= (noise > 0) & (np.abs(values) <= _SAMPLES * noise)
        return is_identity

    def wrong_adjoint(self, jacobian: Jacobian) -> str | None:
        v = np.random.default_rng(1815).uniform(-1, 1, jacobian.shape[1])
        image = jacobian.forward(v)
        w = np.sign(image) * np.random.default_rng(1816).uniform(1, 2, image.size)
        ahead, back = dot(w, image), dot(jacobian.backward(w), v)
        if not abs(ahead - back) > _NO_ADJOINT * ahead:
            return None
        return (
            f"rmatvec of the Jacobian of {self.name} is not the transpose of matvec, as they "
            f"give {back:.3g} and {ahead:.3g} for the same wᵀJv"
        )

    def _direction(self, x: Array) -> Array:
        """A fixed random direction into the box, with about the sizes of the point's entries."""
        z = flatten(x)
        v: Array = np.random.default_rng(1815).uniform(-1, 1, z.size) * np.maximum(np.abs(z), 1e-2)
        if self._box is not None:
            below, above = z - self._box[0], self._box[1] - z
            v = np.where(above >= below, np.minimum(abs(v), above), -np.minimum(abs(v), below))
        return v

    def nudged(self, x: Array) -> Array:
        """A point nearby, where nothing is zero by chance."""
        return differences.clip(x + unflatten(_NUDGE * self._direction(x), x), self._box)

    def contradiction(self, x: Array, values: Array, jacobian: Jacobian) -> str | None:
        """Proof that this is not the Jacobian: the same error over steps far apart."""
        if not jacobian.is_finite:
            return None
        v = self._direction(x)
        claimed, size = jacobian.forward(v), jacobian.terms(v)
        noise = 100 * EPS * (np.abs(values) + jacobian.terms(flatten(x)))
        suspect, errors = np.ones(values.size, bool), []
        for step in _STEPS:
            rise = partial(self.rise, x, values, v)
            errors.append(differences.partial(rise, step, below=0.0) - claimed)
            suspect &= np.abs(errors[-1]) > 1e-4 * size + 4 * noise / step
            suspect &= np.abs(errors[-1] - errors[0]) <= 0.1 * np.abs(errors[0])
            if not suspect.any():
                return None
        i = int(suspect.argmax())
        return (
            f"row {i} of the Jacobian of {self.name} gives a slope of {claimed[i]:.3g} where "
            f"differences give {claimed[i] + errors[-1][i]:.3g}"
        )

    def rise(self, x: Array, values: Array, v: Array, step: float) -> Array:
        near = self.value(differences.clip(x + unflatten(step * v, x), self._box))
        with np.errstate(invalid="ignore"):
            rise: Array = near - values
        return np.where(np.isfinite(rise), rise, np.nan)
