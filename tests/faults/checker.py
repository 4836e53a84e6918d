"""Judges dataset topics against the model. It does no I/O: it is handed committed records.

Records of different topics are ordered by the time at which the one broker appended them.
"""

import bisect
import json
from collections import Counter, defaultdict
from dataclasses import dataclass
from urllib.parse import unquote

from faults.log import Floor, Log
from faults.model import millis
from support import events

# The header on records that the harness itself writes to a dataset topic.
INTRUDER = "intruder"

DIFFERS = "a settled dataset differs from the model"
UNCONSENTED = "a row was added without consent"
REPEATED = "a record repeats its key's value"


@dataclass(frozen=True)
class Request:
    """Each observation carries `mark`, which tells the checker which request it answers."""

    dataset: str
    table: str | None = None  # none in a cancellation
    policy: str | None = None
    purpose: str | None = None
    mark: int | None = None
    offset: int | None = None
    acknowledged: Floor | None = None  # before it was sent

    @property
    def dsd(self):
        return events.dsd(self.table, self.policy, self.purpose, f"urn:request:{self.mark}:{{email}}")


@dataclass(frozen=True)
class Violation:
    kind: str
    detail: str

    def __str__(self):
        return f"{self.kind}: {self.detail}"


@dataclass(frozen=True, slots=True)
class Report:
    """All that a partition's manifests have claimed up to a time."""

    appended: int
    request_offset: int
    floor: Floor


NOTHING_REPORTED = Report(0, 0, Floor({}))


def row(value):
    """An observation's (person, mark, e-mail address)."""
    observation = json.loads(value)
    _, _, mark, email = observation["mbox"].split(":", 3)
    return observation["identifier"].removeprefix(events.USER), int(mark), unquote(email)


def undone_at_once(records):
    """The (partition, offset) of each row whose tombstone follows in the same transaction, with no marker between."""
    undone, ends, rows = set(), {}, {}
    for record in records:
        if ends.get(record.partition) != record.offset:
            rows[record.partition] = {}
        ends[record.partition] = record.offset + 1
        if record.value is not None:
            rows[record.partition][record.key] = record.offset
        elif record.key in rows[record.partition]:
            undone.add((record.partition, rows[record.partition].pop(record.key)))
    return undone


class Checker:
    def __init__(self, prefix):
        self.log = Log()
        self.requests = defaultdict(list)
        self.violations = []
        self.counts = Counter()
        self._prefix = prefix
        self._reports = defaultdict(lambda: [NOTHING_REPORTED])
        self._current = defaultdict(dict)  # by dataset, the last record of each (partition, key)
        self._remade = set()

    def add_manifest(self, record):
        manifest = json.loads(record.value)
        offsets = manifest["input_offsets"]
        claimed = Floor(
            {int(number): offset for number, offset in offsets.get(f"{self._prefix}.consents", {}).items()},
            offsets.get(f"{self._prefix}.policies", {}).get("0", 0),
            millis(manifest["fresh_as_of"]) or 0,
        )
        reports = self._reports[manifest["dataset"], manifest["partition"]]
        request_offset = max(reports[-1].request_offset, manifest["request_offset"])
        reports.append(Report(record.timestamp, request_offset, reports[-1].floor.raised(claimed)))

    def topic_deleted(self, dataset):
        self._current.pop(dataset, None)
        self._remade.add(dataset)

    def check_records(self, dataset, records, follows_aborted=lambda record: False):
        """Call it once the inputs and manifests from before the records have been added.

        A record may repeat its key's value where the key's record before it was aborted.
        """
        undone = undone_at_once(records)
        for record in records:
            self._check_record(dataset, record, (record.partition, record.offset) in undone, follows_aborted)

    def _check_record(self, dataset, record, is_undone, follows_aborted):
        current = self._current[dataset]
        previous = current.get((record.partition, record.key))
        current[record.partition, record.key] = record
        if INTRUDER in record.headers:
            return
        self.counts["tombstones" if record.value is None else "rows"] += 1
        place = f"{dataset}/{record.partition}@{record.offset} {record.key} at {record.timestamp}"
        if self._repeats(dataset, previous, record) and not follows_aborted(record):
            self.violations.append(Violation(REPEATED, f"{place}: {record.value} after {previous}"))
        if record.value is not None and (fault := self._why_not_allowed(dataset, record, is_undone)):
            self.violations.append(Violation(UNCONSENTED, f"{place}: {fault}"))

    def _repeats(self, dataset, previous, record):
        # Until it reads back, a job cannot know that someone else wrote to its topic, or deleted it.
        if previous is None:
            return record.value is None and dataset not in self._remade
        return record.value == previous.value and INTRUDER not in previous.headers

    def _why_not_allowed(self, dataset, record, is_undone):
        person, mark, _ = row(record.value)
        reports = self._reports[dataset, record.partition]
        earlier = bisect.bisect_left(reports, record.timestamp, key=lambda report: report.appended)
        # A manifest can be appended before the rows of its own transaction, and speaks only of how that ends.
        report = reports[max(earlier - 1 - is_undone, 0)]
        request = next(
            (r for r in self.requests[dataset] if r.mark == mark and r.offset >= report.request_offset), None
        )
        if request is None:
            return f"it answers a request from before offset {report.request_offset}, which was already reported"
        floor = report.floor.raised(request.acknowledged)
        if not self.log.could_consent(person, request.policy, request.purpose, floor, record.timestamp):
            return f"{request.purpose}, {floor}, events {self.log.people.get(person, [])[-8:]}"
        return None

    def rows(self, dataset):
        """What a consumer holds now. An intruder's records match no row of the model."""
        live = (record for record in self._current[dataset].values() if record.value is not None)
        return Counter(
            (INTRUDER, 0, record.key) if INTRUDER in record.headers else row(record.value) for record in live
        )

    def expected(self, dataset, tables, at):
        request = self.requests[dataset][-1]
        rows = tables.get(request.table, {}).items()
        return Counter(
            (person, request.mark, email)
            for person, email in rows
            if self.log.consents(person, request.policy, request.purpose, at)
        )

    def difference(self, dataset, tables, at):
        found, expected = self.rows(dataset), self.expected(dataset, tables, at)
        if found == expected:
            return None
        extra, missing = list(found - expected), list(expected - found)
        history = self.log.people.get((extra + missing)[0][0], [])[-8:]
        summary = f"{dataset} has {len(extra)} extra rows {extra[:5]} and lacks {len(missing)} {missing[:5]}"
        return Violation(DIFFERS, f"{summary}; the first one's events are {history}")

    def check_removals(self, dataset, at):
        """Once manifests reflect the whole log, every removal has been made, whatever the source is doing."""
        request = self.requests[dataset][-1]
        people = {person for person, _, _ in self.rows(dataset)} - {INTRUDER}
        kept = sorted(person for person in people if not self.log.consents(person, request.policy, request.purpose, at))
        if kept:
            detail = f"{dataset} still holds {kept[:10]}; the first one's events are {self.log.people[kept[0]][-8:]}"
            self.violations.append(Violation(DIFFERS, detail))
