"""Starts from PySCF's initial guess.

A descent ends in the minimum that is nearest its start. So the first start is filled with care, and
the further ones are scattered over the choices that matter: the orbitals near the gap, and the spin
of each atom.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from irm.interop._pyscf.arguments import real
from irm.interop._pyscf.energy import LEAST_GAP, State
from irm.interop._pyscf.hamiltonian import Hamiltonian
from irm.interop._pyscf.orbitals import Occupied, Orbitals, aufbau, occupied
from manifolds._numerics.arrays import Array, hermitian_part, largest
from manifolds._numerics.cached import cached_property
from manifolds._numerics.polar import q_factor

#: The random rotation, in radians, of the first start's orbitals that are nearest the gap.
_NUDGE = 0.05
#: A further start changes the Fock matrix at random by so many hartree near the gap. At the second
#: distance from the gap the change has fallen to half.
_SHAKE, _WINDOW = 0.1, 0.3
#: The potential on an atom that draws one spin and repels the other, in hartree.
_SPIN = 0.3
#: Damping ends after so many steps, or once a step promises less than so many hartree.
_DAMPED, _SETTLED = 10, 0.1


class Guess:
    def __init__(self, hamiltonian: Hamiltonian, rng: np.random.Generator) -> None:
        self._hamiltonian, self._rng = hamiltonian, rng
        #: The Fock matrices after damping, if that was needed.
        self._damped: list[Array] = []

    @cached_property
    def _focks(self) -> Array:
        hamiltonian, mean_field = self._hamiltonian, self._hamiltonian.mean_field
        guess = mean_field.get_init_guess(mean_field.mol, mean_field.init_guess)
        density = real("the initial guess", guess) if np.iscomplexobj(guess) else guess
        if not hamiltonian.is_closed and np.ndim(density) == 2:
            density = np.array([density, density]) / 2
        return hamiltonian.field(density).focks

    def first(self) -> Occupied:
        state = State(self._hamiltonian, self._asymmetric(self._focks))
        if state.is_aufbau or (focks := self._after_damping(state)) is None:
            return state.point
        self._damped = [focks]
        return self._asymmetric(focks)

    def further(self) -> Iterator[Occupied]:
        for focks in itertools.cycle([self._focks, *self._damped]):
            yield self._shaken(focks)

    def _after_damping(self, state: State) -> Array | None:
        """The Fock matrices of a mixture of fillings; None if that of `state` is good enough.

        A guess from neutral atoms may put several electrons on the wrong atom of a complex. This is
        the optimal damping of Cancès and Le Bris, "Can we outperform the DIIS approach for
        electronic structure calculations?".
        """
        hamiltonian, found = self._hamiltonian, None
        densities, focks = state.point.densities, state.field.focks
        for _ in range(_DAMPED):
            point = occupied(hamiltonian, aufbau(hamiltonian, focks))
            step = point.densities - densities
            if (slope := np.vdot(focks, step)) > -_SETTLED:
                break
            state = State(hamiltonian, point)
            if state.is_aufbau:
                return focks
            change = state.field.focks - focks
            share = -slope / max(np.vdot(change, step), -slope)
            densities, focks = densities + share * step, focks + share * change
            found = focks
        return found

    def _asymmetric(self, focks: Array) -> Occupied:
        """A descent keeps the symmetry of its start, so that is broken unless it is asked for."""
        hamiltonian = self._hamiltonian
        sets = aufbau(hamiltonian, focks)
        if hamiltonian.is_unrestricted and len(set(hamiltonian.counts)) == 1:
            sets = aufbau(hamiltonian, focks + self._on_spins(self._softest_spins(sets[0])))
        return occupied(
            hamiltonian, sets if hamiltonian.has_symmetry else list(map(self._nudged, sets))
        )

    def _softest_spins(self, orbitals: Orbitals) -> Array:
        """The potentials on the atoms that the orbitals yield to most, as in an antiferromagnet.

        With random ones, the bonds of a stretched molecule would break with spins that do not fit.
        """
        hamiltonian, p = self._hamiltonian, self._hamiltonian.counts[0]
        c, energies, atoms = (
            hamiltonian.basis @ orbitals.vectors,
            orbitals.energies,
            hamiltonian.atoms,
        )
        dual, roots = (
            hamiltonian.overlap @ c,
            np.sqrt(np.maximum(energies[p:, None] - energies[:p], LEAST_GAP)),
        )
        couplings = np.array(
            [
                ((c[own, p:].T @ dual[own, :p] + dual[own, p:].T @ c[own, :p]) / roots).ravel()
                for own in np.equal.outer(np.arange(atoms.max() + 1), atoms)
            ]
        )
        softest = np.linalg.eigh(couplings @ couplings.T)[1][:, -1]
        return np.asarray(softest / largest(softest))

    def _on_spins(self, potentials: Array) -> Array:
        """The change of both Fock matrices, for a potential of each atom in units of `_SPIN`."""
        hamiltonian, v = self._hamiltonian, _SPIN * potentials[self._hamiltonian.atoms]
        matrix = hamiltonian.transformed(hamiltonian.overlap * (v[:, None] + v) / 2)[0]
        return np.array([matrix, -matrix])

    def _nudged(self, orbitals: Orbitals) -> Orbitals:
        energies, counts = orbitals.energies, orbitals.occupations
        gaps = np.maximum(np.abs(energies[:, None] - energies), LEAST_GAP)
        angles = _NUDGE * self._rng.standard_normal(gaps.shape) * (LEAST_GAP / gaps) ** 2
        angles *= counts[:, None] < counts
        return orbitals._replace(vectors=orbitals.vectors @ q_factor(np.eye(len(gaps)) + angles))

    def _shaken(self, focks: Array) -> Occupied:
        """The orbitals near the gap are mixed, and may change places."""
        hamiltonian, changes = self._hamiltonian, []
        for orbitals in aufbau(hamiltonian, focks):
            energies, counts = orbitals.energies, orbitals.occupations
            # An orbital's distance from the nearest one that it could trade electrons with.
            distances = np.abs(energies[:, None] - energies)
            distances = distances.min(axis=1, where=counts[:, None] != counts, initial=np.inf)
            near = orbitals.vectors / (1 + (distances / _WINDOW) ** 2)
            changes.append(near @ hermitian_part(self._rng.standard_normal(near.shape)) @ near.T)
        focks = focks + _SHAKE * np.array(changes)
        if hamiltonian.is_unrestricted:
            focks += self._on_spins(self._rng.standard_normal(hamiltonian.atoms.max() + 1))
        return occupied(hamiltonian, aufbau(hamiltonian, focks))
