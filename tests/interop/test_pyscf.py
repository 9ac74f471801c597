"""Ground states, against PySCF's own solvers and the methods that go on from them."""

import functools
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pyscf
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyscf import ao2mo, gto, mp, scf, sgx
from pyscf.pbc import gto as periodic

import irm
from experiments.benchmarks.molecules import newton_with_restarts
from experiments.problems.chemistry import STRETCHED_WATER, WATER, pair, tetrahedron
from irm.interop.pyscf import ground_state

NITROGEN, OXYGEN = pair("N", "N", 1.1), pair("O", "O", 1.208)


def molecule(atom=WATER, basis="6-31g", **options):
    return pyscf.M(atom=atom, basis=basis, verbose=0, **options)


def coarse(mean_field):
    mean_field.grids.level = 1
    return mean_field


def cell(**options):
    return periodic.M(
        atom="He 0 0 0; He 1.5 1.4 1.3",
        a=3 * np.eye(3),
        basis=[[0, [1.2, 1]], [0, [0.5, 1]]],
        mesh=[15] * 3,
        verbose=0,
        **options,
    )


def hubbard(sites=6, repulsion=2.0):
    mol = gto.M(verbose=0)
    mol.nelectron, mol.incore_anyway = sites, True
    hop, integrals = -np.roll(np.eye(sites), 1, axis=0), np.zeros((sites,) * 4)
    integrals[np.diag_indices(sites, 4)] = repulsion
    model = scf.RHF(mol)
    model.get_hcore, model.get_ovlp = lambda *_: hop + hop.T, lambda *_: np.eye(sites)
    model._eri = ao2mo.restore(8, integrals, sites)
    return model


KINDS = {
    "water": lambda: molecule(basis="cc-pvdz").RHF(),
    "fitted, with symmetry": lambda: molecule(symmetry=True).RHF().density_fit(),
    "PBE": lambda: coarse(molecule().RKS(xc="pbe")),
    "no virtual orbital": lambda: molecule("He 0 0 0", "sto-3g").RHF(),
    "relativistic": lambda: molecule().RHF().x2c(),
    "in a solvent": lambda: molecule().RHF().PCM(),
    "for Newton's method": lambda: molecule().RHF().newton(),
    "a model": hubbard,
    "UHF of a closed shell": lambda: molecule().UHF(),
    "triplet oxygen": lambda: molecule(OXYGEN, spin=2, symmetry=True).UHF(),
    "triplet oxygen, ROHF": lambda: molecule(OXYGEN, spin=2, symmetry=True).ROHF(),
    "nitric oxide": lambda: molecule(pair("N", "O", 1.151), spin=1).UHF(),
    "cation, UKS": lambda: coarse(molecule(spin=1, charge=1).UKS(xc="b3lyp")),
    "cation, ROKS": lambda: coarse(molecule(spin=1, charge=1).ROKS(xc="pbe")),
    "negative spin": lambda: molecule(spin=-1, charge=1).UHF(),
    "negative spin, ROHF": lambda: molecule(spin=-1, charge=1).ROHF(),
    "one electron": lambda: molecule("H 0 0 0", "cc-pvdz", spin=1).UHF(),
    "one electron, ROHF": lambda: molecule("H 0 0 0", "cc-pvdz", spin=1).ROHF(),
    "an empty spin": lambda: molecule(pair("H", "H", 1), spin=2).UHF(),
    "an empty spin, ROHF": lambda: molecule(pair("H", "H", 1), spin=2, symmetry=True).ROHF(),
    "manganese": lambda: molecule(tetrahedron("Mn", "H", 1.8), "3-21g", spin=5, charge=-2).UHF(),
    "cell": lambda: cell().RHF(),
    "cell, LDA": lambda: cell().RKS(),
    "cell, UHF": lambda: cell().UHF(),
}


