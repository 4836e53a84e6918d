"""The model follows the worked examples, and each assertion of the checker can fail."""

import json
from collections import defaultdict

import pytest

from faults.checker import DIFFERS, REPEATED, UNCONSENTED, Checker, Request
from faults.log import Floor
from faults.model import Event, Revision, consents, millis
from support.binary import ROOT
from support.events import USER, given, policy, rfc3339, withdrawn
from support.kafka import Record

CASES = json.loads((ROOT / "crates/assent-core/tests/decisions.json").read_text())
START = 1_800_000_000


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_model_gives_the_worked_examples(case):
    people = defaultdict(list)
    for fields in case["consents"]:
        people[str(fields["subject"]).strip().lower().removeprefix("mailto:")].append(Event.of(fields))
    revisions = [Revision.of(fields) for fields in case["policies"]]
    for expected in case["expect"]:
        question = expected["policy"], expected["purpose"], millis(expected["as_of"])
        assert {id for id in people if consents(people[id], revisions, *question)} == set(expected["subjects"])


class Story:
    """A checker that is told of person 1, one record a second."""

    def __init__(self):
        self.checker, self.now, self.offsets = Checker("p"), START, defaultdict(int)
        self.checker.log.add_policy(self._record("policies", policy()))

    def _record(self, topic, value):
        self.now += 1
        self.offsets[topic] += 1
        return Record(0, self.offsets[topic] - 1, self.now * 1000, b"1", value and json.dumps(value).encode(), {})

    def event(self, make, **more):
        self.checker.log.add_consent(self._record("consents", make(1, at=self.now, **more)))

    def request(self):
        requests, floor = self.checker.requests["d"], Floor({0: self.offsets["consents"]}, 1, self.now * 1000)
        requests.append(Request("d", "t", "shop", "newsletter", len(requests), len(requests), floor))

    def report(self):
        manifest = {
            "dataset": "d",
            "partition": 0,
            "request_offset": len(self.checker.requests["d"]) - 1,
            "input_offsets": {"p.consents": {"0": self.offsets["consents"]}},
            "fresh_as_of": rfc3339(self.now),
        }
        self.checker.add_manifest(self._record("manifests", manifest))

    def _row(self):
        return self._record("d", {"identifier": f"{USER}1", "mbox": "urn:request:0:a"})

    def add(self):
        self.checker.check_records("d", [self._row()])

    def remove(self):
        self.checker.check_records("d", [self._record("d", None)])

    def add_and_remove(self, markers=0):
        row = self._row()
        self.offsets["d"] += markers
        self.checker.check_records("d", [row, self._record("d", None)])

    def add_commit_and_remove(self):
        self.add_and_remove(markers=1)

    def give(self):
        self.event(given)

    def give_briefly(self):
        self.event(given, valid_until=self.now + 1.5)

    def withdraw(self):
        self.event(withdrawn)

    def settle(self):
        if difference := self.checker.difference("d", {"t": {"1": "a"}}, self.now * 1000):
            self.checker.violations.append(difference)


@pytest.mark.parametrize(
    ("steps", "violations"),
    [
        ("give request add report withdraw remove give add settle", []),
        ("give request withdraw add remove settle", []),  # the no came after all that the job had claimed
        ("give withdraw request give add settle", []),
        ("request add", [UNCONSENTED]),
        ("give withdraw request add", [UNCONSENTED]),
        ("give request withdraw report add", [UNCONSENTED]),
        ("give request withdraw report add_and_remove", []),  # the manifest may be of that very transaction
        ("give request withdraw report report add_and_remove", [UNCONSENTED]),
        ("give request withdraw report add_commit_and_remove", [UNCONSENTED]),
        ("request give_briefly report report add", [UNCONSENTED]),
        ("give request request report add", [UNCONSENTED]),
        ("give request add add", [REPEATED]),
        ("give request add withdraw remove remove", [REPEATED]),
        ("request remove", [REPEATED]),
        ("give request settle", [DIFFERS]),
        ("give request add withdraw settle", [DIFFERS]),
    ],
)
def test_the_checker_tells_right_from_wrong(steps, violations):
    story = Story()
    for step in steps.split():
        getattr(story, step)()
    assert [violation.kind for violation in story.checker.violations] == violations
