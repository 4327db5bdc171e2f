import numpy as np

from app.core.cache import SizedCache


def test_least_recently_used_goes_first_and_the_newest_always_stays():
    cache = SizedCache(25)
    for key in "ab":
        cache.put(key, np.zeros(10, "u1"))
    cache.get("a")
    cache.put("c", np.zeros(10, "u1"))
    assert (cache.keys(), cache.nbytes) == (["a", "c"], 20)
    cache.put("huge", np.zeros(99, "u1"))
    assert (cache.keys(), cache.nbytes) == (["huge"], 99)
