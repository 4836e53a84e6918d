"""Confluent's real Python serializers on both sides of Assent. The registry that they talk to is a test double."""

import json
from datetime import UTC, datetime

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from support import events
from support.avro import consent_schema
from support.certificates import self_signed
from support.registry import Registry
from support.wait import until

LOGIN = ("assent", "p@ss:wörd 1")


@pytest.fixture
def registry():
    with Registry() as registry:
        yield registry


def client_of(registry):
    settings = {"url": registry.url}
    if registry.tls:
        settings |= {"ssl.ca.location": str(registry.tls[0]), "basic.auth.user.info": ":".join(registry.login)}
    return SchemaRegistryClient(settings)


class Form:
    """A producer whose schema is the published one with these fields."""

    def __init__(self, space, registry, fields=None, in_header=False):
        schema = consent_schema() | ({"fields": fields} if fields else {})
        framing = {"schema.id.serializer": header_schema_id_serializer} if in_header else {}
        self.space = space
        self.serializer = AvroSerializer(client_of(registry), json.dumps(schema), conf=framing)

    def record(self, event, **more):
        context = SerializationContext(self.space.topic("consents"), MessageField.VALUE, [])
        value = self.serializer(event | {"registered_on": datetime.now(UTC)} | more, context)
        return value, context.headers

    def send(self, event, **more):
        value, headers = self.record(event, **more)
        self.space.send("consents", value, headers=headers)


def fields(*names, **types):
    """Fields of the published schema by name, then fields of other types."""
    published = {field["name"]: field for field in consent_schema()["fields"]}
    return [published[name] for name in names] + [{"name": name, "type": type} for name, type in types.items()]


def publish(space, *people, **request):
    space.send("policies", events.policy())
    space.send("consents", *map(events.given, people))
    space.request("news", **request)


def settled_people(space):
    space.settle("news")
    return space.people("news")


def dead_letters(space):
    return space.kafka.read(space.topic("dead-letters"))


def test_id_prefix_guid_header_and_json_share_one_topic(space, serve, registry):
    serve(registry={"url": registry.url}).ready()
    prefixed, headed = Form(space, registry), Form(space, registry, in_header=True)
    publish(space, 1, 2)
    for person, form in [(3, prefixed), (4, prefixed), (5, headed), (6, headed)]:
        form.send(events.given(person))
    assert settled_people(space) == set("123456")

    prefixed.send(events.withdrawn(1))
    prefixed.send(events.withdrawn(5))
    headed.send(events.withdrawn(3))
    space.send("consents", events.withdrawn(6))
    assert settled_people(space) == {"2", "4"}
    assert dead_letters(space) == []
    assert sum("__value_schema_id" in record.headers for record in space.kafka.read(space.topic("consents"))) == 3


def test_writer_schemas_may_add_drop_and_reorder_fields_and_symbols(space, serve, registry):
    serve(registry={"url": registry.url}).ready()
    needed = ("subject", "status", "policy", "purpose", "registered_on")
    device = {"type": "record", "name": "Device", "fields": fields(tags={"type": "map", "values": "double"})}
    symbols = {"type": "enum", "name": "Status", "symbols": ["WITHDRAWN", "ERASED", "REFUSED", "GIVEN"]}
    millis = {"type": "long", "logicalType": "timestamp-millis"}
    schemas = [
        fields(*needed),
        fields(*reversed(needed)),
        fields(devices={"type": "array", "items": device}) + fields(*needed),
        fields("subject", "policy", "purpose", status=symbols, registered_on=millis),
    ]
    forms = [Form(space, registry, schema) for schema in schemas]
    devices = [{"tags": {"width": 1.5}}, {"tags": {}}]
    publish(space, 9)
    for person, form in enumerate(forms, 1):
        form.send(events.given(person), devices=devices)
    assert settled_people(space) == set("12349")

    for person, form in enumerate(forms, 1):
        form.send(events.withdrawn(person), devices=devices)
    assert settled_people(space) == {"9"}
    assert len(registry.versions(space.topic("consents-value"))) == len(schemas)
    assert dead_letters(space) == []


