"""A mean field of PySCF in an orthonormal basis: its energy, Fock matrices and response."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from irm._io.extras import require
from irm.interop._pyscf.arguments import real
from irm.interop._pyscf.basis import orthonormal_basis
from manifolds._numerics.arrays import Array, largest
from manifolds._numerics.cached import cached_property

#: The modules whose potentials PySCF's response functions are the whole derivative of. They leave
#: out a solvent and a Hubbard U, and of course what a user adds.
_WITH_RESPONSE = {"hf", "uhf", "rohf", "rks", "uks", "roks", "df_jk"}
#: Orbitals that differ by less differ by the rounding of an orthonormalization.
_ROUNDING = 1e-14


class Field(NamedTuple):
    energy: float
    #: One matrix for a closed shell, and otherwise one for each spin.
    focks: Array


class Hamiltonian:
    """The orbitals are C = `basis` X, so that XᵀX = CᵀSC.

    Occupations have a row for each Fock matrix, and a column for each column of X.
    """

    def __init__(self, mean_field: Any) -> None:
        self.mean_field = mean_field.build()
        # PySCF's iteration moves seminumerical exchange to its final grid as it converges.
        if (fit := getattr(mean_field, "with_df", None)) and hasattr(fit, "grids_level_f"):
            fit.build(level=fit.grids_level_f)
        self.is_unrestricted = mean_field.istype("UHF")
        self.is_closed = not (self.is_unrestricted or mean_field.istype("ROHF"))
        self.core = real("the core Hamiltonian", mean_field.get_hcore())
        self.overlap = real("the overlap", mean_field.get_ovlp())
        self.basis, irreps = orthonormal_basis(mean_field, self.overlap)
        self.has_symmetry = irreps is not None
        #: The irreducible representation of each function of the basis.
        self.irreps = np.zeros(self.basis.shape[1], int) if irreps is None else irreps
        #: Whether this is a closed shell with no symmetry, in a basis that has lost no function.
        self.is_plain = (
            self.is_closed and not self.has_symmetry and self.basis.shape == self.overlap.shape
        )
        pairs = mean_field.mol.nelectron // 2
        counts = (pairs, pairs) if self.is_closed else tuple(mean_field.nelec)
        #: The electrons of each spin. In a restricted open shell the larger number is first.
        self.counts = counts if self.is_unrestricted else tuple(sorted(counts, reverse=True))
        if max(counts) > len(self.irreps):
            raise ValueError(
                f"the basis has {len(self.irreps)} independent functions, too few for "
                f"{max(counts)} electrons of one spin"
            )
        #: The Fock builds so far. A product with the response is one too.
        self.builds = 0
        self._latest: tuple[Array, Array, Field] | None = None

    @cached_property
    def atoms(self) -> Array:
        """The atom of each basis function. In a model without atoms, each function is a site."""
        mol, size = self.mean_field.mol, len(self.overlap)
        if not mol.natm or mol.nao != size:
            return np.arange(size)
        return np.repeat(np.arange(mol.natm), np.diff(mol.aoslice_by_atom()[:, 2:]).ravel())

    def coordinates(self, orbitals: Array) -> Array:
        return np.asarray(self.basis.T @ (self.overlap @ orbitals))

    def transformed(self, matrices: Any) -> Array:
        """Operators in the basis, as a stack."""
        stack = real("the Fock matrix", matrices).reshape(-1, *self.overlap.shape)
        return np.asarray(self.basis.T @ stack @ self.basis)

    def field_at(self, x: Array, occupations: Array) -> Field:
        """The mean field's `scf_summary` and its solvent are then those of this point too."""
        if self._latest is not None:
            near, same, field = self._latest
            if np.array_equal(occupations, same) and largest(x - near) < _ROUNDING:
                return field
        field = self.field(self._density(x, occupations))
        self._latest = x, occupations, field
        return field

    def _density(self, x: Array, occupations: Array) -> Any:
        """PySCF tags it with the orbitals, which makes the next build cheaper."""
        c = self.basis @ x
        if self.is_unrestricted:
            return self.mean_field.make_rdm1(np.array([c, c]), occupations)
        if self.is_closed:
            return self.mean_field.make_rdm1(c, occupations[0])
        # Here the open shell has spin up, also where the molecule's spin is negative.
        return require("pyscf.scf.rohf", "pyscf").make_rdm1(c, occupations.sum(axis=0))

    def field(self, density: Any) -> Field:
        mean_field = self.mean_field
        self.builds, self._latest = self.builds + 1, None
        potential = mean_field.get_veff(mean_field.mol, density)
        fock = mean_field.get_fock(self.core, self.overlap, potential, density)
        if not (self.is_closed or self.is_unrestricted):
            fock = fock.focka, fock.fockb
        energy = float(np.real(mean_field.energy_tot(density, self.core, potential)))
        return Field(energy, self.transformed(fock))

    def response(self, x: Array, occupations: Array) -> Callable[[Array], Array] | None:
        """The change of the Fock matrices with X, by PySCF; None if it has no complete one."""
        module = getattr(self.mean_field.get_veff, "__module__", None) or ""
        if not (module.startswith("pyscf.") and module.rpartition(".")[2] in _WITH_RESPONSE):
            return None
        c = self.basis @ x
        state = (c, occupations[0]) if self.is_closed else (np.array([c, c]), occupations)
        if not callable(generate := getattr(self.mean_field, "gen_response", None)):
            return None
        try:
            respond = generate(*state, hermi=1)
        except NotImplementedError:
            return None

        def change(v: Array) -> Array:
            half = (self.basis @ v) * occupations[:, None] @ c.T
            density = half + half.swapaxes(1, 2)
            self.builds += 1
            return self.transformed(respond(density[0] if self.is_closed else density))

        return change
