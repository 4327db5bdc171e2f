"""`seedbed demo`: rivals, their statement, a calibrated second wave and a quota, on a service that is thrown away."""

from __future__ import annotations

import math
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

from rich.console import Console
from rich.table import Table

from app.allocations.results import Allocation, Interval
from app.ingest.network import read_network
from app.ingest.options import NetworkOptions, ReadLimits
from app.jobs.schemas import Progress
from app.launch.client import Client, temporary_service
from app.launch.hidden_world import HiddenWorld
from app.launch.sample_network import sample_network
from app.outcomes.schemas import Lift, Statement
from app.report import findings, words

Terms = dict[str, Any]

_EFFORT = {"target_ratio": 0.9, "time_limit": 60}
_SEED_PRICE = 20
_OPTED_OUT = {"age": {"max": 19}}
_USERS: Terms = {"declining": 0.4, "aloof_at": 200, "organic": 0.002, "virality": 0.7}  # the host knows none of it
_SHARE_TO_REACH = 0.1  # of a network whose users have no attributes


def _paying(price: float, *cities: str) -> Terms:
    return {"default": 0.5, "segments": [{"where": {"city": cities}, "value": price}]}


_RIVALS_BY_CITY: list[Terms] = [
    {"name": "North Cola", "payments": _paying(4, "Berlin", "Hamburg"), "max_seeds": 10},
    {"name": "Bavaria Cola", "payments": _paying(5, "Munich"), "max_seeds": 5},
    {"name": "Alpine Cola", "payments": _paying(4, "Vienna", "Zurich"), "budget": 160},
]
_RIVALS_ANYWHERE: list[Terms] = [
    {"name": "Red Cola", "payments": 3, "max_seeds": 10},
    {"name": "Blue Cola", "payments": 2.8, "max_seeds": 5},
    {"name": "Green Cola", "payments": 2.5, "budget": 160},
]
_YOUNG_VIENNESE = {"where": {"city": "Vienna", "age": {"max": 35}}, "min_reach": 500}


def _forecast(interval: Interval) -> str:
    return f"{words.figure(interval.mean)} ± {(interval.high - interval.low) / 2:,.{0 if interval.mean >= 100 else 1}f}"


def _told(progress: Progress) -> str:
    doing, best = f"{progress.stage} {progress.fraction:.0%}", progress.best
    if best is None:
        return doing
    return f"{doing}; best so far earns {words.figure(best.revenue)}, certified {words.proven_percent(best.ratio)}"


def _table(allocation: Allocation) -> Table:
    table = Table("Campaign")
    for heading in ("Asked", "Cost", "Adopters", "Lift", "Revenue", "Lost to rivals"):
        table.add_column(heading, justify="right")
    for campaign in allocation.campaigns:
        table.add_row(
            campaign.name,
            str(campaign.seed_count),
            words.figure(campaign.expected_cost),
            words.figure(campaign.expected_reach.mean),
            words.figure(campaign.lift.reach.mean) if campaign.lift else "",
            _forecast(campaign.expected_revenue),
            words.figure(campaign.lost_to_rivals.mean) if campaign.lost_to_rivals else "",
        )
    table.add_section()
    seeds = sum(campaign.seed_count for campaign in allocation.campaigns)
    cost = sum(campaign.expected_cost for campaign in allocation.campaigns)
    table.add_row("Total", str(seeds), words.figure(cost), "", "", _forecast(allocation.expected_revenue))
    return table


def _lift(lift: Lift) -> str:
    if lift.estimate is None or lift.low is None or lift.high is None:
        return ""
    return f"{lift.estimate:,.0f} ({lift.low:,.0f} to {lift.high:,.0f})"


def _bills(statement: Statement, true_lifts: dict[str, int]) -> Table:
    table = Table("Campaign")
    for heading in ("Agreed", "Adopters", "Lift", "True lift", "Owes"):
        table.add_column(heading, justify="right")
    for bill in statement.campaigns:
        agreed, true_lift = f"{bill.seeds} of {bill.seeds + bill.declined}", f"{true_lifts[bill.campaign_id]:,}"
        table.add_row(bill.name, agreed, f"{bill.adopters:,}", _lift(bill.lift), true_lift, words.exact(bill.total))
    return table