@functools.cache
def energy_by_pyscf(kind):
    return KINDS[kind]().run().e_tot


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow_if(lambda kind: kind in ("in a solvent", "negative spin, ROHF", "manganese"))
def test_energies_agree_with_pyscf(kind):
    given = KINDS[kind]()
    result, theirs = ground_state(given, second_order=True), KINDS[kind]().run(conv_tol=1e-11)
    if not theirs.converged:  # on manganese, rounding decides whether PySCF's usual iteration does
        theirs = KINDS[kind]().run(KINDS[kind]().newton().run(conv_tol=1e-11).make_rdm1())
    assert result.success and result.stable and given.mo_coeff is None
    assert result.fun == pytest.approx(theirs.e_tot, abs=1e-7)
    solved = result.mean_field
    assert solved.converged and solved.energy_tot() == pytest.approx(result.fun, abs=1e-9)
    # PySCF's formula for a restricted open shell takes the spin to be positive.
    spin_square = 0.75 if kind == "negative spin, ROHF" else theirs.spin_square()[0]
    assert result.spin_square == pytest.approx(spin_square, abs=1e-4)
    assert_array_equal(result.mo_occ, theirs.mo_occ)
    if "one electron" not in kind and "Newton" not in kind:  # those have other virtual levels
        assert_allclose(result.mo_energy, theirs.mo_energy, atol=2e-4)
        for name, value in theirs.scf_summary.items():  # the gap is in eV, and the rest in hartree
            assert solved.scf_summary[name] == pytest.approx(value, abs=5e-3), name
    if kind != "negative spin, ROHF":  # there PySCF's gradient is not zero at its own solution
        gradient = solved.get_grad(solved.mo_coeff, solved.mo_occ, solved.get_fock())
        assert np.linalg.norm(gradient) < solved.conv_tol**0.5
    for x in result.x if isinstance(result.x, tuple) else [result.x]:
        assert_allclose(x.T @ theirs.get_ovlp() @ x, np.eye(x.shape[1]), atol=1e-12)


@pytest.mark.parametrize("options", [{}, {"external": True, "starts": 2}])
def test_every_fock_build_is_counted(options):
    mean_field, builds = molecule().RHF(), []
    build = mean_field.get_jk
    mean_field.get_jk = lambda *a, **k: builds.append(1) or build(*a, **k)
    assert ground_state(mean_field, **options).nfev == len(builds)
    assert options or len(builds) < 13


@pytest.mark.parametrize("kind", ["water", "nitric oxide", "triplet oxygen, ROHF", "in a solvent"])
@pytest.mark.slow_if(lambda kind: kind == "in a solvent")
def test_pyscf_goes_on_with_the_orbitals(kind):
    ours, theirs = ground_state(KINDS[kind](), gtol=1e-7).mean_field, KINDS[kind]()
    theirs.run(conv_tol=1e-12)
    assert mp.MP2(ours).run().e_corr == pytest.approx(mp.MP2(theirs).run().e_corr, abs=1e-6)
    assert_allclose(ours.Gradients().kernel(), theirs.Gradients().kernel(), atol=1e-5)
    assert ours.scf_summary["e1"] == pytest.approx(theirs.scf_summary["e1"], abs=1e-4)


def test_orbitals_keep_to_their_representations():
    result = ground_state(molecule(NITROGEN, symmetry=True).RHF())
    solved = result.mean_field
    assert solved.CCSD().run().ccsd_t() == pytest.approx(-0.007639, abs=1e-6)
    assert solved.TDA().run().e[0] == pytest.approx(0.3032, abs=1e-4)
    mol, c = solved.mol, np.array(result.mo_coeff)
    labels = pyscf.symm.label_orb_symm(mol, mol.irrep_id, mol.symm_orb, c, check=True)
    assert_array_equal(result.mo_coeff.orbsym, labels)


