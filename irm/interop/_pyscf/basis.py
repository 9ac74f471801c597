"""An orthonormal basis of the space in which PySCF's own solver would look for orbitals."""

from typing import Any

import numpy as np
import scipy

from irm.interop._pyscf.arguments import is_replaced, real
from manifolds._numerics.arrays import Array
from manifolds._numerics.polar import polar_by_svd


def orthonormal_basis(mean_field: Any, overlap: Array) -> tuple[Array, Array | None]:
    """The basis, and with symmetry the irreducible representation of each of its functions."""
    usual = mean_field.check_linear_dependency(overlap, verbose=0)
    if not hasattr(usual, "orbsym"):
        return _within(mean_field, overlap, np.eye(len(overlap)), np.array(usual)), None
    mol = mean_field.mol
    parts = [
        _within(mean_field, overlap, functions, np.array(usual)[:, usual.orbsym == irrep])
        for irrep, functions in zip(mol.irrep_id, mol.symm_orb, strict=True)
    ]
    return np.hstack(parts), np.repeat(mol.irrep_id, [part.shape[1] for part in parts])


def _within(mean_field: Any, overlap: Array, functions: Array, basis: Array) -> Array:
    """The part that combines `functions`, where `basis` is PySCF's usual choice."""
    if is_replaced(mean_field, "_eigh"):
        own = functions.T @ overlap @ functions
        basis = functions @ _kept_by(mean_field._eigh, own, functions.T @ basis)
    if basis.shape != functions.shape:
        return basis
    # Löwdin's basis is unique, so with it a checkpoint means the same on every machine.
    return np.asarray(basis @ polar_by_svd(basis.T @ overlap @ functions))


def _kept_by(eigensolver: Any, overlap: Array, usual: Array) -> Array:
    """The space that an eigensolver keeps, such as that of `remove_linear_dep_` at its threshold.

    Its vectors come in any rotation. They are turned towards the eigenvectors of the overlap, so
    that a later run finds the same basis.
    """
    kept = real(
        "the orbitals of _eigh", eigensolver(overlap.copy(), overlap.copy(), False, usual)[1]
    )
    values, vectors = scipy.linalg.eigh(overlap)
    first = len(overlap) - kept.shape[1]
    canonical = vectors[:, first:] / np.sqrt(np.abs(values[first:]))
    return np.asarray(kept @ polar_by_svd(kept.T @ overlap @ canonical))
