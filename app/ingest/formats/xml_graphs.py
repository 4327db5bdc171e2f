"""GraphML and GEXF, of any version. Entities are refused and nothing is fetched."""

from __future__ import annotations

from dataclasses import dataclass, field
from xml.parsers import expat

from app.ingest.columns.cells import tidy
from app.ingest.decoding.text import Text
from app.ingest.formats.expansion import Expansion
from app.ingest.formats.graph_builder import GraphBuilder
from app.ingest.layout.table import GraphDocument
from app.ingest.reading import Reading, shown

_OWN_FIELDS = {"node": ("id",), "edge": ("source", "target", "directed")}


@dataclass
class _Key:
    """A declared attribute."""

    name: str
    domain: str  # node, edge or all
    is_list: bool = False
    default: str = ""


@dataclass
class _Item:
    """A node or an edge whose end tag has not come yet."""

    kind: str
    line: int
    fields: dict[str, str] = field(default_factory=dict)


def read_xml_graph(text: Text, reading: Reading) -> GraphDocument:
    return _XmlReader(reading).read(text.whole().lstrip("\ufeff \t"))


class _XmlReader:
    def __init__(self, reading: Reading) -> None:
        self.reading, self.graph = reading, GraphBuilder(reading)
        self.parser = expat.ParserCreate(encoding="utf-8")
        self.defaults = Expansion(reading)
        self.path: list[str] = []
        self.keys: dict[tuple[str, str], _Key] = {}
        self.last_key: _Key | None = None
        self.items: list[_Item] = []
        self.domain = "node"  # of the GEXF declarations being read
        self.data_key = ""  # of the GraphML data being read
        self.text: list[str] = []
        self.undirected: bool | None = None

    def read(self, content: str) -> GraphDocument:
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self.text.append
        self.parser.StartDoctypeDeclHandler = self._doctype
        try:
            self.parser.Parse(content.encode(), True)
        except expat.ExpatError as error:
            cause = f"the XML is malformed or cut short: {expat.ErrorString(error.code)}."
            raise self.reading.error(cause, error.lineno) from None
        if self.reading.read_as["format"] == "gexf":
            self.graph.default_weights()
        return self.graph.document(self.undirected)

    def _fail(self, cause: str) -> Exception:
        return self.reading.error(cause, self.parser.CurrentLineNumber)

    def _doctype(self, *_: object) -> None:
        raise self._fail("XML with a DOCTYPE is not read, since it can define entities. Remove the declaration.")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        values = {name: tidy(value) for name, value in attributes.items()}
        parent = self.path[-1] if self.path else ""
        self.path.append(tag)
        self.text.clear()
        if not parent:
            if tag not in ("graphml", "gexf"):
                raise self._fail(f"the XML begins with {shown(tag)}, and only GraphML and GEXF are read.")
            self.reading.read_as["format"] = tag
        elif tag == "graph" and len(self.path) == 2:
            self._start_graph(values)
        elif tag in ("node", "edge") and parent in ("graph", "nodes", "edges"):
            self._start_item(tag, values)
        elif tag == "hyperedge":
            raise self._fail("an edge joins two users, so hyperedges cannot be read.")
        elif tag == "attributes":
            self.domain = values.get("class", "node")
        elif tag in ("key", "attribute"):
            self._declare(tag, values)
        elif tag == "data":
            self.data_key = values.get("key", "")
        elif tag == "attvalue":
            self._set(values.get("for", values.get("id", "")), values.get("value", ""))
        elif tag == "NodeLabel":  # yEd's
            self.data_key = "label"

    def _start_graph(self, values: dict[str, str]) -> None:
        if self.undirected is not None:
            raise self._fail("the file holds more than one graph. Send one at a time.")
        default = "undirected" if self.path[0] == "gexf" else "directed"
        self.undirected = values.get("edgedefault", values.get("defaultedgetype", default)).lower() != "directed"

    def _start_item(self, kind: str, values: dict[str, str]) -> None:
        kept = ("id", "label") if kind == "node" else ("source", "target", "weight")
        fields = {name: values[name] for name in kept if name in values}
        if kind == "edge" and (direction := values.get("directed", values.get("type"))):
            fields["directed"] = direction
        self.items.append(_Item(kind, self.parser.CurrentLineNumber, fields))

    def _declare(self, tag: str, values: dict[str, str]) -> None:
        key, domain = values.get("id", ""), values.get("for", "all") if tag == "key" else self.domain
        name = values.get("attr.name") or values.get("title") or key
        self.last_key = self.keys[domain, key] = _Key(name, domain, values.get("type", "").startswith("list"))

    def _set(self, key: str, value: str) -> None:
        if self.items and value:
            item = self.items[-1]
            declared = self.keys.get((item.kind, key)) or self.keys.get(("all", key)) or _Key(key, item.kind)
            name = _field_name(declared, item.kind)
            if declared.is_list and not value.startswith("["):
                value = "[" + value.replace("|", ",").replace(";", ",") + "]"
            if item.fields.setdefault(name, value) != value and name != "label":
                raise self._fail(f"{shown(name)} has more than one value here. Export one moment of the graph.")

    def _end(self, _: str) -> None:
        tag, text = self.path.pop(), tidy("".join(self.text))
        self.text.clear()
        if tag in ("data", "NodeLabel"):
            self._set(self.data_key, text)
        elif tag == "default" and self.last_key:
            self.last_key.default = text
        elif tag in ("node", "edge") and self.path and self.path[-1] in ("graph", "nodes", "edges"):
            item = self.items.pop()
            self.defaults.add(cells=len(self.keys))
            for key in self.keys.values():
                if key.default and key.domain in (tag, "all"):
                    item.fields.setdefault(_field_name(key, tag), key.default)
            (self.graph.add_node if tag == "node" else self.graph.add_edge)(item.fields, item.line)


def _field_name(key: _Key, kind: str) -> str:
    return key.name + "_2" if key.name in _OWN_FIELDS[kind] else key.name
