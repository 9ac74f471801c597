"""Checkpoints of version 0.1.0 whose orbitals are in another basis than today's.

That version took no account of symmetry, and left out fewer combinations of basis functions.
"""

import numpy as np

from irm._options import Options
from irm._run.checkpoint import Checkpoint, resumes
from irm._run.many import numbered
from irm.interop._pyscf.hamiltonian import Hamiltonian
from manifolds import Grassmann
from manifolds._numerics.arrays import Array

#: The least eigenvalue of the overlap that the basis of that version keeps.
_LEAST_OVERLAP = 1e-9
#: The relative difference of two energies that rounding leaves in so poor a basis.
_SAME = 1e-6


def released_orbitals(hamiltonian: Hamiltonian, options: Options) -> tuple[Array | None, Options]:
    """The orbitals of such a checkpoint, and options that go on in a file beside it."""
    needs_no_conversion = hamiltonian.is_plain or not hamiltonian.is_closed
    if needs_no_conversion or options.checkpoint is None or not resumes(options):
        return None, options
    values, vectors = np.linalg.eigh(hamiltonian.overlap)
    kept, pairs = values > _LEAST_OVERLAP, hamiltonian.mean_field.mol.nelectron // 2
    checkpoint = Checkpoint(options.checkpoint, {})
    if not checkpoint.is_on(repr(Grassmann(int(kept.sum()), pairs))):
        return None, options
    basis = vectors[:, kept] / np.sqrt(values[kept])
    saved = checkpoint.carried()
    orbitals = (basis @ vectors.T if kept.all() else basis) @ saved.x
    energy = hamiltonian.field(
        hamiltonian.mean_field.make_rdm1(orbitals, np.full(pairs, 2.0))
    ).energy
    if not abs(energy - saved.f) <= _SAME * abs(energy):
        raise checkpoint.refusal(
            f"is from another problem: at its point the energy is {energy:.12g} here and was "
            f"{saved.f:.12g} there"
        )
    return orbitals, numbered(options, "continued")