def _verdict(allocation: Allocation, statement: Statement) -> str:
    adopters = sum(bill.adopters for bill in statement.campaigns)
    if allocation.one_run is None:
        return f"{adopters:,} adopted."
    low, high = allocation.one_run.reach.p5, allocation.one_run.reach.p95
    return (
        f"The forecast {'held' if low <= adopters <= high else 'missed'}: {adopters:,} adopted, and it said from "
        f"{low:,.0f} to {high:,.0f}, nine times in ten."
    )


@dataclass(frozen=True)
class _Story:
    console: Console
    client: Client
    folder: Path

    def run_job(self, title: str, path: str, **options: Any) -> Any:
        with self.console.status(title) as status:
            if not self.console.is_terminal:
                self.console.print(f"{title}...")
            return self.client.run_job(path, lambda progress: status.update(f"{title}: {_told(progress)}"), **options)

    def set_policy(self, has_ages: bool) -> None:
        policy = {"costs": _SEED_PRICE, "approval": True, "never_seed": _OPTED_OUT if has_ages else None}
        self.client.call("PATCH", "/v1/policy", json=policy)
        opt_outs = ", nobody under 20 is seeded" if has_ages else ""
        self.console.print(f"The host's policy: a seed costs {_SEED_PRICE}{opt_outs}, and campaigns need its approval.")

    def sell(self, terms: Terms) -> str:
        """A new advertiser submits the campaign, and the host approves it."""
        key = self.client.call("POST", "/v1/advertisers", json={"name": terms["name"]})["api_key"]
        campaign = self.client.call("POST", "/v1/campaigns", json=terms, headers={"Authorization": f"Bearer {key}"})
        self.client.call("POST", f"/v1/campaigns/{campaign['id']}/approve", json={"version": campaign["version"]})
        return str(campaign["id"])

    def allocate(self, network_id: str, campaign_ids: list[str], **rules: Any) -> Allocation:
        request = {"network_id": network_id, "campaign_ids": campaign_ids, **_EFFORT, **rules}
        return Allocation.model_validate(self.run_job("Allocating", "/v1/allocations", json=request))

    def save_report(self, allocation: Allocation, file_name: str) -> None:
        report = self.folder / file_name
        report.write_bytes(self.client.http.get(f"/v1/allocations/{allocation.id}/report").raise_for_status().content)
        self.console.print(f"Report: {report.resolve()}", soft_wrap=True)

    def conclude(self, allocation: Allocation) -> None:
        self.console.print(f"Certificate: {findings.certificate(allocation).text}")
        self.console.print(f"Baseline: {findings.lead(allocation).text}")
        self.notes(allocation.warnings)

    def notes(self, warnings: list[str]) -> None:
        for warning in warnings:
            self.console.print(f"Note: {warning}")

    def rivals(self, network_id: str, campaigns: list[Terms]) -> Allocation:
        self.console.print(
            "\n1. Rivals pay for adopters, and a user buys one cola at most. Whom to seed?", style="bold"
        )
        allocation = self.allocate(network_id, [self.sell(terms) for terms in campaigns], competition=True)
        self.console.print(_table(allocation))
        if allocation.one_run:
            low, high = (words.figure(end) for end in (allocation.one_run.revenue.p5, allocation.one_run.revenue.p95))
            self.console.print(f"Those are means. One real round earns from {low} to {high}, nine times in ten.")
        self.conclude(allocation)
        return allocation

    def run_wave(self, allocation: Allocation, world: HiddenWorld) -> None:
        path = f"/v1/allocations/{allocation.id}"
        self.client.call("POST", f"{path}/publish")
        seeds = {campaign.campaign_id: [seed.user for seed in campaign.seeds] for campaign in allocation.campaigns}
        upload = {"files": {"outcomes": world.play(seeds)}, "data": {"time_limit": _EFFORT["time_limit"]}}
        statement = Statement(**self.run_job("Billing", f"{path}/outcomes", **upload))
        self.console.print(_bills(statement, world.lifts))
        self.console.print(f"The statement comes to {words.exact(statement.total)}. {_verdict(allocation, statement)}")
        self.notes(statement.warnings)

    def week_after(self, first: Allocation, world: HiddenWorld) -> None:
        self.console.print("\n2. A week later. Who adopted, and what does each advertiser owe?", style="bold")
        self.console.print(
            "Coin tosses play the users, who are not as the forecast took them to be. Many seeds say no, above all the "
            f"famous. Word spreads {_USERS['virality']:.0%} as well, and {_USERS['organic']:.1%} buy each cola anyway."
        )
        self.run_wave(first, world)
        self.console.print(
            "Lift is how many would not have adopted without the seeds. Seedbed estimates it from the outcomes, with a "
            "90% range. Only made-up users can tell the true one."
        )
        self.save_report(first, "rivals.html")

    def second_wave(self, first: Allocation, world: HiddenWorld) -> None:
        self.console.print("\n3. A second wave is calibrated on the first. Does its forecast hold?", style="bold")
        campaign_ids = [campaign.campaign_id for campaign in first.campaigns]
        rules = {"competition": True, "follows": first.id, "calibrate": True, "overbook": True}
        second = self.allocate(first.network_id, campaign_ids, **rules)
        assumed = [campaign.assumed for campaign in second.campaigns if campaign.assumed]
        self.console.print(
            f"It takes word to spread {assumed[0].virality:.0%} as well, and "
            f"{fmean(each.organic for each in assumed):.2%} to buy each cola anyway. To fill its places, it "
            f"asks {sum(campaign.seed_count for campaign in second.campaigns)} users, and expects "
            f"{sum(campaign.expected_seeds for campaign in second.campaigns):.0f} to agree."
        )
        self.console.print(_table(second))
        self.notes(second.warnings)
        self.run_wave(second, world)

    def quota(self, network_id: str, quota: Terms, audience: str) -> None:
        wanted = f"{quota['min_reach']:,} {audience}"
        self.console.print(f"\n4. A festival must reach {wanted}. How cheaply?", style="bold")
        terms = {"name": "Festival", "payments": 2, "quotas": [quota]}
        allocation = self.allocate(network_id, [self.sell(terms)], objective="min_cost")
        outcome = allocation.campaigns[0].quotas[0]
        self.console.print(f"{findings.headline(allocation)}. The forecast is {_forecast(outcome.reach)} {audience}.")
        self.conclude(allocation)
        self.save_report(allocation, "quota.html")


