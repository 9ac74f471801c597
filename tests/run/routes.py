"""A problem for each route that a default call can take, with an answer that irm had no part in.

Each release stores a checkpoint of each route in tests/checkpoints; `tests/run/store.py` writes
them. So a route must never change: add a new one. Old releases import this file too, which is why
names that they lack are used only inside functions. The data of large problems repeat, so that
their files compress well.
"""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

import irm
import manifolds as m


class Route(NamedTuple):
    #: It takes the options of the run.
    call: Callable
    #: What `found` must give for the result.
    answer: object
    found: Callable = attrgetter("fun")


#: For each name, a function that makes the route.
ROUTES = {}


def family(prefix, make, cases):
    """A route for each of the `cases`, whose values are the arguments of `make`."""
    for name, arguments in cases.items():
        ROUTES[f"{prefix}-{name}"] = partial(make, *arguments)


def table(*shape, seed=0):
    """Numbers between -1 and 1 without a pattern, which no change of NumPy's generators alters."""
    k = np.arange(np.prod(shape)).reshape(shape) + 7 * seed + 1
    return (k * k * 7919 + k * 104729) % 10007 / 5003 - 1


def hermitian(n, is_complex=False):
    a = table(n, n) + 1j * table(n, n, seed=1) if is_complex else table(n, n)
    return a + a.conj().T


def chain(n):
    return sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def mass(n):
    return sparse.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(n, n), format="csr") / 6


def dense(a):
    return a.toarray() if sparse.issparse(a) else a


def theirs():
    import pymanopt

    return pymanopt.manifolds


# Manifolds.


def trace(manifold, n, p, is_complex=False, b=None, options=None):
    """The least trace over frames is the sum of the least eigenvalues."""
    a = hermitian(n, is_complex)
    call = partial(
        irm.minimize,
        lambda x: np.vdot(x, a @ x).real,
        jac=lambda x: 2 * a @ x,
        manifold=manifold(),
        rng=0,
        **options or {},
    )
    return Route(call, scipy.linalg.eigvalsh(a, b)[:p].sum())


def orthonormal(x):
    return x.T @ x - np.eye(x.shape[1])


MASS = mass(8).toarray()
family(
    "trace",
    trace,
    {
        "sphere": (lambda: m.Sphere(8), 8, 1),
        "complex-sphere": (lambda: m.ComplexSphere(6), 6, 1, True),
        "stiefel": (lambda: m.Stiefel(8, 2), 8, 2),
        "stiefel-large": (lambda: m.Stiefel(51, 2), 51, 2),
        "stiefel-feasible": (lambda: m.Stiefel(8, 2), 8, 2, False, None, {"feasible": True}),
        "stiefel-preconditioned": (
            *(lambda: m.Stiefel(8, 2), 8, 2, False, None),
            {"preconditioner": MASS},
        ),
        "complex-stiefel": (lambda: m.ComplexStiefel(6, 2), 6, 2, True),
        "grassmann": (lambda: m.Grassmann(8, 2), 8, 2),
        "complex-grassmann": (lambda: m.ComplexGrassmann(6, 2), 6, 2, True),
        "generalized-stiefel": (lambda: m.GeneralizedStiefel(8, 2, MASS), 8, 2, False, MASS),
        "generalized-grassmann": (
            *(lambda: m.GeneralizedGrassmann(8, 2, aslinearoperator(MASS)), 8, 2, False, MASS),
        ),
        "implicit": (lambda: m.Implicit(orthonormal, (8, 2)), 8, 2),
        "implicit-large": (lambda: m.Implicit(orthonormal, (17, 5)), 17, 5),
        "implicit-operator": (
            *(lambda: m.Implicit(lambda x: x @ x - 1, 8, lambda x: aslinearoperator(2 * x)), 8, 1),
        ),
        "pymanopt-sphere": (lambda: theirs().Sphere(8), 8, 1),
        "pymanopt-stiefel": (lambda: theirs().Stiefel(8, 2), 8, 2),
        "pymanopt-grassmann": (lambda: theirs().Grassmann(8, 2), 8, 2),
        "pymanopt-complex-grassmann": (lambda: theirs().ComplexGrassmann(6, 2), 6, 2, True),
    },
)


