"""The problems of Moré, Garbow and Hillstrom, *Testing unconstrained optimization software*,
that Dai's Table 1 uses. Each gives its residuals and its start.
"""

import autograd
import autograd.numpy as np


def beale(n):
    targets = np.array([1.5, 2.25, 2.625])
    return (lambda x: targets - x[0] * (1 - np.array([x[1], x[1] ** 2, x[1] ** 3])), [1, 1])


def gulf(n, m=99):
    t = np.arange(1, m + 1) / 100
    y = 25 + (-50 * np.log(t)) ** (2 / 3)
    return (lambda x: np.exp(-(np.abs(y - x[1]) ** x[2]) / x[0]) - t, [5, 2.5, 0.15])


def wood(n):
    def residuals(x):
        pairs = [10 * (x[1] - x[0] ** 2), 1 - x[0], 90**0.5 * (x[3] - x[2] ** 2), 1 - x[2]]
        return np.array([*pairs, 10**0.5 * (x[1] + x[3] - 2), (x[1] - x[3]) / 10**0.5])

    return (residuals, [-3, -1, -3, -1])


def brown_dennis(n):
    t = np.arange(1, 21) / 5
    return (
        lambda x: (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2,
        [25, 5, -5, -1],
    )


def watson(n):
    powers = (np.arange(1, 30) / 29)[:, None] ** np.arange(n)

    def residuals(x):
        fit = powers[:, :-1] @ (np.arange(1, n) * x[1:]) - (powers @ x) ** 2 - 1
        return np.concatenate([fit, np.array([x[0], x[1] - x[0] ** 2 - 1])])

    return (residuals, np.zeros(n))


def rosenbrock(n):
    return (
        lambda x: np.concatenate([10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]]),
        [-1.2, 1] * (n // 2),
    )


def penalty_1(n):
    return (lambda x: np.append(1e-5**0.5 * (x - 1), x @ x - 0.25), np.arange(1, n + 1))


def penalty_2(n):
    i = np.arange(2, n + 1)
    y = np.exp(i / 10) + np.exp((i - 1) / 10)

    def residuals(x):
        e = np.exp(x / 10)
        small = 1e-5**0.5 * np.concatenate([e[1:] + e[:-1] - y, e[1:] - np.exp(-0.1)])
        return np.append(small, np.array([x[0] - 0.2, np.arange(n, 0, -1) @ x**2 - 1]))

    return (residuals, np.full(n, 0.5))


def variably_dimensioned(n):
    j = np.arange(1, n + 1)
    return (lambda x: np.append(x - 1, (j @ (x - 1)) ** np.array([1, 2])), 1 - j / n)


def trigonometric(n):
    i = np.arange(1, n + 1)
    return (lambda x: n - np.sum(np.cos(x)) + i * (1 - np.cos(x)) - np.sin(x), np.full(n, 1 / n))


def chebyquad(n):
    integrals = np.array([0.0 if i % 2 else -1 / (i * i - 1) for i in range(1, n + 1)])

    def residuals(x):
        polynomials = [np.ones(n), 2 * x - 1]
        while len(polynomials) <= n:
            polynomials.append(2 * polynomials[1] * polynomials[-1] - polynomials[-2])
        return np.mean(np.array(polynomials[1:]), axis=1) - integrals

    return (residuals, np.arange(1, n + 1) / (n + 1))


PROBLEMS = {
    5: beale, 11: gulf, 14: wood, 16: brown_dennis, 20: watson, 21: rosenbrock, 23: penalty_1,
    24: penalty_2, 25: variably_dimensioned, 26: trigonometric, 35: chebyquad,
}  # fmt: skip


def problem(number, n):
    """The sum of squares, its gradient and the start."""
    residuals, x0 = PROBLEMS[number](n)

    def fun(x):
        with np.errstate(all="ignore"):
            return np.sum(residuals(x) ** 2)

    return fun, autograd.grad(fun), np.array(x0, dtype=float)