def demo(edge_file: Path | None, folder: Path) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    with ExitStack() as stack:
        files: dict[str, Any]
        edge_path = edge_file or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="seedbed-")), "edges")
        if edge_file is None:
            edges, users = sample_network()
            edge_path.write_bytes(edges)
            files = {"edges": ("Five made-up cities", edges), "users": ("users", users)}
        else:
            files = {"edges": stack.enter_context(edge_file.open("rb"))}
        folder.mkdir(parents=True, exist_ok=True)
        console.print("Starting the service. The first start compiles its kernels: about a minute.")
        story = _Story(console, stack.enter_context(temporary_service()), folder)
        network = story.run_job("Uploading the network", "/v1/networks", files=files)
        console.print(
            f"Read {network['users']:,} users and {network['edges']:,} edges. Forecasts are only as good as the edges' "
            f"probabilities, and these were {findings.probabilities(network['read_as']['probability'])}."
        )
        story.notes(network["warnings"])
        story.set_policy(has_ages=edge_file is None)
        first = story.rivals(network["id"], _RIVALS_BY_CITY if edge_file is None else _RIVALS_ANYWHERE)
        world = HiddenWorld(read_network(edge_path, None, NetworkOptions(), ReadLimits()), random_seed=0, **_USERS)
        story.week_after(first, world)
        story.second_wave(first, world)
        if edge_file is None:
            story.quota(network["id"], _YOUNG_VIENNESE, "young Viennese")
        else:
            story.quota(network["id"], {"min_reach": math.ceil(network["users"] * _SHARE_TO_REACH)}, "users")
