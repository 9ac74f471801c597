"""Block decomposition, against quadratic programs and closed forms."""

import itertools
import math
from fractions import Fraction

import autograd.numpy as anp
import numpy as np
import piqp
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog
from sklearn.svm import SVC

import irm
from irm import Status, Term, rules
from irm.prox import L1, Ball, Box, Hyperplane, Simplex

PG, FW, GS = "projected-gradient", "frank-wolfe", "gauss-southwell"
PAIRINGS = [(PG, "armijo"), (PG, "quadratic"), (FW, "quadratic"), (GS, "quadratic")]
LINEARLY_CONVERGENT = [pairing for pairing in PAIRINGS if FW not in pairing]

#: Unit steps swing for as long as the rule allows, which by default is a thousand iterations.
SHORT_MEMORY = rules.ZhangHager(0.85)


def solve_qp(q, c, a, b, lower, upper):
    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_rel = 1e-11
    bounds = {
        k: np.broadcast_to(v, c.shape).astype(float) for k, v in (("x_l", lower), ("x_u", upper))
    }
    solver.setup(np.asfortranarray(q), c, np.asfortranarray(a), np.array(b, float), **bounds)
    assert solver.solve() == piqp.PIQP_SOLVED
    return solver.result.x


def quadratic(q, c, scale=1.0):
    return lambda x: (scale * (x @ q @ x / 2 + c @ x), scale * (q @ x + c))


def svm(n=120):
    rng = np.random.default_rng(0)
    y = rng.choice([-1.0, 1.0], n)
    points = rng.standard_normal((n, 4)) + 0.5 * y[:, None]
    return np.exp(-0.3 * ((points[:, None] - points) ** 2).sum(axis=2)), y


@pytest.mark.parametrize(("direction", "line_search"), PAIRINGS)
def test_the_dual_of_a_support_vector_machine(direction, line_search):
    kernel, y = svm()
    q, c = kernel * np.outer(y, y), -np.ones(y.size)
    expected = solve_qp(q, c, y[None], [0], 0, 2)
    result = irm.minimize_blocks(
        quadratic(q, c),
        np.zeros(y.size),
        [(y.size, Hyperplane(y, 0, lower=0, upper=2))],
        jac=True,
        direction=direction,
        line_search=line_search,
        maxiter=1000,
    )
    assert abs(y @ result.x) < 1e-12 and result.x.min() >= 0 and result.x.max() <= 2
    if direction == FW:  # its error falls like 1 / k
        assert result.status is Status.MAX_ITERATIONS
        assert result.fun == pytest.approx(quadratic(q, c)(expected)[0], rel=2e-3)
        return
    assert result.success
    assert_allclose(result.x, expected, atol=1e-5)
    assert result.fun == pytest.approx(quadratic(q, c)(expected)[0], rel=1e-10)
    libsvm = SVC(C=2, kernel="precomputed", tol=1e-9).fit(kernel, y)
    assert_array_equal(np.flatnonzero(result.x), np.sort(libsvm.support_))


def coupled():
    """Two simplices and an equation with bounds, on interleaved entries."""
    rng = np.random.default_rng(1)
    root, a = rng.standard_normal((16, 12)), np.array([2.0, -1.0, 0.5, -3.0])
    q, c = root.T @ root / 16, rng.standard_normal(12) / 2
    sets = Simplex(), Simplex(3), Hyperplane(a, -1, lower=-1, upper=[1, 1, np.inf, 0.2])
    blocks = [(slice(h, None, 3), convex) for h, convex in enumerate(sets)]
    rows, lower, upper = np.zeros((3, 12)), np.tile([0, 0, -1], 4), np.full(12, np.inf)
    rows[0, 0::3], rows[1, 1::3], rows[2, 2::3], upper[2::3] = 1, 1, a, sets[2].upper
    return q, c, blocks, solve_qp(q, c, rows, [1, 3, -1], lower, upper)


RULES = [rules.Monotone(), rules.ZhangHager(), rules.Dai(), rules.Controlled(), rules.LiFukushima()]


