"""The inputs: policy, structure, tables, and generated logs that are kept between runs."""

import hashlib
import json
import os
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .bench import CONSENT_SCHEMA, KEPT, Bench
from .broker import LOG, Writer
from .process import ROOT, say

PURPOSES = ["newsletter", "analytics", "ads", "research"]
EVENTS = 10_000_000
OBSERVATIONS = 1_000_000
EVENTS_A_PERSON = 5
# What a case's size is divided by.
SIZES = (("tenth", 10), ("full", 1))

_DSD = """
@prefix dct: <http://purl.org/dc/terms/> .
@prefix foaf: <http://xmlns.com/foaf/0.1/> .
@prefix ont: <https://w3id.org/consent-mapping-jit#> .
@prefix qb: <http://purl.org/linked-data/cube#> .
@prefix rr: <http://www.w3.org/ns/r2rml#> .

<http://data.example.com/dsd/addresses> a qb:DataStructureDefinition ;
    rr:tableName "TABLE" ; ont:forPolicy "shop" ; ont:forPurpose "PURPOSE" ;
    qb:component [ qb:dimension dct:identifier ], [ qb:measure foaf:mbox ] .
dct:identifier rr:template "http://data.example.com/user/{id}" .
foaf:mbox rr:template "mailto:{email}" .
"""


@dataclass(frozen=True)
class Log:
    """`source` is a topic prefix or a file. `digest` says who belongs in the newsletter dataset."""

    source: str
    events: int
    people: int
    table: Path
    rows: int
    digest: dict[str, int]


def dsd(purpose: str, table: str) -> str:
    return _DSD.replace("PURPOSE", purpose).replace("TABLE", table)


def policy(purposes: list[str]) -> dict[str, object]:
    return {"policy": "shop", "version": "v1", "effective_from": "2024-01-01", "purposes": purposes}


def write_table(bench: Bench, people: int) -> Path:
    path = bench.scratch / f"table-{people}.csv"
    with path.open("w") as file:
        file.write("id,email\n")
        file.writelines(f"{person},user_{person}@example.org\n" for person in range(people))
    os.utime(path, (0, 0))  # Assent waits for a file that has only just been written
    return path


def empty_log(bench: Bench, purposes: list[str], prefix: str | None = None) -> str:
    """Makes a consent topic and a policy, and returns their topic prefix."""
    prefix = prefix or f"run-{uuid.uuid4().hex[:8]}"
    bench.broker.create([f"{prefix}.consents"], bench.options.partitions, LOG)
    bench.broker.create([f"{prefix}.policies"], 1, LOG)
    Writer(bench.broker, f"{prefix}.policies").send("shop", policy(purposes))
    return prefix


def topic_log(bench: Bench, full_size: int = EVENTS) -> Log:
    """Avro events on a topic, and a table that gives a tenth as many observations."""
    events = bench.scaled(full_size)
    prefix = f"{KEPT}{events}-{bench.options.partitions}"
    topics = {f"{prefix}.consents", f"{prefix}.policies"}

    def prepare() -> dict[str, object]:
        bench.broker.delete(topics)
        empty_log(bench, PURPOSES, prefix)
        return {"topic": f"{prefix}.consents", "observations": events * OBSERVATIONS // EVENTS}

    return _kept(bench, prefix, events, prepare, exists=topics <= bench.broker.topics())


def own_log(bench: Bench, full_size: int) -> Log:
    """The same for a measure that adds events to it. It is not kept."""
    events, prefix, table = bench.scaled(full_size), empty_log(bench, PURPOSES), bench.scratch / "customers.csv"
    sizes = {"events": events, "people": events // EVENTS_A_PERSON, "observations": events * OBSERVATIONS // EVENTS}
    say(f"generating {events:,} events")
    made = bench.tool("generate", topic=f"{prefix}.consents", table=table, **sizes)
    return Log(prefix, events, sizes["people"], table, made["rows"], made["digest"])


def file_log(bench: Bench, full_size: int) -> Log:
    """JSON Lines, and a table with a row for everybody."""
    events = bench.scaled(full_size)
    path = bench.folder / "data" / f"{events}.jsonl"
    return _kept(bench, str(path), events, lambda: {"jsonl": path}, exists=path.exists())


def _kept(bench: Bench, source: str, events: int, prepare: Callable[[], dict[str, object]], exists: bool) -> Log:
    stem = bench.folder / "data" / Path(source).name
    stem.parent.mkdir(exist_ok=True)
    table, receipt = Path(f"{stem}.csv"), Path(f"{stem}.{_generator_version()}.json")
    people = events // EVENTS_A_PERSON
    if not (exists and table.exists() and receipt.exists()):
        say(f"generating {events:,} events")
        for outdated in stem.parent.glob(f"{stem.name}.*.json"):
            outdated.unlink()
        made = bench.tool("generate", events=events, people=people, table=table, **prepare())
        os.sync()
        receipt.write_text(json.dumps(made))
    known: dict[str, Any] = json.loads(receipt.read_text())
    return Log(source, events, people, table, known["rows"], known["digest"])


def _generator_version() -> str:
    sources = [ROOT / "bench/tools/src" / name for name in ("generate.rs", "event.rs")]
    content = b"".join(path.read_bytes() for path in [*sources, CONSENT_SCHEMA])
    return hashlib.sha256(content).hexdigest()[:12]
