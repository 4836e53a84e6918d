"""Datasets in the formats for Kafka Connect sinks, on real Kafka. tests/test_real_stack.py runs a real sink."""

import json

import pytest

from support import events
from support.api import Api
from support.kafka import compact
from support.registry import Registry
from support.wait import until


def rows(space):
    return sorted((json.loads(value)["payload"] for value in space.content("news").values()), key=str)


def begin(service, space, format):
    service.ready()
    space.send("policies", events.policy())
    space.send("consents", *(events.given(id, at=1_740_000_000) for id in (1, 2, 3)))
    space.request("news", format=format)
    space.settle("news")
    return service


def test_a_table_is_shown_explained_and_downloaded_and_keeps_its_format(serve, space, assent, tmp_path):
    api = Api(begin(serve(service={"slots": 2}), space, "connect-json").url)
    assert rows(space) == [{"identifier": id, "mbox": email} for id, email in events.addresses([1, 2, 3]).items()]
    assert api.dataset("news", observations=3)["table_format"] == "connect-json"
    assert "(connect-json)" in assent("datasets", "news", *space.flags).stdout
    assert assent("explain", "2", *space.flags).stdout.split("hold this person now")[1].split() == ["news"]
    content = api.call("GET", "/v1/datasets/news/content?format=ntriples", 200).text
    assert "<urn:assent:dataset:news#2> <http://xmlns.com/foaf/0.1/mbox> <mailto:user_2@example.org> ." in content

    # A forgotten --format would stop the sink, and with it every later removal.
    (tmp_path / "news.ttl").write_text(events.dsd())
    refusal = assent("request", "news", "--dsd", "news.ttl", *space.flags, check=False)
    assert refusal.returncode == 1 and "news has the format connect-json" in refusal.stderr
    assert "new name" in api.call("PUT", "/v1/datasets/news", json={"dsd": events.dsd()}).json()["detail"]
    written = len(space.records("news"))
    api.call("PUT", "/v1/datasets/news", 202, json={"dsd": events.dsd(), "format": "connect-json"})
    assent("request", "news", "--dsd", "news.ttl", "--format", "connect-json", "--wait", *space.flags)
    assert len(space.records("news")) == written

    space.request("avro", format="connect-avro")
    assert "[registry] url" in space.settle("avro", "FAILED")[0]["error"]


@pytest.mark.parametrize("format", ["connect-json", "connect-avro"])
def test_removals_need_no_source_after_a_takeover(format, serve, space, customers):
    def holds(*ids):
        def people():
            records = [record for record in space.records("news") if record.value is not None]
            live = compact(space.records("news")).values()
            return {int(record.headers["assent.id"]) for record in records if record.value in live}

        until(lambda: people() == set(ids), lambda: f"{ids}, but there is {people()}", every=0.2)

    with Registry() as registry:
        service = begin(serve(service={"slots": 2}, registry={"url": registry.url}), space, format)
        service.stop()
        customers.unlink()
        space.send("consents", events.withdrawn(1), events.withdrawn("user_2@example.org"))
        service.start().ready()
        holds(3)
        space.settle("news", "STALE")
        holds(3)

        # Nor does a column wait for the source to leave.
        space.request("news", events.dsd().replace("foaf:mbox", "foaf:nick"), format=format)
        holds()