def test_singlet_oxygen_keeps_its_symmetry():
    ours = ground_state(molecule(OXYGEN, symmetry=True).RHF())
    # In D∞h, PySCF gives the filled and the empty π* one shape, and ends 8 mEh above this.
    theirs = molecule(OXYGEN, symmetry="D2h").RHF().run()
    assert ours.fun == pytest.approx(theirs.e_tot, abs=1e-8)
    counts = [
        sorted(filter(None, each.get_irrep_nelec().values())) for each in (ours.mean_field, theirs)
    ]
    assert counts[0] == counts[1]


@pytest.mark.parametrize(
    ("kind", "spin", "wanted"),
    [
        ("RHF", 0, {"A1": 8, "B1": 0, "B2": 2}),
        ("RHF", 0, {"B1": 0}),
        ("UHF", 2, {"A1": (4, 2), "B1": (1, 1), "B2": (1, 1)}),
        ("ROHF", 2, {"A1": (4, 3), "B1": (1, 1), "B2": (1, 0)}),
    ],
)
def test_requested_occupations(kind, spin, wanted):
    def make():
        return getattr(molecule(symmetry=True, spin=spin), kind)().set(irrep_nelec=wanted)

    result = ground_state(make(), starts=2)
    assert result.success and result.fun == pytest.approx(make().run().e_tot, abs=1e-7)
    assert wanted.items() <= result.mean_field.get_irrep_nelec().items()
    assert ("not aufbau" in result.message) == (not result.aufbau)


def test_occupations_that_are_not_aufbau_are_named():
    wanted = {"A1g": 0, "A1u": 2}
    result = ground_state(
        molecule(pair("H", "H", 0.74), symmetry=True).RHF().set(irrep_nelec=wanted)
    )
    assert result.mo_energy[0] > result.mo_energy[1]
    assert result.success and result.aufbau is False and "not aufbau" in result.message
    assert ground_state(molecule().RHF()).aufbau is True


def test_electrons_move_between_representations():
    mol = molecule(symmetry=True)
    excited = mol.RHF().set(irrep_nelec={"B1": 0}).run()
    assert ground_state(mol.RHF(), x0=excited).fun == pytest.approx(mol.RHF().run().e_tot, abs=1e-8)


def test_the_argument_is_not_changed():
    given = coarse(molecule().RKS()).PCM().run(max_cycle=1)
    solvent = given.with_solvent

    def state():
        saved = scf.chkfile.load(given.chkfile, "scf/e_tot")
        return (
            given.e_tot,
            solvent.e,
            solvent.v.sum(),
            given.mo_coeff.sum(),
            saved,
            dict(given.scf_summary),
        )

    before, result = state(), ground_state(given, maxiter=50)
    assert result.success and state() == before
    assert result.mean_field.with_solvent.e != solvent.e
    assert scf.chkfile.load(result.mean_field.chkfile, "scf/e_tot") == result.fun


def test_a_nearly_dependent_basis():
    chain = molecule([("H", (0, 0, 0.5 * i)) for i in range(10)], "6-31++g")
    result = ground_state(chain.RHF())
    assert result.success and result.fun == pytest.approx(-3.808924, abs=1e-6)
    assert result.mo_coeff.shape[1] < chain.nao


def trimmed(mean_field, threshold=0.1, **options):
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return scf.addons.remove_linear_dep_(mean_field, threshold, lindep=0.1, **options)


@pytest.mark.parametrize(
    "make",
    [
        lambda: trimmed(molecule(basis="6-31++g").RHF()),
        lambda: trimmed(molecule(basis="6-31++g", spin=1, charge=1).UHF()),
        lambda: trimmed(molecule(basis="6-31++g", spin=1, charge=1).ROHF()),
        lambda: trimmed(molecule(basis="6-31++g*", cart=True).RHF()),
        lambda: trimmed(
            molecule(basis="6-31++g").RHF(), cholesky_threshold=0.1, force_pivoted_cholesky=True
        ),
    ],
)
def test_the_threshold_of_remove_linear_dep(make, tmp_path):
    # The error that DIIS lowers includes the dropped functions, so it would not converge.
    theirs = make().run(diis=False, conv_tol=1e-11, max_cycle=200)
    assert theirs.converged and np.shape(theirs.mo_coeff)[-1] < theirs.mol.nao
    ground_state(make(), maxiter=2, checkpoint=tmp_path / "run.npz")
    result = ground_state(make(), checkpoint=tmp_path / "run.npz")
    assert result.success and result.fun == pytest.approx(theirs.e_tot, abs=1e-7)
    assert np.shape(result.mo_coeff) == np.shape(theirs.mo_coeff)


