"""Searches for jobs that end late or are slow to cancel, among seeded random extreme requests.

A job is late once it has taken its limit, a tenth more and 2 s. In this process, the longest stretch in which the
engine never looks for a cancel gives the worst delay of one. Over HTTP, jobs are also really cancelled.
"""

from __future__ import annotations

import io
import itertools
import resource
import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from app.engine.errors import Refusal
from app.engine.evaluation import evaluate
from app.engine.model.network import Network
from app.engine.model.problem import MONEY_UNIT, GroupCap, Parameters, Problem, Quota
from app.engine.runtime import Runtime
from app.engine.solve import solve
from app.engine.solvers.registry import SOLVERS
from app.engine.validation import check
from app.engine.warmup import warm_up
from app.launch.client import Client, temporary_service
from app.launch.data_dir import LaunchError
from benchmarks.common import campaign_on, command_line, print_table, public_network, round_of

NETWORKS = ("Epinions", "NetHEPT", "Facebook")
CELLS = 4096  # user n is in cell n % CELLS, and every audience is a range of cells
QUOTE_SECONDS = 3.0
CANCEL_SECONDS = 1.0
Json = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """A request in the API's words, but for the ids."""

    number: int
    kind: str  # allocations, evaluations or quotes
    network: str
    campaigns: list[Json]
    request: Json
    seeds: list[list[int]]  # of an evaluation

    @property
    def allowed(self) -> float:
        return float(1.1 * self.request.get("time_limit", QUOTE_SECONDS) + 2)

    def __str__(self) -> str:
        def told(fields: Json) -> list[str]:
            return [f"{name} {len(own) if isinstance(own, list) else own}" for name, own in fields.items()]

        first = {name: own for name, own in self.campaigns[0].items() if name not in ("name", "payments", "costs")}
        head = f"{self.number}: {self.kind}, {self.network}, {len(self.campaigns)} campaigns"
        return ", ".join([head, *told(first), *told(self.request)])


