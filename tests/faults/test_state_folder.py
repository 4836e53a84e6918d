"""Views that cannot be trusted, or used."""

import shutil
import time
from random import Random

import pytest

from faults import damage
from support.events import given, withdrawn
from support.service import Service
from support.space import LOG_SETTINGS
from support.wait import until


def test_a_damaged_view_is_set_aside_and_rebuilt(live_world):
    world = live_world()
    instance = world.instances[0]
    for number, harm in enumerate([damage.overwrite_everything, damage.flip_bits, damage.cut_short, damage.lose_a_run]):
        # Whatever is lost, the loss would bring a row back or take one away.
        world.send("consents", withdrawn(number), given(30 + number))
        world.space.settle("newsletter")
        instance.stop()
        harm(instance.state_dir / "view", Random(number))
        instance.start().ready()
        world.verify()
        if harm is damage.overwrite_everything:
            assert damage.files(instance.state_dir / "damaged")
            assert "damaged" in instance.log
    assert world.checker.counts["rows"] + world.checker.counts["tombstones"] == 30 + 4 + 4


def test_a_view_in_a_newer_format_is_refused_and_left_alone(live_world):
    instance = live_world().instances[0]
    instance.stop()
    view = instance.state_dir / "view"
    (view / "FORMAT").write_text("999\n")
    before = {path: path.read_bytes() for path in damage.files(view)}

    assert instance.start().wait() != 0
    assert all(text in instance.log for text in ("format 999", "newer", str(instance.state_dir)))
    assert {path: path.read_bytes() for path in damage.files(view)} == before


def test_a_second_process_on_a_state_folder_is_told_so(live_world, tmp_path):
    world = live_world()
    first = world.instances[0]
    second = Service(tmp_path / "second", first.config).start()
    try:
        assert second.wait() != 0
    finally:
        second.kill()
    assert str(first.state_dir) in second.log and "in use" in second.log

    world.send("consents", withdrawn(1))
    world.verify()
    assert not (first.state_dir / "damaged").exists()


@pytest.mark.parametrize("while_running", [True, False], ids=["running", "stopped"])
def test_it_does_not_go_on_from_the_view_of_a_deleted_consent_topic(live_world, while_running):
    world = live_world()
    instance, space, topic = world.instances[0], world.space, world.space.topic("consents")
    instance.stop()
    if while_running:
        instance.start().ready()
    world.kafka.delete(topic)
    until(lambda: topic not in world.kafka.topics(), "the topic to go")
    world.kafka.create(topic, 4, LOG_SETTINGS)
    space.reconnect()
    # The new log is longer than the old one, so the old offsets look valid.
    for partition in range(4):
        space.send("consents", *[given(35)] * 50, partition=partition)
    if while_running:
        assert instance.wait() != 0
        assert topic in instance.log

    assert instance.start().wait() != 0
    assert topic in instance.log and str(instance.state_dir) in instance.log
    assert "35" not in space.people("newsletter")

    shutil.rmtree(instance.state_dir)
    instance.start()
    space.settle("newsletter", as_of=time.time())
    assert space.people("newsletter") == {"35"}
