"""Writes small files, reads them, and puts the results in forms that are easy to compare."""

import io
import zipfile
from contextlib import contextmanager

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.ingest.cascades import read_cascades
from app.ingest.network import read_network
from app.ingest.options import CascadeOptions, DialectOptions, NetworkOptions, ReadLimits
from app.ingest.tables import FileError
from app.ingest.values import read_user_values

CLEAN = "source,target,probability\nann,bob,0.5\nbob,cy,0.25\ncy,ann,0.125\n"
TRIANGLE = {("ann", "bob"): 0.5, ("bob", "cy"): 0.25, ("cy", "ann"): 0.125}


class Reader:
    def __init__(self, folder):
        self.folder, self.limits = folder, ReadLimits()

    def file(self, name, content):
        if content is None:
            return None
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def network(self, edges, users=None, **form):
        return read_network(self.file("e", edges), self.file("u", users), NetworkOptions.from_form(form), self.limits)

    def edges(self, edges, **form):
        return edges_of(self.network(edges, **form))

    def attributes(self, users, edges="source,target\nann,bob\n", **form):
        return attributes_of(self.network(edges, users, **form))

    def values(self, content, **form):
        found = read_user_values(self.file("v", content), DialectOptions.from_form(form), self.limits, "payments")
        return dict(zip(found.user_ids.to_pylist(), found.millionths.tolist(), strict=True))

    def cascades(self, content, edges=None, users=None, **form):
        paths = self.file("c", content), self.file("e", edges), self.file("u", users)
        return read_cascades(*paths, CascadeOptions.from_form(form), self.limits)


def edges_of(network):
    ids = network.user_ids.to_pylist()
    columns = network.sources.tolist(), network.targets.tolist(), network.probability.tolist()
    return {(ids[source], ids[target]): round(p, 6) for source, target, p in zip(*columns, strict=True)}


def attributes_of(network):
    ids = network.user_ids.to_pylist()
    return {name: dict(zip(ids, values.to_pylist(), strict=True)) for name, values in network.attributes.items()}


def warned(result, *pieces):
    return any(all(piece in warning for piece in pieces) for warning in result.warnings)


@contextmanager
def refused(*pieces, line=None):
    with pytest.raises(FileError) as caught:
        yield
    for piece in pieces:
        assert piece in caught.value.detail
    if line is not None:
        assert caught.value.line == line


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def workbook(formats=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, number_format in (formats or {}).items():
            sheet[cell].number_format = number_format
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def parquet(**columns):
    buffer = io.BytesIO()
    pq.write_table(pa.table(columns), buffer)
    return buffer.getvalue()
