"""The TNTP files of the Transportation Networks for Research collection."""

import math
import os
import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from irm._text import GZIP, decode, gunzip
from irm.traffic._network import LINK_FIELDS, TRIP_FIELDS, BadEntry, Network

#: The standard order. A row may end after the power.
_COLUMNS = ("tail", "head", "capacity", "length", "free_flow_time", "b", "power", "speed", "toll")
_REQUIRED = _COLUMNS[:7]
#: How a header may name a column, without its unit and all but its letters.
_NAMES = {
    "tail": "(init|tail|from)(node)?",
    "head": "(term|head|to)(node)?",
    "capacity": "cap(acity)?",
    "length": "length|distance",
    "free_flow_time": "freeflow(travel)?time|fftt?|ftime",
    "b": "b|alpha",
    "power": "power|beta",
    "toll": "toll",
}
_TAG = re.compile(r"<([^<>]*)>(.*)")
_ORIGIN = re.compile(r"origin\s*:?\s*([^\s;]*)(.*)", re.IGNORECASE)
_ENTRY = re.compile(r"([^\s:;]+)\s*:\s*([^\s:;]+)")


def read_tntp(
    net: str | os.PathLike[str],
    trips: str | os.PathLike[str],
    toll_factor: float | None = None,
    distance_factor: float | None = None,
) -> Network:
    """Read a network and its trip table from TNTP files.

    Parameters
    ----------
    net, trips : path
        The two files, which may be gzipped.
    toll_factor, distance_factor : float, optional
        The time that a unit of toll and of length is worth. By default they are those of the
        lines ``<TOLL FACTOR>`` and ``<DISTANCE FACTOR>`` in `net`, or else 0.

    Returns
    -------
    Network
        With the links in the order of the file, and the nodes under their own numbers.

    Raises
    ------
    ValueError
        For a malformed file. The message names the line.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     net, trips = pathlib.Path(folder, "net.tntp"), pathlib.Path(folder, "trips.tntp")
    ...     _ = net.write_text("1 2 900 3 4 0.15 4 0 0 1 ;"), trips.write_text("Origin 1  2 : 50;")
    ...     read_tntp(net, trips)
    Network(nodes=2, links=1, pairs=1, trips=50)
    """
    net_file, trips_file = _File("net", net), _File("trips", trips)
    links, demand = _links(net_file), _trips(trips_file)
    settings = {"toll_factor": toll_factor, "distance_factor": distance_factor}
    for name, given in settings.items():
        settings[name] = (net_file.number(name) or 0.0) if given is None else given
    first = net_file.number("first_thru_node", whole=True)
    try:
        network = Network(**links, **demand, **settings, first_thru_node=first)  # type: ignore[arg-type]
    except BadEntry as error:
        file = net_file if error.is_link else trips_file
        raise file.fault(file.sources[error.index], str(error)) from None
    _compare_total(trips_file, network)
    return network


class _File:
    """The metadata of a file, and its other lines with their numbers."""

    def __init__(self, name: str, path: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"{name} must be the path of a file, got {type(path).__name__}")
        self.path, data = path, Path(path).read_bytes()
        try:
            text = decode(gunzip(data) if data.startswith(GZIP) else data, "text")
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        self.tags: dict[str, tuple[int, str]] = {}
        self.lines: list[tuple[int, str]] = []
        #: The last comment before the data, and the line of each link or trip.
        self.header, self.sources = "", list[int]()
        for number, line in enumerate(text.split("\n"), 1):
            content, _, comment = line.partition("~")
            if tag := _TAG.match(content := content.strip()):
                self.tags["_".join(tag[1].lower().split())] = number, tag[2].strip(" \t;")
            elif content.strip("; \t"):
                self.lines.append((number, content))
            elif comment.strip() and not self.lines:
                self.header = comment
        # Whatever else stands among the metadata is a title or a remark.
        end = self.tags.get("end_of_metadata", (0, ""))[0]
        self.lines = [(n, line) for n, line in self.lines if n > end or _is_data(line)]

    def fault(self, line: int, message: str) -> ValueError:
        return ValueError(f"{self.path}, line {line}: {message}")

    def parse(self, line: int, name: str, text: str, whole: bool = False) -> Any:
        try:
            value = float(text.replace("_", "?"))
        except ValueError:
            advice = ": write a decimal point, and no grouping" if re.search(r"\d,\d", text) else ""
            raise self.fault(line, f"{name} must be a number, got {text[:40]!r}{advice}") from None
        if whole and not (value.is_integer() and abs(value) < 2**53):
            raise self.fault(line, f"{name} must be a whole number of up to 15 digits, got {text}")
        return int(value) if whole else value

    def number(self, tag: str, whole: bool = False) -> Any:
        """The value of a line of metadata, if it is there."""
        line, text = self.tags.get(tag, (0, ""))
        return self.parse(line, f"<{tag.upper().replace('_', ' ')}>", text, whole) if text else None