@pytest.mark.parametrize(("direction", "line_search"), LINEARLY_CONVERGENT)
@pytest.mark.parametrize(
    ("scale", "options"),
    [(1e-12, {}), (1e12, {}), (1, {"shortcuts": False}), *((1, {"rule": rule}) for rule in RULES)],
)
@pytest.mark.slow_if(lambda options: "shortcuts" in options)
def test_coupled_blocks(direction, line_search, scale, options):
    q, c, blocks, expected = coupled()
    pairing = {"direction": direction, "line_search": line_search}
    fun = quadratic(q, c, scale)
    if direction == GS and "shortcuts" in options:
        options = options | {"rule": SHORT_MEMORY}
    result = irm.minimize_blocks(fun, np.full(12, 7), blocks, jac=True, **pairing, **options)
    assert result.success
    assert_allclose(result.x, expected, atol=1e-6)
    again = irm.minimize_blocks(fun, result.x, blocks, jac=True, **pairing, **options)
    assert again.success and again.fun == pytest.approx(result.fun, rel=1e-12)


@pytest.mark.parametrize("shortcuts", [True, False])
def test_frank_wolfe_finds_vertices_interior_points_and_points_on_a_sphere(shortcuts):
    target = np.array([[5, -1, 0], [0.2, 0.7, 0.4], [3, 0, 4]])
    blocks = [(3, Simplex()), (3, Box(0, 1)), (3, Ball())]
    result = irm.minimize_blocks(
        lambda x: anp.sum((x - target) ** 2),
        np.zeros((3, 3)),
        blocks,
        direction=FW,
        shortcuts=shortcuts,
        **({} if shortcuts else {"rule": SHORT_MEMORY}),
    )
    assert result.success
    assert_allclose(result.x, [[1, 0, 0], target[1], [0.6, 0, 0.8]], atol=1e-6)


def test_the_printed_steps():
    """From 0 on f = 2 (x − 3)², the unit step leads to 12, and is halved until f falls."""
    fun, blocks = lambda x: 2 * (x[0] - 3) ** 2, [(1, Box(-20, 20))]
    for line_search in ("armijo", "quadratic"):
        result = irm.minimize_blocks(fun, [0], blocks, line_search=line_search, shortcuts=False)
        assert_array_equal(result.history.fun[:2], [18, 0])
    # Entries 0 and 2 violate optimality most, and the step is λ = 1 in units of aᵀx.
    blocks = [(3, Hyperplane([2, 1, -4], 0, lower=-9, upper=9))]
    options = {"direction": GS, "shortcuts": False, "maxiter": 1}
    result = irm.minimize_blocks(lambda x: -4 * (x[0] + x[2]), np.zeros(3), blocks, **options)
    assert_array_equal(result.x, [0.5, 0, 0.25])


def test_a_direction_for_each_block_and_a_function_that_is_not_quadratic():
    cost = np.array([1.0, 3.0, 0.0, 8.0])

    def fun(x):
        if not (x[:4] > 0).all():
            return np.nan, x
        return x[:4] @ (cost + np.log(x[:4])) + np.cos(x[4]), [
            *(cost + np.log(x[:4]) + 1),
            -np.sin(x[4]),
        ]

    for direction in (PG, [GS, PG]):
        blocks = [(4, Simplex()), (1, Box())]
        result = irm.minimize_blocks(fun, [1, 1, 1, 1, 0.1], blocks, jac=True, direction=direction)
        assert result.success and math.cos(result.x[4]) == pytest.approx(-1)
        assert_allclose(result.x[:4], np.exp(-cost) / np.exp(-cost).sum(), atol=1e-7)


