"""The compiled inner loop: two-path steps under the nonmonotone quadratic line search."""

import math
from typing import Any

import numpy as np

from irm import rules
from irm.traffic._compiled import compiled
from manifolds._numerics.arrays import EPS, Array

_controlled = compiled(rules.controlled)
_MAX_TRIALS = 200


@compiled
def allowance(heights: Array, beta: float, cap: float) -> float:
    """g(Δ) of (5.14), from the last values of f less the current one."""
    delta = 0.0
    for height in heights:
        delta = max(delta, height)
    return min(delta, cap) if beta == 1 else _controlled(delta, beta, cap)


@compiled
def advance(heights: Array, change: float) -> None:
    """(4.44): the heights are sums of changes, never differences of f."""
    for k in range(heights.size - 1, -1, -1):
        heights[k] = (heights[k - 1] if k else 0.0) - change


@compiled
def shifted(road: Any, shift: float) -> tuple[float, float]:
    """The delay after `shift` is added to a link's flow, and the change of its term of f."""
    if road.weight == 0:
        return 0.0, road.fixed * shift
    flow, power = max(road.flow + shift, 0.0), road.power
    if abs(shift) >= road.flow / 2 or road.delay < 1e-200:
        delay = road.weight * (flow / road.capacity) ** power
        return delay, road.fixed * shift + (delay * flow - road.delay * road.flow) / (power + 1)
    q = shift / road.flow  # the delay grows by (1 + q)^power − 1, here without cancellation
    growth = q * (4 + q * (6 + q * (4 + q))) if power == 4 else math.expm1(power * math.log1p(q))
    rise = road.delay * growth
    delay = road.delay + rise if growth > -0.5 else road.delay * (1 + q) ** power
    return delay, road.fixed * shift + (rise * flow + road.delay * shift) / (power + 1)


@compiled
def _differing(gaining: Array, losing: Array, marks: Array, moved: Array) -> tuple[int, int]:
    """Put into `moved` the links of `gaining` alone and then those of `losing` alone."""
    for link in losing:
        marks[link] = True
    count = 0
    for link in gaining:
        if not marks[link]:
            moved[count] = link
            count += 1
        marks[link] = False
    gains = count
    for link in losing:
        if marks[link]:
            moved[count] = link
            count += 1
        marks[link] = False
    return gains, count


@compiled
def _extremes(low: int, high: int, paths: Any, costs: Array) -> tuple[int, int, float]:
    """(4.18): a pair's cheapest path and its dearest in use; and what it pays beyond the least."""
    _, first_link, links, flows = paths
    cheap, dear, least, most, paid, demand = low, low, np.inf, -np.inf, 0.0, 0.0
    for path in range(low, high):
        cost = 0.0
        for k in range(first_link[path], first_link[path + 1]):
            cost += costs[links[k]]
        if cost < least:
            cheap, least = path, cost
        if cost > most and flows[path] > 0:
            dear, most = path, cost
        paid, demand = paid + flows[path] * cost, demand + flows[path]
    if most - least <= 4 * EPS * most:
        return cheap, cheap, 0.0
    return cheap, dear, paid - demand * least


@compiled
def _step(
    moved: Array, gains: int, beta: float, roads: Array, costs: Array, heights: Array, search: Any
) -> tuple[float, int]:
    """Algorithm 4 from Newton's step: shift at most `beta` to the first `gains` of `moved`.

    Returns the flow that was shifted, and the number of trials.
    """
    slope = curvature = 0.0
    for k, link in enumerate(moved):
        road = roads[link]
        slope += costs[link] if k < gains else -costs[link]
        if road.flow > 0:
            curvature += road.power * road.delay / road.flow
        elif road.power == 1:
            curvature += road.weight / road.capacity
    if not slope < 0:
        return 0.0, 0
    alpha = beta if curvature * beta <= -slope else -slope / curvature
    gamma = search.gamma + search.relative_gamma * curvature
    allowed = allowance(heights, search.beta, search.cap)
    for trial in range(1, _MAX_TRIALS + 1):
        change = 0.0
        for k, link in enumerate(moved):
            road = roads[link]
            road.trial, part = shifted(road, alpha if k < gains else -alpha)
            change += part
        if change <= allowed - gamma * 2 * alpha * alpha:  # (4.42), where ‖d‖² = 2
            for k, link in enumerate(moved):
                road = roads[link]
                road.flow = max(road.flow + (alpha if k < gains else -alpha), 0.0)
                road.delay, costs[link] = road.trial, road.fixed + road.trial
            advance(heights, change)
            return alpha, trial
        alpha /= 2
    return 0.0, _MAX_TRIALS


@compiled
def equilibrate(
    paths: Any, roads: Array, costs: Array, heights: Array, search: Any, goal: float, sweeps: int
) -> tuple[int, int, bool]:
    """Sweep over the pairs until they pay no more than `goal` beyond their cheapest known paths.

    It changes the flows, the roads, the costs and the heights, and counts steps and trials. The
    last value is whether the goal is met.
    """
    first_path, first_link, links, flows = paths
    pairs = np.flatnonzero(first_path[1:] - first_path[:-1] > 1)
    marks, moved = np.zeros(roads.size, np.bool_), np.empty(roads.size, np.int32)
    steps = trials = 0
    for _ in range(sweeps):
        excess = 0.0
        for pair in pairs:
            cheap, dear, own = _extremes(first_path[pair], first_path[pair + 1], paths, costs)
            if cheap == dear:
                continue
            gaining = links[first_link[cheap] : first_link[cheap + 1]]
            losing = links[first_link[dear] : first_link[dear + 1]]
            gains, count = _differing(gaining, losing, marks, moved)
            alpha, tried = _step(moved[:count], gains, flows[dear], roads, costs, heights, search)
            flows[cheap] += alpha
            flows[dear] -= alpha
            excess, steps, trials = excess + own, steps + (alpha > 0), trials + tried
        if excess <= goal:
            return steps, trials, True
    return steps, trials, False
