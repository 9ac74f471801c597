"""The numbered conditions of Algorithm 1 of Francisco, Gonçalves, Bazán and Paredes.

First each is checked at values that follow from the paper's formula by hand. Then whole runs are
compared with a plain transcription of the algorithm, on problems where one condition decides.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import irm
import manifolds
from irm._directions.base import Direction
from irm._front.solve import restore_inexactly
from irm._front.start import locate
from irm._io.keys import keys
from irm._methods.restoration.merit import Merit, Value
from irm._methods.safeguard import Safeguard
from irm._model.iterate import Iterate
from irm._model.measure import ProjectedGradient
from irm._model.objective import Evaluation, UserObjective
from irm._model.problem import Problem
from irm._options import Options
from irm.rules import Monotone, ZhangHager

#: The constants of docs/method.md, with the r of an inexact restoration.
THETA_0, R, ALPHA, BETA, MU = 0.5, 0.1, 1e-4, 1e15, 1e-20
#: How far from the edge of a condition the values on its two sides are.
HAIR = 1e-9


@dataclass(frozen=True)
class Units:
    """Turns the paper's f into a user's, which `Merit` must turn back."""

    origin: float
    scale: float

    def merit(self, rule, r=0.0, theta=THETA_0):
        return Merit(rule, rule.start(), self.origin, self.scale, r, theta)

    def value(self, f, h):
        return Value(self.origin + self.scale * f, h)

    def reference(self, merit, x):
        """T as the paper has it."""
        return merit.theta * (merit.reference(x) - self.origin) / self.scale


@pytest.fixture(params=[Units(0.0, 1.0), Units(-24.0, 8.0)], ids=["as printed", "other units"])
def units(request):
    return request.param


def test_10_lets_a_restoration_raise_f_by_beta_h(units):
    merit, x = units.merit(Monotone()), units.value(1, 2e-15)  # f(x) + β h(x) = 3
    assert merit.admits_restoration(x, units.value(3 - HAIR, 0), noise=0)
    assert not merit.admits_restoration(x, units.value(3 + HAIR, 0), noise=0)


@pytest.mark.parametrize(
    ("r", "h_y", "f_y", "theta"),
    [
        # With f(x) = 0, h(x) = 1 and r = h(y) = 0, (11) is θ f(y) − (1 − θ) ≤ −1/2.
        # That is f(y) ≤ 1 / (2θ) − 1, which is 0, 1, 3, 7 … for θ = 1/2, 1/4, 1/8, 1/16 …
        (0, 0, -5, 1 / 2),
        (0, 0, 0, 1 / 2),
        (0, 0, HAIR, 1 / 4),
        (0, 0, 1, 1 / 4),
        (0, 0, 1 + HAIR, 1 / 8),
        (0, 0, 7, 1 / 16),
        (0, 0, 1000, 1 / 2048),
        # With r = h(y) = 1/2, it is θ f(y) − (1 − θ) / 2 ≤ −1/8.
        # That is f(y) ≤ 3 / (8θ) − 1/2, which is 1/4, 1, 5/2 …
        (0.5, 0.5, 0.25, 1 / 2),
        (0.5, 0.5, 0.25 + HAIR, 1 / 4),
        (0.5, 0.5, 2.5, 1 / 8),
        (0.5, 0.5, 2.5 + HAIR, 1 / 16),
    ],
)
def test_11_halves_theta_as_often_as_needed_and_no_more(units, r, h_y, f_y, theta):
    merit = units.merit(Monotone(), r)
    merit.update_penalty(units.value(0, 1), units.value(f_y, h_y), noise=0, restart=False)
    assert merit.theta == theta


@pytest.mark.parametrize(
    ("before", "restart", "f_y", "after"),
    [
        (1 / 32, False, 0, 1 / 32),
        (1 / 32, True, 0, 1 / 8),
        (1 / 4, True, 0, 1 / 2),
        (1 / 32, True, 7, 1 / 16),  # (11) takes half of the restart back
    ],
)
def test_theta_rises_only_at_a_restart(units, before, restart, f_y, after):
    """Section 4 of the paper restarts at min(θ₀, 4θ)."""
    merit = units.merit(Monotone(), theta=before)
    merit.update_penalty(units.value(0, 1), units.value(f_y, 0), noise=0, restart=restart)
    assert merit.theta == after


@pytest.mark.parametrize(("rule", "reference"), [(Monotone(), 4), (ZhangHager(0.5), 5)], ids=str)
class TestTheStep:
    """At θ = 1/4, φ falls from 7 to φ(x) = 4. With η = 1/2, T = (7/2 + 4) / (3/2) = 5."""

    def accepts(self, units, rule, f, h, decrease):
        merit, x, y = units.merit(rule, r=0.5, theta=1 / 4), units.value(4, 4), units.value(4, 2)
        merit.advance(units.value(28, 0), x)
        return merit.accepts(x, y, units.value(f, h), 1.0, units.scale * decrease, noise=0)

    def test_14_wants_a_merit_below_t_by_a_share_of_the_restoration(self, units, rule, reference):
        # (1 − r)/2 (h(y) − h(x)) = −1/2, so at h = 2 it is f/4 + 3/2 ≤ T − 1/2.
        edge = 4 * reference - 8
        assert self.accepts(units, rule, edge - HAIR, 2, decrease=0)
        assert not self.accepts(units, rule, edge + HAIR, 2, decrease=0)

    def test_25_wants_a_share_of_the_promised_decrease(self, units, rule, reference):
        # With αt⟨∇f, d⟩ = −10 it is f/4 ≤ T − 10/4. h has no part in it, and (14) holds.
        edge = 4 * reference - 10
        assert self.accepts(units, rule, edge - HAIR, 2, decrease=-10)
        assert not self.accepts(units, rule, edge + HAIR, 0, decrease=-10)


def test_15_and_16_average_the_merits(units):
    merit = units.merit(ZhangHager(0.5))
    points = [units.value(*p) for p in [(20, 0), (6, 2), (9, 5), (1, 1)]]  # φ = 10, 4, 7, 1
    assert units.reference(merit, points[0]) == pytest.approx(10)
    # Q = 3/2, 7/4, 15/8. C₁ = (10/2 + 4) / Q₁ = 6, and C₂ = (6 · 3/4 + 7) / Q₂ = 46/7. That is
    # below φ = 7, so T₂ = 7, and C₃ = (7 · 7/8 + 1) / Q₃ = 19/5.
    for (x, new), reference in zip(itertools.pairwise(points), [6, 7, 19 / 5], strict=True):
        merit.advance(x, new)
        assert units.reference(merit, new) == pytest.approx(reference)


@pytest.mark.parametrize(
    ("rule", "f", "h", "reference"),
    [
        (ZhangHager(0.5), 6, 2, 6),  # C = (10/2 + 4) / (3/2) stays, while φ(x) falls from 4 to 3
        (ZhangHager(0.5), -2, 10, 7),  # the same C, but φ(x) rises from 4 to 7
        (ZhangHager(0), 6, 2, 4),  # the paper's remark that η = 0 is not quite (5)
        (Monotone(), 6, 2, 3),
    ],
    ids=str,
)
def test_the_average_keeps_its_value_when_theta_is_halved(units, rule, f, h, reference):
    """T = max(C, φ(x, θ)), with the C of the old θ and the φ of the new one."""
    merit, x = units.merit(rule), units.value(f, h)
    merit.advance(units.value(20, 0), x)
    merit.update_penalty(x, units.value(f + h / 2, 0), noise=0, restart=False)
    assert merit.theta == 1 / 4
    assert units.reference(merit, x) == pytest.approx(reference)


class Proposing(Direction):
    """Proposes a given function of the projected gradient, and learns nothing."""

    name, saved, within_reach, needs_probe = "proposing", keys(), False, False

    def __init__(self, step):
        self._step = step

    def propose(self, y):
        return self._step(y.residual)

    def observe(self, secant):
        pass

    def forget(self):
        pass


@pytest.mark.parametrize("size", [1.0, 1e-6])
@pytest.mark.parametrize(
    ("d", "is_kept"),
    [
        # With ∇f = (1, 0) in units of the residual, (26) is d₁ ≤ −μ ‖d‖², and (27) is ‖d‖ ≥ μ̄.
        pytest.param([-1.01 * MU, 1], True, id="26 holds, nearly at a right angle"),
        pytest.param([-0.99 * MU, 1], False, id="26 fails, nearly at a right angle"),
        pytest.param([-0.99 / MU, 0], True, id="26 holds, very long"),
        pytest.param([-1.01 / MU, 0], False, id="26 fails, very long"),
        pytest.param([1, 1], False, id="26 fails, uphill"),
        pytest.param([-1.01 * MU, 0], True, id="27 holds"),
        pytest.param([-0.99 * MU, 0], False, id="27 fails"),
    ],
)
def test_26_and_27_decide_whether_the_gradient_replaces_a_direction(size, d, is_kept):
    y = Iterate.of(Evaluation(locate(None, np.zeros(2)).site, 0.0), np.array([size, 0.0]))
    taken, slope = Safeguard(y).direction(y, Proposing(lambda _: np.array(d, float)), 4 * size)
    assert_allclose(taken, d if is_kept else [-1 / 4, 0])  # the gradient over the curvature
    assert slope == pytest.approx(size * taken[0], rel=1e-12, abs=0)


class Circle(manifolds.Manifold):
    """The unit circle, with a restoration that only halves the distance from it.

    The restoration also turns the point, by `drift` times that distance. h is `weight` times it.
    """

    def __init__(self, weight=1.0, drift=0.0):
        self.weight, self.drift = weight, drift

    def restore(self, x):
        gap = math.hypot(*x) - 1
        return (1 + gap / 2) * on_the_circle(math.atan2(x[1], x[0]) + self.drift * gap)

    def project(self, y, v):
        return v - y * (y @ v) / (y @ y)

    def infeasibility(self, x):
        return self.weight * abs(math.hypot(*x) - 1)


def on_the_circle(angle):
    return np.array([math.cos(angle), math.sin(angle)])


@dataclass(frozen=True)
class Case:
    """Minimize the height on a `Circle` from (1, 0), by steps of −`sigma` times the residual."""

    sigma: float
    weight: float = 1.0
    drift: float = 0.0
    #: How steeply f falls with the distance from the centre, so that a restoration raises it.
    pull: float = 0.0
    eta: float = 0.0
    #: The number of iterations that are compared.
    length: int = 4

    @property
    def circle(self):
        return Circle(self.weight, self.drift)

    def f(self, x):
        return x[1] - self.pull * (math.hypot(*x) - 1)

    def gradient(self, x):
        return np.array([0.0, 1.0]) - self.pull * x / math.hypot(*x)

    def run(self, step=None, **given):
        """irm's run, by default without its shortcuts."""
        plain = {"shortcuts": False, "verify": False, "second_order": False}
        usual = {"rule": ZhangHager(self.eta), "maxiter": self.length, "ctol": 1e-8 * self.weight}
        options = Options(**plain | usual | given)
        problem = Problem(UserObjective(self.f, self.gradient), options, ProjectedGradient())
        direction = Proposing(step or (lambda residual: -self.sigma * residual))
        start = locate(self.circle, on_the_circle(0))
        return restore_inexactly(problem, direction, start, options).result