def test_that_threshold_with_symmetry():
    mol = molecule(basis="6-31++g", symmetry=True)
    result, overlap = ground_state(trimmed(mol.RHF())), mol.intor("int1e_ovlp")
    kept = [scf.addons.canonical_orth_(f.T @ overlap @ f, 0.1).shape[1] for f in mol.symm_orb]
    assert [sum(result.mo_coeff.orbsym == irrep) for irrep in mol.irrep_id] == kept
    assert result.success and sum(kept) < mol.nao and result.fun > mol.RHF().run().e_tot + 1e-3


def test_the_summary_is_of_the_returned_orbitals():
    given = molecule().RHF().run()
    given.scf_summary["e_solvent"] = 1.0
    for result in ground_state(given), ground_state(molecule().RHF(), maxiter=1):
        summary, levels = result.mean_field.scf_summary, result.mo_energy
        assert summary["gap"] == pytest.approx(27.211386 * (levels[5] - levels[4]))
        assert summary["e1"] + summary["e2"] + summary["nuc"] == pytest.approx(result.fun)
        assert "e_solvent" not in summary
    assert "gap" not in ground_state(KINDS["no virtual orbital"]()).mean_field.scf_summary


def test_seminumerical_exchange_is_on_its_final_grid():
    def fitted(first):
        mean_field = sgx.sgx_fit(molecule().RHF())
        mean_field.with_df.set(grids_level_i=first, grids_level_f=1)
        return mean_field

    assert ground_state(fitted(0)).fun == pytest.approx(fitted(1).run().e_tot, abs=1e-7)


@pytest.mark.parametrize("hook", ["check_convergence", "eig", "pre_kernel", "post_kernel"])
def test_a_hook_that_is_not_called_is_named(hook):
    mean_field = molecule().RHF()
    setattr(mean_field, hook, lambda *_, **__: None)
    with pytest.warns(RuntimeWarning, match=f"does not call the mean field's {hook}"):
        assert ground_state(mean_field).success


def test_stretched_hydrogen_breaks_its_spin_symmetry():
    result = ground_state(molecule(pair("H", "H", 6)).UHF())
    atom = molecule("H 0 0 0", spin=1).UHF().run()
    assert result.fun == pytest.approx(2 * atom.e_tot, abs=1e-6)
    assert result.spin_square == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: molecule().RHF(), True),
        (lambda: molecule(pair("N", "N", 2.5)).RHF(), False),
        (lambda: molecule(pair("C", "C", 1.243)).RHF(), False),
        (lambda: molecule(OXYGEN, spin=2).UHF(), True),
        (lambda: molecule(OXYGEN, spin=2).ROHF(), False),
        (lambda: molecule(pair("O", "O", 1.5), spin=2).UHF(), False),
        (lambda: coarse(molecule(spin=1, charge=1).UKS(xc="pbe0")), True),
    ],
)
def test_the_verdict_is_that_of_pyscf(make, expected):
    theirs = make().run(conv_tol=1e-11)
    assert theirs.stability(return_status=True)[2] == expected
    verdict = ground_state(theirs, second_order=True, maxiter=0, gtol=1e-4)
    assert verdict.stable is expected and verdict.success is expected
    followed = ground_state(theirs, second_order=True)
    assert followed.stable and followed.mean_field.stability(return_status=True)[2]
    assert (followed.fun < theirs.e_tot - 1e-6) != expected


