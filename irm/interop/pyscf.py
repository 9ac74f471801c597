"""Hartree–Fock and Kohn–Sham ground states of PySCF by direct minimization, and local orbitals."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from irm._front.solve import solve_smooth
from irm._front.start import locate
from irm._io.extras import require
from irm._model.objective import ReadyObjective
from irm._model.products import Products
from irm._options import Options
from irm._result import Result
from irm._run.many import best_of
from irm.interop._pyscf import localization
from irm.interop._pyscf.arguments import isolated, orthonormal, require_supported
from irm.interop._pyscf.given import given_start
from irm.interop._pyscf.guess import Guess
from irm.interop._pyscf.hamiltonian import Hamiltonian
from irm.interop._pyscf.orbitals import least_gap
from irm.interop._pyscf.output import Output, detached
from irm.interop._pyscf.released import released_orbitals
from irm.interop._pyscf.search import is_stable_unrestricted, lowest
from manifolds import Stiefel
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array
from manifolds._numerics.polar import q_factor

__all__ = ["ground_state", "localize"]

#: The iterations of a run unless `max_cycle` is set. A descent needs more than PySCF's 50 on just
#: those molecules where PySCF fails.
_MAXITER = 500
#: An empty orbital may lie so far below an occupied one, in hartree, and count as degenerate.
_DEGENERATE = 1e-5
#: The random rotation of the first start of a localization, in radians, which breaks its symmetry.
_NUDGE = 0.05


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MoleculeResult(Result):
    mo_coeff: Any
    mo_energy: Any
    mo_occ: Array
    mean_field: Any
    #: The defaults also serve pickles that lack these fields, which are all of closed shells.
    spin_square: float = 0.0
    stable: bool | None = None
    stable_unrestricted: bool | None = None

    @property
    def aufbau(self) -> bool:
        levels, held = self.mo_energy, self.mo_occ
        if hasattr(levels, "mo_ea"):  # a restricted open shell
            return least_gap((levels.mo_ea, levels.mo_eb), (held, held // 2)) > -_DEGENERATE
        return least_gap(np.atleast_2d(levels), np.atleast_2d(held)) > -_DEGENERATE

    def _details(self) -> dict[str, str]:
        names = "aufbau", "stable", "stable_unrestricted"
        known = {name: str(value) for name in names if (value := getattr(self, name)) is not None}
        return {"spin_square": f"{self.spin_square:.6f}"} | known


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LocalizedResult(Result):
    rotation: Array


def ground_state(
    mean_field: Any, *, x0: Any = None, starts: int = 1, external: bool = False, **options: Any
) -> MoleculeResult:
    """Minimize the energy of a molecule or a cell over its occupied orbitals, CᵀSC = I.

    Parameters
    ----------
    mean_field : RHF, UHF, ROHF, RKS, UKS or ROKS object of PySCF
        It is not changed. If it has been run, its orbitals are the start. Its ``init_guess``,
        ``irrep_nelec``, ``conv_tol``, ``conv_tol_grad`` and ``chkfile`` apply, and so does a
        ``max_cycle`` that you have set. A cell must be at the Γ point.
    x0 : array_like, pair of them, Result or mean field, optional
        Orbitals to start from, the occupied ones first. A pair has those of each spin.
    starts : int, default 1
        The number of runs, of which the lowest is returned. Each after the first starts from the
        initial guess with the orbitals near the gap mixed at random.
    external : bool, default False
        Also find out whether a restricted solution is unstable towards an unrestricted one. This
        turns on ``second_order``.
    **options
        Those of `irm.minimize` that say how to run. With ``second_order=True`` the run checks the
        stability of its solution, and follows any instability down to a minimum. By default
        ``feasible`` is True, ``rng`` is 0, and ``gtol`` is PySCF's own test of the gradient.

    Returns
    -------
    Result
        ``fun`` is the total energy in hartree, and ``nfev`` counts all Fock builds. ``x`` has the
        occupied orbitals, as a pair if the mean field is unrestricted. It also has these:

        - ``mo_coeff``, ``mo_energy``, ``mo_occ``: the canonical orbitals, as PySCF has them.
        - ``mean_field``: a copy of the argument that holds them, for PySCF's other methods.
        - ``spin_square``: the expectation of S².
        - ``aufbau``: whether no empty orbital lies below an occupied one of its spin.
        - ``stable``: whether it is a minimum among real orbitals of its kind and symmetry.
        - ``stable_unrestricted``: whether it stays one when each spin has its own orbitals.

        The last two are None if they were not checked, or if the check gave no verdict.

    Examples
    --------
    >>> import pyscf
    >>> hydrogen = pyscf.M(atom="H 0 0 0; H 0 0 2", basis="6-31g", verbose=0)
    >>> restricted = ground_state(hydrogen.RHF(), external=True)
    >>> round(restricted.fun, 6), restricted.stable, restricted.stable_unrestricted
    (-0.916271, True, False)
    >>> round(ground_state(hydrogen.UHF()).fun, 6)
    -1.000935
    """
    require_supported(mean_field)
    count = checks.integer("starts", starts)
    checks.switches(external=external)
    if external and options.get("second_order") is False:
        raise ValueError(
            "external=True needs the stability check, which second_order=False forbids"
        )
    settings = _settings(mean_field, options | ({"second_order": True} if external else {}))
    hamiltonian = Hamiltonian(isolated(mean_field))
    output, guess = Output(hamiltonian), Guess(hamiltonian, checks.generator(settings.seed))
    resumed, settings = released_orbitals(hamiltonian, settings)
    first = given_start(hamiltonian, x0 if resumed is None else resumed) or guess.first()
    further = itertools.islice(guess.further(), count - 1)
    watch = output.watch if output.is_named else None
    found = lowest(hamiltonian, itertools.chain([first], further), settings, watch)

    result, solved = found.result, hamiltonian.mean_field
    output.finish(found.state, result.success, result.nit)
    unrestricted, builds = None, 0
    if external and found.is_stable and hamiltonian.is_unrestricted:
        unrestricted = True
    elif external and found.is_stable:
        unrestricted, builds = is_stable_unrestricted(hamiltonian, found, settings)
    molecule = MoleculeResult._extending(
        result,
        x=_occupied(solved.mo_coeff, solved.mo_occ),
        nfev=hamiltonian.builds + builds,
        mean_field=solved,
        **{name: detached(getattr(solved, name)) for name in ("mo_coeff", "mo_energy", "mo_occ")},
        spin_square=_spin_square(hamiltonian),
        stable=found.is_stable,
        stable_unrestricted=unrestricted,
    )
    return dataclasses.replace(molecule, message=" ".join(_sentences(molecule, settings, external)))


def _sentences(result: MoleculeResult, settings: Options, external: bool) -> Iterator[str]:
    yield result.message
    if result.success and settings.second_order is None:
        yield "Pass second_order=True to check that it is stable."
    if result.stable is False:
        yield "It is unstable: a rotation of the orbitals lowers the energy."
    if result.stable_unrestricted is False:
        yield "It is unstable towards an unrestricted solution, which UHF or UKS would find."
    if external and result.stable_unrestricted is None:
        yield "Its stability towards an unrestricted solution could not be checked."
    if not result.aufbau:
        yield "It is not aufbau: an empty orbital lies below an occupied one."


def _settings(mean_field: Any, options: dict[str, Any]) -> Options:
    """Our gradient is twice PySCF's, but for the rotations between the shells of ROHF."""
    theirs = mean_field.conv_tol_grad or math.sqrt(mean_field.conv_tol)
    gtol = theirs * (math.sqrt(2) if mean_field.istype("ROHF") else 2)
    usual = require("pyscf.scf", "pyscf").hf.SCF.max_cycle
    is_set = "max_cycle" in vars(mean_field) or mean_field.max_cycle != usual
    return Options.of(
        options,
        maxiter=max(mean_field.max_cycle, 0) if is_set else _MAXITER,
        gtol=None if "tol" in options else gtol,
        feasible=True,
        verify=False,
    )


