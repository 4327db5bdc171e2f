"""A made-up social network: a few users have very many followers, and most follow people of their own city."""

from __future__ import annotations

import numpy as np

CITIES = ("Berlin", "Hamburg", "Munich", "Vienna", "Zurich")
_SAME_CITY = 0.8


def sample_network(users: int = 20_000, follows: int = 8, random_seed: int = 0) -> tuple[bytes, bytes]:
    """The edge file and the user file, as CSV."""
    random = np.random.default_rng(random_seed)
    city = random.choice(len(CITIES), users, p=[0.35, 0.2, 0.2, 0.15, 0.1])
    age = np.clip(random.gamma(4, 5, users) + 16, 18, 80).astype(int)
    fame = np.minimum(random.pareto(1.6, users) + 0.2, 150)
    followers = np.repeat(np.arange(users), 1 + random.poisson(follows - 1, users))
    followed = random.choice(users, len(followers), p=fame / fame.sum())
    for number in range(len(CITIES)):
        residents = np.flatnonzero(city == number)
        local = (city[followers] == number) & (random.random(len(followers)) < _SAME_CITY)
        followed[local] = random.choice(residents, local.sum(), p=fame[residents] / fame[residents].sum())
    pairs = np.unique(np.column_stack([followed, followers])[followed != followers], axis=0)
    edge_file = "source,target\n" + "".join(f"u{source},u{target}\n" for source, target in pairs.tolist())
    user_file = "user,city,age\n" + "".join(f"u{user},{CITIES[city[user]]},{age[user]}\n" for user in range(users))
    return edge_file.encode(), user_file.encode()