@pytest.mark.parametrize("seed", range(40))
def test_the_hyperplane_against_a_qp_and_an_lp(seed):
    rng, n = np.random.default_rng(seed), seed % 7 + 1
    a = rng.integers(-2, 3, n) + 3.0 * (np.arange(n) == 0)
    lower = rng.integers(-2, 1, n).astype(float)
    upper = lower + rng.integers(0, 3, n)
    b = a @ np.where(rng.random(n) < 0.5, lower, upper)  # at a vertex, or at the end of its range
    g, closed = rng.standard_normal(n), Hyperplane(a, b, lower=lower, upper=upper)
    best = linprog(g, A_eq=a[None], b_eq=[b], bounds=np.c_[lower, upper]).fun
    for x in (closed.linear_minimizer(g), closed.prox(-1e13 * g, 1.0)):
        assert closed.value(x) == 0 and g @ x == pytest.approx(best, abs=1e-12)
    lower[rng.random(n) < 0.3], upper[rng.random(n) < 0.3] = -np.inf, np.inf
    opened, v = Hyperplane(a, b, lower=lower, upper=upper), rng.integers(-3, 4, n) * 1.0
    x = opened.prox(v, 1.0)
    assert opened.value(x) == 0
    # Nothing in the set lies further along v − x.
    furthest = linprog(
        x - v, A_eq=a[None], b_eq=[b], bounds=np.c_[np.maximum(lower, -99), np.minimum(upper, 99)]
    )
    assert furthest.fun >= (x - v) @ x - 1e-9


def chain(count, calls=None, offset=0.0):
    """Simplices of three entries in a row, each entry drawn to a target and to its neighbour."""
    targets = np.random.default_rng(2).random(3 * count)

    def term(k, indices, weights, goal):
        def fun(v):
            if calls is not None:
                calls.append(k)
            miss = v @ weights - goal
            return miss**2 + offset * (k == 0), 2 * miss * weights

        return Term(indices, fun, jac=True)

    rows = [([i], [1.0], t) for i, t in enumerate(targets)]
    rows += [([i, i + 3], [1.0, -1.0], 0.0) for i in range(targets.size - 3)]
    matrix = np.zeros((len(rows), targets.size))
    for row, (indices, weights, _) in zip(matrix, rows, strict=True):
        row[indices] = weights
    sums = np.kron(np.eye(count), np.ones(3))
    expected = solve_qp(matrix.T @ matrix, -targets, sums, np.ones(count), 0, np.inf)
    terms = [term(k, indices, np.array(w), goal) for k, (indices, w, goal) in enumerate(rows)]
    return terms, [(3, Simplex())] * count, expected


@pytest.mark.parametrize("direction", [PG, GS])
def test_a_step_evaluates_only_the_terms_it_touches(direction):
    calls = []
    terms, blocks, expected = chain(30, calls)
    result = irm.minimize_blocks(terms, np.zeros(90), blocks, direction=direction)
    assert result.success and result.nfev == len(calls)
    assert_allclose(result.x, expected, atol=1e-6)
    # A trial in each of the 30 blocks is about 1.5 passes over the terms, and not 30. The last
    # iteration has the probe of curvature too.
    *steps, last = np.diff(result.history.nfev) / len(terms)
    assert max(steps) < 5 and last < 5 + 10


def test_a_pair_touches_fewer_terms_than_its_block():
    terms = [Term([i - 1], lambda v, i=i: (i * v @ v, 2 * i * v), jac=True) for i in range(1, 51)]
    options = {"direction": GS, "shortcuts": False, "rule": rules.Monotone(), "maxiter": 1}
    result = irm.minimize_blocks(terms, np.ones(50), [(50, Simplex())], **options)
    assert np.diff(result.history.nfev) == 2 and np.count_nonzero(result.x != 0.02) == 2


class Spy(rules.MaxWindow):
    """It notes Δ after each step."""

    def advance(self, memory, change):
        memory = super().advance(memory, change)
        self.seen.append(self.allowance(memory))
        return memory