def test_an_unknown_status_is_never_a_yes_and_holds_its_person(space, serve, registry):
    serve(registry={"url": registry.url}).ready()
    # The new symbol has GIVEN's number, and the writer even offers GIVEN as the default.
    status = {"type": "enum", "name": "Status", "symbols": ["PAUSED", "GIVEN"], "default": "GIVEN"}
    form = Form(space, registry, fields("subject", "policy", "purpose", "registered_on", status=status))
    publish(space, 1, 2)
    assert settled_people(space) == {"1", "2"}

    form.send(events.consent(2, "PAUSED"))
    form.send(events.consent(3, "PAUSED"))
    form.send(events.given(4))
    assert settled_people(space) == {"1", "4"}
    until(lambda: len(dead_letters(space)) == 2, "both dead letters")
    assert all(b"status" in letter.headers["assent.cause"] for letter in dead_letters(space))


@pytest.mark.parametrize("status", [None, 500, 404], ids=["refusing connections", "failing", "a proxy's 404"])
def test_an_outage_skips_nothing_and_is_not_remembered(space, serve, registry, status):
    service = serve(registry={"url": registry.url}).ready()
    publish(space, 1, 2)
    assert settled_people(space) == {"1", "2"}
    withdrawal, _ = Form(space, registry).record(events.withdrawn(1))

    with registry.outage(status):
        space.send("consents", withdrawal, events.given(3), partition=0)
        until(lambda: service.metric("assent_registry_errors_total") >= 3, "Assent to retry")
        assert "3" not in space.people("news"), "a row was added past an event that is not read yet"
    assert settled_people(space) == {"2", "3"}
    assert dead_letters(space) == []


class TestTlsWithBasicAuth:
    @pytest.fixture
    def registry(self, tmp_path):
        with Registry(tls=self_signed(tmp_path), login=LOGIN) as registry:
            yield registry

    @pytest.fixture
    def settings(self, registry):
        return {"url": registry.url, "username": LOGIN[0], "password": LOGIN[1], "ca_file": registry.tls[0]}

    def test_events_are_read(self, space, serve, registry, settings):
        service = serve(registry=settings).ready()
        publish(space, 1)
        Form(space, registry).send(events.given(2))
        assert settled_people(space) == {"1", "2"}
        assert LOGIN[1] not in service.log

    @pytest.mark.parametrize(("fault", "named"), [("password", "password"), ("ca_file", "certificate")])
    def test_a_wrong_setting_loses_no_event(self, space, serve, registry, settings, tmp_path, fault, named):
        wrong = {"password": "not-the-secret", "ca_file": self_signed(tmp_path, "stranger")[0]}[fault]
        space.create_inputs()
        publish(space, 1, 2)
        Form(space, registry).send(events.withdrawn(1))

        service = serve(registry=settings | {fault: wrong})
        until(lambda: named in service.log, lambda: f"the log to name the cause:\n{service.log}")
        service.stop()
        assert "not-the-secret" not in service.log and LOGIN[1] not in service.log

        service.config["registry"] = settings
        service.start().ready()
        assert settled_people(space) == {"2"}
        assert len(space.records("news")) == 1, "the person who withdrew was published for a while"
        assert dead_letters(space) == []


def test_an_avro_dataset_has_its_schema_registered(space, serve, registry, assent):
    service = serve(registry={"url": registry.url}).ready()
    publish(space, 1, 2, format="avro")
    space.settle("news")
    space.send("consents", events.withdrawn(1))
    space.settle("news")

    topic = space.topic("dataset.news")
    ((key, value),) = space.content("news").items()
    observation = AvroDeserializer(client_of(registry))(value, SerializationContext(topic, MessageField.VALUE))
    assert observation == {"observation": key, "identifier": f"{events.USER}2", "mbox": "mailto:user_2@example.org"}
    assert [schema.id for schema in registry.versions(f"{topic}-value")] == [int.from_bytes(value[1:5])]
    exported = assent("export", "news", "--format", "csv", "--config", service.config_file).stdout
    assert "user_2@example.org" in exported and "user_1@example.org" not in exported


def test_an_avro_dataset_loses_rows_while_the_registry_is_down_even_after_a_restart(space, serve, registry):
    service = serve(registry={"url": registry.url}).ready()
    publish(space, 1, 2, format="avro")
    space.settle("news")
    service.stop()

    with registry.outage():
        space.send("consents", events.withdrawn(1))
        service.start()
        until(lambda: len(space.content("news")) == 1, "the withdrawal to take effect")
    space.settle("news")
    assert [record.key[-2:] for record in space.records("news") if record.value is None] == [b"#1"]
    assert len(space.records("news")) == 3
