"""The search for the least curvature of a Hessian whose every product is a Fock build."""

import math
from collections.abc import Iterator

import numpy as np

from irm._model.iterate import Iterate
from irm._stopping.krylov import Lead, Probe
from irm.interop._pyscf.energy import Energy, State
from manifolds._numerics.arrays import Array, dot, hermitian_part, norm

#: The most products of one probe. A molecule takes from ten to sixty.
_MOST = 300
#: The residual, in hartree, at which the least eigenvalue has converged. Its error is about the
#: square of that. PySCF's stability analysis has the same.
_RESIDUAL = 1e-2
#: A vector that keeps less of its length outside the space so far adds nothing but rounding.
_NEW = 1e-10
#: A probe starts again so often after leads that the energy did not bear out.
_ATTEMPTS = 3
#: The first step off a saddle, in radians. A whole swap of two orbitals is about three times that.
_TURN = 0.5


class LeastCurvature:
    """It keeps each product. Preconditioned conjugate gradients show that no curvature is negative,
    and Davidson's method goes on from their directions to the least one."""

    def __init__(self, probe: Probe[Iterate], state: State) -> None:
        self._probe, self._state = probe, state
        self._basis, self._images = np.empty((2, 0, state.point.x.size))

    def _shifted(self, p: Array) -> Array:
        """Only the new part of `p` is multiplied, so that its image keeps all its digits."""
        probe, new = self._probe, p
        for _ in range(2):
            known = self._basis @ new.ravel() @ self._basis
            new = probe.hessian.project(new - known.reshape(p.shape))
        if (length := norm(new)) > _NEW * norm(p):
            image = probe.shifted(unit := new / length) - probe.shift * unit
            self._basis = np.vstack([self._basis, unit.ravel()])
            self._images = np.vstack([self._images, image.ravel()])
        image = self._basis @ p.ravel() @ self._images
        return np.asarray(image.reshape(p.shape) + probe.shift * p)

    def lead(self, random: Array) -> Lead | None:
        """The step along the least curvature, if that is negative."""
        probe, state, shape = self._probe, self._state, random.shape
        first = probe.short(random, _MOST, state.precondition, self._shifted)
        count, least, has_converged, lead = probe.count, probe.least, False, None
        while count < _MOST and len(self._basis):
            values, vectors = np.linalg.eigh(hermitian_part(self._basis @ self._images.T))
            least, v = float(values[0]), vectors[:, 0] @ self._basis
            residual = vectors[:, 0] @ self._images - least * v
            if norm(residual) < max(_RESIDUAL, -least):
                if not (has_converged := least >= -probe.shift):
                    slope = dot(probe.hessian.gradient, v := v.reshape(shape))
                    lead = Lead(v * math.copysign(1, -slope), _TURN, -abs(slope), least)
                break
            self._shifted(state.precondition(residual.reshape(shape), min(least, 0.0)))
            count += 1
        probe.conclude(count, least, has_converged)
        return lead or first


class Stability:
    """The leads of a thorough probe, and what they have shown of the last point examined."""

    def __init__(self, energy: Energy) -> None:
        self._energy = energy
        self._examined: Array | None = None
        self._is_stable: bool | None = None

    def verdict(self, y: Iterate) -> bool | None:
        """Whether `y` is a minimum; None if that is not known."""
        is_same = self._examined is not None and norm(self._examined - y.site.x) < _NEW
        return self._is_stable if is_same else None

    def leads(self, probe: Probe[Iterate], random: Array | None) -> Iterator[Lead | None]:
        self._examined, self._is_stable = probe.hessian.y.site.x, None
        if random is None:  # no rotation changes the energy
            self._is_stable = True
            return
        search = LeastCurvature(probe, self._energy.at(self._examined))
        for attempt in range(_ATTEMPTS):
            if (lead := search.lead(random)) is None:
                self._is_stable = (probe.has_converged and not attempt) or None
                return
            self._is_stable = False if lead.curvature < 0 else None
            yield lead
            self._is_stable = None  # the energy has not fallen along it
