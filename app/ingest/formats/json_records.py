"""JSON: a list of records, one record a line, an object keyed by user, or a graph of nodes and links."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

from app.ingest import vocabulary
from app.ingest.decoding.text import Text
from app.ingest.formats import networkx_forms
from app.ingest.formats.expansion import Expansion
from app.ingest.formats.shapes import other_shape
from app.ingest.formats.typed import NumberText, cell_text, table_of_records
from app.ingest.layout.grid import Grid, RaggedGrid, table_from_grids
from app.ingest.layout.header import Expectation, find_layout
from app.ingest.layout.table import SAMPLE_ROWS, GraphDocument, Table, TextRow
from app.ingest.reading import Reading, shown

_WRAPPERS = {"users", "data", "items", "records", "rows", "nodes", "edges", "links", "values", "payments", "costs"}
_WRAPPERS |= {"edge_index", "matrix", "adjacency"}
_SPACE = re.compile(r"(\s|(//|#|```).*)*+")  # with the comments and Markdown fences around a document


def is_json(start: str) -> bool:
    return bool(re.match(_SPACE.pattern + r'(\{\s*["}]|\[\s*[\[{\]"]|\[\s*\d+\s*,)', start))


def read_json(text: Text, expected: Expectation, reading: Reading) -> Table | GraphDocument:
    reading.read_as["format"] = "json"
    try:
        documents = _parse(text.whole(), reading)
        reading.unit = "record"
        if all(isinstance(part, list) and all(isinstance(record, dict) for record in part) for part in documents):
            documents = [[record for part in documents for record in part]]
        return _interpret(documents[0] if len(documents) == 1 else documents, expected, reading)
    except RecursionError:
        raise reading.error("the JSON is nested too deeply.") from None


def _parse(content: str, reading: Reading) -> list[Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields = dict(pairs)
        if len(fields) < len(pairs):
            for key, value in pairs:
                if fields[key] != value:
                    raise reading.error(f"an object gives the key {shown(key)} two different values.")
        return fields

    decoder = json.JSONDecoder(
        parse_int=str, parse_float=NumberText, parse_constant=str, object_pairs_hook=without_repeats
    )
    documents, position = [], 0
    try:
        while (space := _SPACE.match(content, position)) and space.end() < len(content):
            document, position = decoder.raw_decode(content, space.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        cause = f"the JSON is malformed or cut short at character {error.colno}: {error.msg}."
        raise reading.error(cause, error.lineno) from None
    return documents


def _interpret(document: Any, expected: Expectation, reading: Reading) -> Table | GraphDocument:
    if isinstance(document, dict):
        if reading.part in ("payments", "costs") and document.keys() & {"default", "segments"}:
            raise reading.error("`default` and `segments` belong to a table, not a file. Send it with PATCH instead.")
        if expected.may_count_itself:
            document = networkx_forms.from_json(document, reading) or document
        for wrapper in ("elements", "graph"):  # Cytoscape's, and that of the JSON Graph Format
            if isinstance(inner := document.get(wrapper), dict) and isinstance(inner.get("nodes"), list):
                document = document | inner
        links = document.get("links", document.get("edges"))
        if isinstance(document.get("nodes"), list) and isinstance(links, list):
            return node_link_graph(document, links, reading)
        wrapped = [value for key, value in document.items() if key in _WRAPPERS and _holds_records(value)]
        if len(wrapped) == 1 and sum(map(_holds_records, document.values())) == 1:
            return _unwrapped(document, wrapped[0], expected, reading)
        if expected.is_header(list(document)):
            return _records(_by_row(document, reading), reading)
        return _keyed_by_user(document, expected, reading)
    if all(isinstance(record, dict) for record in document):
        return _records(document, reading)
    lists = (record if isinstance(record, list) else [record] for record in document)
    rows = [TextRow(n, [cell_text(value, reading) for value in cells]) for n, cells in enumerate(lists, 1)]
    rows = [row for row in rows if any(row.cells)]
    head = rows[:SAMPLE_ROWS]

    def grids() -> Iterator[Grid]:
        yield RaggedGrid.from_rows(rows)

    table = other_shape(head, grids, expected, reading)
    return table or table_from_grids(grids, head, find_layout(head, expected, reading), reading)


def _holds_records(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and any(isinstance(v, dict | list) for v in value[:1]))


def _unwrapped(wrapper: dict[str, Any], content: Any, expected: Expectation, reading: Reading) -> Table | GraphDocument:
    """What stands beside the rows may name their columns, as pandas does, or give their direction."""
    names, index = wrapper.get("columns"), wrapper.get("index")
    if isinstance(names, list) and isinstance(content, list) and all(isinstance(row, list) for row in content):
        names = [cell_text(name.get("name") if isinstance(name, dict) else name, reading) for name in names]
        if isinstance(index, list) and len(index) == len(content):
            names, content = ["", *names], [[label, *row] for label, row in zip(index, content, strict=True)]
        for number, row in enumerate(content, 1):
            if not len(row) == len(names) == len(set(names)):
                raise reading.error("`columns` does not give each of its cells a name of its own.", number)
        content = [dict(zip(names, row, strict=True)) for row in content]
    table = _interpret(content, expected, reading)
    if expected.may_count_itself and _is_undirected(wrapper, reading):
        edges, users = (table, _records([], reading, "id")) if isinstance(table, Table) else (table.edges, table.users)
        return GraphDocument(edges, users, undirected=True)
    return table


def _by_row(document: dict[str, Any], reading: Reading) -> list[dict[str, Any]]:
    """An object with a table's names is one record, unless each name holds a whole column."""
    columns = list(document.values())
    if all(isinstance(column, dict) for column in columns):
        labels = dict.fromkeys(label for column in columns for label in column)
        Expansion(reading).add(cells=len(labels) * len(columns))
        return [{"": label} | {name: column.get(label) for name, column in document.items()} for label in labels]
    if not all(isinstance(column, list) for column in columns):
        return [document]
    if len(set(map(len, columns))) > 1:
        raise reading.error("its columns are of different lengths.")
    return [dict(zip(document, row, strict=True)) for row in zip(*columns, strict=True)]


