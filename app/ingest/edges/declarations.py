"""What an edge list says about itself: SNAP, KONECT and Matrix Market comments, and an `n m` first line."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest.columns.cells import Column
from app.ingest.layout.table import Loaded, Table, TextRow
from app.ingest.reading import Reading, shown

_UNPROVEN_USERS = 1_000_000  # users that a count may add, beyond a hundred for each edge


@dataclass(frozen=True)
class Declarations:
    style: str | None = None  # snap, konect or matrix_market
    undirected: bool | None = None
    edges: int | None = None


def read_comments(table: Table) -> Declarations:
    reading, top = table.reading, table.comments[0].lower() if table.comments else ""
    if banner := re.match(r"%+\s*matrixmarket\b(.*)", top):
        kind = set(banner[1].split())
        if "coordinate" not in kind or kind & {"complex", "skew-symmetric", "hermitian"}:
            raise reading.error("only real, integer and pattern matrices in coordinate form can be read.", 1)
        return Declarations("matrix_market", "symmetric" in kind)
    if structure := re.match(r"%\s*(sym|asym|bip)\b", top):
        if structure[1] == "bip":
            raise reading.error(
                "it is a two-sided network, in which the same number means one thing on the left and another on the "
                "right. Give each side its own ids, and remove this line.",
                1,
            )
        counts = re.fullmatch(r"%\s*([0-9]{1,18})(\s+\d+){2}", "".join(table.comments[1:2]))
        return Declarations("konect", structure[1] == "sym", int(counts[1]) if counts else None)
    comments = "\n".join(table.comments)
    direction = re.search(r"^[#%]+ *(un)?directed\b( *[:=] *(false|no|0) *$)?", comments, re.IGNORECASE | re.MULTILINE)
    counts = re.search(r"Nodes: *\d+\s+Edges: *([0-9]{1,18})", comments, re.IGNORECASE)
    undirected = bool(direction[1]) != bool(direction[2]) if direction else None
    return Declarations("snap" if counts else None, undirected, int(counts[1]) if counts else None)


def take_size_line(table: Table, loaded: Loaded, declared: Declarations) -> TextRow | None:
    """The line of counts, taken off the rows if it was loaded as one. Checks the number of edges."""
    reading, size_line = table.reading, table.size_line
    if size_line is None and not table.has_header and reading.dialect.header is None:
        top = TextRow(int(loaded.lines[0]), table.sample[0])
        if declared.style == "matrix_market" or (declared.style is None and _counts_the_rest(top, loaded, reading)):
            size_line = top
            loaded.cut(slice(1, None))
    rows = len(loaded.lines)
    if size_line:
        if not re.fullmatch(r"([0-9]{1,18}) (\1 )?[0-9]{1,18}", " ".join(size_line.cells)):
            cause = f"{shown(' '.join(size_line.cells))} is not the size of a square matrix and its number of entries."
            raise reading.error(cause, size_line.line)
        if rows != int(size_line.cells[-1]):
            raise _miscount(size_line, rows, reading)
        reading.read_as["size_line"] = {"users": int(size_line.cells[0]), "edges": rows}
    elif declared.edges is not None and rows != declared.edges and rows != 2 * declared.edges:
        cut = ", so it may be cut short" if rows < declared.edges else ""
        reading.warn(f"its comments declare {declared.edges:,} edges, but it holds {rows:,}{cut}.")
    return size_line


def _miscount(size_line: TextRow, rows: int, reading: Reading) -> Exception:
    edges = int(size_line.cells[-1])
    cut = ", so the file is cut short" if rows < edges else ""
    return reading.error(
        f"{shown(' '.join(size_line.cells))} declares {edges:,} edges, but {rows:,} follow{cut}. To read them anyway, "
        f"set {reading.option('skip_rows', size_line.line)}; "
        f"if this line is an edge, {reading.option('header', 'false')}.",
        size_line.line,
    )


def _counts_the_rest(top: TextRow, loaded: Loaded, reading: Reading) -> bool:
    """Whether a first row that has the shape of an edge is `n m`, or `n n m`."""
    rows = len(loaded.lines) - 1
    if not rows or not re.fullmatch(r"([0-9]{1,18}) (\1 )?[0-9]{1,18}", " ".join(top.cells)):
        return False
    users, edges = int(top.cells[0]), int(top.cells[-1])
    ends = [column[1:] for column in loaded.columns[:2]]
    if (edges != rows and users < 2) or (largest := _largest(ends, users)) is None:
        return False
    could_be_edge = f"If it is an edge, set {reading.option('header', 'false')}."
    if edges == rows and users <= 10 * (largest + 1):
        # Both numbers are ids that the file uses, or counts are unusual in a file of this kind.
        if edges <= users and (users == largest or reading.read_as.get("delimiter") not in ("whitespace", "tab")):
            raise reading.error(
                f"{shown(' '.join(top.cells))} could be an edge, or count the users and edges. "
                f"Set {reading.option('header', 'false')} for an edge, or {reading.option('header', 'true')}.",
                top.line,
            )
        if edges <= users or rows < 20:
            reading.warn(f"{shown(' '.join(top.cells))} was taken to count users and edges. {could_be_edge}", top.line)
        return True
    if rows >= 20 and edges > max(largest, users):
        raise _miscount(top, rows, reading)
    if edges > rows and users > largest:
        reading.warn(
            f"{shown(' '.join(top.cells))} was taken for an edge. If it counts users and edges, the file is cut short: "
            f"{rows:,} follow.",
            top.line,
        )
    return False


def _largest(columns: list[Column], most: int) -> int | None:
    """The largest id, if all are whole numbers up to `most`."""
    largest = 0
    for chunk in (chunk for column in columns for chunk in column.chunks if len(chunk)):
        if not pc.all(pc.ascii_is_decimal(chunk)).as_py() or pc.max(pc.binary_length(chunk)).as_py() > 18:
            return None
        largest = max(largest, pc.max(chunk.cast(pa.int64())).as_py())
        if largest > most:
            return None
    return largest


def declared_users(size_line: TextRow, ids: pa.Array, declared: Declarations, reading: Reading) -> pa.Array | None:
    """All the ids that a count of users implies, where some of them have no edge."""
    users, edges = int(size_line.cells[0]), int(size_line.cells[-1])
    if users < len(ids):
        raise reading.error(
            f"{shown(' '.join(size_line.cells))} declares {users:,} users, but the edges name {len(ids):,}. "
            f"If it is an edge, it lacks a cell; otherwise set {reading.option('skip_rows', size_line.line)}.",
            size_line.line,
        )
    if users == len(ids):
        return None
    if users > min(reading.limits.users, 100 * edges + _UNPROVEN_USERS):
        raise reading.error(f"it declares {users:,} users, far more than its edges name.", size_line.line)
    largest = _largest([pa.chunked_array([ids])], users)
    padded = pc.any(pc.match_substring_regex(ids, "^0.")).as_py()
    from_zero, from_one = ids[0].as_py() == "0", largest == users or declared.style == "matrix_market"
    if largest is None or padded or from_zero == from_one:
        reading.warn(f"it declares {users:,} users; only the {len(ids):,} with edges have known ids.", size_line.line)
        return None
    return pa.array(np.arange(users) + from_one).cast(pa.large_string())