def algorithm_1(case, without=None):
    """Rows of t_k, θ_{k+1}, h(x_{k+1}) and f(y_{k+1}), perhaps `without` one of the conditions.

    It has two departures of docs/method.md: the units of f, and what follows where (10) fails.
    """
    circle, x = case.circle, on_the_circle(0)
    origin, scale = case.f(x), np.linalg.norm(circle.project(x, case.gradient(x))) / 100
    h = circle.infeasibility

    def f(x):
        return (case.f(x) - origin) / scale

    def phi(x, theta):
        return theta * f(x) + (1 - theta) * h(x)  # (4)

    def holds(condition, left, right):
        return without == condition or left <= right

    def share(condition):
        return 0 if without == f"the share in {condition}" else (1 - R) / 2 * (h(y) - h(x))

    def passes(z, t):
        armijo = reference + theta * ALPHA * t * slope
        is_lower = holds("14", phi(z, theta), reference + share("14"))
        return is_lower and holds("25", theta * f(z), armijo)

    y, theta, rows = x, THETA_0, []
    c, q = phi(x, theta), 1
    for _ in range(case.length):
        while not holds("11", phi(y, theta), phi(x, theta) + share("11")):
            theta /= 2
        d = -case.sigma * circle.project(y, case.gradient(y))
        slope = case.gradient(y) @ d / scale
        reference = phi(x, theta) if without == "15 and 16" else max(c, phi(x, theta))
        for t in 0.5 ** np.arange(50):
            if not passes(trial := y + t * d, t):
                continue
            restored = circle.restore(trial)
            while not holds("9", h(restored), R * h(trial)):
                restored = circle.restore(restored)
            if holds("10", f(restored), f(trial) + BETA * h(trial)):
                break
            if passes(trial := restored, t):
                break
        x, y = trial, restored
        c, q = (case.eta * q * reference + phi(x, theta)) / (case.eta * q + 1), case.eta * q + 1
        rows.append((t, theta, h(x), case.f(y)))
    return np.array(rows)


