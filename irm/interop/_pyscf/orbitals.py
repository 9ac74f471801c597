"""Full sets of orbitals, and the point that their occupied ones make."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from irm._io.extras import require
from irm.interop._pyscf.hamiltonian import Hamiltonian
from manifolds import Grassmann, Manifold
from manifolds._engine import Flags
from manifolds._numerics.arrays import Array


class Orbitals(NamedTuple):
    """An orthonormal set. An unrestricted mean field has one for each spin, and the others one."""

    vectors: Array
    irreps: Array
    #: For each Fock matrix that acts on them, its diagonal, and the electrons that feel it.
    levels: Array
    weights: Array

    @property
    def energies(self) -> Array:
        return np.asarray(self.levels.mean(axis=0))

    @property
    def occupations(self) -> Array:
        return np.asarray(self.weights.sum(axis=0))

    def ordered(self, order: Array) -> "Orbitals":
        return Orbitals(*(part[..., order] for part in self))


class Filling(NamedTuple):
    """What each column of X stands for."""

    frames: Array
    irreps: Array
    #: As `Hamiltonian` takes them.
    occupations: Array

    def manifold(self, hamiltonian: Hamiltonian) -> Manifold:
        if hamiltonian.is_plain:
            return Grassmann(len(hamiltonian.irreps), len(self.frames))
        shells = np.unique(self.occupations, axis=1, return_inverse=True)[1].ravel()
        return Flags(self.frames, shells, self.irreps, hamiltonian.irreps)

    @property
    def key(self) -> bytes:
        return b"".join(part.tobytes() for part in self)


class Occupied(NamedTuple):
    x: Array
    filling: Filling

    @property
    def densities(self) -> Array:
        """One for each Fock matrix."""
        return np.asarray(self.x * self.filling.occupations[:, None] @ self.x.T)


def by_frame(hamiltonian: Hamiltonian, by_spin: Array) -> list[Array]:
    """The rows that belong to each set of orbitals."""
    return list(by_spin[:, None]) if hamiltonian.is_unrestricted else [by_spin]


def diagonalized(
    hamiltonian: Hamiltonian, focks: Array, at: Occupied | None = None
) -> list[Orbitals]:
    """Orbitals that diagonalize the Fock matrices, within each shell of `at` and the rest.

    An open shell takes the mean of both spins' matrices, as Roothaan's operator in PySCF does.
    """
    size, found = len(hamiltonian.irreps), []
    occupations = np.zeros((len(focks), 0)) if at is None else at.filling.occupations
    for frame, (own, held) in enumerate(
        zip(by_frame(hamiltonian, focks), by_frame(hamiltonian, occupations), strict=True)
    ):
        vectors, weights, mean = (
            np.zeros((size, size)),
            np.zeros((len(own), size)),
            own.mean(axis=0),
        )
        for irrep in np.unique(hamiltonian.irreps):
            rows = np.flatnonzero(hamiltonian.irreps == irrep)
            full = np.eye(len(rows))
            if at is not None:
                columns = (at.filling.frames == frame) & (at.filling.irreps == irrep)
                full = np.linalg.qr(at.x[np.ix_(rows, columns)], mode="complete")[0]
                weights[:, rows[: columns.sum()]] = held[:, columns]
            fock, counts = mean[np.ix_(rows, rows)], weights[:, rows].sum(axis=0)
            for count in np.unique(counts):
                shell = full[:, counts == count]
                turned = shell @ np.linalg.eigh(shell.T @ fock @ shell)[1]
                vectors[np.ix_(rows, rows[counts == count])] = _with_signs_fixed(turned)
        levels = np.sum(vectors * (own @ vectors), axis=1)
        orbitals = Orbitals(vectors, hamiltonian.irreps, levels, weights)
        found.append(orbitals.ordered(np.lexsort((orbitals.energies, -orbitals.occupations))))
    return found


def _with_signs_fixed(vectors: Array) -> Array:
    """The first large entry is positive. The largest will not do, as symmetry may tie it."""
    sizes = np.abs(vectors)
    first = np.argmax(sizes > 0.6 * sizes.max(axis=0), axis=0)
    return np.asarray(vectors * np.sign(vectors[first, np.arange(len(first))]))


def as_pyscf(hamiltonian: Hamiltonian, sets: list[Orbitals]) -> tuple[Any, Any, Any]:
    """mo_energy, mo_coeff and mo_occ, with the tags that PySCF's methods look for."""
    tag = require("pyscf.lib", "pyscf").tag_array
    coefficients = [hamiltonian.basis @ each.vectors for each in sets]
    if hamiltonian.has_symmetry:
        coefficients = [tag(c, orbsym=s.irreps) for c, s in zip(coefficients, sets, strict=True)]
    if hamiltonian.is_unrestricted:
        both = tuple(coefficients) if hamiltonian.has_symmetry else np.array(coefficients)
        return np.array([s.energies for s in sets]), both, np.array([s.occupations for s in sets])
    (only,) = sets
    energies = only.energies
    if not hamiltonian.is_closed:
        energies = tag(energies, mo_ea=only.levels[0], mo_eb=only.levels[1])
    return energies, coefficients[0], only.occupations


def filled(hamiltonian: Hamiltonian, sets: list[Orbitals]) -> list[Orbitals]:
    """The same orbitals, occupied as PySCF's rule says, and the occupied ones first."""
    mean_field = hamiltonian.mean_field
    energies, coefficients, _ = as_pyscf(hamiltonian, sets)
    with require("pyscf.lib", "pyscf").temporary_env(mean_field, verbose=0):
        counts = np.atleast_2d(mean_field.get_occ(energies, coefficients))
    found = []
    for orbitals, count in zip(sets, counts, strict=True):
        weights = (
            count[None] if len(orbitals.levels) == 1 else np.array([count > 0, count > 1], float)
        )
        # Within a shell the order is by symmetry, so that equal fillings look alike.
        found.append(
            orbitals._replace(weights=weights).ordered(np.lexsort((orbitals.irreps, -count)))
        )
    return found


def aufbau(hamiltonian: Hamiltonian, focks: Array) -> list[Orbitals]:
    return filled(hamiltonian, diagonalized(hamiltonian, focks))


def occupied(hamiltonian: Hamiltonian, sets: list[Orbitals]) -> Occupied:
    parts = [each.ordered(np.flatnonzero(each.occupations)) for each in sets]
    frames = np.repeat(np.arange(len(parts)), [len(part.irreps) for part in parts])
    occupations = np.eye(2)[:, frames] if hamiltonian.is_unrestricted else parts[0].weights
    filling = Filling(frames, np.concatenate([part.irreps for part in parts]), occupations)
    return Occupied(np.hstack([part.vectors for part in parts]), filling)


def least_gap(levels: Iterable[Array], occupations: Iterable[Array]) -> float:
    """The least energy from an occupied orbital to an empty one. Both have a row for each spin."""
    return min(
        float(own[held == 0].min(initial=np.inf) - own[held > 0].max(initial=-np.inf))
        for own, held in zip(levels, occupations, strict=True)
    )