def _is_data(line: str) -> bool:
    return bool(
        re.match(r"origin\s*:?\s*\d|\d+\s*:\s*[\d.]|([-+.\deE]+\s+){6}", line, re.IGNORECASE)
    )


def _links(file: _File) -> dict[str, Any]:
    lines, header = file.lines, file.header
    if lines and _named_columns(lines[0][1]):  # a header without its tilde
        header, lines = lines[0][1], lines[1:]
    if not lines:
        raise ValueError(f"{file.path}: it has no links")
    if _ORIGIN.match(lines[0][1]):
        raise file.fault(lines[0][0], "this is a trip table; the file of links comes first")
    rows = [(number, row.strip()) for number, line in lines for row in line.split(";")]
    rows = [(number, row) for number, row in rows if row]
    width = Counter(len(row.split()) for _, row in rows).most_common(1)[0][0]
    named = _named_columns(header)
    columns = named if len(named) == width else _COLUMNS[:width]
    used = {name: columns.index(name) for name in LINK_FIELDS if name in columns}
    table: dict[str, list[Any]] = {name: [] for name in used}
    for number, row in rows:
        cells = row.split()
        if len(cells) != width and len(tabbed := row.split("\t")) == width:
            cells = [cell.strip() for cell in tabbed]  # an empty one may be in an unused column
        if len(cells) != width or width < len(_REQUIRED):
            expected = f"{width} fields like the others" if len(cells) != width else "7 or more"
            raise file.fault(
                number,
                f"a link must have {expected} (init node, term node, capacity, length, free-flow "
                f"time, B, power, ...), got {len(cells)} in {row[:80]!r}",
            )
        for name, place in used.items():
            table[name].append(file.parse(number, name, cells[place], name in ("tail", "head")))
        file.sources.append(number)
    if (declared := file.number("number_of_links", whole=True)) not in (None, len(rows)):
        raise file.fault(
            file.tags["number_of_links"][0],
            f"it declares {declared} links, and {len(rows)} follow. If the file is complete, "
            "correct or remove that line",
        )
    return table


def _named_columns(header: str) -> tuple[str, ...]:
    """The columns in the order of `header`, if it names all that are needed."""
    words = re.sub(r"\(.*?\)|\[.*?\]|;", "", header.lower()).strip()
    words = re.sub(r"[ _](node|limit|flow|travel|time)\b|(?<=link) (?=type)", r"_\1", words)
    for cells in (words.split("\t"), words.split()):
        plain = [re.sub("[^a-z]", "", cell) for cell in cells if cell.strip()]
        names = [next((k for k, v in _NAMES.items() if re.fullmatch(v, p)), "") for p in plain]
        if all(names.count(name) == 1 for name in _REQUIRED):
            return tuple(names)
    return ()


def _trips(file: _File) -> dict[str, Any]:
    origin, entries = None, []
    for number, line in file.lines:
        if start := _ORIGIN.match(line):
            origin, line = file.parse(number, "the origin", start[1], True), start[2]
        if origin is None:
            raise file.fault(number, f"a trip table starts with 'Origin', got {line[:40]!r}")
        if rest := _ENTRY.sub("", line).strip("; \t"):
            raise file.fault(number, f"expected 'destination : trips;', got {rest[:40]!r}")
        for node, text in _ENTRY.findall(line):
            destination = file.parse(number, "a destination", node, True)
            if (demand := file.parse(number, "the demand", text)) != 0:
                entries.append((origin, destination, demand))
                file.sources.append(number)
    if origin is None:
        raise ValueError(f"{file.path}: it has no trips")
    return dict(zip(TRIP_FIELDS, np.array(entries).reshape(-1, 3).T, strict=True))


def _compare_total(file: _File, network: Network) -> None:
    """A total may be rounded, stale, or without the trips within zones, so it only warns."""
    declared, demand = file.number("total_od_flow"), network.demand
    totals = demand.sum(), demand[network.origin != network.destination].sum()
    if declared and not any(math.isclose(declared, total, rel_tol=1e-4) for total in totals):
        warnings.warn(
            f"{file.path} declares {declared:.10g} trips and holds {totals[0]:.10g}: is it whole?",
            stacklevel=3,
        )