DECIDED_BY = {
    # One call of `restore` leaves half of h, and it takes four to leave a tenth.
    "9": Case(2, weight=100),
    # The restoration of a long step turns it back uphill, and h is too small to excuse that.
    "10": Case(1, weight=1e-20, drift=3, length=1),
    # The tangent step leaves the circle downwards, so its restoration raises f.
    "11": Case(0.5, length=2),
    "the share in 11": Case(0.5, length=2),
    # Each step lowers f, but a long one raises h by more.
    "14": Case(1, weight=1000),
    "the share in 14": Case(1, weight=1000),
    # f(1, −σ) is 0 at σ = 4/3. This step lowers it by 8e-5, which is not α σ = 1.3e-4.
    "25": Case(1.3332, weight=1e-3, pull=-2, length=1),
    # Long steps overshoot the lowest point, and only the average lets the merit rise.
    "15 and 16": Case(3, weight=100, eta=0.85),
}


def rows_of(result):
    history = result.history[1:]
    return np.column_stack([history.step, history.theta, history.infeasibility, history.fun])


@pytest.mark.parametrize(("condition", "case"), DECIDED_BY.items(), ids=DECIDED_BY)
def test_a_run_in_which_one_condition_decides(condition, case):
    expected, otherwise = algorithm_1(case), algorithm_1(case, without=condition)
    assert not np.array_equal(expected[:, :2], otherwise[:, :2])  # another t or θ
    assert_allclose(rows_of(case.run()), expected, rtol=1e-7)


