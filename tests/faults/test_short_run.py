from faults.catalogue import CATALOGUE
from faults.harness import Harness


def test_the_promise_holds_under_every_fault(new_world):
    harness = Harness(new_world(), seed=1, crowd=10_000)
    harness.run(len(CATALOGUE))
    print(harness.summary())

    assert set(harness.tally.faults) == {fault.name for fault in CATALOGUE}
    assert harness.tally.during_large_build > 0
    assert min(harness.world.checker.counts[kind] for kind in ("rows", "tombstones")) > 10_000
