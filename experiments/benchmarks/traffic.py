"""`irm.traffic.assign` beside AequilibraE: ``python -m experiments.benchmarks.traffic FOLDER``.

The folder holds the files that experiments/problems/networks.py names. Each run has a fresh
process, whose peak memory is reported, and its flows are checked here. Reading and compiling are
not timed.
"""

import argparse
import multiprocessing
import os
import resource
import time
import warnings

import numpy as np

from experiments.benchmarks._measure import describe_machine
from experiments.problems import networks
from irm.traffic import Network, assign


def ours(net, gap):
    two = {"tail": [1, 1], "head": 2, "free_flow_time": [1, 2], "capacity": 1}
    assign(Network(**two, origin=1, destination=2, demand=9))
    began = time.perf_counter()
    result = assign(net, gap)
    return time.perf_counter() - began, result.nit, result.flows


def biconjugate(net, gap):
    """It refuses a time of 0 and a power below 1, which here occurs only where B is 0."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    warnings.simplefilter("ignore")
    import pandas as pd
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    ids, zones = np.arange(net.tail.size) + 1, np.arange(net.destination.max()) + 1
    graph = Graph()
    graph.network = pd.DataFrame(
        {"link_id": ids, "a_node": net.tail, "b_node": net.head, "direction": 1}
        | {"time": np.maximum(net.free_flow_time, 1e-9), "capacity": net.capacity}
        | {"b": net.b, "power": np.maximum(net.power, 1), "tolls": networks.tolls(net)}
    )
    graph.prepare_graph(zones)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(bool(net.first_thru_node > 1))
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=zones.size, matrix_names=["trips"], memory_only=True)
    matrix.index[:], matrix.matrices[:] = zones, 0
    matrix.matrices[net.origin - 1, net.destination - 1, 0] = net.demand
    matrix.computational_view(["trips"])
    cars = TrafficClass("cars", graph, matrix)
    cars.set_fixed_cost("tolls")
    job = TrafficAssignment()
    job.set_classes([cars])
    job.set_vdf("BPR")
    job.set_vdf_parameters({"alpha": "b", "beta": "power"})
    job.set_capacity_field("capacity")
    job.set_time_field("time")
    job.set_algorithm("bfw")
    job.max_iter, job.rgap_target = 10**6, gap
    began = time.perf_counter()
    job.execute(log_specification=False)
    seconds = time.perf_counter() - began
    return seconds, len(job.report()), job.results()["trips_ab"].reindex(ids).fillna(0).to_numpy()


def _measured(solver, folder, name, gap):
    outcome = solver(networks.load(folder, name), gap)
    return *outcome, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--networks", nargs="+", default=list(networks.NETWORKS))
    parser.add_argument("--limit", type=float, default=600, help="seconds for each run")
    arguments = parser.parse_args()
    describe_machine()
    for name in arguments.networks:
        net, best = networks.load(arguments.folder, name), networks.NETWORKS[name][0]
        for solver, gap in ((ours, 1e-7), (ours, 1e-6), (biconjugate, 1e-6)):
            print(f"{name:15}{solver.__name__:12} to {gap:.0e}:", end=" ", flush=True)
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                job = pool.apply_async(_measured, (solver, arguments.folder, name, gap))
                try:
                    seconds, iterations, flows, megabytes = job.get(arguments.limit)
                except multiprocessing.TimeoutError:
                    print(f"not within {arguments.limit:g} s")
                    continue
            f = networks.objective(net, flows)
            print(
                f"{seconds:8.3f} s {iterations:5} iterations {megabytes:5.0f} MB; gap",
                f"{networks.relative_gap(net, flows):.1e}, imbalance",
                f"{networks.imbalance(net, flows):.0e}, objective {f:.4f}",
                f"({f / best - 1:.0e} above the best known)" if best else "",
            )


if __name__ == "__main__":
    main()