def nearest(manifold, target, start):
    """A weighted distance from a point of the manifold, which is the only minimizer near by."""
    is_tuple = isinstance(target, tuple)
    targets = target if is_tuple else (target,)
    weights = [2 + table(*t.shape) for t in targets]

    def cost(x):
        gaps = [part - t for part, t in zip(x if is_tuple else (x,), targets, strict=True)]
        slopes = tuple(2 * w * gap for w, gap in zip(weights, gaps, strict=True))
        value = sum(np.vdot(gap, slope).real for gap, slope in zip(gaps, slopes, strict=True)) / 2
        return 1 + value, slopes if is_tuple else slopes[0]

    return Route(partial(irm.minimize, cost, start, jac=True, manifold=manifold()), 1.0)


def turn(angle, seed=0):
    return scipy.linalg.expm(angle * (table(3, 3, seed=seed) - table(3, 3, seed=seed).T))


def turns(angle, count):
    return np.array([turn(angle, seed) for seed in range(count)])


def columns(angle, count):
    return tuple(turns(angle, count)[:, 0])


def projector(angle):
    return turn(angle)[:, :2] @ turn(angle)[:, :2].T


def on_sheet(v):
    return np.array([np.sqrt(1 + v @ v), *v])


ROTATED, PHASES = (turn(0.5), turn(0.1)), (np.exp(1j * table(5)), np.ones(5, complex))
DEFINITE, HALF = (MASS[:3, :3], np.eye(3)), 0.5 * table(3)
MIXED = (turn(0.5)[0], turn(0.5)[:, :2], HALF), (turn(0)[0], turn(0)[:, :2], np.zeros(3))
family(
    "nearest",
    nearest,
    {
        "euclidean": (lambda: m.Euclidean(3, 3), *ROTATED),
        "no-manifold": (lambda: None, *ROTATED),
        "no-manifold-complex": (lambda: None, *PHASES),
        "no-manifold-tuple": (lambda: None, *MIXED),
        "no-manifold-large": (lambda: None, table(110), np.zeros(110)),
        "oblique": (lambda: m.Oblique(3, 3), *ROTATED),
        "rotation": (lambda: m.SpecialOrthogonalGroup(3), *ROTATED),
        "projectors": (lambda: m.Projectors(3, 2), projector(0.5), projector(0)),
        "product": (lambda: m.Product(m.Sphere(3), m.Stiefel(3, 2), m.Euclidean(3)), *MIXED),
        "product-stacked": (lambda: m.Product([m.Sphere(3)] * 6), columns(0.5, 6), columns(0, 6)),
        "product-of-rotations": (
            lambda: m.Product([m.SpecialOrthogonalGroup(3)] * 5),
            *(tuple(turns(0.4, 5)), tuple(turns(0, 5))),
        ),
        "rotations": (lambda: m.SpecialOrthogonalGroup(3, k=2), turns(0.5, 2), turns(0, 2)),
        "circle": (lambda: m.ComplexCircle(5), *PHASES),
        "definite": (lambda: m.SymmetricPositiveDefinite(3), *DEFINITE),
        "hermitian-definite": (
            lambda: m.HermitianPositiveDefinite(3),
            *(hermitian(3, True) + 4 * np.eye(3), np.eye(3, dtype=complex)),
        ),
        "hyperboloid": (lambda: m.Hyperboloid(3), on_sheet(HALF), on_sheet(0 * HALF)),
        "pymanopt-euclidean": (lambda: theirs().Euclidean(3, 3), *ROTATED),
        "pymanopt-oblique": (lambda: theirs().Oblique(3, 3), *ROTATED),
        "pymanopt-rotation": (lambda: theirs().SpecialOrthogonalGroup(3), *ROTATED),
        "pymanopt-rotations": (
            *(lambda: theirs().SpecialOrthogonalGroup(3, k=2), turns(0.5, 2), turns(0, 2)),
        ),
        "pymanopt-circle": (lambda: theirs().ComplexCircle(5), *PHASES),
        "pymanopt-definite": (lambda: theirs().SymmetricPositiveDefinite(3), *DEFINITE),
        "pymanopt-ball": (lambda: theirs().PoincareBall(3), HALF, 0 * HALF),
        "pymanopt-positive": (lambda: theirs().Positive(3, 3), 2 + turn(1), np.ones((3, 3))),
        "pymanopt-product": (
            lambda: theirs().Product(
                [theirs().Sphere(3), theirs().Stiefel(3, 2), theirs().Euclidean(3)]
            ),
            *MIXED,
        ),
    },
)


