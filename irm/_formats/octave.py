"""Octave's text format, which its `save` writes by default.

A variable is the lines `# name:` and `# type:`, then keywords such as `# rows:`, then its values.
Cells, structures and objects hold further variables of the same form.
"""

import io
import math
import re
import sys
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from irm._formats.checks import sparse_fits
from irm._formats.choice import NumericVariable, Variable, read_variable
from irm._formats.hints import Hints, Reading
from irm._io.text import decode, encoding_of
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array
from manifolds._numerics.matrices import Matrix

#: A table of another origin may also have comments that give a name and a type.
SIGNATURE = re.compile(
    r"^[ \t]*[#%] *name: *\S+\s+[#%] *type: *(?:.*(?:scalar|bool|range|handle|class|lazy_index)"
    r"\s*$|.*\s+[#%] *(?:rows|columns|ndims|nnz|size|elements|length):)",
    re.MULTILINE,
)
_START = re.compile(rb"\s*[#%] *name: *(\S+)\s+[#%] *type: *(?:global +)?([^\n]*)\n?")
_KEYWORD = re.compile(rb"\s*[#%] *(?!name:)(\w+): *([^\n]*)\n?")
_NEXT = re.compile(rb"\n[ \t]*[#%] *name:")
_COMMENTS = re.compile(rb"(?:\s*[#%](?! *name:)[^\n]*)*\s*")
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_NUMERIC = re.compile(
    r"bool|(double_)?range|permutation matrix"
    r"|(sparse )?(float )?(complex |bool |u?int\d+ )?(diagonal |null_)?(scalar|matrix)"
)
#: Octave counts a range's last step if rounding alone puts it beyond the limit.
_RANGE_SLACK = 3 * sys.float_info.epsilon


def read_octave(data: bytes, hints: Hints) -> Reading:
    # The length of a string is in bytes, so the text is changed only if an editor changed it.
    if encoding_of(data) != "utf-8-sig" or re.match(rb"[^\n]*\r|\xef\xbb\xbf", data):
        data = decode(data, "Octave's text").encode()
    parser, variables, replaced = _OctaveParser(data), dict[str, Variable](), []
    while parser.has_more():
        try:
            name, found = parser.variable()
        except RecursionError:
            raise ValueError("its cells or structures are nested too deeply") from None
        # After `save -append` a name can come twice, and Octave's `load` keeps the last.
        if earlier := [key for key in variables if key.partition(".")[0] == name]:
            variables = {key: value for key, value in variables.items() if key not in earlier}
            replaced.append(f"an earlier value of {name!r}")
        variables |= found
    return read_variable(variables, hints).skipping(replaced)


class _OctaveParser:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def take(self, pattern: re.Pattern[bytes]) -> list[str] | None:
        """The groups of `pattern`, if it comes next."""
        if not (match := pattern.match(self.data, self.at)):
            return None
        self.at = match.end()
        return [group.decode(errors="replace").strip() for group in match.groups()]

    def fault(self, message: str) -> ValueError:
        line = self.data.count(b"\n", 0, self.at) + 1
        return ValueError(f"line {line}: {message}")

    def has_more(self) -> bool:
        self.take(_COMMENTS)
        return self.at < len(self.data)

    def variable(self) -> tuple[str, dict[str, Variable]]:
        """The next variable's name, and the variable itself or the fields that it has."""
        self.take(_COMMENTS)
        if not (start := self.take(_START)):
            raise self.fault("a variable must begin here, with '# name:' and '# type:'")
        name, kind = start
        if kind.endswith("string"):
            self.skip_string()
            return name, {name: "text"}
        keys, shape = self.keywords()
        if _NUMERIC.fullmatch(kind):
            return name, {name: _OctaveNumbers(name, kind, keys, self.body()).stored(shape)}
        if kind == "lazy_index":  # the result of `find`, which wraps a matrix
            return name, {name: next(self.children(1))[1]}
        if kind == "scalar struct" or (kind == "struct" and shape in (None, (1, 1))):
            count = self.count(keys.get("length", ""))
            fields = self.children(count) if kind == "scalar struct" else self.cell_fields(count)
            return name, {f"{name}.{field}": value for field, value in fields}
        if kind not in ("cell", "struct", "class"):
            # A function's text comes before the count of the variables that it captures.
            length = re.search(rb"^[#%] *length: *(\d+)", bytes(self.body()), re.MULTILINE)
            keys |= {"length": length[1].decode()} if length else {}
        count = self.count(keys["length"]) if "length" in keys else math.prod(shape or [0])
        list(self.children(count))
        words = {"cell": "a cell array", "struct": "a structure array"}
        return name, {name: words.get(kind, f"of the type {kind!r}")}

    def children(self, count: int) -> Iterator[tuple[str, Variable]]:
        for _ in range(count):
            yield from self.variable()[1].items()

    def cell_fields(self, count: int) -> Iterator[tuple[str, Variable]]:
        """The fields of a structure array of one element, each of which is in a cell."""
        for _ in range(count):
            start = self.take(_START)
            if not start or start[1] != "cell" or self.keywords()[1] != (1, 1):
                raise self.fault("a field of the structure must be a cell of one element")
            element, found = self.variable()
            yield from ((start[0] + key.removeprefix(element), v) for key, v in found.items())

    def count(self, text: str) -> int:
        if not re.fullmatch("[0-9]+", text):
            raise self.fault(f"a size must come before this line as a whole number, got {text!r}")
        return int(text)

    def dimensions(self) -> tuple[int, ...]:
        return tuple(map(self.count, (self.take(_LINE) or [""])[0].split() or [""]))

    def keywords(self) -> tuple[dict[str, str], tuple[int, ...] | None]:
        """The keywords that come next, and the shape that they give."""
        keys, shape = {}, None
        while pair := self.take(_KEYWORD):
            keys[pair[0]] = pair[1]
            if pair[0] == "ndims":
                shape = self.dimensions()
        if "rows" in keys or "columns" in keys:
            shape = self.count(keys.get("rows", "")), self.count(keys.get("columns", ""))
        elif "size" in keys:
            shape = (self.count(keys["size"]),) * 2
        return keys, shape

    def body(self) -> memoryview:
        """All up to the next variable."""
        following = _NEXT.search(self.data, self.at - 1)
        start, self.at = self.at, following.start() + 1 if following else len(self.data)
        return memoryview(self.data)[start : self.at]

    def skip_string(self) -> None:
        """A string is skipped by its length, since it may hold lines that look like a variable."""
        key, value = self.take(_KEYWORD) or ("", "")
        if key == "elements":
            for _ in range(self.count(value)):
                length = self.count((self.take(_KEYWORD) or ("", ""))[1])
                self.at += length
        else:
            length = math.prod(self.dimensions()) if key == "ndims" else self.count(value)
            self.at += length
        if self.at > len(self.data):
            raise self.fault("the file ends within a string")
        self.body()


