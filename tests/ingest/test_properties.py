"""Random tables in random dialects read back equal, and damaged files give only clean errors."""

import csv
import gzip
import io
import json
import os
import random
from collections import Counter
from decimal import Decimal

import networkx as nx
import numpy as np
import pytest

from app.ingest.decoding import text as text_module
from app.ingest.formats.splitting import Splitter
from app.ingest.tables import FileError
from tests.ingest.files import attributes_of, edges_of, parquet, workbook, zipped
from tests.ingest.formats.test_delimited import SAME_AS_CLEAN
from tests.ingest.formats.test_formats import ROWS, WRITERS, written
from tests.ingest.shapes import DOUBTFUL, EVIDENT
from tests.ingest.test_cascades import LOG, listed
from tests.ingest.test_users import RECORDS

pytestmark = [pytest.mark.slow, pytest.mark.long]

# Raise it for a longer search.
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "150"))
AWKWARD_IDS = ["007", "7", "NA", "null", "1e5", "-3", "1.50", "1234567890123456789", "Zoë", "O'Neil", "Ann Lee"]
AWKWARD_IDS += ["Lee, Ann", 'Bo "B"', "a;b", "a|b", "x@y.org", "50%", "{x}", "back\\slash", "source"]


def random_ids(rng):
    style = rng.choice(["numbers", "coded", "awkward"])
    if style == "awkward":
        return rng.sample(AWKWARD_IDS, rng.randint(3, 12))
    return [f"{'u' * (style == 'coded')}{n}" for n in rng.sample(range(10 ** rng.randint(2, 12)), rng.randint(3, 30))]


