"""The energy for one filling of the orbitals, with its derivatives and its preconditioner."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from irm.interop._pyscf.hamiltonian import Hamiltonian
from irm.interop._pyscf.orbitals import Filling, Occupied, Orbitals, diagonalized, least_gap
from manifolds._numerics.arrays import Array, norm
from manifolds._numerics.cached import cached_property

#: The least gap, in hartree, that the preconditioner divides by.
LEAST_GAP = 0.25
#: The length of a step for a difference of Fock matrices. They have about twelve good digits.
_STEP = 1e-6
#: A line search and a probe look back at no more points than this.
_KEPT = 4


class Rotations(NamedTuple):
    """The rotations of one frame's occupied orbitals into all of its orbitals."""

    columns: Array
    vectors: Array
    #: From the frame's columns to its canonical orbitals.
    turn: Array
    #: The curvature of the energy along each rotation without the electrons' response, and the
    #: part of that for a gap of one hartree. Both are zero where a rotation changes nothing.
    curvatures: Array
    units: Array


class State:
    """All that is known at one point."""

    def __init__(self, hamiltonian: Hamiltonian, point: Occupied) -> None:
        self._hamiltonian, self.point = hamiltonian, point
        self.field = hamiltonian.field_at(point.x, point.filling.occupations)

    def _weighted(self, focks: Array, x: Array) -> Array:
        return np.asarray(2 * (focks @ x * self.point.filling.occupations[:, None]).sum(axis=0))

    def gradient(self) -> Array:
        return self._weighted(self.field.focks, self.point.x)

    def hessp(self, v: Array) -> Array:
        return self._weighted(self.field.focks, v) + self._weighted(self._response(v), self.point.x)

    @cached_property
    def _response(self) -> Callable[[Array], Array]:
        """PySCF's where that is complete. A difference costs a Fock build, as that does."""
        hamiltonian, (x, filling) = self._hamiltonian, self.point

        def difference(v: Array) -> Array:
            t = _STEP / (norm(v) or 1.0)
            near = hamiltonian.field_at(x + t * v, filling.occupations)
            return np.asarray((near.focks - self.field.focks) / t)

        return hamiltonian.response(x, filling.occupations) or difference

    @cached_property
    def orbitals(self) -> list[Orbitals]:
        return diagonalized(self._hamiltonian, self.field.focks, self.point)

    @property
    def is_aufbau(self) -> bool:
        return all(least_gap(each.levels, each.weights) > 0 for each in self.orbitals)

    @cached_property
    def _rotations(self) -> list[Rotations]:
        found = []
        for frame, (vectors, irreps, levels, weights) in enumerate(self.orbitals):
            columns = self.point.filling.frames == frame
            p = int(columns.sum())
            moved = weights[:, None, :p] - weights[:, :, None]
            gaps = levels[:, :, None] - levels[:, None, :p]
            # A rotation between two occupied orbitals moves both, so it is twice as long, squared.
            shares = np.where(np.arange(len(irreps)) < p, 1, 2)[:, None] * (
                irreps[:, None] == irreps[:p]
            )
            turn = self.point.x[:, columns].T @ vectors[:, :p]
            curvatures, units = (
                shares * (moved * gaps).sum(axis=0),
                shares * np.abs(moved).sum(axis=0),
            )
            found.append(Rotations(columns, vectors, turn, curvatures, units))
        return found

    def precondition(self, v: Array, shift: float = 0.0) -> Array:
        """Divide each rotation of two orbitals by its curvature less `shift`."""
        scaled = np.empty_like(v)
        for columns, vectors, turn, curvatures, units in self._rotations:
            divisors = np.where(
                units > 0, np.maximum(curvatures - shift, LEAST_GAP * units), np.inf
            )
            scaled[:, columns] = vectors @ (vectors.T @ v[:, columns] @ turn / divisors) @ turn.T
        return scaled


class Energy:
    def __init__(self, hamiltonian: Hamiltonian, filling: Filling) -> None:
        self._hamiltonian, self._filling = hamiltonian, filling
        self._states: dict[bytes, State] = {}

    def at(self, x: Array) -> State:
        key = x.tobytes()
        state = self._states.pop(key, None) or State(self._hamiltonian, Occupied(x, self._filling))
        self._states = dict(list(self._states.items())[1 - _KEPT :]) | {key: state}
        return state

    def __call__(self, x: Array) -> tuple[float, Callable[[], Array]]:
        state = self.at(x)
        return state.field.energy, state.gradient

    def hessp(self, x: Array, v: Array) -> Array:
        return self.at(x).hessp(v)

    def precondition(self, x: Array, v: Array) -> Array:
        return self.at(x).precondition(v)
