"""TNTP files as they occur, and the command that reads them."""

import gzip
import json
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from irm.cli import main
from irm.traffic import read_tntp

HEADER = (
    "~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;"
)
NET = f"""<NUMBER OF ZONES> 2
<NUMBER OF NODES> 3
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 4
<END OF METADATA>

{HEADER}
\t1\t700\t1000\t0.5\t0\t0\t4\t60\t0\t3\t;
\t700\t2\t10\t2\t1\t1\t1\t60\t25\t1\t;
\t700\t2\t2.5e1\t3\t2\t1.5\t0\t60\t0\t1\t;
\t2\t1\t40\t4\t3\t0.15\t4\t60\t0\t1\t;
"""
TRIPS = """<NUMBER OF ZONES> 2
<TOTAL OD FLOW> 147.5
<END OF METADATA>

Origin \t1
    1 :      7.5;     2 :    100.0;

Origin \t2
    1 :     40.0;     2 :      0.0;
"""
EXPECTED = {
    "tail": [1, 700, 700, 2],
    "head": [700, 2, 2, 1],
    "capacity": [1000, 10, 25, 40],
    "length": [0.5, 2, 3, 4],
    "free_flow_time": [0, 1, 2, 3],
    "b": [0, 1, 1.5, 0.15],
    "power": [4, 1, 0, 4],
    "toll": [0, 25, 0, 0],
    "origin": [1, 1, 2],
    "destination": [1, 2, 1],
    "demand": [7.5, 100, 40],
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(NET, TRIPS)


def write(net, trips):
    for name, content in {"net.tntp": net, "trips.tntp": trips}.items():
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return "net.tntp", "trips.tntp"


def swap_columns(text):
    return re.sub(r"(?m)^(~?\t\S+\t\S+)(\t\S+)(\t\S+)(\t\S+)", r"\1\4\2\3", text)


OLD_HEADER = (
    "~ Init node Term node Capacity (veh/h) Length Free Flow Time B Power Speed limit Toll Type"
)
FORMS = {
    "as it is": str,
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "code page": lambda text: ("~ Straße\n" + text).encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "spaces": lambda text: text.replace("\t", "  "),
    "no metadata": lambda text: re.sub("<.*\n", "", text),
    "no end of metadata": lambda text: text.replace("<END OF METADATA>\n", ""),
    "a title": lambda text: "Two zones, 1998\n" + text,
    "no header": lambda text: text.replace(HEADER, ""),
    "header without a tilde": lambda text: text.replace("~", ""),
    "old header": lambda text: text.replace(HEADER, OLD_HEADER),
    "columns in another order": swap_columns,
    "remarks after the header": lambda text: swap_columns(text).replace(
        "type\t;", "type\t;\n~ ----\n~ capacity in veh/h, length in km, time from survey to power b"
    ),
    "header after a title": lambda text: (
        "Two zones\n" + re.sub(r"(<END.*\n)\n(~.*\n)", r"\2\1", swap_columns(text))
    ),
    "a name fewer": lambda text: swap_columns(text).replace("\tlink_type", ""),
    "an unknown name of two words": lambda text: (
        swap_columns(text).replace("link_type", "road class").replace("\t", " ")
    ),
    "other names": lambda text: (
        swap_columns(text).replace("free_flow_time", "Time").replace("toll", "Tolls")
    ),
    "nodes A and B": lambda text: text.replace("init_node\tterm_node", "A\tB"),
    "unknown names in the standard order": lambda text: text.replace("\tb\tpower", "\tp1\tp2"),
    "a blank column": lambda text: text.replace("\t60\t", "\t\t"),
    "a blank field": lambda text: text.replace("\t60\t", "\t\t", 1),
    "tabs that align": lambda text: text.replace("\t60\t", "\t\t60\t"),
    "metadata on one line": lambda text: text.replace("\n<", " <"),
    "through": lambda text: text.replace("THRU", "THROUGH"),
    "no semicolons": lambda text: text.replace(";", ""),
    "tight": lambda text: re.sub(r"[ \t]*([:;])[ \t]*", r"\1", text).rstrip(),
    "comments": lambda text: re.sub(r"(\d\s*;)\n", r"\1 ~ 5 : 5; checked\n\n", text),
    "lower case": str.lower,
    "nodes as decimals": lambda text: text.replace("700", "700.0"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(form):
    net = read_tntp(*write(FORMS[form](NET), FORMS[form](TRIPS)))
    for name, expected in EXPECTED.items():
        assert_array_equal(getattr(net, name), expected, name)
    assert net.first_thru_node == (None if form == "no metadata" else 3)


def test_rows_that_end_after_the_power_and_factors_in_the_file():
    files = write("<TOLL FACTOR> 0.1\n<DISTANCE FACTOR> 2\n1 2 9 8 7 6 5;2 1 9 8 7 6 5", TRIPS)
    net = read_tntp(*files)
    assert (net.toll_factor, net.distance_factor, *net.toll, *net.power) == (0.1, 2, 0, 0, 5, 5)
    assert read_tntp(*files, distance_factor=0).distance_factor == 0


def test_a_toll_factor_without_a_column_of_tolls():
    files = write(NET.replace("toll", "price"), TRIPS)
    assert not read_tntp(*files).toll.any()
    with pytest.warns(UserWarning, match="no column is named toll"):
        read_tntp(*files, toll_factor=0.1)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("\t10\t2\t1", "\t10\t1", "net.tntp, line 9: a link must have 10 fields"),
        ("2.5e1", "2,5", "net.tntp, line 10: capacity must be a number.*decimal point"),
        ("2.5e1", "nan", "net.tntp, line 10: the link from 700 to 2"),
        ("\t40\t", "\t0\t", "net.tntp, line 11: the link from 2 to 1.*capacity above 0"),
        ("\t2\t1\t40", "\t2.5\t1\t40", "net.tntp, line 11: tail must be a whole number"),
        ("LINKS> 4", "LINKS> 5", "net.tntp, line 4: it declares 5 links, and 4 follow"),
        ("NODE> 3", "NODE> three", "net.tntp, line 3: <FIRST THRU NODE> must be a number"),
        ("NODE> 3", "NODE 3", "net.tntp, line 3: metadata must read '<NAME> value'"),
        ("<NUMBER OF NODES> 3", "<TOLL FACTOR> -1", "net.tntp, line 2: toll_factor must be"),
        ("<END", "1 2 9 x 7 6 5 0 0 1\n<END", "net.tntp, line 5: length must be a number"),
        ("\tcapacity\tlength", "\tlength\tsize", "net.tntp, line 7: the header is not in the"),
        (NET, "1 2 9 8 7 6 5\n2 1 9 8 7 6 5 4", "net.tntp, line 1: a link must have 8 fields"),
        ("2 :    100.0", "2    100.0", "trips.tntp, line 6: expected 'destination : trips;'"),
        ("100.0", "1,000", "trips.tntp, line 6: the demand must be a number"),
        ("40.0", "-40", "trips.tntp, line 9: the demand of -40 from 2 to 1"),
        ("2 :    100.0", "5 : 100", "trips.tntp, line 6: .* from 1 to 5 has no path"),
        ("Origin \t1\n", "", "trips.tntp, line 5: a trip table starts with 'Origin'"),
        (NET, "", "net.tntp: it has no links"),
        (TRIPS, "", "trips.tntp: it has no trips"),
        (NET, TRIPS, "net.tntp, line 5: this is a trip table"),
    ],
)
def test_a_fault_names_its_line(old, new, words):
    with pytest.raises(ValueError, match=words):
        read_tntp(*write(NET.replace(old, new), TRIPS.replace(old, new)))


@pytest.fixture
def run(capsys):
    return lambda flags: (
        main(f"traffic net.tntp trips.tntp {flags}".split()),
        *capsys.readouterr(),
    )


@pytest.mark.parametrize(("name", "delimiter"), [("flows.csv", ","), ("flows.tntp", "\t")])
def test_the_command(run, name, delimiter):
    """The parallel links cost 1 + v / 10 + 1 + 1, and 5 + 1.5."""
    status, out, err = run(f"-o {name} --toll-factor 0.04 --distance-factor 0.5 --json --rule weak")
    assert (status, err) == (0, "")
    table = [[1, 700, 100, 0.25], [700, 2, 35, 6.5], [700, 2, 65, 6.5], [2, 1, 40, 5.45]]
    assert_allclose(np.loadtxt(name, delimiter=delimiter, skiprows=1), table)
    summary = json.loads(out)
    assert summary["success"] and summary["gap"] <= 1e-8
    assert summary["fun"] == pytest.approx(25 + 35 * 4.75 + 65 * 6.5 + 40 * 5.09)


def test_the_command_stops_resumes_and_shows_progress(run):
    status, _, err = run("--maxiter 0 --checkpoint run.npz -o flows.csv")
    assert status == 1 and "maxiter" in err
    assert Path("flows.csv").read_text().startswith("init_node,term_node,flow,cost\n1,700,100.0,")
    status, out, err = run("--checkpoint run.npz --progress --plot gap.png")
    assert status == 0 and "gap: " in out and "gap" in err
    assert Path("gap.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_with_bad_files(run):
    assert "must end in .csv, .tntp" in run("-o flows.npy")[2]
    assert "also an input" in run("-o net.tntp")[2] and Path("net.tntp").read_text() == NET
    write(NET, TRIPS.partition("Origin \t2")[0])
    status, _, err = run("")
    assert status == 0 and "warning: trips.tntp declares 147.5 trips and holds 107.5" in err
    write(NET.replace("\t2\t1\t40", "\t1\t2\t40"), TRIPS)
    Path("flows.csv").write_text("kept")
    assert run("-o flows.csv") == (
        2,
        "",
        "irm: error: the demand of 40 from 2 to 1 has no path"
        "; none may pass through a node below the first thru node, 3\n",
    )
    assert Path("flows.csv").read_text() == "kept"
