"""Benchmarks and the papers' experiments. Not installed: run them from a checkout."""

import importlib.util
import sys
from pathlib import Path

#: The commands ``python -m experiments.NAME`` of releases 0.1 and 0.2, and the files that they run.
RELEASED_COMMANDS = {
    "bench_traffic": "benchmarks/traffic.py",
    "benchmark": "benchmarks/__main__.py",
    "constrained": "benchmarks/constrained.py",
    "equations": "papers/equations.py",
    "line_search": "papers/line_search.py",
    "molecules": "benchmarks/molecules.py",
    "paper": "papers/restoration.py",
    "qp_solvers": "benchmarks/qp_solvers.py",
    "records": "benchmarks/records.py",
    "traffic": "papers/traffic.py",
    "trust_region": "papers/trust_region.py",
}


class _CommandFinder:
    """Tells Python's import system where the file of a released command is."""

    def find_spec(self, name, path=None, target=None):
        package, _, command = name.rpartition(".")
        if package != __name__ or command not in RELEASED_COMMANDS:
            return None
        file = Path(__file__).parent / RELEASED_COMMANDS[command]
        return importlib.util.spec_from_file_location(name, file)


sys.meta_path.append(_CommandFinder())
