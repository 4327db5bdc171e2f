"""Chen et al.: one company splits one budget over products that differ in profit and in the price of a seed."""

from host import add_campaign, allocate, told, upload_network

network = upload_network()
products = [
    add_campaign("Cable", payments=0.4, costs=0.3),
    add_campaign("Charger", payments=0.6, costs=0.5),
    add_campaign("Speaker", payments=0.9, costs=1.2),
]

for solver in ("pmce", "rmg", "auto"):
    # As in the paper, one user may be seeded with every product.
    allocation = allocate(network, products, shared_budget=4, user_cap=len(products), solver=solver)
    split = ", ".join(f"{part['name']} {part['cost']}" for part in allocation["campaigns"])
    print(f"{solver:5} earns {told(allocation['expected_revenue'])}; spends on {split}")
