"""Traffic assignment, against closed forms, Wardrop's condition and the best known flows."""

import dataclasses
import decimal
import os
import signal
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

import irm
from experiments.problems import networks
from irm import Status, rules
from irm.traffic import Network, _graph, _sweeps, _trees, assign
from irm.traffic._equilibrium import _ROAD

DEGREES = [rules.Monotone(), rules.Controlled(0.5), rules.MaxWindow(), rules.Controlled(2)]


def linear(links, **others):
    """Links (tail, head, a, b) that cost a + b v. Here a is a toll, so that it may be 0."""
    tail, head, a, b = np.array(links, float).T
    costs = {"free_flow_time": b, "capacity": 1, "b": 1, "power": 1, "toll": a - b}
    return Network(tail=tail, head=head, **costs, toll_factor=1, **others)


def grid(seed, side=5, load=1.0):
    """Two-way streets and parallel lanes of all kinds, between nodes with odd numbers."""
    rng = np.random.default_rng(seed)
    nodes = rng.choice(np.arange(-50, 10**6), (side, side), replace=False)
    ends = np.concatenate([[n[:-1].ravel(), n[1:].ravel()] for n in (nodes, nodes.T)], axis=1)
    tail, head = np.concatenate([ends, ends[::-1], ends[:, ::5]], axis=1)
    origin, destination = rng.choice(nodes.ravel(), (2, 2 * side**2))
    return Network(
        tail=tail,
        head=head,
        free_flow_time=rng.uniform(1, 3, tail.size) * (rng.random(tail.size) > 0.05),
        capacity=rng.uniform(10, 30, tail.size),
        b=rng.choice([0, 0.15, 0.15, 1], tail.size),
        power=rng.choice([0, 0.5, 1, 2.7, 4, 4], tail.size),
        length=rng.random(tail.size),
        distance_factor=0.1 * (seed % 2),
        origin=origin,
        destination=destination,
        demand=load * rng.uniform(0, 20, origin.size),
    )


@pytest.mark.parametrize("rule", DEGREES)
@pytest.mark.parametrize("shortcuts", [True, False])
def test_braess_paradox(rule, shortcuts):
    """With one more road, each of six drivers takes 92 minutes where it was 83."""
    roads = [(1, 3, 0, 10), (1, 4, 50, 1), (3, 2, 50, 1), (4, 2, 0, 10), (3, 4, 10, 1)]
    for count, flows, minutes, f in ((4, [3] * 4, 83, 399), (5, [4, 2, 2, 4, 2], 92, 386)):
        net = linear(roads[:count], origin=1, destination=2, demand=6)
        result = assign(net, 1e-13, rule=rule, shortcuts=shortcuts)
        assert result.success and result.fun == pytest.approx(f)
        assert_allclose(result.flows, flows, atol=1e-9)
        assert_allclose([result.costs[links].sum() for links, _ in result.paths(1, 2)], minutes)


@pytest.mark.parametrize("power", [0.3, 1, 4, 16.83])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_parallel_links_in_any_unit(power, unit):
    time, capacity = np.array([1, 1.05, 1.1, 1e5]), np.array([3, 1, 2, 9])

    def flows_at(cost):
        return capacity * (np.maximum(cost / time - 1, 0) / 0.15) ** (1 / power)

    expected = flows_at(brentq(lambda cost: flows_at(cost).sum() - 7, 1, 9, xtol=1e-15))
    links = {"free_flow_time": time / unit, "capacity": capacity * unit, "power": power}
    result = assign(
        Network(tail=7, head=0, **links, origin=7, destination=0, demand=7 * unit), 1e-13
    )
    assert result.success
    assert_allclose(result.flows / unit, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("second", "flow"),
    [
        ({"b": 0, "capacity": 0}, 6),  # it costs 5, and the first link 1 + v
        ({"power": 0, "b": 0.4}, 4),  # 7
        ({"capacity": np.inf}, 6),
        ({"free_flow_time": 0}, 10),
        ({"free_flow_time": np.inf}, 0),
        ({"b": 0, "toll": 4, "length": 8}, 2),  # 5 + 2 + 2
    ],
)
def test_a_link_of_constant_cost(second, flow):
    first = {"free_flow_time": 1, "capacity": 1, "b": 1, "power": 1, "toll": 0, "length": 0}
    second = first | {"free_flow_time": 5} | second
    links = {name: [first[name], second[name]] for name in first}
    trips = {"origin": 1, "destination": 2, "demand": 10}
    result = assign(
        Network(tail=1, head=2, **links, **trips, toll_factor=0.5, distance_factor=0.25)
    )
    rest = 10 - flow
    assert result.success
    assert_allclose(result.flows, [rest, flow], atol=1e-9)
    assert result.fun == pytest.approx(rest + rest**2 / 2 + (flow and flow * result.costs[1]))


