"""The ACLs that docs/operations.md lists are enough, and keep unfiltered data from a dataset's consumer."""

import json
import re

from confluent_kafka import KafkaError
from confluent_kafka.admin import AclBinding, AclOperation, AclPermissionType, ResourcePatternType, ResourceType

from support import binary, events
from support.guarded import GuardedBroker, login
from support.kafka import Kafka, compact
from support.service import Service
from support.space import person
from support.wait import PATIENCE, until


def documented_acls():
    manual = (binary.ROOT / "docs/operations.md").read_text()
    for principal, kind, name, operations in re.findall(
        r"^\| `(\w+)` \| ([\w-]+) \| `(\S+)` \| (.+) \|$", manual, re.M
    ):
        resource = ResourceType[kind.upper().replace("-", "_")]
        pattern = ResourcePatternType.PREFIXED if name.endswith("*") else ResourcePatternType.LITERAL
        for operation in operations.split(", "):
            allowed = AclOperation[re.sub(r"\B([A-Z])", r"_\1", operation).upper()]
            yield AclBinding(
                resource, name.rstrip("*"), pattern, f"User:{principal}", "*", allowed, AclPermissionType.ALLOW
            )


def test_the_documented_acls(assent, customers, tmp_path):
    broker = GuardedBroker(tmp_path / "broker", ["assent", "form", "mailer"])
    guarded = broker.guarded_address
    config = {"brokers": guarded, "kafka": login("assent"), "sources": {"customers": {"location": customers}}}
    service = Service(tmp_path / "instance", config)

    def command(*arguments, principal="assent", **options):
        env = {"ASSENT_CONFIG": str(service.config_file), "ASSENT_KAFKA__SASL_USERNAME": principal}
        return assent(*arguments, env=env, **options)

    with broker:
        owner = Kafka(broker.address)
        for creation in owner.admin.create_acls(list(documented_acls())).values():
            creation.result(PATIENCE)
        try:
            service.start().ready()
            command("send", "policies", events.write_events(tmp_path / "policies.jsonl", [events.policy()]))
            form = Kafka(guarded, login("form")).producer()
            form.produce("assent.consents", json.dumps(events.given(1)))
            assert form.flush(PATIENCE) == 0
            command(
                "send", "consents", events.write_events(tmp_path / "more.jsonl", [events.given(2)]), principal="form"
            )
            (tmp_path / "news.ttl").write_text(events.dsd())
            for name in ("newsletter", "newsletter-2"):
                command("request", name, "--dsd", "news.ttl", "--wait")
            command("doctor")

            mailer = Kafka(guarded, login("mailer"))
            rows = until(lambda: compact(mailer.read("assent.dataset.newsletter")), "the rows")
            assert set(map(person, rows.values())) == {"1", "2"}
            form.produce("assent.consents", json.dumps(events.withdrawn(2)))
            assert form.flush(PATIENCE) == 0
            until(lambda: service.metric("assent_express_tombstones_total") == 2, "a tombstone in each dataset")
            assert service.metric("assent_transactions_total", outcome="failed") == 0
            owner.commit("unlisted", "assent.dataset.newsletter")
            mailer.commit("mailer", "assent.dataset.newsletter")

            def groups():
                traced = json.loads(command("trace", 2, "--json", check=False).stdout)["noes"][0]["datasets"][0]
                return [(group["group"], group["state"]) for group in traced["groups"]]

            assert until(groups, "the manifests to reflect the withdrawal") == [("mailer", "committed")]

            assert set(mailer.topics()) == {"assent.dataset.newsletter", "assent.manifests"}
            refusal = mailer.admin.list_topics("assent.consents", timeout=PATIENCE).topics["assent.consents"].error
            assert refusal.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED
            assert command("export", "newsletter", "--format", "csv", principal="mailer").stdout.count("mailto:") == 1
            refused = command("request", "mine", "--dsd", "news.ttl", principal="mailer", check=False)
            assert (refused.returncode, "ACLs" in refused.stderr) == (1, True)
        finally:
            service.kill()
