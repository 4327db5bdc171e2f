"""Seconds from POST to result over HTTP on Epinions, with a cold index and with a warm one."""

from __future__ import annotations

import time
from functools import partial
from statistics import median

from app.engine.warmup import warm_up
from app.launch.client import Client, temporary_service
from benchmarks.common import GRAPHS, command_line, print_table, timed

REPEATS = 5
# By title: what each campaign pays for an adopter, the seeds of each, and the user cap.
ROUNDS = {
    "50 seeds": ((1,), 50, 1),
    "5 equal campaigns of 10 seeds, `user_cap` 1": ((1,) * 5, 10, 1),
    "the same, paying 1 to 5": ((1, 2, 3, 4, 5), 10, 1),
    "5 equal campaigns of 10 seeds, `user_cap` 5": ((1,) * 5, 10, 5),
}


def row(client: Client, network_id: str, title: str) -> list[object]:
    payments, seeds, cap = ROUNDS[title]
    terms = [{"name": title, "payments": payment, "max_seeds": seeds} for payment in payments]
    campaign_ids = [client.call("POST", "/v1/campaigns", json=own)["id"] for own in terms]
    request = {"network_id": network_id, "campaign_ids": campaign_ids, "user_cap": cap}
    client.http.delete(f"/v1/networks/{network_id}/indexes").raise_for_status()
    (_, cold), *warm = (timed(partial(client.run_job, "/v1/allocations", json=request)) for _ in range(1 + REPEATS))
    result = warm[0][0]
    chosen = {own["campaign_id"]: [seed["user"] for seed in own["seeds"]] for own in result["campaigns"]}
    evaluation = client.run_job("/v1/evaluations", json={"network_id": network_id, "seeds": chosen, "time_limit": 5})
    return [
        title,
        f"{cold:.2f}",
        f"{median(seconds for _, seconds in warm):.2f} ({result['index']['cache']})",
        f"{result['certificate']['ratio']:.3f}",
        "{low:,.0f} to {high:,.0f}".format(**result["expected_revenue"]),
        f"{evaluation['expected_revenue']['mean']:,.0f}",
    ]


def main() -> None:
    data = command_line(__doc__).parse_args().data
    warm_up()  # so the service starts as it does after a restart, with its kernels on disk
    began = time.perf_counter()
    with temporary_service() as client, (data / GRAPHS["Epinions"][0]).open("rb") as edges:
        ready = time.perf_counter() - began
        network, upload = timed(lambda: client.run_job("/v1/networks", files={"edges": edges}))
        title = f"Epinions over HTTP. The service was ready in {ready:.1f} s, and the upload took {upload:.2f} s"
        header = ("round", "cold, s", "warm, s", "certified", "forecast", "simulated")
        print_table(title, header, (row(client, network["id"], name) for name in ROUNDS))


if __name__ == "__main__":
    main()
