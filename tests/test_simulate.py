"""`simulate` against the paper's Appendix A."""

import json
import re
import subprocess
import time
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import pytest

from support import binary, events

DAY = 86_400
START = ["--start", "2025-01-01"]


@pytest.fixture
def simulate(assent, tmp_path):
    def run(*flags):
        assent("simulate", "-o", "out", *START, *flags)
        texts = ((tmp_path / f"out/{name}.jsonl").read_text() for name in ("policies", "consents"))
        return [[json.loads(line) for line in text.splitlines()] for text in texts]

    return run


def grouped(items, *fields):
    groups = defaultdict(list)
    for item in items:
        groups[tuple(item[field] for field in fields)].append(item)
    return groups


def test_the_seed_decides_everything(simulate):
    assert simulate("--seed", "5") == simulate("--seed", "5") != simulate("--seed", "6")


def test_the_start_has_the_papers_shares(simulate):
    policies, consents = simulate("--iterations", "0", "--users", "1000")
    assert [len(policy["purposes"]) for policy in policies] == [3] * 5
    users = grouped(consents, "subject")
    assert len(users) == 700
    assert {len(grouped(own, "policy")) for own in users.values()} == {2}
    sizes = [len(own) for own in grouped(consents, "subject", "policy").values()]
    assert set(sizes) == {1, 3}
    assert sizes.count(3) / len(sizes) == pytest.approx(0.5, abs=0.05)
    assert {events.epoch(one["valid_until"]) - events.epoch(one["registered_on"]) for one in consents} == {30 * DAY}


def test_a_revision_replaces_one_purpose_and_is_answered(simulate):
    policies, consents = simulate("--revise", "20")
    versions = grouped(policies, "policy", "version")
    assert len(policies) > 50
    for history in grouped(policies, "policy").values():
        assert {len(set(old["purposes"]) ^ set(new["purposes"])) for old, new in pairwise(history)} == {2}
    for event in consents:
        (version,) = versions[event["policy"], event["version"]]
        assert event["purpose"] in version["purposes"]
        assert event["registered_on"] >= version["effective_from"]
    for (_, policy), own in grouped(consents, "subject", "policy").items():
        assert len(grouped(own, "version")) == len(grouped(policies, "policy")[policy,])


def test_iterations_have_the_papers_chances(simulate):
    _, consents = simulate("--users", "300", "--revise", "0")
    start, chances = events.epoch("2025-01-01T00:00:00Z"), defaultdict(list)
    threads = grouped(consents, "subject", "policy", "purpose")
    for own in threads.values():
        by_time = {events.epoch(event["registered_on"]): event for event in own}
        last = by_time.get(start)
        for now in (start + 3 * DAY * iteration for iteration in range(1, 101)):
            expired = last and last["status"] == "GIVEN" and events.epoch(last["valid_until"]) <= now
            chances["expired" if expired else last["status"] if last else "silent"].append(now in by_time)
            last = by_time.get(now, last)
    rates = {state: sum(acted) / len(acted) for state, acted in chances.items()}
    assert rates == pytest.approx({"silent": 0.05, "expired": 0.5, "GIVEN": 0.05, "WITHDRAWN": 0.05}, rel=0.15)


def test_the_table_and_the_dsd_match_the_events(assent, simulate, tmp_path):
    _, consents = simulate("--events", "2000")
    assert len(consents) == 2000
    ids = {line.split(",")[0] for line in (tmp_path / "out/users.csv").read_text().splitlines()}
    assert {event["subject"] for event in consents} <= ids
    files = ["--policies", "policies.jsonl", "--consents", "consents.jsonl", "--dsd", "dsd.ttl"]
    cube = assent("build", *files, "--source", "users=users.csv", "--as-of", "2025-10-28", cwd=tmp_path / "out")
    assert "mailto:user_" in cube.stdout


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="it reads memory figures from /proc")
def test_memory_does_not_grow_with_the_events(tmp_path):
    def peak_kib(count):
        command = [binary.BINARY, "simulate", "-q", "-o", tmp_path, "--events", str(count)]
        process, peak = subprocess.Popen(command, env=binary.environment()), 0
        while process.poll() is None:
            # The peak that `wait4` reports would start from this process's own.
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak = max([peak, *map(int, re.findall(r"VmHWM:\s*(\d+)", status))])
            time.sleep(0.005)
        assert process.returncode == 0
        return peak

    assert peak_kib(150_000) < peak_kib(15_000) + 4096


def test_kafka_gets_the_same_events_and_then_live_ones(assent, simulate, space):
    policies, consents = simulate()
    assent("simulate", "--kafka", *START, "--rate", "200", "--duration", "500ms", *space.flags)
    received = [json.loads(record.value) for record in space.kafka.read(space.topic("consents"))]
    history = [event for event in received if "event_id" in event]
    assert grouped(history, "event_id") == grouped(consents, "event_id")
    assert len(received) - len(history) == 100
    assert len(space.kafka.read(space.topic("policies"))) == len(policies)


def test_live_traffic_for_given_policies(assent, space):
    policies = binary.EXAMPLES / "newsletter/policies.jsonl"
    assent(
        "simulate",
        "--kafka",
        "--policies",
        policies,
        "--users",
        "3",
        "--rate",
        "500",
        "--duration",
        "200ms",
        *space.flags,
    )
    received = [json.loads(record.value) for record in space.kafka.read(space.topic("consents"))]
    assert set(grouped(received, "subject", "purpose")) == {
        (id, name) for id in "123" for name in ("newsletter", "ads")
    }
    assert {event["status"] for event in received} == {"GIVEN", "WITHDRAWN"}


@pytest.mark.parametrize("flags", [["--renew", "101"], ["--purposes", "2"], ["--users", "1", "--events", "5"]])
def test_numbers_that_cannot_work_are_refused(assent, flags):
    result = assent("simulate", "-o", "out", *flags, check=False)
    assert result.returncode in (1, 2)
    assert flags[0] in result.stderr