def random_case(seed: int, number: int, networks: dict[str, Network], kinds: list[str]) -> Case:
    """The first legal one that this seed and number give."""
    random = np.random.default_rng([seed, number])

    def pick(*choices: Any) -> Any:
        return choices[random.integers(len(choices))]

    def cells(width: int) -> Json:
        first = int(random.integers(CELLS // 2))
        return {"cell": {"min": first, "max": first + width - 1}}

    kind, solver = pick(*kinds), pick("auto", pick(*SOLVERS))
    for attempt in itertools.count():
        solver = solver if attempt < 100 else "auto"  # some solvers accept very few requests
        name = pick(*networks)
        users, count = networks[name].users, 1 if kind == "quotes" else pick(1, 2, 10, 40, 256)
        quotas, most = min(pick(0, 0, 1, 8, 256), 2048 // count), pick(1, 50, 50, 1000)
        shared = {"virality": pick(1, 1, 3, 100), "deadline": pick(None, None, 2), "max_seeds": most}
        capped, priced, varied = pick(False, False, True), pick(False, True), pick(False, False, True)
        shared |= pick(
            {},
            {},
            {"acceptance": pick(0.001, 0.3), "organic": pick(0, 0.01, 0.5), "pays_for": pick("adopters", "referred")},
        )
        campaigns = []
        for place in range(count):
            terms = shared | {"name": f"c{place}", "payments": 1 + place % 7}
            if varied:
                terms["payments"] = {"default": pick(0, 1), "segments": [{"where": cells(400), "value": 5}]}
                terms["virality"] = min(shared["virality"] * pick(1, 0.5, 0.9), 100)
            if priced:
                terms |= {"costs": {"default": 3, "segments": [{"where": cells(1000), "value": 1}]}, "budget": 2 * most}
            if capped:
                terms["max_payment"] = pick(100, 9000)
            if quotas:
                reaches = (max(1, int(users / 20 * pick(0.002, 0.05, 0.5))) for _ in range(quotas))
                terms["quotas"] = [{"where": cells(CELLS // 16), "min_reach": reach} for reach in reaches]
            campaigns.append({field: own for field, own in terms.items() if own is not None})

        request, seeds = {"model": pick("ic", "ic", "lt", "continuous"), "runs": pick(None, None, 0, 1_000_000)}, []
        if kind == "quotes":
            request |= {"objective": pick("revenue", "min_cost"), "seed_counts": [1 + 25 * n for n in range(20)]}
        else:
            request |= {"time_limit": pick(0.01, 0.5, 1, 3), "competition": pick(False, False, True)}
            request["fatigue"] = pick([], [], [1, 0.5])
        if kind == "allocations":
            request |= {"solver": solver, "objective": pick("revenue", "revenue", "fair", "min_cost")}
            request |= {"user_cap": pick(1, 2, count), "target_ratio": pick(0.95, 1)}
            groups = range(pick(0, 0, 20, 4096))
            request["group_caps"] = [{"where": cells(pick(1, 200)), "max_seeds": pick(1, 30)} for _ in groups]
            request |= {"shared_budget": pick(None, None, count * most), "overbook": pick(False, True)}
        if kind == "evaluations":
            request["tolerance"] = pick(0.01, 1e-9)
            seeds = random.permutation(users)[: count * min(most, users // count)].reshape(count, -1).tolist()
        case = Case(
            number, kind, name, campaigns, {k: own for k, own in request.items() if own not in (None, [])}, seeds
        )
        try:
            if kind != "evaluations":
                few = [terms | {"quotas": terms.get("quotas", [])[:1]} for terms in campaigns[:2]]
                small = replace(case, campaigns=few, request=case.request | {"group_caps": []})
                for each in (small, case):  # most are refused, and a small one sooner
                    check(*posed(each, networks[name]))
            elif len({terms["virality"] for terms in campaigns}) > 1 and request["competition"]:
                continue
        except Refusal:
            continue
        break
    return case


def posed(case: Case, network: Network) -> tuple[Problem, Parameters]:
    cell, request = np.arange(network.users) % CELLS, case.request

    def members(where: Json) -> np.ndarray:
        return np.asarray((where["cell"]["min"] <= cell) & (cell <= where["cell"]["max"]))

    def table(given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return np.where(members(given["segments"][0]["where"]), given["segments"][0]["value"], given["default"])

    campaigns = []
    for place, terms in enumerate(case.campaigns):
        fields = {name: terms.get(name) for name in ("virality", "deadline", "max_seeds", "budget")}
        fields["max_payment"] = terms["max_payment"] * MONEY_UNIT if "max_payment" in terms else None
        fields["quotas"] = tuple(Quota(members(own["where"]), own["min_reach"]) for own in terms.get("quotas", ()))
        fields |= {
            name: np.broadcast_to(terms[name], network.users) for name in ("acceptance", "organic") if name in terms
        }
        fields["pays_for"] = terms.get("pays_for", "adopters")
        campaign = campaign_on(network, table(terms["payments"]), table(terms.get("costs", 1)), **fields)
        campaigns.append(replace(campaign, name=terms["name"], best_effort=place % 2 == 1))
    problem = round_of(
        campaigns,
        **{
            name: request[name]
            for name in ("user_cap", "model", "competition", "objective", "overbook")
            if name in request
        },
        fatigue=tuple(request.get("fatigue", ())),
        group_caps=tuple(GroupCap(members(own["where"]), own["max_seeds"]) for own in request.get("group_caps", ())),
        shared_budget=request["shared_budget"] * MONEY_UNIT if "shared_budget" in request else None,
    )
    effort = {name: request[name] for name in ("solver", "target_ratio", "time_limit", "runs") if name in request}
    return problem, Parameters(**effort)


class Watch:
    """Stands in for `Runtime.cancelled`, and keeps the longest wait between two calls, with the place that ended it."""

    def __init__(self, give_up: float) -> None:
        self.last, self.longest, self.place = time.perf_counter(), 0.0, ""
        self._give_up = self.last + give_up

    def __call__(self) -> bool:
        now = time.perf_counter()
        waited, self.last = now - self.last, now
        if waited > max(self.longest, 0.05):
            frames = [frame for frame in traceback.extract_stack() if "engine" in frame.filename]
            places = (f"{Path(frame.filename).stem}:{frame.lineno}" for frame in frames[-6:])
            self.longest, self.place = waited, " ".join(places) or "the end"
        return now > self._give_up


def _cpu_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_SELF)[:2])


def in_process(case: Case, network: Network) -> list[object]:
    problem, parameters = posed(case, replace(network))  # with none of its tables made yet
    watch, began, cpu = Watch(case.allowed + 10), time.perf_counter(), _cpu_seconds()
    runtime = Runtime(cancelled=watch)
    try:
        if case.kind == "evaluations":
            effort = {name: case.request[name] for name in ("tolerance", "time_limit", "runs") if name in case.request}
            evaluation = evaluate(problem, tuple(map(tuple, case.seeds)), **effort, runtime=runtime)
            outcome = f"{evaluation.simulations} simulations"
        else:
            found = solve(problem, parameters, runtime)
            outcome = f"{found.stopped}, {sum(map(len, found.seeds))} seeds, ratio {found.certificate.ratio:.2f}"
    except Exception as error:
        outcome = f"FAILED {error!r} at {traceback.extract_tb(error.__traceback__)[-1].name}"
    watch()
    seconds = time.perf_counter() - began
    wait = f"{watch.longest:.2f}" + f" SLOW before {watch.place}" * (watch.longest > CANCEL_SECONDS - 0.25)  # one beat
    return [case, _spare(case, seconds), f"{seconds:.2f}, {_cpu_seconds() - cpu:.2f}", wait, outcome]


def _spare(case: Case, seconds: float) -> str:
    return f"{case.allowed - seconds:.2f}" + " LATE" * (seconds > case.allowed)


def _upload(client: Client, network: Network) -> str:
    def text(**columns: Any) -> bytes:
        csv.write_csv(pa.table(columns), file := io.BytesIO())
        return file.getvalue()

    users, rates = np.arange(network.users), np.ones(network.edges)
    edges = text(source=network.sources, target=network.targets(), probability=network.probability, rate=rates)
    files = {"edges": ("edges.csv", edges), "users": ("users.csv", text(user=users, cell=users % CELLS))}
    return str(client.run_job("/v1/networks", files=files, data={"direction": "directed"})["id"])


def over_http(client: Client, case: Case, network_id: str, idle: Json) -> list[object]:
    """Runs it once to its end. Then runs it again, cancels it, and waits for the worker to take the `idle` job."""
    ids = [client.call("POST", "/v1/campaigns", json=terms)["id"] for terms in case.campaigns]
    named = {
        "allocations": {"campaign_ids": ids},
        "quotes": {"campaign_id": ids[0]},
        "evaluations": {"seeds": {own: [*map(str, seeds)] for own, seeds in zip(ids, case.seeds, strict=False)}},
    }
    request = {"network_id": network_id, **case.request, **named[case.kind]}

    def after(job: Json, *statuses: str) -> tuple[Json, float]:
        while job["status"] in statuses:
            time.sleep(0.02)
            job = client.call("GET", f"/v1/jobs/{job['id']}", params={"wait": 30 * ("running" in statuses)})
        return job, time.perf_counter()

    def seconds_of(job: Json) -> float:
        began, ended = (np.datetime64(job[name].rstrip("Z")) for name in ("started_at", "finished_at"))
        return float((ended - began) / np.timedelta64(1, "s"))

    try:
        job, _ = after(client.call("POST", f"/v1/{case.kind}", json=request), "queued", "running")
    except LaunchError as error:
        return [case, "", "", f"refused: {error}"]
    seconds, delay = seconds_of(job), "ended first"
    again, _ = after(client.call("POST", f"/v1/{case.kind}", json=request | {"label": "again"}), "queued")
    waiting = client.call("POST", "/v1/quotes", json=idle)
    time.sleep(seconds * np.random.default_rng(case.number).uniform(0.1, 0.7))
    cancelled = client.http.post(f"/v1/jobs/{again['id']}/cancel").is_success
    began, (_, freed) = time.perf_counter(), after(waiting, "queued")
    if cancelled:
        delay = f"{freed - began:.2f}" + " SLOW" * (freed - began > CANCEL_SECONDS)
    after(waiting, "queued", "running")
    return [case, _spare(case, seconds), delay, f"FAILED {job['error']['detail']}" if job["error"] else job["status"]]


def _http_rows(cases: list[Case], networks: dict[str, Network]) -> Iterator[list[object]]:
    with temporary_service(quote_time_limit=QUOTE_SECONDS) as client:
        ids = {name: _upload(client, networks[name]) for name in {case.network for case in cases}}
        campaign = client.call("POST", "/v1/campaigns", json={"name": "idle", "max_seeds": 1})["id"]
        tiny = _upload(client, Network.from_edges("tiny", 3, [0, 1], [1, 2], 0.5))
        for case in cases:
            yield over_http(client, case, ids[case.network], {"network_id": tiny, "campaign_id": campaign})


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--count", type=int, default=22, help="requests to the engine in this process")
    parser.add_argument("--http", type=int, default=6, help="further requests over HTTP, with quotes among them")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", type=int, nargs="+", help="only the requests with these numbers")
    options = parser.parse_args()
    warm_up()
    networks = {}
    for name in NETWORKS:
        network = public_network(options.data, name)
        networks[name] = replace(network, shape=(ones := np.ones(network.edges, np.float32)), scale=ones)

    def cases(numbers: range, *kinds: list[str]) -> Iterator[Case]:
        for number, own in zip(numbers, itertools.cycle(kinds)):
            if not options.only or number in options.only:
                yield random_case(options.seed, number, networks, own)

    local = cases(range(options.count), ["allocations"] * 4 + ["evaluations"])
    header = ["request", "seconds to spare", "seconds, and of CPU", "longest wait for a cancel", "outcome"]
    print_table("In this process", header, (in_process(case, networks[case.network]) for case in local))
    numbers = range(options.count, options.count + options.http)
    if remote := list(cases(numbers, ["quotes"], ["allocations"], ["evaluations"])):
        header = ["request", "seconds to spare", "seconds to free the worker", "outcome"]
        print_table("Over HTTP", header, _http_rows(remote, networks))


if __name__ == "__main__":
    main()
