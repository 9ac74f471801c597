"""The TNTP files of the Transportation Networks for Research collection."""

import math
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from irm._io.text import GZIP, decode, gunzip
from irm.traffic import _columns
from irm.traffic._network import LINK_FIELDS, TRIP_FIELDS, BadEntry, Network

_TAG = re.compile(r"<([^<>]*)>([^<]*)")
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
        settings[name] = _factor(net_file, name) if given is None else given
    first = net_file.number("first_thru_node", whole=True)
    try:
        network = Network(**links, **demand, **settings, first_thru_node=first)  # type: ignore[arg-type]
    except BadEntry as error:
        file = net_file if error.is_link else trips_file
        raise file.fault(file.sources[error.index], str(error)) from None
    _compare_total(trips_file, network)
    if network.toll_factor and net_file.may_hide_toll:
        warnings.warn(f"{net}: no column is named toll, so all tolls are 0", stacklevel=2)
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
        #: The comments and titles, and the line of each link or trip.
        self.remarks, self.sources = list[tuple[int, str]](), list[int]()
        #: Whether no column is named as the toll, and some column is unknown.
        self.may_hide_toll = False
        for number, line in enumerate(text.split("\n"), 1):
            content, _, comment = line.partition("~")
            if (content := content.strip()).startswith("<"):
                self._read_tags(number, content)
            elif content.strip("; \t"):
                self.lines.append((number, content))
            elif comment.strip():
                self.remarks.append((number, comment))
        # Whatever else stands among the metadata is a title or a remark.
        end = self.tags.get("end_of_metadata", (0, ""))[0]
        self.remarks += [(n, line) for n, line in self.lines if n < end and not _is_data(line)]
        self.lines = [(n, line) for n, line in self.lines if n > end or _is_data(line)]

    def _read_tags(self, number: int, line: str) -> None:
        if not _TAG.match(line):
            raise self.fault(number, f"metadata must read '<NAME> value', got {line[:40]!r}")
        for name, value in _TAG.findall(line):
            name = "_".join(name.lower().replace("through", "thru").split())
            self.tags[name] = number, value.strip(" \t;")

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


def _factor(file: _File, tag: str) -> float:
    if not 0 <= (factor := file.number(tag) or 0.0) < math.inf:
        raise file.fault(file.tags[tag][0], f"{tag} must be finite and at least 0, got {factor:g}")
    return factor


def _is_data(line: str) -> bool:
    words = line.split()
    numbers = sum(bool(re.fullmatch(r"[-+]?[\d.][-+.,\deE]*;?", word)) for word in words)
    is_link = numbers >= 4 and numbers > 0.6 * len(words)
    return is_link or bool(re.match(r"origin\s*:?\s*\d|\d+\s*:\s*[\d.]", line, re.IGNORECASE))


def _links(file: _File) -> dict[str, Any]:
    lines, remarks = file.lines, file.remarks
    if lines and _columns.header_names(lines[0][1]):  # a header without its tilde
        lines, remarks = lines[1:], [*remarks, lines[0]]
    if not lines:
        raise ValueError(f"{file.path}: it has no links")
    if _ORIGIN.match(lines[0][1]):
        raise file.fault(lines[0][0], "this is a trip table; the file of links comes first")
    rows = [(number, row.strip()) for number, line in lines for row in line.split(";")]
    rows = [(number, row) for number, row in rows if row]
    headers = [(n, _columns.header_names(text)) for n, text in remarks if n < lines[0][0]]
    header, names = max(  # the last of the lines that name the most columns
        (h for h in headers if h[1]),
        key=lambda h: (len({*h[1]} & {*_columns.STANDARD}), h[0]),
        default=(0, _columns.STANDARD),
    )
    fields, width = _columns.split([row for _, row in rows], len(names))
    if (columns := _columns.order(names, width)) is None:
        raise file.fault(
            header,
            f"the header is not in the standard order, and does not tell which of the {width} "
            f"fields of a link are {', '.join(_columns.REQUIRED)}. Use these names, with tabs "
            "between all names",
        )
    file.may_hide_toll = "toll" not in columns and "" in columns
    used = {name: columns.index(name) for name in LINK_FIELDS if name in columns}
    table: dict[str, list[Any]] = {name: [] for name in used}
    for (number, row), cells in zip(rows, fields, strict=True):
        if len(cells) != width or width < len(_columns.REQUIRED):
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