@pytest.mark.parametrize(("first", "flows"), [(None, [5, 6, 0, 0]), (4, [1, 2, 4, 4])])
def test_no_path_passes_through_a_zone(first, flows):
    roads = [(1, 2, 1, 0), (2, 3, 1, 0), (1, 40, 5, 0), (40, 3, 5, 0)]
    trips = {"origin": [1, 1, 2, 1, 2, 99], "destination": [2, 3, 3, 3, 2, 99]}
    result = assign(linear(roads, **trips, demand=[1, 3, 2, 1, 50, 7], first_thru_node=first))
    assert result.success
    assert_array_equal(result.flows, flows)
    with pytest.raises(ValueError, match="from 2 to 2"):
        result.paths(2, 2)


def test_demand_without_a_path():
    roads = [(1, 2, 1, 1), (2, 3, 1, 1)]
    with pytest.raises(ValueError, match=r"5 from 3 to 1 has no path$"):
        assign(linear(roads, origin=[1, 3, 2], destination=[3, 1, 1], demand=[1, 5, 0]))
    with pytest.raises(ValueError, match=r"from 1 to 3 has no path.*first thru node, 3"):
        assign(linear(roads, origin=1, destination=3, demand=1, first_thru_node=3))
    result = assign(linear(roads, origin=3, destination=1, demand=0))
    assert result.success and result.fun == 0 and not result.flows.any()


@pytest.mark.parametrize("seed", range(20))
def test_shortest_paths_are_scipys(seed):
    """With ties, loops, parallel and closed links, cycles of no cost, and nodes out of reach."""
    rng, n = np.random.default_rng(seed), 60
    tail, head = np.hstack([[range(n), rng.permutation(n)], rng.integers(n, size=(2, seed**2))])
    costs = rng.choice([0, 1, 2, np.inf], tail.size) if seed % 2 else rng.random(tail.size)
    links = {"tail": tail, "head": head, "free_flow_time": costs, "capacity": 1}
    graph = _graph.Graph(Network(**links, origin=0, destination=1, demand=1))
    distances, trees = _trees.grow(np.arange(n), *graph.adjacency, costs[graph.outgoing])
    dense = np.full((n, n), np.inf)
    np.minimum.at(dense, (tail, head), costs)
    assert_array_equal(distances, dijkstra(csgraph_from_dense(dense, null_value=np.inf)))
    assert_array_equal(trees >= 0, np.isfinite(distances) & ~np.eye(n, dtype=bool))
    source, node = np.nonzero(trees >= 0)
    last = trees[source, node]
    assert_array_equal(head[last], node)
    assert_array_equal(distances[source, tail[last]] + costs[last], distances[source, node])


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(_graph, "_TREE_ENTRIES", 1)
    flows = []
    for threads in (1, 4):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        flows.append(assign(grid(0)).flows)
        with pytest.raises(ValueError, match="from 2 to 1 has no path"):
            assign(linear([(1, 2, 1, 1), (2, 3, 1, 1)], origin=[3, 2], destination=1, demand=1))
    assert_array_equal(*flows)


@pytest.mark.parametrize("seed", range(12))
def test_wardrops_condition(seed, monkeypatch):
    monkeypatch.setattr(_graph, "_TREE_ENTRIES", 100 * seed)  # the trees come in several batches
    net = grid(seed, load=1 + seed % 3)
    result = assign(net, 1e-12, rule=DEGREES[seed % 4])
    assert result.success and result.gap <= 1e-12
    assert result.fun == pytest.approx(networks.objective(net, result.flows), rel=1e-13)
    nodes = np.union1d(net.tail, net.head)
    least = np.where(np.eye(nodes.size), 0, np.inf)
    np.minimum.at(least, tuple(np.searchsorted(nodes, [net.tail, net.head])), result.costs)
    for k in range(nodes.size):  # Floyd and Warshall
        least = np.minimum(least, least[:, [k]] + least[k])
    loaded = np.zeros(net.tail.size)
    for origin, destination in set(zip(net.origin, net.destination, strict=True)):
        if origin == destination:
            continue
        paths = result.paths(origin, destination)
        demand = net.demand[(net.origin == origin) & (net.destination == destination)].sum()
        assert sum(flow for _, flow in paths) == pytest.approx(demand, rel=1e-12)
        for links, flow in paths:
            assert [origin, *net.head[links]] == [*net.tail[links], destination]
            shortest = least[tuple(np.searchsorted(nodes, [origin, destination]))]
            assert flow * (result.costs[links].sum() - shortest) < 1e-11 * result.fun
            loaded[links] += flow
    assert_allclose(loaded, result.flows, rtol=1e-12)


