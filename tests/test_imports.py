"""`import irm` loads what a call needs, when it is made."""

import subprocess
import sys

import irm

HEAVY = ("scipy.optimize", "scipy.special", "autograd", "piqp", "joblib", "tqdm", "pymanopt")


def test_a_run_with_a_gradient_loads_no_other_library():
    code = f"""
import sys, irm, manifolds
irm.minimize(lambda x: (x[0], [1, 0]), [0.6, 0.8], jac=True, manifold=manifolds.Sphere(2))
irm.eigenspace([[2, 1], [1, 2]], 1)
loaded = [name for name in {HEAVY} if name in sys.modules]
assert not loaded, loaded
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_public_name_is_listed_and_loads():
    assert set(irm.__all__) <= set(dir(irm))
    assert all(getattr(irm, name).__name__.endswith(name) for name in irm.__all__)
    assert not hasattr(irm, "minimise")
