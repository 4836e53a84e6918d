"""An instance whose clock, settings or rights are wrong does no harm, and is never shown as well."""

import json
import socket
import time

import pytest

from support import binary, events
from support.api import Api
from support.clock import DAY, shifted
from support.events import given, policy, withdrawn
from support.space import LOG_SETTINGS
from support.wait import until

EVERYONE = {str(person) for person in range(1, 21)}


def publish(space, **grant):
    space.create_inputs()
    space.send("policies", policy())
    space.send("consents", *(given(person, at=time.time() - 3 * DAY, **grant) for person in EVERYONE))
    space.request("newsletter")


def doctor(service, **options):
    """The problems that it finds with this instance's configuration, by check."""
    result = binary.run("doctor", "--json", "--config", service.config_file, check=False, **options)
    found = {one["check"]: one["detail"] for one in json.loads(result.stdout) if one["verdict"] == "problem"}
    assert result.returncode == bool(found)
    return found


def await_unfit(service, cause):
    until(lambda: service.metric("assent_instance_unfit") == 1 and cause in service.log, lambda: service.log)
    assert service.get("/readyz")[0] == 503
    status = Api(service.url).get("/v1/status")
    assert not status["ready"] and cause in status["trouble"]


def owned(service):
    return service.metric("assent_slots_owned")


def withdraws(space, people):
    before = space.people("newsletter")
    space.send("consents", *map(withdrawn, people))
    until(lambda: space.people("newsletter") == before - set(people) != before, "the rows to go")


@pytest.mark.parametrize("shift", [DAY, -DAY])
def test_an_instance_with_a_wrong_clock_leaves_its_slots_to_another(space, serve, shift):
    publish(space)
    right = serve().ready()
    space.settle("newsletter")
    wrong = serve(env=shifted(shift))
    await_unfit(wrong, "max_clock_skew")
    assert abs(wrong.metric("assent_clock_skew_seconds") - shift) < 5
    until(lambda: any("clock" in detail for detail in doctor(right).values()), "doctor to name the instance")
    assert "clock" in doctor(right, env=shifted(shift))
    withdraws(space, EVERYONE)
    assert (owned(right), owned(wrong)) == (4, 0)


def test_alone_a_clock_that_is_ahead_still_removes_and_adds_nothing(space, serve):
    publish(space)
    right = serve().ready()
    space.settle("newsletter")
    right.stop()
    await_unfit(serve(env=shifted(DAY)), "ahead")
    withdraws(space, {"1", "2", "3"})
    space.send("consents", given(1))
    withdraws(space, {"4"})
    manifests = space.settle("newsletter", "STALE", as_of=time.time())
    assert all("clock" in one["error"] and events.epoch(one["fresh_as_of"]) < time.time() + 5 for one in manifests)
    assert "1" not in space.people("newsletter")


def test_alone_a_clock_that_is_behind_ends_consents_and_dates_a_no_by_the_brokers(space, serve):
    publish(space, valid_until=time.time() - 3600)
    space.send("consents", given(1, at=time.time() - 60), given(2, valid_until=time.time() + 12))
    right = serve().ready()
    space.settle("newsletter")
    right.stop()
    wrong = serve(env=shifted(-DAY))
    await_unfit(wrong, "behind")
    until(lambda: space.people("newsletter") == {"1"}, "the consent to end")
    api = Api(wrong.url)
    assert api.refusal("GET", "/v1/check?subject=3&policy=shop&purpose=newsletter") == (503, "stale")
    api.record({"subject": "1", "status": "WITHDRAWN"})
    until(lambda: not space.people("newsletter"), "the row to go")
    assert sum(record.value is not None for record in space.records("newsletter")) == 2


@pytest.mark.parametrize("key", ["time_zone", "base_iri", "sources.customers"])
def test_an_instance_with_other_settings_takes_no_slot_until_they_are_accepted(space, serve, tmp_path, key):
    other = events.write_table(tmp_path / "other.csv", events.addresses([1, 2]))
    change = {
        "time_zone": {"time_zone": "Pacific/Kiritimati"},
        "base_iri": {"base_iri": "https://example.org/other/"},
        "sources.customers": {"sources": {"customers": {"location": other}}},
    }[key]
    publish(space)
    first = serve().ready()
    space.settle("newsletter")
    written, second = len(space.records("newsletter")), serve(**change)
    await_unfit(second, f"`{key}`")
    assert key in doctor(second)["shared settings"]
    space.send("consents", withdrawn(1))
    space.settle("newsletter")
    assert (owned(first), owned(second), len(space.records("newsletter"))) == (4, 0, written + 1)

    assert key in binary.run("settings", "accept", "--config", second.config_file).stdout
    await_unfit(first, f"`{key}`")
    until(lambda: (owned(first), owned(second.ready())) == (0, 4), "the slots to move")
    space.send("consents", withdrawn(2))
    until(lambda: space.people("newsletter") == (set() if "sources" in key else EVERYONE - {"1", "2"}), "the new rows")