def low_rank(manifold):
    """The theorem of Eckart and Young gives the answer."""
    a = table(5, 4)

    def cost(x):
        u, s, vt = x
        gap = u * s @ vt - a
        return np.sum(gap**2) / 2, (gap @ vt.T * s, np.diag(u.T @ gap @ vt.T), (u * s).T @ gap)

    call = partial(irm.minimize, cost, jac=True, manifold=manifold()(5, 4, 2), rng=0)
    return Route(call, np.sum(scipy.linalg.svdvals(a)[2:] ** 2) / 2)


family(
    "fixed-rank",
    low_rank,
    {"own": (lambda: m.FixedRankEmbedded,), "pymanopt": (lambda: theirs().FixedRankEmbedded,)},
)


# Derivatives and methods.


def valley(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def opaque(fun):
    """`fun` in a form that cannot be traced."""
    return lambda x: fun(np.array([float(entry) for entry in x]))


def rosenbrock(fun, options):
    return Route(partial(irm.minimize, fun, [-1.2, 1], **options), 0.0)


SLOPE = {"jac": scipy.optimize.rosen_der}
family(
    "valley",
    rosenbrock,
    {
        "traced": (valley, {}),
        "untraceable": (opaque(valley), {}),
        "scipy": (scipy.optimize.rosen, {}),
        "differences": (valley, {"jac": "3-point"}),
        "hessp": (valley, SLOPE | {"hessp": scipy.optimize.rosen_hess_prod}),
        "spectral": (valley, SLOPE | {"direction": "spectral"}),
        "newton": (valley, SLOPE | {"method": "newton", "hess": scipy.optimize.rosen_hess}),
        "trust-region": (valley, SLOPE | {"method": "trust-region"}),
    },
)


def rayleigh(wrap):
    a = hermitian(6)
    call = partial(irm.minimize, wrap(lambda x: x @ a @ x), manifold=m.Sphere(6), rng=0)
    return Route(call, np.linalg.eigvalsh(a)[0])


family("sphere", rayleigh, {"traced": (lambda fun: fun,), "untraceable": (opaque,)})


def through_scipy():
    def call(**options):
        method = irm.scipy_method
        return scipy.optimize.minimize(valley, [-1.2, 1], method=method, options=options, **SLOPE)

    return Route(call, 0.0)


def many_starts():
    route = trace(lambda: m.Sphere(4), 4, 1)
    return route._replace(
        call=partial(irm.multistart, *route.call.args, starts=2, **route.call.keywords)
    )


ROUTES |= {"scipy-method": through_scipy, "multistart": many_starts}


# Constraints. Each problem is built around a point that meets its optimality conditions.


def around(x, pull, even=False):
    """A convex quadratic that is 1 at `x`, where its gradient is `pull`."""
    weights = 1.0 if even else np.resize([1.0, 3, 9, 2, 5], x.shape)

    def cost(z):
        return 1 + np.sum((pull + weights * (z - x) / 2) * (z - x)), pull + weights * (z - x)

    return cost


def constrained(n, rows=0, kind="", has_bounds=False, options=None):
    """`kind` has words for the constraints, which hold with equality at the solution."""
    x = np.resize([0.0, 0.3, 0.6, 1, 0.5], n)
    pull, constraints = has_bounds * ((x == 0) - 1.0 * (x == 1)), []
    if rows:
        # Without "dense", each unknown is in one row, or with "wide" in three.
        a = sparse.csr_array((np.ones(n), (np.arange(n) * rows // n, np.arange(n))))
        a = sparse.vstack([a, a.multiply(x + 1), a.multiply(x**2 + 1)]) if "wide" in kind else a
        a = table(rows, n) if "dense" in kind else a
        constraints.append(LinearConstraint(a, -np.inf if "less" in kind else a @ x, a @ x))
        pull = pull - a.T @ np.full(a.shape[0], 0.1)
    if "ball" in kind:
        constraints.append(NonlinearConstraint(lambda z: z @ z, -np.inf, x @ x))
        pull = pull - x
    call = partial(
        irm.minimize,
        around(x, pull, "even" in kind),
        np.full(n, 0.4),
        jac=True,
        constraints=constraints,
        bounds=Bounds(0, 1) if has_bounds else None,
        **options or {},
    )
    return Route(call, 1.0)


family(
    "constraints",
    constrained,
    {
        "small": (10, 2, "ball"),
        "small-bounds": (10, 0, "", True),
        "small-all": (10, 2, "less ball", True),
        "small-trust-region": (10, 2, "ball", True, {"method": "trust-region"}),
        "large-few": (205, 2, "ball"),
        "large-many": (505, 101, "less"),
        "large-many-equations": (505, 101),
        "large-bounds": (205, 0, "", True),
        "large-bounds-sparse": (205, 41, "", True),
        "large-bounds-nonlinear": (205, 0, "ball", True),
        "large-bounds-dense": (205, 50, "dense", True),
        "large-bounds-feasible": (205, 41, "", True, {"feasible": True}),
        "huge-bounds": (3400, 680, "wide", True),
        "huge-bounds-distance": (3400, 680, "wide even", True),
    },
)


def cut(manifold, shape, count, has_bounds, options=None):
    """Columns of length 1 that are not negative, by bounds or in their first `count` entries."""
    x = np.resize(np.eye(2) if len(shape) == 2 else [0.0, 1, 2, 0, 3], shape)
    x /= np.linalg.norm(x, axis=0)
    is_held = has_bounds | (np.arange(x.size) < count).reshape(shape)
    rows = sparse.eye_array(count, x.size)
    call = partial(
        irm.minimize,
        around(x, 1.0 * ((x == 0) & is_held)),
        x + 0.2 * x.max() * np.resize([1, 0.5, 0.2, 0.7, 0], shape),
        jac=True,
        manifold=manifold(),
        constraints=[LinearConstraint(rows, 0, np.inf)] if count else (),
        bounds=Bounds(0, np.inf) if has_bounds else None,
        **options or {},
    )
    return Route(call, 1.0)


family(
    "cut",
    cut,
    {
        "few": (lambda: m.Sphere(10), (10,), 4, False),
        "many": (lambda: m.Sphere(105), (105,), 101, False),
        "bounds": (lambda: m.Sphere(10), (10,), 0, True),
        "bounds-large": (lambda: m.Sphere(205), (205,), 0, True),
        "bounds-huge": (lambda: m.Sphere(10_005), (10_005,), 0, True),
        "signed-frames": (lambda: m.Stiefel(102, 2), (102, 2), 0, True),
        "implicit": (lambda: m.Implicit(lambda x: x @ x - 1, 10), (10,), 4, False),
        "pymanopt": (lambda: theirs().Sphere(10), (10,), 4, False),
    },
)


# Convex terms and blocks.


def composite(term, x, pull, options=dict):
    """`pull` is minus a subgradient of the term at `x`, which is then the minimizer."""
    cost = around(x := np.array(x), np.array(pull))
    start = x + np.resize([0.3, 0.1, -0.2], x.shape)
    call = partial(irm.minimize_composite, cost, start, term, jac=True, **options())
    return Route(call, x, attrgetter("x"))


def approximated(name, **options):
    return lambda: {"approximation": getattr(irm.approximations, name)(**options)}


SPARSE, SHARES = [0.6, 0, -0.8, 0, 0], [0.2, 0, 0.5, 0.3, 0]
LASSO = irm.prox.L1(1), SPARSE, [-1, 0.5, 1, 0, -0.2]
SIMPLEX = irm.prox.Simplex(), SHARES, [1, 2, 1, 1, 3]
family(
    "composite",
    composite,
    {
        "l1": LASSO,
        "l1-large": (LASSO[0], LASSO[1] * 50, LASSO[2] * 50),
        "l1-quasi-newton": (*LASSO, approximated("QuasiNewton", spectral_steps=0)),
        "l1-proximal-gradient": (*LASSO, approximated("ProximalGradient")),
        "groups": (irm.prox.GroupL1([[0, 2], [1, 3, 4]]), SPARSE, [-0.6, 0.1, 0.8, 0.1, 0]),
        "box": (irm.prox.Box(0, 0.5), SHARES, [0, 1, -1, 0, 1]),
        "ball": (irm.prox.Ball(), SPARSE, [-0.6, 0, 0.8, 0, 0]),
        "simplex": SIMPLEX,
        "ball-frank-wolfe": (
            irm.prox.Ball(),
            SPARSE,
            [-12, 0, 16, 0, 0],
            approximated("FrankWolfe"),
        ),
        "hyperplane": (irm.prox.Hyperplane(1, 1, lower=0), *SIMPLEX[1:]),
        "l1-on-a-sphere": (*LASSO, lambda: {"manifold": m.Sphere(5)}),
        "box-on-a-sphere": (
            *(irm.prox.Box(0), np.sqrt(SHARES), [0, 1, 0, 0, 1]),
            lambda: {"manifold": m.Sphere(5)},
        ),
    },
)


def blocks(direction, by_terms=False, convex_set=SIMPLEX[0], pull=1.0):
    x = np.array([0.2, 0.5, 0.3, 0.6, 0.3, 0.1])
    cost, sets = around(x, np.full(6, pull)), [(3, convex_set)] * 2
    halves = [irm.Term(i, around(x[i], np.ones(3)), jac=True) for i in ([0, 1, 3], [2, 4, 5])]
    fun, options = (halves, {}) if by_terms else (cost, {"jac": True})
    call = partial(irm.minimize_blocks, fun, np.ones(6) / 3, sets, direction=direction, **options)
    return Route(call, x, attrgetter("x"))


family(
    "blocks",
    blocks,
    {
        "projected-gradient": ("projected-gradient",),
        "gauss-southwell": ("gauss-southwell",),
        "frank-wolfe": ("frank-wolfe",),
        "terms": ("projected-gradient", True),
        "box": ("projected-gradient", False, irm.prox.Box(0, 1), 0.0),
        "ball": ("projected-gradient", False, irm.prox.Ball(), 0.0),
        "hyperplane": ("projected-gradient", False, irm.prox.Hyperplane(1, 1, lower=0)),
    },
)


# Equations, games and traffic.


def equations(n, options, wrap=lambda fun: fun):
    """A monotone map, so that ones are its only root."""
    a = chain(n)
    fun = wrap(lambda x: 2 * (x - 1) + x**3 - 1 - np.diff(x, 2, prepend=1, append=1))
    if options.get("jac"):
        options = options | {"jac": lambda x: a + sparse.diags_array(2 + 3 * x**2)}
    return Route(partial(irm.root, fun, np.full(n, 9.0), **options), np.ones(n), attrgetter("x"))


family(
    "root",
    equations,
    {
        "small": (4, {}),
        "untraceable": (4, {}, opaque),
        "large": (300, {}),
        "sparse": (300, {"jac": True}),
        "bounds": (4, {"bounds": Bounds(0, 10)}),
        "projection": (4, {"projection": lambda x: np.clip(x, 0, 10)}),
    },
)


def game(unit, options, answer):
    costs = [lambda z: unit * (z[0] - 1) ** 2, lambda z: unit * (z[1] - z[0] / 2) ** 2]
    limit = None if options else lambda z: z[0] - 0.5
    players = [irm.Player(1, costs[0], limit), irm.Player(1, costs[1])]
    return Route(partial(irm.nash_equilibrium, players, 0, **options), answer, attrgetter("x"))


SHARED = {"shared": lambda z: z[0] + z[1] - 1, "normalized": True}
family(
    "game",
    game,
    {
        "own-limits": (1, {}, [0.5, 0.25]),
        "shared": (1, SHARED, [0.8, 0.2]),
        "small-units": (1e-5, SHARED, [0.8, 0.2]),
    },
)


def variational():
    call = partial(irm.quasi_variational, lambda x: x - 10, [0], lambda y, x: y + x / 4 - 5)
    return Route(call, [4.0], attrgetter("x"))


def roads():
    """All three roads take 3.5, as t = t₀ (1 + flow²) shows."""
    times = np.array([1.0, 2, 3])
    flows = np.sqrt(3.5 / times - 1)
    links = {"tail": [1] * 3, "head": [2] * 3, "free_flow_time": times, "capacity": 1}
    network = irm.traffic.Network(**links, b=1, power=2, origin=1, destination=2, demand=sum(flows))
    return Route(partial(irm.traffic.assign, network, 1e-12), times @ (flows + flows**3 / 3))


ROUTES |= {"quasi-variational": variational, "traffic": roads}


# Eigenvalues.


def eigen(a, p, which, form, b=None, options=None):
    a, options = a(), options or {}
    if b is None or np.all(dense(b).diagonal()):
        values = scipy.linalg.eigvalsh(dense(a), dense(b))
    else:  # A is definite, and the finite eigenvalues are the reciprocals of those of (B, A)
        values = 1 / scipy.linalg.eigvalsh(dense(b), dense(a))[-np.count_nonzero(b.diagonal()) :]
    order = np.abs(values - options["sigma"]) if "sigma" in options else values
    wanted = values[np.argsort(-order if which == "largest" else order)[:p]]
    b = None if b is None else form(b)
    call = partial(irm.eigenspace, form(a), p, which, b, rng=0, **options)
    return Route(call, wanted, attrgetter("eigenvalues"))


def grid(n):
    return sparse.kronsum(chain(n), 1.3 * chain(n), format="csr")


def ladder(n):
    return sparse.diags_array(np.arange(1.0, n + 1), format="csr") + chain(n)


CSR, OPERATOR = sparse.csr_array, aslinearoperator
SMALL, LUMPED = partial(chain, 24), sparse.diags_array(np.resize([1.0, 1, 0], 24), format="csr")
family(
    "eigen",
    eigen,
    {
        "dense-tiny": (partial(hermitian, 5), 2, "largest", dense),
        "dense-largest": (partial(hermitian, 60), 1, "largest", dense),
        "dense-smallest": (SMALL, 2, "smallest", dense),
        "dense-complex": (partial(hermitian, 20, True), 1, "smallest", dense),
        "sparse-largest": (SMALL, 2, "largest", CSR),
        "sparse-smallest": (SMALL, 2, "smallest", CSR),
        "sparse-large": (partial(chain, 300), 2, "smallest", CSR),
        "sparse-indefinite": (lambda: grid(8) - 3 * sparse.eye_array(64), 1, "smallest", CSR),
        "operator-largest": (SMALL, 2, "largest", OPERATOR),
        "operator-slow": (lambda: ladder(60) @ ladder(60) @ ladder(60), 1, "smallest", OPERATOR),
        "mass-dense": (SMALL, 1, "smallest", dense, mass(24)),
        "mass-sparse": (SMALL, 1, "largest", CSR, mass(24)),
        "mass-operator": (SMALL, 1, "smallest", OPERATOR, mass(24)),
        "mass-large": (partial(chain, 100), 1, "smallest", CSR, mass(100)),
        "mass-singular": (SMALL, 1, "smallest", CSR, LUMPED),
        "mass-singular-largest": (SMALL, 1, "largest", CSR, LUMPED),
        "sigma-dense": (SMALL, 2, "smallest", dense, None, {"sigma": 1.1}),
        "sigma-sparse": (SMALL, 2, "smallest", CSR, mass(24), {"sigma": 1.1}),
        "sigma-below": (SMALL, 2, "smallest", CSR, None, {"sigma": -1.0}),
        "guess": (SMALL, 1, "smallest", CSR, None, {"x0": np.ones((24, 1))}),
        "given": (SMALL, 1, "smallest", CSR, None, {"preconditioner": dense(mass(24))}),
        "infeasible": (SMALL, 1, "smallest", CSR, None, {"feasible": False}),
        "multigrid": (partial(grid, 8), 1, "smallest", CSR, None, {"preconditioner": "multigrid"}),
    },
)


# The other ready problems.


def alignment(n, p, form, has_c=False, options=None):
    """B is an exact image of A, so X is the frame that made it."""
    a, c = table(12, n) * np.arange(1, n + 1), table(p, p + 1, seed=2) if has_c else None
    x = scipy.linalg.expm(0.3 * (table(n, n) - table(n, n).T))[:, :p]
    call = partial(irm.procrustes, form(a), a @ x @ c if has_c else a @ x, c, **options or {})
    return Route(call, x, attrgetter("x"))


GUESS = {"x0": np.eye(5, 2)}
family(
    "procrustes",
    alignment,
    {
        "square": (3, 3, dense),
        "square-guess": (3, 3, dense, False, {"x0": np.eye(3)}),
        "tall": (5, 2, dense),
        "tall-guess": (5, 2, dense, False, GUESS),
        "sparse": (5, 2, CSR),
        "operator": (5, 2, OPERATOR),
        "operator-guess": (5, 2, OPERATOR, False, GUESS),
        "with-c": (5, 2, dense, True),
        "weights": (5, 2, dense, False, GUESS | {"weights": 2 + table(12, 2)}),
    },
)


def noisy_alignment(n, p, form):
    """The misfit is orthogonal to the columns of A, so no X can lower it."""
    a = table(12, n) * np.arange(1, n + 1)
    rest = scipy.linalg.null_space(a.T) @ scipy.linalg.null_space(a.T).T @ table(12, p, seed=3)
    route = alignment(n, p, form)
    return route._replace(call=partial(irm.procrustes, form(a), a @ route.answer + rest))


def consensus():
    """Two shapes have the answer of the ordinary problem."""
    shapes = table(2, 6, 3)
    turned = shapes[0] @ scipy.linalg.orthogonal_procrustes(*shapes)[0]
    call = partial(irm.generalized_procrustes, shapes)
    return Route(call, np.linalg.norm(turned - shapes[1]), spread)


def spread(result):
    return np.linalg.norm(result.aligned[0] - result.aligned[1])


def electrons(form, kind):
    """Without repulsion, the energy is half the sum of the least eigenvalues."""
    call = partial(irm.ground_state, form(chain(8)), 2, 0.0, kind, rng=0)
    return Route(call, np.linalg.eigvalsh(dense(chain(8)))[:2].sum() / 2)


def octahedron():
    return Route(partial(irm.pack_spheres, 6, starts=2, rng=0), 90.0, attrgetter("min_angle"))


def hard_spheres():
    start = np.append(np.vstack([np.eye(3), -np.eye(3)]) + 0.3 * table(6, 3), 1)
    call = partial(irm.minimize, lambda x: x[-1], start, manifold=m.HardSpheres(6))
    return Route(call, 0.0)


def components():
    """The variables do not covary, so the best loading is the axis of the largest variance."""
    data = scipy.linalg.hadamard(8)[:, 1:6] * np.array([3, 1, 0.8, 0.5, 0.3])
    call = partial(irm.sparse_pca, data, 1, 0.5, x0=np.ones((5, 1)))
    return Route(call, np.eye(5, 1), attrgetter("x"))


def molecule(kind, spin):
    import pyscf

    def mean_field():
        atoms = [("H", (0, 0, 0.9 * i)) for i in range(4 - spin)]
        return getattr(pyscf.M(atom=atoms, basis="6-31g", spin=spin, verbose=0), kind)()

    def call(**options):
        return irm.interop.pyscf.ground_state(mean_field(), **options)

    return Route(call, mean_field().run(conv_tol=1e-11).e_tot)


family("procrustes-noisy", noisy_alignment, {"dense": (5, 2, dense), "operator": (5, 2, OPERATOR)})
family(
    "ground-state",
    electrons,
    {"orbitals": (CSR, "stiefel"), "projector": (dense, "projector")},
)
family("molecule", molecule, {"rhf": ("RHF", 0), "uhf": ("UHF", 1), "rohf": ("ROHF", 1)})
ROUTES |= {
    "generalized-procrustes": consensus,
    "pack-spheres": octahedron,
    "hard-spheres": hard_spheres,
    "sparse-pca": components,
}
