"""Long and Wong: the fewest seeds that reach so many users in each audience. Audiences may overlap."""

from host import add_campaign, allocate, told, upload_network

QUOTAS = {
    "young": {"where": {"age": {"max": 30}}, "min_reach": 85},
    "in Zurich": {"where": {"city": "Zurich"}, "min_reach": 30},
}

network = upload_network()
campaign = add_campaign("Festival", quotas=list(QUOTAS.values()))

for solver in ("degree", "ms_independent", "ms_incremental", "ms_greedy", "auto"):
    (part,) = allocate(network, [campaign], objective="min_cost", solver=solver)["campaigns"]
    reached = "; ".join(
        f"{name}: {told(quota['reach'])}, {'met' if quota['met'] else 'missed'}"
        for name, quota in zip(QUOTAS, part["quotas"], strict=True)
    )
    print(f"{solver:14} {part['seed_count']:2} seeds; {reached}")