@pytest.mark.parametrize("eta", [0, 0.5, 0.99])
@pytest.mark.parametrize("sigma", [3, 8])
@pytest.mark.parametrize(("drift", "pull"), [(0, 0), (1, 0), (0, 1)])
def test_longer_runs_take_the_steps_of_the_paper(eta, sigma, drift, pull):
    case = Case(sigma, weight=100, drift=drift, pull=pull, eta=eta, length=6)
    assert_allclose(rows_of(case.run()), algorithm_1(case), rtol=1e-6)


@pytest.mark.parametrize("shortcuts", [False, True])
def test_9_holds_at_each_iterate(shortcuts):
    circle, points = Circle(), []
    options = {"shortcuts": shortcuts, "callback": lambda now: points.append(now.x)}
    result = irm.minimize(lambda x: 3 * x[0] + 4 * x[1], [1, 0], manifold=circle, **options)
    assert result.success
    assert_allclose(result.x, [-0.6, -0.8], atol=1e-7)
    at_x = result.history.infeasibility[-len(points) :]
    at_y = np.array([circle.infeasibility(y) for y in points])
    assert at_y.max() > 1e-3  # the restoration is inexact indeed
    assert np.all(at_y <= R * at_x + 1e-15)


@pytest.mark.parametrize("shortcuts", [False, True])
def test_10_keeps_theta_from_collapsing(shortcuts):
    """Without (10), the first step is taken although it ends uphill, and (11) needs θ < 1e-20."""
    history = DECIDED_BY["10"].run(shortcuts=shortcuts, maxiter=3).history
    assert_array_equal(history.theta, THETA_0)
    assert np.all(np.diff(history.fun) < 0)