def test_no_verdict_without_a_check():
    result = ground_state(molecule().RHF())
    assert result.stable is None and result.stable_unrestricted is None
    assert "second_order=True" in result.message
    assert ground_state(molecule().RHF(), external=True, maxiter=2).stable is None


@pytest.mark.parametrize("second_order", [None, True])
def test_a_run_that_ends_on_a_saddle_says_so_whichever_probe_found_it(second_order):
    stretched = molecule(pair("H", "H", 2.5))
    restricted = stretched.RHF().run(conv_tol=1e-13)
    assert not restricted.stability(internal=False, external=True, return_status=True)[3]
    saddle = scf.addons.convert_to_uhf(restricted)
    result = ground_state(stretched.UHF(), x0=saddle, maxiter=0, second_order=second_order)
    assert result.stable is False and not result.success and "It is unstable" in result.message
    assert ground_state(stretched.UHF(), x0=saddle, maxiter=1).stable is None


@pytest.mark.parametrize("kind", ["in a solvent", "cation, ROKS", "negative spin"])
@pytest.mark.slow_if(lambda kind: kind != "negative spin")
def test_the_least_curvature_is_that_of_differences(kind):
    """A `get_veff` of the user's has no response function, so the products are differences."""
    plain = KINDS[kind]()
    own = KINDS[kind]()
    own.__class__ = type(
        "Own", (type(own),), {"get_veff": lambda *a, **k: type(plain).get_veff(*a, **k)}
    )
    exact, rough = (ground_state(each, second_order=True) for each in (plain, own))
    assert rough.stable and rough.min_curvature == pytest.approx(exact.min_curvature, abs=1e-3)


def test_the_least_curvature_is_that_of_the_orbital_hessian():
    result = ground_state(molecule().RHF(), second_order=True)
    a, b = result.mean_field.TDHF().get_ab()
    size = a.shape[0] * a.shape[1]
    least = np.linalg.eigvalsh(4 * (a + b).reshape(size, size))[0]
    assert result.min_curvature == pytest.approx(least, abs=1e-3)


@pytest.mark.parametrize(
    ("distance", "kind", "expected"),
    [(1.15, "RHF", True), (1.25, "RHF", False), (1.25, "RKS", True), (2.0, "RKS", False)],
)
def test_instability_towards_an_unrestricted_solution(distance, kind, expected):
    mol = molecule(pair("H", "H", distance))
    result = ground_state(getattr(mol, kind)(), external=True)
    theirs = getattr(mol, kind)().run().stability(external=True, return_status=True)[3]
    assert result.stable and result.stable_unrestricted is expected and theirs == expected
    assert ("unrestricted" in result.message) != expected
    freed = ground_state(getattr(mol, f"U{kind[1:]}")(), x0=result, second_order=True)
    assert (freed.fun < result.fun - 1e-6) != expected


@pytest.mark.slow
def test_open_shells_and_models_towards_unrestricted_solutions():
    assert ground_state(KINDS["negative spin, ROHF"](), external=True).stable_unrestricted is False
    assert ground_state(KINDS["an empty spin, ROHF"](), external=True).stable_unrestricted is True
    assert ground_state(KINDS["nitric oxide"](), external=True).stable_unrestricted is True
    assert ground_state(KINDS["in a solvent"](), external=True).stable_unrestricted is True
    assert ground_state(KINDS["cell"](), external=True).stable_unrestricted is True
    # A ring of six sites becomes antiferromagnetic at U = 2.4.
    assert ground_state(hubbard(6, 2.3), external=True).stable_unrestricted is True
    assert ground_state(hubbard(6, 2.5), external=True).stable_unrestricted is False


def test_a_mean_field_without_an_unrestricted_form():
    def make():
        return coarse(pyscf.dft.RKSpU(molecule(), xc="pbe", U_idx=["O 2p"], U_val=[4.0]))

    result = ground_state(make(), external=True)
    assert result.stable and result.fun == pytest.approx(make().run().e_tot, abs=1e-7)
    assert result.stable_unrestricted is None and "could not be checked" in result.message


