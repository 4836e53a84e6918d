"""Neither the order of the log nor a restart changes what is published."""

import shutil
import time

import pytest

from support import events
from support.events import given, policy, withdrawn
from support.space import person


def backlog(size):
    return [given(f"other-{number}") for number in range(size)]


def ever_published(space):
    return {person(record.value) for record in space.records("newsletter") if record.value is not None}


@pytest.mark.parametrize("service_is", ["not yet started", "frozen"])
def test_a_request_behind_a_backlog_never_publishes_the_last_withdrawal(space, serve, service_is):
    space.create_inputs()
    space.send("policies", policy())
    space.send("consents", given(1), given(2), partition=0)
    if service_is == "frozen":
        service = serve().ready()
        service.freeze()
    space.send("consents", *backlog(100_000), withdrawn(1), partition=1)
    space.request("newsletter")
    if service_is == "frozen":
        service.resume()
    else:
        serve()

    space.settle("newsletter")
    assert ever_published(space) == {"2"}


def test_a_grant_and_its_withdrawal_on_different_partitions(space, serve):
    serve().ready()
    space.send("policies", policy())
    space.request("newsletter")
    space.settle("newsletter")
    earlier, later = time.time() - 20, time.time() - 10

    # 1 withdraws in order, 2's grant arrives late, 3 consents again, and 4 does both in one instant.
    first = [given(1, at=earlier), withdrawn(2, at=later), given(3, at=later), withdrawn(4, at=later)]
    second = [withdrawn(1, at=later), given(2, at=earlier), withdrawn(3, at=earlier), given(4, at=later)]
    space.send("consents", *first, partition=3, key="a key that names nobody")
    space.settle("newsletter")
    assert space.people("newsletter") == {"1", "3"}

    space.send("consents", *second, partition=0)
    space.settle("newsletter")
    assert space.people("newsletter") == {"3"}
    assert ever_published(space) == {"1", "3"}


def test_restarts_write_nothing_to_an_unchanged_dataset(space, serve):
    service = serve().ready()
    space.send("policies", policy())
    space.send("consents", *map(given, range(1, 11)))
    formats = {"newsletter": "jsonld", "triples": "ntriples", "packed": "avro"}
    for dataset, value_format in formats.items():
        space.request(dataset, format=value_format)
        space.settle(dataset)
    # A rebuild passes through the grants of these people before it comes to their withdrawals.
    space.send("consents", *backlog(20_000), withdrawn(1), events.erased(2))

    def records():
        now = time.time()
        for dataset in formats:
            space.settle(dataset, as_of=now)
        return {dataset: space.records(dataset) for dataset in formats}

    before = records()
    assert {len(found) for found in before.values()} == {12}

    service.stop()
    service.start().ready()
    assert records() == before
    assert service.metric("assent_events_total", input="consents") == 0, "it resumes from its stored offsets"

    service.stop()
    shutil.rmtree(service.state_dir)
    service.start().ready()
    assert records() == before
    assert service.metric("assent_events_total", input="consents") == 20_012


def test_changes_made_while_the_service_is_away_are_applied_removals_first(space, serve):
    service = serve(service={"slots": 1}).ready()
    space.send("policies", policy())
    space.send("consents", *map(given, range(1, 11)))
    space.request("newsletter")
    space.settle("newsletter")
    service.stop()

    space.send("consents", *map(given, range(11, 16)), *map(withdrawn, range(1, 6)))
    service.start()
    space.settle("newsletter")
    assert space.people("newsletter") == set(map(str, range(6, 16)))
    assert [record.value is None for record in space.records("newsletter")[10:]] == [True] * 5 + [False] * 5