@pytest.mark.parametrize("shortcuts", [False, True])
def test_25_ends_a_zigzag_that_14_allows(shortcuts):
    """On f = x²/2, a step of −1.9999 ∇f lowers f, but would take 200,000 iterations to 1e-9."""
    options = Options(rule=Monotone(), shortcuts=shortcuts, gtol=1e-9, maxiter=20)
    problem = Problem(UserObjective(lambda x: x @ x / 2, np.copy), options, ProjectedGradient())
    direction = Proposing(lambda residual: -1.9999 * residual)
    result = restore_inexactly(problem, direction, locate(None, [1.0]), options).result
    assert result.success
    assert_array_equal(result.history.step[1:], [1 / 2] * 3)  # each leaves 5e-5 of x
    assert_allclose(result.x, [5e-5**3], rtol=1e-6)


@pytest.mark.parametrize("factor", [1.0, -1e25, -1e-25], ids=["26 uphill", "26 long", "27 short"])
def test_26_and_27_rescue_a_run_from_useless_directions(factor):
    """The run is the one that no proposal at all gives, so f is never called along a bad one."""
    case = Case(sigma=1, length=200)
    result, plain = (case.run(step, gtol=1e-6) for step in (lambda g: factor * g, lambda _: None))
    assert result.success
    assert_allclose(result.x, [0, -1], atol=1e-6)
    assert_array_equal(result.history, plain.history)


@pytest.mark.parametrize(
    ("x", "given", "residual"),
    [
        # ∇f = (1, 2, 2). The tangents at (0.6, 0.8, 0) have the basis (−0.8, 0.6, 0), (0, 0, 1).
        ([0.6, 0.8, 0], {"manifold": manifolds.Sphere(3)}, math.hypot(0.4, 2)),
        ([0.6, 0.8, 0], {"manifold": manifolds.Implicit(lambda x: x @ x - 1)}, math.hypot(0.4, 2)),
        # On the plane x₁ + x₂ + x₃ = 1, it is ∇f less its mean: (−2, 1, 1) / 3.
        ([1, 0, 0], {"constraints": {"type": "eq", "fun": lambda x: x.sum() - 1}}, 6**0.5 / 3),
        # Ω is x₃ ≥ 0, so the tangent set (7) has no room for the last entry of −∇f.
        ([1, 1, 0], {"bounds": [(None, None), (None, None), (0, None)]}, math.hypot(1, 2)),
    ],
    ids=["sphere", "equation", "constraint", "bound"],
)
def test_the_agp_test_reads_the_projected_gradient(x, given, residual):
    def at_the_start(gtol):
        options = {"gtol": gtol, "maxiter": 0, "second_order": False} | given
        return irm.minimize(lambda x: x[0] + 2 * x[1] + 2 * x[2], x, **options)

    above, below = at_the_start(1.001 * residual), at_the_start(0.999 * residual)
    assert above.optimality == pytest.approx(residual, rel=1e-8)
    assert above.success
    assert below.status is irm.Status.MAX_ITERATIONS


def test_the_agp_test_ends_a_run_at_the_first_iterate_that_passes():
    """At the angle a the residual is cos a, and a step of half of it turns by atan(cos a / 2)."""
    angles = [0.0]
    while math.cos(angles[-1]) > 1e-3:
        angles.append(angles[-1] - math.atan(math.cos(angles[-1]) / 2))
    result = Case(0.5, length=100).run(gtol=1e-3, feasible=True)
    assert result.success
    assert_allclose(result.history.optimality, np.cos(angles), rtol=1e-9)


def test_the_agp_test_wants_a_feasible_point():
    class Stuck(Circle):
        def restore(self, x):
            return x

    # The projected gradient is zero there.
    result = irm.minimize(lambda x: x[1], [0, -2], manifold=Stuck(), gtol=1e-3)
    assert result.status is irm.Status.INFEASIBLE