def test_several_starts():
    water = molecule(STRETCHED_WATER, "cc-pvdz").RHF()
    assert ground_state(water, starts=4, rng=1).fun == pytest.approx(-75.441204, abs=1e-6)
    carbon = molecule(pair("C", "C", 1.6), "sto-3g").RHF()
    once, again, other = (ground_state(carbon, starts=2, rng=rng) for rng in (3, 3, 4))
    assert once.history.fun[0] == pytest.approx(again.history.fun[0], abs=1e-9)
    assert once.history.fun[0] != pytest.approx(other.history.fun[0], abs=1e-6)


@pytest.mark.parametrize("atom", [pair("N", "N", 2), STRETCHED_WATER])
def test_broken_bonds_leave_spins_that_fit(atom):
    result = ground_state(molecule(atom).UHF())
    energy, is_stable = newton_with_restarts(molecule(atom).UHF())
    assert is_stable and result.fun == pytest.approx(energy, abs=1e-6)


@pytest.mark.parametrize("kind", ["water", "nitric oxide", "triplet oxygen", "cation, ROKS"])
@pytest.mark.slow_if(lambda kind: kind == "cation, ROKS")
def test_warm_starts(kind):
    cold = ground_state(KINDS[kind]())
    assert ground_state(KINDS[kind]().run(conv_tol=1e-11), second_order=False).nfev == 1
    for x0 in (cold, cold.x, cold.mo_coeff, cold.mean_field):
        assert ground_state(KINDS[kind](), x0=x0).nit == 0


def test_a_start_from_another_geometry():
    near = molecule(WATER.replace("0.1173", "0.12"))
    warm, cold = ground_state(near.RHF(), x0=molecule().RHF().run()), ground_state(near.RHF())
    assert warm.fun == pytest.approx(cold.fun, abs=1e-8) and warm.nfev < cold.nfev


def test_max_cycle():
    result = ground_state(molecule().RHF().set(max_cycle=2))
    assert result.status is irm.Status.MAX_ITERATIONS and result.nit == 2
    assert not result.mean_field.converged
    assert result.mean_field.energy_tot() == pytest.approx(result.fun, abs=1e-10)
    assert ground_state(molecule().RHF().set(max_cycle=2), maxiter=50).success


@pytest.mark.parametrize("kind", ["water", "triplet oxygen", "cell"])
def test_chkfile(kind, tmp_path):
    path, seen = str(tmp_path / "run.chk"), []

    def look(now):
        seen.append(scf.chkfile.load(path, "scf/e_tot") <= now.fun)

    result = ground_state(KINDS[kind]().set(chkfile=path), callback=look)
    assert seen and all(seen)
    saved = scf.chkfile.load(path, "scf")
    assert saved["e_tot"] == result.fun
    assert_array_equal(saved["mo_coeff"], result.mo_coeff)
    again = ground_state(KINDS[kind]().set(chkfile=path, init_guess="chkfile"))
    assert again.fun == pytest.approx(result.fun, abs=1e-8)


@pytest.mark.parametrize("kind", ["water", "triplet oxygen", "cation, ROKS"])
def test_checkpoints(kind, tmp_path):
    path, whole = tmp_path / "run.npz", ground_state(KINDS[kind]())
    assert not ground_state(KINDS[kind](), checkpoint=path, maxiter=3).success
    resumed = ground_state(KINDS[kind](), checkpoint=path)
    assert resumed.nit == whole.nit and resumed.nfev < whole.nfev
    assert resumed.fun == pytest.approx(whole.fun, abs=1e-10)


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("plain", molecule),
        ("symmetry", lambda: molecule(symmetry=True)),
        ("dependent", lambda: molecule([("H", (0, 0, 0.74 * i)) for i in range(6)], "6-31++g")),
    ],
)
def test_checkpoints_of_the_first_release(name, make, tmp_path):
    """Each holds four iterations of RHF."""
    stored = Path(__file__).parents[1] / "release" / "molecules" / f"0.1.0-{name}.npz"
    path = shutil.copy(stored, tmp_path)
    other = make().RHF()
    other.get_hcore = lambda *_: 1.01 * scf.hf.get_hcore(other.mol)
    with pytest.raises(ValueError, match="another problem"):
        ground_state(other, checkpoint=path)
    result, exact = ground_state(make().RHF(), checkpoint=path), make().RHF().run().e_tot
    assert result.success and result.fun == pytest.approx(exact, abs=1e-8)
    assert result.nfev < ground_state(make().RHF()).nfev
    assert ground_state(make().RHF(), checkpoint=path).nfev <= 3


