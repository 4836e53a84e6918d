"""Every kind of change reaches the dataset topic, which then equals what `assent build` makes of the same events."""

import json
import time

import pytest

from support import avro, events
from support.events import USER, consent, erased, given, policy, withdrawn
from support.wait import until


class Newsletter:
    """A live dataset, and a copy of its inputs for `assent build`."""

    def __init__(self, space, assent, customers):
        self.space, self.assent, self.customers = space, assent, customers
        self.sent = {"consents": [], "policies": []}
        self.dsd = None

    def send(self, name, *values):
        self.sent[name] += values
        self.space.send(name, *values)

    def request(self, dsd, **fields):
        self.dsd = dsd
        self.space.request("newsletter", dsd, format="ntriples", **fields)

    def expect(self, *ids, as_of=None):
        manifests = self.space.settle("newsletter", as_of=as_of)
        content = self.space.content("newsletter")
        published = {line for value in content.values() for line in value.decode().splitlines()}
        people = {line.split()[2] for line in published if "/terms/identifier>" in line}
        assert people == {f"<{USER}{id}>" for id in ids}
        assert published == self.built()
        assert sum(manifest["observations"] for manifest in manifests) == len(content) == len(ids)
        return manifests

    def built(self):
        folder = self.customers.parent
        (folder / "newsletter.ttl").write_text(self.dsd)
        result = self.assent(
            *("build", "--dsd", "newsletter.ttl", "--source", f"customers={self.customers}", "--format", "ntriples"),
            *("--policies", events.write_events(folder / "policies.jsonl", self.sent["policies"])),
            *("--consents", events.write_events(folder / "consents.jsonl", self.sent["consents"])),
        )
        lines = result.stdout.splitlines()
        observations = {
            line.split()[0] for line in lines if "#type> <http://purl.org/linked-data/cube#Observation>" in line
        }
        return {line for line in lines if line.split()[0] in observations}


@pytest.fixture
def newsletter(space, serve, assent, customers):
    """People 1, 2 and 3 consent to the newsletter, and 3 and 4 to ads."""
    serve().ready()
    live = Newsletter(space, assent, customers)
    live.send("policies", policy())
    live.send("consents", given(1), given(2), given(3), given(3, purpose="ads"), given(4, purpose="ads"))
    live.request(events.dsd())
    live.expect(1, 2, 3)
    return live


def test_grants_and_every_kind_of_no(newsletter):
    newsletter.send("consents", given(5), given(f"{USER}6"), given(7), given(8), given(9))
    newsletter.expect(1, 2, 3, 5, 6, 7, 8, 9)

    newsletter.send("consents", withdrawn(1))
    newsletter.expect(2, 3, 5, 6, 7, 8, 9)

    newsletter.send("consents", withdrawn(f"{USER}5"), withdrawn(6, policy=None, purpose=None))
    newsletter.expect(2, 3, 7, 8, 9)

    newsletter.send("consents", consent(7, "REFUSED"), erased(8), withdrawn(3, purpose="ads"))
    newsletter.expect(2, 3, 9)

    newsletter.send("consents", given(1), given(8), given(7, at=time.time() - 3600))
    newsletter.expect(1, 2, 3, 8, 9)


def test_expiry_needs_no_further_event(newsletter, space):
    end = time.time() + 4
    newsletter.send("consents", given(1, valid_until=end), given(2, valid_until=end + 3600))
    newsletter.expect(2, 3, as_of=end)
    (tombstone,) = [record for record in space.records("newsletter") if record.value is None]
    assert tombstone.timestamp >= int(end * 1000)

    newsletter.send("consents", given(1))
    newsletter.expect(1, 2, 3)


def test_policy_revisions(newsletter):
    newsletter.send("policies", policy("v2", effective_from=time.time(), requires_reconsent=False))
    assert {manifest["policy_version"] for manifest in newsletter.expect(1, 2, 3)} == {"v2"}

    newsletter.send("policies", policy("v3", effective_from=time.time()))
    newsletter.expect()
    newsletter.send("consents", given(1, version="v3"), given(2, version="v1"), given(3, version="v4"))
    newsletter.expect(1)

    newsletter.send("policies", policy("v4", effective_from=time.time(), requires_reconsent=False))
    newsletter.expect(1, 3)

    newsletter.send("policies", policy("v5", ["ads"], effective_from=time.time(), requires_reconsent=False))
    newsletter.expect()


def test_a_future_revision_takes_effect_by_itself(newsletter, space):
    start = time.time() + 4
    newsletter.send("consents", given(2, version="v2"), given(5, version="v2"))
    newsletter.send("policies", policy("v2", effective_from=start), policy("v3", effective_from=start + 3600))
    space.await_manifests("newsletter", lambda manifest: manifest["policy_version"] == "v2", "version v2")
    newsletter.expect(2, 5, as_of=start)

    changes = space.records("newsletter")
    changes = [record for record in changes if record.value is None or f"{USER}5>".encode() in record.value]
    assert len(changes) == 3
    assert all(record.timestamp >= int(start * 1000) for record in changes)


def test_a_replaced_request_and_a_cancellation(newsletter, space):
    newsletter.request(events.dsd(purpose="ads"))
    assert {manifest["purpose"] for manifest in newsletter.expect(3, 4)} == {"ads"}
    assert len(space.records("newsletter")) == 3 + 3, "person 3 stays, so only 1, 2 and 4 get a record"

    newsletter.request(events.dsd(purpose="ads", mailbox="urn:example:mailbox:{email}"))
    newsletter.expect(3, 4)

    space.cancel("newsletter")
    assert sum(manifest["observations"] for manifest in space.settle("newsletter", "CANCELLED")) == 0
    assert space.content("newsletter") == {}

    newsletter.send("consents", withdrawn(1))
    newsletter.request(events.dsd())
    newsletter.expect(2, 3)


def test_a_request_runs_out(newsletter, space):
    end = time.time() + 3
    newsletter.request(events.dsd(), until=events.rfc3339(end))
    space.settle("newsletter", "CANCELLED")
    assert space.content("newsletter") == {}
    assert all(record.timestamp >= int(end * 1000) for record in space.records("newsletter") if record.value is None)


def test_rules_that_only_kafka_has(space, serve):
    serve().ready()
    space.send("policies", policy())
    space.send("consents", given(1, at=time.time() + 3600), given(2), avro.single_object(given(3)), given(4))
    space.request("newsletter")
    space.settle("newsletter")
    assert space.people("newsletter") == {"1", "2", "3", "4"}

    space.send("consents", withdrawn(1))  # a fast clock cannot outvote it
    space.send("consents", None, key="2")
    space.send("consents", avro.single_object(withdrawn(3)))
    space.settle("newsletter")
    assert space.people("newsletter") == {"4"}


def test_changed_source_rows_reach_the_dataset(space, serve, customers):
    serve().ready()
    space.send("policies", policy())
    space.send("consents", given(1), given(2), given(21))
    space.request("newsletter")
    space.settle("newsletter")

    events.write_table(customers, {"1": "moved@example.org", "21": "new@example.org", "22": "silent@example.org"})

    def mailboxes():
        return {json.loads(value)["mbox"].replace("%40", "@") for value in space.content("newsletter").values()}

    until(lambda: mailboxes() == {"mailto:moved@example.org", "mailto:new@example.org"}, mailboxes)
