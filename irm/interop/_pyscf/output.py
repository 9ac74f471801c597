"""A solution, as PySCF keeps it: in a mean field, and in that object's `chkfile`."""

import math
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from irm._io.atomic import check_writable
from irm._io.extras import require
from irm.interop._pyscf.energy import State
from irm.interop._pyscf.hamiltonian import Hamiltonian
from irm.interop._pyscf.orbitals import as_pyscf, least_gap


class Output:
    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self._hamiltonian, self._least = hamiltonian, math.inf
        mean_field = hamiltonian.mean_field
        temporary = getattr(getattr(mean_field, "_chkfile", None), "name", None)
        #: Whether the user has named a file. PySCF's temporary one belongs to the user's object.
        self.is_named = bool(mean_field.chkfile) and mean_field.chkfile != temporary
        if self.is_named:
            check_writable(Path(mean_field.chkfile))

    def watch(self, state: State) -> None:
        """Keep the lowest orbitals so far in the file, for a job that is killed."""
        if state.field.energy < self._least:
            self._least = state.field.energy
            self._fill(state)
            self._dump()

    def finish(self, state: State, converged: bool, cycles: int) -> None:
        hamiltonian, mean_field = self._hamiltonian, self._hamiltonian.mean_field
        lib = require("pyscf.lib", "pyscf")
        # This rebuilds the solvent and the parts of the energy, if the last build was elsewhere.
        hamiltonian.field_at(state.point.x, state.point.filling.occupations)
        self._fill(state)
        self._note_gap()
        mean_field.converged, mean_field.cycles = converged, cycles
        # PySCF's own solver ends with this, which marks the pairs of degenerate orbitals.
        with lib.temporary_env(mean_field, verbose=0, chkfile=None):
            mean_field._finalize()
        if mean_field.chkfile and not self.is_named:
            maker = lib if hasattr(lib, "NamedTemporaryFile") else tempfile  # by PySCF's version
            mean_field._chkfile = maker.NamedTemporaryFile(dir=lib.param.TMPDIR)
            mean_field.chkfile = mean_field._chkfile.name
        self._dump()

    def _fill(self, state: State) -> None:
        mean_field = self._hamiltonian.mean_field
        canonical = as_pyscf(self._hamiltonian, state.orbitals)
        mean_field.mo_energy, mean_field.mo_coeff, mean_field.mo_occ = canonical
        mean_field.e_tot = state.field.energy

    def _note_gap(self) -> None:
        """From the highest occupied level to the lowest empty one, over both spins, in eV."""
        mean_field, unit = self._hamiltonian.mean_field, require("pyscf.data.nist", "pyscf")
        gap = least_gap([np.ravel(mean_field.mo_energy)], [np.ravel(mean_field.mo_occ)])
        mean_field.scf_summary.pop("gap", None)
        if math.isfinite(gap):
            mean_field.scf_summary["gap"] = gap * unit.HARTREE2EV

    def _dump(self) -> None:
        if path := self._hamiltonian.mean_field.chkfile:
            self._hamiltonian.mean_field.dump_chk(os.fspath(path))


def detached(value: Any) -> Any:
    """A copy of an array or of a pair of them, which keeps tags such as `orbsym`."""
    if isinstance(value, tuple | list):
        return tuple(map(detached, value))
    tags = getattr(value, "__dict__", None)
    return (
        require("pyscf.lib", "pyscf").tag_array(np.array(value), **tags)
        if tags
        else np.array(value)
    )