@pytest.mark.parametrize("kind", ["triplet oxygen", "triplet oxygen, ROHF"])
def test_results_pickle(kind):
    result = ground_state(KINDS[kind]())
    again = pickle.loads(pickle.dumps(result))
    assert again.spin_square == result.spin_square and "spin_square" in repr(again)
    assert again.mean_field.energy_tot() == pytest.approx(result.fun, abs=1e-10)
    assert again.aufbau and result.aufbau


@pytest.mark.parametrize(
    "options",
    [
        {"direction": "newton"},
        {"direction": "spectral"},
        {"feasible": False},
        {"verify": True},
        {"tol": 1e-6},
    ],
)
@pytest.mark.parametrize("kind", ["water", "negative spin, ROHF"])
def test_the_options_of_minimize(kind, options):
    result = ground_state(KINDS[kind](), **options)
    assert result.success and result.fun == pytest.approx(energy_by_pyscf(kind), abs=1e-7)


@pytest.mark.parametrize(
    ("make", "options", "error", "words"),
    [
        (molecule, {}, TypeError, r"mol.RHF\(\)"),
        (lambda: cell().KRHF(kpts=cell().make_kpts([2, 1, 1])), {}, ValueError, "k-points"),
        (lambda: cell().RHF(kpt=np.array([0.1, 0, 0])), {}, ValueError, "k-points"),
        (lambda: molecule().RHF().smearing(0.01), {}, ValueError, "smearing"),
        (lambda: molecule().GHF(), {}, ValueError, "complex orbitals"),
        (lambda: molecule().RHF(), {"x0": 1j * np.eye(13)}, ValueError, "complex orbitals"),
        (lambda: scf.addons.frac_occ(molecule().RHF()), {}, ValueError, "frac_occ"),
        (lambda: scf.hf.RHF(molecule(OXYGEN, spin=2)), {}, ValueError, "needs ROHF"),
        (lambda: molecule().RHF().set(irrep_nelec={"A1": 8}), {}, ValueError, "symmetry=True"),
        (lambda: molecule(symmetry=True).RHF().set(irrep_nelec={"A1": 5}), {}, ValueError, "even"),
        (lambda: molecule(symmetry=True).RHF().set(irrep_nelec={"E": 2}), {}, ValueError, "irrep"),
        (lambda: molecule(symmetry=True).RHF().set(irrep_nelec={"B1": 6}), {}, ValueError, "B1"),
        (lambda: molecule("He 0 0 0", "sto-3g", spin=2).UHF(), {}, ValueError, "too few"),
        (lambda: molecule().RHF().set(chkfile="/no/such/run.chk"), {}, ValueError, "cannot write"),
        (lambda: molecule().RHF(), {"x0": np.eye(4)}, ValueError, r"shape \(13, 5\)"),
        (lambda: molecule().RHF(), {"x0": molecule().RHF()}, ValueError, "must have been run"),
        (lambda: molecule().RHF(), {"starts": 0}, ValueError, "starts"),
        (
            lambda: molecule().RHF(),
            {"external": True, "second_order": False},
            ValueError,
            "external",
        ),
    ],
)
def test_refusals(make, options, error, words):
    with pytest.raises(error, match=words):
        ground_state(make(), **options)
