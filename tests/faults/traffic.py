"""Seeded consents, policy revisions and source changes."""

import contextlib
import itertools
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from random import Random

from support import avro, events

REGULARS = [str(number) for number in range(400)]
PURPOSES = ("newsletter", "ads")
SURVEY = {"policy": "survey", "purpose": "research"}
LONGEST_WAIT = 2  # seconds until an expiry or a future revision


class Traffic:
    """The regulars change their minds all the time. The crowd makes one dataset large."""

    def __init__(self, world, rng, crowd):
        self.world, self.rng = world, rng
        self.crowd = [f"c{number}" for number in range(crowd)]
        self.versions = ["v1"]
        self._grants = []
        self._serial = itertools.count()

    def begin(self):
        world, long_ago = self.world, time.time() - 3600
        world.send("policies", events.policy(), events.policy(policy="survey", purposes=["research"]))
        for table, people in {"customers": REGULARS, "rows": REGULARS, "crowd": self.crowd}.items():
            world.set_rows(table, events.addresses(people))
        world.send("consents", *(events.given(id, at=long_ago, purpose=p) for id in REGULARS[::2] for p in PURPOSES))
        world.send("consents", *(events.given(id, at=long_ago, **SURVEY) for id in self.crowd))

    def flowing(self):
        return repeating(self.step, every=0.04)

    def step(self):
        rng, world = self.rng, self.world
        partition = rng.randrange(world.consent_partitions)  # so one person's events are spread over all of them
        world.send("consents", *(self._encode(self._event()) for _ in range(4)), partition=partition)
        person, roll = rng.choice(REGULARS), rng.random()
        change = {person: rng.choice([None, *[f"moved_{next(self._serial)}@example.org"] * 4])}
        if roll < 0.03:
            world.send("consents", rng.choice([None, b'{"status": "WITHDR']), key=person, partition=partition)
        elif roll < 0.15:
            world.set_rows("rows", change)
        elif roll < 0.17 and world.file_lock.acquire(blocking=False):
            world.set_rows("customers", change)
            world.file_lock.release()

    def revise(self, rng):
        """A new version of the shop's policy, for now or for a moment later."""
        version = f"v{len(self.versions) + 1}"
        purposes = PURPOSES if rng.random() < 0.85 else ["newsletter"]
        start = self.world.soon(rng.choice([0, rng.uniform(0, LONGEST_WAIT)]))
        self.versions.append(version)
        self.world.send("policies", events.policy(version, purposes, start, requires_reconsent=rng.random() < 0.3))

    def _event(self):
        rng = self.rng
        if self._grants and rng.random() < 0.05:
            return self._retry(rng.choice(self._grants[-500:]))
        in_crowd = self.crowd and rng.random() < 0.25
        person = rng.choice(self.crowd if in_crowd else REGULARS)
        subject = rng.choice([person, person, events.USER + person])
        at = time.time() + rng.choice([0] * 8 + [-rng.uniform(0, 60), 600])  # also late arrivals and fast clocks
        scope = SURVEY if in_crowd else {"purpose": rng.choice(PURPOSES), "version": self._version()}
        roll = rng.random()
        if roll < 0.55:
            end = rng.choice([None, None, time.time() + 86_400, self.world.soon(rng.uniform(0.1, LONGEST_WAIT))])
            grant = events.given(subject, at=at, valid_until=end, event_id=f"e{next(self._serial)}", **scope)
            if "version" in grant and not is_erasable(person):
                self._grants.append(grant)
            return grant
        if roll < 0.65:
            return events.consent(subject, "REFUSED", at, **scope)
        if roll < 0.8 and is_erasable(person):
            return events.erased(subject, at=at)
        wider = rng.choice([{}, {}, {"purpose": None}, {"policy": None, "purpose": None, "version": None}])
        return events.withdrawn(subject, at=at, **scope | wider)

    def _version(self):
        """Mostly left out; else the newest, an old one, or one that is yet to come."""
        choices = [None, None, None, self.versions[-1], self.rng.choice(self.versions), f"v{len(self.versions) + 1}"]
        return self.rng.choice(choices)

    def _retry(self, grant):
        return grant | self.rng.choice([{}, {"registered_on": events.rfc3339(time.time())}])

    def _encode(self, event):
        roll = self.rng.random()
        if roll < 0.2:
            return avro.confluent(event, self.world.schema_id)
        return avro.single_object(event) if roll < 0.4 else json.dumps(event).encode()


@contextlib.contextmanager
def repeating(step, every):
    stop = threading.Event()

    def repeat():
        while not stop.wait(every):
            step()

    with ThreadPoolExecutor(1) as pool:
        sender = pool.submit(repeat)
        try:
            yield
        finally:
            stop.set()
        sender.result()


def publish_under_traffic(world, instance):
    traffic = Traffic(world, Random(1), crowd=10)
    traffic.begin()
    instance.start()
    world.request("newsletter")
    world.request("ads", "rows", purpose="ads")
    world.verify()
    return traffic


def is_erasable(person):
    """These people's grants are never retried: whether a retry of an erased grant is a new one is not specified."""
    return person.endswith("7")
