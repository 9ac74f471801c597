"""Local orbitals, against the cost functions, Hessians and solvers of `pyscf.lo`."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyscf import lo

from experiments.problems.chemistry import BENZENE, ETHYLENE, WATER
from irm.interop.pyscf import ground_state, localize
from tests.interop.test_pyscf import cell, molecule


def pipek_mezey(populations, mol, orbitals):
    localizer = lo.PM(mol, orbitals, pop_method=populations)
    # PySCF 2.13 makes its intrinsic atomic orbitals from the occupied ones of a mean field.
    localizer._scf = mol.RHF().set(mo_coeff=orbitals, mo_occ=np.full(orbitals.shape[1], 2))
    return localizer


METHODS = {"boys": (lo.Boys, {}, 1)} | {
    name: (partial(pipek_mezey, name), {"method": "pipek-mezey", "populations": name}, -1)
    for name in ("meta-lowdin", "lowdin", "mulliken", "iao")
}


@pytest.fixture(
    scope="module",
    params=[(WATER, "cc-pvdz"), (ETHYLENE, "6-31g"), (BENZENE, "sto-3g")],
    ids=["water", "ethylene", "benzene"],
)
def solved(request):
    return molecule(*request.param, symmetry=True).RHF().run()


@pytest.mark.parametrize("name", METHODS)
def test_canonical_orbitals_reach_a_minimum(solved, name):
    (peer, options, sign), mol = METHODS[name], solved.mol
    canonical = np.array(solved.mo_coeff[:, solved.mo_occ > 0])
    result = localize(mol, canonical, **options)
    assert result.success
    assert_allclose(result.x @ result.x.T, canonical @ canonical.T, atol=1e-12)
    assert_allclose(canonical @ result.rotation, result.x, atol=1e-14)
    judge = peer(mol, result.x)
    assert result.fun == pytest.approx(sign * judge.cost_function(), abs=1e-9)
    assert result.fun <= sign * peer(mol, peer(mol, canonical).kernel()).cost_function() + 1e-8
    gradient, product, _ = judge.gen_g_hop(np.eye(canonical.shape[1]))
    assert np.linalg.norm(gradient) < 1e-5
    assert np.linalg.eigvalsh([product(v) for v in np.eye(gradient.size)])[0] > -1e-5


def test_newton_steps_use_exact_products(solved):
    virtual = solved.mo_coeff[:, solved.mo_occ == 0][:, :6]
    for options in ({}, {"method": "pipek-mezey", "populations": "mulliken"}):
        result = localize(solved.mol, virtual, direction="newton", verify=True, **options)
        assert result.success and result.nit < 40


def test_a_cell_and_a_single_orbital():
    helium = cell()
    orbitals = ground_state(helium.RHF()).x
    result = localize(helium, orbitals, "pipek-mezey")
    assert result.fun == pytest.approx(-lo.PM(helium, result.x).cost_function(), abs=1e-9)
    assert result.success and result.fun < -1.99
    with pytest.raises(ValueError, match="periodic"):
        localize(helium, orbitals)
    alone = localize(helium, orbitals[:, :1], method="pipek-mezey")
    assert alone.success
    assert_allclose(abs(alone.x), abs(orbitals[:, :1]))


def test_refusals(solved):
    mol, c = solved.mol, solved.mo_coeff
    for given, options, error, words in [
        ((solved, c), {}, TypeError, "mean_field.mol"),
        ((mol, (c, c)), {}, ValueError, "each spin"),
        ((mol, c[1:]), {}, ValueError, "rows"),
        ((mol, 2 * c), {}, ValueError, "orthonormal"),
        ((mol, 1j * c), {}, ValueError, "complex"),
        ((mol, c), {"method": "er"}, ValueError, "pipek-mezey"),
        ((mol, c), {"populations": "becke"}, ValueError, "mulliken"),
    ]:
        with pytest.raises(error, match=words):
            localize(*given, **options)