def _spin_square(hamiltonian: Hamiltonian) -> float:
    """A restricted determinant is a pure spin state, and no other has less."""
    s = abs(hamiltonian.counts[0] - hamiltonian.counts[1]) / 2
    mixed = hamiltonian.mean_field.spin_square()[0] if hamiltonian.is_unrestricted else 0.0
    return float(max(s * (s + 1), mixed))


def _occupied(orbitals: Any, occupations: Array) -> Any:
    if occupations.ndim == 2:
        return tuple(map(_occupied, orbitals, occupations))
    return np.array(orbitals[:, occupations > 0])


def localize(
    mol: Any,
    orbitals: Any,
    method: str = "boys",
    *,
    populations: str = "meta-lowdin",
    starts: int = 3,
    **options: Any,
) -> LocalizedResult:
    """Rotate orthonormal orbitals among themselves, so that each is as local as it can be.

    Parameters
    ----------
    mol : pyscf.gto.Mole or pyscf.pbc.gto.Cell
        A cell takes Pipek and Mezey's method only, at the Γ point.
    orbitals : array_like
        One orbital in each column, such as the ``x`` of `ground_state`. For an unrestricted
        solution, call this once for each spin.
    method : {"boys", "pipek-mezey"}
        The first minimizes the sum of the orbitals' variances. The second maximizes the sum of the
        squares of each orbital's populations on the atoms, and keeps σ and π orbitals apart.
    populations : {"meta-lowdin", "lowdin", "mulliken", "iao"}
        The populations of Pipek and Mezey's method, as ``pop_method`` in ``pyscf.lo``.
    starts : int, default 3
        The number of runs, of which the best is returned. The first starts near atomic orbitals,
        and the others at random.
    **options
        Those of `irm.minimize` that say how to run. By default ``rng`` is 0. A callback sees the
        rotation as ``x``.

    Returns
    -------
    Result
        ``x`` has the local orbitals, which are ``orbitals @ rotation``. ``fun`` is the sum of the
        variances in square bohr, or minus the sum of the squared populations.

    Examples
    --------
    >>> import pyscf
    >>> pair = pyscf.M(atom="He 0 0 0; He 0 0 5", basis="sto-3g", verbose=0)
    >>> local = localize(pair, ground_state(pair.RHF()).x, method="pipek-mezey")
    >>> local.success, round(local.fun, 6)
    (True, -2.0)
    """
    if not isinstance(mol, require("pyscf.gto", "pyscf").mole.MoleBase):
        raise TypeError(
            f"mol must be a molecule or a cell, such as mean_field.mol, got {type(mol).__name__}"
        )
    is_boys = checks.choice("method", method, ("boys", "pipek-mezey")) == "boys"
    checks.choice("populations", populations, localization.POPULATIONS)
    count = checks.integer("starts", starts)
    overlap = localization.overlap_of(mol)
    c = orthonormal(orbitals, overlap)
    spread = (
        localization.boys(mol, c)
        if is_boys
        else localization.pipek_mezey(mol, c, overlap, populations)
    )
    settings = Options.of(options, feasible=True, verify=False, preconditioner=spread.precondition)
    rng, p = checks.generator(settings.seed), c.shape[1]

    def run(u: Array, settings: Options) -> Result:
        objective = ReadyObjective(spread, Products(spread.hessp))
        start = locate(Stiefel(p, p), u)._replace(is_drawn=True)
        return solve_smooth(objective, start, settings).result

    nudge = np.eye(p) + _NUDGE / math.sqrt(p) * rng.standard_normal((p, p))
    first = localization.selected_columns(c, overlap) @ q_factor(nudge)
    further = (q_factor(rng.standard_normal((p, p))) for _ in range(count - 1))
    best = best_of(itertools.chain([first], further), run, settings)
    return LocalizedResult._extending(best, x=c @ best.x, rotation=best.x)
