"""Khan et al.: rivals pay for different audiences, and each user buys from one of them at most."""

from host import add_campaign, allocate, told, upload_network


def payments(*cities):
    return {"default": 0.1, "segments": [{"where": {"city": cities}, "value": 1}]}


network = upload_network()
rivals = [
    add_campaign("North Cola", payments=payments("Berlin", "Hamburg"), max_seeds=3),
    add_campaign("Alpine Cola", payments=payments("Munich", "Vienna", "Zurich"), max_seeds=3),
]

for solver in ("revmax_separate", "revmax_combined", "auto"):
    allocation = allocate(network, rivals, competition=True, solver=solver)
    lost = ", ".join(f"{part['name']} {part['lost_to_rivals']['mean']:.0f}" for part in allocation["campaigns"])
    print(f"{solver:15} earns {told(allocation['expected_revenue'])}; lost to the rival: {lost}")
