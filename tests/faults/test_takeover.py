"""Takeovers and fencing, and that the checker notices when a safeguard is switched off."""

import pytest

from faults.catalogue import await_takeover
from faults.checker import DIFFERS, REPEATED, UNCONSENTED
from faults.world import THROUGH_LIBRDKAFKA, sabotaged
from support.events import given, withdrawn
from support.wait import until


def test_a_takeover_needs_at_most_20_seconds_with_the_default_settings(live_world):
    world = live_world(instances=3, tuning={})
    world.instances[0].kill()
    world.send("consents", *map(withdrawn, range(15)))
    assert await_takeover(world, states=["READY"]) <= 20
    world.await_owners("newsletter", 2)
    assert world.people("newsletter") == set(map(str, range(15, 30)))
    world.verify()


def wake_a_former_owner(world, sleeper=0, successor=1, is_fenced=True):
    """Freezes an instance until another has done its work. On waking, it finds that work overdue."""
    sleeper, successor = world.instances[sleeper], world.instances[successor]
    sleeper.start()
    world.await_owners("newsletter", 1)
    end = world.soon(4)
    world.send("consents", *(given(id, valid_until=end) for id in range(20)))
    world.space.settle("newsletter")
    sleeper.freeze()
    successor.start()
    world.send("consents", *map(given, range(30, 40)))
    await_takeover(world)
    assert world.settle() == []
    before = len(world.space.records("newsletter"))
    sleeper.resume()
    if is_fenced:
        world.await_owners("newsletter", 2)
    else:
        # Both keep every slot, so the latest manifests are of two instances only by chance.
        until(lambda: len(world.space.records("newsletter")) > before, "the former owner's records")
    return world.settle(patience=5), len(world.space.records("newsletter")) - before


@pytest.mark.parametrize("roles", [(0, 1), (0, 2), (2, 0)], ids=["direct", "by librdkafka", "of librdkafka"])
def test_a_former_owner_publishes_nothing_more(live_world, roles):
    world = live_world(instances=0)
    assert wake_a_former_owner(world, *roles) == ([], 0)
    assert [THROUGH_LIBRDKAFKA in world.instances[role].log for role in roles] == [role == 2 for role in roles]


def test_the_checker_fails_without_fencing(live_world):
    violations, late_records = wake_a_former_owner(live_world(instances=0, **sabotaged("fencing")), is_fenced=False)
    assert late_records > 0
    assert {violation.kind for violation in violations} & {REPEATED, UNCONSENTED}


def test_the_checker_fails_without_removals(live_world):
    world = live_world(**sabotaged("removals"))
    assert world.settle() == []
    world.send("consents", withdrawn(1))
    assert DIFFERS in {violation.kind for violation in world.settle()}


def test_a_normal_build_cannot_be_sabotaged(live_world):
    world = live_world(env={"ASSENT_SABOTAGE": "removals"})
    world.send("consents", withdrawn(1))
    world.verify()
    assert "1" not in world.people("newsletter")
