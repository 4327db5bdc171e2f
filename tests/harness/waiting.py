import time


def until(condition, seconds=120):
    """The condition's first true value. The limit is generous: it only ends a test that has already failed."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.03)
    return value