def saved(rng, header, rows):
    """`rows` hold text and decimals. The result is one of the many ways in which a program would save them."""
    order = rng.sample(range(len(header)), len(header))
    header = [rng.choice([str.lower, str.upper, str.title])(header[n]) for n in order]
    rows = [[row[n] for n in order] for row in rows]
    if rng.random() < 0.2:
        header, rows = ["", *header], [[str(n), *row] for n, row in enumerate(rows)]
    form = rng.random()
    if form < 0.1:
        typed = [[float(cell) if isinstance(cell, Decimal) else cell for cell in row] for row in rows]
        columns = dict(zip(header, map(list, zip(*typed, strict=True)), strict=True))
        return workbook(Sheet=[header, *typed]) if form < 0.03 else parquet(**columns)
    delimiter = rng.choice(",;\t|")
    mark = rng.choice(".,") if delimiter != "," else "."
    rows = [[f"{cell:.4f}".replace(".", mark) if isinstance(cell, Decimal) else cell for cell in row] for row in rows]
    for _ in range(rng.choice([0, 0, 3])):
        rows.insert(rng.randint(0, len(rows)), rng.choice([[], [""] * len(header)]))
    above = rng.choice([[], [], [["Export of 31 January"], []], [["# a comment"]]])
    buffer = io.StringIO()
    buffer.write(rng.choice(["", "", f"sep={delimiter}\n"]))
    quoting, ending = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), rng.choice(["\n", "\r\n", "\r"])
    csv.writer(buffer, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows([*above, header, *rows])
    content = buffer.getvalue().removesuffix(rng.choice(["", ending]))
    content = content.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return rng.choice([bytes, bytes, gzip.compress, lambda data: zipped({"table.csv": data})])(content)


@pytest.fixture
def rounds(monkeypatch):
    def seeded():
        for seed in range(ROUNDS):
            rng = random.Random(seed)
            monkeypatch.setattr(text_module, "BLOCK_CHARACTERS", rng.choice([150, 1 << 20]))
            yield seed, rng

    return seeded()


def test_random_networks_with_their_users_read_back_equal(read, rounds):
    for seed, rng in rounds:
        ids = random_ids(rng)
        edges = {tuple(rng.sample(ids, 2)): Decimal(rng.randint(0, 10_000)) / 10_000 for _ in range(rng.randint(1, 40))}
        users = {
            user: (Decimal(rng.randint(-9999, 9999)) / 100, rng.choice(["DE", "NA", "Côte d'Or", ""])) for user in ids
        }
        network = read.network(
            saved(rng, ["source", "target", "probability"], [[*pair, p] for pair, p in edges.items()]),
            saved(rng, ["user id", "score", "place"], [[user, *cells] for user, cells in users.items()]),
        )
        assert edges_of(network) == {pair: float(p) for pair, p in edges.items()}, seed
        found = {name.lower(): values for name, values in attributes_of(network).items()}
        assert {
            user: (Decimal(found["score"][user]), found["place"][user] or "") for user in found["score"]
        } == users, seed


def test_random_amounts_read_back_exactly(read, rounds):
    for seed, rng in rounds:
        values = {user: Decimal(rng.randrange(10 ** rng.randint(1, 12))) / 10_000 for user in random_ids(rng)}
        found = read.values(saved(rng, ["user", "value"], list(map(list, values.items()))))
        assert found == {user: int(value * 10**6) for user, value in values.items()}, seed


def test_random_cascades_read_back_equal(read, rounds):
    for seed, rng in rounds:
        ids = random_ids(rng)
        times = [sorted(Decimal(n) / 16 for n in rng.sample(range(999), rng.randint(1, len(ids)))) for _ in range(4)]
        cascades = [list(zip(rng.sample(ids, len(moments)), moments, strict=True)) for moments in times]
        rows = [[f"c{n}", *event] for n, events in enumerate(cascades) for event in events]
        assert (
            listed(read.cascades(saved(rng, ["cascade", "user", "time"], rng.sample(rows, len(rows))))) == cascades
        ), seed


def test_random_lists_without_a_header_lose_no_edge_in_silence(read, rounds):
    for seed, rng in rounds:
        ids = rng.choice([[str(n) for n in range(rng.randint(2, 9))], ["ann", "bob", "cy", "di", "u", "v", "x1"]])
        pairs = list(dict.fromkeys(tuple(rng.sample(ids, 2)) for _ in range(rng.randint(1, 8))))
        delimiter, weight = rng.choice([" ", "\t", ",", ";", "  "]), rng.choice([[], ["0.5"]])
        text = "".join(delimiter.join([*pair, *weight]) + "\n" for pair in pairs)
        try:
            network = read.network(text)
        except FileError as error:
            assert "could be an edge" in error.detail, seed
            network = read.network(text, header="false")
        counted = any("was taken to count" in warning for warning in network.warnings)
        assert set(edges_of(network)) == set(pairs[counted:]), seed


def test_the_three_ways_to_split_a_block_agree():
    taken = Counter()
    for seed in range(10 * ROUNDS):
        rng = random.Random(seed)
        splitter, width = Splitter(rng.choice(",;\t|"), None), rng.randint(2, 3)
        pieces = ["a", "7", "é", "", " b ", '"c"', '"d,;\t|"', '"e""f"'] * 6 + [
            '"',
            'g"h',
            '"i"j',
            "# k",
            '"l\nm"',
            "\n",
        ]
        block = "".join(splitter.delimiter.join(rng.choices(pieces, k=width)) + "\n" for _ in range(rng.randint(1, 4)))
        for split in (splitter.clean, splitter.bulk):
            if (grid := split(block, 1)) is not None:
                taken[split.__name__] += 1
                rows = [(line, grid.row(n)) for n, line in enumerate(grid.lines) if any(grid.row(n))]
                assert rows == [(row.line, row.cells) for row in splitter.rows(block, 1)], block
    assert min(taken["clean"], taken["bulk"]) > ROUNDS


@pytest.mark.parametrize("write", WRITERS)
def test_random_graph_files_from_networkx_read_back_equal(read, write):
    for seed in range(ROUNDS // 15):
        rng = random.Random(seed)
        ids, graph = (
            [user for user in random_ids(rng) if "\\" not in user and '"' not in user],
            rng.choice([nx.Graph, nx.DiGraph])(),
        )
        graph.add_nodes_from(["first", "second", *ids])
        graph.add_weighted_edges_from((*rng.sample(list(graph), 2), rng.randint(1, 99) / 100) for _ in range(12))
        buffer = io.BytesIO()
        write(graph, buffer)
        network = read.network(buffer.getvalue())
        assert edges_of(network) == {(s, t): p for s, t, p in graph.to_directed().edges(data="weight")}, seed
        assert set(network.user_ids.to_pylist()) == set(graph), seed


SAMPLES = [
    *(text.encode() for text in SAME_AS_CLEAN.values()),
    *(written(write) for write in WRITERS for _ in range(3)),
    b"4 3\n0 1\n1 2\n2 3\n",
    b"%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 0.5\n3 1 0.5\n",
    b"*Vertices 2\n*Matrix\n0 1\n1 0\n*Edgeslist\n1 2\n",
    b"source,target,rate,type\nann,bob,2,Undirected\n",
    "user;age;likes\nann;1.234,5 €;['a', 'b']\nbob;7;[1, 2]\n".encode(),
    b"user,value\nann,1.5\nbob,2e3\nTotal,2001.5\n",
    json.dumps(RECORDS).encode(),
    json.dumps(ROWS).encode(),
    b'{"ann": ["bob"], "bob": {"a": {"b": [1.5, null]}}}',
    LOG.encode(),
    b"cascade,user,time\nx,a,2024-01-31T09:30:00+01:00\nx,b,13/02/2024 9:30 PM\nx,c,3 Mar 2024\n",
    b"0 1 5,2 7,\n1 3,2 9,\n",
    b"0,a\n1,b\n\n0,0,1,2.5\n",
    "source\ttarget\nann\tbob\n".encode("utf-16"),
    parquet(source=["ann"], target=["bob"], weight=[0.5]),
    zipped({"a.csv": SAME_AS_CLEAN["crlf"]}),
    b"cascade,user,date,time\nx,a,20240131,9:30 PM\nx,b,Sat Mar 30 2024,22:00:00 +0100\n",
    b'id,tags,vip\nann,"{a,""b c""}",t\nbob,{},f\n',
]
_SHAPED = (write(nx.gnp_random_graph(5, 0.5, 1, directed=True)) for write in (EVIDENT | DOUBTFUL).values())
SAMPLES += [content.encode() if isinstance(content, str) else content for content in _SHAPED]
SPLINTERS = [bytes([byte]) for byte in b'\0\n\r\t ",;|#%[]{}<>&*-.019e\\\xff\xe9']
SPLINTERS += [
    text.encode() for text in ["9" * 30, "1e999", "nan", "²", "٣", "\\ud800", "\\u0000", "\ufeff", "null", "[]"]
]
FORMS = [{}] * 12 + [{"header": "true"}, {"header": "false"}, {"decimal": "comma"}, {"skip_rows": "1"}]
FORMS += [{"delimiter": "whitespace"}, {"delimiter": "^"}, {"comments": "false"}, {"encoding": "utf-16"}]


def damaged(rng):
    content = rng.choice(SAMPLES)
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        start = rng.randint(0, len(content))
        end = start + rng.choice([0, 0, 1, 1, 3, 20, len(content)])
        other = rng.choice(SAMPLES)
        content = (
            content[:start]
            + rng.choice([b"", other[rng.randrange(len(other)) :][:30], *rng.sample(SPLINTERS, 3)])
            + content[end:]
        )
    return content


def check_network(network):
    keys = network.targets.astype(np.int64) * len(network.user_ids) + network.sources
    assert np.all(np.diff(keys) > 0)
    assert np.all(network.sources != network.targets)
    assert np.all((network.probability >= 0) & (network.probability <= 1))
    ids = network.user_ids.to_pylist()
    assert len(set(ids)) == len(ids) > max(network.sources.max(), network.targets.max())
    assert all(len(values) == len(ids) for values in network.attributes.values())
    storable = json.dumps([ids, network.read_as, network.warnings, attributes_of(network)], ensure_ascii=False)
    assert b"\\u0000" not in storable.encode().replace(b"\\\\", b"")


@pytest.mark.parametrize("part", ["edges", "users", "values", "cascades"])
def test_damaged_files_give_a_sound_result_or_a_clean_error(read, part):
    outcomes = set()
    for seed in range(3 * ROUNDS):
        rng = random.Random(f"{part}{seed}")
        content, form = damaged(rng), rng.choice(FORMS)
        try:
            if part == "edges":
                form = form | {"layout": rng.choice([None] * 12 + ["matrix", "adjacency", "columns"])}
                check_network(read.network(content, probability=rng.choice(["auto", "normalized"]), **form))
            elif part == "users":
                check_network(read.network("ann bob\n007 1\n", content, **{f"users_{k}": v for k, v in form.items()}))
            elif part == "values":
                assert all(0 <= value <= 10**18 for value in read.values(content, **form).values())
            else:
                assert np.isfinite(read.cascades(content, **form).times).all()
            outcomes.add("read")
        except FileError as error:
            assert b"\0" not in error.detail.encode()
            outcomes.add("refused")
        except Exception as error:
            error.add_note(f"{content!r} with {form}")
            raise
    assert outcomes == {"read", "refused"}
