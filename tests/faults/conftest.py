import contextlib

import pytest

from faults.world import World, own_broker, publish_newsletter, relayed_broker


@pytest.fixture(scope="package")
def broker(tmp_path_factory):
    with own_broker(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


@pytest.fixture(scope="module")
def relayed(tmp_path_factory):
    """A module that uses the relay overrides `broker` with the first of these."""
    with relayed_broker(tmp_path_factory.mktemp("relayed")) as broker_and_relay:
        yield broker_and_relay


@pytest.fixture
def relay(relayed):
    yield relayed[1]
    relayed[1].mend()


@pytest.fixture
def new_world(broker, tmp_path):
    """Makes a world with nothing in it. Keywords go to `World`."""

    def clean_up(world):
        for instance in world.instances:
            print(f"--- {instance.folder.name}\n{instance.log[-10_000:]}")
        broker.up()
        world.space.delete_topics()
        assert world.panics() == []

    with contextlib.ExitStack() as stack:

        def make(**options):
            world = World(broker, tmp_path, **options)
            stack.callback(clean_up, world)
            return stack.enter_context(world)

        yield make


@pytest.fixture
def live_world(new_world):
    """Makes a world whose `newsletter` is published."""

    def make(instances=1, **options):
        world = new_world(**options)
        publish_newsletter(world, instances)
        return world

    return make