class _OctaveNumbers:
    """The values of a numeric variable, as text until they are asked for."""

    def __init__(self, name: str, kind: str, keys: dict[str, str], body: memoryview) -> None:
        self.name, self.kind, self.keys, self.body = name, kind, keys, body

    def fault(self, message: str) -> ValueError:
        return ValueError(f"the {self.kind} {self.name!r} {message}")

    def stored(self, shape: tuple[int, ...] | None) -> NumericVariable:
        if self.kind.endswith("range"):
            return self.range()
        if self.kind.endswith(("scalar", "bool")):
            shape = (1, 1)
        if shape is None:
            raise self.fault("lacks its '# rows:' and '# columns:'")
        return NumericVariable(shape, lambda: self.matrix(*shape))

    def matrix(self, rows: int, columns: int = 1) -> Matrix:
        if self.kind.startswith("sparse"):
            if not self.keys.get("nnz", "").isdecimal():
                raise self.fault("lacks its '# nnz:'")
            count = int(self.keys["nnz"])
            table = self.read(count, 2 + self.parts)
            i, j, values = table[:, 0], table[:, 1], self.entries(table[:, 2:])
        elif "diagonal" in self.kind:
            values = self.entries(self.read(min(rows, columns), self.parts))
            i = j = np.arange(1, len(values) + 1)
        elif self.kind == "permutation matrix":
            i = self.read(rows, 1)[:, 0]
            j, values = np.arange(1, rows + 1), np.ones(rows)
            if self.keys.get("orient") not in ("c", "r") or not np.array_equal(np.sort(i), j):
                raise self.fault("must have '# orient:' c or r, and each index once")
            i, j = (i, j) if self.keys["orient"] == "c" else (j, i)
        else:
            values = self.entries(self.read(rows * columns, self.parts))
            # After `# ndims:` the entries come column by column, and otherwise row by row.
            return values.reshape((rows, columns), order="F" if "ndims" in self.keys else "C")
        sparse_fits(rows, columns)
        if not np.all((i >= 1) & (i <= rows) & (j >= 1) & (j <= columns)) or any(i % 1 + j % 1):
            raise self.fault(f"has an index outside its {rows} × {columns} entries")
        return sparse.coo_array((values, (i.astype(int) - 1, j.astype(int) - 1)), (rows, columns))

    @property
    def parts(self) -> int:
        """How many numbers make an entry."""
        return 2 if "complex" in self.kind else 1

    def entries(self, table: Array) -> Array:
        if "float" in self.kind:  # nine digits name a single-precision number, but are not it
            with np.errstate(over="ignore"):
                table = table.astype(np.float32)
        table = np.ascontiguousarray(table, dtype=float)
        return table.view(complex if self.parts == 2 else float).ravel()

    def read(self, count: int, width: int) -> Array:
        """The body as `count` rows of `width` numbers."""
        text = bytes(self.body).replace(b"NA", b"NaN")
        if self.parts == 2:
            text = text.translate(bytes.maketrans(b"(,)", b"   "))
        values, lines = [np.empty(0)], io.BytesIO(text)
        while block := lines.readlines(io.DEFAULT_BUFFER_SIZE):
            line = b" ".join(line for line in block if not line.lstrip().startswith((b"#", b"%")))
            try:
                if b"_" in line:
                    raise ValueError("one has an underscore")
                values.append(np.array(line.decode(errors="replace").split(), dtype=float))
            except ValueError as error:
                raise self.fault(f"must hold only numbers: {error}") from None
        numbers = np.concatenate(values)
        if numbers.size != count * width:
            raise self.fault(f"must have {count * width} numbers, but {numbers.size} follow")
        return numbers.reshape(count, width)

    def range(self) -> NumericVariable:
        base, limit, step = self.read(1, 3)[0].tolist()
        # With a step of zero, older versions put the count in place of the limit.
        steps = (limit - base) / step if step else limit - 1
        if not math.isfinite(steps):
            return NumericVariable((1, 1), lambda: np.full((1, 1), math.nan))
        count = max(0, math.floor(steps + _RANGE_SLACK * max(1, abs(steps))) + 1)
        if step and count and math.isclose(base + count * step, limit, rel_tol=_RANGE_SLACK):
            count += 1

        def load() -> Array:
            checks.fits_in_memory(f"the range {self.name!r}", count)
            values: Array = base + step * np.arange(count, dtype=float)[None, :]
            return values.clip(min(base, limit), max(base, limit)) if step else values

        return NumericVariable((1, count), load)
