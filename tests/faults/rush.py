"""Withdrawals that come quickly enough for additions and builds to give way to them."""

import contextlib
import json
from random import Random

from faults.traffic import REGULARS, repeating
from support import events
from support.wait import PATIENCE, until


@contextlib.contextmanager
def rush(world, rng):
    """The regulars give and withdraw in turn."""
    producer, topic, rng = world.kafka.producer(linger_ms=0), world.space.topic("consents"), Random(rng.random())
    producer.list_topics(topic, PATIENCE)
    consenting = set()

    def step():
        # While the broker is down, a backlog would only make the checker slow.
        for person in rng.sample(REGULARS, 4 if len(producer) < 200 else 0):
            event = events.withdrawn(person) if person in consenting else events.given(person)
            consenting.symmetric_difference_update([person])
            producer.produce(topic, json.dumps(event), person)
        producer.poll(0)

    with repeating(step, every=0.004):
        yield
    assert producer.flush(PATIENCE) == 0


def express_tombstones(instance):
    return instance.metric("assent_express_tombstones_total")


def await_express(instance, count=100):
    before = express_tombstones(instance)
    until(lambda: express_tombstones(instance) >= before + count, "express tombstones")
