"""Datta et al., online: products arrive one by one, and each must start before the next one's size is known.

Plan for all of them with low estimates, so that an early product cannot take every good seed. When a product's true
size is known, top it up. `committed` keeps every earlier choice in place.
"""

from host import add_campaign, allocate, call, told, upload_network

ESTIMATES = {"Soap": 3, "Coffee": 4, "Sneakers": 2}
TRUE_SIZES = {"Soap": 4, "Coffee": 5, "Sneakers": 3}


def seeds_by_campaign(allocation):
    return {part["campaign_id"]: [seed["user"] for seed in part["seeds"]] for part in allocation["campaigns"]}


network = upload_network()
products = {name: add_campaign(name, max_seeds=size) for name, size in ESTIMATES.items()}
everything = list(products.values())
allocation = allocate(network, everything)

for name, product in products.items():
    planned = seeds_by_campaign(allocation)
    call("PATCH", f"/campaigns/{product}", json={"max_seeds": TRUE_SIZES[name]})
    allocation = allocate(network, everything, committed=planned)
    starting = seeds_by_campaign(allocation)[product]
    print(f"{name}: planned {' '.join(planned[product])}; starts with {' '.join(starting)}")

print(f"Adopters, online: {told(allocation['expected_revenue'])}")
print(f"Adopters, had every size been known: {told(allocate(network, everything)['expected_revenue'])}")
