"""The search for the least curvature of a Hessian whose every product is a Fock build."""

import math
from collections.abc import Iterator

import numpy as np

from irm._model.iterate import Iterate
from irm._stopping.krylov import Lead, Probe
from irm.interop._pyscf.energy import Energy, State
from manifolds._numerics.arrays import Array, Map, dot, norm
from manifolds._numerics.davidson import Subspace, davidson

#: The most products of one probe. A molecule takes from ten to sixty.
_MOST = 300
#: The residual, in hartree, at which the least eigenvalue has converged. Its error is about the
#: square of that. PySCF's stability analysis has the same.
_RESIDUAL = 1e-2
#: Points that are closer than this are the same.
_SAME = 1e-10
#: A probe starts again so often after leads that the energy did not bear out.
_ATTEMPTS = 3
#: The first step off a saddle, in radians. A whole swap of two orbitals is about three times that.
_TURN = 0.5


class LeastCurvature:
    """It keeps each product. Preconditioned conjugate gradients show that no curvature is negative,
    and Davidson's method goes on from their directions to the least one."""

    def __init__(self, probe: Probe[Iterate], state: State) -> None:
        self._probe, self._state, x = probe, state, state.point.x
        product = self._on_a_column(lambda v: probe.shifted(v) - probe.shift * v)
        project = self._on_a_column(probe.hessian.project)
        self._space = Subspace(product, x.size, x.dtype, _MOST, project=project)

    def _on_a_column(self, function: Map) -> Map:
        """The subspace keeps a rotation of the orbitals as one column."""
        return lambda v: function(v.reshape(self._state.point.x.shape)).reshape(v.shape)

    def _shifted(self, p: Array) -> Array:
        """Only the new part of `p` is multiplied, so that its image keeps all its digits."""
        self._space.add(column := p.reshape(-1, 1))
        image = self._space.images(self._space.coefficients(column))
        return np.asarray(image.reshape(p.shape) + self._probe.shift * p)

    def _unconverged(self, values: Array, coefficients: Array) -> tuple[Array, Array]:
        residual = self._space.residuals(values[:1], coefficients[:, :1])
        return residual, np.arange(0 if norm(residual) < max(_RESIDUAL, -values[0]) else 1)

    def _precondition(self, residual: Array, _: Array, values: Array) -> Array:
        shift = min(values[0], 0.0)
        return self._on_a_column(lambda v: self._state.precondition(v, shift))(residual)

    def lead(self, random: Array) -> Lead | None:
        """The step along the least curvature, if that is negative."""
        probe, space = self._probe, self._space
        first = probe.short(random, _MOST, self._state.precondition, self._shifted)
        if not (size := space.size):
            return first
        values, coefficients, _ = davidson(space, self._unconverged, self._precondition)
        least, is_found = float(values[0]), not self._unconverged(values, coefficients)[1].size
        probe.conclude(probe.count + space.size - size, least, is_found and least >= -probe.shift)
        if not is_found or probe.has_converged:
            return first
        v = space.vectors(coefficients[:, :1]).reshape(random.shape)
        slope = dot(probe.hessian.gradient, v)
        return Lead(v * math.copysign(1, -slope), _TURN, -abs(slope), least)


class Stability:
    """The leads of a probe, and what they have shown of the last point examined."""

    def __init__(self, energy: Energy, is_thorough: bool) -> None:
        self._energy, self._is_thorough = energy, is_thorough
        self._examined: Array | None = None
        self._is_stable: bool | None = None

    def verdict(self, y: Iterate) -> bool | None:
        """Whether `y` is a minimum; None if that is not known."""
        is_same = self._examined is not None and norm(self._examined - y.site.x) < _SAME
        return self._is_stable if is_same else None

    def leads(
        self, probe: Probe[Iterate], random: Array | None, usual: Iterator[Lead | None]
    ) -> Iterator[Lead]:
        """Any probe can show a saddle, but only a thorough one can show a minimum."""
        self._examined, self._is_stable = probe.hessian.y.site.x, None
        for lead in filter(None, self._thorough(probe, random) if self._is_thorough else usual):
            self._is_stable = False if lead.curvature < 0 else None
            yield lead
            self._is_stable = None  # the energy has not fallen along it

    def _thorough(self, probe: Probe[Iterate], random: Array | None) -> Iterator[Lead]:
        if random is None:  # no rotation changes the energy
            self._is_stable = True
            return
        search = LeastCurvature(probe, self._energy.at(probe.hessian.y.site.x))
        for attempt in range(_ATTEMPTS):
            if (lead := search.lead(random)) is None:
                self._is_stable = (probe.has_converged and not attempt) or None
                return
            yield lead