def test_the_gap_is_that_of_the_returned_flows():
    net = grid(1, load=2)
    for limit in range(4):
        result = assign(net, maxiter=limit)
        assert result.status is Status.MAX_ITERATIONS and result.gap == result.history.gap.min()
        assert result.gap == pytest.approx(networks.relative_gap(net, result.flows), rel=1e-9)
        assert networks.imbalance(net, result.flows) < 1e-14
    exact = assign(net, 0)
    assert exact.gap < 1e-14 and exact.success == (exact.gap == 0)
    assert exact.success or (exact.status is Status.STALLED and "rounding" in exact.message)


def test_the_degrees_differ_under_the_printed_constants():
    net = grid(2, load=30)
    net = dataclasses.replace(net, capacity=net.capacity * 30)
    runs = [assign(net, 1e-6, rule=rule, shortcuts=False) for rule in DEGREES]
    assert all(run.success for run in runs) and len({run.nfev for run in runs}) == 4
    assert_allclose([run.fun for run in runs], runs[0].fun, rtol=2e-6)
    assert (np.diff(runs[0].history.fun) <= 0).all()


@pytest.mark.parametrize("rule", [rules.MaxWindow(3), *(rules.Controlled(b) for b in (0.5, 2))])
def test_the_compiled_rule_is_the_shared_one(rule):
    heights, memory = np.zeros(rule.window), rule.start()
    for change in np.random.default_rng(0).normal(-0.3, 1, 60):
        _sweeps.advance(heights, change)
        memory = rule.advance(memory, change)
        own = _sweeps.allowance(heights, float(getattr(rule, "beta", 1)), np.inf)
        assert own == pytest.approx(rule.allowance(memory), rel=1e-12)


@pytest.mark.parametrize("power", [0.5, 1, 4, 16.83])
@pytest.mark.parametrize("shift", [1e-20, -1e-9, 30, -499, -1000, 5000])
def test_a_links_change_keeps_its_digits(power, shift):
    delay = 0.45 * (1000 / 700) ** power
    road = np.rec.array([(3, 0.45, 700, power, 1000, delay, 0)], _ROAD)[0]
    with decimal.localcontext(prec=60):
        w, p, s = map(decimal.Decimal, (0.45, power, shift))
        ends = [w * (v / 700) ** p * v / (p + 1) + 3 * v for v in (1000 + 0 * s, 1000 + s)]
        expected = float(w * ((1000 + s) / 700) ** p), float(ends[1] - ends[0])
    assert_allclose(_sweeps.shifted(road, float(shift)), expected, rtol=1e-13)


@pytest.mark.parametrize("shortcuts", [True, False])
def test_a_run_resumes(shortcuts, tmp_path):
    net, path = grid(3), tmp_path / "run.npz"
    options = {"rule": rules.Controlled(2), "shortcuts": shortcuts}
    unbroken = assign(net, **options)
    stopped = assign(net, **options, checkpoint=path, callback=lambda now: now.nit == 2)
    assert stopped.status is Status.CALLBACK
    data = path.read_bytes()
    with pytest.raises(ValueError, match="another network"):
        assign(dataclasses.replace(net, toll_factor=1), **options, checkpoint=path)
    with np.load(path) as file:
        arrays = dict(file)
    name = next(name for name, a in arrays.items() if a.dtype == np.int32 and a.size > 200)
    np.savez(other := tmp_path / "other.npz", **arrays | {name: arrays[name] + 1000})
    with pytest.raises(ValueError, match="not on this network"):
        assign(net, **options, checkpoint=other)
    assert path.read_bytes() == data
    resumed = assign(net, **options, checkpoint=path)
    assert resumed.success
    assert_array_equal(resumed.flows, unbroken.flows)
    assert_array_equal(resumed.history, unbroken.history)


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize("seconds", [0.003, 0.007, 0.013, 0.02, 0.05])
def test_ctrl_c_within_compiled_code(seconds):
    net = grid(4, side=16, load=3)

    def set_timer(now):
        if now.nit == 1:
            signal.setitimer(signal.ITIMER_REAL, seconds)

    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        result = assign(net, 0, callback=set_timer)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    assert result.status is Status.INTERRUPTED
    assert networks.imbalance(net, result.flows) < 1e-13
    assert result.gap == pytest.approx(networks.relative_gap(net, result.flows), rel=1e-6)


