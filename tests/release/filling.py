"""Uses a release as a host and its advertisers would, and notes what it answered."""

import csv
import io
import random
from dataclasses import dataclass, field

from openpyxl import load_workbook
from pyarrow import parquet

from tests.harness.api import COIN_FLIPS, STARS
from tests.harness.waiting import until
from tests.release.market import Market

USERS = """\
user,country,age,premium,interests
big,DE,30,true,bikes;tea
big0,DE,20.5,false,tea
big1,DE,,true,
mid,AT,41,false,bikes
mid0,AT,20,true,chess
mid1,AT,25,false,tea
small,FR,50,true,chess
007,FR,33,false,bikes
Zoë,FR,19,true,tea
"""
DELAYS = "source,target,rate\n" + "".join(f"{n},{n + 1},{1 + n / 4}\n" for n in range(8))
PAYMENTS = "user,value\nbig0,2.5\nbig1,0.000001\nmid0,40\n007,7\nZoë,11\n"
COSTS = "user,value\nbig,3.1\nmid,2.2\nsmall,0.3\n"
SURE = {"confidence": 1 - 1e-9, "tolerance": 0.02}  # two such intervals of one quantity overlap
NOT_STORED = ("/solvers", "/indexes")  # indexes are a cache in Redis


@dataclass
class Record:
    """Callers go by name: `host`, or an advertiser's."""

    document: dict  # the release's OpenAPI
    networks: dict = field(default_factory=dict)  # ids, by a word for each
    stories: dict = field(default_factory=dict)  # of `market.py`, by name
    keys: dict = field(default_factory=dict)
    secrets: dict = field(default_factory=dict)  # for webhooks, by advertiser id
    withdrawn_keys: list = field(default_factory=list)
    posts: list = field(default_factory=list)  # (caller, path, arguments with an idempotency key, reply)
    evaluations: list = field(default_factory=list)  # (request, result)
    queued: list = field(default_factory=list)  # (caller, job, the release's own result for the same request)
    pending: list = field(default_factory=list)  # (delivery, the body that the release sent)
    replies: dict = field(default_factory=dict)  # by (caller, path)
    answered: set = field(default_factory=set)  # the routes of the host's replies that are no refusal

    @property
    def readable(self):
        routes = [path for path, methods in self.document["paths"].items() if "get" in methods]
        return [route for route in routes if route.startswith("/v1/") and not route.endswith(NOT_STORED)]


def read(caller, path):
    """A reply as plain data, whatever its format."""
    reply = caller.send("GET", path)
    if not reply.is_success:
        return {"refused": reply.status_code}
    if reply.headers["content-type"].startswith("text/csv"):
        rows = list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"))))
        return {"rows": rows, "default": reply.headers.get("x-table-default")}
    if path.endswith(".parquet"):
        return parquet.read_table(io.BytesIO(reply.content)).to_pylist()
    if path.endswith(".xlsx"):
        header, *rows = load_workbook(io.BytesIO(reply.content)).active.values
        return [dict(zip(header, row, strict=True)) for row in rows]
    if path.endswith("/report"):  # its words may change
        campaigns = caller.get(path.removesuffix("/report"))["campaigns"]
        return {"type": reply.headers["content-type"], "names": [each["name"] in reply.text for each in campaigns]}
    document = reply.json()
    if path.startswith("/v1/deliveries"):
        for delivery in document.get("items", [document]):
            if delivery["status"] == "pending":  # it is being retried meanwhile
                delivery.update(attempts=delivery["attempts"][:1], next_attempt_at=bool(delivery["next_attempt_at"]))
    return document


def _files(**texts):
    return {name: (f"{name}.csv", text) for name, text in texts.items()}


def _cascades():
    draw, rows = random.Random(0), ["cascade,user,time"]
    for cascade in range(200):
        time = 0
        for user in range(draw.randint(1, 4)):
            rows.append(f"c{cascade},{user},{time:.3f}")
            time += 0.01 + draw.expovariate(1)
    return "\n".join(rows)


