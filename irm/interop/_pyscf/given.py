"""Starts from orbitals that the user has."""

from typing import Any

import numpy as np

from irm.interop._pyscf.arguments import real
from irm.interop._pyscf.hamiltonian import Hamiltonian
from irm.interop._pyscf.orbitals import Occupied, aufbau, occupied
from manifolds._numerics.arrays import Array, largest

#: So small a part of the core Hamiltonian orders the orbitals that a start fills equally.
_TIE = 1e-9
#: An orbital that adds less than this share to those before it is no orbital of its own.
_DEPENDENT = 1e-10


def given_start(hamiltonian: Hamiltonian, x0: Any) -> Occupied | None:
    """From orbitals, a result or a mean field; or else from the mean field's own, if it has any."""
    if x0 is None:
        return _stored(hamiltonian, hamiltonian.mean_field)
    other = getattr(x0, "mean_field", x0)
    if not hasattr(other, "mo_coeff"):
        return _from_matrices(hamiltonian, x0)
    if (point := _stored(hamiltonian, other)) is None:
        raise ValueError(
            "a mean field as x0 must have been run, in a basis of the same "
            f"{len(hamiltonian.overlap)} functions"
        )
    return point


def _from_matrices(hamiltonian: Hamiltonian, x0: Any) -> Occupied:
    """One matrix of orbitals, or one for each spin, with the occupied ones first."""
    is_pair = isinstance(x0, tuple | list | np.ndarray) and np.ndim(x0[:1]) == 3
    if is_pair and not hamiltonian.is_unrestricted:
        raise ValueError("x0 must be one matrix for a restricted mean field, got several")
    if is_pair and len(x0) != 2:
        raise ValueError(f"x0 must be one matrix, or one for each spin, got {len(x0)}")
    size, parts = len(hamiltonian.overlap), []
    for orbitals, count in zip(x0 if is_pair else (x0, x0), hamiltonian.counts, strict=True):
        c = real("x0", orbitals)
        if c.ndim != 2 or len(c) != size or c.shape[1] < count:
            raise ValueError(
                f"x0 must have shape {(size, count)}, or more columns, got shape {c.shape}"
            )
        parts.append(c[:, :count])
    return _nearest(hamiltonian, parts)


def _stored(hamiltonian: Hamiltonian, mean_field: Any) -> Occupied | None:
    c, occupations = mean_field.mo_coeff, mean_field.mo_occ
    if c is None or occupations is None:
        return None
    if np.ndim(occupations[0]) == 0:
        c, occupations = (c, c), (occupations, occupations)
    if len(c[0]) != len(hamiltonian.overlap):
        return None
    parts = [
        real("mo_coeff", own)[:, np.argsort(-np.asarray(held), kind="stable")[:count]]
        for own, held, count in zip(c, occupations, hamiltonian.counts, strict=True)
    ]
    return _nearest(hamiltonian, parts)


def _nearest(hamiltonian: Hamiltonian, parts: list[Array]) -> Occupied:
    """The point whose orbitals the given ones of each spin fill most."""
    frames = []
    for orbitals in parts:
        u, sizes, _ = np.linalg.svd(hamiltonian.coordinates(orbitals), full_matrices=False)
        frames.append(u[:, sizes > _DEPENDENT * sizes.max(initial=0.0)])
    densities = np.array([x @ x.T for x in frames])
    if not hamiltonian.is_unrestricted:
        densities[:] = densities.mean(axis=0)
    core = hamiltonian.transformed(hamiltonian.core)[0]
    focks = _TIE / (largest(core) or 1.0) * core - densities
    return occupied(hamiltonian, aufbau(hamiltonian, focks[: 1 if hamiltonian.is_closed else 2]))