def test_progress_by_gap(capsys):
    result = assign(grid(0), verbose=True)
    head, *rows, _ = capsys.readouterr().out.splitlines()
    column = head.split().index("gap")
    assert_allclose([float(row.split()[column]) for row in rows], result.history.gap, rtol=0.01)
    assign(grid(0), verbose="bar")
    assert "100%" in (bar := capsys.readouterr().err) and "gap" in bar
    line = irm.plot.convergence(result).axes[-1].lines[0]
    assert_array_equal(line.get_ydata(), result.history.gap)


def test_without_numba():
    code = """
import sys
sys.modules["numba"] = None
from irm.traffic import Network, assign
assign(Network(tail=1, head=2, free_flow_time=1, capacity=1, origin=1, destination=2, demand=1))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr.endswith("needs numba: install it, or irm with the extra [traffic]\n")


def test_a_second_process_compiles_nothing():
    assign(grid(0))
    code = """
from tests.traffic.test_assign import _sweeps, assign, grid
assign(grid(0))
stats = _sweeps.equilibrate.stats
print(len(stats.cache_hits), len(stats.cache_misses))
"""
    paths = str(Path(__file__).parents[2])
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": paths}, capture_output=True
    )
    assert done.stdout.split() == [b"1", b"0"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"capacity": [1, 0]}, "link from 2 to 3 must have a capacity above 0"),
        ({"free_flow_time": [np.nan, 1]}, "link from 1 to 2.*free_flow_time"),
        ({"power": -1}, "power of at least 0"),
        ({"toll": -5, "toll_factor": 1}, "cost of at least 0"),
        ({"head": [2, 3, 4]}, "one length"),
        ({"tail": [1, 2.5]}, "whole numbers"),
        ({"demand": -1}, "from 1 to 3 must be finite"),
        ({"demand": np.eye(2)}, "demand must be a real vector"),
        ({"destination": 8}, "from 1 to 8 has no path: its destination"),
        ({"capacity": 1e-90}, "from 1 to 2 overflows"),
        ({"gap": -1}, "gap"),
        ({"rule": rules.ZhangHager()}, "Monotone, MaxWindow or Controlled"),
        ({"tol": 1e-3}, "unknown option"),
    ],
)
def test_mistakes(change, words):
    fields = {"tail": [1, 2], "head": [2, 3], "free_flow_time": 1, "capacity": 1}
    fields |= {"origin": 1, "destination": 3, "demand": 1} | change
    options = {name: fields.pop(name) for name in ("gap", "rule", "tol") if name in fields}
    with pytest.raises((ValueError, TypeError), match=words):
        assign(Network(**fields), **options)


@pytest.mark.parametrize("name", list(networks.NETWORKS)[:4])
@pytest.mark.slow_if(lambda name: name == "ChicagoSketch")
def test_the_best_known_flows(name, shared):
    net = networks.load(shared / "tntp", name)
    result = assign(net, 1e-11)
    assert result.success and networks.relative_gap(net, result.flows) < 1.01e-11
    assert networks.imbalance(net, result.flows) < 1e-13
    assert result.fun == pytest.approx(networks.NETWORKS[name][0], rel=1e-10)
    best = np.loadtxt(shared / "tntp" / f"{name}_flow.tntp", skiprows=1)
    assert_array_equal(best[:, :2].T, [net.tail, net.head])
    assert_allclose(result.costs, best[:, 3], rtol=1e-5, atol=1e-6)


@pytest.mark.slow
def test_berlin(shared):
    net = networks.load(shared / "tntp", "berlin-center")
    result = assign(net, 1e-2)
    assert result.success and networks.imbalance(net, result.flows) < 1e-13
    assert networks.relative_gap(net, result.flows) == pytest.approx(result.gap, rel=1e-6)
