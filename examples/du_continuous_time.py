"""Du et al.: each product spreads at its own pace and has a deadline, under budgets and caps on users and groups."""

import random

from host import DATA, add_campaign, allocate, told, upload_network

COSTS = {"default": 1, "segments": [{"where": {"city": "Berlin"}, "value": 2}]}


def with_delays(fastest, random_seed):
    """The sample's edges, each with the rate of an exponential delay, per day."""
    draw, pairs = random.Random(random_seed), (DATA / "edges.csv").read_text().splitlines()[1:]
    return ("source,target,rate\n" + "".join(f"{pair},{draw.uniform(0.01, fastest):.3f}\n" for pair in pairs)).encode()


quick, slow = upload_network(with_delays(0.5, 1)), upload_network(with_delays(0.1, 2))
products = [
    add_campaign("Concert", network_id=quick, deadline=1, costs=COSTS, budget=5),
    add_campaign("Mattress", network_id=slow, deadline=7, costs=COSTS, budget=4, payments=3),
]
rules = {"model": "continuous", "user_cap": 1, "group_caps": [{"where": {"city": "Berlin"}, "max_seeds": 2}]}

for solver in ("degree", "budgetmax", "auto"):
    allocation = allocate(quick, products, solver=solver, **rules)
    in_time = ", ".join(f"{part['name']} {part['expected_reach']['mean']:.0f}" for part in allocation["campaigns"])
    print(f"{solver:9} earns {told(allocation['expected_revenue'])}; adopters in time: {in_time}")
