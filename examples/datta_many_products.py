"""Datta et al.: several products want the same influential users, and no user may be sent more than two.

`greedy` earns the most that it can. `fair_greedy` evens out what the products get.
"""

from host import add_campaign, allocate, told, upload_network

network = upload_network()
products = [add_campaign(name, max_seeds=4) for name in ("Soap", "Music player", "Coffee", "Board game", "Sneakers")]

for solver in ("degree", "greedy", "fair_greedy", "auto"):
    allocation = allocate(network, products, user_cap=2, solver=solver)
    print(
        f"{solver:12} adopters: {told(allocation['expected_revenue'])}; "
        f"best-served over worst-served: {allocation['fairness_ratio']:.2f}"
    )