class _Filling:
    def __init__(self, host, receiver):
        self.host, self.receiver = host, receiver
        secrets = {None: host.get("/v1/me")["webhook_secret"]}
        self.record = Record(host.get("/openapi.json"), keys={"host": host.key}, secrets=secrets)
        self._to_queue = []

    def caller(self, name):
        return self.host.with_key(self.record.keys[name])

    def post(self, path, json=None, by="host", **arguments):
        arguments |= {"json": json, "headers": {"Idempotency-Key": f"key-{len(self.record.posts)}"}}
        reply = self.caller(by).post(path, **arguments)
        self.record.posts.append((by, path, arguments, reply))
        return reply

    def run(self, path, json=None, by="host", **arguments):
        """Runs a job now, and the same one is left in the queue later."""
        result = self.caller(by).result(self.post(path, json, by, **arguments))
        self._to_queue.append((by, path, json, arguments, result))
        return result

    def add_advertiser(self, name, **fields):
        made = self.host.post("/v1/advertisers", {"name": name, **fields})
        self.record.keys[name], self.record.secrets[made["id"]] = made["api_key"], made["webhook_secret"]
        return made["id"]

    def add_advertisers(self):
        self.add_advertiser("acme", may_quote=True, quotes_per_hour=17, webhook_url=self.receiver.url)
        rotated, revoked = self.add_advertiser("bolt"), self.add_advertiser("gone")
        self.record.withdrawn_keys = [self.record.keys.pop("bolt"), self.record.keys.pop("gone")]
        self.record.keys["bolt"] = self.host.post(f"/v1/advertisers/{rotated}/rotate", {})["api_key"]
        self.host.post(f"/v1/advertisers/{revoked}/revoke")

    def add_networks(self):
        def network(path="/v1/networks", data=None, **texts):
            return self.run(path, files=_files(**texts), data=data)["id"]

        self.stars = network(edges=STARS + "small,007,1\nsmall,Zoë,1\n", users=USERS, data={"name": "Sterne ★"})
        self.coins = network(edges=COIN_FLIPS, data={"direction": "reversed"})
        self.delays = network(edges=DELAYS)
        self.learned = network("/v1/networks/learn", {"window": 10, "holdout": 0.2}, cascades=_cascades())
        self.run(f"/v1/networks/{self.coins}/indexes", {"model": "lt", "deadline": 2, "samples": 1000})
        self.record.networks |= {"stars": self.stars, "learned": self.learned}

    def add_campaigns(self):
        def campaign(name, by="host", **terms):
            return self.post("/v1/campaigns", {"name": name, **terms}, by)["id"]

        segments = [
            {"where": {"country": "DE", "premium": True}, "value": 30},
            {"where": [{"age": {"min": 20.25, "max": 30}}, {"interests": "chess"}], "value": 1.25},
        ]
        payments = {"default": 0.1, "segments": segments, "users": {"mid2": 5}}
        self.targeted = campaign("Targeted", "bolt", payments=payments, costs=0.5, max_seeds=1)
        self.uploaded = campaign("Früh", "acme", budget=2.5)
        self.put_table(self.uploaded, "payments?default=0.25", PAYMENTS)
        self.put_table(self.uploaded, "costs", COSTS)
        self.promised = campaign("Promised", quotas=[{"where": {"country": ["AT"]}, "min_reach": 2.5}])
        self.plain = campaign("Plain", max_seeds=1, deadline=2)
        self.own_network = campaign("Own network", max_seeds=1, network_id=self.coins)

    def put_table(self, campaign, table, text):
        self.host.put(f"/v1/campaigns/{campaign}/{table}", content=text, headers={"Content-Type": "text/csv"})

    def allocate(self):
        def allocation(*campaigns, **rules):
            return self.run("/v1/allocations", {"network_id": self.stars, "campaign_ids": campaigns, **rules})["id"]

        caps = [{"where": {"country": "AT"}, "max_seeds": 1}]
        capped = allocation(self.targeted, self.uploaded, user_cap={"default": 1}, group_caps=caps, shared_budget=3)
        rivals = allocation(self.targeted, self.uploaded, competition=True, committed={self.targeted: ["big"]})
        allocation(self.promised, objective="min_cost", candidates={"user": ["big", "mid", "small"]})
        allocation(self.plain, solver="budgetmax", fatigue=[1])
        self.post(f"/v1/allocations/{capped}/publish", {"reveal_seeds": True})
        self.post(f"/v1/allocations/{rivals}/publish", {})
        self.published = rivals
        self.run("/v1/quotes", {"network_id": self.stars, "campaign_id": self.uploaded}, "acme")
        self.run("/v1/quotes", {"network_id": self.stars, "campaign_id": self.promised, "objective": "min_cost"})

    def evaluate(self):
        for network, model, seeds in (
            (self.stars, "ic", {self.uploaded: ["big", "small"], self.targeted: ["big", "mid", "small"]}),
            (self.stars, "ic", {self.own_network: ["0"], self.promised: ["mid"]}),
            (self.coins, "lt", {self.plain: ["0", "20"]}),
            (self.delays, "continuous", {self.plain: ["0"]}),
            (self.learned, "continuous", {self.plain: ["0"]}),
        ):
            request = {"network_id": network, "model": model, "seeds": seeds, **SURE}
            self.record.evaluations.append((request, self.run("/v1/evaluations", request)))

    def end_jobs(self):
        """One succeeds and one fails, each with a webhook."""
        hook = {"callback_url": self.receiver.url}
        self.host.network(**hook)
        job = self.host.upload("source,target,probability\na,b,7\n", probability="column", **hook)
        assert self.host.ended(job)["status"] == "failed"

    def end_webhooks(self):
        """One is turned away for good, the others arrive, and all later ones must wait."""
        self.receiver.statuses.append(410)
        self.end_jobs()
        until(lambda: all(each["status"] != "pending" for each in self.deliveries()))
        self.receiver.status = 503

    def deliveries(self):
        return self.listed("deliveries")

    def listed(self, kind):
        page = self.host.get(f"/v1/{kind}?limit=200")
        assert page["next_cursor"] is None
        return page["items"]

    def leave_work_undone(self):
        for by, path, json, arguments, result in self._to_queue:
            self.record.queued.append((by, self.post(path, json, by, **arguments), result))
        cancelled = self.host.upload(callback_url=self.receiver.url)
        self.host.post(f"/v1/jobs/{cancelled['id']}/cancel")
        self.host.post(f"/v1/allocations/{self.published}/publish", {"reveal_seeds": True})
        until(lambda: all(each["attempts"] for each in self.deliveries()))
        sent = {each.headers["webhook-id"]: each.body for each in self.receiver.received}
        self.record.pending = [(each, sent[each["id"]]) for each in self.deliveries() if each["status"] == "pending"]

    def paths(self, route):
        """Of all that the host has."""
        kind = route.split("/")[2]
        if "{" not in route:
            parameters = self.record.document["paths"][route]["get"].get("parameters", [])
            return [route + "?limit=200" * any(each["name"] == "limit" for each in parameters)]
        before, after = route.split("{")[0], route.split("}", 1)[1]
        return [
            before + item["id"] + after.format_map(part)
            for item in self.listed(kind)
            for part in (item["campaigns"] if "{campaign_id}" in after else [{}])
        ]

    def read_everything(self):
        record = self.record
        for route in record.readable:
            for path in self.paths(route):
                for name in record.keys:  # every caller, so that what was hidden is seen to stay hidden
                    record.replies[name, path] = read(self.caller(name), path)
                if "refused" not in record.replies["host", path]:
                    record.answered.add(route)
        # An erasure has been through the replies that are kept for retries.
        record.posts = [(by, path, sent, self.caller(by).post(path, **sent)) for by, path, sent, _ in record.posts]


def fill(service, receiver):
    filling, worker = _Filling(service.host, receiver), service.worker()
    market = Market(filling) if "/v1/policy" in filling.record.document["paths"] else None
    filling.add_advertisers()
    filling.add_networks()
    filling.add_campaigns()
    if market:
        market.set_policy()
    filling.allocate()
    filling.evaluate()
    if market:
        market.trade()
    filling.end_webhooks()
    filling.end_jobs()
    if market:
        market.leave_webhooks_unsent()
    worker.terminate()
    worker.wait()
    filling.leave_work_undone()
    if market:
        market.leave_work_undone()
    filling.read_everything()
    return filling.record
