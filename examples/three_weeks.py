"""One campaign in three weekly waves: plan, publish, see what happened, bill it, and plan on what that showed.

The users are played by coin tosses here. Seeds say no, the more often the more followers they have. Some users buy
unprompted, and word spreads less than the host believes. The advertiser pays only for those whom its seeds brought in.
"""

import csv
import random
from collections import Counter, defaultdict

from host import DATA, add_campaign, allocate, call, http, run_job, upload_network

TRUE_VIRALITY, TRUE_ORGANIC = 0.7, 0.01

chance, adopted, followers = random.Random(1), set(), defaultdict(list)
users = [row["user"] for row in csv.DictReader((DATA / "users.csv").read_text().splitlines())]
edges = list(csv.DictReader((DATA / "edges.csv").read_text().splitlines()))
follows = Counter(edge["target"] for edge in edges)
for edge in edges:
    followers[edge["source"]].append((edge["target"], float(edge.get("probability") or 1 / follows[edge["target"]])))


def play_week(seeds):
    """The outcomes file. A calibrated wave allows for declines, so it bills only the seeds that have `accepted`."""
    agreed = [seed for seed in seeds if chance.random() < 0.7 / (1 + len(followers[seed]) / 50) ** 0.5]
    rows = [f"Bikes,{seed},{'accepted' if seed in agreed else 'declined'},," for seed in seeds]
    unprompted = [user for user in users if chance.random() < TRUE_ORGANIC]
    queue = [(user, 0, "") for user in agreed + unprompted]
    for user, step, referrer in queue:
        if user not in adopted:
            adopted.add(user)
            rows.append(f"Bikes,{user},adopted,{step},{referrer}")
            queue += [(each, step + 1, user) for each, p in followers[user] if chance.random() < TRUE_VIRALITY * p]
    return "\n".join(["campaign,user,event,time,referrer", *rows])


network = upload_network()
campaign = add_campaign("Bikes", payments=2.5, costs=10, budget=120, max_payment=500, pays_for="referred")
waves, billed, unreferred = [], 0, 0
for week in (1, 2, 3):
    # A campaign's limits count over all of its waves, so a week's pace is set by raising one.
    call("PATCH", f"/campaigns/{campaign}", json={"max_seeds": 4 * week})
    later = {"follows": waves[-1], "calibrate": True, "overbook": True} if waves else {}
    plan = allocate(network, [campaign], label=f"week {week}", **later)
    waves.append(plan["id"])
    call("POST", f"/allocations/{plan['id']}/publish")
    (part,) = plan["campaigns"]
    print(f"Week {week}: asks {part['seed_count']} users, and expects {part['expected_seeds']:.1f} to agree.")
    if assumed := part["assumed"]:
        print(f"  It plans on a virality of {assumed['virality']}, and on {assumed['organic']:.1%} buying unprompted.")

    outcomes = play_week([seed["user"] for seed in part["seeds"]])
    (bill,) = run_job(f"/allocations/{plan['id']}/outcomes", files={"outcomes": outcomes})["campaigns"]
    billed, unreferred = billed + bill["adopters"], unreferred + bill["unreferred"]
    forecast, lift = part["one_run"]["reach"], bill["lift"]
    print(f"  {bill['seeds']} agreed, and {bill['adopters']} adopters are billed.", end=" ")
    print(f"The forecast was {forecast['p5']:.0f} to {forecast['p95']:.0f}, nine times in ten.")
    print(f"  The bill is {bill['seed_cost']} for seeds and {bill['payments']} for adopters.")
    if lift["estimate"] is not None:
        print(f"  Seeding caused about {lift['estimate']:.0f} adoptions ({lift['low']:.0f} to {lift['high']:.0f}).")

print(f"{len(adopted)} users adopted: {billed} were billed, and {unreferred} were not referred.")
log = http.get("/cascades.csv", params={"allocation_id": waves}).raise_for_status().text
print(f"The log for learning has {len(log.splitlines()) - 1} rows.")
