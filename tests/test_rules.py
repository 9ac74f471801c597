"""The nonmonotone rules against their definitions, and in every line search."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

import irm
from irm import rules
from manifolds import Stiefel


def controlled(delta, k):
    return min(delta**2 if delta > 1 else delta**0.5, 50 / 2**k)


DEFINITIONS = {
    rules.Monotone(): lambda f: 0,
    rules.MaxWindow(0): lambda f: 0,
    rules.MaxWindow(3): lambda f: max(f[-4:]) - f[-1],
    rules.Dai(3): lambda f: max(f[-4:]) - f[-1],
    rules.ConvexCombination(0.3, window=2): lambda f: 0.3 * max(f[-3:]) + 0.7 * f[-1] - f[-1],
    rules.Controlled(2, window=3, bound=50, omega=2): lambda f: controlled(
        max(f[-4:]) - f[-1], len(f) - 1
    ),
    rules.LiFukushima(4, decay=0.5): lambda f: 4 / 2 ** (len(f) - 1),
}


@pytest.mark.parametrize("rule", DEFINITIONS, ids=repr)
@given(st.lists(st.integers(-40, 40).map(lambda k: k / 8), min_size=1, max_size=12))
def test_allowances(rule, values):
    memory = rule.start()
    for change in np.diff(values):
        memory = rule.advance(memory, change)
    assert rule.allowance(memory) == pytest.approx(DEFINITIONS[rule](values), abs=1e-12)


class Own(rules.Rule):
    def start(self):
        return (0.0,)

    def allowance(self, memory):
        return memory[0]

    def advance(self, memory, change):
        return (max(-change, 0) / 2,)


ALL = [Own(), *(getattr(rules, name)() for name in rules.__all__ if name != "Rule")]
A = np.diag(np.arange(1.0, 31))


@pytest.mark.parametrize("rule", ALL, ids=lambda rule: type(rule).__name__)
@pytest.mark.parametrize("shift", [0, 1e9])
def test_each_rule_in_each_line_search(rule, shift):
    def valley(x):
        return rosen(x) + shift, rosen_der(x)

    options = {"jac": True, "rule": rule}
    for result in (
        irm.minimize(valley, [-1.2, 1], **options),
        irm.minimize(valley, [-1.2, 1], method="newton", **options),
        irm.minimize(valley, [-1.2, 1], bounds=[(-2, 2)] * 2, **options),
        irm.minimize_composite(valley, [-1.2, 1], irm.prox.Box(-2, 2), **options),
    ):
        assert result.success, result.message
        assert_allclose(result.x, 1, atol=1e-4)
    for direction in ("lbfgs", "spectral"):
        options |= {"manifold": Stiefel(30, 3), "direction": direction, "rng": 0}
        result = irm.minimize(lambda x: (np.vdot(x, A @ x) + shift, 2 * A @ x), **options)
        assert result.success
        assert np.vdot(result.x, A @ result.x) == pytest.approx(6)


def test_the_reference_in_the_history_is_the_windows():
    history = irm.minimize(
        rosen, [-1.2, 1], jac=rosen_der, method="newton", rule=rules.MaxWindow(3)
    ).history
    expected = [history.fun[max(k - 4, 0) : k].max() for k in range(1, len(history))]
    assert_allclose(history.reference[1:], expected, atol=1e-12)


@pytest.mark.parametrize(
    "make",
    [
        lambda: rules.MaxWindow(-1),
        lambda: rules.ConvexCombination(1.5),
        lambda: rules.Controlled(0),
        lambda: rules.Controlled(omega=1),
        lambda: rules.LiFukushima(decay=1),
        lambda: type("Negative", (Own,), {"allowance": lambda self, memory: -1.0})(),
    ],
)
def test_bad_rules(make):
    with pytest.raises(ValueError, match="must"):
        irm.minimize(rosen, [0, 0], jac=rosen_der, rule=make())
