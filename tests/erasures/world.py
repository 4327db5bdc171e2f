"""A service in which one user has left a trace in every table, and a search for traces that knows none of them."""

import gzip
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
from sqlalchemy import select, text

from migrations.models import Row

LEAVER, MAIL = "quentin-4471", "q.marsh@mail.test"
EDGES = f"source,target\nann,bob\nann,cy\nann,{LEAVER}\ncy,fan0\n" + "".join(f"{LEAVER},fan{n}\n" for n in range(5))
USERS = (
    f"user,mail,country,invited_by\n{LEAVER},{MAIL},DE,\nann,ann@mail.test,DE,\nbob,bob@mail.test,AT,{LEAVER}\n"
    "cy,cy@mail.test,AT,ann\n"
)
BOTH = {"user": [LEAVER, "ann"]}


def erase(host, *users, **options):
    return host.result(host.post("/v1/erasures", {"users": users}, expect=202, **options))


def keyed(key):
    return {"headers": {"Idempotency-Key": key}}


class World:
    def __init__(self, site):
        host = self.host = site.host
        hook = {"callback_url": "https://host.test/"}
        self.owner = host.advertiser(may_quote=True, webhook_url="https://owner.test/")
        self.network = host.network(gzip.compress(EDGES.encode()), USERS, name=f"with {LEAVER}", **hook)
        changes = {"add": f"source,target\n{LEAVER},dee\n", "remove": f"source,target\nbob,{LEAVER}\n"}
        self.child = host.result(host.post(f"/v1/networks/{self.network}/changes", files=changes))["id"]
        host.delete(f"/v1/networks/{host.network(EDGES, USERS)}")
        host.ended(host.upload(f"source,target,probability\n{LEAVER},ann,0.1\n{LEAVER},ann,0.2\n", **hook))
        cascades = "cascade,user,time\n" + "".join(f"{n},{LEAVER},0\n{n},bob,{n}\n" for n in (1, 2, 3))
        host.result(host.post("/v1/networks/learn", files={"cascades": cascades}))

        for price in (9, 2):  # the file that is replaced lingers
            host.put("/v1/policy/costs?default=1", content=f"user,value\n{LEAVER},{price}\nann,3\n")
        host.put("/v1/policy/never_seed", content=f"user\n{LEAVER}\nbob\nfan0\n")
        host.set_policy(approval=True)
        terms = {
            "name": f"For {LEAVER} and friends",
            "max_seeds": 2,
            "payments": {"default": 1, "users": {LEAVER: 7.5, "ann": 2}, "segments": [{"where": BOTH, "value": 4}]},
            "quotas": [{"where": [{"mail": [MAIL, "cy@mail.test"]}, {"not": BOTH}], "min_reach": 1}],
        }
        self.campaign = self.owner.post("/v1/campaigns", terms, **keyed("campaign"))["id"]
        host.post(f"/v1/campaigns/{self.campaign}/reject", {"reason": f"Leave {LEAVER} out."})
        host.approve(self.campaign)
        self.tied = host.campaign("tied", max_seeds=1, network_id=self.network)
        host.put(f"/v1/campaigns/{self.tied}/payments?default=1", content=f"user,value\n{LEAVER},5\nfan1,2\n")
        self.request = {
            "committed": {self.campaign: [LEAVER]},
            "adopted": {self.tied: [LEAVER]},
            "candidates": [BOTH, {"country": "AT"}],
            "user_cap": {"users": {LEAVER: 2}},
            "group_caps": [{"where": {"user": LEAVER}, "max_seeds": 1}],
            "label": f"{LEAVER}'s week",
            "runs": 50,
            **hook,
        }
        self.allocation = host.allocate(self.child, self.campaign, self.tied, **self.request)
        self.path = f"/v1/allocations/{self.allocation['id']}"
        host.post(f"{self.path}/publish", {"reveal_seeds": True}, **keyed(f"publish-{LEAVER}"))
        outcomes = f"campaign,user\n{self.campaign},{LEAVER}\n{self.campaign},fan2\n{self.tied},fan1\n"
        host.result(host.post(f"{self.path}/outcomes", files={"outcomes": outcomes}, data=hook))
        host.evaluate(self.network, {self.campaign: [LEAVER, "ann"]}, runs=0, tolerance=0.5)
        host.set_policy(never_seed={"user": ["bob", LEAVER], "not": {"mail": MAIL}})
        # Last, since under an `acceptance` the seeds above would have had to agree.
        chances = {"users": {LEAVER: 0.5}, "segments": [{"where": BOTH, "value": 0.25}]}
        for path in ("/v1/policy/acceptance", f"/v1/campaigns/{self.tied}/organic"):
            host.put(path, content=f"user,value\n{LEAVER},50%\n")
        host.patch(f"/v1/campaigns/{self.tied}", {"acceptance": chances})
        what_if = {"overrides": {self.tied: {"organic": chances}}, "runs": 0, "tolerance": 0.5}
        host.evaluate(self.network, {self.tied: ["ann"]}, **what_if)
        self.owner.quote(self.network, self.campaign, runs=0)


def _decoded(content):
    yield content
    with suppress(pa.ArrowException, OSError):
        yield repr(pa.ipc.open_stream(content).read_all().to_pydict()).encode()
    with suppress(OSError, EOFError):
        yield gzip.decompress(content)


def places_of(words, database, redis=None):
    """Where any of the words stands: in a column, in a blob once it is unpacked, in SQLite's files or in Redis."""
    contents, blobs = [], defaultdict(bytes)
    with database.read() as session:
        for table in Row.metadata.tables.values():
            for row in session.execute(text(f"SELECT * FROM {table.name}")).mappings():
                for name, value in row.items():
                    forms = _decoded(bytes(value)) if isinstance(value, bytes | memoryview) else [str(value).encode()]
                    contents += [(f"{table.name}.{name}", form) for form in forms]
        chunks = Row.metadata.tables["blob_chunks"]
        for chunk in session.execute(select(chunks).order_by(chunks.c.number)):
            blobs[chunk.blob_id] += chunk.content
    contents += [("a blob", form) for content in blobs.values() for form in _decoded(content)]
    if database.engine.name == "sqlite":
        contents += [(path.name, path.read_bytes()) for path in sqlite_files(database)]
    if redis is not None:
        contents += [("Redis", key + (redis.dump(key) or b"")) for key in redis.scan_iter()]
    return {place for place, content in contents if any(word.encode() in content for word in words)}


def sqlite_files(database):
    """Without the shared-memory file: closing it here would drop this process's locks on it."""
    file = Path(database.engine.url.database)
    return [path for path in (file, Path(f"{file}-wal")) if path.exists()]
