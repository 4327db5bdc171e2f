"""`seedbed demo`: one round of campaigns, over HTTP, on a service that is thrown away afterwards."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from app.launch.client import Client, temporary_service
from app.launch.sample_network import sample_network

_ANY_NETWORK: list[dict[str, Any]] = [
    {"name": "Headphones", "payments": 3, "costs": 20, "max_seeds": 20},
    {"name": "Meal kits", "payments": 2, "costs": 15, "budget": 300},
    {"name": "Puzzle game", "payments": 0.5, "costs": 2, "max_seeds": 10},
]
_YOUNG_BERLINERS = {"city": "Berlin", "age": {"max": 35}}
_WITH_ATTRIBUTES = {
    "name": "Berlin bikes",
    "payments": {"segments": [{"where": _YOUNG_BERLINERS, "value": 12}]},
    "costs": 25,
    "max_seeds": 10,
}


def _run_job(console: Console, client: Client, title: str, path: str, **options: Any) -> Any:
    seen = set()
    with console.status(title) as status:

        def watch(stage: str, fraction: float) -> None:
            status.update(f"{title}: {stage} {fraction:.0%}")
            if not console.is_terminal and stage not in seen:
                seen.add(stage)
                console.print(f"{title}: {stage}")

        return client.run_job(path, watch, **options)


def _forecast(interval: dict[str, float]) -> str:
    return f"{interval['mean']:,.0f} ± {(interval['high'] - interval['low']) / 2:,.0f}"


def _table(allocation: dict[str, Any]) -> Table:
    table = Table("Campaign")
    for heading in ("Seeds", "Cost", "Adopters", "Revenue"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("First seeds")
    for campaign in allocation["campaigns"]:
        table.add_row(
            campaign["name"],
            str(campaign["seed_count"]),
            f"{campaign['cost']:,}",
            _forecast(campaign["expected_reach"]),
            _forecast(campaign["expected_revenue"]),
            " ".join(seed["user"] for seed in campaign["seeds"][:2]),
        )
    table.add_section()
    seeds = sum(campaign["seed_count"] for campaign in allocation["campaigns"])
    table.add_row("Total", str(seeds), f"{allocation['cost']:,}", "", _forecast(allocation["expected_revenue"]))
    return table


def demo(edge_file: Path | None) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    with ExitStack() as stack:
        files: dict[str, Any]
        if edge_file is None:
            edges, users = sample_network()
            files, campaigns = (
                {"edges": ("sample", edges), "users": ("users", users)},
                [*_ANY_NETWORK, _WITH_ATTRIBUTES],
            )
        else:
            files, campaigns = {"edges": stack.enter_context(edge_file.open("rb"))}, _ANY_NETWORK
        console.print("Starting the service. The first start compiles its kernels: about a minute.")
        client = stack.enter_context(temporary_service())
        network = _run_job(console, client, "Network", "/v1/networks", files=files)
        console.print(f"Read {network['users']:,} users and {network['edges']:,} edges.")
        campaign_ids = [client.call("POST", "/v1/campaigns", json=campaign)["id"] for campaign in campaigns]
        request = {"network_id": network["id"], "campaign_ids": campaign_ids, "target_ratio": 0.9, "time_limit": 60}
        allocation = _run_job(console, client, "Allocation", "/v1/allocations", json=request)
    certificate = allocation["certificate"]
    console.print(_table(allocation))
    console.print(
        f"No user seeds two campaigns. With {certificate['confidence']:.0%} confidence this earns at least "
        f"{certificate['ratio']:.1%} of what the best allocation would. It took {allocation['timings']['total']:.1f} s."
    )
    for warning in (*network["warnings"], *allocation["warnings"]):
        console.print(f"Note: {warning}")