@pytest.mark.parametrize("line_search", ["armijo", "quadratic"])
def test_the_line_search_keeps_its_digits_where_f_has_none(line_search):
    """Beside a term of 1e20, no step changes f. Exact arithmetic gives the true (4.43)."""

    def small(x):
        return (x[0] - 1) ** 2 + 7 * (x[0] - x[1]) ** 2 + 3 * (x[1] - 2) ** 2

    def slopes(x):
        return [2 * (x[0] - 1) + 14 * (x[0] - x[1]), 6 * (x[1] - 2) - 14 * (x[0] - x[1])]

    def run(constant, rule, **limits):
        points, terms = [np.array([9.0, -4.0, 1.0])], [Term([0, 1], small, jac=slopes)]
        terms.append(Term([2], lambda v: constant + v[0], jac=np.ones_like))
        options = {"rule": rule, "shortcuts": False, "line_search": line_search, "verify": False}
        blocks = [(2, Box(-10, 10)), (1, Box(1, 2))]
        result = irm.minimize_blocks(
            terms, points[0], blocks, callback=lambda now: points.append(now.x), **options, **limits
        )
        return result, points

    object.__setattr__(rule := Spy(3), "seen", [])
    result, points = run(1e20, rule)
    assert set(result.history.fun) == {1e20}  # so the naive differences are all 0
    exact = [small([Fraction(v) for v in point]) for point in points]
    deltas = [float(max(exact[max(k - 3, 0) : k + 1]) - exact[k]) for k in range(1, len(exact))]
    assert_allclose(rule.seen, deltas[: len(rule.seen)], rtol=1e-9, atol=1e-14)
    assert any(b > a for a, b in itertools.pairwise(exact))  # it is still nonmonotone
    assert result.success
    assert_allclose(result.x, [52 / 31, 55 / 31, 1], atol=1e-6)
    assert_array_equal(points[:30], run(0.0, rules.MaxWindow(3), maxiter=30)[1][:30])

    exact = [small([Fraction(v) for v in point]) for point in run(1e20, rules.Monotone())[1]]
    assert all(b <= a for a, b in itertools.pairwise(exact))


@pytest.mark.parametrize("shortcuts", [True, False])
def test_slopes_take_over_within_a_large_term(shortcuts):
    terms, blocks, expected = chain(4, offset=1e20)
    options = {} if shortcuts else {"shortcuts": False, "rule": SHORT_MEMORY}
    result = irm.minimize_blocks(terms, np.zeros(12), blocks, **options)
    assert result.success
    assert_allclose(result.x, expected, atol=1e-6)


@pytest.mark.parametrize("direction", [PG, GS])
@pytest.mark.parametrize("unit", [1e-3, 1e-6, 1e-9])
def test_a_small_set_is_solved_too(direction, unit):
    result = irm.minimize_blocks(
        lambda x: 1e6 * (x[2] - 2) ** 2 + 1e-9 * (x[0] / unit - 0.2) ** 4,
        [unit, 0, 0],
        [(2, Simplex(unit)), (1, Box())],
        direction=[direction, PG],
    )
    assert result.success
    assert result.x[0] / unit == pytest.approx(0.2, abs=1e-5)


def test_a_size_follows_the_highest_entry_of_the_block_before():
    blocks = [([1, 0], Simplex()), (1, Box(2, 3))]
    assert_allclose(irm.minimize_blocks(lambda x: x @ x, [1, 0, 3], blocks).x, [0.5, 0.5, 2])


def test_printed_steps_that_swing_get_advice_that_works():
    def cost(x):
        miss = x - [0.2, 0.3, 0.5]
        return 1000 * np.sum(miss**2), 2000 * miss

    def run(**options):
        options |= {"jac": True, "shortcuts": False}
        return irm.minimize_blocks(cost, [1, 0, 0], [(3, Simplex())], **options)

    assert "try Monotone()" in run().message
    assert run(rule=rules.Monotone()).success


@pytest.mark.parametrize("direction", [PG, GS])
def test_a_block_in_small_units_is_solved_too(direction):
    weights = np.geomspace(1, 100, 6)
    terms = [
        Term([0, 1], lambda v: 1e12 * (v[0] ** 2 + 3 * v[1] ** 2)),
        Term(slice(2, None), lambda v: 1e-6 * weights @ v**2),
    ]
    blocks = [(2, Simplex()), (6, Simplex())]
    result = irm.minimize_blocks(terms, np.ones(8), blocks, direction=direction)
    assert result.success
    assert_allclose(result.x, [0.75, 0.25, *(1 / weights / sum(1 / weights))], atol=1e-5)