def test_a_view_that_was_made_in_another_zone_reads_the_log_again(space, serve):
    # In UTC it ends in six hours. Fourteen hours east, it has ended.
    end = events.rfc3339(time.time() + 6 * 3600).removesuffix("Z")
    publish(space)
    space.send("consents", given(1) | {"valid_until": end})
    service = serve().ready()
    space.settle("newsletter")
    service.stop()
    service.config["time_zone"] = "Pacific/Kiritimati"
    await_unfit(service.start(), "`time_zone`")
    binary.run("settings", "accept", "--config", service.config_file)
    until(lambda: space.people("newsletter") == EVERYONE - {"1"}, "the consent to have ended")


def test_a_rotated_password_and_a_further_source_are_no_difference(serve, space, kafka, customers):
    def sources(password, **more):
        return {"sources": {"shop": {"location": f"postgres://assent:{password}@127.0.0.1:1/shop"}} | more}

    serve(**sources("first-secret")).ready().stop()
    serve(**sources("second-secret")).ready().stop()
    serve(**sources("second-secret", customers={"location": customers})).ready()
    assert not any(b"secret" in (record.value or b"") for record in kafka.read(space.topic("instances")))


def test_a_deleted_slots_topic_is_made_again_with_as_many_slots_as_before(space, serve, kafka):
    publish(space)
    service = serve().ready()
    space.settle("newsletter")
    kafka.delete(space.topic("slots"))
    until(lambda: "made again" in service.log, lambda: service.log)
    withdraws(space, {str(person) for person in range(1, 11)})
    until(lambda: owned(service) == 4, "the slots")

    service.stop()
    kafka.delete(space.topic("slots"))
    fewer = serve(service={"slots": 1}).ready()
    withdraws(space, EVERYONE)
    assert "`slots` is 1, but there are 4" in fewer.log


def test_the_documented_way_to_fewer_slots(space, serve, kafka):
    publish(space)
    service = serve().ready()
    space.settle("newsletter")
    service.stop()
    kafka.delete(space.topic("slots"))
    service.config["service"] = {"slots": 2}
    service.config_file.write_text(binary.toml(service.config))
    assert "delete it first" in binary.run("settings", "accept", "--config", service.config_file, check=False).stderr
    kafka.delete(space.topic("dataset.newsletter"))
    binary.run("settings", "accept", "--config", service.config_file)
    service.start().ready()
    until(lambda: space.people("newsletter") == EVERYONE, "the dataset")
    assert kafka.topics()[space.topic("dataset.newsletter")] == 2
    until(lambda: "READY" in binary.run("datasets", *space.flags).stdout, "the old partitions to count no more")


def test_a_slots_topic_that_may_not_be_made_again_is_reported(space, serve, kafka):
    serve().ready().stop()
    service = serve(service={"create_topics": False}).ready()
    kafka.delete(space.topic("slots"))
    await_unfit(service, space.topic("slots"))
    kafka.create(space.topic("slots"), 4, {"cleanup.policy": "compact"})
    until(lambda: owned(service.ready()) == 4, "the slots")


def test_doctor_finds_that_no_instance_runs(space, serve):
    publish(space)
    service = serve().ready()
    space.settle("newsletter")
    assert doctor(service) == {}
    service.stop()
    assert "none is running" in doctor(service)["instances"]


@pytest.mark.parametrize(
    ("name", "setting", "value", "verdict"),
    [
        ("consents", "unclean.leader.election.enable", "true", "problem"),
        ("policies", "message.timestamp.type", "CreateTime", "warning"),
        ("dataset.newsletter", "delete.retention.ms", "1000", "warning"),
        ("dataset.newsletter", "unclean.leader.election.enable", "true", "problem"),
    ],
)
def test_run_and_doctor_name_a_setting_that_weakens_the_promise(space, serve, kafka, name, setting, value, verdict):
    is_dataset = name.startswith("dataset")
    usual = {"cleanup.policy": "compact"} if is_dataset else LOG_SETTINGS
    kafka.create(space.topic(name), 4 if is_dataset else 1, usual | {setting: value})
    service = serve().ready()
    space.request("newsletter")
    space.settle("newsletter")
    assert f"{space.topic(name)} has {setting}={value}" in service.log
    findings = json.loads(binary.run("doctor", "--json", "--config", service.config_file, check=False).stdout)
    assert [one["verdict"] for one in findings if f"{setting}={value}" in one["detail"]] == [verdict]


@pytest.mark.parametrize(
    "sent",
    [
        b"",
        b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n",
        b"POST /v1/consents HTTP/1.1\r\nHost: localhost\r\n"
        b"Content-Type: application/json\r\nContent-Length: 9\r\n\r\n{",
    ],
    ids=["silent", "kept alive", "slow body"],
)
def test_a_no_gets_in_while_all_connections_are_taken(serve, sent):
    service = serve().ready()
    address = ("127.0.0.1", int(service.url.rsplit(":", 1)[1]))
    held = [socket.create_connection(address) for _ in range(600)]
    try:
        for connection in held:
            connection.sendall(sent)
        assert Api(service.url).record(withdrawn(1)) and service.get("/healthz")[0] == 200
        assert "idle ones are closed" in service.log
        # Room was made by closing some of them, and not by all of them timing out.
        assert 0 < sum(map(is_closed, held)) < 200
    finally:
        for connection in held:
            connection.close()


def is_closed(connection):
    try:
        while connection.recv(4096, socket.MSG_DONTWAIT):
            pass
    except BlockingIOError:
        return False
    except ConnectionError:
        pass
    return True
