"""Waiting for a condition, so that no test depends on how fast the machine is."""

import time

PATIENCE = 90


def until(condition, what, timeout=PATIENCE, every=0.05):
    """Returns the condition's first true value. `what` is text, or a function that describes the failure."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what() if callable(what) else what}")
        time.sleep(every)
    return value