def test_each_term_has_its_gradient_checked():
    blocks, huge = [(2, Box(0, 1))], Term([0], lambda v: 1e20 + v[0])
    wrong = Term([1], lambda v: (v[0] - 0.5) ** 2, jac=lambda v: 2 * v - 0.2)
    result = irm.minimize_blocks([huge, wrong], [0, 1], blocks)
    assert result.status is Status.BAD_GRADIENT and "term 1" in result.message

    def leaky(v):
        assert 0 <= v[0] <= 1
        return v[0] ** 2 - getattr(v, "_value", v)[0]

    result = irm.minimize_blocks([huge, Term([1], leaky)], [0, 1], blocks, gtol=1e-7, maxiter=20)
    assert "finite differences" in result.message
    assert_allclose(result.x, [0, 0.5], atol=1e-6)
    result = irm.minimize_blocks(lambda x: x @ x, [1, 1], blocks, jac=lambda x: 2 * x - 1)
    assert result.status is Status.BAD_GRADIENT


def test_terms_of_all_kinds_with_args():
    terms = [
        Term([0, 0], lambda v, s: v[0] * v[1] - s * v[0]),
        Term([1], lambda v, s: math.cosh(v[0] - s)),
        Term([2], lambda v, s: (v[0] + s) ** 2, jac=lambda v, s: 2 * (v + s)),
    ]
    result = irm.minimize_blocks(terms, np.zeros(4), [([3, 0], Box()), ([1, 2], Box())], args=2.0)
    assert result.success
    assert_allclose(result.x, [1, 2, -2, 0], atol=1e-6)


@pytest.mark.parametrize("direction", [PG, GS])
def test_an_unbounded_problem_is_no_success(direction):
    blocks = [(2, Hyperplane(1, 0))]
    result = irm.minimize_blocks(lambda x: x[0], [0, 0], blocks, direction=direction)
    assert result.status is Status.UNBOUNDED


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"direction": FW, "line_search": "armijo"}, "not proved"),
        ({"direction": GS, "line_search": "armijo"}, "not proved"),
        ({"direction": GS, "blocks": [(2, Box(0, 1))]}, r"needs a Simplex.*blocks\[0\]"),
        ({"direction": GS, "blocks": [(2, Hyperplane([1, 0], 1))]}, "without a zero"),
        ({"direction": FW, "blocks": [(2, Box(0))]}, "finite bounds"),
        ({"direction": FW, "blocks": [(2, Hyperplane([1, -1], 0, lower=0))]}, "finite bounds"),
        ({"direction": [PG, PG]}, "one name, or 1"),
        ({"direction": "newton"}, "direction must be one of"),
        ({"blocks": [(1, Simplex())]}, "entry 1 in 0 of them"),
        ({"blocks": [(2, Simplex()), ([0], Box())]}, "entry 0 in 2 of them"),
        ({"blocks": [(3, Simplex())]}, r"blocks\[0\].*0 to 1"),
        ({"blocks": [([0.0, 1.0], Simplex())]}, "integers"),
        ({"blocks": [Simplex()]}, "pair"),
        ({"blocks": [(2, L1())]}, "its set must be"),
        ({"blocks": [(2, Box([0, 0, 0]))]}, "lower must fit"),
        ({"blocks": [(2, Hyperplane(1, 3, upper=1))]}, r"blocks\[0\]: the set is empty"),
        ({"fun": [sum]}, "list of irm.Term"),
        ({"fun": [Term([2], sum)]}, "indices of term 0"),
        ({"fun": [Term([0], sum)], "jac": True}, "each Term takes its own"),
        ({"fun": [Term([0], sum), Term([0, 1], abs)]}, "(?s)one number.*in term 1"),
        ({"fun": lambda x: np.nan}, "finite"),
        ({"x0": [1j, 0]}, "real"),
        ({"manifold": None}, "unknown option"),
    ],
)
def test_mistakes(change, words):
    arguments = {"fun": lambda x: x @ x, "x0": [1, 0], "blocks": [(2, Simplex())]}
    with pytest.raises((ValueError, TypeError), match=words):
        irm.minimize_blocks(**arguments | change)
