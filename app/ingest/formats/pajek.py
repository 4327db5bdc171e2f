"""Pajek networks: `*Vertices`, then any of `*Arcs`, `*Edges`, `*Arcslist`, `*Edgeslist` and `*Matrix`."""

from __future__ import annotations

import re

from app.ingest.columns.cells import looks_numeric, tidy
from app.ingest.decoding.text import Text
from app.ingest.formats.expansion import Expansion
from app.ingest.formats.graph_builder import GraphBuilder
from app.ingest.layout.table import GraphDocument
from app.ingest.reading import Reading, shown

MAX_VERTICES = 5_000_000
_VERTEX_BYTES = 256  # what one takes while the file is read, even if no line describes it
_WORD = re.compile(r'"((?:[^"\\]|\\.)*+)"|(\S+)')
_SHAPES = {"ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman"}
_STYLES = re.compile("ic|bc|bw|lc|la|lr|lphi|fos|font|[xy]_fact|s_size|phi|r|q|c|p|w|s|a|ap|l|lp|[hka][12]")


def is_pajek(start: str) -> bool:
    return bool(re.match(r"(?:\s++|%[^\n]*+)*+\*(vertices|network)\b", start, re.IGNORECASE))


def read_pajek(text: Text, reading: Reading) -> GraphDocument:
    reading.read_as["format"] = "pajek"
    return _PajekReader(reading).read(text.whole())


class _PajekReader:
    def __init__(self, reading: Reading) -> None:
        self.reading, self.graph = reading, GraphBuilder(reading)
        self.vertices: int | None = None
        self.described: set[str] = set()
        self.matrix_cells = 0

    def read(self, content: str) -> GraphDocument:
        section = ""
        for line, text in enumerate(content.split("\n"), 1):
            words = [tidy(bare or quoted.replace('\\"', '"')) for quoted, bare in _WORD.findall(text)]
            if not words or words[0].startswith("%"):
                continue
            if words[0].startswith("*"):
                section = words[0][1:].lower()
                if section in ("partition", "vector", "permutation", "cluster"):
                    self.reading.warn("partitions and vectors after the network were not read.", line)
                    break
                self._open(section, words, line)
            elif section == "vertices":
                self._vertex(words, line)
            else:
                self._edges(section, words, line)
        if self.matrix_cells and self.matrix_cells != (self.vertices or 0) ** 2:
            raise self.reading.error(f"the matrix has {self.matrix_cells:,} cells, which is not one for each pair.")
        for number in map(str, range(1, (self.vertices or 0) + 1)):
            if number not in self.described:
                self.graph.add_node({"id": number}, 1)
        self.graph.default_weights()
        self.graph.name_by_label()
        return self.graph.document(None)

    def _open(self, section: str, words: list[str], line: int) -> None:
        if section not in ("network", "vertices", "arcs", "edges", "arcslist", "edgeslist", "matrix"):
            raise self.reading.error(f"the section {shown(words[0])} is unknown.", line)
        if section == "vertices":
            if self.vertices is not None:
                raise self.reading.error("the file holds more than one network. Send one at a time.", line)
            most = min(MAX_VERTICES, self.reading.limits.users)
            if len(words) < 2 or not re.fullmatch("[0-9]{1,9}", words[1]) or int(words[1]) > most:
                raise self.reading.error(f"`*Vertices` must give their number, up to {most:,}.", line)
            self.vertices = int(words[1])
            Expansion(self.reading).add(size=self.vertices * _VERTEX_BYTES)

    def _number(self, word: str, line: int) -> str:
        if not re.fullmatch("[0-9]{1,9}", word) or not 1 <= int(word) <= (self.vertices or 0):
            raise self.reading.error(f"{shown(word)} is not a vertex number from 1 to {self.vertices or 0}.", line)
        return str(int(word))

    def _vertex(self, words: list[str], line: int) -> None:
        number, rest = self._number(words[0], line), words[2:]
        while rest and (looks_numeric(rest[0]) or rest[0] in _SHAPES):  # where and how it is drawn
            rest.pop(0)
        self.described.add(number)
        self.graph.add_node(_pairs(rest) | {"id": number, "label": words[1] if len(words) > 1 else ""}, line)

    def _edges(self, section: str, words: list[str], line: int) -> None:
        kind = {"directed": "false" if section.startswith("edges") else "true"}
        if section == "matrix" and self.vertices:
            for word in words:
                source, target = divmod(self.matrix_cells, self.vertices)
                self.matrix_cells += 1
                if not re.fullmatch(r"0+(\.0*)?", word):
                    self.graph.add_edge({"source": str(source + 1), "target": str(target + 1), "weight": word}, line)
        elif section.endswith("list"):
            ends = [self._number(word, line) for word in words]
            for end in ends[1:]:
                self.graph.add_edge(kind | {"source": ends[0], "target": end}, line)
        elif section in ("arcs", "edges") and len(words) > 1:
            fields = {"source": self._number(words[0], line), "target": self._number(words[1], line)}
            # Without a weight, the words after the two ends come in pairs.
            weighted = len(words) > 2 and (len(words) % 2 == 1 or looks_numeric(words[2]))
            fields |= {"weight": words[2]} if weighted else {}
            self.graph.add_edge(_pairs(words[2 + weighted :]) | kind | fields, line)
        else:
            raise self.reading.error(f"{shown(' '.join(words))} is not an edge. The file may be cut short.", line)


def _pairs(words: list[str]) -> dict[str, str]:
    return {key: value for key, value in zip(words[::2], words[1::2], strict=False) if not _STYLES.fullmatch(key)}
