"""Time and memory of reading a large CSV file, beside `numpy.loadtxt`.

Each reading runs in a fresh process. Its time is CPU time, and its memory is the peak resident
size above that after the imports. The memory is known on Linux only.
"""

import gzip
import hashlib
import math
import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from irm._formats.hints import Hints
from irm._formats.reading import read_matrix

#: The rows repeat after so many, since formatting them all would take longer than the benchmark.
DISTINCT_ROWS = 200


class Style(NamedTuple):
    number: str = "%.18e"
    delimiter: str = ","
    decimal: str = "."
    #: The form of the names in the header and the first column, if there are any.
    label: str = ""
    suffix: str = ".csv"


STYLES = {
    "19 digits": Style(),
    "19 digits, decimal commas": Style(delimiter=";", decimal=","),
    "19 digits, quoted decimal commas": Style('"%.18e"', decimal=","),
    "19 digits, header and labels": Style(label="r{}"),
    "19 digits, decimal commas, quoted labels": Style("%.18e", ";", ",", '"r; {}"'),
    "19 digits, gzip": Style(suffix=".csv.gz"),
    "4 decimals": Style("%.4f"),
    "4 decimals, decimal commas, quoted labels": Style("%.4f", ";", ",", '"r; {}"'),
    "4 decimals, decimal commas, gzip": Style("%.4f", ";", ",", suffix=".csv.gz"),
}


def write(path, n, style):
    values = np.random.default_rng(0).standard_normal((DISTINCT_ROWS, n))
    form = style.delimiter.join([style.number] * n)
    rows = [(form % tuple(row)).replace(".", style.decimal) + "\n" for row in values]
    labels = [style.label.format(i) for i in range(n)]
    packed = style.suffix.endswith(".gz")
    with gzip.open(path, "wt", compresslevel=1) if packed else path.open("w") as file:
        if style.label:
            file.write(style.delimiter.join(["", *labels]) + "\n")
        for i, label in enumerate(labels):
            file.write((label and label + style.delimiter) + rows[i % DISTINCT_ROWS])


def resident(field):
    status = Path("/proc/self/status")
    found = status.exists() and re.search(rf"{field}:\s*(\d+) kB", status.read_text())
    return 1024 * int(found[1]) if found else math.nan


def read(path, ours):
    """CPU seconds, the peak memory over the matrix's, and a digest of the matrix."""
    before, began = resident("VmRSS"), time.process_time()
    matrix = read_matrix(path, Hints())[0] if ours else np.loadtxt(path, delimiter=",")
    seconds, peak = time.process_time() - began, resident("VmHWM") - before
    return seconds, peak / matrix.nbytes, hashlib.sha256(matrix).hexdigest()


def measure(folder, n, style, ours):
    path = Path(folder) / f"matrix{style.suffix}"
    write(path, n, style)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        figures = pool.submit(read, path, ours).result()
    path.unlink()
    return figures


def main(quick=False):
    n, peers = 1000 if quick else 6000, {}
    print(f"| {n} × {n} | irm | loadtxt | Time over loadtxt's | Memory over the matrix's |")
    print("|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for name, style in STYLES.items():
            # loadtxt gets the same numbers with decimal points, and without labels or quotes.
            bare = Style(style.number.strip('"'), suffix=style.suffix)
            if bare not in peers:
                peers[bare] = measure(folder, n, bare, ours=False)
            seconds, memory, digest = measure(folder, n, style, ours=True)
            peer_seconds, _, expected = peers[bare]
            if digest != expected:
                raise RuntimeError(f"{name}: the matrix differs from loadtxt's")
            ratios = f"{seconds / peer_seconds:.2f} | {memory:.2f}"
            print(f"| {name} | {seconds:.1f} s | {peer_seconds:.1f} s | {ratios} |", flush=True)
    print(f"loadtxt's memory is at most {max(m for _, m, _ in peers.values()):.2f} of the matrix's")
