"""The consents and policies topics as the checker reads them."""

import json
from collections import defaultdict
from dataclasses import dataclass, replace

from faults.model import Event, Revision, consents
from support import avro
from support.events import USER


@dataclass(frozen=True, slots=True)
class Entry:
    partition: int
    offset: int
    appended: int
    content: Event | Revision


@dataclass(frozen=True)
class Floor:
    """What a job is bound to know: the log below these offsets, and that the clock has reached `time`."""

    consents: dict
    policies: int = 0
    time: int = 0

    def raised(self, other):
        partitions = self.consents.keys() | other.consents.keys()
        offsets = {number: max(self.consents.get(number, 0), other.consents.get(number, 0)) for number in partitions}
        return Floor(offsets, max(self.policies, other.policies), max(self.time, other.time))


class Log:
    def __init__(self):
        self.people = defaultdict(list)
        self.policies = []
        self.size = 0

    def add_policy(self, record):
        self.policies.append(Entry(0, record.offset, record.timestamp, Revision.of(json.loads(record.value))))

    def add_consent(self, record):
        try:
            fields = avro.read(record.value) if record.value[:1] in (b"\0", b"\xc3") else json.loads(record.value)
            subject, event = str(fields["subject"]), Event.of(fields)
            # A grant with no id is known by the time that it states.
            event = replace(event, at=min(event.at, record.timestamp), event_id=event.event_id or f"at {event.at}")
        except (TypeError, ValueError):
            # A null value withdraws everything, and so does a hold that nobody ends.
            subject, event = record.key.decode(), Event("WITHDRAWN", record.timestamp)
        self.people[subject.strip().removeprefix(USER)].append(
            Entry(record.partition, record.offset, record.timestamp, event)
        )
        self.size += 1

    def consents(self, person, policy, purpose, at):
        events = [entry.content for entry in self.people.get(person, ())]
        return consents(events, [entry.content for entry in self.policies], policy, purpose, at)

    def could_consent(self, person, policy, purpose, floor, now):
        """Is the answer yes for anyone who has read at least up to `floor`, at any time from then to `now`?

        More noes never make a yes, so it is enough to try each later grant by itself.
        """
        known, later = [], []
        for entry in self.people.get(person, ()):
            if entry.offset < floor.consents.get(entry.partition, 0):
                known.append(entry.content)
            elif entry.appended <= now and entry.content.status == "GIVEN":
                later.append(entry.content)
        revisions = [entry.content for entry in self.policies if entry.appended <= now]
        required = sum(entry.offset < floor.policies for entry in self.policies)
        starts = {event.at for event in known + later} | {revision.effective_from for revision in revisions}
        times = [now, floor.time, *(start for start in starts if floor.time < start < now)]
        return any(
            consents(events, revisions[:count], policy, purpose, at)
            for at in times
            for count in range(len(revisions), min(required, len(revisions)) - 1, -1)
            for events in [known, *([*known, grant] for grant in later)]
        )