def _keyed_by_user(document: dict[str, Any], expected: Expectation, reading: Reading) -> Table | GraphDocument:
    if expected.may_count_itself:  # an edge file, so these are adjacency lists
        if not all(isinstance(targets, list) for targets in document.values()):
            raise reading.error(
                "the JSON is neither a list of edges, nor adjacency lists, nor nodes with links. If it is a matrix, "
                "send it as CSV, which shows what is a row and what a column."
            )
        edges = _records([{"source": key, "target": end} for key, ends in document.items() for end in ends], reading)
        if all(document.values()):
            return edges
        users = dict.fromkeys(cell_text(user, reading) for key, ends in document.items() for user in (key, *ends))
        return GraphDocument(edges, _records([{"id": user} for user in users], reading))
    if _is_keyed_by_row(document):
        return _records([{"": key} | fields for key, fields in document.items()], reading)
    records = []
    for key, value in document.items():
        fields = value if isinstance(value, dict) else {} if value is None else {"value": value}
        records.append({"user": key} | {"user_2" if name == "user" else name: item for name, item in fields.items()})
    return _records(records, reading)


def _is_keyed_by_row(document: dict[str, Any]) -> bool:
    """Numbers above records that have ids of their own are a data frame's index."""
    if not all(key.isdigit() and isinstance(fields, dict) for key, fields in document.items()):
        return False
    names = list(next(iter(document.values()), []))
    return any(vocabulary.named(names, role) for role in vocabulary.USER_KEYS[:2])


def _records(records: list[Any], reading: Reading, *keys: str) -> Table:
    reading.refuse_options("header", because="to JSON records")
    flat, expansion = [], Expansion(reading)
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise reading.error(f"{shown(record)} is not an object.", number)
        flat.append(_flattened(record, "", reading, expansion))
    if not any(flat) and not keys:
        raise reading.error("it has no rows of data.")
    return table_of_records(flat, range(1, len(flat) + 1), reading, *keys)


def _flattened(record: dict[str, Any], prefix: str, reading: Reading, expansion: Expansion) -> dict[str, str]:
    cells: dict[str, str] = {}
    for key, value in record.items():
        name = prefix + cell_text(key, reading)
        expansion.add(size=len(name) + (len(value) if isinstance(value, str) else 0))
        if isinstance(value, dict):
            cells |= _flattened(value, name + ".", reading, expansion)
        else:
            cells[name] = cell_text(value, reading)
    return cells


def node_link_graph(document: dict[str, Any], links: list[Any], reading: Reading) -> GraphDocument:
    nodes = [_unnested(node) if isinstance(node, dict) else {"id": node} for node in document["nodes"]]
    if links and all(isinstance(link, list) and len(link) in (2, 3) for link in links):
        links = [dict(zip(("source", "target", "weight"), link, strict=False)) for link in links]
    links = [_unnested(link) if isinstance(link, dict) else link for link in links]
    edges = _records(links, reading)
    ends = {cell_text(link.get(end), reading) for link in links for end in ("source", "target")} - {""}

    def under(key: str) -> list[str]:
        return [cell_text(node.get(key), reading) for node in nodes]

    # Links give a field of the nodes or, in D3's older form, positions in their list.
    by_position = bool(ends) and ends <= set(map(str, range(len(nodes))))
    if not any("id" in node for node in nodes):
        keys = (key for key in ("key",) + ("name", "label") * (not by_position) if ends and ends <= set(under(key)))
        ids = next(map(under, keys), list(map(str, range(len(nodes)))))
        nodes = [{"id": own} | node for own, node in zip(ids, nodes, strict=True)]
    elif by_position and not ends <= set(ids := under("id")):
        if not ends.isdisjoint(ids):
            raise reading.error("its links could give the nodes' ids or their positions, and not all are ids.")
        ends_named = [
            {end: ids[int(at)] for end in ("source", "target") if (at := cell_text(link.get(end), reading))}
            for link in links
        ]
        edges = _records([link | named for link, named in zip(links, ends_named, strict=True)], reading)
        reading.read_as["links"] = "by position"
    return GraphDocument(edges, _records(nodes, reading, "id"), _is_undirected(document, reading))


def _unnested(record: dict[str, Any]) -> dict[str, Any]:
    """Cytoscape keeps every field under `data`."""
    inner = record.get("data")
    return (
        inner
        if isinstance(inner, dict) and not record.keys() & {"id", "source"} and inner.keys() & {"id", "source"}
        else record
    )


def _is_undirected(document: dict[str, Any], reading: Reading) -> bool | None:
    options = document.get("options")
    if (directed := document.get("directed")) is None:
        kind = options.get("type") if isinstance(options, dict) else None  # Graphology's
        return kind == "undirected" if kind in ("directed", "undirected") else None
    if (flag := vocabulary.TRUTH.get(cell_text(directed, reading).lower())) is None:
        raise reading.error(f"`directed` is {shown(directed)}, and must be true or false.")
    return not flag
